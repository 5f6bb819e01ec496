//! Builds and sends the final response to a request, which ends the request's server transaction.

use super::builder::MessageBuilder;
use super::rejection::Rejection;
use super::request::Request;
use super::syntax::split_items;
use super::{SipServer, status};

/// The size of the largest response that is cached for retransmissions. A response that accepts an
/// INVITE is cached whatever its size.
const MAX_CACHED_RESPONSE_BYTES: usize = 4096;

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
            // These rejections may be cached, because only a peer that is trusted or has
            // authenticated gets far enough to receive a 404, 486 or 488.
            status::NOT_FOUND | status::BUSY_HERE | status::NOT_ACCEPTABLE_HERE => {
                self.respond(request, &response).await;
            }
            _ => self.respond_statelessly(request, &response).await,
        }
    }
}
