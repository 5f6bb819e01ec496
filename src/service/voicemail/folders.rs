//! Reading a folder, and changing what is in it.

use super::{Refusal, Voicemail, count_new, current};
use crate::model::address::Address;
use crate::model::id::Id;
use crate::model::subscriber::Subscriber;
use crate::model::voicemail::quota::Usage;
use crate::model::voicemail::render::View;
use crate::model::voicemail::{Flags, Folder, Stored};
use crate::model::vvm::channel::Channel;
use crate::store::Desk;

/// Who makes a change. The phone needs no SYNC about its own.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Changer {
    Phone,
    Other,
}

impl Voicemail {
    pub async fn folder(&self, number: &Address, folder: Folder) -> Result<Vec<Stored>, Refusal> {
        Ok(self.store.folder(number.bare(), folder).await?)
    }

    pub async fn next_uid(&self, number: &Address) -> Result<u32, Refusal> {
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
    ) -> Result<Option<T>, Refusal> {
        let Some(media) = self.store.media(id).await? else {
            return Ok(None);
        };
        self.work(move || Some(work(&media))).await
    }

    /// The quotas, in the units of this subscriber's phone.
    pub async fn usage(&self, subscriber: &Subscriber) -> Result<Vec<Usage>, Refusal> {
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
    ) -> Result<Vec<Stored>, Refusal> {
        let mut desk = self.store.desk().await?;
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
            changed.push(Stored {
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
        unwanted: impl Fn(&Stored) -> bool,
    ) -> Result<usize, Refusal> {
        let mut desk = self.store.desk().await?;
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
        desk: &mut Desk<'_>,
        number: &Address,
        folder: Folder,
        by: Changer,
    ) -> Result<(), Refusal> {
        if by == Changer::Other {
            let (subscriber, inbox) = (
                current(desk, number).await?,
                desk.folder(number.bare(), Folder::Inbox).await?,
            );
            self.signal(
                desk,
                &subscriber,
                Channel::update(folder, count_new(&inbox)),
            );
        }
        if folder == Folder::Inbox {
            self.recount(desk, number).await
        } else {
            Ok(())
        }
    }
}
