//! Logging in over IMAP and SMTP, and what a phone may change about its own account.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::Arc;

use parking_lot::Mutex;

use super::{Voicemail, VoicemailError, current};
use crate::model::secret::Secret;
use crate::model::sms::address::Address;
use crate::model::time::Timestamp;
use crate::model::voicemail::subscriber::{Subscriber, check_pin};
use crate::model::vvm::provisioning::{Event, State, step};

/// How many sessions each subscriber has.
pub type Sessions = Arc<Mutex<HashMap<Address, usize>>>;

/// The texts are those of OMTP 1.2, table 2, which phones match exactly.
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
    /// The same attempt may succeed later.
    #[error("{0}")]
    Passing(VoicemailError),
}

impl From<VoicemailError> for LoginError {
    fn from(refusal: VoicemailError) -> Self {
        if matches!(refusal, VoicemailError::Unknown(_)) {
            Self::UnknownUser
        } else {
            Self::Passing(refusal)
        }
    }
}

/// A login. It counts against the subscriber's limit until it is dropped.
pub struct Session {
    pub subscriber: Subscriber,
    sessions: Sessions,
}

impl Drop for Session {
    fn drop(&mut self) {
        let mut sessions = self.sessions.lock();
        if let Some(others) = sessions
            .remove(&self.subscriber.number)
            .filter(|count| *count > 1)
        {
            sessions.insert(self.subscriber.number.clone(), others - 1);
        }
    }
}

impl Voicemail {
    /// `prove` is given the password, and returns something if the client has shown that it knows it.
    pub async fn login<T>(
        &self,
        user: &str,
        peer: IpAddr,
        prove: impl FnOnce(&Secret) -> Option<T>,
    ) -> Result<(Session, T), LoginError> {
        let result = self.try_login(user, peer, prove).await;
        self.store
            .metrics()
            .logins
            .add(if result.is_ok() { "ok" } else { "refused" }, 1);
        if let Err(error @ LoginError::InvalidPassword) = &result {
            tracing::warn!(user = %crate::model::fault::quoted(user), %peer, %error, "a voicemail login failed");
        }
        result
    }

    async fn try_login<T>(
        &self,
        user: &str,
        peer: IpAddr,
        prove: impl FnOnce(&Secret) -> Option<T>,
    ) -> Result<(Session, T), LoginError> {
        let (settings, now) = (self.settings(), Timestamp::now());
        let (local, domain) = user.rsplit_once('@').unwrap_or((user, &settings.domain));
        if !domain.eq_ignore_ascii_case(&settings.domain) {
            return Err(LoginError::UnknownUser);
        }
        let subscriber = self.subscriber(local).await?;
        self.check_access(&subscriber)?;
        // A PIN is short enough to be guessed from many addresses together.
        let (password, guesser) = if settings.login_with_pin {
            (&subscriber.secrets.pin, None)
        } else {
            (&subscriber.secrets.password, Some(peer))
        };
        let judge = || prove(password).filter(|_| !password.expose().is_empty());
        let proof = self
            .throttle
            .guess((subscriber.number.bare().to_owned(), guesser), judge)
            .await?
            .ok_or(LoginError::InvalidPassword)?;
        // A login keeps the activation alive, but need not cost a write each time.
        if subscriber
            .record
            .active
            .is_some_and(|heard_at| now.since(heard_at) > settings.lapse_after / 30)
        {
            self.update(&subscriber.number, |own| {
                own.record.active = own.record.active.map(|_| now)
            })
            .await?;
        }
        let mut sessions = self.sessions.lock();
        let count = sessions.entry(subscriber.number.clone()).or_default();
        if *count >= settings.max_sessions {
            return Err(LoginError::TooManySessions);
        }
        *count += 1;
        Ok((
            Session {
                subscriber,
                sessions: self.sessions.clone(),
            },
            proof,
        ))
    }

