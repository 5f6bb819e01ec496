//! The operator's changes to subscribers, one at a time or many at once.

use std::collections::{HashMap, HashSet};

use super::{Voicemail, VoicemailError, current};
use crate::model::fault::quoted;
use crate::model::secret::Secret;
use crate::model::sms::address::Address;
use crate::model::time::Timestamp;
use crate::model::voicemail::subscriber::{self, Subscriber, TOO_WEAK, check_pin};
use crate::model::voicemail::subscriber::{Unsolicited, WaitingSms};
use crate::model::vvm::provisioning::Code;
use crate::store::MailboxTx;

const MAX_IDENTITIES: usize = 16;
/// How many bad rows an error names.
const MAX_NAMED: usize = 20;
/// How many subscribers one statement writes.
const STEP: usize = 2000;

/// What is `None` stays as it is, or has its default in a new subscriber. An empty text unsets.
#[derive(Default)]
pub struct Change {
    /// Names it in an error, such as "row 7".
    pub label: Option<String>,
    pub number: String,
    pub pin: Option<Secret>,
    pub sip_password: Option<Secret>,
    pub visual: Option<bool>,
    pub blocked: Option<bool>,
    pub initialized: Option<bool>,
    pub hosted_by: Option<String>,
    pub language: Option<String>,
    pub identities: Option<Vec<String>>,
    pub unsolicited: Option<Unsolicited>,
    pub waiting_sms: Option<Option<WaitingSms>>,
}

impl Change {
    fn blame(&self, why: impl std::fmt::Display) -> String {
        self.label
            .as_ref()
            .map_or_else(|| why.to_string(), |label| format!("{label}: {why}"))
    }
}

/// One refusal for all problems, or none.
fn gather(
    mut problems: Vec<String>,
    refusal: fn(String) -> VoicemailError,
) -> Result<(), VoicemailError> {
    let more = problems.len().saturating_sub(MAX_NAMED);
    problems.truncate(MAX_NAMED);
    problems.extend((more > 0).then(|| format!("and {more} more")));
    if problems.is_empty() {
        Ok(())
    } else {
        Err(refusal(problems.join("\n")))
    }
}

impl Voicemail {
    pub async fn subscribers(
        &self,
        after: &str,
        limit: usize,
    ) -> Result<Vec<Subscriber>, VoicemailError> {
        Ok(self
            .store
            .subscribers_after(after.trim_start_matches(['+', ' ']), limit)
            .await?)
    }

    /// Makes all the changes or none, and returns how many subscribers are new. A dry run only checks them.
    pub async fn provision(
        &self,
        changes: &[Change],
        dry_run: bool,
    ) -> Result<usize, VoicemailError> {
        let (mut numbers, mut seen, mut problems) = (Vec::new(), HashMap::new(), Vec::new());
        for change in changes {
            match self.number(&change.number) {
                Ok(number) => match seen.insert(number.bare().to_owned(), change) {
                    Some(first) => problems.push(change.blame(format_args!(
                        "{number} is also in {}",
                        first.label.as_deref().unwrap_or("another row")
                    ))),
                    None => numbers.push((number, change)),
                },
                Err(refusal) => problems.push(change.blame(format_args!("number {refusal}"))),
            }
        }
        let (mut desk, mut created, mut taken) =
            (self.store.begin_mailbox_tx().await?, 0, Vec::new());
        if changes.len() > 1000 {
            desk.take_time().await?;
        }
        for step in numbers.chunks(STEP) {
            let mut known = desk
                .subscribers(step.iter().map(|(number, _)| number.bare()).collect())
                .await?;
            created += step.len() - known.len();
            let (mut changed, mut earlier) = (Vec::new(), Vec::new());
            for (number, change) in step {
                earlier.extend(
                    known
                        .get(number.bare())
                        .map(|before| (changed.len(), before.clone())),
                );
                let before = known
                    .remove(number.bare())
                    .unwrap_or_else(|| Subscriber::new(number.clone()));
                match self.changed(before.clone(), change) {
                    Ok(after) => changed.push(self.announce(&mut desk, &before, after)),
                    Err(why) => problems.push(change.blame(why)),
                }
            }
            desk.save_subscribers(changed.iter().collect()).await?;
            taken.extend(
                desk.save_identities(&changed.iter().collect::<Vec<_>>())
                    .await?,
            );
            for (before, after) in earlier
                .iter()
                .filter(|_| problems.is_empty())
                .filter_map(|(at, before)| Some((before, changed.get(*at)?)))
            {
                self.follow_settings(&mut desk, before, after).await?;
            }
        }
        gather(problems, VoicemailError::Invalid)?;
        let blame = |(uri, digits): &(String, String)| {
            seen.get(digits).map(|change| {
                change.blame(format_args!("the identity {uri} is another subscriber's"))
            })
        };
        gather(
            taken.iter().filter_map(blame).collect(),
            VoicemailError::Conflict,
        )?;
        if !dry_run {
            desk.commit().await?;
            tracing::info!(
                created,
                changed = changes.len() - created,
                "subscribers saved"
            );
        }
        Ok(created)
    }

