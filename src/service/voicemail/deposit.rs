//! Putting messages and greetings into a mailbox. Every way in ends here.

use super::{Changer, Voicemail, VoicemailError, count_new, current};
use crate::model::audio::{Codec, Sound};
use crate::model::id::Id;
use crate::model::messaging::vvm_channel::VvmChannel;
use crate::model::sms::address::Address;
use crate::model::time::Timestamp;
use crate::model::voicemail::greeting::GreetingType;
use crate::model::voicemail::quota::Usage;
use crate::model::voicemail::read::Source;
use crate::model::voicemail::subscriber::Subscriber;
use crate::model::voicemail::summary::Summary;
use crate::model::voicemail::{
    Attachment, Deposit, Flags, Folder, Mail, Medium, ReportKind, StoredMessage,
};
use crate::store::MailboxTx;

/// Someone to whom a mail is sent.
pub struct Addressee {
    /// The mail address, for a report.
    pub written: String,
    /// `None` if there is no such subscriber.
    pub number: Option<Address>,
    pub report_failure: bool,
    pub report_success: bool,
}

fn unstored(deposit: &Deposit, flags: Flags) -> StoredMessage {
    let (mail, size) = (
        deposit.mail.clone(),
        deposit.media.len() + deposit.mail.all_transcripts().concat().len(),
    );
    StoredMessage {
        id: Id::default(),
        uid: 0,
        flags: Flags {
            recent: true,
            ..flags
        },
        received_at: Timestamp::now(),
        size,
        mail,
    }
}

fn full(
    subscriber: &Subscriber,
    Usage {
        name, used, total, ..
    }: Usage,
) -> VoicemailError {
    VoicemailError::Full(format!(
        "the mailbox of {} is full: its quota {name} is at {used} of {total}",
        subscriber.number
    ))
}

fn check_is_ours(subscriber: &Subscriber) -> Result<(), VoicemailError> {
    let elsewhere = |_| {
        Err(VoicemailError::Conflict(format!(
            "the mailbox of {} is held by a partner's platform",
            subscriber.number
        )))
    };
    subscriber
        .record
        .hosted_by
        .as_ref()
        .map_or(Ok(()), elsewhere)
}

impl Voicemail {
    pub async fn read_mail(
        &self,
        bytes: Vec<u8>,
        source: Source,
    ) -> Result<Deposit, VoicemailError> {
        let reader = self.reader();
        self.checked(self.work(move || reader.mail(&bytes, source)).await?)
    }

    pub async fn read_sound(
        &self,
        media_type: String,
        file: Vec<u8>,
    ) -> Result<Deposit, VoicemailError> {
        let reader = self.reader();
        self.checked(self.work(move || reader.sound(&media_type, &file)).await?)
    }

    fn checked(&self, read: Result<Deposit, String>) -> Result<Deposit, VoicemailError> {
        let (deposit, longest) = (
            read.map_err(VoicemailError::Invalid)?,
            self.settings().max_message_seconds,
        );
        match deposit.mail.seconds() {
            seconds if seconds > longest => Err(VoicemailError::TooLarge(format!(
                "the message lasts {seconds} s, and {longest} s are allowed"
            ))),
            _ => Ok(deposit),
        }
    }

    /// Whether the shortest voice message could go in.
    pub async fn check_room(&self, subscriber: &Subscriber) -> Result<(), VoicemailError> {
        check_is_ours(subscriber)?;
        let mut inbox = self.folder(&subscriber.number, Folder::Inbox).await?;
        let second = Attachment {
            medium: Medium::Sound(Sound {
                codec: Codec::Pcm,
                samples: 1,
            }),
            bytes: 0..0,
        };
        let least = Deposit {
            mail: Mail {
                attachments: vec![second],
                ..Mail::default()
            },
            media: vec![0; 1024],
        };
        inbox.push(unstored(&least, Flags::default()));
        self.settings()
            .quota
            .admit(&inbox)
            .map(drop)
            .map_err(|usage| full(subscriber, usage))
    }

