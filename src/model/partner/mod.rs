//! Partners: the service providers whose applications send and receive SMS through the gateway.

pub mod charging;
pub mod endpoint;
pub mod keyword;
pub mod opt_out;
pub mod signing;
pub mod usage;
pub mod utc_offset;
pub mod xml_prefixes;

use std::num::NonZeroU32;
use std::sync::Arc;
use std::time::Duration;

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use crate::model::id::{Id, IdType};
use crate::model::partner::opt_out::OptOut;
use crate::model::partner::signing::SigningKeys;
use crate::model::partner::utc_offset::UtcOffset;
use crate::model::partner::xml_prefixes::XmlPrefixes;
use crate::model::secret::Secret;
use crate::model::sms::address::Address;
use crate::model::sms::prefix::Prefix;
use crate::model::time::Timestamp;

const MAX_NAME_BYTES: usize = 64;

/// The sends that a partner's `rate` allows in this time may arrive in one burst.
pub const RATE_BURST: Duration = Duration::from_secs(1);

/// A partner's name, which is also its user name in every authentication scheme.
pub type PartnerId = Arc<str>;

/// A partner's account. The operator provisions it, and every node keeps it in the `Directory`, the
/// in-memory index of partners and subscriptions.
#[derive(Clone, Debug)]
pub struct Partner {
    pub id: PartnerId,
    /// An id that was taken from the sequence of row ids when the account was created. Ids rise
    /// with time, so a request or a callback with a lower id belongs to a deleted account of the
    /// same name.
    pub first_id: Id,
    pub secrets: Secrets,
    pub profile: Profile,
}

impl Partner {
    /// Whether this account was created before the row with `id`. An older row under the same name
    /// belongs to an account that has been deleted.
    pub fn is_older_than(&self, id: impl IdType) -> bool {
        self.first_id.0 < id.number()
    }
}

/// A partner's passwords and keys. They are stored encrypted, and the admin API cannot read them.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Secrets {
    /// The password with which the partner authenticates to the gateway.
    #[serde(serialize_with = "Secret::serialize_exposed")]
    pub password: Secret,
    /// The password with which the gateway authenticates its notifications to the partner, in the
    /// `huawei` dialect. It is empty if the partner has none.
    #[serde(serialize_with = "Secret::serialize_exposed")]
    pub notify_password: Secret,
    /// The keys that sign the partner's callbacks.
    pub signing: SigningKeys,
    /// The key that signs the partner's OAuth 2 access tokens.
    #[serde(serialize_with = "Secret::serialize_exposed")]
    pub token_key: Secret,
    /// The passwords from before the last rotations, newest first. Some may have expired.
    #[serde(default, rename = "former")]
    pub former_passwords: Vec<FormerPassword>,
}

/// A password that a rotation has replaced. It is still accepted for a while, so that the partner
/// can change its clients without an outage.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct FormerPassword {
    #[serde(serialize_with = "Secret::serialize_exposed")]
    pub password: Secret,
    /// When the password stops being accepted.
    pub until: Timestamp,
}

impl Secrets {
    /// Lists the former passwords that are still accepted, newest first.
    pub fn valid_former_passwords(&self) -> impl Iterator<Item = &FormerPassword> {
        self.former_passwords
            .iter()
            .filter(|former| former.until > Timestamp::now())
    }

    /// Returns whether `test` is true of the password, or of a former password that is still valid.
    pub fn any_password(&self, test: impl Fn(&Secret) -> bool) -> bool {
        test(&self.password)
            || self
                .valid_former_passwords()
                .any(|former| test(&former.password))
    }
}

/// Whether a partner's messages are also kept in mailbox folders, which decides how their status is
/// read (TR 102 397-4-2, 6.1 and 6.2).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Paradigm {
    #[default]
    Messaging,
    // The partner's messages are also kept in folders, and a status is a property of a message.
    Mailbox,
}

/// The form of a partner's faults and notifications.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Dialect {
    #[default]
    Standard,
    Huawei,
    // China Telecom's variant of Parlay X.
    Ctcc,
    // For Infobip's REST clients, which expect an inbound message to be pushed in a list.
    Infobip,
}

/// What `spRevpassword` holds in the notifications of the `huawei` dialect.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum NotifyPasswordForm {
    // The MD5 of `spRevId` + the password + `timeStamp`.
    #[default]
    Digest,
    // The password itself.
    Plain,
}

/// Whether a `rate` limits each node separately, or all nodes of a cluster together.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum RateScope {
    #[default]
    Node,
    Cluster,
}

