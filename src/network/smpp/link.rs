//! The link to one SMSC: the state that all of its binds share.

use parking_lot::Mutex;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::gauge::Gauge;
use tokio::time::Instant;

use super::connection::Connector;
use super::pacer::Pacer;
use super::refusals::Refusals;
use super::settings::Settings;
use super::trace::LinkTracer;
use crate::metrics::{LabeledCounter, Metrics};
use crate::model::messaging::incident::Incident;
use crate::model::routing::LinkState;
use crate::model::sms::address::Country;
use crate::service::mmm::{LinkHandle, Mmm};

/// The gateway's link to one SMSC, as one `[[smsc]]` section describes it.
///
/// The daemon builds a link with [`Link::new`] and runs it with [`Link::start`]. From then until
/// it is stopped, the link keeps its binds up, takes MT work from the outbox, and passes MO
/// messages and DLRs to [`Mmm`]. All its binds share one rate limit.
pub struct Link {
    pub(super) settings: Settings,
    pub(super) connector: Connector,
    pub(super) engine: LinkHandle,
    /// How to read the national numbers that the SMSC sends.
    pub(super) country: Country,
    pub(super) pacer: Mutex<Pacer>,
    pub(super) refusals: Mutex<Refusals>,
    pub(super) metrics: LinkMetrics,
    pub(super) tracer: LinkTracer,
}

impl Link {
    pub fn new(settings: Settings, connector: Connector, mmm: &Mmm, metrics: &Metrics) -> Self {
        let mut pacer = Pacer::new(&settings, Instant::now());
        pacer.share_rate(&settings, mmm.smsc_rate_shares());

        Self {
            pacer: Mutex::new(pacer),
            metrics: LinkMetrics::new(metrics, &settings.name),
            refusals: Mutex::default(),
            tracer: LinkTracer::new(mmm, &settings),
            settings,
            connector,
            engine: mmm.link_handle(),
            country: mmm.country(),
        }
    }

    /// Records an incident for the operator, under the name of this link's SMSC.
    pub(super) fn record_incident(&self, incident: Incident) {
        self.engine
            .record_incident(incident.with_smsc(&self.settings.name));
    }

    /// Changes the state of this link that routing and the operator see.
    pub(super) fn update_state(&self, change: impl FnOnce(&mut LinkState)) {
        self.engine.change_link(&self.settings.name, change);
    }

    /// Applies `change` to the pacer, which holds the link's rate limit and its pause after errors.
    /// Informs routing if, as a result, the SMSC starts or stops counting as refusing every submit.
    pub(super) fn update_pacer(&self, change: impl FnOnce(&mut Pacer)) {
        let mut pacer = self.pacer.lock();
        let was_refusing = pacer.is_smsc_refusing();
        change(&mut pacer);

        let is_refusing = pacer.is_smsc_refusing();
        if is_refusing != was_refusing {
            self.update_state(|state| state.is_refusing = is_refusing);
        }
    }
}

/// One SMSC's metrics. They are looked up by label once, so that counting a PDU needs no look-up.
pub(super) struct LinkMetrics {
    pub binds: Gauge,
    pub bad_pdus: Counter,
    /// The DLRs of all SMSCs together, by outcome.
    pub receipts: LabeledCounter,
    pub submits_accepted: Counter,
    pub submits_refused: Counter,
    pub submits_retried: Counter,
    pub submits_unanswered: Counter,
}

impl LinkMetrics {
    fn new(metrics: &Metrics, smsc: &str) -> Self {
        let smsc_label = || ("smsc", smsc.to_owned());
        let submits = |answer: &str| {
            let labels = [smsc_label(), ("answer", answer.to_owned())];
            metrics.submits.get_or_create_owned(&labels)
        };

        Self {
            binds: metrics.binds.get_or_create_owned(&[smsc_label()]),
            bad_pdus: metrics.bad_pdus.get_or_create_owned(&[smsc_label()]),
            receipts: metrics.receipts.clone(),
            submits_accepted: submits("accepted"),
            submits_refused: submits("refused"),
            submits_retried: submits("retried"),
            submits_unanswered: submits("unanswered"),
        }
    }
}
