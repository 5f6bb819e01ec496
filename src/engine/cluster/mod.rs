//! Several nodes on one PostgreSQL database.
//!
//! The nodes commit side by side, each on its own connection. This module keeps each node's
//! in-memory state up to date ([`changes`]), takes over the work of a node that has died
//! ([`membership`]), and matches the receipts that two nodes' commits have missed
//! ([`second_try`]). On SQLite nearly all of it does nothing.

mod changes;
mod leases;
mod membership;
mod peers;
mod rates;
mod second_try;

pub use self::changes::{announce_traces, load_directory, recall, wait_for_other_nodes};
pub use self::membership::{begin, begin_with, join, leave, stay_in_cluster};
pub use self::rates::ClusterRates;
