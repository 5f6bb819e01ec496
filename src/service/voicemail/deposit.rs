//! Depositing messages in an inbox.
//!
//! A message may come from a call, from SMTP or from the admin API, or be a report that the
//! gateway writes. Each is first parsed into a [`Deposit`], and each ends in
//! [`Voicemail::add_to_inbox`], which stores it, queues the SYNC SMS and updates the MWI.

use super::{Voicemail, VoicemailError, count_new, load_subscriber};
use crate::engine::{MailboxScope, MailboxTx};
use crate::model::audio::{Codec, Sound};
use crate::model::id::VoicemailId;
use crate::model::messaging::vvm_channel::VvmChannel;
use crate::model::sms::address::Address;
use crate::model::time::Timestamp;
use crate::model::voicemail::quota::{QuotaCheck, QuotaUsage};
use crate::model::voicemail::read::DepositSource;
use crate::model::voicemail::subscriber::Subscriber;
use crate::model::voicemail::summary::MessageSummary;
use crate::model::voicemail::{Attachment, Deposit, Flags, Folder, Mail, Medium, StoredMessage};

/// What to do with a message that would take the inbox over its quota.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum OverQuota {
    Refuse,
    Accept,
}

impl Voicemail {
    /// Parses a MIME mail, and checks that it lasts no longer than `max_message_seconds`.
    pub async fn parse_mail(
        &self,
        bytes: Vec<u8>,
        source: DepositSource,
    ) -> Result<Deposit, VoicemailError> {
        let parser = self.deposit_parser();
        let deposit = self
            .run_blocking(move || parser.parse_mail(&bytes, source))
            .await?
            .map_err(VoicemailError::Invalid)?;
        self.check_duration(&deposit)?;
        Ok(deposit)
    }

    /// Makes a voice message of a sound file, and checks that it lasts no longer than
    /// `max_message_seconds`.
    pub async fn parse_sound_file(
        &self,
        media_type: String,
        file: Vec<u8>,
    ) -> Result<Deposit, VoicemailError> {
        let parser = self.deposit_parser();
        let deposit = self
            .run_blocking(move || parser.parse_sound_file(&media_type, &file))
            .await?
            .map_err(VoicemailError::Invalid)?;
        self.check_duration(&deposit)?;
        Ok(deposit)
    }

    fn check_duration(&self, deposit: &Deposit) -> Result<(), VoicemailError> {
        let seconds = deposit.mail.seconds();
        let max_seconds = self.settings().max_message_seconds;
        if seconds > max_seconds {
            return Err(VoicemailError::TooLarge(format!(
                "the message lasts {seconds} s, and {max_seconds} s are allowed"
            )));
        }
        Ok(())
    }

    /// Checks that the mailbox is hosted here and has room for the shortest voice message, so that
    /// a call or a mail can be refused before its message is received.
    pub async fn check_can_deposit(&self, subscriber: &Subscriber) -> Result<(), VoicemailError> {
        check_hosted_here(subscriber)?;

        let mut inbox = self.list_folder(&subscriber.number, Folder::Inbox).await?;
        inbox.push(new_message(&shortest_voice_message(), Flags::default()));
        match self.settings().quota.check_newest(&inbox) {
            QuotaCheck::Exceeded(usage) => Err(mailbox_full(subscriber, usage)),
            QuotaCheck::Fits | QuotaCheck::ReachesLimit => Ok(()),
        }
    }

    /// Deposits a message. Returns its UID once the message and its SYNC SMS are on disk.
    pub async fn deposit(&self, to: &Address, deposit: &Deposit) -> Result<u32, VoicemailError> {
        let add = |tx: &mut MailboxTx| self.add_to_inbox(tx, to, deposit, OverQuota::Refuse);
        let scope = deposit_scope(to, deposit);
        self.engine.change_mailboxes(&scope, add).await
    }

    /// Deposits a message even if the mailbox is full. This is for a call: the mailbox had room
    /// when the call was answered, and the caller cannot be told that it has filled since.
    ///
    /// It is safe to repeat after a commit whose outcome is unknown: if the inbox has a message
    /// with the same Message-ID, that message's UID is returned.
    pub async fn deposit_ignoring_quota(
        &self,
        to: &Address,
        deposit: &Deposit,
    ) -> Result<u32, VoicemailError> {
        let add = |tx: &mut MailboxTx| {
            let message_id = &deposit.mail.message_id;
            for stored in tx.folder(to.bare(), Folder::Inbox)? {
                if message_id.is_some() && stored.mail.message_id == *message_id {
                    return Ok(stored.uid);
                }
            }
            self.add_to_inbox(tx, to, deposit, OverQuota::Accept)
        };
        let scope = deposit_scope(to, deposit);
        self.engine.change_mailboxes(&scope, add).await
    }

