//! The error with which a handler refuses a request.

use super::status;
use crate::service::voicemail::VoicemailError;

const RETRY_AFTER_SECONDS: u32 = 5;

/// A final response other than 200, which a handler returns as its error.
pub struct Rejection {
    pub status: u16,
    /// The text of the `Warning` header. If it is empty, that header is left out.
    pub reason: String,
    /// A header that goes with this status, such as `Min-Expires` with 423.
    pub header: Option<(&'static str, String)>,
}

impl Rejection {
    pub fn new(status: u16) -> Self {
        Self::because(status, "")
    }

    /// Creates a rejection that explains itself in a `Warning` header.
    pub fn because(status: u16, reason: impl ToString) -> Self {
        Self {
            status,
            reason: reason.to_string(),
            header: None,
        }
    }

    pub fn with_header(mut self, name: &'static str, value: impl ToString) -> Self {
        self.header = Some((name, value.to_string()));
        self
    }

    pub fn no_such_dialog() -> Self {
        Self::new(status::CALL_DOES_NOT_EXIST)
    }

    pub fn no_such_mailbox() -> Self {
        Self::because(status::NOT_FOUND, "there is no such mailbox")
    }

    pub fn not_senders_account() -> Self {
        Self::because(status::FORBIDDEN, "this account is not the sender's")
    }

    /// A 503 that asks the peer to try again soon.
    pub fn unavailable(reason: impl ToString) -> Self {
        Self::because(status::SERVICE_UNAVAILABLE, reason)
            .with_header("Retry-After", RETRY_AFTER_SECONDS)
    }
}

impl From<VoicemailError> for Rejection {
    fn from(error: VoicemailError) -> Self {
        match error {
            VoicemailError::NotFound(_) | VoicemailError::Conflict(_) => Self::no_such_mailbox(),
            VoicemailError::MailboxFull(_) => {
                Self::because(status::BUSY_HERE, "the mailbox is full")
            }
            VoicemailError::Throttled => Self::because(status::FORBIDDEN, error),
            VoicemailError::Unavailable(_) => Self::unavailable(error),
            VoicemailError::Invalid(_) | VoicemailError::TooLarge(_) => {
                Self::because(status::SERVER_INTERNAL_ERROR, error)
            }
        }
    }
}
