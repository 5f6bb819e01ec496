//! A partner's account, and the rotation of its credentials.

use std::num::NonZeroU32;
use std::time::Duration;

use ipnet::IpNet;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::opt_out::OptOutRule;
use super::{FieldError, parse_field};
use crate::model::partner::utc_offset::UtcOffset;
use crate::model::partner::xml_prefixes::XmlPrefixes;
use crate::model::partner::{
    Dialect, NotifyPasswordForm, Paradigm, Partner, Profile, RateScope, Relaxation, is_default,
};
use crate::model::sms::prefix::Prefix;

/// A partner's account. What `GET` returns can be sent back with `PUT`.
#[derive(Clone, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
#[schema(
    as = Partner,
    example = json!({
        "password": "a-long-password",
        "senders": ["55501", "Bakery"],
        "numbers": ["55501"]
    })
)]
pub struct PartnerDocument {
    /// The partner's user name in every authentication scheme. It is taken from the path.
    #[schema(read_only)]
    pub id: String,
    /// The partner's password, which is required at creation. If it is left out later, the password
    /// is kept.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(write_only)]
    pub password: Option<String>,
    /// The numbers and names that the partner may send as. The first is the default.
    pub senders: Vec<String>,
    /// The service numbers on which the partner may receive.
    pub numbers: Vec<String>,
    pub paradigm: Paradigm,
    pub dialect: Dialect,
    /// Whether the partner may pass charging information.
    pub charging: bool,
    /// Whether the partner may use the voicemail SMS channel.
    pub voicemail: bool,
    /// The most send requests per second. If it is left out, there is no limit.
    #[schema(value_type = Option<u32>, minimum = 1)]
    pub rate: Option<NonZeroU32>,
    /// Whether `rate` limits each node, or all nodes together. It is left out if it is `node`, the
    /// default.
    #[serde(skip_serializing_if = "is_default")]
    pub rate_scope: RateScope,
    /// The most SMS parts per day, counted from midnight UTC. If it is left out, there is no limit.
    #[schema(value_type = Option<u32>, minimum = 1)]
    pub quota: Option<NonZeroU32>,
    /// The prefixes of the numbers to which the partner may send, such as `+44`, or `short:55` for
    /// short codes. An empty list allows every number.
    #[schema(value_type = Vec<String>)]
    pub destinations: Vec<Prefix>,
    /// Whether the partner's requests are refused and its queued messages wait.
    pub suspended: bool,
    /// Whether the partner's messages go to the simulator instead of a real SMSC.
    pub sandbox: bool,
    /// The STOP and START words of the partner's senders.
    pub opt_out: Vec<OptOutRule>,
    /// The SHA-256 fingerprints of the partner's TLS client certificates. Unless the list is empty,
    /// each of the partner's connections must present one of these certificates.
    pub certificates: Vec<String>,
    pub relaxations: Vec<Relaxation>,
    /// The time until which the previous password stays valid after a rotation.
    #[serde(
        deserialize_with = "super::json::read_only",
        skip_serializing_if = "Option::is_none"
    )]
    #[schema(read_only, format = DateTime)]
    pub former_password_until: Option<String>,
    /// The networks that the partner may call from, such as `192.0.2.0/24`. An empty list allows
    /// any address.
    #[schema(value_type = Vec<String>)]
    pub source_networks: Vec<IpNet>,
    /// The `serviceId` to send in the `NotifySOAPHeader` of callbacks, if the partner's request
    /// gave none.
    pub service_id: Option<String>,
    /// The `spRevId` to send in the `NotifySOAPHeader` of callbacks.
    pub notify_id: Option<String>,
    /// The password from which the `spRevpassword` in `NotifySOAPHeader` is computed. If it is left
    /// out, the password is kept. An empty string removes it.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(write_only)]
    pub notify_password: Option<String>,
    /// What `spRevpassword` holds. It is left out if it is `digest`, the default.
    #[serde(skip_serializing_if = "is_default")]
    pub notify_password_form: NotifyPasswordForm,
    pub xml_prefixes: XmlPrefixes,
    /// The offset from UTC of the times in the partner's password digests, such as `+03:00`.
    #[schema(value_type = String)]
    pub time_zone: UtcOffset,
}