    /// Stores a message in a subscriber's inbox, queues its SYNC SMS, updates the MWI, and returns
    /// the message's UID. The deposit's media, if it has any, must be that of the transaction's
    /// scope.
    ///
    /// Unless the store itself fails, an error leaves the transaction unchanged and usable.
    pub(super) fn add_to_inbox(
        &self,
        tx: &mut MailboxTx,
        to: &Address,
        deposit: &Deposit,
        over_quota: OverQuota,
    ) -> Result<u32, VoicemailError> {
        let subscriber = load_subscriber(tx, to)?;
        check_hosted_here(&subscriber)?;

        let mut inbox = tx.folder(to.bare(), Folder::Inbox)?.to_vec();
        let mut message = new_message(deposit, Flags::default());
        inbox.push(message.clone());
        let quota_check = self.settings().quota.check_newest(&inbox);
        if let QuotaCheck::Exceeded(usage) = quota_check
            && over_quota == OverQuota::Refuse
        {
            return Err(mailbox_full(&subscriber, usage));
        }

        // The sender's `Expires` header can shorten the retention period, but not extend it.
        let mut expires_at = message.received_at + self.settings().retention;
        if let Some(requested) = deposit.mail.expires {
            expires_at = expires_at.min(requested);
        }
        tx.add_message(
            to.bare(),
            Folder::Inbox,
            &mut message,
            !deposit.media.is_empty(),
            Some(expires_at),
        )?;

        let new_count = count_new(&inbox);
        let sync = VvmChannel::new_message_sync(&message, new_count);
        self.queue_vvm_sms_if_active(tx, &subscriber, sync);
        if quota_check != QuotaCheck::Fits {
            // A phone reads the quota only in a full synchronisation, which a SYNC SMS with
            // `ev=MBU` (mailbox update) starts.
            let full_sync = VvmChannel::update_sync(Folder::Inbox, new_count);
            self.queue_vvm_sms_if_active(tx, &subscriber, full_sync);
        }
        self.update_mwi(tx, subscriber, MessageSummary::of(&inbox))?;
        Ok(message.uid)
    }
}

fn deposit_scope<'a>(to: &'a Address, deposit: &'a Deposit) -> MailboxScope<'a> {
    let mut scope = MailboxScope::of_mailbox(to.bare());
    scope.set_media(&deposit.media, 1);
    scope
}

/// Makes the message that a deposit becomes. Its id and UID are assigned when it is stored.
pub(super) fn new_message(deposit: &Deposit, flags: Flags) -> StoredMessage {
    let transcripts = deposit.mail.all_transcripts();
    let transcript_bytes: usize = transcripts.iter().map(|text| text.len()).sum();
    StoredMessage {
        id: VoicemailId::default(),
        uid: 0,
        flags: Flags {
            recent: true,
            ..flags
        },
        received_at: Timestamp::now(),
        size: deposit.media.len() + transcript_bytes,
        mail: deposit.mail.clone(),
    }
}

/// A stand-in for a message that has not been received yet. It uses the least of each quota that
/// a voice message can: one message, one second and one kilobyte.
fn shortest_voice_message() -> Deposit {
    let one_sample = Attachment {
        medium: Medium::Sound(Sound {
            codec: Codec::Pcm,
            samples: 1,
        }),
        bytes: 0..0,
    };
    Deposit {
        mail: Mail {
            attachments: vec![one_sample],
            ..Mail::default()
        },
        media: vec![0; 1024],
    }
}

/// Fails if a partner hosts the subscriber's mailbox on its own platform, in which case this
/// gateway may store nothing in it.
pub(super) fn check_hosted_here(subscriber: &Subscriber) -> Result<(), VoicemailError> {
    if subscriber.record.hosted_by.is_some() {
        return Err(VoicemailError::Conflict(format!(
            "the mailbox of {} is held by a partner's platform",
            subscriber.number
        )));
    }
    Ok(())
}

pub(super) fn mailbox_full(subscriber: &Subscriber, usage: QuotaUsage) -> VoicemailError {
    VoicemailError::MailboxFull(format!(
        "the mailbox of {} is full: its quota {} is at {} of {}",
        subscriber.number, usage.name, usage.used, usage.limit
    ))
}
