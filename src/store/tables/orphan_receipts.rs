//! The table `orphan_receipts`: receipts (DLRs) that matched no part when they arrived.
//!
//! A receipt has one row for each way in which its message id can be read.

use std::collections::{BTreeMap, HashSet};

use super::open_parts::PartKey;
use crate::model::id::{IdType, OrphanId};
use crate::model::messaging::receipt::Receipt;
use crate::model::time::Timestamp;
use crate::store::db::{Connection, json, params, statements};
use crate::store::{Store, StoreError};

statements! {
    INSERT: BulkStatement("id bigint, smsc text, part_key text, receipt text") = "
        INSERT INTO orphan_receipts ({columns}) SELECT * FROM {rows} WHERE true
        ON CONFLICT DO NOTHING";

    ANY: Statement = "SELECT id FROM orphan_receipts LIMIT 1";

    FIND: BulkStatement("smsc text, part_key text") = "
        SELECT o.id, o.receipt FROM {rows} CROSS JOIN orphan_receipts o
        WHERE o.smsc = r.smsc AND o.part_key = r.part_key";

    EXISTING: BulkStatement("id bigint") = "
        SELECT o.id FROM {rows} CROSS JOIN orphan_receipts o WHERE o.id = r.id";

    DELETE: BulkStatement("id bigint") = "
        DELETE FROM orphan_receipts WHERE id IN (SELECT * FROM {rows})";

    DELETE_OLD: Statement = "
        DELETE FROM orphan_receipts
        WHERE id IN (SELECT id FROM orphan_receipts WHERE id < :before ORDER BY id LIMIT :limit)
        RETURNING id";
}

/// Stores receipts that have matched nothing. Returns their ids, in the same order.
pub async fn insert(
    connection: &mut Connection,
    store: &Store,
    receipts: &[&Receipt],
) -> Result<Vec<OrphanId>, StoreError> {
    let mut ids = Vec::with_capacity(receipts.len());
    let mut rows = Vec::new();
    for receipt in receipts {
        let id: OrphanId = store.new_id();
        ids.push(id);
        for part_key in &receipt.keys {
            rows.push(params! { id, smsc: &receipt.smsc, part_key, receipt: json(receipt)? });
        }
    }
    connection.run_bulk(&INSERT, rows).await?;
    Ok(ids)
}

/// Returns those of `ids` that are still in the table.
pub async fn existing(
    connection: &mut Connection,
    ids: &[OrphanId],
) -> Result<HashSet<OrphanId>, StoreError> {
    let rows = ids.iter().map(|&id| params! { id }).collect();
    let found = connection.run_bulk(&EXISTING, rows).await?;
    Ok(found
        .readable_rows(|row| row.get("id"))
        .into_iter()
        .collect())
}

/// Returns the receipts that have one of `keys`, in the order of their arrival.
pub async fn find(
    connection: &mut Connection,
    keys: Vec<&PartKey>,
) -> Result<BTreeMap<OrphanId, Receipt>, StoreError> {
    // The table is usually empty, and SQLite would look each key up separately, so first check
    // whether it has any row. On PostgreSQL this check would only add a round trip.
    if !connection.is_postgres()
        && keys.len() > 1
        && connection.run(&ANY, params! {}).await?.is_empty()
    {
        return Ok(BTreeMap::new());
    }

    let mut rows = Vec::with_capacity(keys.len());
    for PartKey { smsc, key } in keys {
        rows.push(params! { smsc, part_key: key });
    }
    let found = connection.run_bulk(&FIND, rows).await?;

    let found = found.readable_rows(|row| Ok((row.get("id")?, row.json("receipt")?)));
    Ok(found.into_iter().collect())
}

pub async fn delete(connection: &mut Connection, ids: &[OrphanId]) -> Result<(), StoreError> {
    let rows = ids.iter().map(|&id| params! { id }).collect();
    connection.run_bulk(&DELETE, rows).await?;
    Ok(())
}

/// How much [`delete_older`] has deleted.
pub struct Deleted {
    pub rows: usize,
    pub receipts: usize,
}

/// Deletes the oldest receipts that arrived before `time`, until about `limit` rows are gone.
pub async fn delete_older(
    connection: &mut Connection,
    time: Timestamp,
    limit: usize,
) -> Result<Deleted, StoreError> {
    let before = OrphanId::first_at(time);
    let rows = connection
        .run(&DELETE_OLD, params! { before, limit })
        .await?;

    let ids = rows.readable_rows(|row| row.get("id"));
    let receipts: HashSet<OrphanId> = ids.into_iter().collect();
    Ok(Deleted {
        rows: rows.len(),
        receipts: receipts.len(),
    })
}
