//! A subscription or a registration, and when it is told what.
//!
//! One notice is under way at a time. Changes that come meanwhile, or soon after, go into the next one together.

use std::net::SocketAddr;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::model::sms::address::Address;
use crate::model::time::Timestamp;
use crate::model::voicemail::StoredMessage;
use crate::model::voicemail::subscriber::Record;
use crate::model::voicemail::subscriber::Unsolicited;
use crate::model::voicemail::summary::Summary;

/// The expiry of a watcher whose account or credentials are gone.
pub const REVOKED: Timestamp = Timestamp(0);
const MAX_NEWS: usize = 10;

/// Where a message came from, or goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Peer {
    pub address: SocketAddr,
    pub tcp: bool,
}

/// What it takes to send the other side a request (RFC 3261, 12).
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Dialog {
    pub call_id: String,
    /// Our `From` and `To`.
    pub local: String,
    pub remote: String,
    pub target: String,
    pub routes: Vec<String>,
    pub peer: Peer,
    /// The last of each side.
    pub sequence: u32,
    pub remote_sequence: u32,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Watch {
    /// The `Event` of a subscription. A registration has none.
    pub event: Option<String>,
    /// Its `Contact`, which a registration's answer lists.
    pub contact: String,
    /// What stays the same when the phone restarts.
    pub device: String,
    /// `Message-Account`
    pub account: String,
    pub dialog: Dialog,
    /// It is told the counts alone, without the headers of new messages.
    pub is_brief: bool,
    /// It was let in by the subscriber's password.
    pub by_password: bool,
    /// The last UID and the last counts that it knows of.
    pub last_uid: u32,
    pub told: Summary,
}

#[derive(Clone, Debug)]
pub struct Watcher {
    pub id: String,
    pub digits: String,
    pub expires_at: Timestamp,
    /// When it is looked at next. `None` while a notice is under way.
    pub due_at: Option<Timestamp>,
    pub quiet_until: Timestamp,
    /// The mailbox has changed since the last notice.
    pub changed: bool,
    pub watch: Watch,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    Active,
    Expired,
    Revoked,
    Unsolicited,
    Text,
}

pub struct Notice {
    pub watcher: Watcher,
    pub form: Form,
    pub owner: Address,
    pub summary: Summary,
    /// Unheard messages that have come since the last notice.
    pub news: Vec<StoredMessage>,
}

#[derive(Clone, Copy, Debug)]
pub enum Outcome {
    Delivered,
    RetryAt(Timestamp),
    Undeliverable,
}

impl Watcher {
    pub fn new(id: String, owner: &Address, expires_at: Timestamp, watch: Watch) -> Self {
        Self {
            id,
            digits: owner.bare().to_owned(),
            expires_at,
            due_at: None,
            quiet_until: Timestamp(0),
            changed: false,
            watch,
        }
    }

    pub fn is_over(&self, now: Timestamp) -> bool {
        self.expires_at <= now
    }

    /// Begins a notice, if there is anything to say. No change is told for `pause` after it.
    pub fn tell(
        &mut self,
        owner: &Address,
        record: &Record,
        inbox: &[StoredMessage],
        now: Timestamp,
        pause: Duration,
    ) -> Option<Notice> {
        let is_revoked = self.expires_at == REVOKED;
        let is_news = |message: &&StoredMessage| {
            message.uid > self.watch.last_uid && message.is_new() && !is_revoked
        };
        let news: Vec<StoredMessage> = inbox
            .iter()
            .filter(is_news)
            .take(MAX_NEWS)
            .cloned()
            .collect();
        let summary = if is_revoked {
            Summary::default()
        } else {
            record.summary.clone()
        };
        let has_grown = summary.has_more_than(&self.watch.told) || !news.is_empty();
        let form = match (
            self.watch.event.is_some(),
            self.is_over(now),
            record.unsolicited,
        ) {
            (true, true, _) => Some(if is_revoked {
                Form::Revoked
            } else {
                Form::Expired
            }),
            (true, false, _) => Some(Form::Active),
            (false, false, Unsolicited::Notify) => Some(Form::Unsolicited),
            (false, false, Unsolicited::Message) => has_grown.then_some(Form::Text),
            (false, ..) => None,
        };
        self.watch.last_uid = inbox
            .last()
            .map_or(0, |last| last.uid)
            .max(self.watch.last_uid);
        (self.watch.told, self.changed, self.due_at) =
            (summary.clone(), false, Some(self.expires_at));
        let form = form?;
        (self.due_at, self.quiet_until) = (None, now + pause);
        self.watch.dialog.sequence = self.watch.dialog.sequence.saturating_add(1);
        Some(Notice {
            watcher: self.clone(),
            form,
            owner: owner.clone(),
            summary,
            news,
        })
    }

    /// Ends the notice with this sequence number, and returns whether the watcher goes on.
    pub fn settle(&mut self, sequence: u32, outcome: Outcome) -> bool {
        self.due_at = match outcome {
            // A refresh has sent a later one.
            _ if sequence != self.watch.dialog.sequence || self.due_at.is_some() => return true,
            Outcome::Undeliverable if self.watch.event.is_some() => return false,
            Outcome::RetryAt(time) => {
                (self.quiet_until, self.watch.told) =
                    (time.max(self.quiet_until), Summary::default());
                Some(self.quiet_until)
            }
            _ if self.changed => Some(self.quiet_until),
            _ => Some(self.expires_at),
        }
        .map(|time| time.min(self.expires_at));
        true
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::model::voicemail::summary::{Class, Count};

    proptest! {
        #![proptest_config(crate::model::seeded())]

        /// A step is a change, a turn of the notifier, or an answer, which may ask for a retry.
        #[test]
        fn notices_keep_their_distance_and_the_last_state_arrives(steps in prop::collection::vec((0..4u8, 0..700i64), 0..40)) {
            let (text, owner) = (String::new, Address::Short("123".into()));
            let peer = Peer { address: ([127, 0, 0, 1], 1).into(), tcp: false };
            let dialog = Dialog { call_id: text(), local: text(), remote: text(), target: text(), routes: vec![], peer, sequence: 0, remote_sequence: 0 };
            let watch = Watch { event: Some(text()), contact: text(), device: text(), account: text(), dialog, is_brief: false, by_password: false, last_uid: 0, told: Summary::default() };
            let (mut watcher, mut record) = (Watcher::new(text(), &owner, Timestamp(1 << 40), watch), Record::default());
            let (mut now, mut sent_at, mut shown, pause) = (Timestamp(1), Timestamp(1), 0, Duration::from_secs(1));
            let mut under_way = watcher.tell(&owner, &record, &[], now, pause);
            for (step, wait) in steps.into_iter().chain([(2, 0), (1, 9000), (2, 0)]) {
                now.0 += wait;
                if step == 0 {
                    record.summary = [(Class::Voice, Count { new: record.summary.unheard() as u16 + 1, ..Count::default() })].into_iter().collect();
                    (watcher.changed, watcher.due_at) = (true, watcher.due_at.map(|_| watcher.quiet_until));
                } else if step == 1 && watcher.due_at.is_some_and(|due| due <= now) {
                    prop_assert!(under_way.is_none() && now.since(sent_at) >= pause);
                    (under_way, sent_at) = (watcher.tell(&owner, &record, &[], now, pause), now);
                } else if let Some(notice) = under_way.take_if(|_| step > 1) {
                    let outcome = if step == 2 { Outcome::Delivered } else { Outcome::RetryAt(now) };
                    shown = if step == 2 { notice.summary.unheard() } else { shown };
                    prop_assert!(watcher.settle(notice.watcher.watch.dialog.sequence, outcome));
                }
            }
            prop_assert_eq!(shown, record.summary.unheard());
        }
    }
}
