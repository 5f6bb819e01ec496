//! Several nodes on one PostgreSQL database.
//!
//! Every write transaction takes the same lock, so the rules need not know that there are other
//! nodes. What remains is to keep each node's memory true ([`changes`]), and to take over the work
//! of a node that has died ([`membership`]). On SQLite nearly all of this does nothing.

mod changes;
mod membership;

pub use self::changes::{load_directory, recall, wait_for_other_nodes};
pub use self::membership::{begin, join, leave, stay_in_cluster};
