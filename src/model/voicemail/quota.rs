//! How much a mailbox may hold (OMTP 1.2, 1.1.6).

use serde::Deserialize;

use super::{Context, StoredMessage};

/// The `[voicemail.quota]` section.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Quota {
    pub messages: usize,
    pub kilobytes: usize,
    pub voice_seconds: usize,
    pub video_seconds: usize,
    pub fax_pages: usize,
    pub greetings: usize,
    /// The share of each at which the phone is told to look.
    pub soft_percent: usize,
    /// The resources that GETQUOTA lists. Empty is all.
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

/// One resource of a mailbox.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Usage {
    pub name: &'static str,
    pub used: usize,
    pub soft: usize,
    pub total: usize,
}

impl Quota {
    fn resource(&self, name: &'static str, used: usize, total: usize) -> Usage {
        Usage {
            name,
            used,
            soft: total * self.soft_percent / 100,
            total,
        }
    }

    /// The resources of an inbox. Media count in messages, or with `by_length` in seconds and pages.
    pub fn inbox(&self, messages: &[StoredMessage], by_length: bool) -> Vec<Usage> {
        let kind = |name, contexts: &[Context], length: Option<usize>| {
            let own = messages
                .iter()
                .filter(|message| contexts.contains(&message.mail.context));
            match length.filter(|_| by_length) {
                Some(total) => self.resource(
                    name,
                    own.map(|message| message.mail.length() as usize).sum(),
                    total,
                ),
                None => self.resource(name, own.count(), self.messages),
            }
        };
        vec![
            self.resource(
                "STORAGE",
                messages
                    .iter()
                    .map(|message| message.size)
                    .sum::<usize>()
                    .div_ceil(1024),
                self.kilobytes,
            ),
            self.resource("MESSAGE", messages.len(), self.messages),
            kind("empty-call-capture", &[Context::EmptyCall], None),
            kind("number", &[Context::Number], None),
            kind("fax", &[Context::Fax], Some(self.fax_pages)),
            kind(
                "voice",
                &[Context::Voice, Context::Infotainment],
                Some(self.voice_seconds),
            ),
            kind("video", &[Context::Video], Some(self.video_seconds)),
        ]
    }

    /// With `longest`, the length of the longest greeting allowed, it counts in seconds.
    pub fn greetings(&self, greetings: &[StoredMessage], longest: Option<u32>) -> Usage {
        let seconds = greetings
            .iter()
            .map(|greeting| greeting.mail.seconds() as usize)
            .sum();
        let (used, total) = longest.map_or((greetings.len(), self.greetings), |longest| {
            (seconds, self.greetings * longest as usize)
        });
        self.resource("x-voice-greeting", used, total)
    }

    /// Judges an inbox whose last message is being added: the resource that it would overfill, or else whether it
    /// takes one to its soft limit or to the brim.
    pub fn admit(&self, with_new: &[StoredMessage]) -> Result<bool, Usage> {
        let before = self.inbox(with_new.split_last().map_or(&[], |(_, rest)| rest), true);
        let grown = self
            .inbox(with_new, true)
            .into_iter()
            .zip(before)
            .filter(|(after, before)| after.used > before.used);
        let mut is_notable = false;
        for (after, before) in grown {
            if after.used > after.total {
                return Err(before);
            }
            is_notable |=
                after.used == after.total || (before.used < after.soft && after.used >= after.soft);
        }
        Ok(is_notable)
    }
}
