//! Keeping a link's binds up: each has a task that binds, runs the session, and binds again.

use std::sync::Arc;
use std::time::Duration;

use anyhow::anyhow;
use tokio::time::{Instant, sleep, timeout};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tracing::Instrument;

use super::codes::status;
use super::connection::{BindRefused, BindRole, Connection};
use super::link::Link;
use super::session::Session;
use super::settings::BindMode;

/// The delay before binding again. It doubles each time, up to `max_rebind_delay`.
const FIRST_REBIND_DELAY: Duration = Duration::from_millis(100);
/// A bind that lasted this long was healthy, so the rebind delay starts again from the shortest.
const HEALTHY_BIND_DURATION: Duration = Duration::from_secs(10);
/// SMSCs answer `ESME_RBINDFAIL` both to a wrong password and while they still count a lost bind.
/// Attempts after that status are `max_rebind_delay` apart, and after this many refusals in a row
/// it is taken to mean a wrong password.
const MAX_UNEXPLAINED_REFUSALS: u32 = 6;

/// How a bind that has ended had been working.
#[derive(PartialEq, Eq)]
enum SessionHealth {
    /// The bind lasted a while, or the SMSC accepted a message. It is bound again at once.
    Healthy,
    /// The bind ended soon and sent nothing, so the delay before the next bind grows.
    Failing,
}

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
            BindMode::Transmitter => &[BindRole::Transmitter],
            BindMode::Receiver => &[BindRole::Receiver],
        };

        for bind in 1..=link.settings.binds {
            for &role in roles {
                let span = tracing::info_span!("smpp", smsc = link.settings.name, bind, ?role);
                tasks.spawn(link.clone().keep_bound(role, stop.clone()).instrument(span));
            }
        }
    }

    /// Binds, runs the session, and binds again, until `stop` is cancelled.
    async fn keep_bound(self: Arc<Self>, role: BindRole, stop: CancellationToken) {
        let mut delay = FIRST_REBIND_DELAY;
        let mut last_error = String::new();
        let mut refusals_in_a_row: u32 = 0;

        while let Some(bind_result) = stop.run_until_cancelled(self.bind(role)).await {
            match bind_result {
                Ok(connection) => {
                    if self.run_session(role, connection, &stop).await == SessionHealth::Healthy {
                        delay = FIRST_REBIND_DELAY;
                    }
                    last_error.clear();
                    refusals_in_a_row = 0;
                }
                Err(error) => {
                    if let Some(refused) = error.downcast_ref::<BindRefused>() {
                        refusals_in_a_row = refusals_in_a_row.saturating_add(1);
                        if is_about_credentials(refused, refusals_in_a_row) {
                            stop.run_until_cancelled(self.wait_after_refusal(refused))
                                .await;
                            continue;
                        }
                        if refused.status == status::ESME_RBINDFAIL {
                            delay = self.settings.max_rebind_delay;
                        }
                    }

                    let error = format!("{error:#}");
                    // An SMSC that stays down is logged once, not at every attempt.
                    if error != last_error {
                        self.log_failed_bind(&error);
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

    /// Tells the operator that the SMSC has refused the credentials, and waits for
    /// `refused_bind_delay`. Carriers lock an account after a few wrong passwords in a short time.
    async fn wait_after_refusal(&self, refused: &BindRefused) {
        let delay = self.settings.refused_bind_delay;
        let error = format!(
            "{refused}; attempts are {} apart, so that the carrier does not lock the account",
            humantime::format_duration(delay)
        );
        self.log_failed_bind(&error);
        self.update_state(|state| state.error = Some(error));
        sleep(delay).await;
    }

    fn log_failed_bind(&self, error: &str) {
        tracing::warn!(
            address = self.settings.address,
            error,
            "cannot bind; messages queue meanwhile"
        );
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
    async fn run_session(
        &self,
        role: BindRole,
        connection: Connection,
        stop: &CancellationToken,
    ) -> SessionHealth {
        let bound_at = Instant::now();
        let acceptances_before = self.refusals.lock().acceptances();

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

        let has_sent = self.refusals.lock().acceptances() > acceptances_before;
        if has_sent || bound_at.elapsed() >= HEALTHY_BIND_DURATION {
            SessionHealth::Healthy
        } else {
            SessionHealth::Failing
        }
    }
}

/// Whether a refused bind probably means that the credentials are wrong.
fn is_about_credentials(refused: &BindRefused, refusals_in_a_row: u32) -> bool {
    match refused.status {
        status::ESME_RINVPASWD | status::ESME_RINVSYSID | status::ESME_RINVSYSTYP => true,
        status::ESME_RBINDFAIL => refusals_in_a_row >= MAX_UNEXPLAINED_REFUSALS,
        _ => false,
    }
}
