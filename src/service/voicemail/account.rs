//! What subscribers may change about their own accounts (OMTP VVM 1.2, chapters 3 to 5): the PIN
//! and the language of the telephone user interface (TUI), and closing the new user tutorial.

use super::throttle::ThrottleKey;
use super::{Voicemail, VoicemailError, load_subscriber};
use crate::engine::{MailboxScope, MailboxTx};
use crate::model::secret::Secret;
use crate::model::sms::address::Address;
use crate::model::time::Timestamp;
use crate::model::voicemail::subscriber::{Subscriber, check_pin};
use crate::model::vvm::provisioning::{self, ProvisioningEvent};

impl Voicemail {
    /// Returns whether `offered` is the subscriber's PIN, for an external TUI or before a change
    /// of the PIN. Wrong guesses slow down later ones. An empty PIN never matches.
    pub async fn pin_matches(
        &self,
        subscriber: &Subscriber,
        offered: &str,
    ) -> Result<bool, VoicemailError> {
        let key = ThrottleKey::for_pin(&subscriber.number);
        let is_correct = || subscriber.secrets.pin.matches(offered) && !offered.is_empty();
        self.throttle.check(key, is_correct).await
    }

    /// Changes the PIN, which also marks the mailbox as initialised. `old_pin` is ignored if the
    /// subscriber has no PIN yet.
    ///
    /// A [`VoicemailError::Invalid`] holds the exact error text of OMTP VVM 1.2, clause 3.2.
    pub async fn change_pin(
        &self,
        number: &Address,
        new_pin: &str,
        old_pin: &str,
    ) -> Result<(), VoicemailError> {
        self.complete_imports().await?;
        let subscriber = self.subscriber(number.bare()).await?;
        let has_pin = !subscriber.secrets.pin.expose().is_empty();
        if has_pin && !self.pin_matches(&subscriber, old_pin).await? {
            return Err(VoicemailError::Invalid("old password mismatch".to_owned()));
        }
        check_pin(new_pin, number, self.settings().pin_lengths())
            .map_err(|error| VoicemailError::Invalid(error.to_string()))?;

        self.update_subscriber(number, |subscriber| {
            subscriber.secrets.pin = Secret::new(new_pin);
            subscriber.record.initialized = true;
        })
        .await
    }

    /// Changes the subscriber's language to one of the configured `languages`.
    ///
    /// A [`VoicemailError::Invalid`] holds the exact error text of OMTP VVM 1.2, clause 4.2.
    pub async fn change_language(
        &self,
        number: &Address,
        language: &str,
    ) -> Result<(), VoicemailError> {
        let Some(language) = self.find_language(language) else {
            return Err(VoicemailError::Invalid("invalid language".to_owned()));
        };
        self.complete_imports().await?;
        self.update_subscriber(number, |subscriber| {
            subscriber.record.language = Some(language.clone());
        })
        .await
    }

    /// Closes the new user tutorial, which moves the subscriber from the state New to Ready, and
    /// sends the phone a STATUS SMS (OMTP VVM 1.2, clause 5.2).
    pub async fn close_tutorial(&self, number: &Address) -> Result<(), VoicemailError> {
        let close = |tx: &mut MailboxTx| {
            let mut subscriber = load_subscriber(tx, number)?;
            provisioning::apply_event(
                &mut subscriber.record,
                ProvisioningEvent::CloseTutorial,
                self.settings(),
                Timestamp::now(),
            );

            self.queue_vvm_sms_if_active(tx, &subscriber, self.channel.status(&subscriber));
            Ok(tx.save_subscriber(subscriber)?)
        };
        let scope = MailboxScope::of_subscriber(number.bare());
        self.engine.change_mailboxes(&scope, close).await
    }

    /// Finds a language among the configured `languages`, ignoring case, and returns it as it is
    /// spelt there.
    pub(super) fn find_language(&self, written: &str) -> Option<String> {
        self.settings()
            .languages
            .iter()
            .find(|language| language.eq_ignore_ascii_case(written))
            .cloned()
    }

    /// Loads, changes and saves a subscriber in a transaction of its own. No SMS is sent.
    pub(super) async fn update_subscriber(
        &self,
        number: &Address,
        change: impl Fn(&mut Subscriber),
    ) -> Result<(), VoicemailError> {
        let update = |tx: &mut MailboxTx| {
            let mut subscriber = load_subscriber(tx, number)?;
            change(&mut subscriber);
            Ok(tx.save_subscriber(subscriber)?)
        };
        let scope = MailboxScope::of_subscriber(number.bare());
        self.engine.change_mailboxes(&scope, update).await
    }
}
