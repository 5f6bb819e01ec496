//! A partner's account.

pub mod charging;
pub mod endpoint;
pub mod keyword;
pub mod opt_out;
pub mod signing;
pub mod usage;

use std::num::NonZeroU32;
use std::sync::Arc;

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use crate::model::id::Id;
use crate::model::partner::opt_out::OptOut;
use crate::model::partner::signing::SigningKeys;
use crate::model::secret::Secret;
use crate::model::sms::address::Address;
use crate::model::sms::prefix::Prefix;
use crate::model::time::Timestamp;

/// The user name in every authentication scheme.
pub type PartnerId = Arc<str>;

#[derive(Clone, Debug)]
pub struct Partner {
    pub id: PartnerId,
    /// Requests older than this belong to a deleted account of the same name.
    pub since: Id,
    pub secrets: Secrets,
    pub profile: Profile,
}

/// What is stored sealed and never read back.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Secrets {
    #[serde(serialize_with = "Secret::serialize_exposed")]
    pub password: Secret,
    /// With which the `huawei` dialect proves itself to the partner. Empty if there is none.
    #[serde(serialize_with = "Secret::serialize_exposed")]
    pub notify_password: Secret,
    pub signing: SigningKeys,
    /// Signs its access tokens.
    #[serde(serialize_with = "Secret::serialize_exposed")]
    pub token_key: Secret,
    #[serde(default)]
    pub former: Vec<FormerPassword>,
}

/// The password before a rotation, which holds too for a while.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct FormerPassword {
    #[serde(serialize_with = "Secret::serialize_exposed")]
    pub password: Secret,
    pub until: Timestamp,
}

impl Secrets {
    /// Those that still hold, newest first.
    pub fn former(&self) -> impl Iterator<Item = &FormerPassword> {
        self.former
            .iter()
            .filter(|former| former.until > Timestamp::now())
    }

    /// Whether `proves` holds for the password, or for a former one while that counts.
    pub fn any_password(&self, proves: impl Fn(&Secret) -> bool) -> bool {
        proves(&self.password) || self.former().any(|former| proves(&former.password))
    }
}

/// Where a partner's messages live, and so how their status is read (TR 102 397-4-2, 6.1 and 6.2).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Paradigm {
    #[default]
    Messaging,
    Mailbox,
}

/// The form of a partner's SOAP faults and notifications.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Dialect {
    #[default]
    Standard,
    Huawei,
    Ctcc,
}

/// A weaker form of authentication, granted to one partner whose client cannot do better.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Relaxation {
    /// A digest's time may be old, constant or missing, and the digest may be used again.
    AnyTimestamp,
    /// `spPassword` may be the password itself.
    PlainPassword,
    /// `spId` alone will do, from the partner's `source_networks`.
    NoPassword,
    /// A REST token may stand in the query.
    QueryToken,
}

/// Everything about a partner that may be read back.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Profile {
    /// The first is the default.
    pub senders: Vec<Address>,
    pub numbers: Vec<Address>,
    pub paradigm: Paradigm,
    pub dialect: Dialect,
    pub charging: bool,
    pub voicemail: bool,
    /// Sends a second.
    pub rate: Option<NonZeroU32>,
    /// Parts a day.
    pub quota: Option<NonZeroU32>,
    /// Where it may send to. Empty is anywhere.
    pub destinations: Vec<Prefix>,
    pub suspended: bool,
    pub sandbox: bool,
    pub opt_out: Vec<OptOut>,
    /// The SHA-256 digests of the client certificates of which it must show one. Empty is no such demand.
    pub certificates: Vec<String>,
    pub relaxations: Vec<Relaxation>,
    /// Where it may call from. Empty is anywhere.
    pub source_networks: Vec<IpNet>,
    /// `serviceId` and `spRevId` of the `huawei` dialect's notifications.
    pub service_id: Option<String>,
    pub notify_id: Option<String>,
}

impl Profile {
    pub fn listens_on(&self, number: &Address) -> bool {
        self.numbers.iter().any(|own| own.is_same(number))
    }

    pub fn may_send_to(&self, number: &Address) -> bool {
        self.destinations.is_empty()
            || self
                .destinations
                .iter()
                .any(|prefix| prefix.fit(number).is_some())
    }

    pub fn opt_out_of(&self, sender: &Address) -> Option<&OptOut> {
        self.opt_out.iter().find(|rule| rule.sender.is_same(sender))
    }

    pub fn allows(&self, relaxation: Relaxation) -> bool {
        self.relaxations.contains(&relaxation)
    }
}

/// Whether `name` can name a partner or a registration. Such names stand in URLs and in Basic credentials.
pub fn is_name(name: &str) -> bool {
    let allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"._-@+".contains(&byte);
    (1..=64).contains(&name.len())
        && name.bytes().all(allowed)
        && name.bytes().any(|byte| byte != b'.')
}
