//! The table `nodes`: the running daemons of a cluster, each with its last heartbeat.
//!
//! On SQLite the table stays empty.

use std::time::Duration;

use crate::model::id::{ChangeId, NodeId};
use crate::model::routing::Node;
use crate::model::time::Timestamp;
use crate::store::db::cluster_state::database_now;
use crate::store::db::locks::holders_of_lock;
use crate::store::db::{Connection, Rows, json, params, statements};
use crate::store::{Store, StoreError};

/// The SQL for the milliseconds since a node's last heartbeat. If the database's clock has stepped
/// back, that heartbeat lies in the future, and counts as old too.
macro_rules! heartbeat_age {
    () => {
        concat!("abs(", database_now!(), " - beat_at)")
    };
}

statements! {
    HEARTBEAT: Statement on Postgres = concat!(
        "INSERT INTO nodes (id, beat_at, seen, state)
         VALUES (:id, ", database_now!(), ", :seen, :state)
         ON CONFLICT (id) DO UPDATE SET beat_at = excluded.beat_at, seen = :seen, state = :state"
    );

    /// A node's writing session holds an advisory lock on the node's id. If nobody holds that lock,
    /// the session has ended.
    HEARTBEATS: Statement on Postgres = concat!(
        "SELECT id, beat_at, (SELECT COUNT(*) ", holders_of_lock!("nodes.id"), ") AS is_connected
         FROM nodes WHERE id <> :own_id"
    );

    DELETE_DEAD: Statement =
        "DELETE FROM nodes WHERE id = :id AND beat_at = :beat_at RETURNING state";

    DELETE: Statement = "DELETE FROM nodes WHERE id = :id";

    OTHERS: Statement = "SELECT state FROM nodes WHERE id <> :own_id ORDER BY id";

    BEHIND: Statement on Postgres = concat!(
        "SELECT id FROM nodes
         WHERE id <> :own_id AND seen < :change AND ", heartbeat_age!(), " < :alive_within"
    );
}

/// Another node's last heartbeat.
pub struct Heartbeat {
    pub node: NodeId,
    /// The heartbeat's time, by the database's clock.
    pub at: Timestamp,
    /// Whether the node's session is still open, as that of a stopped or hung process is.
    pub is_connected: bool,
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

/// Returns the last heartbeat of each other node.
pub async fn heartbeats(
    connection: &Connection,
    own_id: NodeId,
) -> Result<Vec<Heartbeat>, StoreError> {
    let rows = connection.run(&HEARTBEATS, params! { own_id }).await?;
    rows.all(|row| {
        Ok(Heartbeat {
            node: row.get("id")?,
            at: row.get("beat_at")?,
            is_connected: row.get("is_connected")?,
        })
    })
}

/// Makes the server end a dead node's session, which frees any locks that the node holds.
pub async fn disconnect(connection: &Connection, node: NodeId) -> Result<(), StoreError> {
    connection.end_session_of(node).await
}

/// Deletes a dead node, unless it has had a heartbeat since `last`. Returns the node's name if it
/// is deleted. That name is empty if the row cannot be read.
pub async fn delete_dead(
    connection: &Connection,
    last: &Heartbeat,
) -> Result<Option<String>, StoreError> {
    let node = params! { id: last.node, beat_at: last.at };
    let deleted = connection.run(&DELETE_DEAD, node).await?;
    deleted.first(|row| {
        let name = row.json::<Node>("state").map(|node| node.name);
        Ok(name.unwrap_or_default())
    })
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

fn milliseconds(duration: Duration) -> i64 {
    i64::try_from(duration.as_millis()).unwrap_or(i64::MAX)
}
