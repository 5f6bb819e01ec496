//! Delivering a mail that has arrived by SMTP to the inboxes of its recipients.

use super::deposit::OverQuota;
use super::reports::{DeliveryResult, ReportedRecipient};
use super::{Voicemail, VoicemailError, no_such_subscriber};
use crate::engine::{MailboxScope, MailboxTx};
use crate::model::sms::address::Address;
use crate::model::voicemail::Deposit;

/// A recipient of a mail, from SMTP's `RCPT TO`.
pub struct MailRecipient {
    /// The mail address as the sender wrote it, which a delivery report quotes.
    pub mail_address: String,
    /// The subscriber's number, or `None` if there is no such subscriber.
    pub number: Option<Address>,
    /// Whether the sender wants a delivery report (DSN) if the mail cannot be delivered.
    pub report_failure: bool,
    /// Whether the sender wants a delivery report (DSN) if the mail is delivered.
    pub report_success: bool,
}

impl Voicemail {
    /// Delivers one mail to several recipients, in one transaction.
    ///
    /// `sender` is the subscriber who sent the mail, and gets a delivery report (DSN) about the
    /// recipients that cannot be reached. Without a `sender`, as for a mail from a PBX, nobody can
    /// be sent a report, so the mail goes to all recipients or to none.
    pub async fn deliver_mail(
        &self,
        sender: Option<&Address>,
        recipients: &[MailRecipient],
        deposit: Deposit,
    ) -> Result<(), VoicemailError> {
        let mut scope = MailboxScope::default();
        for number in recipients.iter().flat_map(|recipient| &recipient.number) {
            scope.add_mailbox(number.bare());
        }
        if let Some(sender) = sender {
            scope.add_mailbox(sender.bare());
        }

        // A delivery report encloses the mail. A report of a failure can take the copy of the media
        // that the failed recipient has left, but a report of success needs a copy of its own.
        let may_report_success = recipients.iter().any(|recipient| recipient.report_success);
        let copies = recipients.len() + usize::from(may_report_success);
        scope.set_media(&deposit.media, copies);

        let deliver = |tx: &mut MailboxTx| self.add_to_inboxes(tx, sender, recipients, &deposit);
        self.engine.change_mailboxes(&scope, deliver).await
    }

    fn add_to_inboxes(
        &self,
        tx: &mut MailboxTx,
        sender: Option<&Address>,
        recipients: &[MailRecipient],
        deposit: &Deposit,
    ) -> Result<(), VoicemailError> {
        let mut to_report = Vec::new();
        for recipient in recipients {
            let added = match &recipient.number {
                Some(number) => self.add_to_inbox(tx, number, deposit, OverQuota::Refuse),
                None => Err(no_such_subscriber(&recipient.mail_address)),
            };
            let result = match added {
                Ok(_) => DeliveryResult::Delivered,
                Err(error @ VoicemailError::Unavailable(_)) => return Err(error),
                Err(error) if sender.is_none() => return Err(error),
                Err(VoicemailError::MailboxFull(_)) => DeliveryResult::MailboxFull,
                Err(_) => DeliveryResult::NoSuchMailbox,
            };

            let wants_report = if result == DeliveryResult::Delivered {
                recipient.report_success
            } else {
                recipient.report_failure
            };
            if wants_report {
                to_report.push(ReportedRecipient {
                    mail_address: &recipient.mail_address,
                    number: recipient.number.as_ref(),
                    result,
                });
            }
        }

        if let Some(sender) = sender {
            self.deposit_delivery_report(tx, sender, &to_report, deposit)?;
        }
        Ok(())
    }
}
