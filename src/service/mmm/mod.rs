//! The Multi-Media Messaging (MMM) service: the use cases behind every partner API.
//!
//! It checks and translates what a partner asks for. The rules that must run inside a commit, such
//! as first-word routing and receipt matching, are in `crate::engine`.
//!
//! Clause numbers in this folder refer to ETSI TR 102 397-4-2, which maps Parlay X Short Messaging
//! onto Multi-Media Messaging.

mod callbacks;
mod conflicts;
mod limiter;
mod mailbox;
mod opt_outs;
mod polling;
mod recipients;
mod send;
mod settings;
mod status;
mod subscriptions;
mod vvm;

use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::Semaphore;

use self::limiter::PartnerLimiter;
pub use self::polling::{AfterPoll, PollOptions};
use self::recipients::ConcatReferences;
pub use self::send::{SendOptions, SendRequest};
pub use self::settings::Settings;
pub use self::subscriptions::NewSubscription;
use crate::engine::Engine;
pub use crate::engine::{
    CallbackHandle, Claim, Commit, JobResult, LinkHandle, NextJob, TraceRecorder,
};
use crate::model::fault::Fault;
use crate::model::messaging::incident::Incident;
use crate::model::messaging::notification::CallbackTarget;
use crate::model::partner::endpoint::EndpointGuard;
use crate::model::routing::RateShares;
use crate::model::sms::address::Country;
use crate::store::Store;

/// The longest correlator of a callback target. The gateway only echoes such a correlator.
const MAX_CORRELATOR_CHARS: usize = 2048;
/// The longest key by which something is looked up: a subscription's name or an idempotency key.
const MAX_KEY_CHARS: usize = 256;
/// How many logos may be decoded at the same time.
const MAX_IMAGE_DECODERS: usize = 2;

/// The messaging operations of Parlay X, free of any wire format.
///
/// The daemon builds one `Mmm` and shares it between SOAP, REST, the admin API and the SMSC links,
/// so a rule holds whichever API a partner uses. An operation that takes a `Partner` sees only that
/// partner's data, and an operation that changes something returns after the change is on disk.
pub struct Mmm {
    engine: Arc<Engine>,
    store: Arc<Store>,
    settings: Settings,
    country: Country,
    endpoint_guard: EndpointGuard,
    concat_references: ConcatReferences,
    image_decoders: Semaphore,
    limiter: PartnerLimiter,
}

impl Mmm {
    pub fn new(
        engine: Arc<Engine>,
        settings: Settings,
        country: Country,
        endpoint_guard: EndpointGuard,
    ) -> Self {
        Self {
            store: engine.store().clone(),
            limiter: PartnerLimiter::new(engine.partner_rate_shares()),
            engine,
            settings,
            country,
            endpoint_guard,
            concat_references: ConcatReferences::default(),
            image_decoders: Semaphore::new(MAX_IMAGE_DECODERS),
        }
    }

    /// The operator's country, by which numbers in national form are read.
    pub fn country(&self) -> Country {
        self.country
    }

    /// Records, for the operator, something that was refused or ignored. It never waits.
    pub fn record_incident(&self, incident: Incident) {
        self.engine.record_incident(incident);
    }

    /// Returns the handle through which an SMSC link takes MT messages to submit or query, and
    /// reports the results.
    pub fn link_handle(&self) -> LinkHandle {
        LinkHandle::new(self.engine.clone())
    }

    /// Returns this node's shares of the SMSCs' rates that are set for the whole cluster, or `None`
    /// if the store cannot have other nodes.
    pub fn smsc_rate_shares(&self) -> Option<Arc<Mutex<RateShares>>> {
        self.engine.smsc_rate_shares()
    }

    /// Returns the recorder to which an SMSC link gives its PDUs while a trace is running.
    pub fn trace_recorder(&self) -> Arc<TraceRecorder> {
        self.engine.trace_recorder().clone()
    }

    /// Returns the handle through which the callback sender takes callbacks and reports on them.
    pub fn callback_handle(&self) -> CallbackHandle {
        CallbackHandle::new(self.engine.clone())
    }

    /// Returns how many items a poll or a page holds: as many as requested, up to `max_batch`.
    fn batch_size(&self, requested: Option<usize>) -> usize {
        requested.unwrap_or(usize::MAX).min(self.settings.max_batch)
    }

    /// Checks a callback target, and returns it with its endpoint normalised.
    ///
    /// `part` is the Parlay X message part that held the target. A fault names that part.
    fn validate_target(&self, part: &str, target: CallbackTarget) -> Result<CallbackTarget, Fault> {
        let endpoint = self
            .endpoint_guard
            .parse_endpoint(&target.endpoint)
            .map_err(|reason| Fault::invalid(part, reason))?;

        if target.correlator.chars().count() > MAX_CORRELATOR_CHARS {
            return Err(Fault::invalid(
                part,
                format_args!("a correlator may have {MAX_CORRELATOR_CHARS} characters at most"),
            ));
        }

        Ok(CallbackTarget {
            endpoint: endpoint.into(),
            ..target
        })
    }
}

/// Checks that a key which the partner chose, in the message part `part`, can be stored.
fn check_key(part: &str, key: &str) -> Result<(), Fault> {
    if key.chars().count() > MAX_KEY_CHARS || key.contains('\0') {
        return Err(Fault::invalid(
            part,
            format_args!("{part} may have {MAX_KEY_CHARS} characters at most, and no NUL"),
        ));
    }
    Ok(())
}
