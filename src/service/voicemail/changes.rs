//! Checking and applying one change that the operator makes to a subscriber.

use std::collections::HashSet;
use std::fmt::Display;

use serde::{Deserialize, Serialize, Serializer};

use super::Voicemail;
use crate::engine::{MailboxScope, MailboxTx};
use crate::model::fault::quoted;
use crate::model::partner::PartnerId;
use crate::model::secret::Secret;
use crate::model::sms::address::Address;
use crate::model::voicemail::subscriber::{
    self, MwiSmsPolicy, PinError, Subscriber, UnsolicitedMwi, check_pin,
};
use crate::store::StoreError;

const MAX_IDENTITIES: usize = 16;
const MAX_SIP_PASSWORD_BYTES: usize = 256;

/// A request to create a subscriber or change its settings, for [`Voicemail::provision`].
///
/// A field that is `None` keeps its value, or gets its default if the subscriber is new. An empty
/// string unsets a field.
#[derive(Default)]
pub struct SubscriberChange {
    /// How error messages refer to this change, such as "row 7".
    pub label: Option<String>,
    /// The subscriber's MSISDN, in any form.
    pub number: String,
    pub pin: Option<Secret>,
    pub sip_password: Option<Secret>,
    /// Whether the subscriber is provisioned for visual voicemail.
    pub visual: Option<bool>,
    pub blocked: Option<bool>,
    pub initialized: Option<bool>,
    /// The name of the partner whose platform holds the mailbox.
    pub hosted_by: Option<String>,
    pub language: Option<String>,
    /// The SIP and tel URIs that replace all of the subscriber's present identities.
    pub identities: Option<Vec<String>>,
    pub unsolicited_mwi: Option<UnsolicitedMwi>,
    /// When the subscriber is sent the MWI SMS. `Some(None)` removes the subscriber's own setting,
    /// so that the configuration's applies again.
    pub mwi_sms: Option<Option<MwiSmsPolicy>>,
}

/// Puts a change's label, if it has one, before the description of a problem.
pub(super) fn labelled(label: Option<&str>, problem: impl Display) -> String {
    match label {
        Some(label) => format!("{label}: {problem}"),
        None => problem.to_string(),
    }
}

/// A [`SubscriberChange`] whose values are all valid, from [`Voicemail::check_change`]. A field
/// that is `None` keeps its value.
///
/// The parts of a large import are stored as encrypted JSON in this form.
#[serde_with::skip_serializing_none]
#[derive(Serialize, Deserialize)]
pub(super) struct CheckedChange {
    pub label: Option<String>,
    pub number: Address,
    /// The normalised SIP and tel URIs that replace the subscriber's present identities.
    pub identities: Option<Vec<String>>,
    settings: NewSettings,
}

/// The values of a [`CheckedChange`] that concern no other subscriber.
#[serde_with::skip_serializing_none]
#[derive(Default, Serialize, Deserialize)]
struct NewSettings {
    #[serde(serialize_with = "serialize_secret")]
    pin: Option<Secret>,
    #[serde(serialize_with = "serialize_secret")]
    sip_password: Option<Secret>,
    visual: Option<bool>,
    blocked: Option<bool>,
    initialized: Option<bool>,
    unsolicited_mwi: Option<UnsolicitedMwi>,
    hosted_by: Option<NewValue<PartnerId>>,
    language: Option<NewValue<String>>,
    mwi_sms: Option<NewValue<MwiSmsPolicy>>,
}

/// The new value of a setting that can be unset. JSON could not tell `Some(None)` from `None`.
#[derive(Serialize, Deserialize)]
struct NewValue<T> {
    value: Option<T>,
}

fn serialize_secret<S: Serializer>(
    secret: &Option<Secret>,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    secret.as_ref().map(Secret::expose).serialize(serializer)
}

impl CheckedChange {
    /// A change that only replaces a subscriber's SIP and tel URIs.
    pub fn of_identities(number: Address, identities: Vec<String>) -> Self {
        Self {
            label: None,
            number,
            identities: Some(identities),
            settings: NewSettings::default(),
        }
    }

