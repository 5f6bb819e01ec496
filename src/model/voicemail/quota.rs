//! How much a mailbox may hold, and how much of that it uses (OMTP VVM 1.2, clause 1.1.6).

use serde::Deserialize;

use super::{MessageContext, StoredMessage};

const BYTES_PER_KILOBYTE: usize = 1024;
/// The name of the greetings folder's resource in a GETQUOTA response.
const GREETINGS_RESOURCE: &str = "x-voice-greeting";

/// The `[voicemail.quota]` section of the configuration: the limits of each mailbox.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Quota {
    /// The most messages in the inbox, of all types together.
    pub messages: usize,
    pub kilobytes: usize,
    pub voice_seconds: usize,
    pub video_seconds: usize,
    pub fax_pages: usize,
    pub greetings: usize,
    /// The soft limit, as a percentage of each of the mailbox's quotas. When a new message reaches
    /// it, the phone is asked to synchronise, so that it reads the quota and can warn its user.
    pub soft_percent: usize,
    /// The names of the resources that GETQUOTA lists. If this is empty, all are listed.
    pub reported: Vec<String>,
}

impl Default for Quota {
    fn default() -> Self {
        Self {
            messages: 100,
            kilobytes: 102_400,
            voice_seconds: 7200,
            video_seconds: 1800,
            fax_pages: 500,
            greetings: 10,
            soft_percent: 90,
            reported: Vec::new(),
        }
    }
}

/// How much a mailbox uses of one resource, such as storage or seconds of voice.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct QuotaUsage {
    /// The resource's name in a GETQUOTA response.
    pub name: &'static str,
    pub used: usize,
    pub soft_limit: usize,
    pub limit: usize,
}

/// What a new message does to the quotas of an inbox, from [`Quota::check_newest`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum QuotaCheck {
    Fits,
    /// The message fits, but takes some resource to its soft limit or fills it exactly.
    ReachesLimit,
    /// The message would take a resource over its limit. The value is the usage of that resource
    /// without the message.
    Exceeded(QuotaUsage),
}

/// How an inbox's usage of voice, video and fax is measured.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Measure {
    /// Usage is measured as a number of messages.
    Count,
    /// Usage is measured in seconds, or in pages for fax.
    Length,
}

impl Quota {
    /// Returns the usage of an inbox, with voice, video and fax counted in messages.
    pub fn inbox_by_count(&self, messages: &[StoredMessage]) -> Vec<QuotaUsage> {
        self.inbox(messages, Measure::Count)
    }

    /// Returns the usage of an inbox, with voice and video counted in seconds and fax in pages.
    pub fn inbox_by_length(&self, messages: &[StoredMessage]) -> Vec<QuotaUsage> {
        self.inbox(messages, Measure::Length)
    }

    /// Returns the usage of each resource of an inbox.
    fn inbox(&self, messages: &[StoredMessage], measure: Measure) -> Vec<QuotaUsage> {
        let with_context = |contexts: &'static [MessageContext]| {
            messages
                .iter()
                .filter(|message| contexts.contains(&message.mail.context))
        };
        let counted = |name, contexts| {
            let count = with_context(contexts).count();
            self.usage(name, count, self.messages)
        };
        let measured = |name, contexts, max_length| {
            if measure == Measure::Count {
                return counted(name, contexts);
            }
            let lengths = with_context(contexts).map(|message| message.mail.length() as usize);
            self.usage(name, lengths.sum(), max_length)
        };

        let bytes: usize = messages.iter().map(|message| message.size).sum();
        let kilobytes = bytes.div_ceil(BYTES_PER_KILOBYTE);
        let voice = &[MessageContext::Voice, MessageContext::Infotainment];
        vec![
            self.usage("STORAGE", kilobytes, self.kilobytes),
            self.usage("MESSAGE", messages.len(), self.messages),
            counted("empty-call-capture", &[MessageContext::EmptyCall]),
            counted("number", &[MessageContext::Number]),
            measured("fax", &[MessageContext::Fax], self.fax_pages),
            measured("voice", voice, self.voice_seconds),
            measured("video", &[MessageContext::Video], self.video_seconds),
        ]
    }

    /// Returns the usage of the greetings folder, counted in greetings.
    pub fn greetings_by_count(&self, greetings: &[StoredMessage]) -> QuotaUsage {
        self.usage(GREETINGS_RESOURCE, greetings.len(), self.greetings)
    }

    /// Returns the usage of the greetings folder, counted in seconds. The limit is the most
    /// greetings allowed, at `max_seconds_each`.
    pub fn greetings_by_length(
        &self,
        greetings: &[StoredMessage],
        max_seconds_each: u32,
    ) -> QuotaUsage {
        let seconds = greetings
            .iter()
            .map(|greeting| greeting.mail.seconds() as usize)
            .sum();
        let max_seconds = self.greetings * max_seconds_each as usize;
        self.usage(GREETINGS_RESOURCE, seconds, max_seconds)
    }

    /// Returns whether GETQUOTA lists this resource.
    pub fn is_reported(&self, usage: &QuotaUsage) -> bool {
        let is_named = |name: &String| name.eq_ignore_ascii_case(usage.name);
        self.reported.is_empty() || self.reported.iter().any(is_named)
    }

    /// Checks the last message of `inbox`, which is being added, against the quotas.
    ///
    /// Only the resources that the message uses are checked, so a voice message still fits when
    /// the fax quota is exceeded.
    pub fn check_newest(&self, inbox: &[StoredMessage]) -> QuotaCheck {
        let Some((_, older)) = inbox.split_last() else {
            return QuotaCheck::Fits;
        };
        let usage_before = self.inbox_by_length(older);
        let usage_after = self.inbox_by_length(inbox);

        let mut check = QuotaCheck::Fits;
        for (before, after) in usage_before.into_iter().zip(usage_after) {
            if after.used <= before.used {
                continue;
            }
            if after.used > after.limit {
                return QuotaCheck::Exceeded(before);
            }
            let crosses_soft_limit =
                before.used < after.soft_limit && after.used >= after.soft_limit;
            if crosses_soft_limit || after.used == after.limit {
                check = QuotaCheck::ReachesLimit;
            }
        }
        check
    }

    fn usage(&self, name: &'static str, used: usize, limit: usize) -> QuotaUsage {
        QuotaUsage {
            name,
            used,
            soft_limit: limit * self.soft_percent / 100,
            limit,
        }
    }
}
