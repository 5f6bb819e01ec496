//! Watchers, and the rules for when each is sent a notice.
//!
//! A watcher is a phone that gets MWI over SIP. Either it has subscribed to `message-summary`, or
//! it has only registered and may get unsolicited MWI. A notice is one NOTIFY or MESSAGE to it.
//!
//! A watcher has one notice in flight at a time, and notices keep a minimum interval. Changes to
//! the mailbox that come in the meantime go into the next notice together.

use std::net::SocketAddr;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::model::sms::address::Address;
use crate::model::time::Timestamp;
use crate::model::voicemail::StoredMessage;
use crate::model::voicemail::subscriber::{SubscriberRecord, UnsolicitedMwi};
use crate::model::voicemail::summary::MessageSummary;

/// The value of [`Watcher::expires_at`] that marks a watcher as revoked, because its subscriber
/// has been deleted or its credentials have changed.
pub const REVOKED: Timestamp = Timestamp(0);
/// The most new messages whose headers one NOTIFY carries.
const MAX_NEW_MESSAGES: usize = 10;

/// The socket address and transport that a SIP message came from, or goes to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Peer {
    pub address: SocketAddr,
    /// Whether the transport is TCP. Otherwise it is UDP.
    pub tcp: bool,
}

/// The state of a SIP dialog (RFC 3261, section 12): what is needed to send the phone a request.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Dialog {
    pub call_id: String,
    /// The `From` header of the gateway's requests.
    pub local: String,
    /// The `To` header of the gateway's requests.
    pub remote: String,
    /// The remote target, which is the Request-URI of the gateway's requests.
    pub target: String,
    /// The route set.
    pub routes: Vec<String>,
    pub peer: Peer,
    /// The CSeq number of the gateway's last request.
    #[serde(rename = "sequence")]
    pub local_cseq: u32,
    /// The CSeq number of the phone's last request.
    #[serde(rename = "remote_sequence")]
    pub remote_cseq: u32,
}

/// The SIP details of a watcher, and what it has been sent so far. They are stored as JSON.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct WatcherDetails {
    /// The `Event` header of a subscription. `None` for a registration.
    pub event: Option<String>,
    /// The phone's `Contact` header, which the response to a REGISTER lists.
    pub contact: String,
    /// Identifies the phone across its restarts, so that its new subscription or registration
    /// replaces its old one.
    pub device: String,
    /// The URI for the `Message-Account` line of a summary.
    pub account: String,
    pub dialog: Dialog,
    /// Whether this phone's NOTIFYs have only the message counts, without the headers of new
    /// messages.
    #[serde(rename = "is_brief")]
    pub counts_only: bool,
    /// Whether the phone was authenticated by the subscriber's SIP password. If so, a change of
    /// that password revokes the watcher.
    #[serde(rename = "by_password")]
    pub authenticated_by_password: bool,
    /// The inbox's highest IMAP UID at the last NOTIFY or MESSAGE. Only messages with higher UIDs
    /// are described as new.
    pub last_uid: u32,
    /// The message counts at the last NOTIFY or MESSAGE.
    #[serde(rename = "told")]
    pub last_summary: MessageSummary,
}

/// A subscription or a registration, with its schedule. It lives only in the store, so it survives
/// a restart and any node can take it over.
#[derive(Clone, Debug)]
pub struct Watcher {
    pub id: String,
    /// The number, as bare digits, of the subscriber whose mailbox is watched.
    pub digits: String,
    /// When the subscription or registration ends, or [`REVOKED`].
    pub expires_at: Timestamp,
    /// When the task that sends SIP notifications next looks at this watcher. `None` while a NOTIFY
    /// or MESSAGE to the watcher is in flight.
    pub due_at: Option<Timestamp>,
    /// No NOTIFY or MESSAGE about a change to the mailbox is sent before this time.
    pub quiet_until: Timestamp,
    /// Whether the mailbox has changed since the last NOTIFY or MESSAGE was started.
    pub changed: bool,
    pub details: WatcherDetails,
}

/// The kind of SIP request that tells a watcher about its mailbox.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NoticeKind {
    /// A NOTIFY in a subscription that continues.
    Active,
    /// The final NOTIFY of a subscription that has expired, or that the phone has ended.
    Expired,
    /// The final NOTIFY of a subscription that has been revoked. It discloses no counts.
    Revoked,
    /// A NOTIFY outside any subscription, to a phone that has only registered.
    Unsolicited,
    /// A MESSAGE in plain text, to a phone that has only registered.
    Text,
}

/// The content of one NOTIFY or MESSAGE to a watcher, from [`Watcher::begin_notice`].
pub struct Notice {
    /// The watcher, with the CSeq number of this notice in its dialog.
    pub watcher: Watcher,
    pub kind: NoticeKind,
    /// The number of the subscriber whose mailbox is watched.
    pub owner: Address,
    pub summary: MessageSummary,
    /// The unheard messages that have arrived since the watcher's last NOTIFY or MESSAGE.
    pub new_messages: Vec<StoredMessage>,
}

