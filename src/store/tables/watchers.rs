//! The table `watchers`: SIP subscriptions and registrations that get message waiting indication
//! (MWI). It is also the outbox of the SIP notifier.
//!
//! | Column | Meaning |
//! |---|---|
//! | `due_at` | When the notifier should take the row. NULL while a NOTIFY is in flight |
//! | `changed` | The mailbox's counts have changed since the last NOTIFY |
//! | `quiet_until` | The earliest time for the next NOTIFY, which limits their rate |
//! | `node` | The node that sends this watcher's NOTIFYs. NULL if any node may |

use crate::model::id::NodeId;
use crate::model::mwi::watcher::Watcher;
use crate::model::time::Timestamp;
use crate::store::db::{Connection, Row, json, params, statements};
use crate::store::{Store, StoreError};

/// The statement that selects the columns which `read_watcher` needs. `$source` is the SQL after
/// FROM.
macro_rules! select_from {
    ($source:literal) => {
        concat!(
            "SELECT w.id, w.digits, expires_at, due_at, quiet_until, changed, watch FROM ",
            $source
        )
    };
}

statements! {
    FIND: Statement = select_from!("watchers w WHERE id = :id");
    OF_SUBSCRIBER: Statement = select_from!("watchers w WHERE digits = :digits");
    LOAD: BulkStatement("id text") = select_from!("{rows} CROSS JOIN watchers w WHERE w.id = r.id");

    NEXT_DUE: Statement = "
        SELECT due_at FROM watchers WHERE due_at IS NOT NULL AND COALESCE(node, :node) = :node
        ORDER BY due_at LIMIT 1";

    CLAIM_DUE: Statement = "
        UPDATE watchers SET due_at = NULL, node = :node WHERE id IN (
            SELECT id FROM watchers WHERE due_at <= :now AND COALESCE(node, :node) = :node
            ORDER BY due_at LIMIT :limit)
        RETURNING id, digits, expires_at, due_at, quiet_until, changed, watch";

    ASSIGN: Statement = "UPDATE watchers SET node = :node WHERE id = :id";

    RELEASE_ABANDONED: Statement = "
        UPDATE watchers SET node = NULL, due_at = COALESCE(due_at, 0)
        WHERE node IS NOT NULL AND node NOT IN (SELECT id FROM nodes)";

    SAVE: BulkStatement(
        "id text, digits text, expires_at bigint, due_at bigint, quiet_until bigint,
         changed bigint, watch text"
    ) = "
        INSERT INTO watchers ({columns}) SELECT * FROM {rows} WHERE true
        ON CONFLICT (id) DO UPDATE SET expires_at = excluded.expires_at, due_at = excluded.due_at,
            quiet_until = excluded.quiet_until, changed = excluded.changed, watch = excluded.watch";

    DELETE: BulkStatement("id text") = "DELETE FROM watchers WHERE id IN (SELECT * FROM {rows})";

    MARK_CHANGED: Statement = "
        UPDATE watchers SET changed = 1, due_at = CASE WHEN due_at IS NOT NULL THEN quiet_until END
        WHERE digits = :digits
        RETURNING id";
}

fn read_watcher(row: &Row) -> Result<Watcher, StoreError> {
    Ok(Watcher {
        id: row.get("id")?,
        digits: row.get("digits")?,
        expires_at: row.get("expires_at")?,
        due_at: row.optional("due_at")?,
        quiet_until: row.get("quiet_until")?,
        changed: row.get("changed")?,
        details: row.json("watch")?,
    })
}

/// Returns all watchers of one subscriber's mailbox. Unlike [`Store::watchers_of`], it runs inside
/// the caller's transaction.
pub async fn of_subscriber(
    connection: &mut Connection,
    digits: &str,
) -> Result<Vec<Watcher>, StoreError> {
    let rows = connection.run(&OF_SUBSCRIBER, params! { digits }).await?;
    Ok(rows.readable_rows(read_watcher))
}

/// Loads the watchers that exist among `ids`.
pub async fn load(connection: &mut Connection, ids: Vec<&str>) -> Result<Vec<Watcher>, StoreError> {
    let mut rows = Vec::with_capacity(ids.len());
    for id in ids {
        rows.push(params! { id });
    }
    let found = connection.run_bulk(&LOAD, rows).await?;
    Ok(found.readable_rows(read_watcher))
}

/// Assigns to `node`, and returns, up to `limit` watchers that are due and that belong to no other
/// node.
pub async fn claim_due(
    connection: &mut Connection,
    node: NodeId,
    now: Timestamp,
    limit: usize,
) -> Result<Vec<Watcher>, StoreError> {
    let rows = connection
        .run(&CLAIM_DUE, params! { node, now, limit })
        .await?;
    Ok(rows.readable_rows(read_watcher))
}

/// Makes `node` the sender of a watcher's NOTIFYs.
pub async fn assign(connection: &mut Connection, id: &str, node: NodeId) -> Result<(), StoreError> {
    connection.run(&ASSIGN, params! { id, node }).await?;
    Ok(())
}

/// Frees the watchers of every node that has no row in `nodes`. A NOTIFY that was in flight becomes
/// due again.
pub async fn release_abandoned(connection: &mut Connection) -> Result<(), StoreError> {
    connection.run(&RELEASE_ABANDONED, params! {}).await?;
    Ok(())
}

/// Inserts or replaces watchers. No watcher may be given twice.
pub async fn save(connection: &mut Connection, watchers: &[Watcher]) -> Result<(), StoreError> {
    let mut rows = Vec::with_capacity(watchers.len());
    for watcher in watchers {
        rows.push(params! {
            id: &watcher.id,
            digits: &watcher.digits,
            expires_at: watcher.expires_at,
            due_at: watcher.due_at,
            quiet_until: watcher.quiet_until,
            changed: watcher.changed,
            watch: json(&watcher.details)?,
        });
    }
    connection.run_bulk(&SAVE, rows).await?;
    Ok(())
}

pub async fn delete(connection: &mut Connection, watchers: &[Watcher]) -> Result<(), StoreError> {
    let mut rows = Vec::with_capacity(watchers.len());
    for watcher in watchers {
        rows.push(params! { id: &watcher.id });
    }
    connection.run_bulk(&DELETE, rows).await?;
    Ok(())
}

/// Marks a subscriber's watchers as due a NOTIFY, and returns whether there are any.
pub async fn mark_changed(connection: &mut Connection, digits: &str) -> Result<bool, StoreError> {
    let marked = connection.run(&MARK_CHANGED, params! { digits }).await?;
    Ok(!marked.is_empty())
}

impl Store {
    pub async fn watcher(&self, id: &str) -> Result<Option<Watcher>, StoreError> {
        let rows = self.readers().run(&FIND, params! { id }).await?;
        rows.first(read_watcher)
    }

    /// Returns all watchers of one subscriber's mailbox.
    pub async fn watchers_of(&self, digits: &str) -> Result<Vec<Watcher>, StoreError> {
        let rows = self
            .readers()
            .run(&OF_SUBSCRIBER, params! { digits })
            .await?;
        Ok(rows.readable_rows(read_watcher))
    }

    /// Returns the time at which the next watcher that this node may serve is due.
    pub async fn next_watcher_due(&self) -> Result<Option<Timestamp>, StoreError> {
        let rows = self
            .readers()
            .run(&NEXT_DUE, params! { node: self.node() })
            .await?;
        rows.first(|row| row.get("due_at"))
    }
}