    /// Returns the message's UID once it is on disk with its SYNC.
    pub async fn deposit(&self, to: &Address, deposit: &Deposit) -> Result<u32, VoicemailError> {
        let mut desk = self.store.begin_mailbox_tx().await?;
        let uid = self.place(&mut desk, to, deposit).await?;
        desk.commit().await?;
        Ok(uid)
    }

    /// Deposits what a caller was let in to leave, even if the mailbox has filled since.
    pub async fn deposit_admitted(
        &self,
        to: &Address,
        deposit: &Deposit,
    ) -> Result<u32, VoicemailError> {
        let mut desk = self.store.begin_mailbox_tx().await?;
        let uid = self.place_within(&mut desk, to, deposit, false).await?;
        desk.commit().await?;
        Ok(uid)
    }

    /// Delivers one mail to several. A subscriber who sends it gets a DSN about those that it cannot reach. From
    /// anyone else, it goes to all or to none.
    pub async fn post(
        &self,
        sender: Option<&Address>,
        addressees: &[Addressee],
        deposit: Deposit,
    ) -> Result<(), VoicemailError> {
        let (mut desk, mut fields) = (self.store.begin_mailbox_tx().await?, Vec::new());
        for Addressee {
            written,
            number,
            report_failure,
            report_success,
        } in addressees
        {
            let placed = match number {
                Some(number) => self.place(&mut desk, number, &deposit).await,
                None => Err(super::unknown(written)),
            };
            let (action, status, is_wanted) = match placed {
                Ok(_) => ("delivered", "2.0.0", report_success),
                Err(refusal)
                    if sender.is_none() || matches!(refusal, VoicemailError::Unavailable(_)) =>
                {
                    return Err(refusal);
                }
                Err(VoicemailError::Full(_)) => ("failed", "5.2.2 (mailbox full)", report_failure),
                Err(_) => ("failed", "5.1.1 (no such mailbox)", report_failure),
            };
            fields.extend(is_wanted.then(|| {
                (
                    number,
                    format!(
                        "Final-Recipient: rfc822; {written}\nAction: {action}\nStatus: {status}"
                    ),
                )
            }));
        }
        if let Some((sender, (first, _))) = sender.zip(fields.first()) {
            let each = fields
                .iter()
                .map(|(_, text)| text.as_str())
                .collect::<Vec<_>>()
                .join("\n\n");
            let text = format!("Reporting-MTA: dns; {}\n\n{each}\n", self.settings().domain);
            let mail = report(ReportKind::Delivery, text, (*first).clone(), deposit.mail);
            let mut dsn = Deposit {
                mail,
                media: deposit.media,
            };
            if let Err(refusal) = self.place(&mut desk, sender, &dsn).await {
                let VoicemailError::Full(_) = refusal else {
                    return Err(refusal);
                };
                (dsn.mail.enclosed, dsn.media) = Default::default();
                self.place(&mut desk, sender, &dsn).await?;
            }
        }
        Ok(desk.commit().await?)
    }

    /// Tells the sender of a message that it was heard, if there is room for that.
    pub(super) async fn place_receipt(
        &self,
        desk: &mut MailboxTx<'_>,
        hearer: &Address,
        heard: &Mail,
    ) -> Result<(), VoicemailError> {
        let Some(sender) = &heard.from else {
            return Ok(());
        };
        let original = heard
            .message_id
            .as_ref()
            .map(|id| format!("Original-Message-ID: <{id}>\n"))
            .unwrap_or_default();
        let recipient = self.channel.address(hearer);
        let text = format!(
            "Final-Recipient: rfc822; {recipient}\n{original}Disposition: manual-action/MDN-sent-automatically; displayed\n"
        );
        let headers_only = Mail {
            attachments: Vec::new(),
            enclosed: Vec::new(),
            transcript: None,
            ..heard.clone()
        };
        let mail = report(
            ReportKind::Disposition,
            text,
            Some(hearer.clone()),
            headers_only,
        );
        match self
            .place(
                desk,
                sender,
                &Deposit {
                    mail,
                    media: Vec::new(),
                },
            )
            .await
        {
            Err(refusal @ VoicemailError::Unavailable(_)) => Err(refusal),
            _ => Ok(()),
        }
    }

