//! A received request, and its place in a transaction and in a dialog.

use tokio::sync::OwnedSemaphorePermit;
use tracing::Span;

use super::cache::{HashKey, hash_key};
use super::message::Message;
use super::rejection::Rejection;
use super::syntax::{extract_uri, is_usable_uri, parameter};
use super::{request_span, status};
use crate::model::mwi::watcher::{Dialog, Peer};

/// A received request with its source. It dereferences to the [`Message`].
pub struct Request {
    pub message: Message,
    pub peer: Peer,
    /// Whether the peer is in `sip.trusted_networks`.
    pub is_trusted: bool,
    /// Counts the request towards the limit of requests that are handled at once. `None` if that
    /// limit had been reached, or if the request has become a call.
    pub permit: Option<OwnedSemaphorePermit>,
}

impl std::ops::Deref for Request {
    type Target = Message;

    fn deref(&self) -> &Message {
        &self.message
    }
}

impl Request {
    /// Creates the log span in which to handle this request.
    pub fn span(&self) -> Span {
        request_span(self.peer, &self.method, self.header("call-id"))
    }

    /// Identifies the request's server transaction. A retransmission has the same key.
    pub fn transaction_key(&self) -> HashKey {
        self.transaction_key_for(&self.method)
    }

    /// Returns the key that this request would have with another method. This is how a CANCEL
    /// finds its INVITE.
    pub fn transaction_key_for(&self, method: &str) -> HashKey {
        hash_key(&[
            &self.peer.address.ip().to_string(),
            parameter(self.top_via(), "branch").unwrap_or_default(),
            self.header("call-id"),
            &self.cseq_number().to_string(),
            method,
        ])
    }

    /// Returns the `To` tag for a response that creates no dialog. The tag is derived from the
    /// request, so a retransmission gets the same tag.
    pub fn stateless_tag(&self) -> String {
        format!("{:x}", self.transaction_key_for("") as u64)
    }

    /// Returns the dialog that a 200 response with the `To` tag `local_tag` creates.
    pub fn new_dialog(&self, local_tag: &str) -> Result<Dialog, Rejection> {
        let Some(target) = self.contact_uri() else {
            let reason = "Contact is missing or not valid";
            return Err(Rejection::because(status::BAD_REQUEST, reason));
        };
        let routes = self.header_items("record-route");

        Ok(Dialog {
            call_id: self.header("call-id").to_owned(),
            local: format!("{};tag={local_tag}", self.header("to")),
            remote: self.header("from").to_owned(),
            target: target.to_owned(),
            routes: routes.into_iter().map(str::to_owned).collect(),
            peer: self.peer,
            local_cseq: 0,
            remote_cseq: self.cseq_number(),
        })
    }

    /// Checks that the request belongs to `dialog`, which was found by the request's `To` tag.
    pub fn check_belongs_to(&self, dialog: &Dialog) -> Result<(), Rejection> {
        let has_same_call_id = self.header("call-id") == dialog.call_id;
        let has_same_remote_tag = self.tag("from") == parameter(&dialog.remote, "tag");
        if !has_same_call_id || !has_same_remote_tag {
            return Err(Rejection::no_such_dialog());
        }
        Ok(())
    }

    /// Checks that the request belongs to `dialog` and is in order. If so, updates the dialog with
    /// the request's sequence number, source and `Contact`.
    pub fn update_dialog(&self, dialog: &mut Dialog) -> Result<(), Rejection> {
        self.check_belongs_to(dialog)?;
        if self.cseq_number() < dialog.remote_cseq {
            let reason = "CSeq has gone back";
            return Err(Rejection::because(status::SERVER_INTERNAL_ERROR, reason));
        }

        dialog.remote_cseq = self.cseq_number();
        dialog.peer = self.peer;
        if let Some(target) = self.contact_uri() {
            dialog.target = target.to_owned();
        }
        Ok(())
    }

    /// Returns the URI of the first `Contact`, if requests can be sent to it.
    fn contact_uri(&self) -> Option<&str> {
        let contacts = self.header_items("contact");
        let uri = extract_uri(contacts.first()?);
        is_usable_uri(uri).then_some(uri)
    }
}
