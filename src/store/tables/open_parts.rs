//! The table `open_parts`: the submitted parts that still await a receipt (DLR). It is the index
//! from an SMSC's message id to the delivery.

use crate::model::id::DeliveryId;
use crate::model::messaging::delivery::Delivery;
use crate::store::StoreError;
use crate::store::db::{Connection, Param, params, statements};

statements! {
    INSERT: BulkStatement("smsc text, part_key text, delivery_id bigint") = "
        INSERT INTO open_parts ({columns}) SELECT * FROM {rows} WHERE true ON CONFLICT DO NOTHING";

    DELETE: BulkStatement("smsc text, part_key text, delivery_id bigint") = "
        DELETE FROM open_parts AS o USING {rows}
        WHERE o.smsc = r.smsc AND o.part_key = r.part_key AND o.delivery_id = r.delivery_id";

    FIND: BulkStatement("smsc text, part_key text") = "
        SELECT o.smsc, o.part_key, o.delivery_id FROM {rows} CROSS JOIN open_parts o
        WHERE o.smsc = r.smsc AND o.part_key = r.part_key";
}

/// An SMSC's name, and the normalised message id that it gave to a part.
///
/// It need not be unique: SMSCs reuse their ids.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PartKey {
    pub smsc: String,
    pub key: String,
}

impl PartKey {
    /// The keys of a delivery's parts that await a receipt.
    pub fn of_open_parts(delivery: &Delivery) -> Vec<Self> {
        let keys = delivery.open_keys().into_iter();
        keys.map(|(smsc, key)| Self { smsc, key }).collect()
    }
}

/// A row of `open_parts`: a submitted part that awaits its receipt, and the delivery that it
/// belongs to.
pub struct OpenPart {
    pub part: PartKey,
    pub delivery: DeliveryId,
}

fn to_rows(parts: &[OpenPart]) -> Vec<[Param<'_>; 3]> {
    let mut rows = Vec::with_capacity(parts.len());
    for OpenPart { part, delivery } in parts {
        rows.push(params! { smsc: &part.smsc, part_key: &part.key, delivery_id: *delivery });
    }
    rows
}

pub async fn insert(connection: &Connection, parts: &[OpenPart]) -> Result<(), StoreError> {
    connection.run_bulk(&INSERT, to_rows(parts)).await?;
    Ok(())
}

pub async fn delete(connection: &Connection, parts: &[OpenPart]) -> Result<(), StoreError> {
    connection.run_bulk(&DELETE, to_rows(parts)).await?;
    Ok(())
}

/// Returns every part that awaits a receipt under one of `keys`.
pub async fn find(connection: &Connection, keys: &[PartKey]) -> Result<Vec<OpenPart>, StoreError> {
    let mut rows = Vec::with_capacity(keys.len());
    for PartKey { smsc, key } in keys {
        rows.push(params! { smsc, part_key: key });
    }
    let found = connection.run_bulk(&FIND, rows).await?;

    Ok(found.readable_rows(|row| {
        Ok(OpenPart {
            part: PartKey {
                smsc: row.get("smsc")?,
                key: row.get("part_key")?,
            },
            delivery: row.get("delivery_id")?,
        })
    }))
}