    async fn place(
        &self,
        desk: &mut MailboxTx<'_>,
        to: &Address,
        deposit: &Deposit,
    ) -> Result<u32, VoicemailError> {
        self.place_within(desk, to, deposit, true).await
    }

    async fn place_within(
        &self,
        desk: &mut MailboxTx<'_>,
        to: &Address,
        deposit: &Deposit,
        quota: bool,
    ) -> Result<u32, VoicemailError> {
        let subscriber = current(desk, to).await?;
        check_is_ours(&subscriber)?;
        let (mut inbox, mut message) = (
            desk.folder(to.bare(), Folder::Inbox).await?,
            unstored(deposit, Flags::default()),
        );
        inbox.push(message.clone());
        let is_nearly_full = self.settings().quota.admit(&inbox).or_else(|usage| {
            if quota {
                Err(full(&subscriber, usage))
            } else {
                Ok(true)
            }
        })?;
        let kept_until = message.received_at + self.settings().retention;
        let expires_at = deposit
            .mail
            .expires
            .map_or(kept_until, |asked| asked.min(kept_until));
        desk.add(
            to.bare(),
            Folder::Inbox,
            &mut message,
            &deposit.media,
            Some(expires_at),
        )
        .await?;
        self.signal(
            desk,
            &subscriber,
            VvmChannel::new_message(&message, count_new(&inbox)),
        );
        if is_nearly_full {
            // A phone reads the quota only in a full synchronisation.
            self.signal(
                desk,
                &subscriber,
                VvmChannel::update(Folder::Inbox, count_new(&inbox)),
            );
        }
        self.indicate(desk, subscriber, Summary::of(&inbox)).await?;
        self.store
            .metrics()
            .deposits
            .add(deposit.mail.context.name(), 1);
        Ok(message.uid)
    }

    /// Adds a greeting or a voice signature, and returns its UID.
    pub async fn add_greeting(
        &self,
        number: &Address,
        greeting: &Deposit,
        flags: Flags,
        by: Changer,
    ) -> Result<u32, VoicemailError> {
        let settings = self.settings();
        let kind = greeting.mail.greeting.ok_or_else(|| {
            VoicemailError::Invalid("the header X-CNS-Greeting-Type is missing".to_owned())
        })?;
        let longest = if kind == GreetingType::Signature {
            settings.max_signature_seconds
        } else {
            settings.max_greeting_seconds
        };
        if greeting.mail.seconds() > longest {
            return Err(VoicemailError::TooLarge(format!(
                "the {} lasts {} s, and {longest} s are allowed",
                kind.name(),
                greeting.mail.seconds()
            )));
        }
        let mut desk = self.store.begin_mailbox_tx().await?;
        let subscriber = current(&mut desk, number).await?;
        check_is_ours(&subscriber)?;
        let usage = settings
            .quota
            .greetings(&desk.folder(number.bare(), Folder::Greetings).await?, None);
        if usage.used >= usage.total {
            return Err(full(&subscriber, usage));
        }
        let mut stored = unstored(greeting, flags);
        // The standard has the server ignore whom a greeting says that it is from and to.
        (stored.mail.from, stored.mail.to) = (Some(number.clone()), Vec::new());
        desk.add(
            number.bare(),
            Folder::Greetings,
            &mut stored,
            &greeting.media,
            None,
        )
        .await?;
        self.tell_of_change(&mut desk, number, Folder::Greetings, by)
            .await?;
        desk.commit().await?;
        Ok(stored.uid)
    }
}

/// A DSN or an MDN. It has the context of the message that it is about.
fn report(kind: ReportKind, fields: String, from: Option<Address>, about: Mail) -> Mail {
    let subject = if kind == ReportKind::Delivery {
        "Delivery report"
    } else {
        "Your message was heard"
    };
    let (context, subject, report) = (
        about.context,
        Some(subject.to_owned()),
        Some((kind, fields)),
    );
    Mail {
        context,
        from,
        date: Timestamp::now(),
        subject,
        report,
        enclosed: vec![about],
        ..Mail::default()
    }
}
