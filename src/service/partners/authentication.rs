//! Checking who calls.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use chrono::{Datelike, NaiveDateTime};
use md5::Md5;
use sha1::{Digest, Sha1};
use sha2::Sha256;

use super::Partners;
use super::token::Token;
use crate::model::fault::{Fault, FaultKind, quoted};
use crate::model::partner::{Partner, Relaxation};
use crate::model::secret::{Secret, same};
use crate::model::time::Timestamp;

/// How far a digest's time may be from ours, either way.
const FRESHNESS: Duration = Duration::from_mins(15);

pub struct Credentials {
    pub user: String,
    pub proof: Proof,
}

/// What the connection says of who calls.
#[derive(Clone, Copy)]
pub struct Caller {
    pub address: IpAddr,
    /// The SHA-256 digest of its client certificate.
    pub certificate: Option<[u8; 32]>,
}

pub enum Proof {
    Password(Secret),
    /// Two readings of one password.
    EitherPassword(Secret, Secret),
    /// WS-Security: Base64(SHA-1(nonce + created + password)).
    NonceDigest {
        digest: String,
        nonce: Vec<u8>,
        created: Option<String>,
    },
    Token {
        token: Token,
        in_query: bool,
    },
    /// `RequestSOAPHeader`: MD5 or SHA-256 of user + password + time stamp.
    StampDigest {
        digest: Option<String>,
        stamp: Option<String>,
    },
}

/// Why a caller is refused.
enum AuthError {
    /// It has not shown that it knows the password, so the reason is only for the log.
    Wrong(String),
    /// It knows the password, and is told what else is missing.
    Weak(String),
}

fn wrong(reason: &str) -> Option<AuthError> {
    Some(AuthError::Wrong(reason.to_owned()))
}

/// A refusal unless the partner has the relaxation, which the reason then names.
fn unless(partner: &Partner, relaxation: Relaxation, reason: &str) -> Option<String> {
    let name = serde_json::json!(relaxation);
    (!partner.profile.allows(relaxation))
        .then(|| format!("{reason}; {name} in the partner's relaxations would admit it"))
}

impl Partners {
    pub async fn authenticate(
        &self,
        credentials: Credentials,
        caller: Caller,
    ) -> Result<Arc<Partner>, Fault> {
        let source = caller.address;
        let partner = self.store.directory().partner(&credentials.user).cloned();
        let refusal = match &partner {
            Some(partner) => self.check(partner, credentials.proof).await?,
            None => wrong("no such partner"),
        };
        let refusal = refusal.or_else(|| {
            let networks = &partner.as_ref()?.profile.source_networks;
            let admitted =
                networks.is_empty() || networks.iter().any(|network| network.contains(&source));
            (!admitted).then(|| {
                AuthError::Wrong(format!("{source} is not in the partner's source_networks"))
            })
        });
        let refusal = refusal.or_else(|| {
            let wanted = &partner.as_ref()?.profile.certificates;
            let admitted = wanted.is_empty()
                || caller
                    .certificate
                    .is_some_and(|shown| wanted.contains(&hex::encode(shown)));
            wrong("the client certificate is missing, or not among the partner's certificates")
                .filter(|_| !admitted)
        });
        let (reason, told) = match (&refusal, partner) {
            (None, Some(partner)) if partner.profile.suspended => {
                return Err(FaultKind::NotAllowed
                    .with(&["suspended"], "the operator has suspended this partner"));
            }
            (None, Some(partner)) => return Ok(partner),
            (Some(AuthError::Weak(reason)), _) => (reason.as_str(), reason.as_str()),
            (Some(AuthError::Wrong(reason)), _) => (
                reason.as_str(),
                "the credentials are wrong, or not valid from this address",
            ),
            (None, None) => ("", ""),
        };
        tracing::warn!(user = %quoted(&credentials.user), %source, reason, "authentication failed");
        Err(FaultKind::Unauthenticated.with(
            &["authentication"],
            format_args!("authentication failed: {told}"),
        ))
    }

