//! APPEND, with which a phone uploads a greeting. Only the greetings folder accepts APPEND (OMTP
//! VVM, 1.1.1 and 6.1).

use imap_codec::imap_types::extensions::binary::LiteralOrLiteral8;
use imap_codec::imap_types::flag::Flag;
use imap_codec::imap_types::mailbox::Mailbox;

use super::flags::parse_flags;
use super::folder::{UID_VALIDITY, parse_folder};
use super::{Authenticated, CommandResult, NOT_ALLOWED};
use crate::model::voicemail::read::DepositSource;
use crate::model::voicemail::{Flags, Folder};
use crate::service::voicemail::{ChangedBy, VoicemailError};

impl Authenticated<'_> {
    pub(super) async fn append(
        &mut self,
        mailbox: &Mailbox<'_>,
        flags: &[Flag<'_>],
        message: LiteralOrLiteral8<'static>,
    ) -> CommandResult {
        if parse_folder(mailbox) != Some(Folder::Greetings) {
            return Ok(NOT_ALLOWED.to_owned());
        }
        let Some(flags) = parse_flags(flags, Folder::Greetings) else {
            return Ok(NOT_ALLOWED.to_owned());
        };
        let LiteralOrLiteral8::Literal(message) = message else {
            return Ok(NOT_ALLOWED.to_owned());
        };

        match self.save_greeting(message.as_ref().to_vec(), flags).await {
            Ok(uid) => {
                self.report_changes().await?;
                Ok(format!(
                    "OK [APPENDUID {UID_VALIDITY} {uid}] APPEND completed"
                ))
            }
            Err(error @ VoicemailError::MailboxFull(_)) => Ok(format!("NO [OVERQUOTA] {error}")),
            Err(error) => {
                // The error may quote the client's message, and must stay one line of ASCII.
                let escaped = error.to_string().escape_default().to_string();
                Ok(format!("NO {}", escaped.replace("\\\"", "'")))
            }
        }
    }

    /// Parses a mail, stores it as a greeting, and returns the greeting's UID.
    async fn save_greeting(&self, mail: Vec<u8>, flags: Flags) -> Result<u32, VoicemailError> {
        let greeting = self
            .voicemail
            .parse_mail(mail, DepositSource::Greeting)
            .await?;
        self.voicemail
            .add_greeting(self.msisdn(), &greeting, flags, ChangedBy::Phone)
            .await
    }
}
