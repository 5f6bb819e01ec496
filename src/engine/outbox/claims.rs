//! Keeping an outbox's table and its in-memory queues (lanes) in step.

use futures_util::future::try_join_all;

use super::lanes::{Outbox, Refill};
use crate::engine::Engine;
use crate::model::partner::PartnerId;
use crate::model::routing::LaneState;
use crate::model::time::Timestamp;
use crate::store::StoreError;
use crate::store::db::Connection;
use crate::store::tables::claims::{self, OutboxRow};

/// A kind of work that has an outbox: a job for an SMSC link, or a callback to a partner.
pub trait OutboxItem: OutboxRow {
    fn outbox(engine: &Engine) -> &Outbox<Self>;

    /// Returns a function that says what this node should do with each outbox queue (lane): send
    /// its items, leave them in the table, or reroute them.
    ///
    /// The function may hold locks, so drop it before the next `await`.
    fn lane_states(
        engine: &Engine,
        now: Timestamp,
    ) -> impl Fn(&PartnerId, &Self::Lane) -> LaneState;

    /// Returns whether an item that was just loaded from the table still belongs in the queue
    /// (lane) that it was loaded for. If it does not, this method arranges for the item to be
    /// moved.
    fn keep_or_reroute(&self, engine: &Engine, claimed_for: &Refill<Self>, now: Timestamp) -> bool;
}

/// Finds the outbox queues (lanes) with rows that no node has claimed, including rows that other
/// nodes have stored, and the lanes that are paused.
pub async fn discover_lanes<T: OutboxItem>(engine: &Engine) -> Result<(), StoreError> {
    let outbox = T::outbox(engine);
    let ready_lanes = engine.store.ready_lanes::<T>().await?;

    // The pauses are read after the lanes and applied before them, so that this node never claims
    // the rows that another node has released for a pause.
    for pause in engine.store.lane_pauses::<T>(Timestamp::now()).await? {
        outbox.pause(&pause.partner, &pause.lane, pause.until);
    }
    for ready in ready_lanes {
        outbox.note_ready_lane(&ready);
    }
    Ok(())
}

/// Returns when the outbox will next need a transaction, even if no change is queued.
pub fn next_upkeep_at<T: OutboxItem>(engine: &Engine, now: Timestamp) -> Option<Timestamp> {
    T::outbox(engine).next_upkeep_at(T::lane_states(engine, now))
}

/// Empties the in-memory queues (lanes) that this node cannot send from. Returns the rows whose
/// claims the transaction must release.
pub fn evict_closed_lanes<T: OutboxItem>(engine: &Engine, now: Timestamp) -> Vec<T::Id> {
    T::outbox(engine).evict(T::lane_states(engine, now))
}

/// Claims rows from the table, and loads them into each in-memory queue (lane) that is running low.
pub async fn refill<T: OutboxItem>(
    engine: &Engine,
    connection: &Connection,
    now: Timestamp,
) -> Result<(), StoreError> {
    let outbox = T::outbox(engine);
    let refills = outbox.refills_due(now, T::lane_states(engine, now));

    // All lanes are refilled at once, so that they share their round trips to the database.
    let mut claiming = Vec::with_capacity(refills.len());
    for Refill {
        partner,
        lane,
        room,
    } in &refills
    {
        claiming.push(claims::claim::<T>(
            connection,
            &engine.store,
            partner,
            lane,
            now,
            *room,
        ));
    }

    for (refill, mut claimed) in refills.iter().zip(try_join_all(claiming).await?) {
        claimed
            .items
            .retain(|item| item.keep_or_reroute(engine, refill, now));
        outbox.stage_refill(refill, claimed.items, claimed.next_ready_at);
    }
    Ok(())
}
