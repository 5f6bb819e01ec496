//! An SMSC with handsets behind it. It speaks real SMPP over TCP, and is steered through a small HTTP API.

mod binds;
mod control;
mod deliver;
mod handsets;
mod quirks;
mod session;
mod submit;

use std::net::SocketAddr;
use std::sync::Arc;

use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;

use self::binds::Binds;
use self::handsets::Handsets;
pub use self::quirks::Quirks;
use self::submit::Traffic;
use crate::listen;
use crate::web::listener::{self, ListenerConfig};

const MAX_CONNECTIONS: usize = 1000;

/// All that the simulator knows. Nothing of it outlives the process.
#[derive(Default)]
struct Smsc {
    quirks: Quirks,
    /// How many submits, and how many messages over all handsets, are remembered.
    memory: usize,
    /// What its message ids count from.
    first_id: u64,
    /// When set, a bind must give it.
    password: Option<String>,
    binds: Binds,
    traffic: Traffic,
    handsets: Handsets,
}

type Shared = Arc<Mutex<Smsc>>;

/// The addresses of a running simulator.
pub struct Simulator {
    pub smpp: SocketAddr,
    pub control: SocketAddr,
}

impl Simulator {
    /// Serves in the background until `stop`.
    pub async fn start(
        smpp: SocketAddr,
        control: SocketAddr,
        password: Option<String>,
        quirks: Quirks,
        stop: &CancellationToken,
    ) -> anyhow::Result<Self> {
        let (smpp, control) = (
            listen::bind("SMPP", smpp)?,
            listen::bind("the control API", control)?,
        );
        let addresses = Self {
            smpp: smpp.local_addr()?,
            control: control.local_addr()?,
        };
        let smsc = Shared::new(Mutex::new(Smsc {
            quirks,
            password,
            memory: 200_000,
            ..Smsc::default()
        }));
        tokio::spawn(listener::serve(
            control,
            control::router(smsc.clone()),
            ListenerConfig::default(),
            stop.clone(),
        ));
        let converse = move |listen::Accepted {
                                 socket, stop, seat, ..
                             }| {
            seat.set_busy(true);
            let session =
                stop.run_until_cancelled_owned(session::serve(Box::new(socket), smsc.clone()));
            async { session.await.unwrap_or(Ok(())) }
        };
        tokio::spawn(listen::serve(
            smpp,
            (MAX_CONNECTIONS, listen::BusyReply::Silence),
            stop.clone(),
            converse,
        ));
        Ok(addresses)
    }
}

/// A simulator inside the daemon, for sandbox partners. It has no ports.
#[derive(Clone)]
pub struct BuiltInSimulator(Shared);

impl Default for BuiltInSimulator {
    fn default() -> Self {
        // Every node has one under the same name.
        Self(Shared::new(Mutex::new(Smsc {
            memory: 5000,
            first_id: rand::random_range(0..1 << 48),
            ..Smsc::default()
        })))
    }
}

impl BuiltInSimulator {
    /// A new SMPP connection to it.
    pub fn connect(&self) -> tokio::io::DuplexStream {
        let (client, server) = tokio::io::duplex(1 << 20);
        tokio::spawn(session::serve(Box::new(server), self.0.clone()));
        client
    }

    pub fn control_api(&self) -> axum::Router {
        control::router(self.0.clone())
    }
}
