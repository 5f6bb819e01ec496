//! The outbox of callbacks to partners: queuing them, recording attempts, and replaying them.

use std::collections::HashSet;
use std::ops::RangeInclusive;

use super::claims::OutboxItem;
use super::lanes::{Outbox, Refill};
use crate::engine::Engine;
use crate::model::id::{CallbackId, IdType};
use crate::model::messaging::callback_lane::CallbackLane;
use crate::model::messaging::notification::{AttemptOutcome, Callback, CallbackState};
use crate::model::partner::PartnerId;
use crate::model::routing::LaneState;
use crate::model::time::Timestamp;
use crate::store::StoreError;
use crate::store::db::Connection;
use crate::store::tables::attempts::{self, AttemptRow};
use crate::store::tables::callbacks::{self, Failure, NewCallback};

/// While a partner has fewer callback queues (lanes) than this, a new endpoint gets a queue of its
/// own.
const MAX_ENDPOINT_LANES: usize = 64;
/// While a partner has fewer callback queues (lanes) than this, a new server gets a queue of its
/// own.
const MAX_LANES: usize = 256;
/// How many failed callbacks have their retries restarted in one transaction.
const REPLAY_STEP: usize = 1000;

impl OutboxItem for Callback {
    fn outbox(engine: &Engine) -> &Outbox<Self> {
        &engine.callback_outbox
    }

    /// Every callback queue (lane) is always open, because every node can send every callback.
    fn lane_states(_: &Engine, _: Timestamp) -> impl Fn(&PartnerId, &CallbackLane) -> LaneState {
        |_, _| LaneState::Open
    }

    /// Always keeps the callback, because a callback never moves to another queue (lane).
    fn keep_or_reroute(&self, _: &Engine, _: &Refill<Self>, _: Timestamp) -> bool {
        true
    }
}

/// Chooses the outbox queue (lane) for a new callback.
///
/// A lane for each endpoint keeps a dead endpoint from delaying the others. But a partner that
/// makes up a new URL for each message would fill memory with lanes. So past `MAX_ENDPOINT_LANES`
/// its new endpoints share a lane for each server, and past `MAX_LANES` they all share one lane.
fn lane_for(outbox: &Outbox<Callback>, callback: &Callback) -> CallbackLane {
    let endpoint = &callback.target.endpoint;

    let lane = CallbackLane::for_endpoint(endpoint);
    if outbox.has_room_for_lane(&callback.partner, &lane, MAX_ENDPOINT_LANES) {
        return lane;
    }
    let lane = CallbackLane::for_server(endpoint);
    if outbox.has_room_for_lane(&callback.partner, &lane, MAX_LANES) {
        return lane;
    }
    CallbackLane::shared()
}

/// Inserts new callbacks. Those that can be sent as soon as the transaction commits are also kept
/// in the in-memory outbox.
pub async fn insert_callbacks(
    engine: &Engine,
    connection: &mut Connection,
    new_callbacks: Vec<Callback>,
    now: Timestamp,
) -> Result<(), StoreError> {
    let outbox = &engine.callback_outbox;
    let mut rows = Vec::with_capacity(new_callbacks.len());
    for callback in new_callbacks {
        let partner = callback.partner.clone();
        let lane = lane_for(outbox, &callback);

        let mut row = NewCallback::unclaimed(&callback, &lane)?;
        if outbox.try_stage(&partner, &lane, now, now, callback) {
            row.claimed_by = Some(engine.store.node());
        }
        rows.push(row);
    }
    callbacks::insert(connection, &rows, now).await
}

/// Stores attempts at callbacks. A callback that succeeded is deleted. A callback that failed
/// returns to the outbox for its retry or, with no retry left, is parked until the operator replays
/// it. A failure may also pause the callback's whole queue (lane).
pub async fn record_attempts(
    engine: &Engine,
    connection: &mut Connection,
    attempts: &[AttemptRow],
) -> Result<(), StoreError> {
    let mut ended = Vec::new();
    let mut failed = Vec::new();
    for AttemptRow { record, .. } in attempts {
        match &record.attempt {
            AttemptOutcome::Done | AttemptOutcome::Discarded => ended.push(record.callback),
            AttemptOutcome::Failed {
                error,
                retry_at,
                paused_until,
            } => failed.push(Failure {
                id: record.callback,
                at: record.at,
                error,
                retry_at: *retry_at,
                paused_until: *paused_until,
            }),
        }
    }

    attempts::insert(connection, attempts).await?;
    callbacks::delete(connection, &ended).await?;
    let recorded = callbacks::record_failures(connection, engine.store.node(), &failed).await?;

    let outbox = &engine.callback_outbox;
    for retry in &recorded.retries {
        outbox.note_ready_lane(retry);
    }
    for pause in &recorded.pauses {
        outbox.pause(&pause.partner, &pause.lane, pause.until);
    }
    outbox.note_finished(attempts.iter().map(|attempt| attempt.record.callback));
    Ok(())
}

impl Engine {
    /// Restarts the retries of the callbacks in `state` whose ids are in `ids`, of one partner or
    /// of all, and ends the pauses of their endpoints. Returns how many callbacks there were.
    pub async fn replay_callbacks(
        &self,
        state: CallbackState,
        partner: Option<&str>,
        ids: RangeInclusive<CallbackId>,
    ) -> Result<usize, StoreError> {
        let (mut first, last) = ids.into_inner();
        let mut total = 0;
        loop {
            let mut transaction = self.store.begin().await?;
            let step =
                callbacks::replay(&mut transaction, state, partner, first..=last, REPLAY_STEP)
                    .await?;

            let mut lanes = HashSet::new();
            for replayed in &step {
                // The next step starts after this id, so that a callback that fails again at once
                // is not replayed twice.
                first = first.max(replayed.id.plus(1));
                self.callback_outbox.note_ready_lane(&replayed.lane);
                lanes.insert((&replayed.lane.partner, &replayed.lane.lane));
            }

            callbacks::end_pauses(&mut transaction, &lanes).await?;
            for (partner, lane) in lanes {
                self.callback_outbox.resume(partner, lane);
            }
            transaction.commit().await?;
            self.queue.wake_writer();

            total += step.len();
            if step.len() < REPLAY_STEP {
                return Ok(total);
            }
        }
    }
}
