//! The exceptions of Parlay X, which every partner API reports in its own syntax.

use std::fmt::Display;

use crate::model::time::Day;
use crate::model::time::Timestamp;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FaultKind {
    /// Our own failure. A retry may help.
    Unavailable,
    NoMailbox,
    Invalid,
    /// A request, registration or correlator that this partner does not have.
    Unknown,
    NoValidAddress,
    DuplicateCorrelator,
    InvalidCharging,
    Overlap,
    TooLong,
    UnknownFormat,
    NoReceipts,
    Unauthenticated,
    NotAllowed,
    RateExceeded,
    QuotaExceeded,
    TooManyAddresses,
    GroupAddress,
    ChargingNotAllowed,
}

impl FaultKind {
    /// The `messageId` and its `text`.
    fn row(self) -> (&'static str, &'static str) {
        match self {
            Self::Unavailable | Self::NoMailbox => {
                ("SVC0001", "A service error occurred. Error code is %1")
            }
            Self::Invalid | Self::Unknown => ("SVC0002", "Invalid input value for message part %1"),
            Self::NoValidAddress => ("SVC0004", "No valid addresses provided in message part %1"),
            Self::DuplicateCorrelator => (
                "SVC0005",
                "Correlator %1 specified in message part %2 is a duplicate",
            ),
            Self::InvalidCharging => ("SVC0007", "Invalid charging information"),
            Self::Overlap => ("SVC0008", "Overlapped criteria %1"),
            Self::TooLong => (
                "SVC0280",
                "Message too long. Maximum length is %1 characters",
            ),
            Self::UnknownFormat => ("SVC0281", "Data format not recognized for message part %1"),
            Self::NoReceipts => ("SVC0283", "Delivery Receipt Notification not supported"),
            Self::Unauthenticated | Self::NotAllowed | Self::RateExceeded | Self::QuotaExceeded => {
                ("POL0001", "A policy error occurred. Error code is %1")
            }
            Self::TooManyAddresses => {
                ("POL0003", "Too many addresses specified in message part %1")
            }
            Self::GroupAddress => ("POL0006", "Group specified in message part %1 not allowed"),
            Self::ChargingNotAllowed => ("POL0008", "Charging is not supported"),
        }
    }

    pub fn id(self) -> &'static str {
        self.row().0
    }

    pub fn text(self) -> &'static str {
        self.row().1
    }

    /// Whether the same request may succeed later.
    pub fn is_passing(self) -> bool {
        matches!(self, Self::Unavailable | Self::RateExceeded)
    }

    /// When to try again, for `Retry-After`.
    pub fn retry_after(self) -> Option<u64> {
        let until_midnight = || Day::left_after(Timestamp::now()).as_secs() + 1;
        if self == Self::QuotaExceeded {
            Some(until_midnight())
        } else {
            self.is_passing().then_some(1)
        }
    }

    /// A fault of this kind, with the values for its `%1` and `%2`.
    pub fn with(self, variables: &[&str], detail: impl Display) -> Fault {
        Fault {
            kind: self,
            variables: variables.iter().map(|&text| text.to_owned()).collect(),
            detail: detail.to_string(),
        }
    }
}

#[derive(Clone, Debug, thiserror::Error)]
#[error("{detail}")]
pub struct Fault {
    pub kind: FaultKind,
    pub variables: Vec<String>,
    /// What was wrong, in full.
    pub detail: String,
}

impl Fault {
    /// A text with its `%1` and `%2` replaced by the variables.
    pub fn fill(&self, text: &str) -> String {
        let mut pieces = text.split('%');
        let first = pieces.next().unwrap_or_default().to_owned();
        pieces
            .zip(&self.variables)
            .fold(first, |filled, (piece, variable)| {
                filled + variable + piece.get(1..).unwrap_or_default()
            })
    }

    pub fn invalid(part: &str, detail: impl Display) -> Self {
        FaultKind::Invalid.with(&[part], detail)
    }

    pub fn missing(part: &str) -> Self {
        Self::invalid(part, format_args!("{part} is missing or empty"))
    }

    pub fn unknown(part: &str, value: &str) -> Self {
        FaultKind::Unknown.with(
            &[part],
            format_args!("{part} {} is not known", quoted(value)),
        )
    }
}

/// A caller's value, cut short and escaped, for use in a fault or a log.
pub fn quoted(value: &str) -> String {
    let shown: String = value.chars().take(64).collect();
    format!(
        "{shown:?}{}",
        if shown.len() < value.len() { "…" } else { "" }
    )
}
