//! GETQUOTA and GETQUOTAROOT (OMTP VVM, 1.1.6). The inbox and the greetings folder share one quota
//! root, whose name is empty.

use imap_codec::imap_types::mailbox::Mailbox;

use super::folder::{NO_SUCH_FOLDER, parse_folder};
use super::{Authenticated, CommandResult};
use crate::model::voicemail::quota::QuotaUsage;
use crate::service::voicemail::VoicemailError;

impl Authenticated<'_> {
    pub(super) async fn get_quota(&mut self, root: &[u8]) -> CommandResult {
        if !root.is_empty() {
            return Ok("NO the only quota root is \"\"".to_owned());
        }

        let quota = self.quota_response().await?;
        self.socket.write(&quota).await?;
        Ok("OK GETQUOTA completed".to_owned())
    }

    pub(super) async fn get_quota_root(&mut self, mailbox: &Mailbox<'_>) -> CommandResult {
        let Some(folder) = parse_folder(mailbox) else {
            return Ok(NO_SUCH_FOLDER.to_owned());
        };

        let quota = self.quota_response().await?;
        let responses = format!("* QUOTAROOT {} \"\"\r\n{quota}", folder.name());
        self.socket.write(&responses).await?;
        Ok("OK GETQUOTAROOT completed".to_owned())
    }

    /// Returns the untagged QUOTA response with the mailbox's current usage.
    async fn quota_response(&self) -> Result<String, VoicemailError> {
        let usage = self.voicemail.quota_usage(self.subscriber()).await?;
        let resources: Vec<String> = usage.iter().map(format_resource).collect();
        Ok(format!("* QUOTA \"\" ({})\r\n", resources.join(" ")))
    }
}

/// Formats a resource's usage and limit. Each resource but STORAGE is followed by its soft limit.
fn format_resource(usage: &QuotaUsage) -> String {
    let name = usage.name;
    let used = usage.used;

    let mut text = format!("{name} {used} {}", usage.limit);
    if name != "STORAGE" {
        text += &format!(" {name}-soft {used} {}", usage.soft_limit);
    }
    text
}
