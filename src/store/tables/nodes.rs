//! The table `nodes`: the running daemons of a cluster, each with its last heartbeat.
//!
//! Heartbeats are timed by the database's clock, so the nodes' own clocks do not matter. On SQLite
//! the table stays empty.

use std::time::Duration;

use crate::model::id::{ChangeId, NodeId};
use crate::model::routing::Node;
use crate::store::db::{Connection, Rows, json, params, statements};
use crate::store::{Store, StoreError};

/// The database's clock, in milliseconds since the Unix epoch.
macro_rules! database_now {
    () => {
        "(extract(epoch FROM clock_timestamp()) * 1000)::bigint"
    };
}

statements! {
    HEARTBEAT: Statement on Postgres = concat!(
        "INSERT INTO nodes (id, beat_at, seen, state)
         VALUES (:id, ", database_now!(), ", :seen, :state)
         ON CONFLICT (id) DO UPDATE SET beat_at = excluded.beat_at, seen = :seen, state = :state"
    );

    /// A node's session holds an advisory lock on the node's id. If the lock can be taken, that
    /// session has ended.
    DELETE_DEAD: Statement on Postgres = concat!(
        "DELETE FROM nodes WHERE id <> :own_id AND CASE
             WHEN ", database_now!(), " - beat_at < :if_disconnected THEN false
             WHEN ", database_now!(), " - beat_at >= :if_connected THEN true
             ELSE pg_try_advisory_xact_lock(id) END
         RETURNING state"
    );

    DELETE: Statement = "DELETE FROM nodes WHERE id = :id";

    OTHERS: Statement = "SELECT state FROM nodes WHERE id <> :own_id ORDER BY id";

    BEHIND: Statement on Postgres = concat!(
        "SELECT id FROM nodes
         WHERE id <> :own_id AND seen < :change AND ", database_now!(), " - beat_at < :alive_within"
    );
}

/// How long a node may go without a heartbeat before it counts as dead.
pub struct Leases {
    /// The time allowed without a heartbeat to a node whose database session has ended.
    pub if_disconnected: Duration,
    /// The time allowed without a heartbeat to a node whose database session is still open, such as
    /// a process that is stopped or hung.
    pub if_connected: Duration,
}

/// Inserts or renews this node's row. `seen` is the last row of `changes` that it has applied.
pub async fn heartbeat(
    connection: &mut Connection,
    node: &Node,
    seen: ChangeId,
) -> Result<(), StoreError> {
    let row = params! { id: node.id, seen, state: json(node)? };
    connection.run(&HEARTBEAT, row).await?;
    Ok(())
}

/// Deletes the other nodes whose lease has run out. Returns their names, with `None` for a node
/// whose row cannot be read.
pub async fn delete_dead(
    connection: &mut Connection,
    own_id: NodeId,
    leases: Leases,
) -> Result<Vec<Option<String>>, StoreError> {
    let params = params! {
        own_id,
        if_disconnected: milliseconds(leases.if_disconnected),
        if_connected: milliseconds(leases.if_connected),
    };
    let rows = connection.run(&DELETE_DEAD, params).await?;
    let names = rows
        .iter()
        .map(|row| Some(row.json::<Node>("state").ok()?.name));
    Ok(names.collect())
}

pub async fn delete(connection: &mut Connection, id: NodeId) -> Result<(), StoreError> {
    connection.run(&DELETE, params! { id }).await?;
    Ok(())
}

/// Returns the other nodes, as each was at its last heartbeat. Unlike [`Store::other_nodes`], it
/// runs inside the caller's transaction.
pub async fn others(connection: &mut Connection, own_id: NodeId) -> Result<Vec<Node>, StoreError> {
    let rows = connection.run(&OTHERS, params! { own_id }).await?;
    Ok(read_nodes(&rows))
}

impl Store {
    /// Returns the other nodes, as each was at its last heartbeat.
    pub async fn other_nodes(&self) -> Result<Vec<Node>, StoreError> {
        let rows = self
            .readers()
            .run(&OTHERS, params! { own_id: self.node() })
            .await?;
        Ok(read_nodes(&rows))
    }

    /// Whether a node that has had a heartbeat within `alive_within` has yet to apply `change`.
    pub async fn is_any_node_behind(
        &self,
        change: ChangeId,
        alive_within: Duration,
    ) -> Result<bool, StoreError> {
        let params = params! {
            own_id: self.node(),
            change,
            alive_within: milliseconds(alive_within),
        };
        Ok(!self.readers().run(&BEHIND, params).await?.is_empty())
    }
}

fn read_nodes(rows: &Rows) -> Vec<Node> {
    rows.readable_rows(|row| row.json("state"))
}

/// Converts a duration to milliseconds for SQL. `Duration::MAX`, which means "never", becomes
/// `i64::MAX`.
fn milliseconds(duration: Duration) -> i64 {
    i64::try_from(duration.as_millis()).unwrap_or(i64::MAX)
}