    fn check_access(&self, subscriber: &Subscriber) -> Result<(), LoginError> {
        let (settings, record) = (self.settings(), &subscriber.record);
        match self.channel.state(subscriber) {
            State::Blocked => Err(LoginError::Blocked),
            state if state == State::Unknown || record.hosted_by.is_some() => {
                Err(LoginError::NotProvisioned)
            }
            _ if settings.require_initialized && !record.initialized => {
                Err(LoginError::NotInitialized)
            }
            State::Provisioned => Err(LoginError::NotActivated),
            _ if !settings.admits_client(&record.client.kind) => Err(LoginError::UnknownClient),
            _ => Ok(()),
        }
    }

    /// Checks that a session's subscriber may still be in, and is still the one who logged in.
    pub async fn confirm(&self, session: &Session) -> Result<(), LoginError> {
        let now = self.subscriber(session.subscriber.number.bare()).await?;
        self.check_access(&now)?;
        now.secrets
            .password
            .matches(session.subscriber.secrets.password.expose())
            .then_some(())
            .ok_or(LoginError::UnknownUser)
    }

    /// For a telephone interface, and for changing the PIN. Wrong guesses slow down later ones.
    pub async fn pin_matches(
        &self,
        subscriber: &Subscriber,
        offered: &str,
    ) -> Result<bool, VoicemailError> {
        let pin = &subscriber.secrets.pin;
        let judge = || (pin.matches(offered) && !offered.is_empty()).then_some(());
        Ok(self
            .throttle
            .guess((subscriber.number.bare().to_owned(), None), judge)
            .await?
            .is_some())
    }

    /// A refusal that is `Invalid` has the standard's words (3.2). A first PIN needs no old one.
    pub async fn change_pin(
        &self,
        number: &Address,
        new: &str,
        old: &str,
    ) -> Result<(), VoicemailError> {
        let subscriber = self.subscriber(number.bare()).await?;
        if !subscriber.secrets.pin.expose().is_empty()
            && !self.pin_matches(&subscriber, old).await?
        {
            return Err(VoicemailError::Invalid("old password mismatch".to_owned()));
        }
        check_pin(new, number, self.settings().pin_lengths())
            .map_err(|why| VoicemailError::Invalid(why.to_owned()))?;
        self.update(number, |own| {
            (own.secrets.pin, own.record.initialized) = (Secret::new(new), true)
        })
        .await
    }

    /// A refusal that is `Invalid` has the standard's words (4.2).
    pub async fn change_language(
        &self,
        number: &Address,
        language: &str,
    ) -> Result<(), VoicemailError> {
        let known = self
            .language(language)
            .ok_or_else(|| VoicemailError::Invalid("invalid language".to_owned()))?;
        self.update(number, |own| own.record.language = Some(known))
            .await
    }

    pub(super) fn language(&self, written: &str) -> Option<String> {
        self.settings()
            .languages
            .iter()
            .find(|known| known.eq_ignore_ascii_case(written))
            .cloned()
    }

    /// Makes a new subscriber ready, and sends STATUS (5.2).
    pub async fn close_tutorial(&self, number: &Address) -> Result<(), VoicemailError> {
        let mut desk = self.store.begin_mailbox_tx().await?;
        let mut subscriber = current(&mut desk, number).await?;
        step(
            &mut subscriber.record,
            Event::CloseTutorial,
            self.settings(),
            Timestamp::now(),
        );
        desk.save_subscribers(vec![&subscriber]).await?;
        self.signal(&mut desk, &subscriber, self.channel.status(&subscriber));
        Ok(desk.commit().await?)
    }

    async fn update(
        &self,
        number: &Address,
        change: impl FnOnce(&mut Subscriber),
    ) -> Result<(), VoicemailError> {
        let mut desk = self.store.begin_mailbox_tx().await?;
        let mut subscriber = current(&mut desk, number).await?;
        change(&mut subscriber);
        desk.save_subscribers(vec![&subscriber]).await?;
        Ok(desk.commit().await?)
    }
}
