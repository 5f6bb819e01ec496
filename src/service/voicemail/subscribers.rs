//! The operator's changes to subscribers, one at a time or as a bulk import.

use std::collections::HashMap;

use super::changes::{CheckedChange, SubscriberChange, labelled};
use super::identities::{describe_conflicts, find_conflicts};
use super::{Voicemail, VoicemailError, list_problems, load_subscriber};
use crate::engine::{MailboxScope, MailboxTx};
use crate::model::sms::address::Address;
use crate::model::voicemail::subscriber::Subscriber;
use crate::model::voicemail::summary::MessageSummary;
use crate::model::vvm::provisioning::ReturnCode;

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
        let checked = self.check_changes(changes).await?;
        if mode == ProvisionMode::DryRun {
            return Ok(self.preview_import(&checked).await?.created);
        }

        self.complete_imports().await?;
        let created = self.import(&checked).await?;
        let changed = changes.len() - created;
        tracing::info!(created, changed, "subscribers saved");
        Ok(created)
    }

    /// Deletes a subscriber with all messages and greetings. An activated phone is sent a STATUS
    /// SMS, and the MWI is cleared.
    pub async fn delete_subscriber(&self, number: &Address) -> Result<(), VoicemailError> {
        self.complete_imports().await?;

        let delete = |tx: &mut MailboxTx| -> Result<(), VoicemailError> {
            let subscriber = load_subscriber(tx, number)?;

            let status = self.channel.error_status(ReturnCode::MailboxUnknown);
            self.queue_vvm_sms_if_active(tx, &subscriber, status);
            self.update_mwi(tx, subscriber, MessageSummary::default())?;
            Ok(tx.delete_subscriber(number.bare())?)
        };
        let scope = MailboxScope::of_subscriber(number.bare());
        self.engine.change_mailboxes(&scope, delete).await?;

        tracing::info!(%number, "subscriber deleted");
        Ok(())
    }

    /// Checks the values of all changes, and that no number comes twice.
    async fn check_changes(
        &self,
        changes: &[SubscriberChange],
    ) -> Result<Vec<CheckedChange>, VoicemailError> {
        let mut checked = Vec::with_capacity(changes.len());
        let mut problems = Vec::new();
        let mut changes_by_digits = HashMap::new();
        for change in changes {
            // Checking a large import takes seconds, in which other tasks need this thread too.
            tokio::task::coop::consume_budget().await;

            let label = change.label.as_deref();
            let number = match self.parse_number(&change.number) {
                Ok(number) => number,
                Err(error) => {
                    problems.push(labelled(label, format_args!("number {error}")));
                    continue;
                }
            };
            if let Some(earlier) = changes_by_digits.insert(number.bare().to_owned(), change) {
                let earlier_label = earlier.label.as_deref().unwrap_or("another row");
                let problem = format!("{number} is also in {earlier_label}");
                problems.push(labelled(label, problem));
                continue;
            }

            match self.check_change(number, change) {
                Ok(valid) => checked.push(valid),
                Err(problem) => problems.push(labelled(label, problem)),
            }
        }

        if !problems.is_empty() {
            return Err(VoicemailError::Invalid(list_problems(problems)));
        }
        Ok(checked)
    }

    /// Saves changes in one transaction, and returns how many subscribers are new.
    pub(super) async fn save_changes(
        &self,
        changes: &[CheckedChange],
    ) -> Result<usize, VoicemailError> {
        let mut scope = MailboxScope::default();
        for change in changes {
            change.add_to_scope(&mut scope);
        }

        let save = |tx: &mut MailboxTx| {
            let conflicts = find_conflicts(changes, tx.identity_owners());
            if !conflicts.is_empty() {
                let problems = describe_conflicts(changes, &conflicts);
                return Err(VoicemailError::Conflict(list_problems(problems)));
            }

            let mut created = 0;
            for change in changes {
                let is_new = self.apply_change(tx, change, &[])?;
                created += usize::from(is_new);
            }
            Ok(created)
        };
        self.engine.change_mailboxes(&scope, save).await
    }
}
