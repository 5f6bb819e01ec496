//! Keeping work moving when the clock is set back.
//!
//! Work waits in the store for a time of the wall clock, such as `ready_at`. After a step back,
//! every such time is too late by the size of the step. So when a node sees a step back, and also
//! when it starts, it looks for the rows that were written later than the present time, and
//! corrects them:
//!
//! | Row | Correction |
//! |---|---|
//! | A waiting SMS, or a callback that has not been tried | It is ready, in its old order |
//! | A message's validity, receipt deadline or next query | The wait begins again |
//! | A callback's retry, or an endpoint's pause | The wait begins again |
//! | A SIP watcher's quiet period | It ends |
//! | A long inbound message | It waits for one more reassembly time-out at most |
//! | A message that a partner has scheduled | None, because the partner chose that time |
//!
//! No correction depends on the size of the step, and a second correction changes nothing more. So
//! every node of a cluster may make them, and a daemon that was down during the step can too.

use std::collections::HashMap;
use std::time::Duration;

use tokio::time::sleep;

use super::batch::{BatchTx, DeliveryRecord, LoadedDeliveries, commit_and_publish};
use super::outbound::deliveries;
use super::{Engine, cluster, outbox};
use crate::model::id::CallbackId;
use crate::model::messaging::job::Job;
use crate::model::messaging::notification::Callback;
use crate::model::time::Timestamp;
use crate::store::StoreError;
use crate::store::db::{MAX_CLOCK_SKEW, Topic};
use crate::store::tables::{callbacks, traces};
use crate::store::upkeep::clock_steps::{self, DeliveryTimes};

const CHECK_EVERY: Duration = Duration::from_millis(500);
/// A step back of up to this size is ignored. It delays work by no more than its size.
const IGNORED_STEP: Duration = Duration::from_secs(1);
/// Corrected work counts as ready since this long before the correction. That keeps it ahead of the
/// work that has arrived between the step and the correction.
const HEAD_START: Duration = Duration::from_secs(3);
/// The corrections are repeated this long after a step, for the results that were still queued.
const REPEAT_AFTER: Duration = Duration::from_secs(2);
/// A SIP watcher's row does not say when it was written. At start-up, a quiet period shows a step
/// only if it is longer than the longest `Retry-After` that is obeyed.
const LONGEST_QUIET_PERIOD: Duration = Duration::from_mins(10);
/// Two nodes may differ from the database's clock in opposite directions.
const MAX_SKEW_BETWEEN_NODES: Duration = MAX_CLOCK_SKEW.saturating_mul(2);
/// How many rows are examined at a time, and corrected in one transaction.
const PAGE_SIZE: usize = 1000;

/// How far in the future a stored time may be without showing that the clock has been set back.
#[derive(Clone, Copy)]
struct Tolerance {
    /// For the time at which a row was written.
    written: Duration,
    /// For the end of a SIP watcher's quiet period.
    quiet_period: Duration,
}

impl Tolerance {
    const AFTER_STEP: Self = Self {
        written: IGNORED_STEP,
        quiet_period: Duration::ZERO,
    };

    /// A node that starts has seen no step, and the other nodes' clocks may be ahead of its own.
    fn at_start(engine: &Engine) -> Self {
        let written = if engine.store.is_shared() {
            MAX_SKEW_BETWEEN_NODES
        } else {
            IGNORED_STEP
        };
        Self {
            written,
            quiet_period: LONGEST_QUIET_PERIOD + written,
        }
    }

    fn is_exceeded_by(self, written_at: Timestamp) -> bool {
        written_at > Timestamp::now() + self.written
    }
}

impl Engine {
    /// Corrects the waiting work at start-up and after each step back of the clock. Never returns.
    pub async fn follow_clock(&self) {
        correct_until_done(self, Tolerance::at_start(self)).await;
        loop {
            sleep(CHECK_EVERY).await;
            let mut step = Timestamp::take_step_back();
            while step > IGNORED_STEP {
                tracing::warn!(
                    seconds = step.as_secs(),
                    "the clock has been set back; correcting the times of waiting work"
                );
                correct_until_done(self, Tolerance::AFTER_STEP).await;

                sleep(REPEAT_AFTER).await;
                step = Timestamp::take_step_back();
                correct_until_done(self, Tolerance::AFTER_STEP).await;
            }
        }
    }
}

/// Makes every correction, and tries again until none is left.
async fn correct_until_done(engine: &Engine, tolerance: Tolerance) {
    loop {
        match correct_all(engine, tolerance).await {
            Ok(true) => return,
            Ok(false) => sleep(REPEAT_AFTER).await,
            Err(error) => {
                tracing::debug!(%error, "cannot correct the times of waiting work");
                sleep(CHECK_EVERY).await;
            }
        }
    }
}

/// Returns whether the corrections are complete. See [`correct_page_of_deliveries`].
async fn correct_all(engine: &Engine, tolerance: Tolerance) -> Result<bool, StoreError> {
    let ready_at = Timestamp::now() - HEAD_START;

    correct_links(engine);
    correct_small_tables(engine, tolerance).await?;
    correct_callbacks(engine, tolerance, ready_at).await?;
    reload_callback_lanes(engine).await?;
    let is_complete = correct_deliveries(engine, tolerance, ready_at).await?;

    // Another node may have corrected some rows first.
    outbox::discover_lanes::<Job>(engine).await?;
    engine.queue.wake_writer();
    Ok(is_complete)
}

/// Corrects since when each SMSC link has been down, which decides for how long a half-sent message
/// waits for that link.
fn correct_links(engine: &Engine) {
    let now = Timestamp::now();
    let mut routing = engine.routing.lock();
    let names: Vec<String> = routing.links().map(|link| link.smsc.clone()).collect();
    for name in names {
        routing.change_link(&name, now, |link| link.since = link.since.min(now));
    }
}

