//! Sending notifications from the outbox to partners' endpoints.

mod client;
mod loads;
mod settings;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::join;
use parking_lot::{Mutex, RwLock};
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use self::client::{Client, Failure};
use self::loads::CallbackSlots;
use crate::metrics::Metrics;
use crate::model::messaging::notification::{Attempt, Callback};
use crate::model::partner::PartnerId;
use crate::model::partner::endpoint::without_secrets;
use crate::model::time::Timestamp;
use crate::service::mmm::{Claim, Commit, Mmm};
use crate::service::partners::Partners;

pub use self::settings::Settings;

/// An endpoint that cannot be reached keeps its slot this long, so a backlog is not burnt through at full speed.
const COOL_DOWN: Duration = Duration::from_millis(250);

/// An attempt that has been made: its partner and lane, and the commit of its outcome.
type Recording = (PartnerId, Arc<str>, Commit<()>);

pub struct Sender {
    settings: Settings,
    client: RwLock<Arc<Client>>,
    mmm: Arc<Mmm>,
    partners: Arc<Partners>,
    metrics: Arc<Metrics>,
    loads: Mutex<CallbackSlots>,
}

impl Sender {
    pub fn new(
        settings: Settings,
        mmm: Arc<Mmm>,
        partners: Arc<Partners>,
        metrics: Arc<Metrics>,
    ) -> anyhow::Result<Self> {
        let client = RwLock::new(Arc::new(Client::new(&settings)?));
        Ok(Self {
            settings,
            client,
            mmm,
            partners,
            metrics,
            loads: Mutex::default(),
        })
    }

    /// Reads the trusted authorities again.
    pub fn trust(&self, tls_ca_file: Option<PathBuf>) -> anyhow::Result<()> {
        *self.client.write() = Arc::new(Client::new(&Settings {
            tls_ca_file,
            ..self.settings.clone()
        })?);
        Ok(())
    }

    /// Sends until `stop`. Each request is made by a task of `tasks`, so a shutdown can wait for it.
    pub async fn run(self: Arc<Self>, tasks: TaskTracker, stop: CancellationToken) {
        // The limits of `take` bound this channel.
        let ((report, mut reported), mut arrivals) =
            (mpsc::unbounded_channel(), self.mmm.callback_arrivals());
        let dispatch = || {
            while let Some(claim) = self.take() {
                tasks.spawn(self.clone().work(claim, report.clone(), stop.clone()));
            }
        };
        let on_arrival = async {
            dispatch();
            while arrivals.changed().await.is_ok() {
                dispatch();
            }
        };
        let on_record = async {
            // It looks for work only before it waits, which is once for all that one commit has recorded.
            while let Some((partner, lane, mut recorded)) = reported.recv().await {
                if (&mut recorded).now_or_never().is_none() {
                    dispatch();
                    // It fails only when the daemon is closing, and the next start takes the callback back.
                    let _ = recorded.await;
                }
                self.loads.lock().recorded(&partner, &lane);
                if reported.is_empty() {
                    dispatch();
                }
            }
        };
        stop.run_until_cancelled(join(on_arrival, on_record)).await;
    }

    /// Makes one attempt after the other, for as long as there is one that may be made.
    async fn work(
        self: Arc<Self>,
        first: Claim<Callback>,
        report: mpsc::UnboundedSender<Recording>,
        stop: CancellationToken,
    ) {
        let mut next = Some(first);
        while let Some(Claim {
            partner,
            lane,
            item,
        }) = &next
        {
            let (recorded, is_unreachable) = self.attempt(item).await;
            if is_unreachable {
                tokio::time::sleep(COOL_DOWN).await;
            }
            self.loads.lock().ended(partner, lane);
            let goes_on = report
                .send((partner.clone(), lane.clone(), recorded))
                .is_ok()
                && !stop.is_cancelled();
            next = goes_on.then(|| self.take()).flatten();
        }
    }

    fn take(&self) -> Option<Claim<Callback>> {
        let mut loads = self.loads.lock();
        let claim = self.mmm.take_callback(|partner, lane| {
            loads.has_room(partner, lane, self.settings.concurrency)
        })?;
        loads.begun(&claim.partner, &claim.lane);
        Some(claim)
    }

    /// Returns the commit of the outcome, and whether the endpoint could not be reached.
    async fn attempt(&self, callback: &Callback) -> (Commit<()>, bool) {
        // What a deleted account left behind goes nowhere.
        let result = match self
            .partners
            .get(&callback.partner)
            .ok()
            .filter(|partner| partner.since < callback.id)
        {
            Some(partner) => {
                let client = self.client.read().clone();
                client
                    .post(callback, &partner)
                    .await
                    .inspect(|()| self.metrics.callbacks.add("delivered", 1))
            }
            None => Ok(()),
        };
        let is_unreachable = matches!(result, Err(Failure::Unreachable(_)));
        let attempt = result.map_or_else(
            |failure| self.failed(callback, &failure),
            |()| Attempt::Done,
        );
        (self.mmm.record_attempt(callback, attempt), is_unreachable)
    }

    fn failed(&self, callback: &Callback, failure: &Failure) -> Attempt {
        let retry_at =
            self.settings
                .retry_at(callback, Timestamp::now(), rand::random_range(0.5..=1.0));
        let (id, partner, endpoint) = (
            callback.id,
            &callback.partner,
            without_secrets(&callback.target.endpoint),
        );
        self.metrics.callbacks.add(
            if retry_at.is_some() {
                "failed"
            } else {
                "parked"
            },
            1,
        );
        if retry_at.is_none() {
            tracing::warn!(%id, %partner, endpoint, %failure, "a callback is parked until it is replayed");
        } else if callback.attempts == 0 {
            tracing::info!(%id, %partner, endpoint, %failure, "a callback failed and will be retried");
        }
        Attempt::Failed {
            error: failure.to_string(),
            retry_at,
        }
    }
}
