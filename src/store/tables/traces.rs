//! The tables `traces` and `traced_pdus`: the operator's PDU traces, and what they have recorded.

use crate::model::id::{TraceId, TracedPduId};
use crate::model::messaging::trace::{StoredPdu, Trace, TraceTarget, TracedPdu};
use crate::store::db::{Connection, Row, json, params, statements};
use crate::store::{Store, StoreError};

statements! {
    INSERT: Statement = "
        INSERT INTO traces (id, smsc, number, started_at, ends_at, max_pdus, pdus)
        VALUES (:id, :smsc, :number, :started_at, :ends_at, :max_pdus, 0)";

    ALL: Statement = "
        SELECT id, smsc, number, started_at, ends_at, max_pdus, pdus FROM traces ORDER BY id DESC";

    LOCK_ALL: Statement = "
        SELECT id, smsc, number, started_at, ends_at, max_pdus, pdus FROM traces
        ORDER BY id DESC [[FOR UPDATE]]";

    UPDATE: Statement = "UPDATE traces SET ends_at = :ends_at, pdus = :pdus WHERE id = :id";

    DELETE: Statement = "DELETE FROM traces WHERE id = :id";
    DELETE_PDUS: Statement = "DELETE FROM traced_pdus WHERE trace = :id";

    INSERT_PDUS: BulkStatement("id bigint, trace bigint, at bigint, pdu text") =
        "INSERT INTO traced_pdus ({columns}) SELECT * FROM {rows}";

    PDUS: Statement = "
        SELECT id, at, pdu FROM traced_pdus
        WHERE trace = :trace AND id > :after AND id < :settled ORDER BY id LIMIT :limit";
}

pub async fn insert(connection: &mut Connection, trace: &Trace) -> Result<(), StoreError> {
    let (smsc, number) = match &trace.target {
        TraceTarget::Smsc(smsc) => (Some(smsc), None),
        TraceTarget::Number(number) => (None, Some(number)),
    };
    let row = params! {
        id: trace.id,
        smsc,
        number,
        started_at: trace.started_at,
        ends_at: trace.ends_at,
        max_pdus: trace.max_pdus,
    };
    connection.run(&INSERT, row).await?;
    Ok(())
}

/// Returns every trace, newest first. A damaged row is skipped, because a node reads the traces at
/// its start and whenever a partner changes, and neither must fail for a trace.
pub async fn all(connection: &mut Connection) -> Result<Vec<Trace>, StoreError> {
    let rows = connection.run(&ALL, params! {}).await?;
    Ok(rows.readable_rows(read_trace))
}

/// Like [`all`], but keeps other nodes from changing the traces until the transaction ends.
pub async fn lock_all(connection: &mut Connection) -> Result<Vec<Trace>, StoreError> {
    let rows = connection.run(&LOCK_ALL, params! {}).await?;
    Ok(rows.readable_rows(read_trace))
}

/// Saves a trace's end and its count of PDUs.
pub async fn update(connection: &mut Connection, trace: &Trace) -> Result<(), StoreError> {
    let row = params! { ends_at: trace.ends_at, pdus: trace.pdus, id: trace.id };
    connection.run(&UPDATE, row).await?;
    Ok(())
}

/// Deletes a trace with its PDUs.
pub async fn delete(connection: &mut Connection, id: TraceId) -> Result<(), StoreError> {
    connection.run(&DELETE_PDUS, params! { id }).await?;
    connection.run(&DELETE, params! { id }).await?;
    Ok(())
}

pub async fn insert_pdus(
    connection: &mut Connection,
    store: &Store,
    pdus: &[&TracedPdu],
) -> Result<(), StoreError> {
    let mut rows = Vec::with_capacity(pdus.len());
    for traced in pdus {
        rows.push(params! {
            id: store.new_id::<TracedPduId>(),
            trace: traced.trace,
            at: traced.at,
            pdu: json(&traced.pdu)?,
        });
    }
    connection.run_bulk(&INSERT_PDUS, rows).await?;
    Ok(())
}

impl Store {
    /// Returns every trace, newest first.
    pub async fn traces(&self) -> Result<Vec<Trace>, StoreError> {
        let rows = self.readers().run(&ALL, params! {}).await?;
        Ok(rows.readable_rows(read_trace))
    }

    /// Returns the PDUs of a trace that were stored after the PDU `after`, in the order of storing.
    pub async fn traced_pdus(
        &self,
        trace: TraceId,
        after: TracedPduId,
        limit: usize,
    ) -> Result<Vec<StoredPdu>, StoreError> {
        // Another node may still be committing PDUs with lower ids than the newest here.
        let settled: TracedPduId = self.settled_id().await?;
        let page = params! { trace, after, settled, limit };
        self.readers().run(&PDUS, page).await?.all(|row| {
            let traced = TracedPdu {
                trace,
                at: row.get("at")?,
                pdu: row.json("pdu")?,
            };
            let id = row.get("id")?;
            Ok(StoredPdu { id, traced })
        })
    }
}

fn read_trace(row: &Row) -> Result<Trace, StoreError> {
    let target = match row.optional("smsc")? {
        Some(smsc) => TraceTarget::Smsc(smsc),
        None => TraceTarget::Number(row.get("number")?),
    };
    Ok(Trace {
        id: row.get("id")?,
        target,
        started_at: row.get("started_at")?,
        ends_at: row.get("ends_at")?,
        max_pdus: row.get("max_pdus")?,
        pdus: row.get("pdus")?,
    })
}
