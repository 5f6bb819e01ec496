//! What an operator's monitoring asks.

use std::sync::Arc;

use crate::metrics::Metrics;
use crate::store::Store;

pub struct Health {
    store: Arc<Store>,
    metrics: Arc<Metrics>,
}

impl Health {
    pub fn new(store: Arc<Store>, metrics: Arc<Metrics>) -> Self {
        Self { store, metrics }
    }

    /// Whether sends can be accepted. No SMSC is needed for that, since messages queue.
    pub fn is_ready(&self) -> bool {
        self.store.is_working()
    }

    /// The metrics as text. While the store cannot be read, the backlog keeps its last values.
    pub async fn metrics(&self) -> String {
        for (queue, size) in self.store.backlog().await.into_iter().flatten() {
            self.metrics.backlog.get_or_create(&[("queue", queue)]).set(size as i64);
        }
        self.metrics.render()
    }
}
