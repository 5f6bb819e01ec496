//! Recording incidents: whatever the gateway has refused, ignored or could not match.

use super::Engine;
use crate::model::messaging::incident::Incident;

impl Engine {
    /// Records an incident for the operator. It never waits and never fails.
    pub fn record_incident(&self, incident: Incident) {
        tracing::info!(
            kind = ?incident.kind,
            partner = incident.partner.as_deref(),
            smsc = incident.smsc,
            "{}",
            incident.detail
        );
    }
}
