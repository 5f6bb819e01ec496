//! The commands about the account itself: QUOTA, METADATA and the three custom ones.

use imap_codec::imap_types::core::NString8;
use imap_codec::imap_types::extensions::metadata::{Entry, EntryValue};
use imap_codec::imap_types::mailbox::Mailbox;

use super::folder::{NO_SUCH_FOLDER, folder_of};
use super::{Answer, Call};
use crate::model::audio::Codec;
use crate::model::voicemail::greeting::GREETING_TYPES;
use crate::model::voicemail::quota::Usage;
use crate::service::voicemail::VoicemailError;

const GREETING_TYPES_ALLOWED: &str = "/private/VVM/GreetingTypesAllowed";
const ACCEPT: &str = "/private/VVM/Accept";

#[derive(Clone, Copy)]
pub enum Custom {
    ChangePin,
    ChangeLanguage,
    CloseTutorial,
}

impl Custom {
    /// Some phones leave out the X.
    pub fn named(name: &str) -> Option<Self> {
        match name.strip_prefix('X').unwrap_or(name) {
            "CHANGE_TUI_PWD" => Some(Self::ChangePin),
            "CHANGE_VM_LANG" => Some(Self::ChangeLanguage),
            "CLOSE_NUT" => Some(Self::CloseTutorial),
            _ => None,
        }
    }
}

impl Call<'_> {
    /// Phones match these answers exactly, and allow no untagged line before them.
    pub(super) async fn custom(&mut self, command: Custom, arguments: &str) -> String {
        let (voicemail, number) = (self.voicemail, self.number());
        let words: Vec<&str> = arguments.split_whitespace().collect();
        let value = |name: &str| {
            words
                .iter()
                .find_map(|word| {
                    word.split_once('=')
                        .filter(|(own, _)| own.eq_ignore_ascii_case(name))
                })
                .map(|(_, value)| value)
        };
        let (result, done, failed) = match (
            command,
            words.len(),
            value("PWD").zip(value("OLD_PWD")),
            value("LANG"),
        ) {
            (Custom::ChangePin, 2, Some((new, old)), _) => (
                voicemail.change_pin(number, new, old).await,
                "password changed successfully",
                "system error",
            ),
            (Custom::ChangeLanguage, 1, _, Some(language)) => (
                voicemail.change_language(number, language).await,
                "language changed successfully",
                "system problem",
            ),
            (Custom::CloseTutorial, 0, ..) => (
                voicemail.close_tutorial(number).await,
                "NUT closed",
                "system error",
            ),
            _ => return "NO unknown command".to_owned(),
        };
        match result {
            Ok(()) => format!("OK {done}"),
            Err(VoicemailError::Invalid(why)) => format!("NO {why}"),
            Err(_) => format!("NO {failed}"),
        }
    }

    pub(super) async fn quota(&mut self, root: &[u8]) -> Answer {
        if !root.is_empty() {
            return Ok("NO the only quota root is \"\"".to_owned());
        }
        self.write_quota("")
            .await
            .map(|()| "OK GETQUOTA completed".to_owned())
    }

    pub(super) async fn quota_root(&mut self, mailbox: &Mailbox<'_>) -> Answer {
        let Some(folder) = folder_of(mailbox) else {
            return Ok(NO_SUCH_FOLDER.to_owned());
        };
        self.write_quota(&format!("* QUOTAROOT {} \"\"\r\n", folder.name()))
            .await
            .map(|()| "OK GETQUOTAROOT completed".to_owned())
    }

    async fn write_quota(&mut self, before: &str) -> Result<(), super::End> {
        let resource = |Usage {
                            name,
                            used,
                            soft,
                            total,
                        }: Usage| match name {
            "STORAGE" => format!("{name} {used} {total}"),
            _ => format!("{name} {used} {total} {name}-soft {used} {soft}"),
        };
        let resources: Vec<String> = self
            .voicemail
            .usage(&self.user.session.subscriber)
            .await?
            .into_iter()
            .map(resource)
            .collect();
        self.socket
            .write(&format!(
                "{before}* QUOTA \"\" ({})\r\n",
                resources.join(" ")
            ))
            .await
    }

    pub(super) async fn get_metadata(
        &mut self,
        has_options: bool,
        entries: &[Entry<'_>],
    ) -> Answer {
        if has_options {
            return Ok("BAD GETMETADATA command not allowed".to_owned());
        }
        if !entries.iter().all(|entry| {
            entry
                .as_ref()
                .eq_ignore_ascii_case(GREETING_TYPES_ALLOWED.as_bytes())
        }) {
            return Ok("BAD GETMETADATA invalid parameter".to_owned());
        }
        let types = GREETING_TYPES.map(|(.., name)| name).join(",");
        self.socket
            .write(&format!(
                "* METADATA \"\" ({GREETING_TYPES_ALLOWED} \"{types}\")\r\n"
            ))
            .await?;
        Ok("OK GETMETADATA complete".to_owned())
    }

    /// Sets the codecs of this session. Those that we do not know are passed over, and NIL restores the default.
    pub(super) fn set_metadata(&mut self, entries: &[EntryValue<'_>]) -> String {
        let codecs = match entries {
            [
                EntryValue {
                    entry,
                    value: NString8::NString(value),
                },
            ] if entry.as_ref().eq_ignore_ascii_case(ACCEPT.as_bytes()) => match &value.0 {
                Some(list) => String::from_utf8_lossy(list.as_ref())
                    .split(',')
                    .filter_map(Codec::named)
                    .collect(),
                None => self.voicemail.view(&self.user.session.subscriber).codecs,
            },
            _ => Vec::new(),
        };
        if codecs.is_empty() {
            return "BAD invalid parameter".to_owned();
        }
        self.user.view.codecs = codecs;
        "OK SETMETADATA complete".to_owned()
    }
}
