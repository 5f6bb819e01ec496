//! The names of the SMS outbox's lanes, which are stored: `rank:smsc`, or `rank:[*receipts][>course]`.

use std::fmt;

/// Queries are few and paced, so they go ahead of every priority.
pub const QUERY_RANK: u8 = 9;
/// No SMSC's name has these marks.
const WITH_RECEIPTS: &str = "*receipts";
const COURSE: char = '>';

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Via<'a> {
    /// The SMSC that has some of its parts.
    Only(&'a str),
    Course {
        key: &'a str,
        needs_receipts: bool,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Lane<'a> {
    pub rank: u8,
    pub via: Via<'a>,
}

impl<'a> Lane<'a> {
    pub fn parse(name: &'a str) -> Option<Self> {
        let (rank, rest) = name.split_once(':')?;
        let via = match rest.split_once(COURSE).unwrap_or((rest, "")) {
            (start @ ("" | WITH_RECEIPTS), key) => Via::Course {
                key,
                needs_receipts: !start.is_empty(),
            },
            _ => Via::Only(rest),
        };
        Some(Self {
            rank: rank.parse().ok()?,
            via,
        })
    }
}

impl fmt::Display for Lane<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self.via {
            Via::Only(smsc) => write!(formatter, "{}:{smsc}", self.rank),
            Via::Course {
                key,
                needs_receipts,
            } => {
                write!(
                    formatter,
                    "{}:{}",
                    self.rank,
                    if needs_receipts { WITH_RECEIPTS } else { "" }
                )?;
                if key.is_empty() {
                    Ok(())
                } else {
                    write!(formatter, "{COURSE}{key}")
                }
            }
        }
    }
}
