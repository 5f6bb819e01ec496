//! One SMSC: its binds, kept up for as long as the daemon runs.

use std::sync::Arc;
use std::time::Duration;

use anyhow::anyhow;
use parking_lot::Mutex;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::gauge::Gauge;
use tokio::time::{Instant, sleep, timeout};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tracing::Instrument;

use super::connect::{Connector, Role};
use super::pacer::Pacer;
use super::session::Session;
use super::settings::{Mode, Settings};
use crate::metrics::Metrics;
use crate::model::routing::LinkState;
use crate::service::mmm::Mmm;

const FIRST_DELAY: Duration = Duration::from_millis(100);
/// A bind that lasted this long was sound, so the next failure starts the back-off afresh.
const SOUND: Duration = Duration::from_secs(10);

pub(super) struct Counters {
    pub binds: Gauge,
    pub bad_pdus: Counter,
    pub accepted: Counter,
    pub refused: Counter,
    pub retried: Counter,
    pub unanswered: Counter,
}

pub struct Link {
    pub(super) settings: Settings,
    pub(super) mmm: Arc<Mmm>,
    pub(super) pacer: Mutex<Pacer>,
    pub(super) counters: Counters,
    connector: Connector,
}

impl Link {
    pub fn new(settings: Settings, connector: Connector, mmm: Arc<Mmm>, metrics: &Metrics) -> Self {
        let smsc = || ("smsc", settings.name.clone());
        let submits = |answer: &str| {
            metrics
                .submits
                .get_or_create_owned(&[smsc(), ("answer", answer.to_owned())])
        };
        let counters = Counters {
            binds: metrics.binds.get_or_create_owned(&[smsc()]),
            bad_pdus: metrics.bad_pdus.get_or_create_owned(&[smsc()]),
            accepted: submits("accepted"),
            refused: submits("refused"),
            retried: submits("retried"),
            unanswered: submits("unanswered"),
        };
        let pacer = Mutex::new(Pacer::new(&settings, Instant::now()));
        Self {
            connector,
            settings,
            mmm,
            pacer,
            counters,
        }
    }

    /// Starts a task for each bind. After `stop`, each finishes what is in flight and unbinds.
    pub fn start(self, tasks: &TaskTracker, stop: &CancellationToken) {
        let link = Arc::new(self);
        let roles: &[Role] = match link.settings.mode {
            Mode::Transceiver => &[Role::Transceiver],
            Mode::Separate => &[Role::Transmitter, Role::Receiver],
        };
        for (bind, role) in
            (1..=link.settings.binds).flat_map(|bind| roles.iter().map(move |role| (bind, *role)))
        {
            let span = tracing::info_span!("link", smsc = link.settings.name, bind, ?role);
            tasks.spawn(link.clone().keep_bound(role, stop.clone()).instrument(span));
        }
    }

    pub(super) fn tell(&self, change: impl FnOnce(&mut LinkState)) {
        self.mmm.change_link(&self.settings.name, change);
    }

    /// Changes the pace, and tells routing when the SMSC begins or ceases to refuse everything.
    pub(super) fn pace(&self, change: impl FnOnce(&mut Pacer)) {
        let mut pacer = self.pacer.lock();
        let was_refused = pacer.is_refused();
        change(&mut pacer);
        if pacer.is_refused() != was_refused {
            self.tell(|state| state.is_refusing = !was_refused);
        }
    }

    async fn keep_bound(self: Arc<Self>, role: Role, stop: CancellationToken) {
        let (mut delay, mut last_error) = (FIRST_DELAY, String::new());
        loop {
            let binding = timeout(
                self.settings.response_timeout,
                self.connector.bind(&self.settings, role),
            );
            let Some(bound) = stop.run_until_cancelled(binding).await else {
                return;
            };
            match bound.unwrap_or_else(|_| Err(anyhow!("no answer to the bind"))) {
                Ok(wire) => {
                    tracing::info!(address = self.settings.address, "bound");
                    let began = Instant::now();
                    let is_refused = self.pacer.lock().is_refused();
                    self.tell(|state| (state.error, state.is_refusing) = (None, is_refused));
                    match Session::new(&self, role, wire).run(&stop).await {
                        Ok(()) => tracing::info!("unbound"),
                        Err(error) => {
                            tracing::warn!(error = format!("{error:#}"), "the bind was lost");
                            self.tell(|state| {
                                state.error = Some(format!("the bind was lost: {error:#}"))
                            });
                        }
                    }
                    delay = if began.elapsed() >= SOUND {
                        FIRST_DELAY
                    } else {
                        delay
                    };
                    last_error.clear();
                }
                Err(error) => {
                    let error = format!("{error:#}");
                    if error != last_error {
                        tracing::warn!(
                            address = self.settings.address,
                            error,
                            "cannot bind; messages queue meanwhile"
                        );
                    }
                    self.tell(|state| state.error = Some(error.clone()));
                    last_error = error;
                }
            }
            delay = delay.min(self.settings.max_rebind_delay);
            stop.run_until_cancelled(sleep(delay.mul_f64(rand::random_range(0.5..=1.0))))
                .await;
            delay *= 2;
        }
    }
}
