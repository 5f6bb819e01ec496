//! Reading a folder, and changing what is in it.

use super::{Voicemail, VoicemailError, count_new, current};
use crate::model::id::Id;
use crate::model::messaging::vvm_channel::VvmChannel;
use crate::model::sms::address::Address;
use crate::model::voicemail::quota::Usage;
use crate::model::voicemail::render::View;
use crate::model::voicemail::subscriber::Subscriber;
use crate::model::voicemail::{Flags, Folder, StoredMessage};
use crate::store::MailboxTx;

/// Who makes a change. The phone needs no SYNC about its own.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Changer {
    Phone,
    Other,
}

impl Voicemail {
    pub async fn folder(
        &self,
        number: &Address,
        folder: Folder,
    ) -> Result<Vec<StoredMessage>, VoicemailError> {
        Ok(self.store.folder(number.bare(), folder).await?)
    }

    pub async fn next_uid(&self, number: &Address) -> Result<u32, VoicemailError> {
        Ok(self.store.next_uid(number.bare()).await?)
    }

    /// How this subscriber's phone wants its messages.
    pub fn view(&self, subscriber: &Subscriber) -> View {
        let client = self.settings().client_type(&subscriber.record.client.kind);
        View {
            domain: self.settings().domain.clone(),
            owner: subscriber.number.clone(),
            codecs: client.codecs,
            nested: client.nested_messages,
        }
    }

    /// Works on a message's media off the async threads. `None` if the message has been deleted.
    pub async fn with_media<T: Send + 'static>(
        &self,
        id: Id,
        work: impl FnOnce(&[u8]) -> T + Send + 'static,
    ) -> Result<Option<T>, VoicemailError> {
        let Some(media) = self.store.media(id).await? else {
            return Ok(None);
        };
        self.work(move || Some(work(&media))).await
    }

    /// The quotas, in the units of this subscriber's phone.
    pub async fn usage(&self, subscriber: &Subscriber) -> Result<Vec<Usage>, VoicemailError> {
        let settings = self.settings();
        let by_length = settings
            .client_type(&subscriber.record.client.kind)
            .quota_in_seconds;
        let mut usage = settings.quota.inbox(
            &self.folder(&subscriber.number, Folder::Inbox).await?,
            by_length,
        );
        let greetings = self.folder(&subscriber.number, Folder::Greetings).await?;
        usage.push(settings.quota.greetings(
            &greetings,
            by_length.then_some(settings.max_greeting_seconds),
        ));
        let reported = &settings.quota.reported;
        usage.retain(|one| {
            reported.is_empty()
                || reported
                    .iter()
                    .any(|name| name.eq_ignore_ascii_case(one.name))
        });
        Ok(usage)
    }

    /// Changes the flags of the messages with these UIDs, and returns those messages as they were before.
    pub async fn change_flags(
        &self,
        number: &Address,
        folder: Folder,
        uids: &[u32],
        by: Changer,
        change: impl Fn(Flags) -> Flags,
    ) -> Result<Vec<StoredMessage>, VoicemailError> {
        let mut desk = self.store.begin_mailbox_tx().await?;
        let mut before = desk.folder(number.bare(), folder).await?;
        before.retain(|message| uids.contains(&message.uid));
        let mut changed = Vec::new();
        for message in before
            .iter()
            .filter(|message| change(message.flags) != message.flags)
        {
            let mut flags = change(message.flags);
            if flags.seen
                && message.mail.wants_receipt
                && !std::mem::replace(&mut flags.receipted, true)
            {
                self.place_receipt(&mut desk, number, &message.mail).await?;
            }
            changed.push(StoredMessage {
                flags,
                ..message.clone()
            });
        }
        desk.save_flags(&changed.iter().collect::<Vec<_>>()).await?;
        if !changed.is_empty() {
            self.tell_of_change(&mut desk, number, folder, by).await?;
        }
        desk.commit().await?;
        Ok(before)
    }

    /// Deletes the messages that are `unwanted`, and returns how many those were.
    pub async fn remove(
        &self,
        number: &Address,
        folder: Folder,
        by: Changer,
        unwanted: impl Fn(&StoredMessage) -> bool,
    ) -> Result<usize, VoicemailError> {
        let mut desk = self.store.begin_mailbox_tx().await?;
        let ids: Vec<Id> = desk
            .folder(number.bare(), folder)
            .await?
            .iter()
            .filter(|one| unwanted(one))
            .map(|one| one.id)
            .collect();
        desk.remove(&ids).await?;
        if !ids.is_empty() {
            self.tell_of_change(&mut desk, number, folder, by).await?;
        }
        desk.commit().await?;
        Ok(ids.len())
    }

    /// The SYNC and the indications for any change but a deposit.
    pub(super) async fn tell_of_change(
        &self,
        desk: &mut MailboxTx<'_>,
        number: &Address,
        folder: Folder,
        by: Changer,
    ) -> Result<(), VoicemailError> {
        if by == Changer::Other {
            let (subscriber, inbox) = (
                current(desk, number).await?,
                desk.folder(number.bare(), Folder::Inbox).await?,
            );
            self.signal(
                desk,
                &subscriber,
                VvmChannel::update(folder, count_new(&inbox)),
            );
        }
        if folder == Folder::Inbox {
            self.recount(desk, number).await
        } else {
            Ok(())
        }
    }
}
