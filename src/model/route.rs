//! A partner's claim on inbound messages.

use serde::{Deserialize, Serialize};

use super::address::Address;
use super::keyword::Keyword;
use super::notification::Target;
use super::partner::PartnerId;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum RouteKind {
    /// Made by the partner and named by its correlator.
    Subscription,
    /// Made off-line by the operator. It keeps its messages until the partner polls for them.
    Registration,
}

impl RouteKind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Subscription => "subscription",
            Self::Registration => "registration",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Route {
    pub partner: PartnerId,
    pub kind: RouteKind,
    /// Unique among the partner's routes of this kind.
    pub name: String,
    pub numbers: Vec<Address>,
    /// As it was written.
    pub criteria: String,
    pub target: Option<Target>,
}

impl Route {
    pub fn keyword(&self) -> Keyword {
        Keyword::first_word(&self.criteria)
    }

    pub fn is_same(&self, other: &Self) -> bool {
        (&self.partner, self.kind, &self.name) == (&other.partner, other.kind, &other.name)
    }

    /// Whether both can hold one keyword on one number: only a partner's own poller and pusher can.
    pub fn can_share_with(&self, other: &Self) -> bool {
        self.partner == other.partner && self.kind != other.kind && (self.target.is_none() || other.target.is_none())
    }
}
