//! Sending callbacks: delivery receipts (DLRs) and inbound (MO) messages go from the outbox, the
//! store's queue of pending work, to partners' HTTP endpoints. A callback is retried until the
//! endpoint accepts it or its retry period ends. In the latter case it is parked until the operator
//! replays it. An endpoint that says that it is unavailable is paused as a whole.

mod client;
mod outages;
mod resolver;
mod retry_after;
mod settings;
mod slots;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use axum::http::StatusCode;
use futures_util::FutureExt;
use futures_util::future::join;
use parking_lot::{Mutex, RwLock};
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tracing::Instrument;

use self::client::{Client, PostError};
use self::outages::Outages;
use self::retry_after::RetryAfter;
use self::slots::CallbackSlots;
use crate::metrics::Metrics;
use crate::model::messaging::callback_lane::CallbackLane;
use crate::model::messaging::notification::{AttemptOutcome, Callback};
use crate::model::partner::PartnerId;
use crate::model::partner::endpoint::without_secrets;
use crate::model::time::Timestamp;
use crate::service::mmm::{CallbackHandle, Claim, Commit};
use crate::service::partners::Partners;

pub use self::settings::Settings;

/// How long an attempt still counts against the concurrency limits after it found the endpoint
/// unreachable. Such attempts can fail at once, and without the pause they would run through a
/// whole backlog at full speed.
const UNREACHABLE_PAUSE: Duration = Duration::from_millis(250);

/// An attempt whose HTTP request is over, and whose outcome is on its way to the store.
struct FinishedAttempt {
    partner: PartnerId,
    lane: CallbackLane,
    /// Whether the outcome pauses the endpoint.
    is_pause: bool,
    /// Resolves when the outcome has been committed.
    commit: Commit<()>,
}

/// What the sender knows about the endpoints. An attempt updates both parts under one lock.
struct Endpoints {
    slots: CallbackSlots,
    outages: Outages,
}

/// Takes callbacks from the store's outbox, posts them, and records the outcome of each attempt.
///
/// The daemon makes one sender and spawns [`Self::run`]. A callback is sent at least once: it
/// leaves the outbox only when its success is committed. [`CallbackSlots`] limits the attempts in
/// progress, so a slow endpoint delays no other endpoint.
pub struct CallbackSender {
    settings: Settings,
    /// The HTTP client. It is replaced when a reload reads the trusted certificate authorities
    /// again.
    client: RwLock<Arc<Client>>,
    outbox: CallbackHandle,
    partners: Arc<Partners>,
    metrics: Arc<Metrics>,
    endpoints: Mutex<Endpoints>,
}

impl CallbackSender {
    /// Creates the callback sender. Fails if `settings.tls_ca_file` cannot be read.
    pub fn new(
        settings: Settings,
        outbox: CallbackHandle,
        partners: Arc<Partners>,
        metrics: Arc<Metrics>,
    ) -> anyhow::Result<Self> {
        let client = Client::new(&settings)?;
        let endpoints = Endpoints {
            slots: CallbackSlots::new(settings.concurrency),
            outages: Outages::new(settings.first_retry, settings.max_retry_delay),
        };
        Ok(Self {
            settings,
            client: RwLock::new(Arc::new(client)),
            outbox,
            partners,
            metrics,
            endpoints: Mutex::new(endpoints),
        })
    }

    /// Reads the trusted certificate authorities again. Attempts in progress keep the old ones.
    pub fn reload_trusted_cas(&self, tls_ca_file: Option<PathBuf>) -> anyhow::Result<()> {
        let settings = Settings {
            tls_ca_file,
            ..self.settings.clone()
        };
        let client = Client::new(&settings)?;
        *self.client.write() = Arc::new(client);
        Ok(())
    }

