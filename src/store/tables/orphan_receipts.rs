//! The table `orphan_receipts`: receipts (DLRs) that matched no part when they arrived.
//!
//! A receipt has one row for each way in which its message id can be read.
//!
//! In a cluster, one node may store a receipt while another commits the message id that it names,
//! and neither sees the other's row. So there a new orphan is *unchecked* until it has been tried a
//! second time.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::open_parts::PartKey;
use crate::model::id::{NodeId, OrphanId};
use crate::model::messaging::receipt::Receipt;
use crate::model::time::Timestamp;
use crate::store::db::{Connection, Rows, json, params, statements};
use crate::store::{Store, StoreError};

statements! {
    INSERT: BulkStatement(
        "id bigint, smsc text, part_key text, receipt text, node bigint, stored_at bigint,
         is_unchecked bigint"
    ) = "
        INSERT INTO orphan_receipts ({columns}) SELECT * FROM {rows} WHERE true
        ON CONFLICT DO NOTHING";

    ANY: Statement = "SELECT id FROM orphan_receipts LIMIT 1";

    FIND: BulkStatement("smsc text, part_key text") = "
        SELECT o.id, o.node, o.receipt FROM {rows} CROSS JOIN orphan_receipts o
        WHERE o.smsc = r.smsc AND o.part_key = r.part_key";

    EXISTING: BulkStatement("id bigint") = "
        SELECT o.id, o.is_unchecked FROM {rows} CROSS JOIN orphan_receipts o WHERE o.id = r.id";

    /// Selects the unchecked orphans of one node, and of the nodes that have stopped.
    UNCHECKED: Statement on Postgres = "
        SELECT id, node, receipt FROM orphan_receipts
        WHERE is_unchecked = 1 AND (node = :node OR node NOT IN (SELECT id FROM nodes))
        ORDER BY id LIMIT :limit";

    LOCK: BulkStatement("id bigint") on Postgres = "
        SELECT 1 FROM {rows} CROSS JOIN orphan_receipts o WHERE o.id = r.id
        ORDER BY r.id, o.part_key FOR UPDATE OF o";

    MARK_CHECKED: BulkStatement("id bigint") =
        "UPDATE orphan_receipts SET is_unchecked = 0 WHERE id IN (SELECT * FROM {rows})";

    DELETE: BulkStatement("id bigint") = "
        DELETE FROM orphan_receipts WHERE id IN (SELECT * FROM {rows})";

    DELETE_OLD: Statement = "
        DELETE FROM orphan_receipts
        WHERE id IN (
            SELECT id FROM orphan_receipts WHERE stored_at < :before AND is_unchecked = 0
            ORDER BY stored_at LIMIT :limit [[FOR UPDATE SKIP LOCKED]])
        RETURNING id";
}

/// A stored receipt that has matched nothing so far.
pub struct Orphan {
    pub id: OrphanId,
    /// The node that received the receipt, and whose clock gave its time.
    pub node: NodeId,
    pub receipt: Receipt,
}

/// Stores receipts that have matched nothing. Returns their ids, in the same order.
pub async fn insert(
    connection: &Connection,
    store: &Store,
    receipts: &[&Receipt],
    now: Timestamp,
) -> Result<Vec<OrphanId>, StoreError> {
    let mut ids = Vec::with_capacity(receipts.len());
    let mut rows = Vec::new();
    for receipt in receipts {
        let id: OrphanId = store.new_id();
        ids.push(id);
        for part_key in &receipt.keys {
            rows.push(params! {
                id,
                smsc: &receipt.smsc,
                part_key,
                receipt: json(receipt)?,
                node: store.node(),
                stored_at: now,
                is_unchecked: store.is_shared(),
            });
        }
    }
    connection.run_bulk(&INSERT, rows).await?;
    Ok(ids)
}

/// Returns those of `ids` that are still in the table, each with whether it is unchecked.
pub async fn existing(
    connection: &Connection,
    ids: &[OrphanId],
) -> Result<HashMap<OrphanId, bool>, StoreError> {
    let rows = ids.iter().map(|&id| params! { id }).collect();
    let found = connection.run_bulk(&EXISTING, rows).await?;
    let found = found.readable_rows(|row| Ok((row.get("id")?, row.get("is_unchecked")?)));
    Ok(found.into_iter().collect())
}

/// Returns the receipts that have one of `keys`, in the order of their arrival.
pub async fn find(connection: &Connection, keys: &[PartKey]) -> Result<Vec<Orphan>, StoreError> {
    // The table is usually empty, and SQLite would look each key up separately, so first check
    // whether it has any row. On PostgreSQL this check would only add a round trip.
    if !connection.is_postgres()
        && keys.len() > 1
        && connection.run(&ANY, params! {}).await?.is_empty()
    {
        return Ok(Vec::new());
    }

    let mut rows = Vec::with_capacity(keys.len());
    for PartKey { smsc, key } in keys {
        rows.push(params! { smsc, part_key: key });
    }
    Ok(read_orphans(&connection.run_bulk(&FIND, rows).await?))
}

/// Reads each orphan once, although it may have several rows. Returns them in the order of their
/// ids.
fn read_orphans(rows: &Rows) -> Vec<Orphan> {
    let orphans = rows.readable_rows(|row| {
        Ok(Orphan {
            id: row.get("id")?,
            node: row.get("node")?,
            receipt: row.json("receipt")?,
        })
    });
    let by_id: BTreeMap<OrphanId, Orphan> = orphans
        .into_iter()
        .map(|orphan| (orphan.id, orphan))
        .collect();
    by_id.into_values().collect()
}

/// Deletes the orphans that have `matched` a part, and records that the `checked` ones have had
/// their second try.
pub async fn settle(
    connection: &Connection,
    matched: &[OrphanId],
    checked: &[OrphanId],
) -> Result<(), StoreError> {
    let to_rows = |ids: &[OrphanId]| ids.iter().map(|&id| params! { id }).collect();

    // Another node may change the same rows. Locking all of them in order prevents a deadlock.
    if connection.is_postgres() {
        let all = [matched, checked].concat();
        connection.send_bulk(&LOCK, to_rows(&all)).await?;
    }
    connection.run_bulk(&DELETE, to_rows(matched)).await?;
    connection.run_bulk(&MARK_CHECKED, to_rows(checked)).await?;
    Ok(())
}

/// How much [`delete_older`] has deleted.
pub struct Deleted {
    pub rows: usize,
    pub receipts: usize,
}

/// Deletes the oldest receipts that arrived before `time`, until about `limit` rows are gone.
pub async fn delete_older(
    connection: &Connection,
    time: Timestamp,
    limit: usize,
) -> Result<Deleted, StoreError> {
    let rows = connection
        .run(&DELETE_OLD, params! { before: time, limit })
        .await?;

    let ids = rows.readable_rows(|row| row.get("id"));
    let receipts: HashSet<OrphanId> = ids.into_iter().collect();
    Ok(Deleted {
        rows: rows.len(),
        receipts: receipts.len(),
    })
}

impl Store {
    /// Returns the oldest orphans that this node has yet to try a second time, from up to `limit`
    /// rows.
    pub async fn unchecked_orphans(&self, limit: usize) -> Result<Vec<Orphan>, StoreError> {
        let rows = self
            .readers()
            .run(&UNCHECKED, params! { node: self.node(), limit })
            .await?;
        Ok(read_orphans(&rows))
    }
}
