//! Several nodes on one PostgreSQL database.
//!
//! Every write transaction takes the same lock, so the rest of the engine need not know that there
//! are other nodes. This module keeps each node's in-memory state up to date ([`changes`]), and
//! takes over the work of a node that has died ([`membership`]). On SQLite nearly all of it does
//! nothing.

mod changes;
mod membership;
mod peers;

pub use self::changes::{announce_traces, load_directory, recall, wait_for_other_nodes};
pub use self::membership::{begin, join, leave, stay_in_cluster};
