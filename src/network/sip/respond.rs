//! Builds and sends the final response to a request, which ends the request's server transaction.

use super::builder::MessageBuilder;
use super::request::Request;
use super::syntax::split_items;
use super::{SipServer, status};
use crate::service::voicemail::VoicemailError;

/// A larger response is not cached, unless it accepts an INVITE.
const MAX_CACHED_RESPONSE_BYTES: usize = 4096;
const RETRY_AFTER_SECONDS: u32 = 5;

/// A final response other than 200, which a handler returns as its error.
pub struct Rejection {
    status: u16,
    /// The text of the `Warning` header. If it is empty, that header is left out.
    reason: String,
    /// A header that goes with this status, such as `Min-Expires` with 423.
    header: Option<(&'static str, String)>,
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

impl SipServer {
    /// Starts a response. `to_tag` is used only if the request's `To` has no tag.
    ///
    /// An IMS core gets its `P-Charging-Vector` back, with our domain as the terminating network
    /// (TS 24.229, 5.7.1.2).
    pub(super) fn build_response(
        &self,
        request: &Request,
        status: u16,
        to_tag: &str,
    ) -> MessageBuilder {
        let response = MessageBuilder::response(request, request.peer.address, status, to_tag);

        let charging_vector = request.header("p-charging-vector");
        if !request.is_trusted || charging_vector.is_empty() {
            return response;
        }

        let mut items = split_items(charging_vector, ';');
        items.retain(|item| !item.starts_with("term-ioi"));
        let value = format!("{};term-ioi={}", items.join(";"), self.settings.domain);
        response.with_header("P-Charging-Vector", value)
    }

    /// Sends a response to a peer that is trusted or has authenticated. The response is cached for
    /// retransmissions of the request, and the peer's TCP connection may stay open.
    pub(super) async fn respond(&self, request: &Request, response: &MessageBuilder) {
        self.transport.keep_open(request.peer);

        // Handling an accepted INVITE again would start a second call. Any other request can safely
        // be handled again if its response is too large to cache.
        let bytes = response.to_bytes();
        let accepts_invite = request.method == "INVITE" && bytes.starts_with(b"SIP/2.0 200");
        if accepts_invite || bytes.len() <= MAX_CACHED_RESPONSE_BYTES {
            let key = request.transaction_key();
            self.response_cache.lock().insert(key, bytes.into());
        }

        self.respond_statelessly(request, response).await;
    }

    /// Sends a response without caching it, so that unauthenticated peers cannot fill the cache. A
    /// retransmission of the request is handled again, and must lead to the same result.
    pub(super) async fn respond_statelessly(&self, request: &Request, response: &MessageBuilder) {
        let key = request.transaction_key();
        self.server_transactions.lock().remove(&key);

        if let Err(error) = self
            .transport
            .send(request.peer, &response.to_bytes())
            .await
        {
            tracing::debug!(peer = %request.peer.address, %error, "a SIP answer could not be sent");
        }
    }

    /// Sends the response for a rejection, unless the request is an ACK, which is never answered.
    pub(super) async fn reject(&self, request: &Request, rejection: Rejection) {
        if request.method == "ACK" {
            return;
        }
        self.metrics
            .sip_refusals
            .get_or_create(&[("status", rejection.status)])
            .inc();

        let mut response = self.build_response(request, rejection.status, &request.stateless_tag());
        if let Some((name, value)) = rejection.header {
            response = response.with_header(name, value);
        }
        if !rejection.reason.is_empty() {
            let text = rejection.reason.replace(['"', '\\'], "'");
            response = response.with_header("Warning", format!("399 parlayd \"{text}\""));
        }

        match rejection.status {
            // Only a peer that is trusted or has authenticated gets far enough for these.
            status::NOT_FOUND | status::BUSY_HERE | status::NOT_ACCEPTABLE_HERE => {
                self.respond(request, &response).await;
            }
            _ => self.respond_statelessly(request, &response).await,
        }
    }
}
