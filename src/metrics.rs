//! The counters and gauges served at `/metrics`. Every layer but the model may count.

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::Registry;

type Label = [(&'static str, &'static str); 1];
pub type SmscLabel = [(&'static str, String); 1];
type SmscAndLabel = [(&'static str, String); 2];

/// A counter with one label whose values are known in advance.
#[derive(Clone)]
pub struct Tally {
    label: &'static str,
    family: Family<Label, Counter>,
}

impl Tally {
    pub fn add(&self, value: &'static str, count: u64) {
        self.family
            .get_or_create(&[(self.label, value)])
            .inc_by(count);
    }
}

pub struct Metrics {
    registry: Registry,
    pub accepted: Counter,
    pub purged: Counter,
    pub ready: Gauge,
    pub reloads: Tally,
    pub deliveries: Tally,
    pub receipts: Tally,
    pub inbound: Tally,
    pub callbacks: Tally,
    pub faults: Tally,
    pub commits: Tally,
    pub deposits: Tally,
    pub logins: Tally,
    pub notices: Tally,
    pub calls: Tally,
    pub sip_refusals: Family<[(&'static str, u16); 1], Counter>,
    pub backlog: Family<Label, Gauge>,
    pub binds: Family<SmscLabel, Gauge>,
    pub bad_pdus: Family<SmscLabel, Counter>,
    pub submits: Family<SmscAndLabel, Counter>,
}

impl Default for Metrics {
    fn default() -> Self {
        let mut registry = Registry::with_prefix("parlayd");
        let mut tally =
            |name: &str, help: &str, label: &'static str, shown_at_zero: &[&'static str]| {
                let tally = Tally {
                    label,
                    family: add(&mut registry, name, help),
                };
                shown_at_zero.iter().for_each(|value| tally.add(value, 0));
                tally
            };
        let ends = [
            "DeliveredToTerminal",
            "DeliveryImpossible",
            "DeliveryUncertain",
        ];
        Self {
            deliveries: tally(
                "deliveries",
                "Recipients that reached a status",
                "status",
                &ends,
            ),
            receipts: tally(
                "receipts",
                "Delivery receipts",
                "outcome",
                &["matched", "orphaned", "expired"],
            ),
            inbound: tally(
                "inbound",
                "Inbound messages",
                "outcome",
                &["routed", "unmatched", "incomplete"],
            ),
            callbacks: tally(
                "callbacks",
                "Callback attempts",
                "outcome",
                &["delivered", "failed", "parked"],
            ),
            faults: tally("faults", "Faults returned to partners", "id", &[]),
            commits: tally(
                "store_commits",
                "Group commits",
                "outcome",
                &["ok", "failed"],
            ),
            reloads: tally(
                "reloads",
                "Reloads of the configuration",
                "outcome",
                &["ok", "failed"],
            ),
            deposits: tally(
                "voicemail_deposits",
                "Messages put into voicemail boxes",
                "context",
                &[],
            ),
            logins: tally(
                "voicemail_logins",
                "IMAP and SMTP logins",
                "outcome",
                &["ok", "refused"],
            ),
            notices: tally(
                "sip_notices",
                "NOTIFY and MESSAGE requests",
                "outcome",
                &["delivered", "deferred", "undeliverable"],
            ),
            calls: tally(
                "sip_calls",
                "Calls that were answered and have ended",
                "end",
                &[],
            ),
            sip_refusals: add(
                &mut registry,
                "sip_refusals",
                "SIP requests that were refused or challenged",
            ),
            accepted: add(&mut registry, "accepted", "Recipients accepted for sending"),
            purged: add(&mut registry, "purged", "Messages deleted by retention"),
            ready: add(&mut registry, "ready", "Whether the store works"),
            backlog: add(&mut registry, "backlog", "Work that waits"),
            binds: add(&mut registry, "smsc_binds", "Binds that are up"),
            bad_pdus: add(
                &mut registry,
                "smsc_bad_pdus",
                "Damaged PDUs that were salvaged or refused",
            ),
            submits: add(
                &mut registry,
                "smsc_submits",
                "Parts submitted, by the SMSC's answer",
            ),
            registry,
        }
    }
}

fn add<M: prometheus_client::registry::Metric + Clone + Default>(
    registry: &mut Registry,
    name: &str,
    help: &str,
) -> M {
    let metric = M::default();
    registry.register(name, help, metric.clone());
    metric
}

impl Metrics {
    /// All of them in the OpenMetrics text format.
    pub fn render(&self) -> String {
        let mut text = String::new();
        // Writing to a string cannot fail.
        let _ = prometheus_client::encoding::text::encode(&mut text, &self.registry);
        text
    }
}