/// The outcome of sending a NOTIFY or MESSAGE to a phone.
#[derive(Clone, Copy, Debug)]
pub enum NoticeOutcome {
    Delivered,
    /// The phone is busy or unreachable, and should be tried again at this time.
    RetryAt(Timestamp),
    /// The NOTIFY or MESSAGE failed for good. This ends a subscription, but not a registration.
    Undeliverable,
}

impl Watcher {
    /// Makes a watcher that is not yet scheduled. [`Self::begin_notice`] schedules it.
    pub fn new(id: String, owner: &Address, expires_at: Timestamp, watch: WatcherDetails) -> Self {
        Self {
            id,
            digits: owner.bare().to_owned(),
            expires_at,
            due_at: None,
            quiet_until: Timestamp(0),
            changed: false,
            details: watch,
        }
    }

    /// Returns whether the watcher has expired or been revoked.
    pub fn has_expired(&self, now: Timestamp) -> bool {
        self.expires_at <= now
    }

    /// Begins a notice (a NOTIFY or MESSAGE) with the mailbox's present state, or returns `None` if
    /// this watcher is not to be sent one. `owner`, `record` and `inbox` are those of the watched
    /// subscriber.
    ///
    /// The notice is in flight until [`Self::finish_notice`] is called. No further change is
    /// notified for `min_interval`.
    pub fn begin_notice(
        &mut self,
        owner: &Address,
        record: &SubscriberRecord,
        inbox: &[StoredMessage],
        now: Timestamp,
        min_interval: Duration,
    ) -> Option<Notice> {
        // A revoked watcher may learn nothing more about the mailbox.
        let mut summary = MessageSummary::default();
        let mut new_messages = Vec::new();
        if !self.is_revoked() {
            summary = record.summary.clone();
            new_messages = self.messages_since_last_notice(inbox);
        }
        let has_more_messages =
            summary.has_more_new_than(&self.details.last_summary) || !new_messages.is_empty();
        let kind = self.notice_kind(record.unsolicited_mwi, has_more_messages, now);

        // The watcher is recorded as knowing the mailbox's present state, even if no NOTIFY or
        // MESSAGE is sent to it.
        if let Some(newest) = inbox.last() {
            self.details.last_uid = self.details.last_uid.max(newest.uid);
        }
        self.details.last_summary = summary.clone();
        self.changed = false;

        let Some(kind) = kind else {
            self.due_at = Some(self.expires_at);
            return None;
        };
        self.due_at = None;
        self.quiet_until = now + min_interval;
        self.details.dialog.local_cseq = self.details.dialog.local_cseq.saturating_add(1);
        Some(Notice {
            watcher: self.clone(),
            kind,
            owner: owner.clone(),
            summary,
            new_messages,
        })
    }

    /// Records the outcome of the notice with this CSeq number, and schedules the watcher again.
    /// Returns whether the watcher continues. If it does not, the caller deletes it.
    pub fn finish_notice(&mut self, cseq: u32, outcome: NoticeOutcome) -> bool {
        // A refresh of the subscription or registration may have begun a later NOTIFY or MESSAGE.
        // Only the outcome of the latest request counts.
        let is_in_flight = cseq == self.details.dialog.local_cseq && self.due_at.is_none();
        if !is_in_flight {
            return true;
        }

        match outcome {
            NoticeOutcome::Undeliverable if self.is_subscription() => return false,
            NoticeOutcome::RetryAt(time) => {
                self.quiet_until = self.quiet_until.max(time);
                // The phone did not get the counts, so the retry must treat them as new.
                self.details.last_summary = MessageSummary::default();
                self.schedule(self.quiet_until);
            }
            _ if self.changed => self.schedule(self.quiet_until),
            _ => self.schedule(self.expires_at),
        }
        true
    }

    /// Schedules the SIP notifier to look at this watcher at `time`, or when the watcher expires if
    /// that is sooner.
    fn schedule(&mut self, time: Timestamp) {
        self.due_at = Some(time.min(self.expires_at));
    }

    fn is_subscription(&self) -> bool {
        self.details.event.is_some()
    }

    fn is_revoked(&self) -> bool {
        self.expires_at == REVOKED
    }

    fn messages_since_last_notice(&self, inbox: &[StoredMessage]) -> Vec<StoredMessage> {
        inbox
            .iter()
            .filter(|message| message.uid > self.details.last_uid && message.is_new())
            .take(MAX_NEW_MESSAGES)
            .cloned()
            .collect()
    }

