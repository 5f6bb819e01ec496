//! The SIP application server for message waiting indication (MWI) of 3GPP TS 24.606. It notifies
//! phones of their mailboxes' counts, and answers the calls that are diverted to voicemail.
//!
//! ```text
//!                       ┌─▶ subscribe, register ─▶ notifier ─┐
//! transport ─▶ serve ───┤                                    ├─▶ client ─▶ transport
//!                       └─▶ invite ─▶ call (media, sdp) ─────┘
//! ```
//!
//! [`serve`] runs the server transactions, for the requests that arrive. [`client`] runs the client
//! transactions, for the NOTIFY, MESSAGE and BYE requests that this server sends. Subscriptions and
//! registrations are kept in the store, so they survive a restart. Calls are kept in memory.

mod builder;
mod cache;
mod call;
mod client;
mod digest;
mod end_reason;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod identity;
mod invite;
mod media;
mod message;
mod notifier;
mod register;
mod rejection;
mod request;
mod respond;
mod sdp;
mod serve;
mod settings;
mod status;
mod subscribe;
mod syntax;
mod transport;
mod watch;

use std::collections::{HashMap, HashSet};
use std::net::SocketAddr;
use std::sync::Arc;

use parking_lot::Mutex;
use ring::hmac;
use tokio::net::TcpListener;
use tokio::sync::{Semaphore, mpsc, oneshot};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tracing::Span;

pub use self::builder::MessageBuilder;
use self::cache::{HashKey, ResponseCache};
pub use self::message::Message;
use self::request::Request;
pub use self::settings::Settings;
use self::transport::{Received, Transport};
pub use self::transport::{Sockets, bind};
use crate::listen::{self, Accepted, BusyReply};
use crate::metrics::Metrics;
use crate::model::fault::shortened;
use crate::model::mwi::watcher::{Notice, Peer};
use crate::service::voicemail::Voicemail;

/// The value of the `Allow` header.
const ALLOWED_METHODS: &str =
    "INVITE, ACK, BYE, CANCEL, OPTIONS, INFO, UPDATE, SUBSCRIBE, REGISTER";
/// The SIP event package for MWI (RFC 3842).
const MWI_EVENT: &str = "message-summary";
/// The media type of the body of an MWI NOTIFY.
const MWI_MEDIA_TYPE: &str = "application/simple-message-summary";

/// The length of the queue of received messages, and of the queue of notifications to send.
const QUEUE_LENGTH: usize = 1024;
const MAX_CACHED_RESPONSES: usize = 20_000;

/// The state that all tasks of the SIP server share. [`Self::start`] creates it.
pub struct SipServer {
    settings: Arc<Settings>,
    voicemail: Arc<Voicemail>,
    metrics: Arc<Metrics>,
    transport: Arc<Transport>,
    stop: CancellationToken,
    /// The address at which peers reach this server, for `Via`, `Contact` and SDP.
    advertised_address: SocketAddr,
    /// The samples of the operator's greeting, for subscribers who have no greeting of their own.
    default_greeting: Vec<i16>,
    /// Signs the nonces of digest challenges.
    nonce_key: hmac::Key,

    /// The keys of the requests that are being handled and have no response yet.
    ///
    /// Code that holds both locks must lock `server_transactions` before `response_cache`.
    server_transactions: Mutex<HashSet<HashKey>>,
    /// Recent responses, to send again when their requests are retransmitted.
    response_cache: Mutex<ResponseCache>,
    /// Our own requests that await a final response, by the `branch` of their `Via`.
    client_transactions: Mutex<HashMap<String, oneshot::Sender<Message>>>,

    /// Passes the notification that follows a SUBSCRIBE or a REGISTER to the notifier.
    notification_tx: mpsc::Sender<Notice>,
    /// Passes in-dialog requests to the calls in progress, by each call's local tag.
    calls: Mutex<HashMap<String, mpsc::Sender<Request>>>,
    /// Has one permit for each of `sip.max_calls`.
    call_slots: Semaphore,
}

impl SipServer {
    /// Spawns the server and the notifier on `tasks`, with the sockets that [`bind`] returned.
    ///
    /// Once `stop` is cancelled, new requests are rejected. The server's task ends when the calls
    /// in progress have saved their recordings.
    pub fn start(
        settings: Settings,
        sockets: Sockets,
        voicemail: Arc<Voicemail>,
        metrics: Arc<Metrics>,
        tasks: &TaskTracker,
        stop: &CancellationToken,
    ) -> anyhow::Result<()> {
        let Sockets { udp, tcp } = sockets;
        let settings = Arc::new(settings);
        let port = udp.local_addr()?.port();
        let (received_tx, received_rx) = mpsc::channel(QUEUE_LENGTH);
        let (notification_tx, notification_rx) = mpsc::channel(QUEUE_LENGTH);
        let response_cache =
            ResponseCache::new(settings.transaction_timeout(), MAX_CACHED_RESPONSES);

        let server = Arc::new(Self {
            transport: Arc::new(Transport::new(settings.clone(), udp, received_tx)),
            stop: stop.clone(),
            advertised_address: SocketAddr::new(settings.advertised_ip(), port),
            default_greeting: settings.load_greeting()?,
            nonce_key: hmac::Key::new(hmac::HMAC_SHA256, &voicemail.sip_nonce_key()),
            server_transactions: Mutex::default(),
            response_cache: Mutex::new(response_cache),
            client_transactions: Mutex::default(),
            notification_tx,
            calls: Mutex::default(),
            call_slots: Semaphore::new(settings.max_calls),
            settings,
            voicemail,
            metrics,
        });

        let notifier = server.clone().run_notifier(notification_rx);
        tasks.spawn(stop.clone().run_until_cancelled_owned(notifier));
        tasks.spawn(server.run(tcp, received_rx));
        Ok(())
    }

    /// Receives and handles messages until shutdown has begun and every request and call has ended.
    async fn run(self: Arc<Self>, tcp: TcpListener, received_rx: mpsc::Receiver<Received>) {
        let request_tasks = TaskTracker::new();
        let drained = async {
            self.stop.cancelled().await;
            request_tasks.close();
            request_tasks.wait().await;
        };

        // The transports keep running during shutdown, because calls need them to send their BYE.
        let never_stop = CancellationToken::new();
        let transport = self.transport.clone();
        let accept_tcp = listen::serve(
            tcp,
            self.settings.max_connections,
            BusyReply::Silence,
            never_stop,
            move |accepted: Accepted| {
                let transport = transport.clone();
                transport.add_connection(accepted.socket, accepted.peer, accepted.permit)
            },
        );

        tokio::select! {
            () = drained => {}
            () = accept_tcp => {}
            () = self.transport.receive_udp() => {}
            () = self.clone().dispatch_messages(received_rx, &request_tasks) => {}
        }
    }

    /// Returns this server's `Contact` for a message to `peer`.
    fn contact_for(&self, peer: Peer) -> String {
        let transport = if peer.tcp { ";transport=tcp" } else { "" };
        format!("<sip:{}{transport}>", self.advertised_address)
    }
}

/// Creates the log span of a request that is received from `peer` or sent to it.
///
/// The method and the Call-ID may be text from the network, so they are cut short here, and the log
/// formatter escapes them. The span has no parent, so that a request inside a call does not repeat
/// the fields of the INVITE.
fn request_span(peer: Peer, method: &str, call_id: &str) -> Span {
    tracing::info_span!(
        parent: None,
        "sip",
        peer = %peer.address,
        method = shortened(method),
        call_id = shortened(call_id),
    )
}
