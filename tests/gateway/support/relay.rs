//! A TCP relay between a node and PostgreSQL, which can delay, cut and silence their link.
//!
//! ```ignore
//! let relay = Relay::start(&postgres.create_database().await);
//! let gateway = setup().relay(&relay).start().await;
//!
//! relay.set_trap(Trap::cut(Moment::AfterCommit).carrying("hello"));
//! gateway.app().send(&[PHONE], "hello").await;
//! relay.wait_for_trap().await;
//! ```
//!
//! The relay has a thread of its own, so a busy test does not add to its delay.

mod connection;
mod messages;

use std::net::TcpListener;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use tokio_util::sync::{CancellationToken, DropGuard};

use super::*;

/// What the relay does with a new connection.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum NewConnections {
    Relayed,
    /// The connection is closed at once.
    Refused,
    /// The connection stays open, and nothing ever comes back on it.
    Silent,
}

/// The point in a transaction at which a [`Trap`] breaks the connection.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Moment {
    /// The server does not get the first message that has the trap's bytes.
    BeforeStatement,
    /// The server gets the transaction's statements, but not its COMMIT.
    BeforeCommit,
    /// The server commits, but the client does not get the answer.
    AfterCommit,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Breakage {
    /// Both sides see the connection close.
    Cut,
    /// Nothing more passes in either direction, and neither side learns if the other closes.
    Silence,
}

enum Effect {
    Break(Breakage),
    Run(Box<dyn FnOnce() + Send>),
}

/// A fault that happens once, at a chosen moment. It cannot see into a connection that uses TLS.
pub struct Trap {
    moment: Moment,
    effect: Effect,
    /// The bytes that the client must have sent in the transaction. Empty for any transaction.
    bytes: Vec<u8>,
    /// What happens to new connections once the trap has sprung, if that changes.
    afterwards: Option<NewConnections>,
}

impl Trap {
    fn new(moment: Moment, effect: Effect) -> Self {
        Self {
            moment,
            effect,
            bytes: Vec::new(),
            afterwards: None,
        }
    }

    /// A trap that closes the connection on both sides.
    pub fn cut(moment: Moment) -> Self {
        Self::new(moment, Effect::Break(Breakage::Cut))
    }

    /// A trap that passes nothing more on the connection. The server's side stays open, with its
    /// transaction and its locks, even after the client has given up.
    pub fn silence(moment: Moment) -> Self {
        Self::new(moment, Effect::Break(Breakage::Silence))
    }

    /// A trap that breaks nothing. It holds the relay up while it runs `action`, which must not
    /// call the relay.
    pub fn run(moment: Moment, action: impl FnOnce() + Send + 'static) -> Self {
        Self::new(moment, Effect::Run(Box::new(action)))
    }

    /// Limits the trap to a transaction in which the client sends these bytes, such as a message's
    /// text. An unlimited trap also springs on an idle node's heartbeat.
    pub fn carrying(self, bytes: impl AsRef<[u8]>) -> Self {
        Self {
            bytes: bytes.as_ref().to_vec(),
            ..self
        }
    }

    /// Makes the trap start an outage: it breaks all other connections too, and new connections
    /// are treated like this until [`Relay::set_new_connections`] is called.
    pub fn with_outage(self, new_connections: NewConnections) -> Self {
        Self {
            afterwards: Some(new_connections),
            ..self
        }
    }
}

/// What has passed through a relay since it started, summed over its connections.
#[derive(Clone, Copy, Debug, Default)]
pub struct RelayCounts {
    /// The connections that clients have opened, including those that were not relayed.
    pub connections: u64,
    /// How often a client has sent something after receiving something. Pipelined requests count
    /// once, provided that the delay is longer than the client takes to write them.
    pub round_trips: u64,
    /// The COMMIT statements that the server has confirmed.
    pub commits: u64,
    pub bytes_to_server: u64,
    pub bytes_to_client: u64,
}

