//! The counters and gauges served at `/metrics`. Every layer but the model may update them.

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::{Metric, Registry};

use crate::model::messaging::incident::IncidentKind;

/// A metric's labels: `COUNT` pairs of a name and a value.
type Labels<Value, const COUNT: usize> = [(&'static str, Value); COUNT];

/// A counter with one label, whose values are constants in the code.
#[derive(Clone)]
pub struct LabeledCounter {
    label: &'static str,
    family: Family<Labels<&'static str, 1>, Counter>,
}

impl LabeledCounter {
    /// Adds `count` to the series whose label has this value.
    pub fn add(&self, label_value: &'static str, count: u64) {
        let labels = [(self.label, label_value)];
        self.family.get_or_create(&labels).inc_by(count);
    }

    /// Creates these series at zero, so that they are exported before anything is counted in them.
    fn with_series(self, label_values: &[&'static str]) -> Self {
        for value in label_values {
            self.add(value, 0);
        }
        self
    }
}

/// All of a daemon's metrics. The daemon creates them once, with `default()`, and shares them.
pub struct Metrics {
    registry: Registry,

    /// Recipients of MT messages that were accepted for sending.
    pub accepted: Counter,
    /// Recipients that reached a delivery status, by `status`.
    pub deliveries: LabeledCounter,
    /// DLRs, by `outcome`.
    pub receipts: LabeledCounter,
    /// MO messages, by `outcome`.
    pub inbound: LabeledCounter,
    /// Attempts to call a partner's endpoint, by `outcome`.
    pub callbacks: LabeledCounter,
    /// Faults returned to partners, by `id`, such as SVC0002.
    pub faults: LabeledCounter,
    /// Incidents, by `kind`, including those that are not logged or stored.
    pub incidents: LabeledCounter,

    /// SMPP binds that are up, by `smsc`.
    pub binds: Family<Labels<String, 1>, Gauge>,
    /// Damaged `deliver_sm` and `data_sm` PDUs, by `smsc`.
    pub bad_pdus: Family<Labels<String, 1>, Counter>,
    /// `submit_sm` PDUs, by `smsc` and `answer`.
    pub submits: Family<Labels<String, 2>, Counter>,

    /// Messages put into voicemail boxes, by `context`.
    pub deposits: LabeledCounter,
    /// IMAP and SMTP logins, by `outcome`.
    pub logins: LabeledCounter,
    /// SIP NOTIFY and MESSAGE requests that carry MWI, by `outcome`.
    pub mwi_notifications: LabeledCounter,
    /// Answered SIP calls, by how they ended.
    pub calls: LabeledCounter,
    /// Refused or challenged SIP requests, by response code.
    pub sip_refusals: Family<Labels<u16, 1>, Counter>,

    /// 1 while the store works, and otherwise 0.
    pub ready: Gauge,
    /// How many SMS and callbacks wait in the store, with one series for each queue.
    pub backlog: Family<Labels<&'static str, 1>, Gauge>,
    /// Group commits (database transactions that write many changes at once), by `outcome`.
    pub commits: LabeledCounter,
    /// Messages deleted because of `[retention]`.
    pub purged: Counter,
    /// Reloads of the configuration, by `outcome`.
    pub reloads: LabeledCounter,
}

impl Default for Metrics {
    /// Registers every metric. `/metrics` lists them in this order.
    fn default() -> Self {
        let mut registrar = Registrar {
            registry: Registry::with_prefix("parlayd"),
        };
        let incident_kinds: Vec<&str> = IncidentKind::ALL.iter().map(|kind| kind.name()).collect();

        Self {
            deliveries: registrar
                .labeled("deliveries", "Recipients that reached a status", "status")
                .with_series(&[
                    "DeliveredToTerminal",
                    "DeliveryImpossible",
                    "DeliveryUncertain",
                ]),
            receipts: registrar
                .by_outcome("receipts", "Delivery receipts")
                .with_series(&["matched", "orphaned", "expired", "intermediate"]),
            inbound: registrar
                .by_outcome("inbound", "Inbound messages")
                .with_series(&["routed", "unmatched", "incomplete"]),
            callbacks: registrar
                .by_outcome("callbacks", "Callback attempts")
                .with_series(&["delivered", "failed", "parked"]),
            faults: registrar.labeled("faults", "Faults returned to partners", "id"),
            incidents: registrar
                .labeled("incidents", "Things refused, ignored or unmatched", "kind")
                .with_series(&incident_kinds),
            commits: registrar
                .by_outcome("store_commits", "Group commits")
                .with_series(&["ok", "failed", "repeated"]),
            reloads: registrar
                .by_outcome("reloads", "Reloads of the configuration")
                .with_series(&["ok", "failed"]),
            deposits: registrar.labeled(
                "voicemail_deposits",
                "Messages put into voicemail boxes",
                "context",
            ),
            logins: registrar
                .by_outcome("voicemail_logins", "IMAP and SMTP logins")
                .with_series(&["ok", "refused"]),
            mwi_notifications: registrar
                .by_outcome("sip_notices", "NOTIFY and MESSAGE requests")
                .with_series(&["delivered", "deferred", "undeliverable"]),
            calls: registrar.labeled(
                "sip_calls",
                "Calls that were answered and have ended",
                "end",
            ),
            sip_refusals: registrar.add(
                "sip_refusals",
                "SIP requests that were refused or challenged",
            ),
            accepted: registrar.add("accepted", "Recipients accepted for sending"),
            purged: registrar.add("purged", "Messages deleted by retention"),
            ready: registrar.add("ready", "Whether the store works"),
            backlog: registrar.add("backlog", "Work that waits"),
            binds: registrar.add("smsc_binds", "Binds that are up"),
            bad_pdus: registrar.add(
                "smsc_bad_pdus",
                "Damaged PDUs that were salvaged or refused",
            ),
            submits: registrar.add("smsc_submits", "Parts submitted, by the SMSC's answer"),
            registry: registrar.registry,
        }
    }
}

impl Metrics {
    /// Renders all metrics in the OpenMetrics text format.
    pub fn render(&self) -> String {
        let mut text = String::new();
        // Writing to a string cannot fail.
        let _ = prometheus_client::encoding::text::encode(&mut text, &self.registry);
        text
    }
}

/// Creates metrics, and registers each under its name and help text.
struct Registrar {
    registry: Registry,
}

impl Registrar {
    fn add<M: Metric + Clone + Default>(&mut self, name: &str, help: &str) -> M {
        let metric = M::default();
        self.registry.register(name, help, metric.clone());
        metric
    }

    fn labeled(&mut self, name: &str, help: &str, label: &'static str) -> LabeledCounter {
        LabeledCounter {
            label,
            family: self.add(name, help),
        }
    }

    fn by_outcome(&mut self, name: &str, help: &str) -> LabeledCounter {
        self.labeled(name, help, "outcome")
    }
}