    /// The SIP and tel URIs that the change asks for.
    pub fn wanted_uris(&self) -> &[String] {
        self.identities.as_deref().unwrap_or_default()
    }

    /// Adds to `scope` what applying the change needs.
    pub fn add_to_scope<'a>(&'a self, scope: &mut MailboxScope<'a>) {
        // A mailbox that returns from a partner's platform has its messages counted again.
        if let Some(NewValue { value: None }) = self.settings.hosted_by {
            scope.add_mailbox(self.number.bare());
        } else {
            scope.add_subscriber(self.number.bare());
        }
        for uri in self.wanted_uris() {
            scope.add_identity(uri);
        }
    }

    fn apply_to(&self, subscriber: &mut Subscriber) {
        let settings = &self.settings;
        let record = &mut subscriber.record;

        if let Some(pin) = &settings.pin {
            subscriber.secrets.pin = pin.clone();
        }
        if let Some(password) = &settings.sip_password {
            subscriber.secrets.sip_password = password.clone();
        }

        record.visual = settings.visual.unwrap_or(record.visual);
        record.blocked = settings.blocked.unwrap_or(record.blocked);
        record.initialized = settings.initialized.unwrap_or(record.initialized);
        record.unsolicited_mwi = settings.unsolicited_mwi.unwrap_or(record.unsolicited_mwi);

        if let Some(host) = &settings.hosted_by {
            record.hosted_by = host.value.clone();
        }
        if let Some(language) = &settings.language {
            record.language = language.value.clone();
        }
        if let Some(policy) = &settings.mwi_sms {
            record.mwi_sms = policy.value;
        }
        if let Some(uris) = &self.identities {
            record.identities = uris.clone();
        }
    }
}

impl Voicemail {
    /// Checks the values of a change to the subscriber `number`, without reading the store. An
    /// error is the first problem with the change.
    pub(super) fn check_change(
        &self,
        number: Address,
        change: &SubscriberChange,
    ) -> Result<CheckedChange, String> {
        if !number.has_possible_length() {
            return Err(format!(
                "number {} reads as {number}, which is too short or too long for its country",
                quoted(&change.number)
            ));
        }
        if let Some(pin) = &change.pin {
            self.check_assigned_pin(pin.expose(), &number)?;
        }
        if let Some(password) = &change.sip_password
            && password.expose().len() > MAX_SIP_PASSWORD_BYTES
        {
            return Err(format!(
                "sip_password may have {MAX_SIP_PASSWORD_BYTES} bytes at most"
            ));
        }

        let mut settings = NewSettings {
            pin: change.pin.clone(),
            sip_password: change.sip_password.clone(),
            visual: change.visual,
            blocked: change.blocked,
            initialized: change.initialized,
            unsolicited_mwi: change.unsolicited_mwi,
            hosted_by: None,
            language: None,
            mwi_sms: change.mwi_sms.map(|value| NewValue { value }),
        };
        if let Some(name) = &change.hosted_by {
            let value = self.resolve_host(name)?;
            settings.hosted_by = Some(NewValue { value });
        }
        if let Some(language) = &change.language {
            let value = self.resolve_language(language)?;
            settings.language = Some(NewValue { value });
        }

        let identities = change.identities.as_deref().map(normalise_identities);
        Ok(CheckedChange {
            label: change.label.clone(),
            number,
            identities: identities.transpose()?,
            settings,
        })
    }

    /// Applies a change, with the SMS and NOTIFYs that it causes, and returns whether the
    /// subscriber is new. The subscriber is not given the SIP and tel URIs in `withheld_uris`.
    pub(super) fn apply_change(
        &self,
        tx: &mut MailboxTx,
        change: &CheckedChange,
        withheld_uris: &[String],
    ) -> Result<bool, StoreError> {
        let stored = tx.subscriber(change.number.bare())?;
        let is_new = stored.is_none();
        let before = stored.unwrap_or_else(|| Subscriber::new(change.number.clone()));

        let mut after = before.clone();
        change.apply_to(&mut after);
        let identities = &mut after.record.identities;
        identities.retain(|uri| !withheld_uris.contains(uri));
        self.update_activation(tx, &before, &mut after);

        tx.save_subscriber(after.clone())?;
        if !is_new {
            self.update_mwi_after_provisioning(tx, &before, &after)?;
        }
        Ok(is_new)
    }

