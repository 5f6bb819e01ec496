//! The mail transaction: MAIL, RCPT and DATA.

use smtp_proto::{RCPT_NOTIFY_DELAY, RCPT_NOTIFY_FAILURE, RCPT_NOTIFY_NEVER, RCPT_NOTIFY_SUCCESS};

use super::{CommandResult, Session};
use crate::model::sms::address::Address;
use crate::model::voicemail::read::DepositSource;
use crate::network::socket::SessionEnd;
use crate::service::voicemail::{MailRecipient, VoicemailError};

const MAX_RECIPIENTS: usize = 20;
const MAX_ADDRESS_BYTES: usize = 254;
/// All values of RCPT's NOTIFY parameter, which asks for delivery status notifications (DSNs).
const ANY_NOTIFY_FLAG: u64 =
    RCPT_NOTIFY_SUCCESS | RCPT_NOTIFY_FAILURE | RCPT_NOTIFY_DELAY | RCPT_NOTIFY_NEVER;

const WRONG_SENDER: &str = "550 5.7.1 a subscriber may send only as itself";

/// The recipients that have been accepted in the current mail transaction.
#[derive(Default)]
pub struct Envelope {
    recipients: Vec<MailRecipient>,
}

impl Envelope {
    /// Adds a recipient, unless the same subscriber has been added before. `number` is `None` for
    /// an address that belongs to no subscriber.
    fn add_recipient(&mut self, address: &str, number: Option<Address>, rcpt_flags: u64) {
        let is_duplicate =
            number.is_some() && self.recipients.iter().any(|added| added.number == number);
        if is_duplicate {
            return;
        }

        // If RCPT has no NOTIFY parameter, a delivery status notification is sent only on failure.
        let has_notify_parameter = rcpt_flags & ANY_NOTIFY_FLAG != 0;
        self.recipients.push(MailRecipient {
            mail_address: address.replace(|c: char| !c.is_ascii_graphic(), "?"),
            number,
            report_failure: !has_notify_parameter || rcpt_flags & RCPT_NOTIFY_FAILURE != 0,
            report_success: rcpt_flags & RCPT_NOTIFY_SUCCESS != 0,
        });
    }
}

impl Session {
    /// Starts a transaction. `declared_size` is the SIZE parameter, or 0 if there is none.
    pub(super) async fn mail_from(&mut self, from: &str, declared_size: usize) -> CommandResult {
        if let Some(login) = &self.login {
            let still_valid = self.server.voicemail.revalidate_session(login).await;
            still_valid.map_err(|error| SessionEnd::Error(error.to_string()))?;
        }

        if self.envelope.is_some() {
            return Ok("503 5.5.1 a mail is already under way".to_owned());
        }
        if self.login.is_none() && !self.is_pbx {
            return Ok("530 5.7.0 authentication required".to_owned());
        }
        if let Some(subscriber) = self.logged_in_number()
            && !self.is_address_of(subscriber, from)
        {
            return Ok(WRONG_SENDER.to_owned());
        }
        if declared_size > self.max_message_bytes() {
            return Ok(self.too_large_reply());
        }

        self.envelope = Some(Envelope::default());
        Ok("250 2.1.0 OK".to_owned())
    }

    /// Adds a recipient. `rcpt_flags` holds `smtp_proto`'s `RCPT_` bits for the parameters.
    pub(super) async fn rcpt_to(&mut self, to: &str, rcpt_flags: u64) -> String {
        let Some(envelope) = &self.envelope else {
            return "503 5.5.1 send MAIL first".to_owned();
        };
        let Some(local_part) = self.local_part(to) else {
            return "550 5.7.1 relaying is not allowed".to_owned();
        };
        if envelope.recipients.len() >= MAX_RECIPIENTS {
            return format!("452 4.5.3 a mail may have {MAX_RECIPIENTS} recipients");
        }

        let number = match self.check_recipient(local_part).await {
            Ok(number) => number,
            Err(error) => return error_reply(&error),
        };
        if let Some(envelope) = &mut self.envelope {
            envelope.add_recipient(to, number, rcpt_flags);
        }
        "250 2.1.5 OK".to_owned()
    }

