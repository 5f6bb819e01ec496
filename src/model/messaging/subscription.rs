//! A partner's claim on inbound messages or on delivery receipts.

use serde::{Deserialize, Serialize};

use super::notification::Target;
use crate::model::partner::PartnerId;
use crate::model::partner::keyword::Keyword;
use crate::model::sms::address::Address;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum SubscriptionKind {
    /// Made by the partner, for inbound messages.
    Subscription,
    /// Made off-line by the operator. It keeps its messages until the partner polls for them.
    Registration,
    /// Made by the partner, for the receipts of what it sends.
    Receipts,
}

impl SubscriptionKind {
    pub const ALL: [Self; 3] = [Self::Subscription, Self::Registration, Self::Receipts];

    pub fn name(self) -> &'static str {
        match self {
            Self::Subscription => "subscription",
            Self::Registration => "registration",
            Self::Receipts => "receipts",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Subscription {
    pub partner: PartnerId,
    pub kind: SubscriptionKind,
    /// Unique among the partner's routes of this kind.
    pub name: String,
    /// The service numbers. For receipts: the sender, or none for all.
    pub numbers: Vec<Address>,
    /// As it was written. For receipts: the digits with which a recipient must start.
    pub criteria: String,
    pub target: Option<Target>,
    /// Also takes the replies to what the partner sent (6.1.7.3). Without criteria, it takes only those.
    pub replies: bool,
    /// By which a repeat of the request that made it is recognised.
    pub client_correlator: Option<String>,
}

/// What a route holds on each of its numbers.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Slot {
    Keyword(Keyword),
    RepliesTo(PartnerId),
    /// On the voicemail number each partner has its own keywords, since several may host mailboxes.
    Command(PartnerId, Keyword),
}

impl Subscription {
    pub fn slots(&self, on_voicemail_number: bool) -> Vec<Slot> {
        if self.kind == SubscriptionKind::Receipts {
            return Vec::new();
        }
        if on_voicemail_number {
            return vec![Slot::Command(
                self.partner.clone(),
                Keyword::first_word_of_command(&self.criteria),
            )];
        }
        let keyword = Some(Keyword::first_word(&self.criteria))
            .filter(|keyword| !(self.replies && keyword.is_catch_all()));
        keyword
            .map(Slot::Keyword)
            .into_iter()
            .chain(self.replies.then(|| Slot::RepliesTo(self.partner.clone())))
            .collect()
    }

    pub fn is_same(&self, other: &Self) -> bool {
        (&self.partner, self.kind, &self.name) == (&other.partner, other.kind, &other.name)
    }

    /// Whether both can hold one slot: only a partner's own poller and pusher can.
    pub fn can_share_with(&self, other: &Self) -> bool {
        self.partner == other.partner
            && self.kind != other.kind
            && (self.target.is_none() || other.target.is_none())
    }
}