impl From<&Partner> for PartnerDocument {
    /// Describes a partner without its secrets.
    fn from(partner: &Partner) -> Self {
        let Partner {
            id,
            first_id: _,
            secrets,
            profile,
        } = partner;
        let Profile {
            senders,
            numbers,
            paradigm,
            dialect,
            charging,
            voicemail,
            rate,
            rate_scope,
            quota,
            destinations,
            suspended,
            sandbox,
            opt_out,
            certificates,
            relaxations,
            source_networks,
            service_id,
            notify_id,
            notify_password_form,
            xml_prefixes,
            time_zone,
        } = profile.clone();
        let newest_former_password = secrets.valid_former_passwords().next();

        Self {
            id: id.to_string(),
            password: None,
            senders: senders.into_iter().map(String::from).collect(),
            numbers: numbers.into_iter().map(String::from).collect(),
            paradigm,
            dialect,
            charging,
            voicemail,
            rate,
            rate_scope,
            quota,
            destinations,
            suspended,
            sandbox,
            opt_out: opt_out.into_iter().map(OptOutRule::from).collect(),
            certificates,
            relaxations,
            former_password_until: newest_former_password.map(|former| former.until.rfc3339()),
            source_networks,
            service_id,
            notify_id,
            notify_password: None,
            notify_password_form,
            xml_prefixes,
            time_zone,
        }
    }
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct PartnerList {
    pub partners: Vec<PartnerDocument>,
}

// A request to replace the secret with which a partner's callbacks are signed.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = Rotation, example = json!({"overlap": "24h"}))]
pub struct SigningSecretRotation {
    /// The new secret: `whsec_` followed by 24 to 64 bytes in Base64. If it is left out, a secret
    /// is generated.
    pub secret: Option<String>,
    /// How long callbacks are also signed with the old secret. The default is a day.
    #[serde(default, with = "humantime_serde")]
    #[schema(value_type = Option<String>)]
    pub overlap: Option<Duration>,
}

// The response to a `SigningSecretRotation`.
#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = SigningSecret)]
pub struct NewSigningSecret {
    #[schema(example = "whsec_AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8=")]
    pub secret: String,
}

// A request to replace a partner's password while the old password stays valid for a time.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(example = json!({"overlap": "24h"}))]
pub struct PasswordRotation {
    /// The new password. If it is left out, a password is generated.
    pub password: Option<String>,
    /// How long the old password and its tokens stay valid. The default is a day.
    #[serde(default, with = "humantime_serde")]
    #[schema(value_type = Option<String>)]
    pub overlap: Option<Duration>,
}

// The response to a `PasswordRotation`.
#[derive(Serialize, Deserialize, ToSchema)]
pub struct NewPassword {
    /// The new password, only if it was generated. It is never shown again.
    pub password: Option<String>,
}

/// Parses the `overlap` of a rotation as an operator types it, such as `24h`.
pub fn parse_overlap(text: &str) -> Result<Duration, FieldError> {
    let overlap: humantime_serde::Serde<Duration> = parse_field("overlap", text)?;
    Ok(overlap.into_inner())
}

// The response to dropping a partner's backlog of queued MT messages: how many waiting recipients
// were cancelled.
#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = Dropped)]
pub struct DroppedBacklog {
    pub cancelled: usize,
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::api_types::json::{copy_changes, read_document};

    fn partner_from_a_newer_daemon() -> Value {
        json!({
            "id": "bakery",
            "dialect": "huawei",
            "rate": 5,
            "opt_out": [{"sender": "55501", "help": ["HELP"]}],
            "colour": "red",
        })
    }

    #[test]
    fn a_client_skips_the_unknown_fields_that_the_server_refuses() {
        let json = json!({"partners": [partner_from_a_newer_daemon()]});

        let list: PartnerList = read_document(&json).unwrap();
        assert_eq!(list.partners[0].opt_out[0].sender, "55501");
        assert!(serde_json::from_value::<PartnerList>(json).is_err());
    }

    #[test]
    fn an_edit_keeps_the_fields_that_the_client_does_not_know() {
        let mut json = partner_from_a_newer_daemon();
        let original: PartnerDocument = read_document(&json).unwrap();
        let mut edited = original.clone();
        edited.rate = None;

        copy_changes(&original, &edited, &mut json).unwrap();

        let mut expected = partner_from_a_newer_daemon();
        expected["rate"] = Value::Null;
        assert_eq!(json, expected);
    }
}
