//! A partner's subscriptions to mobile-originated (MO) messages and to delivery receipts (DLRs).

use serde::{Deserialize, Serialize};

use super::notification::CallbackTarget;
use crate::model::partner::PartnerId;
use crate::model::partner::keyword::Keyword;
use crate::model::sms::address::Address;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum SubscriptionKind {
    /// A subscription to MO messages, which the partner starts with `startSmsNotification`
    /// (TR 102 397-4-2, 6.1.6).
    #[serde(rename = "subscription")]
    Messages,
    /// A registration for MO messages, which the operator provisions off-line. It keeps its
    /// messages until the partner polls for them with `getReceivedSms` (TR 102 397-4-2, 6.1.8).
    Registration,
    /// A subscription to the receipts of the partner's messages, which the partner starts with
    /// `startDeliveryReceiptNotification`.
    Receipts,
}

impl SubscriptionKind {
    pub const ALL: [Self; 3] = [Self::Messages, Self::Registration, Self::Receipts];

    /// The kind's name in the database, in the admin API and in faults.
    pub fn name(self) -> &'static str {
        match self {
            Self::Messages => "subscription",
            Self::Registration => "registration",
            Self::Receipts => "receipts",
        }
    }
}

/// A partner's standing request for some MO messages, or for some receipts.
///
/// The Multi-Media Messaging (MMM) service checks and normalises a subscription. The subscription
/// is then stored as JSON, and kept in every node's in-memory index, the `Directory`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Subscription {
    pub partner: PartnerId,
    pub kind: SubscriptionKind,
    /// The correlator or the registration identifier by which the partner names the subscription.
    /// It is unique among the partner's subscriptions of this kind.
    pub name: String,
    /// For a subscription to MO messages: the service numbers to which phones send those messages.
    /// For a subscription to receipts: the sender of the partner's messages, or an empty list for
    /// every sender.
    pub numbers: Vec<Address>,
    /// For a subscription to MO messages: the keyword as the partner wrote it, or empty to take the
    /// messages that match no keyword. For a subscription to receipts: the digits with which the
    /// recipient's number must start.
    pub criteria: String,
    /// Where notifications go. A registration that is only polled has no target.
    pub target: Option<CallbackTarget>,
    /// Whether the subscription takes the replies to the partner's own messages (TR 102 397-4-2,
    /// 6.1.7.3). With this flag and no criteria, it takes only replies, and is not the catch-all
    /// for unmatched messages.
    #[serde(rename = "replies")]
    pub takes_replies: bool,
    /// The key by which a repeat of the request that made the subscription is recognised.
    pub client_correlator: Option<String>,
}

/// One class of MO messages on a service number. A subscription holds one or two of these keys on
/// each of its numbers, and two subscriptions overlap if they want the same key.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum MatchKey {
    /// The messages with this first word. The empty keyword is the catch-all.
    Keyword(Keyword),
    /// The replies to this partner's messages.
    RepliesTo(PartnerId),
    /// The messages to the voicemail number that start with this keyword. Each partner has its own
    /// keywords on that number, because several partners may host mailboxes.
    Command(PartnerId, Keyword),
}

impl Subscription {
    /// Lists the classes of messages (match keys) that the subscription takes on an ordinary
    /// service number: first the key of its keyword, and then the key for replies.
    pub(super) fn match_keys(&self) -> Vec<MatchKey> {
        let mut keys = Vec::new();
        if self.kind == SubscriptionKind::Receipts {
            return keys;
        }

        let keyword = Keyword::first_word(&self.criteria);
        let takes_only_replies = self.takes_replies && keyword.is_catch_all();
        if !takes_only_replies {
            keys.push(MatchKey::Keyword(keyword));
        }
        if self.takes_replies {
            keys.push(MatchKey::RepliesTo(self.partner.clone()));
        }
        keys
    }

    /// Lists the classes of messages (match keys) that the subscription takes on the voicemail
    /// number.
    pub(super) fn voicemail_match_keys(&self) -> Vec<MatchKey> {
        if self.kind == SubscriptionKind::Receipts {
            return Vec::new();
        }
        let keyword = Keyword::first_word_of_command(&self.criteria);
        vec![MatchKey::Command(self.partner.clone(), keyword)]
    }

    /// Returns whether this is a subscription to MO messages that has `number` among its numbers.
    pub(super) fn takes_messages_on(&self, number: &Address) -> bool {
        self.kind != SubscriptionKind::Receipts
            && self.numbers.iter().any(|listed| listed.is_same(number))
    }

    /// Returns whether this subscription and `other` have the same partner, kind and name, so that
    /// one would replace the other.
    pub(super) fn has_same_name(&self, other: &Self) -> bool {
        self.partner == other.partner && self.kind == other.kind && self.name == other.name
    }

    /// Returns whether this subscription and `other` may both take the same class of messages, that
    /// is, hold the same `MatchKey`.
    ///
    /// That is allowed only for a partner's subscription together with a registration of the same
    /// partner that is only polled. The partner is then notified of a message once, and can also
    /// poll for it (TR 102 397-4-2, 6.1.8).
    pub(super) fn can_share_with(&self, other: &Self) -> bool {
        self.partner == other.partner
            && self.kind != other.kind
            && (self.target.is_none() || other.target.is_none())
    }
}
