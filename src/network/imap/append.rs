//! APPEND, which is only for greetings (1.1.1 and 6.1).

use imap_codec::imap_types::extensions::binary::LiteralOrLiteral8;
use imap_codec::imap_types::flag::Flag;
use imap_codec::imap_types::mailbox::Mailbox;

use super::folder::{UID_VALIDITY, folder_of};
use super::store::read_flags;
use super::{Answer, Call, NOT_ALLOWED};
use crate::model::voicemail::Folder;
use crate::model::voicemail::read::Source;
use crate::service::voicemail::{Changer, VoicemailError};

impl Call<'_> {
    pub(super) async fn append(
        &mut self,
        mailbox: &Mailbox<'_>,
        flags: &[Flag<'_>],
        message: LiteralOrLiteral8<'static>,
    ) -> Answer {
        let flags = read_flags(flags, Folder::Greetings)
            .filter(|_| folder_of(mailbox) == Some(Folder::Greetings));
        let (Some(flags), LiteralOrLiteral8::Literal(message)) = (flags, message) else {
            return Ok(NOT_ALLOWED.to_owned());
        };
        let added = match self
            .voicemail
            .read_mail(message.as_ref().to_vec(), Source::Greeting)
            .await
        {
            Ok(greeting) => {
                self.voicemail
                    .add_greeting(self.number(), &greeting, flags, Changer::Phone)
                    .await
            }
            Err(refusal) => Err(refusal),
        };
        match added {
            Ok(uid) => self
                .report_changes()
                .await
                .map(|()| format!("OK [APPENDUID {UID_VALIDITY} {uid}] APPEND completed")),
            Err(refusal @ VoicemailError::Full(_)) => Ok(format!("NO [OVERQUOTA] {refusal}")),
            Err(refusal) => Ok(format!(
                "NO {}",
                refusal
                    .to_string()
                    .escape_default()
                    .to_string()
                    .replace("\\\"", "'")
            )),
        }
    }
}
