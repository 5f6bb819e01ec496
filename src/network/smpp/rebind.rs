//! Keeping a link's binds up: each has a task that binds, runs the session, and binds again.

use std::sync::Arc;
use std::time::Duration;

use anyhow::anyhow;
use tokio::time::{Instant, sleep, timeout};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tracing::Instrument;

use super::connection::{BindRole, Connection};
use super::link::Link;
use super::session::Session;
use super::settings::BindMode;

/// The delay before binding again. It doubles each time, up to `max_rebind_delay`.
const FIRST_REBIND_DELAY: Duration = Duration::from_millis(100);
/// A bind that lasted this long was healthy, so the rebind delay starts again from the shortest.
const HEALTHY_BIND_DURATION: Duration = Duration::from_secs(10);

impl Link {
    /// Starts a task for each bind. Once `stop` is cancelled, each task finishes its outstanding
    /// requests and unbinds.
    ///
    /// Everything that a task logs is inside an `smpp` span, which names the SMSC and the bind.
    pub fn start(self, tasks: &TaskTracker, stop: &CancellationToken) {
        let link = Arc::new(self);
        let roles: &[BindRole] = match link.settings.mode {
            BindMode::Transceiver => &[BindRole::Transceiver],
            BindMode::Separate => &[BindRole::Transmitter, BindRole::Receiver],
        };

        for bind in 1..=link.settings.binds {
            for &role in roles {
                let span = tracing::info_span!("smpp", smsc = link.settings.name, bind, ?role);
                tasks.spawn(link.clone().keep_bound(role, stop.clone()).instrument(span));
            }
        }
    }

    async fn keep_bound(self: Arc<Self>, role: BindRole, stop: CancellationToken) {
        let mut delay = FIRST_REBIND_DELAY;
        let mut last_error = String::new();

        while let Some(bind_result) = stop.run_until_cancelled(self.bind(role)).await {
            match bind_result {
                Ok(connection) => {
                    let bound_at = Instant::now();
                    self.run_session(role, connection, &stop).await;
                    if bound_at.elapsed() >= HEALTHY_BIND_DURATION {
                        delay = FIRST_REBIND_DELAY;
                    }
                    last_error.clear();
                }
                Err(error) => {
                    let error = format!("{error:#}");
                    // An SMSC that stays down is logged once, not at every attempt.
                    if error != last_error {
                        tracing::warn!(
                            address = self.settings.address,
                            error,
                            "cannot bind; messages queue meanwhile"
                        );
                    }
                    self.update_state(|state| state.error = Some(error.clone()));
                    last_error = error;
                }
            }

            delay = delay.min(self.settings.max_rebind_delay);
            let delay_with_jitter = delay.mul_f64(rand::random_range(0.5..=1.0));
            stop.run_until_cancelled(sleep(delay_with_jitter)).await;
            delay *= 2;
        }
    }

    /// Connects and binds, within `response_timeout`.
    async fn bind(&self, role: BindRole) -> anyhow::Result<Connection> {
        let binding = self
            .connector
            .bind(&self.settings, role, self.tracer.for_connection());
        timeout(self.settings.response_timeout, binding)
            .await
            .map_err(|_elapsed| anyhow!("no answer to the bind"))?
    }

    /// Runs a bound connection until it is unbound or lost, and records which.
    async fn run_session(&self, role: BindRole, connection: Connection, stop: &CancellationToken) {
        tracing::info!(address = self.settings.address, "bound");
        let is_refusing = self.pacer.lock().is_smsc_refusing();
        self.update_state(|state| {
            state.error = None;
            state.is_refusing = is_refusing;
        });

        match Session::new(self, role, connection).run(stop).await {
            Ok(()) => tracing::info!("unbound"),
            Err(error) => {
                let error = format!("{error:#}");
                tracing::warn!(error, "the bind was lost");
                let reason = format!("the bind was lost: {error}");
                self.update_state(|state| state.error = Some(reason));
            }
        }
    }
}