/// The settings and counts that a relay shares with its connections.
struct State {
    target_port: u16,
    one_way_delay: Duration,
    new_connections: NewConnections,
    trap: Option<Trap>,
    /// Cancelling this token cuts the connections that are open.
    cut: CancellationToken,
    /// Cancelling this token silences the connections that are open.
    silence: CancellationToken,
    counts: RelayCounts,
}

impl State {
    /// Springs the trap if it is set for this moment, and returns how it breaks the connection.
    fn spring_trap_at(&mut self, moment: Moment) -> Option<Breakage> {
        let trap = self.trap.take_if(|trap| trap.moment == moment)?;
        match trap.effect {
            Effect::Run(action) => {
                action();
                None
            }
            Effect::Break(breakage) => {
                if let Some(treatment) = trap.afterwards {
                    self.new_connections = treatment;
                    self.break_open_connections(breakage);
                }
                Some(breakage)
            }
        }
    }

    fn break_open_connections(&mut self, breakage: Breakage) {
        let token = match breakage {
            Breakage::Cut => &mut self.cut,
            Breakage::Silence => &mut self.silence,
        };
        std::mem::take(token).cancel();
    }
}

/// A running relay on loopback. Dropping it closes its connections.
pub struct Relay {
    port: u16,
    database_url: String,
    state: Arc<Mutex<State>>,
    _stop_on_drop: DropGuard,
}

impl Relay {
    /// Starts a relay before the server of a database URL. The server must be on 127.0.0.1.
    pub fn start(database_url: &str) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let state = State {
            target_port: url::Url::parse(database_url).unwrap().port().unwrap(),
            one_way_delay: Duration::ZERO,
            new_connections: NewConnections::Relayed,
            trap: None,
            cut: CancellationToken::new(),
            silence: CancellationToken::new(),
            counts: RelayCounts::default(),
        };
        let stop = CancellationToken::new();
        let relay = Self {
            port: listener.local_addr().unwrap().port(),
            database_url: database_url.to_owned(),
            state: Arc::new(Mutex::new(state)),
            _stop_on_drop: stop.clone().drop_guard(),
        };

        let accepting = connection::accept_all(listener, relay.state.clone());
        std::thread::spawn(move || {
            let runtime = tokio::runtime::Builder::new_current_thread()
                .enable_all()
                .build();
            runtime
                .unwrap()
                .block_on(stop.run_until_cancelled(accepting));
        });
        relay
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    /// The database's URL through the relay.
    pub fn url(&self) -> String {
        url_with_port(&self.database_url, self.port)
    }

    /// The database's URL without the relay.
    pub fn direct_url(&self) -> String {
        url_with_port(&self.database_url, self.state().target_port)
    }

    /// Delays the data in each direction by half of `round_trip`, rounded up to the timer's next
    /// millisecond. As on a network, data does not wait for the delay of the data before it.
    pub fn set_round_trip(&self, round_trip: Duration) {
        self.state().one_way_delay = round_trip / 2;
    }

    /// Closes the open connections on both sides, including the silent ones.
    pub fn cut(&self) {
        self.state().break_open_connections(Breakage::Cut);
    }

    pub fn set_new_connections(&self, treatment: NewConnections) {
        self.state().new_connections = treatment;
    }

    /// Leads new connections to another port of 127.0.0.1. Open connections stay where they are.
    pub fn switch_to(&self, port: u16) {
        self.state().target_port = port;
    }

    /// Sets a trap, in place of any trap that has not sprung.
    pub fn set_trap(&self, trap: Trap) {
        self.state().trap = Some(trap);
    }

    /// Waits until the trap that was set last has sprung.
    pub async fn wait_for_trap(&self) {
        wait_until("the relay's trap to spring", async || {
            self.state().trap.is_none()
        })
        .await;
    }

    pub fn counts(&self) -> RelayCounts {
        self.state().counts
    }
}
