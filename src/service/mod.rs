//! The use cases that begin with a caller: a partner, the operator or a phone.
//!
//! A service knows no wire format, and never calls an edge (the code for one protocol: SOAP, REST,
//! SMPP, SIP and so on). To have something sent, a service commits a row to an outbox table, and
//! the edge takes the row from there.

pub mod mmm;
pub mod operations;
pub mod partners;
pub mod voicemail;

use crate::model::fault::{Fault, FaultKind};
use crate::store::StoreError;

/// Turns a failure of the store into a transient SVC0001 fault.
///
/// The cause is written to the log. The caller learns only that it may try again.
impl From<StoreError> for Fault {
    fn from(error: StoreError) -> Self {
        match error {
            StoreError::Overloaded => {
                return FaultKind::Unavailable.with(
                    &["overloaded"],
                    "the gateway is overloaded; try again shortly",
                );
            }
            StoreError::CommitUnknown => {
                return FaultKind::Unavailable.with(
                    &["outcome unknown"],
                    "the gateway lost its store during the commit, so the request may have been \
                     carried out; a repeat with the same idempotency key is safe",
                );
            }
            // The store's writer has already logged why the commit failed, so it is not logged
            // again.
            StoreError::NotCommitted => {}
            // While PostgreSQL is unreachable every call fails, and the writer has logged that too.
            error @ (StoreError::Connect(_) | StoreError::ConnectionLost) => {
                tracing::debug!(%error, "the store failed")
            }
            error => tracing::error!(%error, "the store failed"),
        }

        FaultKind::Unavailable.with(
            &["store"],
            "the gateway cannot use its store at the moment; try again shortly",
        )
    }
}
