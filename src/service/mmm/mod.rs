//! Multi-Media Messaging: the one core behind every partner API and every SMSC link.

mod callbacks;
mod links;
mod mailbox;
mod opt_outs;
mod polling;
mod recipients;
mod routes;
mod send;
mod settings;
mod shares;
mod status;
mod vvm;

use std::sync::Arc;

use tokio::sync::Semaphore;

pub use self::polling::Poll;
pub use self::routes::NewSubscription;
pub use self::send::{SendOptions, SendRequest};
pub use self::settings::Settings;
use crate::model::fault::Fault;
use crate::model::messaging::notification::Target;
use crate::model::partner::endpoint::Guard;
use crate::model::sms::address::Country;
use crate::store::Store;
pub use crate::store::{Claim, Commit, JobResult, NextJob};

/// The longest correlator that is only given back, and the longest that names something.
const MAX_CORRELATOR: usize = 2048;
const MAX_KEY: usize = 256;
/// How many images are decoded at once.
const DECODERS: usize = 2;

pub struct Mmm {
    store: Arc<Store>,
    settings: Settings,
    country: Country,
    guard: Guard,
    references: recipients::References,
    decoders: Semaphore,
    shares: shares::PartnerLimiter,
}

impl Mmm {
    pub fn new(store: Arc<Store>, settings: Settings, country: Country, guard: Guard) -> Self {
        Self {
            store,
            settings,
            country,
            guard,
            references: Default::default(),
            shares: Default::default(),
            decoders: Semaphore::new(DECODERS),
        }
    }

    pub fn country(&self) -> Country {
        self.country
    }

    /// How many items to return when a caller asks for `asked`.
    fn batch(&self, asked: Option<usize>) -> usize {
        asked.unwrap_or(usize::MAX).min(self.settings.max_batch)
    }

    /// Checks a target given in message part `part`, and normalises its endpoint.
    fn target(&self, part: &str, target: Target) -> Result<Target, Fault> {
        let endpoint = self
            .guard
            .endpoint(&target.endpoint)
            .map_err(|why| Fault::invalid(part, why))?;
        if target.correlator.chars().count() > MAX_CORRELATOR {
            return Err(Fault::invalid(
                part,
                format_args!("a correlator may have {MAX_CORRELATOR} characters at most"),
            ));
        }
        Ok(Target {
            endpoint: endpoint.into(),
            ..target
        })
    }
}

fn check_length(part: &str, key: &str) -> Result<(), Fault> {
    let fits = key.chars().count() <= MAX_KEY && !key.contains('\0');
    fits.then_some(()).ok_or_else(|| {
        Fault::invalid(
            part,
            format_args!("{part} may have {MAX_KEY} characters at most, and no NUL"),
        )
    })
}
