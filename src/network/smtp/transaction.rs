//! MAIL, RCPT and DATA.

use smtp_proto::{RCPT_NOTIFY_DELAY, RCPT_NOTIFY_FAILURE, RCPT_NOTIFY_NEVER, RCPT_NOTIFY_SUCCESS};

use super::{Reply, Session};
use crate::model::sms::address::Address;
use crate::model::voicemail::read::Source;
use crate::network::socket::End;
use crate::service::voicemail::{Addressee, VoicemailError};

const MAX_RECIPIENTS: usize = 20;
const MAX_ADDRESS: usize = 254;
const NOT_AS_ITSELF: &str = "a subscriber may send only as itself";

#[derive(Default)]
pub struct Envelope {
    addressees: Vec<Addressee>,
}

fn refused(refusal: &VoicemailError) -> String {
    let code = match refusal {
        VoicemailError::Unknown(_) | VoicemailError::Conflict(_) => "550 5.1.1",
        VoicemailError::Invalid(_) => "554 5.6.0",
        VoicemailError::TooLarge(_) => "552 5.3.4",
        VoicemailError::Full(_) => "552 5.2.2",
        VoicemailError::Throttled | VoicemailError::Unavailable(_) => "451 4.3.0",
    };
    format!(
        "{code} {}",
        refusal
            .to_string()
            .replace(|c: char| !c.is_ascii() || c.is_control(), "?")
    )
}

impl Session {
    fn subscriber(&self) -> Option<&Address> {
        self.user.as_ref().map(|user| &user.subscriber.number)
    }

    fn too_large(&self) -> String {
        format!(
            "552 5.3.4 the message is larger than the limit of {} bytes",
            self.server.voicemail.settings().max_message_bytes
        )
    }

    /// The local part of an address in our own domain.
    fn local_part<'a>(&self, address: &'a str) -> Option<&'a str> {
        let (local, domain) = address.rsplit_once('@')?;
        (domain.eq_ignore_ascii_case(&self.server.voicemail.settings().domain)
            && address.len() <= MAX_ADDRESS)
            .then_some(local)
    }

    /// Whether a number is that of the subscriber who has logged in.
    fn is_own(&self, own: &Address, number: &str) -> bool {
        number == own.bare()
            || self
                .server
                .voicemail
                .number(number)
                .is_ok_and(|number| number.is_same(own))
    }

    pub(super) async fn mail(&mut self, from: &str, size: usize) -> Reply {
        if let Some(user) = &self.user {
            self.server
                .voicemail
                .confirm(user)
                .await
                .map_err(|error| End::Fault(error.to_string()))?;
        }
        Ok(match self.subscriber() {
            _ if self.envelope.is_some() => "503 5.5.1 a mail is already under way".to_owned(),
            None if !self.is_pbx => "530 5.7.0 authentication required".to_owned(),
            Some(own)
                if !self
                    .local_part(from)
                    .is_some_and(|local| self.is_own(own, local)) =>
            {
                format!("550 5.7.1 {NOT_AS_ITSELF}")
            }
            _ if size > self.server.voicemail.settings().max_message_bytes => self.too_large(),
            _ => {
                self.envelope = Some(Envelope::default());
                "250 2.1.0 OK".to_owned()
            }
        })
    }

    pub(super) async fn recipient(&mut self, to: &str, notify: u64) -> String {
        let Some(count) = self
            .envelope
            .as_ref()
            .map(|envelope| envelope.addressees.len())
        else {
            return "503 5.5.1 send MAIL first".to_owned();
        };
        let Some(local) = self.local_part(to) else {
            return "550 5.7.1 relaying is not allowed".to_owned();
        };
        if count >= MAX_RECIPIENTS {
            return format!("452 4.5.3 a mail may have {MAX_RECIPIENTS} recipients");
        }
        let voicemail = &self.server.voicemail;
        // A subscriber learns of a wrong number from a DSN in its mailbox. Whoever has no room for one is told now.
        let takes_dsn = match &self.user {
            Some(user) => voicemail.check_room(&user.subscriber).await.is_ok(),
            None => false,
        };
        let number = match voicemail.subscriber(local).await {
            Ok(subscriber) if takes_dsn => Ok(Some(subscriber.number)),
            Ok(subscriber) => voicemail
                .check_room(&subscriber)
                .await
                .map(|()| Some(subscriber.number)),
            Err(VoicemailError::Unknown(_)) if takes_dsn => Ok(None),
            Err(refusal) => Err(refusal),
        };
        let (number, envelope) = match (number, &mut self.envelope) {
            (Ok(number), Some(envelope)) => (number, envelope),
            (number, _) => return number.err().as_ref().map(refused).unwrap_or_default(),
        };
        if number.is_none()
            || envelope
                .addressees
                .iter()
                .all(|other| other.number != number)
        {
            let stated = notify
                & (RCPT_NOTIFY_SUCCESS
                    | RCPT_NOTIFY_FAILURE
                    | RCPT_NOTIFY_DELAY
                    | RCPT_NOTIFY_NEVER)
                != 0;
            let (report_failure, report_success) = (
                !stated || notify & RCPT_NOTIFY_FAILURE != 0,
                notify & RCPT_NOTIFY_SUCCESS != 0,
            );
            envelope.addressees.push(Addressee {
                written: to.replace(|c: char| !c.is_ascii_graphic(), "?"),
                number,
                report_failure,
                report_success,
            });
        }
        "250 2.1.5 OK".to_owned()
    }

    /// The 250 goes out once the deposit is on disk.
    pub(super) async fn data(&mut self) -> Reply {
        let Some(envelope) = self
            .envelope
            .take_if(|envelope| !envelope.addressees.is_empty())
        else {
            return Ok("503 5.5.1 send RCPT first".to_owned());
        };
        self.reply("354 end with a line that is a dot").await?;
        let voicemail = self.server.voicemail.clone();
        let Some(bytes) = self
            .lines
            .data(&mut self.socket, voicemail.settings().max_message_bytes)
            .await?
        else {
            return Ok(self.too_large());
        };
        let sender = self.subscriber();
        let mut deposit = match voicemail
            .read_mail(
                bytes,
                if sender.is_some() {
                    Source::Subscriber
                } else {
                    Source::Trusted
                },
            )
            .await
        {
            Ok(deposit) => deposit,
            Err(refusal) => return Ok(refused(&refusal)),
        };
        if let Some(own) = sender {
            if !deposit
                .mail
                .from
                .as_ref()
                .is_some_and(|from| from.is_same(own))
            {
                return Ok(format!(
                    "550 5.7.1 {NOT_AS_ITSELF}, and From names someone else"
                ));
            }
            deposit.mail.from = Some(own.clone());
        }
        let posted = voicemail.post(sender, &envelope.addressees, deposit).await;
        Ok(posted.map_or_else(
            |refusal| refused(&refusal),
            |()| "250 2.0.0 the message is stored".to_owned(),
        ))
    }
}