    /// Decides which SIP request to send, if any. A subscription always gets a NOTIFY. Until it
    /// expires, a registration gets the request that the subscriber's `unsolicited` setting names.
    fn notice_kind(
        &self,
        unsolicited: UnsolicitedMwi,
        has_more_messages: bool,
        now: Timestamp,
    ) -> Option<NoticeKind> {
        if self.is_subscription() {
            let kind = if !self.has_expired(now) {
                NoticeKind::Active
            } else if self.is_revoked() {
                NoticeKind::Revoked
            } else {
                NoticeKind::Expired
            };
            return Some(kind);
        }

        if self.has_expired(now) {
            return None;
        }
        match unsolicited {
            UnsolicitedMwi::Notify => Some(NoticeKind::Unsolicited),
            // A person reads a MESSAGE, so it is sent only when there is something new to hear.
            UnsolicitedMwi::Message if has_more_messages => Some(NoticeKind::Text),
            UnsolicitedMwi::Message | UnsolicitedMwi::None => None,
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::model::voicemail::summary::{MessageClass, MessageCounts};

    const MIN_INTERVAL: Duration = Duration::from_secs(1);

    #[derive(Clone, Copy, Debug)]
    enum Step {
        MessageArrives,
        NotifierRuns,
        PhoneAccepts,
        PhoneAsksForRetry,
    }

    /// One subscription, with the mailbox, the notifier and the phone around it.
    struct Simulation {
        watcher: Watcher,
        record: SubscriberRecord,
        now: Timestamp,
        in_flight: Option<Notice>,
        last_sent_at: Timestamp,
        count_on_phone: u32,
    }

    fn owner() -> Address {
        Address::Short("123".into())
    }

    fn subscription() -> Watcher {
        let dialog = Dialog {
            call_id: String::new(),
            local: String::new(),
            remote: String::new(),
            target: String::new(),
            routes: Vec::new(),
            peer: Peer {
                address: ([127, 0, 0, 1], 1).into(),
                tcp: false,
            },
            local_cseq: 0,
            remote_cseq: 0,
        };
        let watch = WatcherDetails {
            event: Some(String::new()),
            contact: String::new(),
            device: String::new(),
            account: String::new(),
            dialog,
            counts_only: false,
            authenticated_by_password: false,
            last_uid: 0,
            last_summary: MessageSummary::default(),
        };
        let far_future = Timestamp(1 << 40);
        Watcher::new(String::new(), &owner(), far_future, watch)
    }

    impl Simulation {
        /// Starts with the subscription's first NOTIFY in flight.
        fn start() -> Self {
            let mut simulation = Self {
                watcher: subscription(),
                record: SubscriberRecord::default(),
                now: Timestamp(1),
                in_flight: None,
                last_sent_at: Timestamp(1),
                count_on_phone: 0,
            };
            simulation.send_notice();
            simulation
        }

        fn run(&mut self, step: Step, after_milliseconds: i64) {
            self.now.0 += after_milliseconds;
            match step {
                Step::MessageArrives => self.add_message(),
                Step::NotifierRuns => self.send_notice_if_due(),
                Step::PhoneAccepts => self.answer(NoticeOutcome::Delivered),
                Step::PhoneAsksForRetry => self.answer(NoticeOutcome::RetryAt(self.now)),
            }
        }

        /// Adds one new message to the counts, and marks the watcher as changed, as the voicemail
        /// service would.
        fn add_message(&mut self) {
            let count = MessageCounts {
                new: self.record.summary.total_new() as u16 + 1,
                ..MessageCounts::default()
            };
            self.record.summary = MessageSummary::from_iter([(MessageClass::Voice, count)]);

            self.watcher.changed = true;
            if self.watcher.due_at.is_some() {
                self.watcher.due_at = Some(self.watcher.quiet_until);
            }
        }

        fn send_notice_if_due(&mut self) {
            if self.watcher.due_at.is_some_and(|due_at| due_at <= self.now) {
                assert!(self.in_flight.is_none());
                assert!(self.now.since(self.last_sent_at) >= MIN_INTERVAL);
                self.send_notice();
            }
        }

        fn send_notice(&mut self) {
            self.in_flight =
                self.watcher
                    .begin_notice(&owner(), &self.record, &[], self.now, MIN_INTERVAL);
            self.last_sent_at = self.now;
        }

        fn answer(&mut self, outcome: NoticeOutcome) {
            let Some(notice) = self.in_flight.take() else {
                return;
            };
            if matches!(outcome, NoticeOutcome::Delivered) {
                self.count_on_phone = notice.summary.total_new();
            }
            let cseq = notice.watcher.details.dialog.local_cseq;
            assert!(self.watcher.finish_notice(cseq, outcome));
        }
    }

    fn any_step() -> impl Strategy<Value = Step> {
        prop::sample::select(vec![
            Step::MessageArrives,
            Step::NotifierRuns,
            Step::PhoneAccepts,
            Step::PhoneAsksForRetry,
        ])
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn notices_keep_their_minimum_interval_and_the_last_counts_arrive(
            steps in prop::collection::vec((any_step(), 0..700i64), 0..40),
        ) {
            let mut simulation = Simulation::start();
            for (step, after_milliseconds) in steps {
                simulation.run(step, after_milliseconds);
            }

            // The mailbox stops changing, and the phone accepts all that is still to come.
            simulation.run(Step::PhoneAccepts, 0);
            simulation.run(Step::NotifierRuns, 9000);
            simulation.run(Step::PhoneAccepts, 0);
            prop_assert_eq!(simulation.count_on_phone, simulation.record.summary.total_new());
        }
    }
}