    /// Checks a PIN that the operator assigns. Unlike a subscriber, the operator may unset the
    /// PIN, or assign a weak one such as 0000 for the subscriber to change.
    fn check_assigned_pin(&self, pin: &str, number: &Address) -> Result<(), String> {
        if pin.is_empty() {
            return Ok(());
        }
        let settings = self.settings();
        match check_pin(pin, number, settings.pin_lengths()) {
            Ok(()) | Err(PinError::TooWeak) => Ok(()),
            Err(_) => Err(format!(
                "pin must be {} to {} digits, with any leading zeros",
                settings.min_pin_length, settings.max_pin_length
            )),
        }
    }

    /// Finds the partner named by `hosted_by`, whose own platform is to hold the mailbox. An empty
    /// name means no partner.
    fn resolve_host(&self, name: &str) -> Result<Option<PartnerId>, String> {
        match self.engine.directory().partner(name) {
            Some(partner) if partner.profile.voicemail => Ok(Some(partner.id.clone())),
            _ if name.is_empty() => Ok(None),
            _ => Err(format!(
                "hosted_by {} is no partner with the voicemail grant",
                quoted(name)
            )),
        }
    }

    /// Resolves the value of `language` to a configured language. An empty value means none.
    fn resolve_language(&self, written: &str) -> Result<Option<String>, String> {
        let language = self.find_language(written);
        if language.is_none() && !written.is_empty() {
            return Err(format!(
                "language {} is not one of {}",
                quoted(written),
                self.settings().languages.join(", ")
            ));
        }
        Ok(language)
    }

    /// Applies the effects of an operator's change on the subscriber's visual voicemail activation:
    /// replaces the password, queues a STATUS SMS or ends the activation, as needed.
    fn update_activation(&self, tx: &mut MailboxTx, before: &Subscriber, after: &mut Subscriber) {
        // Blocking a subscriber or withdrawing visual voicemail replaces the IMAP and SMTP
        // password. Otherwise a lost phone could log in again once the subscriber is unblocked for
        // a new phone.
        if is_locked_out(after) && !is_locked_out(before) {
            after.secrets.password = subscriber::random_password();
        }

        // An activated phone needs a STATUS SMS if its provisioning state has changed, or if its
        // mailbox has moved from a partner's platform to this gateway.
        let was_activated = before.record.last_active_at.is_some();
        let is_hosted_here = after.record.hosted_by.is_none();
        let was_hosted_by_partner = before.record.hosted_by.is_some();
        let state_changed = self.channel.state(before) != self.channel.state(after);
        if was_activated && is_hosted_here && (state_changed || was_hosted_by_partner) {
            self.queue_vvm_sms(tx, after, self.channel.status(after));
        }

        if !after.record.visual {
            after.record.last_active_at = None;
        }
    }
}

fn is_locked_out(subscriber: &Subscriber) -> bool {
    subscriber.record.blocked || !subscriber.record.visual
}

/// Normalises SIP and tel URIs and removes duplicates, keeping their order.
fn normalise_identities(uris: &[String]) -> Result<Vec<String>, String> {
    let mut identities = Vec::new();
    let mut seen = HashSet::new();
    for uri in uris {
        let identity = subscriber::normalise_identity(uri)
            .ok_or_else(|| format!("the identity {} is no sip: or tel: URI", quoted(uri)))?;
        if seen.insert(identity.clone()) {
            identities.push(identity);
        }
    }

    if identities.len() > MAX_IDENTITIES {
        return Err(format!(
            "a subscriber may have {MAX_IDENTITIES} identities at most"
        ));
    }
    Ok(identities)
}
