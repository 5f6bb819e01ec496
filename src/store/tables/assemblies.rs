//! The table `assemblies`: the parts that have arrived of each long inbound (MO) message.

use std::collections::BTreeMap;

use crate::model::sms::address::Address;
use crate::model::sms::assembly::Assembly;
use crate::model::time::Timestamp;
use crate::store::StoreError;
use crate::store::db::{Connection, LockClass, json, params, statements};

statements! {
    LOAD: BulkStatement("name text") = "
        SELECT a.name, a.state FROM {rows} CROSS JOIN assemblies a WHERE a.name = r.name
        [[FOR UPDATE OF a]]";

    SAVE: BulkStatement("name text, sender text, number text, due_at bigint, state text") = "
        INSERT INTO assemblies ({columns}) SELECT * FROM {rows} WHERE true
        ON CONFLICT (name) DO UPDATE SET due_at = excluded.due_at, state = excluded.state";

    TAKE_OVERDUE: Statement = "
        DELETE FROM assemblies
        WHERE name IN (
            SELECT name FROM assemblies WHERE due_at <= :now ORDER BY due_at LIMIT :limit
            [[FOR UPDATE SKIP LOCKED]])
        RETURNING sender, number, state";
}

/// The parts of one long message, with its phone and its service number.
pub struct AssemblyRow {
    pub from: Address,
    pub to: Address,
    pub assembly: Assembly,
}

/// Loads the partly received long messages that have these `names`, skipping any that do not exist.
///
/// Until the transaction ends, no other node can add a part to those messages or give up on them.
pub async fn load(
    connection: &Connection,
    names: Vec<String>,
) -> Result<BTreeMap<String, Assembly>, StoreError> {
    connection.lock(LockClass::Assembly, &names).await?;
    let rows = names.into_iter().map(|name| params! { name }).collect();
    let found = connection.run_bulk(&LOAD, rows).await?;
    let found = found.readable_rows(|row| Ok((row.get("name")?, row.json("state")?)));
    Ok(found.into_iter().collect())
}

/// Saves partly received long messages under their names. Each waits for its next part until
/// `due_at`.
pub async fn save(
    connection: &Connection,
    assemblies: &BTreeMap<String, AssemblyRow>,
    due_at: Timestamp,
) -> Result<(), StoreError> {
    let mut rows = Vec::new();
    for (name, row) in assemblies {
        rows.push(params! {
            name,
            sender: &row.from,
            number: &row.to,
            due_at,
            state: json(&row.assembly)?,
        });
    }
    connection.run_bulk(&SAVE, rows).await?;
    Ok(())
}

/// Deletes and returns up to `limit` partly received long messages whose wait for the next part has
/// run out.
pub async fn take_overdue(
    connection: &Connection,
    now: Timestamp,
    limit: usize,
) -> Result<Vec<AssemblyRow>, StoreError> {
    let rows = connection
        .run(&TAKE_OVERDUE, params! { now, limit })
        .await?;
    Ok(rows.readable_rows(|row| {
        Ok(AssemblyRow {
            from: row.get("sender")?,
            to: row.get("number")?,
            assembly: row.json("state")?,
        })
    }))
}
