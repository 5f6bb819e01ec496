//! The outboxes, in which work waits for an *edge*: an SMSC link or the callback sender. The links'
//! work is called jobs (messages to submit or to query), and the sender's is callbacks to partners.
//!
//! An outbox is a table, together with a short stretch of it in memory. It is divided into lanes:
//! first-in, first-out queues of one partner each. Partners take turns, and so do the lanes of each
//! partner, so no backlog or dead endpoint delays anyone else. However long the backlog grows, a
//! lane keeps only a fixed number of items in memory.
//!
//! A row is *claimed* while its column `claimed_by` names a node. Only that node has it in memory.
//!
//! ```text
//!                           new work
//!            lane is full,     |     lane has room
//!            closed, or   +----+----+
//!            not yet due  |         |
//!                         v         v
//!               +-----------+     +--------+  commit  +-------+  take  +-----------+
//!               | unclaimed |---->| staged |--------->| ready |------->| at an edge|
//!               +-----------+     +--------+          +-------+        +-----------+
//!                     ^      refill    |                  |              |       |
//!                     |                | commit fails     | lane closes, | retry | done
//!                     |                |                  | or a recall  | later |
//!                     +----------------+------------------+--------------+       v
//!                              the claim is released                      row leaves
//!                                                                         the outbox
//! ```
//!
//! New work normally takes the short way: its row is inserted already claimed, and the item reaches
//! the edge after the commit without being read back.
//!
//! A lane of callbacks is *paused* while its endpoint has asked for a wait. Its rows are then
//! unclaimed, like those of a closed lane. Within a lane, the callbacks with one phone's messages
//! are taken one at a time: see [`phone_order`].
//!
//! If a node dies, its claims are released and the work is done again. So delivery is at least
//! once.

mod callbacks;
mod claims;
mod lane;
mod lanes;
mod phone_order;
mod sms;
#[cfg(test)]
mod tests;

pub use self::callbacks::{insert_callbacks, record_attempts};
pub use self::claims::{OutboxItem, discover_lanes, evict_closed_lanes, next_upkeep_at, refill};
pub use self::lanes::{Claim, Outbox};
pub use self::sms::is_lane_open;
