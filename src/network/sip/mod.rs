//! The message-waiting application server of 3GPP TS 24.606: a notifier, and an answering machine.

mod call;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod identity;
mod invite;
mod media;
mod message;
mod notifier;
mod recent;
mod register;
mod requests;
mod sdp;
mod serve;
mod settings;
mod subscribe;
mod syntax;
mod transport;

use std::collections::{HashMap, HashSet};
use std::net::SocketAddr;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::net::{TcpListener, UdpSocket};
use tokio::sync::{Semaphore, mpsc, oneshot};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

pub use self::message::{Draft, Message};
use self::recent::{Key, Recent};
use self::serve::{Refused, Request};
pub use self::settings::Settings;
use self::transport::Transport;
pub use self::transport::bind;
use crate::listen;
use crate::metrics::Metrics;
use crate::model::mwi::watcher::Notice;
use crate::service::voicemail::Voicemail;

const ALLOW: &str = "INVITE, ACK, BYE, CANCEL, OPTIONS, INFO, UPDATE, SUBSCRIBE, REGISTER";
/// The requests that are worked on at once, and the length of each queue.
const MAX_REQUESTS: usize = 1024;
const MAX_REMEMBERED: usize = 20_000;

pub struct Sip {
    settings: Arc<Settings>,
    voicemail: Arc<Voicemail>,
    metrics: Arc<Metrics>,
    /// As others reach us.
    address: SocketAddr,
    greeting: Vec<i16>,
    transport: Arc<Transport>,
    stop: CancellationToken,
    /// The requests that have no answer yet, and the answers to give again.
    working: Mutex<HashSet<Key>>,
    answers: Mutex<Recent<Arc<[u8]>>>,
    /// Our requests, by their branches.
    waiting: Mutex<HashMap<String, oneshot::Sender<Message>>>,
    notices: mpsc::Sender<Notice>,
    /// By our tags.
    calls: Mutex<HashMap<String, mpsc::Sender<Request>>>,
    lines: Semaphore,
    nonce_key: ring::hmac::Key,
}

impl Sip {
    /// After `stop` it takes no more requests, and its task ends once the calls have kept their messages.
    pub fn start(
        settings: Settings,
        (udp, tcp): (UdpSocket, TcpListener),
        voicemail: Arc<Voicemail>,
        metrics: Arc<Metrics>,
        (tasks, stop): (&TaskTracker, &CancellationToken),
    ) -> anyhow::Result<()> {
        let (settings, (incoming, received), (notices, handed)) = (
            Arc::new(settings),
            mpsc::channel(MAX_REQUESTS),
            mpsc::channel(MAX_REQUESTS),
        );
        let sip = Arc::new(Self {
            address: SocketAddr::new(settings.own_address(), udp.local_addr()?.port()),
            greeting: settings.greeting()?,
            transport: Arc::new(Transport::new(settings.clone(), udp, incoming)),
            stop: stop.clone(),
            working: Mutex::default(),
            answers: Mutex::new(Recent::new(settings.t1 * 64, MAX_REMEMBERED)),
            waiting: Mutex::default(),
            notices,
            calls: Mutex::default(),
            lines: Semaphore::new(settings.max_calls),
            nonce_key: ring::hmac::Key::new(ring::hmac::HMAC_SHA256, &voicemail.nonce_key()),
            settings,
            voicemail,
            metrics,
        });
        tasks.spawn(
            stop.clone()
                .run_until_cancelled_owned(sip.clone().notify(handed)),
        );
        tasks.spawn(async move {
            let (requests, transport) = (TaskTracker::new(), sip.transport.clone());
            let converse = move |guest: listen::Accepted| transport.clone().converse(guest.socket, guest.peer, guest.seat);
            let drained = async {
                sip.stop.cancelled().await;
                requests.close();
                requests.wait().await;
            };
            tokio::select! {
                () = drained => {}
                () = sip.transport.receive_udp() => {}
                () = listen::serve(tcp, (sip.settings.max_connections, listen::BusyReply::Silence), CancellationToken::new(), converse) => {}
                () = sip.clone().serve(received, &requests) => {}
            }
        });
        Ok(())
    }

    fn contact(&self, by_tcp: bool) -> String {
        format!(
            "<sip:{}{}>",
            self.address,
            if by_tcp { ";transport=tcp" } else { "" }
        )
    }
}
