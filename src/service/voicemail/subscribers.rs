//! The operator's changes to subscribers, one at a time or as a bulk import.

use std::collections::{HashMap, HashSet};
use std::fmt::Display;

use super::{Voicemail, VoicemailError, load_subscriber};
use crate::engine::MailboxTx;
use crate::model::fault::quoted;
use crate::model::partner::PartnerId;
use crate::model::secret::Secret;
use crate::model::sms::address::Address;
use crate::model::voicemail::subscriber::{
    self, MwiSmsPolicy, PinError, Subscriber, UnsolicitedMwi, check_pin,
};
use crate::model::voicemail::summary::MessageSummary;
use crate::model::vvm::provisioning::ReturnCode;
use crate::store::StoreError;
use crate::store::tables::subscribers::IdentityConflict;

const MAX_IDENTITIES: usize = 16;
const MAX_SIP_PASSWORD_BYTES: usize = 256;
/// The most bad rows that the error of an import lists. Further bad rows are only counted.
const MAX_LISTED_PROBLEMS: usize = 20;
/// The most subscribers that one SQL statement of an import writes.
const CHUNK_SIZE: usize = 2000;
/// An import of more rows than this asks the database for a longer transaction time-out.
const LARGE_IMPORT: usize = 1000;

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

impl SubscriberChange {
    /// Puts this change's label, if it has one, before the description of a problem.
    fn labelled(&self, problem: impl Display) -> String {
        match &self.label {
            Some(label) => format!("{label}: {problem}"),
            None => problem.to_string(),
        }
    }
}

/// One requested change to a subscriber, with the subscriber's number parsed.
struct Row<'a> {
    number: Address,
    change: &'a SubscriberChange,
}

/// The number of new subscribers and the problems that a call of [`Voicemail::provision`] has found
/// so far.
#[derive(Default)]
struct Findings {
    /// How many of the changes create a new subscriber.
    created: usize,
    /// An error message for each change that is invalid.
    invalid: Vec<String>,
    /// An error message for each requested SIP or tel URI that belongs to another subscriber.
    conflicts: Vec<String>,
}

impl Findings {
    /// Records a conflict for each SIP or tel URI that another subscriber already has. Each entry
    /// of `taken_identities` gives the URI, and the number in the row that asked for it.
    fn add_conflicts(&mut self, rows: &[Row], taken_identities: &[IdentityConflict]) {
        let changes_by_digits: HashMap<&str, &SubscriberChange> = rows
            .iter()
            .map(|row| (row.number.bare(), row.change))
            .collect();
        for IdentityConflict { uri, wanted_by } in taken_identities {
            if let Some(change) = changes_by_digits.get(wanted_by.as_str()) {
                let problem = format!("the identity {uri} is another subscriber's");
                self.conflicts.push(change.labelled(problem));
            }
        }
    }
}

/// Whether [`Voicemail::provision`] saves the changes that it has checked.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ProvisionMode {
    Save,
    /// The changes are checked as they would be for saving, but nothing is saved.
    DryRun,
}

impl Voicemail {
    /// Lists up to `limit` subscribers in the order of their digits, starting after the number
    /// `after`.
    pub async fn list_subscribers(
        &self,
        after: &str,
        limit: usize,
    ) -> Result<Vec<Subscriber>, VoicemailError> {
        // A plus sign that was not escaped in a query string arrives as a space.
        let digits = after.trim_start_matches(['+', ' ']);
        Ok(self.store.subscribers_after(digits, limit).await?)
    }

    /// Makes all the changes or none, and returns how many subscribers are new. An error lists
    /// the changes that are at fault.
    pub async fn provision(
        &self,
        changes: &[SubscriberChange],
        mode: ProvisionMode,
    ) -> Result<usize, VoicemailError> {
        let mut findings = Findings::default();
        let rows = self.parse_numbers(changes, &mut findings);

        let mut tx = self.engine.begin_mailbox_tx().await?;
        if changes.len() > LARGE_IMPORT {
            tx.allow_long_pause().await?;
        }
        for chunk in rows.chunks(CHUNK_SIZE) {
            self.provision_chunk(&mut tx, chunk, &mut findings).await?;
        }

        if !findings.invalid.is_empty() {
            return Err(VoicemailError::Invalid(list_problems(findings.invalid)));
        }
        if !findings.conflicts.is_empty() {
            return Err(VoicemailError::Conflict(list_problems(findings.conflicts)));
        }

        let created = findings.created;
        if mode == ProvisionMode::Save {
            tx.commit().await?;
            let changed = changes.len() - created;
            tracing::info!(created, changed, "subscribers saved");
        }
        Ok(created)
    }

