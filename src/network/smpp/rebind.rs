//! Keeping a link's binds up: each has a task that binds, runs the session, and binds again.

use std::sync::Arc;
use std::time::Duration;

use anyhow::anyhow;
use tokio::sync::Mutex;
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
    /// The bind lasted a while, sent a message, or was lost because of one phone. The next bind
    /// follows at once.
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

        for &role in roles {
            let login = Arc::new(Mutex::new(Login::default()));
            for bind in 1..=link.settings.binds {
                let span = tracing::info_span!("smpp", smsc = link.settings.name, bind, ?role);
                let task = link.clone().keep_bound(role, login.clone(), stop.clone());
                tasks.spawn(task.instrument(span));
            }
        }
    }

    /// Binds, runs the session, and binds again, until `stop` is cancelled.
    async fn keep_bound(
        self: Arc<Self>,
        role: BindRole,
        login: Arc<Mutex<Login>>,
        stop: CancellationToken,
    ) {
        let mut delay = FIRST_REBIND_DELAY;
        let mut last_error = String::new();

        while let Some(bind_result) = stop.run_until_cancelled(self.log_in(role, &login)).await {
            match bind_result {
                Ok(connection) => {
                    if self.run_session(role, connection, &stop).await == SessionHealth::Healthy {
                        delay = FIRST_REBIND_DELAY;
                    }
                    last_error.clear();
                }
                Err(error) => {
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

    /// Binds, and keeps trying for as long as the SMSC may be refusing the credentials.
    ///
    /// The link's binds of one role take turns, so that a wrong password is tried by one of them
    /// and not by all.
    async fn log_in(&self, role: BindRole, login: &Mutex<Login>) -> anyhow::Result<Connection> {
        loop {
            let mut turn = login.lock().await;
            let result = self.bind(role).await;
            let status = result.as_ref().err().and_then(refusal_status);
            let delay = if turn.note_attempt(status) {
                self.settings.refused_bind_delay
            } else if status == Some(status::ESME_RBINDFAIL) {
                self.settings.max_rebind_delay
            } else {
                return result;
            };

            // While another bind is up, the password is right and the SMSC only limits the number
            // of binds. That other bind must stay free to bind again.
            if self.metrics.binds.get() > 0 {
                drop(turn);
            }
            if let Err(error) = result {
                self.wait_after_refusal(&error, delay).await;
            }
        }
    }

    /// Tells the operator that the SMSC has refused a bind, and waits for `delay`. Carriers lock an
    /// account after a few wrong passwords in a short time.
    async fn wait_after_refusal(&self, refused: &anyhow::Error, delay: Duration) {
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
        let signs_before = self.refusals.lock().signs_of_health();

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

        let is_smsc_working = self.refusals.lock().signs_of_health() > signs_before;
        if is_smsc_working || bound_at.elapsed() >= HEALTHY_BIND_DURATION {
            SessionHealth::Healthy
        } else {
            SessionHealth::Failing
        }
    }
}

/// Returns the `command_status` with which the SMSC refused a bind, if that is why the bind failed.
fn refusal_status(error: &anyhow::Error) -> Option<u32> {
    error
        .downcast_ref::<BindRefused>()
        .map(|refused| refused.status)
}

/// What a link's binds of one role know about their credentials.
#[derive(Default)]
struct Login {
    /// How many attempts in a row the SMSC has refused with `ESME_RBINDFAIL`.
    unexplained_refusals: u32,
}

impl Login {
    /// Notes an attempt to bind, with its status if the SMSC refused it. Returns whether the
    /// credentials are probably wrong.
    fn note_attempt(&mut self, refusal: Option<u32>) -> bool {
        if refusal == Some(status::ESME_RBINDFAIL) {
            self.unexplained_refusals = self.unexplained_refusals.saturating_add(1);
            return self.unexplained_refusals >= MAX_UNEXPLAINED_REFUSALS;
        }

        self.unexplained_refusals = 0;
        matches!(
            refusal,
            Some(status::ESME_RINVPASWD | status::ESME_RINVSYSID | status::ESME_RINVSYSTYP)
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_unbroken_run_of_unexplained_refusals_counts_as_a_wrong_password() {
        let mut login = Login::default();
        let unexplained = Some(status::ESME_RBINDFAIL);

        for other_result in [Some(status::ESME_RALYBND), None] {
            for _ in 1..MAX_UNEXPLAINED_REFUSALS {
                assert!(!login.note_attempt(unexplained));
            }
            assert!(!login.note_attempt(other_result));
        }

        for _ in 1..MAX_UNEXPLAINED_REFUSALS {
            login.note_attempt(unexplained);
        }
        assert!(login.note_attempt(unexplained));
    }
}
