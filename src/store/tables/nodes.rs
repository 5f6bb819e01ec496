//! The table `nodes`: the running daemons of a cluster, each with its last heartbeat.
//!
//! Heartbeats are timed by the database's clock, so the nodes' own clocks do not matter. On SQLite
//! the table stays empty.

use std::time::Duration;

use crate::model::id::{ChangeId, NodeId};
use crate::model::routing::Node;
use crate::store::db::cluster_state::database_now;
use crate::store::db::locks::holders_of_lock;
use crate::store::db::{Connection, Param, Rows, json, params, statements};
use crate::store::{Store, StoreError};

/// The SQL for the milliseconds since a node's last heartbeat. If the database's clock has stepped
/// back, that heartbeat lies in the future, and counts as old too.
macro_rules! heartbeat_age {
    () => {
        concat!("abs(", database_now!(), " - beat_at)")
    };
}

/// The SQL of a FROM and WHERE clause that selects the other nodes whose lease has run out.
///
/// A node's writing session holds an advisory lock on the node's id. If nobody holds that lock, the
/// session has ended.
macro_rules! dead_nodes {
    () => {
        concat!(
            "FROM nodes WHERE id <> :own_id AND CASE WHEN ",
            heartbeat_age!(),
            " < :if_disconnected THEN false WHEN ",
            heartbeat_age!(),
            " >= :if_connected THEN true ELSE NOT EXISTS (SELECT 1 ",
            holders_of_lock!("nodes.id"),
            ") END"
        )
    };
}

statements! {
    HEARTBEAT: Statement on Postgres = concat!(
        "INSERT INTO nodes (id, beat_at, seen, state)
         VALUES (:id, ", database_now!(), ", :seen, :state)
         ON CONFLICT (id) DO UPDATE SET beat_at = excluded.beat_at, seen = :seen, state = :state"
    );

    FIND_DEAD: Statement on Postgres = concat!("SELECT id ", dead_nodes!());
    DELETE_DEAD: Statement on Postgres = concat!("DELETE ", dead_nodes!(), " RETURNING state");

    DELETE: Statement = "DELETE FROM nodes WHERE id = :id";

    OTHERS: Statement = "SELECT state FROM nodes WHERE id <> :own_id ORDER BY id";

    BEHIND: Statement on Postgres = concat!(
        "SELECT id FROM nodes
         WHERE id <> :own_id AND seen < :change AND ", heartbeat_age!(), " < :alive_within"
    );
}

/// How long a node may go without a heartbeat before it counts as dead.
#[derive(Clone, Copy)]
pub struct Leases {
    /// The time allowed without a heartbeat to a node whose database session has ended.
    pub if_disconnected: Duration,
    /// The time allowed without a heartbeat to a node whose database session is still open, such as
    /// a process that is stopped or hung.
    pub if_connected: Duration,
}

impl Leases {
    fn params(self, own_id: NodeId) -> [Param<'static>; 3] {
        params! {
            own_id,
            if_disconnected: milliseconds(self.if_disconnected),
            if_connected: milliseconds(self.if_connected),
        }
    }
}

/// Inserts or renews this node's row. `seen` is the last row of `changes` that it has applied.
pub async fn heartbeat(
    connection: &Connection,
    node: &Node,
    seen: ChangeId,
) -> Result<(), StoreError> {
    let row = params! { id: node.id, seen, state: json(node)? };
    connection.run(&HEARTBEAT, row).await?;
    Ok(())
}

/// Ends the sessions of the other nodes whose lease has run out, which frees any locks that they
/// hold. Returns whether there are such nodes.
pub async fn disconnect_dead(
    connection: &Connection,
    own_id: NodeId,
    leases: Leases,
) -> Result<bool, StoreError> {
    let dead = connection.run(&FIND_DEAD, leases.params(own_id)).await?;
    for row in dead.iter() {
        connection.end_session_of(row.get("id")?).await?;
    }
    Ok(!dead.is_empty())
}

/// Deletes the other nodes whose lease has run out. Returns their names, with `None` for a node
/// whose row cannot be read.
pub async fn delete_dead(
    connection: &Connection,
    own_id: NodeId,
    leases: Leases,
) -> Result<Vec<Option<String>>, StoreError> {
    let rows = connection.run(&DELETE_DEAD, leases.params(own_id)).await?;
    let names = rows
        .iter()
        .map(|row| Some(row.json::<Node>("state").ok()?.name));
    Ok(names.collect())
}

pub async fn delete(connection: &Connection, id: NodeId) -> Result<(), StoreError> {
    connection.run(&DELETE, params! { id }).await?;
    Ok(())
}

/// Returns the other nodes, as each was at its last heartbeat. Unlike [`Store::other_nodes`], it
/// runs inside the caller's transaction.
pub async fn others(connection: &Connection, own_id: NodeId) -> Result<Vec<Node>, StoreError> {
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