    /// Sends callbacks until `stop` is cancelled.
    ///
    /// The requests are made by workers spawned on `tasks`, so that a shutdown can wait for them.
    pub async fn run(self: Arc<Self>, tasks: TaskTracker, stop: CancellationToken) {
        // The channel is unbounded but cannot grow without limit: every attempt in it still counts
        // against the limits of `CallbackSlots`.
        let (finished_tx, finished_rx) = mpsc::unbounded_channel();
        let mut arrivals = self.outbox.callback_arrivals();

        let spawn_workers = || {
            while let Some(claim) = self.claim_next() {
                let sender = self.clone();
                tasks.spawn(sender.run_worker(claim, finished_tx.clone(), stop.clone()));
            }
        };
        let watch_outbox = async {
            spawn_workers();
            while arrivals.changed().await.is_ok() {
                spawn_workers();
            }
        };
        let release_slots = self.release_slots(finished_rx, &spawn_workers);

        stop.run_until_cancelled(join(watch_outbox, release_slots))
            .await;
    }

    /// Stops counting each finished attempt against its endpoint's limits once the attempt's
    /// outcome is committed, and starts workers to use the freed capacity.
    ///
    /// One commit records many attempts. `spawn_workers` is therefore called only before this
    /// function waits, which is once for each commit instead of once for each attempt.
    async fn release_slots(
        &self,
        mut finished_rx: mpsc::UnboundedReceiver<FinishedAttempt>,
        spawn_workers: impl Fn(),
    ) {
        while let Some(mut finished) = finished_rx.recv().await {
            let is_committed = (&mut finished.commit).now_or_never().is_some();
            if !is_committed {
                spawn_workers();
                // The commit fails only when the daemon is shutting down. The callback then stays
                // in the outbox, and is sent again after the next start.
                let _ = finished.commit.await;
            }

            let FinishedAttempt {
                partner,
                lane,
                is_pause,
                ..
            } = finished;
            self.endpoints
                .lock()
                .slots
                .release(&partner, &lane, is_pause);
            if finished_rx.is_empty() {
                spawn_workers();
            }
        }
    }

    /// Attempts the callback in `claim`, which this worker has reserved in the outbox. Then takes
    /// and attempts further callbacks for as long as any is available.
    async fn run_worker(
        self: Arc<Self>,
        mut claim: Claim<Callback>,
        finished_tx: mpsc::UnboundedSender<FinishedAttempt>,
        stop: CancellationToken,
    ) {
        loop {
            let callback = &claim.item;
            let span =
                tracing::info_span!("callback", id = %callback.id, partner = %callback.partner);
            let finished = self.attempt(claim).instrument(span).await;
            if finished_tx.send(finished).is_err() || stop.is_cancelled() {
                return;
            }

            match self.claim_next() {
                Some(next) => claim = next,
                None => return,
            }
        }
    }

    /// Reserves (claims) the next callback in the outbox whose endpoint is below its concurrency
    /// limits, and counts the attempt against those limits.
    fn claim_next(&self) -> Option<Claim<Callback>> {
        let slots = &mut self.endpoints.lock().slots;
        let claim = self
            .outbox
            .take_callback(|partner, lane| slots.has_free_slot(partner, lane))?;
        slots.start_request(&claim.partner, &claim.lane);
        Some(claim)
    }

    /// Posts a callback once, and queues the outcome for the store.
    async fn attempt(&self, claim: Claim<Callback>) -> FinishedAttempt {
        let result = self.post(&claim.item).await;
        let is_accepted = matches!(result, Ok(AttemptOutcome::Done));
        let is_unreachable = matches!(result, Err(PostError::Unreachable(_)));

        let outcome = result.unwrap_or_else(|error| self.retry_or_park(&claim, &error));
        let is_pause = matches!(
            outcome,
            AttemptOutcome::Failed {
                paused_until: Some(_),
                ..
            }
        );
        let commit = self.outbox.record_attempt(&claim.item, outcome);
        if is_unreachable {
            tokio::time::sleep(UNREACHABLE_PAUSE).await;
        }

        let Claim { partner, lane, .. } = claim;
        let mut endpoints = self.endpoints.lock();
        endpoints.slots.finish_request(&partner, &lane);
        if is_accepted {
            endpoints.outages.note_available(&partner, &lane);
        }
        FinishedAttempt {
            partner,
            lane,
            is_pause,
            commit,
        }
    }

