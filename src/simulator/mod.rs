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
use crate::web::listener::{self, Limits};

/// All that the simulator knows. Nothing of it outlives the process.
#[derive(Default)]
struct Smsc {
    quirks: Quirks,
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
        let (smpp, control) = (listener::bind("SMPP", smpp)?, listener::bind("the control API", control)?);
        let addresses = Self { smpp: smpp.local_addr()?, control: control.local_addr()? };
        let smsc = Shared::new(Mutex::new(Smsc { quirks, password, ..Smsc::default() }));
        tokio::spawn(listener::serve(control, control::router(smsc.clone()), Limits::default(), stop.clone()));
        let stop = stop.clone();
        tokio::spawn(async move {
            while let Some(socket) = stop.run_until_cancelled(listener::accept(&smpp)).await {
                tokio::spawn(stop.clone().run_until_cancelled_owned(session::serve(socket.0, smsc.clone())));
            }
        });
        Ok(addresses)
    }
}
