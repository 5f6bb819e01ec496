//! Importing many subscribers, all or none, without holding up sends.
//!
//! A node's sends wait while it is in a transaction. So an import of more than [`PART_SIZE`] rows
//! takes many short ones:
//!
//! 1. The whole import is checked, by reading only. A dry run ends here.
//! 2. Its parts are stored. They have no effect yet, so a failure leaves every subscriber as it is.
//! 3. One commit accepts the import.
//! 4. The parts are applied in turn. If the node stops, any node applies the rest.

use std::time::Duration;

use super::changes::CheckedChange;
use super::identities::{describe_conflicts, find_conflicts, freeing_changes};
use super::{Voicemail, VoicemailError, list_problems};
use crate::engine::{MailboxScope, MailboxTx};
use crate::model::time::Timestamp;
use crate::store::StoreError;
use crate::store::tables::imports::ImportPartKey;
use crate::store::tables::subscribers::IdentityOwners;

/// The most subscribers that one transaction of an import changes.
const PART_SIZE: usize = 1000;
/// An accepted import counts as interrupted if none of its parts is applied for this long. A wrong
/// guess does no harm, because a part can be applied only once.
const INTERRUPTED_AFTER: Duration = Duration::from_secs(2);
/// The parts of an import that has not been accepted are deleted after this long.
const ABANDONED_AFTER: Duration = Duration::from_hours(1);

/// What an import would do if it were saved.
pub(super) struct ImportPreview {
    /// How many of the subscribers are new.
    pub created: usize,
    /// Who has each of the SIP and tel URIs that the import asks for.
    owners: IdentityOwners,
}

impl Voicemail {
    /// Checks changes against the stored subscribers, without a transaction or a lock.
    pub(super) async fn preview_import(
        &self,
        changes: &[CheckedChange],
    ) -> Result<ImportPreview, VoicemailError> {
        let mut created = changes.len();
        let mut owners = IdentityOwners::new();
        for part in changes.chunks(PART_SIZE) {
            let mut numbers = Vec::with_capacity(part.len());
            let mut uris = Vec::new();
            for change in part {
                numbers.push(change.number.bare());
                uris.extend(change.wanted_uris().iter().map(String::as_str));
            }
            created -= self.store.count_subscribers(&numbers).await?;
            owners.extend(self.store.identity_owners(&uris).await?);
        }

        let conflicts = find_conflicts(changes, &owners);
        if !conflicts.is_empty() {
            let problems = describe_conflicts(changes, &conflicts);
            return Err(VoicemailError::Conflict(list_problems(problems)));
        }
        Ok(ImportPreview { created, owners })
    }

    /// Saves any number of changes, and returns how many subscribers are new.
    pub(super) async fn import(&self, changes: &[CheckedChange]) -> Result<usize, VoicemailError> {
        if changes.len() <= PART_SIZE {
            return self.save_changes(changes).await;
        }

        let preview = self.preview_import(changes).await?;
        let freeing = freeing_changes(changes, &preview.owners);

        let import_id = rand::random();
        let mut parts = 0;
        for part_changes in freeing.chunks(PART_SIZE).chain(changes.chunks(PART_SIZE)) {
            let key = ImportPartKey {
                import_id,
                part: parts,
            };
            self.store.store_import_part(key, part_changes).await?;
            parts += 1;
        }
        self.store.accept_import(import_id, parts).await?;

        if let Err(error) = self.apply_accepted_imports().await {
            let cause = VoicemailError::from(error);
            return Err(VoicemailError::Unavailable(format!(
                "the import is stored, and will be completed when the database works again: {cause}"
            )));
        }
        Ok(preview.created)
    }

    /// Applies what remains of accepted imports. Call it before changing a setting that an import
    /// can change too, or deleting a subscriber, so that an earlier import cannot undo the change.
    pub async fn complete_imports(&self) -> Result<(), VoicemailError> {
        Ok(self.apply_accepted_imports().await?)
    }

    /// Completes the imports that a node has accepted and then left, and deletes what is stored of
    /// imports that were never accepted. Never returns.
    pub(super) async fn finish_interrupted_imports(&self) {
        let mut previous_part = None;
        loop {
            // A failure of the store is ignored, because the next pass finds the same rows.
            let next_part = self.store.next_import_part().await.unwrap_or(None);
            if next_part.is_some() && next_part == previous_part {
                match self.apply_accepted_imports().await {
                    Ok(()) => tracing::info!("an interrupted import of subscribers is complete"),
                    Err(error) => tracing::warn!(%error, "cannot complete an import yet"),
                }
            }
            previous_part = next_part;

            let cutoff = Timestamp::now() - ABANDONED_AFTER;
            let _ = self.store.delete_abandoned_import_part(cutoff).await;
            tokio::time::sleep(INTERRUPTED_AFTER).await;
        }
    }

    /// Applies the stored parts of all accepted imports, each in a transaction of its own.
    async fn apply_accepted_imports(&self) -> Result<(), StoreError> {
        if self.store.next_import_part().await?.is_none() {
            return Ok(());
        }

        let _applying = self.applying_imports.lock().await;
        while let Some(key) = self.store.next_import_part().await? {
            let changes: Vec<CheckedChange> = self.store.import_changes(key).await?;
            let mut scope = MailboxScope::default();
            scope.set_import_part(key);
            for change in &changes {
                change.add_to_scope(&mut scope);
            }

            let apply = |tx: &mut MailboxTx| self.apply_import_part(tx, &changes);
            let problems = self.engine.change_mailboxes(&scope, apply).await?;
            if !problems.is_empty() {
                let rows = list_problems(problems);
                tracing::warn!(
                    rows,
                    "an import left out identities that were taken while it ran"
                );
            }
        }
        Ok(())
    }

    /// Applies one part of an accepted import, unless another node has done so first.
    ///
    /// An accepted import cannot be refused. So a URI that another subscriber has been given since
    /// the import was checked is left out, and the result has an error message for it.
    fn apply_import_part(
        &self,
        tx: &mut MailboxTx,
        changes: &[CheckedChange],
    ) -> Result<Vec<String>, StoreError> {
        if !tx.has_import_part() {
            return Ok(Vec::new());
        }

        let conflicts = find_conflicts(changes, tx.identity_owners());
        for (index, change) in changes.iter().enumerate() {
            let taken_uris = conflicts.get(&index).map(Vec::as_slice);
            self.apply_change(tx, change, taken_uris.unwrap_or_default())?;
        }
        Ok(describe_conflicts(changes, &conflicts))
    }
}