/// A weaker form of authentication or of checking, which the operator can allow for a partner whose
/// client supports nothing stronger.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Relaxation {
    /// The timestamp of a password digest may be old, constant or missing, and the same digest may
    /// be used again.
    AnyTimestamp,
    /// `spPassword` may be the plain password instead of a digest.
    PlainPassword,
    /// The partner may authenticate with `spId` alone, without a password, when it connects from
    /// its `source_networks`.
    NoPassword,
    /// A REST access token may be given in the URL's query or in the body, as `access_token`.
    QueryToken,
    /// `clientCorrelator` may be the same on every send, so it does not make a send idempotent.
    ReusedCorrelator,
    /// The partner may authenticate without a password, when it presents one of its
    /// `certificates`.
    CertificateOnly,
}

/// A partner's settings and permissions: the part of its account that is not secret.
///
/// It is stored as JSON, so the names of its fields are part of the stored format.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Profile {
    /// The senders that the partner's mobile-terminated (MT) messages may show. The first sender is
    /// the default.
    pub senders: Vec<Address>,
    /// The service numbers on which the partner may receive mobile-originated (MO) messages.
    pub numbers: Vec<Address>,
    pub paradigm: Paradigm,
    pub dialect: Dialect,
    /// Whether the partner may pass charging information with a message.
    pub charging: bool,
    /// Whether the partner may send the SYNC and STATUS SMS of visual voicemail, and subscribe to
    /// messages to the voicemail number. This permission is called the voicemail grant.
    pub voicemail: bool,
    /// How many send requests the partner may make in a second. `None` means no limit.
    pub rate: Option<NonZeroU32>,
    #[serde(skip_serializing_if = "is_default")]
    pub rate_scope: RateScope,
    /// How many SMS parts the partner may send in a day (UTC). `None` means no limit.
    pub quota: Option<NonZeroU32>,
    /// The prefixes of the numbers to which the partner may send. An empty list allows every
    /// number.
    pub destinations: Vec<Prefix>,
    /// Whether the operator has suspended the partner, so that the partner's requests are refused.
    pub suspended: bool,
    /// Whether the partner's messages go to the SMSC simulator instead of a real SMSC.
    pub sandbox: bool,
    /// The STOP and START words for each of the partner's senders that phones can opt out of.
    pub opt_out: Vec<OptOut>,
    /// The SHA-256 fingerprints of the partner's TLS client certificates. Unless the list is empty,
    /// each connection from the partner must present one of these certificates.
    pub certificates: Vec<String>,
    pub relaxations: Vec<Relaxation>,
    /// The IP networks from which the partner may connect. An empty list allows every address.
    pub source_networks: Vec<IpNet>,
    /// The `serviceId` in notifications of the `huawei` dialect.
    pub service_id: Option<String>,
    /// The `spRevId` in notifications of the `huawei` dialect.
    pub notify_id: Option<String>,
    #[serde(skip_serializing_if = "is_default")]
    pub notify_password_form: NotifyPasswordForm,
    #[serde(skip_serializing_if = "is_default")]
    pub xml_prefixes: XmlPrefixes,
    /// The zone of the times in password digests: those that the partner sends, and the `timeStamp`
    /// in notifications of the `huawei` dialect.
    #[serde(skip_serializing_if = "is_default")]
    pub time_zone: UtcOffset,
}

/// Returns whether a setting has its default, so that serde can leave it out.
pub fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

impl Profile {
    /// Returns whether `number` is one of the partner's service numbers.
    pub fn listens_on(&self, number: &Address) -> bool {
        self.numbers.iter().any(|granted| granted.is_same(number))
    }

    /// Returns the partner's `rate`, if it is set for the whole cluster.
    pub fn cluster_rate(&self) -> Option<NonZeroU32> {
        match self.rate_scope {
            RateScope::Node => None,
            RateScope::Cluster => self.rate,
        }
    }

    pub fn may_send_to(&self, number: &Address) -> bool {
        self.destinations.is_empty()
            || self
                .destinations
                .iter()
                .any(|prefix| prefix.match_length(number).is_some())
    }

    /// Returns the rule by which phones opt out of `sender`, if the partner has such a rule.
    pub fn opt_out_rule(&self, sender: &Address) -> Option<&OptOut> {
        self.opt_out.iter().find(|rule| rule.sender.is_same(sender))
    }

    pub fn allows(&self, relaxation: Relaxation) -> bool {
        self.relaxations.contains(&relaxation)
    }
}

/// Returns whether `name` can be the name of a partner or of a registration.
///
/// Such names appear in URL paths and in HTTP Basic credentials, so few marks are allowed, and a
/// name cannot consist only of dots.
pub fn is_valid_name(name: &str) -> bool {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"._-@+".contains(&byte);

    (1..=MAX_NAME_BYTES).contains(&name.len())
        && name.bytes().all(is_allowed)
        && name.bytes().any(|byte| byte != b'.')
}
