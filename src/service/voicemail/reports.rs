//! Reports to a subscriber who has sent a message, which are deposited in that subscriber's inbox.
//!
//! A delivery report is a delivery status notification (DSN), and a read receipt is a message
//! disposition notification (MDN). OMTP VVM 1.2 has examples in clauses 9.8 and 9.9.

use super::deposit::OverQuota;
use super::{Voicemail, VoicemailError};
use crate::engine::MailboxTx;
use crate::model::sms::address::Address;
use crate::model::time::Timestamp;
use crate::model::voicemail::{Deposit, Mail, ReportKind};

/// Whether a mail reached one of its recipients.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum DeliveryResult {
    Delivered,
    MailboxFull,
    NoSuchMailbox,
}

/// One recipient's entry in a delivery report.
pub(super) struct ReportedRecipient<'a> {
    pub mail_address: &'a str,
    /// The recipient's number, or `None` if the recipient is not a subscriber.
    pub number: Option<&'a Address>,
    pub result: DeliveryResult,
}

impl ReportedRecipient<'_> {
    /// Writes this recipient's block of the report's `message/delivery-status` part.
    fn status_fields(&self) -> String {
        let (action, status) = match self.result {
            DeliveryResult::Delivered => ("delivered", "2.0.0"),
            DeliveryResult::MailboxFull => ("failed", "5.2.2 (mailbox full)"),
            DeliveryResult::NoSuchMailbox => ("failed", "5.1.1 (no such mailbox)"),
        };
        format!(
            "Final-Recipient: rfc822; {}\n\
             Action: {action}\n\
             Status: {status}\n",
            self.mail_address
        )
    }
}

impl Voicemail {
    /// Deposits a delivery report (DSN) about `recipients` in the sender's inbox, unless there are
    /// no recipients to report on.
    ///
    /// The report encloses the `original` message if the sender's mailbox has room for that. It
    /// appears to come from the first of the recipients.
    pub(super) fn deposit_delivery_report(
        &self,
        tx: &mut MailboxTx,
        sender: &Address,
        recipients: &[ReportedRecipient<'_>],
        original: &Deposit,
    ) -> Result<(), VoicemailError> {
        let Some(first) = recipients.first() else {
            return Ok(());
        };

        let mut fields = format!("Reporting-MTA: dns; {}\n", self.settings().domain);
        for recipient in recipients {
            fields.push('\n');
            fields.push_str(&recipient.status_fields());
        }
        let from = first.number.cloned();
        let mut report = Deposit {
            mail: report_mail(ReportKind::Delivery, fields, from, original.mail.clone()),
            media: original.media.clone(),
        };

        let mut added = self.add_to_inbox(tx, sender, &report, OverQuota::Refuse);
        if let Err(VoicemailError::MailboxFull(_)) = added {
            report.mail.enclosed.clear();
            report.media.clear();
            added = self.add_to_inbox(tx, sender, &report, OverQuota::Refuse);
        }
        added?;
        Ok(())
    }

    /// Deposits a read receipt (MDN) in the inbox of the sender of `original`, to say that
    /// `recipient` has heard it. No receipt is made if the sender has no mailbox here, or no room.
    pub(super) fn deposit_read_receipt(
        &self,
        tx: &mut MailboxTx,
        recipient: &Address,
        original: &Mail,
    ) -> Result<(), VoicemailError> {
        let Some(sender) = &original.from else {
            return Ok(());
        };

        let mail_address = self.channel.mail_address(recipient);
        let mut fields = format!("Final-Recipient: rfc822; {mail_address}\n");
        if let Some(id) = &original.message_id {
            fields.push_str(&format!("Original-Message-ID: <{id}>\n"));
        }
        fields.push_str("Disposition: manual-action/MDN-sent-automatically; displayed\n");

        let headers_only = Mail {
            attachments: Vec::new(),
            enclosed: Vec::new(),
            transcript: None,
            ..original.clone()
        };
        let from = Some(recipient.clone());
        let receipt = Deposit {
            mail: report_mail(ReportKind::Disposition, fields, from, headers_only),
            media: Vec::new(),
        };

        let added = self.add_to_inbox(tx, sender, &receipt, OverQuota::Refuse);
        match added {
            Err(error @ VoicemailError::Unavailable(_)) => Err(error),
            _ => Ok(()),
        }
    }
}

/// Builds a DSN or an MDN that encloses `original`, and has the same `Message-Context`.
fn report_mail(kind: ReportKind, fields: String, from: Option<Address>, original: Mail) -> Mail {
    let subject = match kind {
        ReportKind::Delivery => "Delivery report",
        ReportKind::Disposition => "Your message was heard",
    };
    Mail {
        context: original.context,
        from,
        date: Timestamp::now(),
        subject: Some(subject.to_owned()),
        report: Some((kind, fields)),
        enclosed: vec![original],
        ..Mail::default()
    }
}
