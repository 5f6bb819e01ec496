//! Logging in over IMAP and SMTP.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;

use parking_lot::Mutex;

use super::throttle::ThrottleKey;
use super::{Voicemail, VoicemailError};
use crate::model::fault::quoted;
use crate::model::secret::Secret;
use crate::model::sms::address::Address;
use crate::model::time::Timestamp;
use crate::model::voicemail::subscriber::Subscriber;
use crate::model::vvm::provisioning::ProvisioningState;

/// The most times in each `lapse_after` period that a login saves the time of the phone's last
/// activity, which keeps visual voicemail active. With the default period of 30 days, that is one
/// write a day instead of one for each login.
const RENEWALS_PER_LAPSE_PERIOD: u32 = 30;

/// How many sessions each subscriber has open on this node.
pub type SessionCounts = Mutex<HashMap<Address, usize>>;

/// Why a login was refused.
///
/// Phones compare the error texts exactly. The texts from `UnknownUser` to `Blocked` are from OMTP
/// VVM 1.2, table 2.
#[derive(Debug, thiserror::Error)]
pub enum LoginError {
    #[error("unknown user")]
    UnknownUser,
    #[error("unknown client")]
    UnknownClient,
    #[error("invalid password")]
    InvalidPassword,
    #[error("mailbox not initialized")]
    NotInitialized,
    #[error("service is not provisioned")]
    NotProvisioned,
    #[error("service is not activated")]
    NotActivated,
    #[error("user is blocked")]
    Blocked,
    #[error("too many sessions")]
    TooManySessions,
    /// The store failed or the attempt was throttled, so the same attempt may succeed later.
    #[error("{0}")]
    Transient(VoicemailError),
}

impl From<VoicemailError> for LoginError {
    fn from(error: VoicemailError) -> Self {
        match error {
            VoicemailError::NotFound(_) => Self::UnknownUser,
            _ => Self::Transient(error),
        }
    }
}

/// A logged-in subscriber, from [`Voicemail::login`]. The session counts against the subscriber's
/// `max_sessions` until it is dropped.
pub struct Session {
    /// The subscriber as it was at the time of the login.
    pub subscriber: Subscriber,
    counts: Arc<SessionCounts>,
}

impl Drop for Session {
    fn drop(&mut self) {
        let number = &self.subscriber.number;
        let mut counts = self.counts.lock();
        match counts.get_mut(number) {
            Some(count) if *count > 1 => *count -= 1,
            _ => {
                counts.remove(number);
            }
        }
    }
}

impl Voicemail {
    /// Logs in `user`, which is an MSISDN with or without `@domain`.
    ///
    /// `verify` is given the subscriber's password, and checks the client's credentials against it.
    /// It returns `None` if they are wrong. Otherwise its value, such as DIGEST-MD5's `rspauth`, is
    /// returned with the session.
    pub async fn login<T>(
        &self,
        user: &str,
        peer: IpAddr,
        verify: impl FnOnce(&Secret) -> Option<T>,
    ) -> Result<(Session, T), LoginError> {
        let result = self.try_login(user, peer, verify).await;

        let label = if result.is_ok() { "ok" } else { "refused" };
        self.engine.metrics().logins.add(label, 1);
        if let Err(error @ LoginError::InvalidPassword) = &result {
            tracing::warn!(user = %quoted(user), %peer, %error, "a voicemail login failed");
        }
        result
    }

    /// Checks that a session's subscriber is still allowed in, and still has the password of the
    /// login. The password differs if the subscriber was blocked, or deleted and created again.
    pub async fn revalidate_session(&self, session: &Session) -> Result<(), LoginError> {
        let current = self.subscriber(session.subscriber.number.bare()).await?;
        self.check_access(&current)?;

        let password_at_login = session.subscriber.secrets.password.expose();
        if !current.secrets.password.matches(password_at_login) {
            return Err(LoginError::UnknownUser);
        }
        Ok(())
    }

    async fn try_login<T>(
        &self,
        user: &str,
        peer: IpAddr,
        verify: impl FnOnce(&Secret) -> Option<T>,
    ) -> Result<(Session, T), LoginError> {
        let now = Timestamp::now();
        let our_domain = &self.settings().domain;
        let (msisdn, domain) = user.rsplit_once('@').unwrap_or((user, our_domain));
        if !domain.eq_ignore_ascii_case(our_domain) {
            return Err(LoginError::UnknownUser);
        }

        let subscriber = self.subscriber(msisdn).await?;
        self.check_access(&subscriber)?;
        let proof = self.check_password(&subscriber, peer, verify).await?;

        self.renew_activation(&subscriber, now).await?;
        let session = self.open_session(subscriber)?;
        Ok((session, proof))
    }

    /// Checks that the subscriber's provisioning state and type of phone allow a login.
    fn check_access(&self, subscriber: &Subscriber) -> Result<(), LoginError> {
        let settings = self.settings();
        let record = &subscriber.record;
        let state = self.channel.state(subscriber);

        if state == ProvisioningState::Blocked {
            Err(LoginError::Blocked)
        } else if state == ProvisioningState::Unknown || record.hosted_by.is_some() {
            Err(LoginError::NotProvisioned)
        } else if settings.require_initialized && !record.initialized {
            Err(LoginError::NotInitialized)
        } else if state == ProvisioningState::Provisioned {
            Err(LoginError::NotActivated)
        } else if !settings.admits_client(&record.client.client_type) {
            Err(LoginError::UnknownClient)
        } else {
            Ok(())
        }
    }

    /// Runs `verify` on the subscriber's password, or on the PIN if `login_with_pin` is set, under
    /// the throttle. An empty password means that none is set, and never passes.
    async fn check_password<T>(
        &self,
        subscriber: &Subscriber,
        peer: IpAddr,
        verify: impl FnOnce(&Secret) -> Option<T>,
    ) -> Result<T, LoginError> {
        let password;
        let key;
        if self.settings().login_with_pin {
            password = &subscriber.secrets.pin;
            key = ThrottleKey::for_pin(&subscriber.number);
        } else {
            password = &subscriber.secrets.password;
            key = ThrottleKey::for_password(&subscriber.number, peer);
        }

        let mut proof = None;
        let is_correct = || {
            proof = verify(password);
            proof.is_some() && !password.expose().is_empty()
        };
        let was_correct = self.throttle.check(key, is_correct).await?;
        match proof {
            Some(proof) if was_correct => Ok(proof),
            _ => Err(LoginError::InvalidPassword),
        }
    }

    /// Records that the phone is still in use, so that visual voicemail is not deactivated for
    /// inactivity.
    async fn renew_activation(
        &self,
        subscriber: &Subscriber,
        now: Timestamp,
    ) -> Result<(), VoicemailError> {
        let Some(last_contact) = subscriber.record.last_active_at else {
            return Ok(());
        };
        if now.since(last_contact) <= self.settings().lapse_after / RENEWALS_PER_LAPSE_PERIOD {
            return Ok(());
        }

        self.update_subscriber(&subscriber.number, |current| {
            // The phone may have been deactivated since the login began.
            if current.record.last_active_at.is_some() {
                current.record.last_active_at = Some(now);
            }
        })
        .await
    }

    fn open_session(&self, subscriber: Subscriber) -> Result<Session, LoginError> {
        let mut counts = self.session_counts.lock();
        let count = counts.entry(subscriber.number.clone()).or_default();
        if *count >= self.settings().max_sessions {
            return Err(LoginError::TooManySessions);
        }

        *count += 1;
        Ok(Session {
            subscriber,
            counts: self.session_counts.clone(),
        })
    }
}
