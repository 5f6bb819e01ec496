//! A simulated SMSC with handsets behind it, for the demo, the sandbox and the tests.
//!
//! It speaks real SMPP, and is controlled through a small HTTP API. `docs/simulator.md` describes
//! how to use it.

mod binds;
mod control;
mod deliver_pdu;
mod dlr;
mod handsets;
mod held;
mod mistreatment;
mod mo;
mod mt;
mod quirks;
mod session;
mod submit;
mod test_numbers;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::io::DuplexStream;
use tokio_util::sync::CancellationToken;

use self::binds::Binds;
use self::handsets::Handsets;
use self::held::HeldReply;
use self::mt::MtTraffic;
pub use self::quirks::Quirks;
use crate::listen::{self, Accepted, BusyReply};
use crate::web::listener::{self, ListenerConfig};

const MAX_CONNECTIONS: usize = 1000;
/// How many messages `parlayd simulator` remembers.
const STANDALONE_HISTORY_LIMIT: usize = 200_000;
/// How many messages the simulator inside the daemon remembers.
const BUILT_IN_HISTORY_LIMIT: usize = 5000;
/// The buffer of each direction of a connection to the built-in simulator, in bytes.
const PIPE_CAPACITY: usize = 1 << 20;

/// The whole state of a simulator. It is kept in memory only.
#[derive(Default)]
struct Smsc {
    quirks: Quirks,
    /// How many submits the simulator remembers. The same limit applies to the messages that all
    /// handsets keep, taken together.
    history_limit: usize,
    /// The number in the last message id that was given out, not counting `MESSAGE_ID_BASE`.
    last_message_id: i64,
    /// The password that a bind must give. With `None`, any password is accepted.
    password: Option<String>,
    binds: Binds,
    traffic: MtTraffic,
    handsets: Handsets,
    held_replies: Vec<HeldReply>,
}

type SharedSmsc = Arc<Mutex<Smsc>>;

/// Runs `action` on the SMSC after `delay`.
///
/// `locked` is the SMSC in `shared`, which the caller has locked. With no delay, the action runs at
/// once under that lock.
fn run_after(
    delay: Duration,
    shared: &SharedSmsc,
    locked: &mut Smsc,
    action: impl FnOnce(&mut Smsc) + Send + 'static,
) {
    if delay.is_zero() {
        action(locked);
        return;
    }

    let shared = shared.clone();
    tokio::spawn(async move {
        tokio::time::sleep(delay).await;
        action(&mut shared.lock());
    });
}

/// The addresses of a simulator that listens on TCP. [`Simulator::start`] starts one.
pub struct Simulator {
    pub smpp: SocketAddr,
    /// The HTTP control API.
    pub control: SocketAddr,
}

impl Simulator {
    /// Binds both addresses, and serves them in the background until `stop` is cancelled.
    pub async fn start(
        smpp: SocketAddr,
        control: SocketAddr,
        password: Option<String>,
        quirks: Quirks,
        stop: &CancellationToken,
    ) -> anyhow::Result<Self> {
        let smpp_listener = listen::bind("SMPP", smpp)?;
        let control_listener = listen::bind("the control API", control)?;
        let addresses = Self {
            smpp: smpp_listener.local_addr()?,
            control: control_listener.local_addr()?,
        };

        let smsc = Arc::new(Mutex::new(Smsc {
            quirks,
            password,
            history_limit: STANDALONE_HISTORY_LIMIT,
            ..Smsc::default()
        }));
        tokio::spawn(listener::serve(
            control_listener,
            control::router(smsc.clone()),
            ListenerConfig::default(),
            stop.clone(),
        ));
        tokio::spawn(listen::serve(
            smpp_listener,
            MAX_CONNECTIONS,
            BusyReply::Silence,
            stop.clone(),
            move |accepted| {
                // A bind is never closed to make room for another, however long it is idle.
                accepted.permit.set_busy(true);
                serve_until_stopped(accepted, smsc.clone())
            },
        ));
        Ok(addresses)
    }
}

async fn serve_until_stopped(accepted: Accepted, smsc: SharedSmsc) -> anyhow::Result<()> {
    let peer = accepted.socket.peer_addr()?.ip();
    let session = session::serve(Box::new(accepted.socket), Some(peer), smsc);
    let result = accepted.stop.run_until_cancelled(session).await;
    result.unwrap_or(Ok(()))
}

/// A simulator inside the daemon, which takes sandbox partners' messages. It opens no ports.
#[derive(Clone)]
pub struct BuiltInSimulator {
    smsc: SharedSmsc,
}

impl Default for BuiltInSimulator {
    fn default() -> Self {
        let smsc = Smsc {
            history_limit: BUILT_IN_HISTORY_LIMIT,
            // Every node of a cluster has a built-in simulator under the same SMSC name. A random
            // offset keeps their message ids from colliding.
            last_message_id: rand::random_range(0..1 << 48),
            ..Smsc::default()
        };
        Self {
            smsc: Arc::new(Mutex::new(smsc)),
        }
    }
}

impl BuiltInSimulator {
    /// Opens an in-memory SMPP connection to the simulator, and returns the ESME's end.
    pub fn connect(&self) -> DuplexStream {
        let (esme_end, smsc_end) = tokio::io::duplex(PIPE_CAPACITY);
        tokio::spawn(session::serve(Box::new(smsc_end), None, self.smsc.clone()));
        esme_end
    }

    /// The HTTP control API, as a router that the caller can call in-process.
    pub fn control_api(&self) -> axum::Router {
        control::router(self.smsc.clone())
    }
}
