//! Multi-Media Messaging: the one core behind every partner API and every SMSC link.

mod callbacks;
mod inbound;
mod links;
mod rate;
mod send;
mod settings;
mod status;

use std::sync::Arc;

pub use self::inbound::NewRoute;
pub use self::send::SendRequest;
pub use self::settings::Settings;
use crate::model::address::Country;
use crate::model::endpoint::Guard;
use crate::model::fault::Fault;
use crate::model::notification::Target;
use crate::store::Store;
pub use crate::store::{Claim, Commit, Report};

const MAX_CORRELATOR: usize = 256;

/// What the core needs to know of an SMSC.
pub struct Smsc {
    pub name: String,
    pub has_receipts: bool,
}

pub struct Mmm {
    store: Arc<Store>,
    settings: Settings,
    country: Country,
    guard: Guard,
    smscs: Vec<Smsc>,
    references: send::References,
    rates: rate::Rates,
}

impl Mmm {
    pub fn new(store: Arc<Store>, settings: Settings, country: Country, guard: Guard, smscs: Vec<Smsc>) -> Self {
        Self { store, settings, country, guard, smscs, references: Default::default(), rates: Default::default() }
    }

    pub fn country(&self) -> Country {
        self.country
    }

    /// Checks a target given in message part `part`, and normalises its endpoint.
    fn target(&self, part: &str, target: Target) -> Result<Target, Fault> {
        let endpoint = self.guard.endpoint(&target.endpoint).map_err(|why| Fault::invalid(part, why))?;
        if target.correlator.chars().count() > MAX_CORRELATOR {
            return Err(Fault::invalid(
                part,
                format_args!("a correlator may have {MAX_CORRELATOR} characters at most"),
            ));
        }
        Ok(Target { endpoint: endpoint.into(), ..target })
    }
}
