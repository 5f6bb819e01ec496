//! Recording incidents: whatever the gateway has refused, ignored or could not match.
//!
//! Recording touches only memory. A background task calls [`Engine::save_incidents`].

use super::Engine;
use crate::model::messaging::incident::{Incident, IncidentRecord};
use crate::model::time::Timestamp;
use crate::store::StoreError;
use crate::store::tables::incidents;

impl Engine {
    /// Records an incident for the operator. It never waits and never fails.
    ///
    /// Every incident is counted in the metrics. An incident is also logged and stored, unless it
    /// repeats a recent incident or is over the rate limit.
    pub fn record_incident(&self, incident: Incident) {
        self.metrics.incidents.add(incident.kind.name(), 1);

        let incident = incident.sanitized();
        let kept = self.incidents.lock().add(incident, Timestamp::now());
        if let Some(incident) = kept {
            log(&incident, None);
        }
    }

    /// Stores the incidents that this node has not stored yet, and starts a new period of the rate
    /// limit if that is due. If the store fails, the incidents wait for the next call.
    pub async fn save_incidents(&self) -> Result<(), StoreError> {
        if self.incidents.lock().is_period_over(Timestamp::now()) {
            self.end_incident_period();
        }
        if !self.incidents.lock().has_unsaved() {
            return Ok(());
        }

        // The incidents are read inside the transaction, so that of two concurrent calls the later
        // one writes the later counts.
        let mut transaction = self.store.begin().await?;
        let unsaved = self.incidents.lock().unsaved();
        incidents::save(&mut transaction, &self.store, &unsaved).await?;
        transaction.commit().await?;

        self.incidents.lock().mark_saved(&unsaved);
        Ok(())
    }

    /// Starts a new period of the incidents' rate limit, and logs how many incidents of the last
    /// period were repeats or were left out.
    pub fn end_incident_period(&self) {
        let repeated = self.incidents.lock().end_period(Timestamp::now());
        for IncidentRecord {
            incident, count, ..
        } in repeated
        {
            log(&incident, Some(count));
        }
    }
}

/// Writes an incident's line to the log. `count` is how often the incident occurred in a period of
/// the rate limit that has ended.
fn log(incident: &Incident, count: Option<usize>) {
    tracing::info!(
        incident = incident.kind.name(),
        partner = incident.partner.as_deref(),
        smsc = incident.smsc,
        number = incident.number.as_ref().map(String::from),
        id = incident.message.map(|id| id.to_string()),
        count,
        "{}",
        incident.detail
    );
}
