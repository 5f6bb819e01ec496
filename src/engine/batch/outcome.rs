//! The counts of what a transaction has done. They are reported only after it commits.

use crate::engine::Engine;
use crate::model::messaging::delivery::DeliveryStatus;
use crate::model::messaging::incident::Incident;
use crate::model::partner::usage::Traffic;

/// The counts of one transaction. They reach the metrics, the charts and the log after the commit.
#[derive(Default)]
pub struct BatchOutcome {
    /// Whether the sweep of overdue rows stopped at its limit, so that more rows may be overdue.
    pub sweep_is_unfinished: bool,
    /// Whether the transaction left outbox rows unclaimed that another node may be able to send
    /// sooner.
    pub has_work_for_other_nodes: bool,
    /// The usage totals have changed, and with them perhaps the number of waiting recipients.
    pub has_changed_usage: bool,
    pub accepted_recipients: usize,
    /// The new status of each delivery that has become uncertain or final.
    pub statuses_reached: Vec<DeliveryStatus>,
    pub matched_receipts: usize,
    pub orphaned_receipts: usize,
    pub expired_receipts: usize,
    pub routed_inbound: usize,
    /// Long inbound messages that were passed on with parts missing.
    pub incomplete_inbound: usize,
    /// Inbound messages that no subscription matched.
    pub unmatched_inbound: usize,
    /// What the transaction has refused, ignored or failed to match.
    pub incidents: Vec<Incident>,
}

impl BatchOutcome {
    /// Reports the outcome of a committed transaction.
    pub(super) fn record(&self, engine: &Engine) {
        self.add_to_metrics(engine);
        self.add_to_charts(engine);
        for incident in &self.incidents {
            engine.record_incident(incident.clone());
        }
    }

    fn add_to_metrics(&self, engine: &Engine) {
        let metrics = &engine.metrics;
        metrics.accepted.inc_by(self.accepted_recipients as u64);
        for same_status in self.statuses_reached.chunk_by(PartialEq::eq) {
            metrics
                .deliveries
                .add(same_status[0].name(), same_status.len() as u64);
        }

        metrics
            .receipts
            .add("matched", self.matched_receipts as u64);
        metrics
            .receipts
            .add("orphaned", self.orphaned_receipts as u64);
        metrics
            .receipts
            .add("expired", self.expired_receipts as u64);

        metrics.inbound.add("routed", self.routed_inbound as u64);
        metrics
            .inbound
            .add("incomplete", self.incomplete_inbound as u64);
        metrics
            .inbound
            .add("unmatched", self.unmatched_inbound as u64);
    }

    fn add_to_charts(&self, engine: &Engine) {
        let count_of = |status| {
            self.statuses_reached
                .iter()
                .filter(|reached| **reached == status)
                .count()
        };
        let traffic = Traffic {
            accepted: self.accepted_recipients,
            received: self.routed_inbound + self.unmatched_inbound,
            delivered: count_of(DeliveryStatus::DeliveredToTerminal),
            failed: count_of(DeliveryStatus::DeliveryImpossible),
            uncertain: count_of(DeliveryStatus::DeliveryUncertain),
            // The number of waiting recipients is filled in by the store, when it saves these
            // counts.
            waiting: 0,
        };
        if self.has_changed_usage || traffic != Traffic::default() {
            engine
                .unsaved_traffic
                .lock()
                .get_or_insert_default()
                .extend(&traffic);
        }
    }
}
