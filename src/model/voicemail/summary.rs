//! A mailbox's counts, and the texts that tell them (RFC 3842).

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::render::{header_text, rfc2822};
use super::{Context, StoredMessage};
use crate::model::sms::address::Address;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Class {
    Voice,
    Video,
    Fax,
    Pager,
    Multimedia,
    Text,
}

impl Class {
    fn of(context: Context) -> Self {
        match context {
            Context::Voice | Context::Infotainment => Self::Voice,
            Context::Video => Self::Video,
            Context::Fax => Self::Fax,
            Context::EmptyCall | Context::Number => Self::Pager,
        }
    }

    pub fn name(self) -> &'static str {
        ["voice", "video", "fax", "pager", "multimedia", "text"][self as usize]
    }
}

/// The urgent ones are among the others.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Count {
    pub new: u16,
    pub old: u16,
    pub urgent_new: u16,
    pub urgent_old: u16,
}

/// Only the classes that have messages.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Summary(BTreeMap<Class, Count>);

impl FromIterator<(Class, Count)> for Summary {
    fn from_iter<T: IntoIterator<Item = (Class, Count)>>(counts: T) -> Self {
        Self(
            counts
                .into_iter()
                .filter(|(_, count)| *count != Count::default())
                .collect(),
        )
    }
}

impl Summary {
    pub fn of(inbox: &[StoredMessage]) -> Self {
        let mut summary = Self::default();
        for message in inbox.iter().filter(|message| !message.flags.deleted) {
            let Count {
                new,
                old,
                urgent_new,
                urgent_old,
            } = summary
                .0
                .entry(Class::of(message.mail.context))
                .or_default();
            let (all, urgent) = if message.is_new() {
                (new, urgent_new)
            } else {
                (old, urgent_old)
            };
            (*all, *urgent) = (
                all.saturating_add(1),
                urgent.saturating_add(message.mail.urgent.into()),
            );
        }
        summary
    }

    pub fn unheard(&self) -> u32 {
        self.0.values().map(|count| u32::from(count.new)).sum()
    }

    /// Whether some class has more unheard messages than `before`.
    pub fn has_more_than(&self, before: &Self) -> bool {
        self.0
            .iter()
            .any(|(class, count)| count.new > before.0.get(class).map_or(0, |before| before.new))
    }

    /// `application/simple-message-summary`. Phones look for the voice line, so it is always there.
    pub fn body(&self, account: &str) -> String {
        let (mut counts, waiting) = (
            self.0.clone(),
            if self.unheard() > 0 { "yes" } else { "no" },
        );
        counts.entry(Class::Voice).or_default();
        let line = |(
            class,
            Count {
                new,
                old,
                urgent_new,
                urgent_old,
            },
        )| {
            format!("{class:?}-Message: {new}/{old} ({urgent_new}/{urgent_old})\r\n")
        };
        format!(
            "Messages-Waiting: {waiting}\r\nMessage-Account: {account}\r\n{}",
            counts.into_iter().map(line).collect::<String>()
        )
    }

    /// For a person to read.
    pub fn sentence(&self, account: &str) -> String {
        let phrase = |(class, count): (&Class, &Count)| {
            format!(
                "{} new {} message{}",
                count.new,
                class.name(),
                if count.new == 1 { "" } else { "s" }
            )
        };
        let phrases: Vec<String> = self
            .0
            .iter()
            .filter(|(_, count)| count.new > 0)
            .map(phrase)
            .collect();
        format!("You have {} in {account}.\r\n", phrases.join(", "))
    }
}

/// What follows a summary for one new message, with the blank line before it. A withheld caller has no `From`.
pub fn headers(message: &StoredMessage, owner: &Address, domain: &str) -> String {
    let mail = &message.mail;
    let party = |uri: &Option<String>, number: Option<&Address>| {
        let named = uri
            .as_deref()
            .and_then(|uri| uri.strip_prefix("sip:"))
            .map(|address| format!("<{address}>"));
        named.or_else(|| Some(format!("<{}@{domain}>", number?)))
    };
    let fields = [
        ("To", party(&mail.to_uri, Some(owner))),
        ("From", party(&mail.from_uri, mail.from.as_ref())),
        ("Subject", mail.subject.as_deref().map(header_text)),
        ("Date", Some(rfc2822(message.received_at))),
        (
            "Priority",
            Some(if mail.urgent { "urgent" } else { "normal" }.to_owned()),
        ),
        ("Message-ID", Some(format!("<{}@{domain}>", message.id))),
        (
            "Message-Context",
            Some(format!("{}-message", Class::of(mail.context).name())),
        ),
    ];
    fields
        .into_iter()
        .filter_map(|(name, value)| Some(format!("\r\n{name}: {}", value?)))
        .collect::<String>()
        + "\r\n"
}
