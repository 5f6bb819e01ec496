//! Use cases. They know no wire format, and they never call an edge: edges claim their work from an outbox.

pub mod mmm;
pub mod operations;
pub mod partners;
pub mod voicemail;

use crate::model::fault::{Fault, FaultKind};
use crate::store::StoreError;

/// The cause goes to the log. The caller learns only that it may try again.
impl From<StoreError> for Fault {
    fn from(error: StoreError) -> Self {
        match error {
            StoreError::Overloaded => {
                return FaultKind::Unavailable.with(
                    &["overloaded"],
                    "the gateway is overloaded; try again shortly",
                );
            }
            // The writer has said why.
            StoreError::NotCommitted => {}
            error => tracing::error!(%error, "the store failed"),
        }
        FaultKind::Unavailable.with(
            &["store"],
            "the gateway cannot use its store at the moment; try again shortly",
        )
    }
}