/// Corrects the SIP watchers, the long inbound messages and the PDU traces.
///
/// The transaction also waits for those that were open during the step, so that the corrections
/// after it see their rows.
async fn correct_small_tables(engine: &Engine, tolerance: Tolerance) -> Result<(), StoreError> {
    let mut transaction = engine.store.begin_exclusive().await?;
    let now = Timestamp::now();

    clock_steps::end_quiet_periods(&mut transaction, now + tolerance.quiet_period, now).await?;
    let last_part_due_at = now + engine.settings.reassembly_timeout + tolerance.written;
    clock_steps::limit_reassembly(&mut transaction, last_part_due_at).await?;
    clock_steps::restart_traces(&mut transaction, now).await?;
    let current_traces = traces::all(&mut transaction).await?;

    transaction.announce(Topic::Watchers);
    transaction.commit().await?;
    engine.trace_recorder.update(current_traces, 0);
    engine.watchers_changed.notify_one();
    Ok(())
}

async fn correct_callbacks(
    engine: &Engine,
    tolerance: Tolerance,
    ready_at: Timestamp,
) -> Result<(), StoreError> {
    let mut after = CallbackId::default();
    loop {
        let page = engine.store.callback_times(after, PAGE_SIZE).await?;
        let (Some(first), Some(last)) = (page.first(), page.last()) else {
            return Ok(());
        };

        if page
            .iter()
            .any(|times| tolerance.is_exceeded_by(times.latest))
        {
            let mut transaction = engine.store.begin_exclusive().await?;
            let now = Timestamp::now();
            clock_steps::correct_callbacks(&mut transaction, first.id, last.id, ready_at, now)
                .await?;
            transaction.commit().await?;
        }

        if page.len() < PAGE_SIZE {
            return Ok(());
        }
        after = last.id;
    }
}

/// Replaces the pauses that the outbox of callbacks has in memory by those in the store.
async fn reload_callback_lanes(engine: &Engine) -> Result<(), StoreError> {
    let outbox = &engine.callback_outbox;
    let with_backlog = engine.store.ready_lanes::<Callback>().await?;

    // The open transaction keeps the writer from refilling a lane between the end of its old pause
    // and the start of its new one.
    let mut transaction = engine.store.begin().await?;
    let pauses = callbacks::all_pauses(&mut transaction).await?;
    for ready in &with_backlog {
        outbox.resume(&ready.partner, &ready.lane);
        outbox.note_ready_lane(ready);
    }
    for pause in &pauses {
        outbox.resume(&pause.partner, &pause.lane);
    }
    let now = Timestamp::now();
    for pause in pauses.iter().filter(|pause| pause.until > now) {
        outbox.pause(&pause.partner, &pause.lane, pause.until);
    }
    transaction.commit().await?;

    engine.queue.wake_writer();
    Ok(())
}

async fn correct_deliveries(
    engine: &Engine,
    tolerance: Tolerance,
    ready_at: Timestamp,
) -> Result<bool, StoreError> {
    let mut is_complete = true;
    let mut after = DeliveryTimes::default();
    loop {
        let page = engine.store.delivery_times(after, PAGE_SIZE).await?;
        if page
            .iter()
            .any(|times| tolerance.is_exceeded_by(times.latest()))
        {
            is_complete &= correct_page_of_deliveries(engine, &page, ready_at).await?;
        }

        match page.get(PAGE_SIZE - 1) {
            Some(last) => after = *last,
            None => return Ok(is_complete),
        }
    }
}

/// Corrects the deliveries that no other node has claimed. A node may have its claimed rows in its
/// cache, so it corrects those itself.
///
/// Returns false if another node has yet to do so. That node may be dead, in which case this node
/// must correct the rows after the takeover.
async fn correct_page_of_deliveries(
    engine: &Engine,
    page: &[DeliveryTimes],
    ready_at: Timestamp,
) -> Result<bool, StoreError> {
    let mut times_by_id = HashMap::new();
    for times in page.iter().filter(|times| times.latest() > ready_at) {
        times_by_id.insert(times.id, *times);
    }

    let mut transaction = cluster::begin(engine).await?;
    let mut tx = BatchTx::begin(engine, &mut transaction, None).await?;
    let mut loaded = LoadedDeliveries::new();
    deliveries::load(&mut tx, &mut loaded, times_by_id.keys().copied().collect()).await?;

    let mut is_complete = true;
    for (id, times) in times_by_id {
        let Some(record) = loaded.get_mut(&id) else {
            continue;
        };
        let place = &record.place;
        if place
            .claimed_by
            .is_some_and(|node| node != engine.store.node())
        {
            is_complete &= place.ready_at <= Some(tx.now + MAX_SKEW_BETWEEN_NODES);
        } else {
            correct_delivery(record, times, ready_at, tx.now);
        }
    }
    deliveries::save(&mut tx, loaded).await?;

    let outcome = tx.finish().await?;
    commit_and_publish(engine, transaction, &outcome).await?;
    engine.queue.wake_writer();
    Ok(is_complete)
}

fn correct_delivery(
    record: &mut DeliveryRecord,
    times: DeliveryTimes,
    ready_at: Timestamp,
    now: Timestamp,
) {
    record.delivery.correct_timers(times.accepted_at, now);

    let earliest = ready_at.max(record.delivery.send_at.unwrap_or_default());
    record.place.ready_at = record.place.ready_at.map(|stored| stored.min(earliest));
    record.is_changed = true;
}
