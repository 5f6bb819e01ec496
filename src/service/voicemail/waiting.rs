//! Keeping a mailbox's counts, and with them the phone's icon. Its watchers hear of every change.

use super::{Voicemail, VoicemailError, current};
use crate::model::fault::{Fault, FaultKind, quoted};
use crate::model::mwi::watcher::Watch;
use crate::model::partner::Partner;
use crate::model::sms::address::Address;
use crate::model::time::Timestamp;
use crate::model::voicemail::Folder;
use crate::model::voicemail::subscriber::Subscriber;
use crate::model::voicemail::summary::Summary;
use crate::store::{MailboxTx, StoreError};

impl Voicemail {
    /// Follows any change to an inbox, in its transaction.
    pub(super) async fn recount(
        &self,
        desk: &mut MailboxTx<'_>,
        number: &Address,
    ) -> Result<(), VoicemailError> {
        let subscriber = current(desk, number).await?;
        let summary = match subscriber.record.hosted_by {
            Some(_) => subscriber.record.summary.clone(),
            None => Summary::of(&desk.folder(number.bare(), Folder::Inbox).await?),
        };
        Ok(self.indicate(desk, subscriber, summary).await?)
    }

    /// Follows the operator's change to a subscriber, once that is saved.
    pub(super) async fn follow_settings(
        &self,
        desk: &mut MailboxTx<'_>,
        before: &Subscriber,
        after: &Subscriber,
    ) -> Result<(), VoicemailError> {
        let (old, new, digits) = (&before.record, &after.record, after.number.bare());
        let password = before.secrets.sip_password.expose();
        let has_new_password =
            !password.is_empty() && !after.secrets.sip_password.matches(password);
        let lost: Vec<&String> = old
            .identities
            .iter()
            .filter(|uri| !new.identities.contains(uri))
            .collect();
        if has_new_password || !lost.is_empty() {
            // A subscription may have been let in by any identity.
            let is_unnamed = |watch: &Watch| {
                lost.iter()
                    .any(|uri| watch.event.is_some() || **uri == watch.account)
            };
            desk.revoke_watchers(digits, |watch| {
                (has_new_password && watch.by_password) || is_unnamed(watch)
            })
            .await?;
        }
        if old.unsolicited != new.unsolicited {
            desk.stir_watchers(digits).await?;
        }
        let summary = match (&new.hosted_by, old.hosted_by == new.hosted_by) {
            (_, true) => new.summary.clone(),
            (Some(_), false) => Summary::default(),
            (None, false) => Summary::of(&desk.folder(digits, Folder::Inbox).await?),
        };
        Ok(self.indicate(desk, after.clone(), summary).await?)
    }

    /// Takes the counts of a mailbox that a partner hosts.
    pub async fn report_counts(
        &self,
        partner: &Partner,
        written: &str,
        summary: Summary,
    ) -> Result<(), Fault> {
        let number = self
            .number(written)
            .map_err(|why| Fault::invalid("address", why))?;
        let mut desk = self.store.begin_mailbox_tx().await?;
        let hosted = desk
            .subscriber(number.bare())
            .await?
            .filter(|one| one.record.hosted_by.as_ref() == Some(&partner.id));
        let refuse = || {
            FaultKind::NotAllowed.with(
                &["voicemail"],
                format_args!("this partner does not host {}", quoted(written)),
            )
        };
        self.indicate(&mut desk, hosted.ok_or_else(refuse)?, summary)
            .await?;
        Ok(desk.commit().await?)
    }

    pub(super) async fn indicate(
        &self,
        desk: &mut MailboxTx<'_>,
        mut subscriber: Subscriber,
        summary: Summary,
    ) -> Result<(), StoreError> {
        let rule = subscriber
            .record
            .waiting_sms
            .unwrap_or(self.settings().waiting_sms);
        let icon = rule.count(
            summary.unheard(),
            self.channel.state(&subscriber).is_active(),
        );
        let (has_new_icon, has_new_counts) = (
            icon != subscriber.record.icon,
            summary != subscriber.record.summary,
        );
        if has_new_icon {
            desk.send(self.channel.icon(&subscriber, icon, Timestamp::now()));
        }
        if has_new_counts {
            desk.stir_watchers(subscriber.number.bare()).await?;
        }
        if has_new_icon || has_new_counts {
            (subscriber.record.icon, subscriber.record.summary) = (icon, summary);
            desk.save_subscribers(vec![&subscriber]).await?;
        }
        Ok(())
    }
}
