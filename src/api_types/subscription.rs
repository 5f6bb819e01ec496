//! The subscriptions that partners have made over SOAP and REST, and the keywords in use.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::model::messaging::subscription::{Subscription, SubscriptionKind};
use crate::model::partner::endpoint::without_secrets;
use crate::model::sms::address::Address;

// A partner's subscription to MO messages or to delivery receipts (DLRs).
#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = Subscription)]
pub struct SubscriptionSummary {
    pub id: String,
    /// What the partner has subscribed to: `messages` from phones, or delivery `receipts`.
    pub kind: String,
    pub numbers: Vec<String>,
    pub criteria: String,
    /// The URL of the partner's endpoint, without its credentials and query.
    pub endpoint: Option<String>,
}

impl From<&Subscription> for SubscriptionSummary {
    fn from(subscription: &Subscription) -> Self {
        let kind = if subscription.kind == SubscriptionKind::Receipts {
            "receipts"
        } else {
            "messages"
        };
        Self {
            id: subscription.name.clone(),
            kind: kind.to_owned(),
            numbers: subscription
                .numbers
                .iter()
                .map(Address::to_string)
                .collect(),
            criteria: subscription.criteria.clone(),
            endpoint: endpoint_without_secrets(subscription),
        }
    }
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct SubscriptionList {
    pub subscriptions: Vec<SubscriptionSummary>,
}

// A keyword on one service number, and the subscription or registration that receives it.
#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = HeldKeyword)]
pub struct KeywordEntry {
    pub number: String,
    /// The first word of the messages to receive. An empty keyword receives all messages that match
    /// no other keyword, or only replies if `replies` is true.
    pub keyword: String,
    pub replies: bool,
    pub partner: String,
    /// What holds the keyword: a `subscription` or a `registration`.
    pub kind: String,
    pub id: String,
    /// The URL of the partner's endpoint, without its credentials and query.
    pub endpoint: Option<String>,
}

impl KeywordEntry {
    /// Describes the keyword of `subscription` on `number`, which is one of its numbers.
    pub fn new(subscription: &Subscription, number: String) -> Self {
        Self {
            number,
            keyword: subscription.criteria.clone(),
            replies: subscription.takes_replies,
            partner: subscription.partner.to_string(),
            kind: subscription.kind.name().to_owned(),
            id: subscription.name.clone(),
            endpoint: endpoint_without_secrets(subscription),
        }
    }
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct KeywordPage {
    pub keywords: Vec<KeywordEntry>,
    // The value to pass as `after` to get the next page, or `None` on the last page.
    pub next: Option<String>,
}

fn endpoint_without_secrets(subscription: &Subscription) -> Option<String> {
    let target = subscription.target.as_ref()?;
    Some(without_secrets(&target.endpoint))
}
