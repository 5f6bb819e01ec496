//! Server transactions: passes each received request to its handler, and absorbs retransmissions.
//!
//! A retransmission is ignored while the original is being handled, and afterwards gets the cached
//! response if there is one.

use std::sync::Arc;

use tokio::sync::{Semaphore, mpsc};
use tokio_util::task::TaskTracker;
use tracing::Instrument;

use super::cache::HashKey;
use super::rejection::Rejection;
use super::request::Request;
use super::syntax::text_before;
use super::transport::Received;
use super::{ALLOWED_METHODS, MWI_EVENT, SipServer, status};

const MAX_CONCURRENT_REQUESTS: usize = 1024;
/// The methods that a call in progress handles itself.
const IN_CALL_METHODS: [&str; 5] = ["ACK", "BYE", "INVITE", "INFO", "UPDATE"];

/// Whether a request has been received before.
enum TransactionState {
    New,
    /// The request is a retransmission, and the original is still being handled.
    InProgress,
    /// The request is a retransmission, and the original got this response.
    Completed(Arc<[u8]>),
}

impl SipServer {
    /// Passes each response to the client transaction that awaits it, and handles each request in a
    /// task of its own, which is spawned on `request_tasks`.
    pub(super) async fn dispatch_messages(
        self: Arc<Self>,
        mut received_rx: mpsc::Receiver<Received>,
        request_tasks: &TaskTracker,
    ) {
        let permits = Arc::new(Semaphore::new(MAX_CONCURRENT_REQUESTS));

        while let Some(Received { message, peer }) = received_rx.recv().await {
            if message.is_response() {
                self.on_response(message);
                continue;
            }

            let request = Request {
                message,
                peer,
                is_trusted: self.settings.is_trusted(peer.address),
                permit: permits.clone().try_acquire_owned().ok(),
            };
            let span = request.span();

            if request.permit.is_some() {
                request_tasks.spawn(self.clone().on_request(request).instrument(span));
            } else if !peer.tcp {
                // Too many requests are in progress. Only a UDP peer is sent a 503, because sending
                // over TCP could block this loop. A TCP peer's own transaction timer ends its
                // request.
                let rejection = Rejection::unavailable("too many requests");
                self.reject(&request, rejection).instrument(span).await;
            }
        }
    }

    async fn on_request(self: Arc<Self>, mut request: Request) {
        match self.begin_transaction(&request) {
            TransactionState::New => {}
            TransactionState::InProgress => return,
            TransactionState::Completed(response) => {
                // If resending the cached response fails, the peer retransmits its request again.
                let _ = self.transport.send(request.peer, &response).await;
                return;
            }
        }

        if let Some(call_tx) = self.find_call(&request) {
            if let Err(error) = call_tx.try_send(request) {
                let rejection = Rejection::unavailable("the call is busy");
                self.reject(&error.into_inner(), rejection).await;
            }
        } else if let Err(rejection) = self.handle_request(&mut request).await {
            self.reject(&request, rejection).await;
        }
    }

    /// Looks up the request's transaction, and records it as in progress if it is new.
    fn begin_transaction(&self, request: &Request) -> TransactionState {
        let key = request.transaction_key();
        let mut in_progress = self.server_transactions.lock();

        if let Some(response) = self.response_cache.lock().get(key) {
            return TransactionState::Completed(response);
        }
        // An ACK is not recorded, because it gets no response that would remove the record.
        if request.method == "ACK" || in_progress.insert(key) {
            TransactionState::New
        } else {
            TransactionState::InProgress
        }
    }

    fn is_known_transaction(&self, key: HashKey) -> bool {
        let in_progress = self.server_transactions.lock();
        in_progress.contains(&key) || self.response_cache.lock().get(key).is_some()
    }

    /// Returns the channel to the call in progress that should handle this request, if any.
    fn find_call(&self, request: &Request) -> Option<mpsc::Sender<Request>> {
        if request.defect.is_some() || !IN_CALL_METHODS.contains(&request.method.as_str()) {
            return None;
        }
        let local_tag = request.tag("to")?;
        self.calls.lock().get(local_tag).cloned()
    }

    /// Handles a request that belongs to no call in progress. `Ok` means that the request has been
    /// answered. `Err` holds a rejection that the calling function must send.
    async fn handle_request(&self, request: &mut Request) -> Result<(), Rejection> {
        if let Some(defect) = request.defect {
            return Err(Rejection::because(status::BAD_REQUEST, defect));
        }
        let scheme = text_before(&request.uri, &[':']);
        if !scheme.eq_ignore_ascii_case("sip") && !scheme.eq_ignore_ascii_case("tel") {
            return Err(Rejection::new(status::UNSUPPORTED_URI_SCHEME));
        }
        if request.method == "CANCEL" {
            return self.handle_cancel(request).await;
        }

        // This server supports no extension that a peer could require.
        let required = request.header_items("require").join(", ");
        if !required.is_empty() {
            return Err(Rejection::new(status::BAD_EXTENSION).with_header("Unsupported", required));
        }
        if self.stop.is_cancelled() {
            return Err(Rejection::unavailable("the server is shutting down"));
        }

        match request.method.as_str() {
            "SUBSCRIBE" => self.handle_subscribe(request).await,
            "REGISTER" => self.handle_register(request).await,
            "INVITE" if request.tag("to").is_none() => self.handle_invite(request).await,
            "OPTIONS" => {
                self.respond_with_capabilities(request).await;
                Ok(())
            }
            "INVITE" | "ACK" | "BYE" | "INFO" | "UPDATE" | "NOTIFY" => {
                Err(Rejection::no_such_dialog())
            }
            _ => {
                let rejection = Rejection::new(status::METHOD_NOT_ALLOWED);
                Err(rejection.with_header("Allow", ALLOWED_METHODS))
            }
        }
    }

    /// Answers a CANCEL. An INVITE gets its final response at once, so a CANCEL has no effect.
    async fn handle_cancel(&self, request: &Request) -> Result<(), Rejection> {
        if !self.is_known_transaction(request.transaction_key_for("INVITE")) {
            return Err(Rejection::no_such_dialog());
        }
        self.respond_with_capabilities(request).await;
        Ok(())
    }

    /// Sends a 200 that lists the methods and the event package that this server supports.
    async fn respond_with_capabilities(&self, request: &Request) {
        let response = self
            .build_response(request, status::OK, &request.stateless_tag())
            .with_header("Allow", ALLOWED_METHODS)
            .with_header("Allow-Events", MWI_EVENT);
        self.respond_statelessly(request, &response).await;
    }
}