    /// Deletes a subscriber with all messages and greetings. An activated phone is sent a STATUS
    /// SMS, and the MWI is cleared.
    pub async fn delete_subscriber(&self, number: &Address) -> Result<(), VoicemailError> {
        let mut tx = self.engine.begin_mailbox_tx().await?;
        let subscriber = load_subscriber(&mut tx, number).await?;

        let status = self.channel.error_status(ReturnCode::MailboxUnknown);
        self.queue_vvm_sms_if_active(&mut tx, &subscriber, status);
        self.update_mwi(&mut tx, subscriber, MessageSummary::default())
            .await?;

        tx.delete_subscriber(number.bare()).await?;
        tracing::info!(%number, "subscriber deleted");
        Ok(tx.commit().await?)
    }

    /// Parses the number of each change. A change whose number is malformed or repeated is
    /// recorded as invalid and left out.
    fn parse_numbers<'a>(
        &self,
        changes: &'a [SubscriberChange],
        findings: &mut Findings,
    ) -> Vec<Row<'a>> {
        let mut rows = Vec::new();
        let mut changes_by_digits = HashMap::new();
        for change in changes {
            let number = match self.parse_number(&change.number) {
                Ok(number) => number,
                Err(error) => {
                    let problem = format!("number {error}");
                    findings.invalid.push(change.labelled(problem));
                    continue;
                }
            };

            if let Some(earlier) = changes_by_digits.insert(number.bare().to_owned(), change) {
                let earlier_label = earlier.label.as_deref().unwrap_or("another row");
                let problem = format!("{number} is also in {earlier_label}");
                findings.invalid.push(change.labelled(problem));
            } else {
                rows.push(Row { number, change });
            }
        }
        rows
    }

    /// Applies and saves up to [`CHUNK_SIZE`] changes, and adds their problems to `findings`.
    async fn provision_chunk(
        &self,
        tx: &mut MailboxTx<'_>,
        rows: &[Row<'_>],
        findings: &mut Findings,
    ) -> Result<(), StoreError> {
        let digits = rows.iter().map(|row| row.number.bare()).collect();
        let existing = tx.subscribers(digits).await?;
        findings.created += rows.len() - existing.len();

        let mut updated = Vec::new();
        for Row { number, change } in rows {
            let before = match existing.get(number.bare()) {
                Some(subscriber) => subscriber.clone(),
                None => Subscriber::new(number.clone()),
            };
            match self.apply_change(before.clone(), change) {
                Ok(mut after) => {
                    self.update_activation(tx, &before, &mut after);
                    updated.push(after);
                }
                Err(problem) => findings.invalid.push(change.labelled(problem)),
            }
        }

        let to_save: Vec<&Subscriber> = updated.iter().collect();
        tx.save_subscribers(to_save.clone()).await?;
        let taken_identities = tx.save_identities(&to_save).await?;
        findings.add_conflicts(rows, &taken_identities);

        // If any change is invalid the transaction will be rolled back, so the MWI is updated only
        // while all changes are valid.
        if findings.invalid.is_empty() {
            for after in &updated {
                if let Some(before) = existing.get(after.number.bare()) {
                    self.update_mwi_after_provisioning(tx, before, after)
                        .await?;
                }
            }
        }
        Ok(())
    }

    /// Returns the subscriber with the change applied, or the first problem with the change.
    fn apply_change(
        &self,
        mut subscriber: Subscriber,
        change: &SubscriberChange,
    ) -> Result<Subscriber, String> {
        let Subscriber {
            number,
            record,
            secrets,
        } = &mut subscriber;
        if !number.has_possible_length() {
            return Err(format!(
                "number {} reads as {number}, which is too short or too long for its country",
                quoted(&change.number)
            ));
        }

        if let Some(pin) = &change.pin {
            self.check_assigned_pin(pin.expose(), number)?;
            secrets.pin = pin.clone();
        }
        if let Some(password) = &change.sip_password {
            if password.expose().len() > MAX_SIP_PASSWORD_BYTES {
                return Err(format!(
                    "sip_password may have {MAX_SIP_PASSWORD_BYTES} bytes at most"
                ));
            }
            secrets.sip_password = password.clone();
        }

        record.visual = change.visual.unwrap_or(record.visual);
        record.blocked = change.blocked.unwrap_or(record.blocked);
        record.initialized = change.initialized.unwrap_or(record.initialized);
        record.unsolicited_mwi = change.unsolicited_mwi.unwrap_or(record.unsolicited_mwi);
        record.mwi_sms = change.mwi_sms.unwrap_or(record.mwi_sms);

        if let Some(name) = &change.hosted_by {
            record.hosted_by = self.resolve_host(name)?;
        }
        if let Some(language) = &change.language {
            record.language = self.resolve_language(language)?;
        }
        if let Some(uris) = &change.identities {
            record.identities = normalise_identities(uris)?;
        }
        Ok(subscriber)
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

/// Joins problems into one error text, with a line for each of the first [`MAX_LISTED_PROBLEMS`].
fn list_problems(mut problems: Vec<String>) -> String {
    if problems.len() > MAX_LISTED_PROBLEMS {
        let unlisted = problems.len() - MAX_LISTED_PROBLEMS;
        problems.truncate(MAX_LISTED_PROBLEMS);
        problems.push(format!("and {unlisted} more"));
    }
    problems.join("\n")
}
