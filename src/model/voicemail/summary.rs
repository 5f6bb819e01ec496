//! The message counts of a mailbox, from which message waiting indication (MWI) is made.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{MessageContext, StoredMessage};

/// The classes by which a message summary counts messages (RFC 3842).
///
/// A mailbox of this gateway has only the first four. A partner that hosts a mailbox may report
/// any of them. A summary lists them in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum MessageClass {
    Voice,
    Video,
    Fax,
    Pager,
    Multimedia,
    Text,
}

impl MessageClass {
    /// Returns the class in which a message of this type is counted.
    pub fn of(context: MessageContext) -> Self {
        match context {
            MessageContext::Voice | MessageContext::Infotainment => Self::Voice,
            MessageContext::Video => Self::Video,
            MessageContext::Fax => Self::Fax,
            MessageContext::EmptyCall | MessageContext::Number => Self::Pager,
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Voice => "voice",
            Self::Video => "video",
            Self::Fax => "fax",
            Self::Pager => "pager",
            Self::Multimedia => "multimedia",
            Self::Text => "text",
        }
    }
}

/// How many messages of one class are new (unheard) and old (heard). The urgent messages are
/// included in `new` and `old`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct MessageCounts {
    pub new: u16,
    pub old: u16,
    pub urgent_new: u16,
    pub urgent_old: u16,
}

impl MessageCounts {
    fn add_message(&mut self, message: &StoredMessage) {
        let urgent = u16::from(message.mail.urgent);
        if message.is_new() {
            self.new = self.new.saturating_add(1);
            self.urgent_new = self.urgent_new.saturating_add(urgent);
        } else {
            self.old = self.old.saturating_add(1);
            self.urgent_old = self.urgent_old.saturating_add(urgent);
        }
    }
}

/// The message counts of a mailbox, from [`MessageSummary::of`] or collected from a partner's
/// report. It is stored as JSON.
///
/// A class without messages has no entry, so two summaries are equal if their counts are.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct MessageSummary {
    by_class: BTreeMap<MessageClass, MessageCounts>,
}

impl FromIterator<(MessageClass, MessageCounts)> for MessageSummary {
    fn from_iter<T: IntoIterator<Item = (MessageClass, MessageCounts)>>(counts: T) -> Self {
        let by_class = counts
            .into_iter()
            .filter(|(_, count)| *count != MessageCounts::default())
            .collect();
        Self { by_class }
    }
}

impl MessageSummary {
    /// Counts the messages of an inbox, except those that are marked as deleted.
    pub fn of(inbox: &[StoredMessage]) -> Self {
        let mut by_class: BTreeMap<MessageClass, MessageCounts> = BTreeMap::new();
        for message in inbox.iter().filter(|message| !message.flags.deleted) {
            let class = MessageClass::of(message.mail.context);
            by_class.entry(class).or_default().add_message(message);
        }
        Self { by_class }
    }

    /// The counts of each class that has messages.
    pub fn by_class(&self) -> &BTreeMap<MessageClass, MessageCounts> {
        &self.by_class
    }

    /// Returns the number of new messages in all classes together.
    pub fn total_new(&self) -> u32 {
        let counts = self.by_class.values();
        counts.map(|count| u32::from(count.new)).sum()
    }

    /// Returns whether some class has more new messages than it has in `earlier`.
    pub fn has_more_new_than(&self, earlier: &Self) -> bool {
        self.by_class.iter().any(|(class, count)| {
            let earlier_new = earlier.by_class.get(class).map_or(0, |count| count.new);
            count.new > earlier_new
        })
    }
}
