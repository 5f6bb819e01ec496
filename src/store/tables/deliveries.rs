//! The table `deliveries`: one row for each recipient of a request. It is also the SMS outbox.
//!
//! The column `state` holds the [`Delivery`] as JSON. `status` and `due_at` repeat parts of it, so
//! that they can be indexed.

use crate::model::id::{DeliveryId, NodeId, RequestId};
use crate::model::messaging::delivery::Delivery;
use crate::model::messaging::notification::CallbackTarget;
use crate::model::partner::PartnerId;
use crate::model::partner::usage::Tariff;
use crate::model::routing::SmsLane;
use crate::model::sms::address::Address;
use crate::model::time::Timestamp;
use crate::store::db::{Connection, LockClass, Row, json, params, statements};
use crate::store::{Store, StoreError};

/// The statement that selects deliveries by id, and ends with the clause `$locking`.
macro_rules! load {
    ($locking:literal) => {
        concat!(
            "SELECT d.id, d.request_id, d.partner, d.written, d.number, d.state, d.lane,
                 d.ready_at, d.claimed_by, q.receipt, q.sender, q.account, q.charging, q.accepted_at
             FROM {rows} CROSS JOIN deliveries d CROSS JOIN requests q
             WHERE d.id = r.id AND q.id = d.request_id ",
            $locking
        )
    };
}

statements! {
    INSERT: BulkStatement(
        "id bigint, request_id bigint, partner text, written text, number text, status text,
         changed_at bigint, due_at bigint, lane text, ready_at bigint, claimed_by bigint,
         state text"
    ) = "INSERT INTO deliveries ({columns}) SELECT * FROM {rows}";

    LOAD: BulkStatement("id bigint") = load!("[[ORDER BY r.id FOR NO KEY UPDATE OF d]]");
    LOAD_UNLOCKED: BulkStatement("id bigint") = load!("[[FOR NO KEY UPDATE OF d SKIP LOCKED]]");

    UPDATE: BulkStatement(
        "id bigint, status text, changed_at bigint, due_at bigint, lane text, ready_at bigint,
         claimed_by bigint, state text"
    ) = "
        UPDATE deliveries
        SET status = r.status, changed_at = r.changed_at, due_at = r.due_at, lane = r.lane,
            ready_at = r.ready_at, claimed_by = r.claimed_by, state = r.state
        FROM {rows} WHERE deliveries.id = r.id";

    DUE: Statement = "
        SELECT id FROM deliveries WHERE due_at <= :now AND COALESCE(claimed_by, :node) = :node
        ORDER BY due_at LIMIT :limit";

    UNCLAIMED: Statement = "
        SELECT id FROM deliveries
        WHERE partner = :partner AND ready_at IS NOT NULL AND claimed_by IS NULL LIMIT :limit";

    COUNT_UNCLAIMED: Statement = "
        SELECT
            (SELECT COUNT(*) FROM deliveries WHERE ready_at IS NOT NULL AND claimed_by IS NULL)
                AS sms,
            (SELECT COUNT(*) FROM callbacks WHERE ready_at IS NOT NULL AND claimed_by IS NULL)
                AS callbacks,
            (SELECT COUNT(*) FROM callbacks WHERE ready_at IS NULL) AS parked_callbacks";
}

/// The facts about a delivery that never change: whose it is, and where its receipt goes.
#[derive(PartialEq)]
pub struct DeliveryOrigin {
    pub request: RequestId,
    pub accepted_at: Timestamp,
    pub partner: PartnerId,
    /// The sender that the phone shows.
    pub sender: Address,
    /// The sender address under which the partner made the request. The phone may be shown a
    /// different sender.
    pub listed_sender: Address,
    /// The endpoint to which the request asked for its delivery receipts to be sent.
    pub receipt_target: Option<CallbackTarget>,
    /// The recipient as the partner wrote it.
    pub written: String,
    /// The recipient's number, or `None` if `written` is not a valid number.
    pub number: Option<Address>,
    pub tariff: Option<Tariff>,
}

/// A delivery's place in the SMS outbox. See [`claims`](super::claims) for the columns.
#[derive(Default, PartialEq)]
pub struct OutboxPlace {
    pub lane: Option<SmsLane>,
    pub ready_at: Option<Timestamp>,
    pub claimed_by: Option<NodeId>,
}

/// A delivery, with the facts of its request.
pub struct DeliveryRow {
    pub id: DeliveryId,
    pub origin: DeliveryOrigin,
    pub delivery: Delivery,
    pub place: OutboxPlace,
}

/// The new values of a delivery that has changed.
pub struct DeliveryUpdate {
    pub id: DeliveryId,
    pub delivery: Delivery,
    /// The delivery's next deadline, at which the periodic check for overdue rows loads it.
    pub due_at: Option<Timestamp>,
    pub place: OutboxPlace,
}

