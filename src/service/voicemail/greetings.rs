//! Storing greetings and voice signatures (OMTP VVM 1.2, chapter 6).

use super::deposit::{check_hosted_here, mailbox_full, new_message};
use super::{ChangedBy, Voicemail, VoicemailError, load_subscriber};
use crate::engine::{MailboxScope, MailboxTx};
use crate::model::sms::address::Address;
use crate::model::voicemail::greeting::GreetingType;
use crate::model::voicemail::{Deposit, Flags, Folder, Mail};

impl Voicemail {
    /// Adds a greeting or a voice signature to the subscriber's greetings, and returns its UID.
    /// Unlike a message, a greeting never expires.
    pub async fn add_greeting(
        &self,
        number: &Address,
        greeting: &Deposit,
        flags: Flags,
        changed_by: ChangedBy,
    ) -> Result<u32, VoicemailError> {
        self.check_greeting(&greeting.mail)?;

        let mut scope = MailboxScope::of_mailbox(number.bare());
        scope.set_media(&greeting.media, 1);
        let add = |tx: &mut MailboxTx| self.store_greeting(tx, number, greeting, flags, changed_by);
        self.engine.change_mailboxes(&scope, add).await
    }

    fn store_greeting(
        &self,
        tx: &mut MailboxTx,
        number: &Address,
        greeting: &Deposit,
        flags: Flags,
        changed_by: ChangedBy,
    ) -> Result<u32, VoicemailError> {
        let subscriber = load_subscriber(tx, number)?;
        check_hosted_here(&subscriber)?;
        let existing = tx.folder(number.bare(), Folder::Greetings)?;
        let usage = self.settings().quota.greetings_by_count(existing);
        if usage.used >= usage.limit {
            return Err(mailbox_full(&subscriber, usage));
        }

        // The server ignores a greeting's own From and To headers (OMTP VVM 1.2, clause 6.3).
        let mut message = new_message(greeting, flags);
        message.mail.from = Some(number.clone());
        message.mail.to = Vec::new();
        tx.add_message(
            number.bare(),
            Folder::Greetings,
            &mut message,
            !greeting.media.is_empty(),
            None,
        )?;

        self.notify_folder_change(tx, number, Folder::Greetings, changed_by)?;
        Ok(message.uid)
    }

    /// Checks that a greeting states its type, and is not too long for that type.
    fn check_greeting(&self, greeting: &Mail) -> Result<(), VoicemailError> {
        let Some(greeting_type) = greeting.greeting else {
            return Err(VoicemailError::Invalid(
                "the header X-CNS-Greeting-Type is missing".to_owned(),
            ));
        };

        let seconds = greeting.seconds();
        let max_seconds = if greeting_type == GreetingType::Signature {
            self.settings().max_signature_seconds
        } else {
            self.settings().max_greeting_seconds
        };
        if seconds > max_seconds {
            return Err(VoicemailError::TooLarge(format!(
                "the {} lasts {seconds} s, and {max_seconds} s are allowed",
                greeting_type.name()
            )));
        }
        Ok(())
    }
}