    fn changed(&self, mut subscriber: Subscriber, change: &Change) -> Result<Subscriber, String> {
        let Subscriber {
            number,
            record,
            secrets,
        } = &mut subscriber;
        if !number.is_possible() {
            return Err(format!(
                "number {} reads as {number}, which is too short or too long for its country",
                quoted(&change.number)
            ));
        }
        let (shortest, longest) = self.settings().pin_lengths();
        // The operator may give a weak PIN, such as 0000, for the subscriber to change.
        let is_unfit = |pin: &&Secret| {
            !pin.expose().is_empty()
                && check_pin(pin.expose(), number, (shortest, longest))
                    .is_err_and(|why| why != TOO_WEAK)
        };
        if change.pin.as_ref().filter(is_unfit).is_some() {
            return Err(format!(
                "pin must be {shortest} to {longest} digits, with any leading zeros"
            ));
        }
        if change
            .sip_password
            .as_ref()
            .is_some_and(|password| password.expose().len() > 256)
        {
            return Err("sip_password may have 256 bytes at most".to_owned());
        }
        secrets.pin = change.pin.clone().unwrap_or(secrets.pin.clone());
        secrets.sip_password = change
            .sip_password
            .clone()
            .unwrap_or(secrets.sip_password.clone());
        record.visual = change.visual.unwrap_or(record.visual);
        record.blocked = change.blocked.unwrap_or(record.blocked);
        record.initialized = change.initialized.unwrap_or(record.initialized);
        record.unsolicited = change.unsolicited.unwrap_or(record.unsolicited);
        record.waiting_sms = change.waiting_sms.unwrap_or(record.waiting_sms);
        if let Some(host) = &change.hosted_by {
            let partner = self
                .store
                .directory()
                .partner(host)
                .filter(|partner| partner.profile.voicemail)
                .map(|partner| partner.id.clone());
            if partner.is_none() && !host.is_empty() {
                return Err(format!(
                    "hosted_by {} is no partner with the voicemail grant",
                    quoted(host)
                ));
            }
            record.hosted_by = partner;
        }
        if let Some(language) = &change.language {
            record.language = self.language(language);
            if record.language.is_none() && !language.is_empty() {
                return Err(format!(
                    "language {} is not one of {}",
                    quoted(language),
                    self.settings().languages.join(", ")
                ));
            }
        }
        if let Some(identities) = &change.identities {
            let read = |uri: &String| {
                subscriber::identity(uri)
                    .ok_or_else(|| format!("the identity {} is no sip: or tel: URI", quoted(uri)))
            };
            record.identities = identities.iter().map(read).collect::<Result<_, _>>()?;
            let mut seen = HashSet::new();
            record.identities.retain(|uri| seen.insert(uri.clone()));
            if record.identities.len() > MAX_IDENTITIES {
                return Err(format!(
                    "a subscriber may have {MAX_IDENTITIES} identities at most"
                ));
            }
        }
        Ok(subscriber)
    }

    /// Tells a phone that was activated if its state or its server has changed, and gives the subscriber back.
    fn announce(
        &self,
        desk: &mut MailboxTx,
        before: &Subscriber,
        mut after: Subscriber,
    ) -> Subscriber {
        // A phone that was lost must not get back in when its successor is let in.
        let is_shut_out =
            |subscriber: &Subscriber| subscriber.record.blocked || !subscriber.record.visual;
        if is_shut_out(&after) && !is_shut_out(before) {
            after.secrets.password = Subscriber::new(after.number.clone()).secrets.password;
        }
        let has_changed = self.channel.state(before) != self.channel.state(&after)
            || before.record.hosted_by.is_some();
        if has_changed && before.record.active.is_some() && after.record.hosted_by.is_none() {
            desk.send(self.channel.request(
                &after.number,
                &after.record.client,
                self.channel.status(&after),
                Timestamp::now(),
            ));
        }
        after.record.active = after.record.active.filter(|_| after.record.visual);
        after
    }

    /// Deletes the mailbox with all that it holds, and tells an activated phone.
    pub async fn delete_subscriber(&self, number: &Address) -> Result<(), VoicemailError> {
        let mut desk = self.store.begin_mailbox_tx().await?;
        let subscriber = current(&mut desk, number).await?;
        self.signal(
            &mut desk,
            &subscriber,
            self.channel.refusal(Code::MailboxUnknown),
        );
        self.indicate(&mut desk, subscriber, Default::default())
            .await?;
        desk.delete_subscriber(number.bare()).await?;
        tracing::info!(%number, "subscriber deleted");
        Ok(desk.commit().await?)
    }
}