pub async fn insert(
    connection: &Connection,
    deliveries: &[DeliveryRow],
    now: Timestamp,
) -> Result<(), StoreError> {
    let mut rows = Vec::with_capacity(deliveries.len());
    for new in deliveries {
        rows.push(params! {
            id: new.id,
            request_id: new.origin.request,
            partner: &new.origin.partner,
            written: &new.origin.written,
            number: new.origin.number.as_ref(),
            status: new.delivery.status.name(),
            changed_at: now,
            due_at: new.delivery.due_at(),
            lane: new.place.lane.as_ref(),
            ready_at: new.place.ready_at,
            claimed_by: new.place.claimed_by,
            state: json(&new.delivery)?,
        });
    }
    connection.run_bulk(&INSERT, rows).await?;
    Ok(())
}

/// Loads the deliveries that exist among `ids`, and locks them until the transaction ends.
pub async fn load(
    connection: &Connection,
    ids: &[DeliveryId],
) -> Result<Vec<DeliveryRow>, StoreError> {
    let rows = ids.iter().map(|&id| params! { id }).collect();
    let found = connection.run_bulk(&LOAD, rows).await?;
    Ok(found.readable_rows(read_delivery))
}

/// Like [`load()`], but skips the deliveries that another transaction has locked.
pub async fn load_unlocked(
    connection: &Connection,
    ids: &[DeliveryId],
) -> Result<Vec<DeliveryRow>, StoreError> {
    let rows = ids.iter().map(|&id| params! { id }).collect();
    let found = connection.run_bulk(&LOAD_UNLOCKED, rows).await?;
    Ok(found.readable_rows(read_delivery))
}

fn read_delivery(row: &Row) -> Result<DeliveryRow, StoreError> {
    Ok(DeliveryRow {
        id: row.get("id")?,
        origin: DeliveryOrigin {
            request: row.get("request_id")?,
            accepted_at: row.get("accepted_at")?,
            partner: row.get("partner")?,
            sender: row.get("sender")?,
            listed_sender: row.get("account")?,
            receipt_target: row.json("receipt")?,
            written: row.get("written")?,
            number: row.optional("number")?,
            tariff: row.json("charging")?,
        },
        delivery: row.json("state")?,
        place: OutboxPlace {
            lane: row.optional("lane")?,
            ready_at: row.optional("ready_at")?,
            claimed_by: row.optional("claimed_by")?,
        },
    })
}

pub async fn update(
    connection: &Connection,
    updates: &[DeliveryUpdate],
    now: Timestamp,
) -> Result<(), StoreError> {
    let mut rows = Vec::with_capacity(updates.len());
    for update in updates {
        rows.push(params! {
            id: update.id,
            status: update.delivery.status.name(),
            changed_at: now,
            due_at: update.due_at,
            lane: update.place.lane.as_ref(),
            ready_at: update.place.ready_at,
            claimed_by: update.place.claimed_by,
            state: json(&update.delivery)?,
        });
    }
    connection.run_bulk(&UPDATE, rows).await?;
    Ok(())
}

/// Returns up to `limit` deliveries whose `due_at` has passed, the most overdue first. A delivery
/// that another node has claimed is left to that node.
///
/// Returns none while another node's transaction is handling deadlines. The two nodes would choose
/// the same rows, and one would wait for the other.
pub async fn due(
    connection: &Connection,
    node: NodeId,
    now: Timestamp,
    limit: usize,
) -> Result<Vec<DeliveryId>, StoreError> {
    let rows = connection.run(&DUE, params! { now, node, limit }).await?;
    if rows.is_empty() || !connection.try_lock_all(LockClass::Deadlines).await? {
        return Ok(Vec::new());
    }
    Ok(rows.readable_rows(|row| row.get("id")))
}

/// How much work waits in the two outboxes.
pub struct Backlog {
    pub sms: usize,
    pub callbacks: usize,
    /// Callbacks whose retries have run out.
    pub parked_callbacks: usize,
}

impl Store {
    /// Returns up to `limit` of a partner's deliveries that wait in the outbox and that no node has
    /// claimed for sending.
    pub async fn unclaimed_deliveries(
        &self,
        partner: &PartnerId,
        limit: usize,
    ) -> Result<Vec<DeliveryId>, StoreError> {
        let rows = self
            .readers()
            .run(&UNCLAIMED, params! { partner, limit })
            .await?;
        Ok(rows.readable_rows(|row| row.get("id")))
    }

    /// Counts the outbox rows that no node has claimed.
    pub async fn unclaimed_backlog(&self) -> Result<Backlog, StoreError> {
        let rows = self.readers().run(&COUNT_UNCLAIMED, params! {}).await?;
        let row = rows.single()?;
        Ok(Backlog {
            sms: row.get("sms")?,
            callbacks: row.get("callbacks")?,
            parked_callbacks: row.get("parked_callbacks")?,
        })
    }
}
