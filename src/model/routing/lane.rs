//! The lanes of the SMS outbox: the queues in which messages wait for an SMSC.

use std::fmt;
use std::sync::Arc;

/// Stands in the place of a priority in the name of an outbox queue (lane) of `query_sm` jobs. A
/// link asks for such a job only when it has no message to submit.
pub const QUERY_RANK: u8 = 9;

/// This constant and `ROUTE_MARK` are markers in the stored name of a queue (lane). The name of an
/// SMSC cannot contain either marker.
const NEEDS_RECEIPTS_MARK: &str = "*receipts";
const ROUTE_MARK: char = '>';

/// A lane: one of the queues in which a partner's jobs (messages to submit or query) wait for an
/// SMSC. All jobs in a lane have the same rank, and the same SMSCs may take them.
///
/// A job of a higher rank is taken first. The rank is the message's `Priority` as a number, or
/// [`QUERY_RANK`]. `Display` writes the name that is stored in the column `deliveries.lane`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum SmsLane {
    /// The queue for messages that must stay with the SMSC that has taken some of their parts.
    /// Stored as `1:main` for rank 1 and the SMSC `main`.
    Smsc { rank: u8, smsc: Arc<str> },
    /// The queue for messages that any SMSC of a route may take. With rank 1 and the route's key
    /// KEY, it is stored as `1:>KEY` or `1:*receipts>KEY`. The `>` is left out if the key is empty.
    Route {
        rank: u8,
        key: Arc<str>,
        /// Whether only those SMSCs of the route that give receipts may take the queued messages.
        needs_receipts: bool,
    },
    /// A stored queue name that has no known form. The jobs queued under it are moved to other
    /// queues (lanes).
    Unknown(Arc<str>),
}

impl SmsLane {
    /// Parses the name under which an outbox queue (lane) is stored. `Display` gives the same name
    /// back.
    pub fn from_name(name: &str) -> Self {
        match Self::parse(name) {
            Some(lane) if lane.to_string() == name => lane,
            _ => Self::Unknown(name.into()),
        }
    }

    fn parse(name: &str) -> Option<Self> {
        let (rank, rest) = name.split_once(':')?;
        let rank = rank.parse().ok()?;
        let (start, key) = rest.split_once(ROUTE_MARK).unwrap_or((rest, ""));
        match start {
            "" | NEEDS_RECEIPTS_MARK => Some(Self::Route {
                rank,
                key: key.into(),
                needs_receipts: start == NEEDS_RECEIPTS_MARK,
            }),
            _ => Some(Self::Smsc {
                rank,
                smsc: rest.into(),
            }),
        }
    }
}

impl fmt::Display for SmsLane {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Smsc { rank, smsc } => write!(formatter, "{rank}:{smsc}"),
            Self::Route {
                rank,
                key,
                needs_receipts,
            } => {
                write!(formatter, "{rank}:")?;
                if *needs_receipts {
                    formatter.write_str(NEEDS_RECEIPTS_MARK)?;
                }
                if !key.is_empty() {
                    write!(formatter, "{ROUTE_MARK}{key}")?;
                }
                Ok(())
            }
            Self::Unknown(name) => formatter.write_str(name),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn the_names_in_released_databases_are_known() {
        for name in [
            "1:",
            "2:*receipts",
            "0:>sandbox",
            "1:*receipts>ab12cd34.0",
            "9:main",
        ] {
            assert!(
                !matches!(SmsLane::from_name(name), SmsLane::Unknown(_)),
                "{name}"
            );
        }
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn any_stored_name_is_written_back_unchanged(name in "(0|1|\\+|:|>|a|\\*receipts){0,6}") {
            prop_assert_eq!(SmsLane::from_name(&name).to_string(), name);
        }
    }
}