    /// Posts a callback to its endpoint. The callback of a deleted partner is discarded instead.
    async fn post(&self, callback: &Callback) -> Result<AttemptOutcome, PostError> {
        let Ok(partner) = self.partners.get(&callback.partner) else {
            return Ok(AttemptOutcome::Discarded);
        };
        // A callback that is older than the account belongs to a deleted partner of the same name.
        if !partner.is_older_than(callback.id) {
            return Ok(AttemptOutcome::Discarded);
        }

        let client = self.client.read().clone();
        client.post(callback, &partner).await?;
        self.metrics.callbacks.add("delivered", 1);
        Ok(AttemptOutcome::Done)
    }

    /// Schedules the next attempt of a failed callback, and any pause of its endpoint.
    ///
    /// If the retry period is over or the endpoint is gone (RFC 9110, 15.5.11), the callback is
    /// parked instead: it stays in the store until the operator replays it.
    fn retry_or_park(&self, claim: &Claim<Callback>, failure: &PostError) -> AttemptOutcome {
        let callback = &claim.item;
        let now = Timestamp::now();
        let jitter = rand::random_range(0.5..=1.0);
        let mut retry_at = match failure {
            PostError::Refused(StatusCode::GONE) => None,
            _ => self.settings.retry_at(callback, now, jitter),
        };

        let mut error = failure.to_string();
        let mut paused_until = None;
        if let PostError::Unavailable(_, retry_after) = *failure {
            if retry_after == RetryAfter::Unreadable {
                error.push_str(", with a Retry-After that is neither seconds nor an HTTP date");
            }

            // The pause is chosen and begun under one lock. Otherwise the workers whose requests
            // end in between would start further requests to the endpoint.
            let mut endpoints = self.endpoints.lock();
            let pause = self.choose_pause(&mut endpoints.outages, claim, retry_after, now);
            if let Some(pause) = pause {
                retry_at = retry_at.map(|retry_at| retry_at.max(now + pause));

                // The queue that all remaining endpoints share is never paused for one of them.
                if claim.lane != CallbackLane::shared() {
                    endpoints.slots.begin_pause(&claim.partner, &claim.lane);
                    paused_until = Some(now + pause);
                    let length = humantime::format_duration(pause);
                    error = format!("{error}, so it gets no callbacks for {length}");
                }
            }
        }

        self.report_failure(callback, &error, retry_at.is_none());
        AttemptOutcome::Failed {
            error,
            retry_at,
            paused_until,
        }
    }

    /// Returns for how long to pause an endpoint that has said that it is unavailable, if at all.
    fn choose_pause(
        &self,
        outages: &mut Outages,
        claim: &Claim<Callback>,
        retry_after: RetryAfter,
        now: Timestamp,
    ) -> Option<Duration> {
        if let RetryAfter::Wait(wait) = retry_after {
            return Some(wait.min(self.settings.max_retry_delay));
        }
        let phone = claim.item.notification.phone();
        outages.note_unavailable(&claim.partner, &claim.lane, phone, now)
    }

    /// Counts a failed attempt. Only a callback's first failure and its parking are logged.
    fn report_failure(&self, callback: &Callback, failure: &str, is_parked: bool) {
        let id = callback.id;
        let partner = &callback.partner;
        let endpoint = without_secrets(&callback.target.endpoint);
        if is_parked {
            self.metrics.callbacks.add("parked", 1);
            tracing::warn!(
                %id, %partner, endpoint, %failure,
                "a callback is parked until it is replayed"
            );
        } else {
            self.metrics.callbacks.add("failed", 1);
            if callback.attempts == 0 {
                tracing::info!(
                    %id, %partner, endpoint, %failure,
                    "a callback failed and will be retried"
                );
            }
        }
    }
}
