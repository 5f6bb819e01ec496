//! The table `watchers`: SIP subscriptions and registrations that get message waiting indication
//! (MWI). It is also the outbox of the SIP notifier.
//!
//! | Column | Meaning |
//! |---|---|
//! | `due_at` | When the notifier should take the row. NULL while a NOTIFY is in flight |
//! | `changed` | The mailbox's counts have changed since the last NOTIFY |
//! | `quiet_until` | The earliest time for the next NOTIFY, which limits their rate |
//! | `node` | The node that sends this watcher's NOTIFYs. NULL if any node may |
//!
//! A watcher is read and saved under the lock on its mailbox.

use std::collections::BTreeSet;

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
            "SELECT w.id, w.digits, expires_at, due_at, quiet_until, changed, watch, node FROM ",
            $source
        )
    };
}

statements! {
    FIND: Statement = select_from!("watchers w WHERE id = :id");
    OF_SUBSCRIBER: Statement = select_from!("watchers w WHERE digits = :digits");
    OF_SUBSCRIBERS: BulkStatement("digits text") =
        select_from!("{rows} CROSS JOIN watchers w WHERE w.digits = r.digits");

    NEXT_DUE: Statement = "
        SELECT due_at FROM watchers WHERE due_at IS NOT NULL AND COALESCE(node, :node) = :node
        ORDER BY due_at LIMIT 1";

    DUE: Statement = "
        SELECT id, digits FROM watchers WHERE due_at <= :now AND COALESCE(node, :node) = :node
        ORDER BY due_at LIMIT :limit";

    UNSCHEDULE: BulkStatement("id text") = "
        UPDATE watchers SET due_at = NULL WHERE id IN (SELECT * FROM {rows})";

    RELEASE_ABANDONED: Statement = "
        UPDATE watchers SET node = NULL, due_at = COALESCE(due_at, 0)
        WHERE node IS NOT NULL AND node NOT IN (SELECT id FROM nodes)";

    SAVE: BulkStatement(
        "id text, digits text, expires_at bigint, due_at bigint, quiet_until bigint,
         changed bigint, watch text, node bigint"
    ) = "
        INSERT INTO watchers ({columns}) SELECT * FROM {rows} WHERE true
        ON CONFLICT (id) DO UPDATE SET expires_at = excluded.expires_at, due_at = excluded.due_at,
            quiet_until = excluded.quiet_until, changed = excluded.changed, watch = excluded.watch,
            node = excluded.node";

    DELETE: BulkStatement("id text") = "DELETE FROM watchers WHERE id IN (SELECT * FROM {rows})";
}

/// A watcher, with the node that sends its NOTIFYs.
pub struct WatcherRow {
    pub watcher: Watcher,
    /// `None` if any node may send them.
    pub node: Option<NodeId>,
}

/// Names a watcher, and the mailbox whose lock guards it.
pub struct WatcherKey {
    pub id: String,
    /// The MSISDN of the mailbox's owner, without its plus.
    pub digits: String,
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

/// Returns all watchers of `mailboxes`, which are given as digits and must be locked.
pub async fn of_subscribers(
    connection: &Connection,
    mailboxes: &[&str],
) -> Result<Vec<WatcherRow>, StoreError> {
    let mut rows = Vec::with_capacity(mailboxes.len());
    for &digits in mailboxes {
        rows.push(params! { digits });
    }
    let found = connection.run_bulk(&OF_SUBSCRIBERS, rows).await?;

    let mut watchers = Vec::with_capacity(found.len());
    let mut damaged = Vec::new();
    for row in found.iter() {
        match read_watcher(row) {
            Ok(watcher) => watchers.push(WatcherRow {
                watcher,
                node: row.optional("node")?,
            }),
            Err(error) => {
                tracing::error!(%error, "skipping a row that cannot be read");
                damaged.push(params! { id: row.get::<String>("id")? });
            }
        }
    }

    // A damaged watcher that stayed due would keep the SIP notifier from ever sleeping.
    connection.run_bulk(&UNSCHEDULE, damaged).await?;
    Ok(watchers)
}

/// Frees the watchers of every node that has no row in `nodes`. A NOTIFY that was in flight becomes
/// due again. The transaction must hold the write lock exclusively.
pub async fn release_abandoned(connection: &mut Connection) -> Result<(), StoreError> {
    connection.run(&RELEASE_ABANDONED, params! {}).await?;
    Ok(())
}

/// Inserts or replaces watchers. No watcher may be given twice.
pub async fn save(connection: &Connection, watchers: &[&WatcherRow]) -> Result<(), StoreError> {
    let mut rows = Vec::with_capacity(watchers.len());
    for WatcherRow { watcher, node } in watchers {
        rows.push(params! {
            id: &watcher.id,
            digits: &watcher.digits,
            expires_at: watcher.expires_at,
            due_at: watcher.due_at,
            quiet_until: watcher.quiet_until,
            changed: watcher.changed,
            watch: json(&watcher.details)?,
            node: *node,
        });
    }
    connection.run_bulk(&SAVE, rows).await?;
    Ok(())
}

pub async fn delete(connection: &Connection, ids: &BTreeSet<String>) -> Result<(), StoreError> {
    let rows = ids.iter().map(|id| params! { id }).collect();
    connection.run_bulk(&DELETE, rows).await?;
    Ok(())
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

    /// Returns up to `limit` watchers that are due and that belong to no other node.
    pub async fn due_watchers(
        &self,
        now: Timestamp,
        limit: usize,
    ) -> Result<Vec<WatcherKey>, StoreError> {
        let node = self.node();
        let rows = self
            .readers()
            .run(&DUE, params! { now, node, limit })
            .await?;
        rows.all(|row| {
            Ok(WatcherKey {
                id: row.get("id")?,
                digits: row.get("digits")?,
            })
        })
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