    async fn check(&self, partner: &Partner, proof: Proof) -> Result<Option<AuthError>, Fault> {
        let is_password = |offered: &str| {
            partner
                .secrets
                .any_password(|password| password.matches(offered))
        };
        Ok(match proof {
            Proof::Password(offered) if is_password(offered.expose()) => None,
            Proof::EitherPassword(one, other)
                if is_password(one.expose()) | is_password(other.expose()) =>
            {
                None
            }
            Proof::Password(_) | Proof::EitherPassword(..) => wrong("wrong password"),
            Proof::NonceDigest {
                digest,
                nonce,
                created,
            } => self.check_nonce(partner, &digest, &nonce, created).await?,
            Proof::Token { token, .. } if !token.was_issued_to(partner) => wrong("wrong token"),
            Proof::Token { token, .. } if token.expires_at < Timestamp::now() => Some(
                AuthError::Weak("the token has expired; fetch a new one".to_owned()),
            ),
            Proof::Token { in_query, .. } => {
                unless(partner, Relaxation::QueryToken, "the token is in the query")
                    .filter(|_| in_query)
                    .map(AuthError::Weak)
            }
            Proof::StampDigest { digest: None, .. } => {
                unless(partner, Relaxation::NoPassword, "there is no spPassword")
                    .map(AuthError::Wrong)
            }
            Proof::StampDigest {
                digest: Some(offered),
                ..
            } if is_password(&offered) => unless(
                partner,
                Relaxation::PlainPassword,
                "spPassword is the plain password",
            )
            .map(AuthError::Weak),
            Proof::StampDigest {
                digest: Some(offered),
                stamp,
            } => {
                let stamp = stamp.unwrap_or_default();
                let proves = |password: &Secret| {
                    is_stamp_digest(&offered, &[&partner.id, password.expose(), &stamp].concat())
                };
                if partner.secrets.any_password(proves) {
                    check_time(partner, "timeStamp", read_stamp(&stamp, Timestamp::now()))
                } else {
                    wrong("wrong spPassword")
                }
            }
        })
    }

    async fn check_nonce(
        &self,
        partner: &Partner,
        digest: &str,
        nonce: &[u8],
        created: Option<String>,
    ) -> Result<Option<AuthError>, Fault> {
        let hash = Sha1::new()
            .chain_update(nonce)
            .chain_update(created.as_deref().unwrap_or_default());
        let expected = |password: &Secret| {
            BASE64_STANDARD.encode(hash.clone().chain_update(password.expose()).finalize())
        };
        if !partner
            .secrets
            .any_password(|password| same(expected(password).as_bytes(), digest.as_bytes()))
        {
            return Ok(wrong("wrong password digest"));
        }
        let created = created.as_deref().and_then(Timestamp::parse);
        let stale = check_time(partner, "Created", created);
        let Some(created) = created
            .filter(|_| stale.is_none() && !partner.profile.allows(Relaxation::AnyTimestamp))
        else {
            return Ok(stale);
        };
        let fresh = self
            .store
            .use_nonce(format!("{}:{digest}", partner.id), created + FRESHNESS)
            .await?;
        let replayed = unless(
            partner,
            Relaxation::AnyTimestamp,
            "the digest was used before, and each needs a new nonce",
        );
        Ok(replayed.filter(|_| !fresh).map(AuthError::Weak))
    }
}

fn check_time(partner: &Partner, name: &str, time: Option<Timestamp>) -> Option<AuthError> {
    let now = Timestamp::now();
    if time.is_some_and(|time| is_fresh(time, now)) {
        return None;
    }
    let reason = format!(
        "{name} is missing or not within 15 minutes of {}",
        now.rfc3339()
    );
    unless(partner, Relaxation::AnyTimestamp, &reason).map(AuthError::Weak)
}

fn is_fresh(time: Timestamp, now: Timestamp) -> bool {
    (now - FRESHNESS..=now + FRESHNESS).contains(&time)
}

/// MD5 or SHA-256 of `text`, in Base64 or in hexadecimal of either case.
fn is_stamp_digest(offered: &str, text: &str) -> bool {
    let offered = hex::decode(offered)
        .ok()
        .or_else(|| BASE64_STANDARD.decode(offered).ok())
        .unwrap_or_default();
    same(&offered, &Md5::digest(text)) || same(&offered, &Sha256::digest(text))
}

/// `yyyyMMddHHmmss` in UTC, or China Telecom's `MMddHHmmss` in whichever year makes it fresh.
fn read_stamp(stamp: &str, now: Timestamp) -> Option<Timestamp> {
    let read = |text: &str| {
        let time = NaiveDateTime::parse_from_str(text, "%Y%m%d%H%M%S").ok()?;
        Some(Timestamp(time.and_utc().timestamp_millis()))
    };
    if stamp.len() != 10 {
        return read(stamp);
    }
    let years = [now - FRESHNESS, now + FRESHNESS].map(|time| time.utc().year());
    years
        .into_iter()
        .filter_map(|year| read(&format!("{year}{stamp}")))
        .find(|time| is_fresh(*time, now))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_known_digest_is_accepted_in_either_case() {
        let text = "100200example-pass20240102030405";
        assert!(is_stamp_digest("0b12dbca721f99395309230623685ab2", text));
        assert!(is_stamp_digest("0B12DBCA721F99395309230623685AB2", text));
        assert!(
            !is_stamp_digest("0b12dbca721f99395309230623685ab3", text)
                && !is_stamp_digest("", text)
        );
    }

    #[test]
    fn a_stamp_without_a_year_is_read_across_new_year() {
        let now = Timestamp::parse("2027-01-01T00:05:00Z").unwrap();
        assert_eq!(
            read_stamp("1231235900", now),
            Timestamp::parse("2026-12-31T23:59:00Z")
        );
        assert_eq!(read_stamp("0601000000", now), None);
    }
}
