//! What a partner in the mailbox paradigm can do with its messages.

use super::Mmm;
use crate::model::fault::{Fault, FaultKind, quoted};
use crate::model::id::Id;
use crate::model::messaging::mailbox::{self, MailboxEntry, OUTBOX, STANDARD_FOLDERS};
use crate::model::partner::{Paradigm, Partner, PartnerId};

const MAX_FOLDERS: usize = 100;

/// `openMailbox`, which fails as 6.3 says.
fn open(partner: &Partner) -> Result<&PartnerId, Fault> {
    let has_one = partner.profile.paradigm == Paradigm::Mailbox;
    let detail = "this partner has no mailbox; the operator can set its paradigm to mailbox";
    has_one
        .then_some(&partner.id)
        .ok_or_else(|| FaultKind::NoMailbox.with(&["mailbox"], detail))
}

impl Mmm {
    /// Each folder with its counts of all and of unread messages. One of the partner's own lasts while it has any.
    pub async fn folders(&self, partner: &Partner) -> Result<Vec<(String, usize, usize)>, Fault> {
        let mut folders = self.store.folders(open(partner)?).await?;
        let empty: Vec<&str> = STANDARD_FOLDERS
            .into_iter()
            .filter(|name| folders.iter().all(|(own, ..)| own != name))
            .collect();
        folders.extend(empty.into_iter().map(|name| (name.to_owned(), 0, 0)));
        folders.sort();
        Ok(folders)
    }

    /// A page of a folder, newest first, and whether there are older messages.
    pub async fn letters(
        &self,
        partner: &Partner,
        folder: &str,
        before: Id,
        limit: Option<usize>,
    ) -> Result<(Vec<MailboxEntry>, bool), Fault> {
        let (mailbox, limit) = (open(partner)?, self.batch(limit));
        let folder = mailbox::folder(folder).ok_or_else(|| Fault::unknown("folder", folder))?;
        let mut letters = self
            .store
            .letters(mailbox, &folder, before, limit + 1)
            .await?;
        let more = letters.len() > limit;
        letters.truncate(limit);
        Ok((letters, more))
    }

    pub async fn letter(&self, partner: &Partner, id: &str) -> Result<MailboxEntry, Fault> {
        let (mailbox, unknown) = (open(partner)?, || Fault::unknown("messageId", id));
        self.store
            .letter(mailbox, id.parse().map_err(|_| unknown())?)
            .await?
            .ok_or_else(unknown)
    }

    /// Moves a message, or marks one from a phone as read or unread.
    pub async fn change_letter(
        &self,
        partner: &Partner,
        id: &str,
        folder: Option<&str>,
        read: Option<bool>,
    ) -> Result<MailboxEntry, Fault> {
        let letter = self.letter(partner, id).await?;
        let folder = match folder {
            Some(written) => Some(self.destination(partner, &letter, written).await?),
            None => None,
        };
        if read.is_some() && letter.request.is_some() {
            return Err(Fault::invalid(
                "read",
                "only a message from a phone can be read or unread",
            ));
        }
        self.store
            .change_letter(&partner.id, letter.id, folder.as_deref(), read)
            .await?;
        self.letter(partner, id).await
    }

    async fn destination(
        &self,
        partner: &Partner,
        letter: &MailboxEntry,
        written: &str,
    ) -> Result<String, Fault> {
        let invalid = |why: &str| {
            Fault::invalid(
                "folder",
                format_args!("cannot move it to {}: {why}", quoted(written)),
            )
        };
        let folder = mailbox::folder(written).ok_or_else(|| {
            invalid("a name has 1 to 64 characters, no slash, and no dot at either end")
        })?;
        if folder == OUTBOX || letter.folder == OUTBOX {
            return Err(invalid(
                "messages enter and leave the Outbox only by being sent",
            ));
        }
        let folders = self.folders(partner).await?;
        if folders.len() >= MAX_FOLDERS && folders.iter().all(|(name, ..)| *name != folder) {
            return Err(invalid("a mailbox has 100 folders at most"));
        }
        Ok(folder)
    }

    /// Deleting from the Outbox cancels the message, and is refused once a part of it has gone.
    pub async fn delete_letter(&self, partner: &Partner, id: &str) -> Result<(), Fault> {
        let letter = self.letter(partner, id).await?;
        if letter.folder == OUTBOX && self.store.cancel(vec![letter.id]).await? == 0 {
            return Err(Fault::invalid(
                "messageId",
                "the message is already on its way; delete it from Sent afterwards",
            ));
        }
        Ok(self.store.delete_letter(&partner.id, letter.id).await?)
    }
}