    /// Reads the message and deposits it. The reply is 250 only once the deposit is on disk.
    pub(super) async fn data(&mut self) -> CommandResult {
        let has_recipients = |envelope: &mut Envelope| !envelope.recipients.is_empty();
        let Some(envelope) = self.envelope.take_if(has_recipients) else {
            return Ok("503 5.5.1 send RCPT first".to_owned());
        };
        self.send_reply("354 end with a line that is a dot").await?;

        let max_bytes = self.max_message_bytes();
        let message = self
            .reader
            .read_message(&mut self.socket, max_bytes)
            .await?;
        match message {
            Some(message) => Ok(self.deposit(message, &envelope).await),
            None => Ok(self.too_large_reply()),
        }
    }

    /// Parses a message, stores it for the envelope's recipients, and returns the reply to DATA.
    async fn deposit(&self, message: Vec<u8>, envelope: &Envelope) -> String {
        let voicemail = &self.server.voicemail;
        let sender = self.logged_in_number();
        let source = match sender {
            Some(_) => DepositSource::Subscriber,
            None => DepositSource::Trusted,
        };
        let mut deposit = match voicemail.parse_mail(message, source).await {
            Ok(deposit) => deposit,
            Err(error) => return error_reply(&error),
        };

        if let Some(sender) = sender {
            let from_header = deposit.mail.from.as_ref();
            if !from_header.is_some_and(|from| from.is_same(sender)) {
                return format!("{WRONG_SENDER}, and From names someone else");
            }
            deposit.mail.from = Some(sender.clone());
        }

        match voicemail
            .deliver_mail(sender, &envelope.recipients, deposit)
            .await
        {
            Ok(()) => "250 2.0.0 the message is stored".to_owned(),
            Err(error) => error_reply(&error),
        }
    }

    /// Decides whether RCPT accepts a recipient, and returns the recipient's number.
    ///
    /// A sending subscriber learns of a wrong number or a full mailbox from a delivery status
    /// notification (DSN) in its own mailbox. So such a recipient is accepted, and an unknown
    /// recipient is returned as `None`. A sender that cannot receive a DSN (a PBX, or a subscriber
    /// whose own mailbox is full) gets the error at once.
    async fn check_recipient(&self, local_part: &str) -> Result<Option<Address>, VoicemailError> {
        let voicemail = &self.server.voicemail;
        let can_receive_dsn = match &self.login {
            Some(login) => voicemail.check_can_deposit(&login.subscriber).await.is_ok(),
            None => false,
        };

        let recipient = match voicemail.subscriber(local_part).await {
            Ok(recipient) => recipient,
            Err(VoicemailError::NotFound(_)) if can_receive_dsn => return Ok(None),
            Err(error) => return Err(error),
        };
        if !can_receive_dsn {
            voicemail.check_can_deposit(&recipient).await?;
        }
        Ok(Some(recipient.number))
    }

    fn logged_in_number(&self) -> Option<&Address> {
        self.login.as_ref().map(|login| &login.subscriber.number)
    }

    /// Returns the part of a mail address before the `@`, if the address is in our own domain.
    fn local_part<'a>(&self, address: &'a str) -> Option<&'a str> {
        let (local_part, domain) = address.rsplit_once('@')?;
        if !domain.eq_ignore_ascii_case(self.domain()) || address.len() > MAX_ADDRESS_BYTES {
            return None;
        }
        Some(local_part)
    }

    /// Returns whether a mail address is the subscriber's MSISDN, in any notation, at our domain.
    fn is_address_of(&self, subscriber: &Address, address: &str) -> bool {
        let Some(local_part) = self.local_part(address) else {
            return false;
        };
        if local_part == subscriber.bare() {
            return true;
        }

        let number = self.server.voicemail.parse_number(local_part);
        number.is_ok_and(|number| number.is_same(subscriber))
    }

    fn too_large_reply(&self) -> String {
        let max_bytes = self.max_message_bytes();
        format!("552 5.3.4 the message is larger than the limit of {max_bytes} bytes")
    }
}

/// Turns an error of the voicemail service into a reply of one line in printable ASCII.
fn error_reply(error: &VoicemailError) -> String {
    let codes = match error {
        VoicemailError::NotFound(_) | VoicemailError::Conflict(_) => "550 5.1.1",
        VoicemailError::Invalid(_) => "554 5.6.0",
        VoicemailError::TooLarge(_) => "552 5.3.4",
        VoicemailError::MailboxFull(_) => "552 5.2.2",
        VoicemailError::Throttled | VoicemailError::Unavailable(_) => "451 4.3.0",
    };
    let text = error
        .to_string()
        .replace(|c: char| !c.is_ascii() || c.is_control(), "?");
    format!("{codes} {text}")
}
