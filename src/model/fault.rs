//! The exceptions of Parlay X, which every partner API reports in its own syntax.

use std::fmt::Display;

use crate::model::time::{Day, Timestamp};

/// How much of a caller's value a fault or a log line repeats.
const MAX_QUOTED_CHARS: usize = 64;
/// Stands in an incident for a caller's value that may be a message's text or a secret.
pub const OMITTED: &str = "[…]";

/// Why a request is refused.
///
/// Each kind is a Parlay X service exception (`SVC…`) or policy exception (`POL…`). Several kinds
/// share an exception, and are kept apart so that an API can give each kind its own HTTP status.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FaultKind {
    /// The gateway itself has failed or is overloaded. A retry may succeed.
    Unavailable,
    /// A partner that does not use the mailbox paradigm has asked for its mailbox.
    NoMailbox,
    /// A field of the request (a "message part" in Parlay X) has a value that is not allowed.
    Invalid,
    /// The partner has no request, registration or subscription of the given name.
    Unknown,
    NoValidAddress,
    /// A correlator or an idempotency key is already in use for something else.
    DuplicateCorrelator,
    InvalidCharging,
    /// Another subscription already takes the same messages or receipts.
    Overlap,
    /// The message needs more SMS than are allowed.
    TooLong,
    /// A logo, a ringtone or an `smsFormat` cannot be read.
    UnknownFormat,
    /// Delivery receipts (DLRs) were asked for, but no SMSC gives any.
    NoReceipts,
    Unauthenticated,
    /// The partner's account does not permit the request.
    NotAllowed,
    RateExceeded,
    QuotaExceeded,
    TooManyAddresses,
    /// An address is a `group:` URI.
    GroupAddress,
    ChargingNotAllowed,
}

/// An exception as Parlay X defines it.
struct Exception {
    message_id: &'static str,
    text: &'static str,
}

impl FaultKind {
    /// Returns the Parlay X exception for this kind of fault. This is the only table of that
    /// mapping.
    fn exception(self) -> Exception {
        let (message_id, text) = match self {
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
        };
        Exception { message_id, text }
    }

    /// The exception's `messageId`, such as `SVC0002`.
    pub fn message_id(self) -> &'static str {
        self.exception().message_id
    }

    /// The exception's `text`, in which `%1` and `%2` stand for a fault's variables.
    pub fn text(self) -> &'static str {
        self.exception().text
    }

    /// Returns whether the same request may succeed if it is repeated shortly.
    pub fn is_transient(self) -> bool {
        matches!(self, Self::Unavailable | Self::RateExceeded)
    }

    /// Returns after how many seconds a retry may succeed, for the `Retry-After` header.
    pub fn retry_after(self) -> Option<u64> {
        if self == Self::QuotaExceeded {
            Some(Day::until_midnight(Timestamp::now()).as_secs() + 1)
        } else if self.is_transient() {
            Some(1)
        } else {
            None
        }
    }

    /// Makes a fault of this kind. `variables` are the values for `%1` and `%2` in its text.
    pub fn with(self, variables: &[&str], detail: impl Display) -> Fault {
        Fault {
            kind: self,
            variables: variables.iter().map(|&text| text.to_owned()).collect(),
            detail: detail.to_string(),
            recorded_detail: None,
        }
    }
}

/// A refusal of a request, free of any wire format. It is the error type of the services.
///
/// Make a fault with [`FaultKind::with`], or with a shortcut such as `Fault::invalid`.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{detail}")]
pub struct Fault {
    pub kind: FaultKind,
    /// The values for `%1` and `%2` in the exception's text.
    pub variables: Vec<String>,
    /// What was wrong, in plain words. The caller sees this, so it must hold no secret.
    pub detail: String,
    /// What an incident says in place of `detail`, if that quotes more than may be recorded.
    pub recorded_detail: Option<String>,
}

impl Fault {
    /// Gives the fault an explanation for its incident that differs from the caller's.
    pub fn recorded_as(mut self, detail: String) -> Self {
        self.recorded_detail = Some(detail);
        self
    }

    /// Returns `template` with its `%1` and `%2` replaced by the variables, in order of appearance.
    pub fn fill_template(&self, template: &str) -> String {
        let mut pieces = template.split('%');
        let mut filled = pieces.next().unwrap_or_default().to_owned();

        for (piece, variable) in pieces.zip(&self.variables) {
            let after_digit = piece.get(1..).unwrap_or_default();
            filled.push_str(variable);
            filled.push_str(after_digit);
        }
        filled
    }

    /// Makes the fault SVC0002 for an invalid value in the request's field `part`.
    pub fn invalid(part: &str, detail: impl Display) -> Self {
        FaultKind::Invalid.with(&[part], detail)
    }

    /// Makes the fault SVC0002 for a request that lacks the required field `part`.
    pub fn missing(part: &str) -> Self {
        Self::invalid(part, format_args!("{part} is missing or empty"))
    }

    /// Makes the fault SVC0002 for a `value`, in the request's field `part`, that names nothing
    /// which the caller has.
    pub fn unknown(part: &str, value: &str) -> Self {
        let describe = |value| format!("{part} {} is not known", quoted(value));
        let fault = FaultKind::Unknown.with(&[part], describe(value));
        fault.recorded_as(describe(without_parameters(value)))
    }
}

/// Cuts a path, or a value from a path, where parameters may begin. A client that writes `&` for
/// `?` puts its query, with any access token, into the path.
pub fn without_parameters(path: &str) -> &str {
    path.split(['&', ';', '=', '?']).next().unwrap_or_default()
}

/// Returns the start of a caller's value, so that a long value cannot fill a fault or a log line.
pub fn shortened(value: &str) -> &str {
    match value.char_indices().nth(MAX_QUOTED_CHARS) {
        Some((end, _)) => &value[..end],
        None => value,
    }
}

/// Quotes, escapes and shortens a caller's value, so that it is safe in a fault or a log line.
pub fn quoted(value: &str) -> String {
    let shown = shortened(value);
    let ellipsis = if shown.len() < value.len() { "…" } else { "" };
    format!("{shown:?}{ellipsis}")
}
