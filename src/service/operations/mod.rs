//! The operator's use cases besides provisioning: monitoring, finding messages, incidents, PDU
//! traces, usage reports, console sessions, the audit trail, and the upkeep of the store.

mod access;
mod health;
mod incidents;
mod records;
mod traces;
mod upkeep;

use std::sync::Arc;

pub use self::health::sizes_by_queue;
pub use self::upkeep::Retention;
use crate::engine::Engine;
use crate::store::Store;
pub use crate::store::tables::deliveries::Backlog;

/// The operator's view of the whole gateway. Nothing here is limited to one partner, so only the
/// admin API, the console and the daemon use it.
pub struct Operations {
    engine: Arc<Engine>,
    store: Arc<Store>,
}

impl Operations {
    pub fn new(engine: Arc<Engine>) -> Self {
        Self {
            store: engine.store().clone(),
            engine,
        }
    }
}
