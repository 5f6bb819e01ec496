//! Deciding that another node is dead, without reading any wall clock.
//!
//! A node is dead when this node has watched its heartbeat stand still for a whole lease. So a step
//! of the database's clock, or of any node's, evicts nobody.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use crate::model::id::NodeId;
use crate::model::time::Timestamp;
use crate::store::tables::nodes::Heartbeat;

/// A node is dead after this long without a heartbeat, if its database session has ended.
pub(super) const DISCONNECTED_LEASE: Duration = Duration::from_secs(3);
/// A node is dead after this long without a heartbeat, even if its database session is open.
pub(super) const CONNECTED_LEASE: Duration = Duration::from_secs(12);

/// The other nodes' last heartbeats, each with the time at which this node first saw it.
#[derive(Default)]
pub(super) struct LeaseWatch {
    first_seen: HashMap<(NodeId, Timestamp), Instant>,
    last_look: Option<Instant>,
}

impl LeaseWatch {
    /// Takes note of the heartbeats that have just been read, and returns those of the dead nodes.
    pub fn find_dead(&mut self, heartbeats: Vec<Heartbeat>, now: Instant) -> Vec<Heartbeat> {
        // If this node has not reached the database for a while, the others may not have either. So
        // their leases begin again.
        let mut seen_before = std::mem::take(&mut self.first_seen);
        let previous_look = self.last_look.replace(now);
        if previous_look.is_some_and(|time| now - time >= DISCONNECTED_LEASE) {
            seen_before.clear();
        }

        let mut dead = Vec::new();
        for heartbeat in heartbeats {
            let key = (heartbeat.node, heartbeat.at);
            let since = seen_before.get(&key).copied().unwrap_or(now);
            self.first_seen.insert(key, since);

            let lease = if heartbeat.is_connected {
                CONNECTED_LEASE
            } else {
                DISCONNECTED_LEASE
            };
            if now - since >= lease {
                dead.push(heartbeat);
            }
        }
        dead
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::id::Id;

    /// Looks at another node at each of `seconds`, and returns the first at which it is dead.
    /// `beat_at` gives the time of that node's last heartbeat, by the database's clock.
    fn found_dead_at(
        seconds: impl IntoIterator<Item = u64>,
        is_connected: bool,
        beat_at: fn(u64) -> i64,
    ) -> Option<u64> {
        let start = Instant::now();
        let mut watch = LeaseWatch::default();
        seconds.into_iter().find(|&second| {
            let heartbeat = Heartbeat {
                node: Id(1).into(),
                at: Timestamp(beat_at(second)),
                is_connected,
            };
            let now = start + Duration::from_secs(second);
            !watch.find_dead(vec![heartbeat], now).is_empty()
        })
    }

    #[test]
    fn a_node_is_dead_when_its_heartbeat_has_stood_still_for_its_lease() {
        assert_eq!(found_dead_at(0..60, false, |_| 0), Some(3));
        assert_eq!(found_dead_at(0..60, true, |_| 0), Some(12));
    }

    #[test]
    fn steps_of_the_databases_clock_kill_no_node() {
        let stepping = |second: u64| (second % 3) as i64 * 3_600_000;

        assert_eq!(found_dead_at(0..60, true, stepping), None);
    }

    #[test]
    fn an_outage_of_the_database_does_not_count_towards_a_lease() {
        let seconds = (0..2).chain(30..60);

        assert_eq!(found_dead_at(seconds, false, |_| 0), Some(33));
    }
}
