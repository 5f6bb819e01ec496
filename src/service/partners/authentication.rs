//! Authenticating a partner's request, under any of the schemes that SOAP and REST accept.

use std::net::IpAddr;
use std::sync::Arc;

use base64::prelude::{BASE64_STANDARD, Engine};
use md5::Md5;
use sha1::{Digest, Sha1};
use sha2::Sha256;

use super::Partners;
use super::digest_time::{StaleTime, check_created, check_timestamp};
use super::passwordless::{WRONG_CERTIFICATE, check_without_password, presents_listed_certificate};
use super::relaxations::{require_relaxation, suggest_relaxation};
use super::token::{AccessToken, TokenSource};
use crate::model::fault::{Fault, FaultKind, quoted};
use crate::model::partner::{Partner, Relaxation};
use crate::model::secret::{Secret, constant_time_eq};
use crate::model::time::Timestamp;
use crate::store::StoreError;

/// The partner that a request claims to come from, and the request's proof of that claim.
pub struct Credentials {
    /// The partner's id.
    pub user: String,
    pub proof: Proof,
}

/// The facts about a caller that come from its connection and not from its request.
#[derive(Clone, Copy)]
pub struct Caller {
    pub address: IpAddr,
    /// The SHA-256 digest of the TLS client certificate, if the caller presented one.
    pub certificate: Option<[u8; 32]>,
}

/// The ways in which a request can show that it comes from the partner.
pub enum Proof {
    /// Nothing but the client certificate of the connection.
    Certificate,
    Password(Secret),
    /// One password, read both with and without URL decoding, since OAuth clients differ in
    /// whether they encode it. Either reading may be the right one.
    EitherPassword(Secret, Secret),
    /// The `PasswordDigest` of WS-Security: Base64(SHA-1(nonce + created + password)).
    NonceDigest {
        digest: String,
        nonce: Vec<u8>,
        created: Option<String>,
    },
    /// An OAuth 2 access token.
    Token {
        token: AccessToken,
        source: TokenSource,
    },
    /// The `spPassword` of a `RequestSOAPHeader`: MD5 or SHA-256 of user + password + `timeStamp`.
    TimestampDigest {
        digest: Option<String>,
        timestamp: Option<String>,
    },
}

impl Proof {
    /// Returns whether the request's password is missing or empty.
    fn lacks_password(&self) -> bool {
        match self {
            Self::Certificate => true,
            Self::Password(password) | Self::EitherPassword(_, password) => {
                password.expose().is_empty()
            }
            Self::TimestampDigest { digest, .. } => digest.is_none(),
            Self::NonceDigest { .. } | Self::Token { .. } => false,
        }
    }
}

/// Why a caller is not authenticated.
enum AuthError {
    /// Authentication failed. The caller could be anyone, so the reason is logged and not returned.
    Denied(String),
    /// The caller's proof is genuine but not acceptable, such as an expired token or a replayed
    /// digest. The caller has shown that it knows the password, so it is told the reason.
    WeakProof(String),
    /// The caller's digest is right, but its time is not recent. The caller is told the reason and
    /// the gateway's time.
    StaleTime(String),
    /// The store failed, so the proof could not be checked.
    Store(StoreError),
}

impl AuthError {
    fn denied(reason: &str) -> Self {
        Self::Denied(reason.to_owned())
    }

    /// Logs the failure, and returns it with the fault that the caller gets.
    fn into_failure(self, user: &str, source: IpAddr) -> AuthFailure {
        let (disclosed, reason) = match self {
            Self::Denied(reason) => {
                let disclosed = "the credentials are wrong, or not valid from this address";
                (disclosed.to_owned(), reason)
            }
            Self::WeakProof(reason) => (reason.clone(), reason),
            Self::StaleTime(reason) => {
                let now = Timestamp::now().rfc3339();
                (format!("{reason}; the gateway's time is {now}"), reason)
            }
            Self::Store(error) => return Fault::from(error).into(),
        };
        tracing::warn!(user = %quoted(user), %source, reason, "authentication failed");

        let fault = FaultKind::Unauthenticated.with(
            &["authentication"],
            format_args!("authentication failed: {disclosed}"),
        );
        AuthFailure {
            fault,
            reason: format!("authentication failed: {reason}"),
        }
    }
}

/// A refusal to authenticate a caller.
pub struct AuthFailure {
    /// The caller's answer, which tells a stranger nothing about the partner.
    pub fault: Fault,
    /// The whole reason, for the operator.
    pub reason: String,
}

impl From<Fault> for AuthFailure {
    fn from(fault: Fault) -> Self {
        Self {
            reason: fault.detail.clone(),
            fault,
        }
    }
}

impl Partners {
    /// Returns the partner that made a request, or a failure with a POL0001 fault.
    ///
    /// The proof must be right, the connection must come from the partner's networks with one of
    /// its certificates (where the account lists any), and the partner must not be suspended.
    pub async fn authenticate(
        &self,
        user: &str,
        proof: Proof,
        caller: Caller,
    ) -> Result<Arc<Partner>, AuthFailure> {
        let partner = self
            .identify(user, proof, caller)
            .await
            .map_err(|error| error.into_failure(user, caller.address))?;

        if partner.profile.suspended {
            let detail = "the operator has suspended this partner";
            return Err(FaultKind::NotAllowed.with(&["suspended"], detail).into());
        }
        Ok(partner)
    }

    async fn identify(
        &self,
        user: &str,
        proof: Proof,
        caller: Caller,
    ) -> Result<Arc<Partner>, AuthError> {
        let partner = self.engine.directory().partner(user).cloned();
        let partner = partner.ok_or_else(|| AuthError::denied("no such partner"))?;

        if proof.lacks_password() {
            check_without_password(&partner, &proof, caller).map_err(AuthError::Denied)?;
        } else {
            self.check_proof(&partner, proof).await?;
        }
        check_source_network(&partner, caller)?;
        check_client_certificate(&partner, caller)?;
        Ok(partner)
    }

    async fn check_proof(&self, partner: &Partner, proof: Proof) -> Result<(), AuthError> {
        match proof {
            Proof::Password(offered) if is_password(partner, offered.expose()) => Ok(()),
            // `|` instead of `||` checks both the URL-decoded and the raw password, so that the
            // time taken does not show which of them matched.
            Proof::EitherPassword(decoded, raw)
                if is_password(partner, decoded.expose()) | is_password(partner, raw.expose()) =>
            {
                Ok(())
            }
            Proof::Password(_) | Proof::EitherPassword(..) | Proof::Certificate => {
                Err(AuthError::denied("wrong password"))
            }
            Proof::NonceDigest {
                digest,
                nonce,
                created,
            } => {
                self.check_nonce_digest(partner, &digest, &nonce, created.as_deref())
                    .await
            }
            Proof::Token { token, source } => {
                check_token(partner, &token)?;
                if source == TokenSource::Query {
                    require_relaxation(
                        partner,
                        Relaxation::QueryToken,
                        "the token is in the query or the body",
                    )
                    .map_err(AuthError::WeakProof)?;
                }
                Ok(())
            }
            Proof::TimestampDigest { digest, timestamp } => check_sp_password(
                partner,
                &digest.unwrap_or_default(),
                &timestamp.unwrap_or_default(),
            ),
        }
    }

    /// Checks a WS-Security digest: that it is right, that it is recent, and that it is no replay.
    async fn check_nonce_digest(
        &self,
        partner: &Partner,
        digest: &str,
        nonce: &[u8],
        created: Option<&str>,
    ) -> Result<(), AuthError> {
        let is_right = partner.secrets.any_password(|password| {
            let expected = Sha1::new()
                .chain_update(nonce)
                .chain_update(created.unwrap_or_default())
                .chain_update(password.expose())
                .finalize();
            let expected = BASE64_STANDARD.encode(expected);
            constant_time_eq(expected.as_bytes(), digest.as_bytes())
        });
        if !is_right {
            return Err(AuthError::denied("wrong password digest"));
        }
        if partner.profile.allows(Relaxation::AnyTimestamp) {
            return Ok(());
        }

        let zone = partner.profile.time_zone;
        let stale_at = check_created(created.unwrap_or_default(), zone, Timestamp::now())
            .map_err(|stale| stale_time_error("Created", &stale))?;

        // To detect a replay, the digest is remembered until it is old enough to be refused as
        // stale.
        let is_first_use = self
            .engine
            .use_nonce(format!("{}:{digest}", partner.id), stale_at)
            .await
            .map_err(AuthError::Store)?;
        if !is_first_use {
            return Err(AuthError::WeakProof(suggest_relaxation(
                "the digest was used before, and each needs a new nonce",
                Relaxation::AnyTimestamp,
            )));
        }
        Ok(())
    }
}

/// Returns whether `offered` is the partner's password, or a former password that is still valid.
fn is_password(partner: &Partner, offered: &str) -> bool {
    partner
        .secrets
        .any_password(|password| password.matches(offered))
}

fn check_token(partner: &Partner, token: &AccessToken) -> Result<(), AuthError> {
    if !token.was_issued_to(partner) {
        return Err(AuthError::denied("wrong token"));
    }
    if token.expires_at < Timestamp::now() {
        return Err(AuthError::WeakProof(
            "the token has expired; fetch a new one".to_owned(),
        ));
    }
    Ok(())
}

/// Checks the `spPassword` and the `timeStamp` of a `RequestSOAPHeader`.
fn check_sp_password(partner: &Partner, offered: &str, timestamp: &str) -> Result<(), AuthError> {
    if is_password(partner, offered) {
        let reason = "spPassword is the plain password";
        return require_relaxation(partner, Relaxation::PlainPassword, reason)
            .map_err(AuthError::WeakProof);
    }

    let is_right = partner.secrets.any_password(|password| {
        let hashed_text = [&partner.id, password.expose(), timestamp].concat();
        is_digest_of(offered, &hashed_text)
    });
    if !is_right {
        return Err(AuthError::denied("wrong spPassword"));
    }

    if !partner.profile.allows(Relaxation::AnyTimestamp) {
        check_timestamp(timestamp, partner.profile.time_zone, Timestamp::now())
            .map_err(|stale| stale_time_error("timeStamp", &stale))?;
    }
    Ok(())
}

fn check_source_network(partner: &Partner, caller: Caller) -> Result<(), AuthError> {
    let networks = &partner.profile.source_networks;
    let source = caller.address;
    if networks.is_empty() || networks.iter().any(|network| network.contains(&source)) {
        return Ok(());
    }
    Err(AuthError::Denied(format!(
        "{source} is not in the partner's source_networks"
    )))
}

fn check_client_certificate(partner: &Partner, caller: Caller) -> Result<(), AuthError> {
    if partner.profile.certificates.is_empty() || presents_listed_certificate(partner, caller) {
        return Ok(());
    }
    Err(AuthError::denied(WRONG_CERTIFICATE))
}

/// Explains that the time in the XML element `element` is stale, and names the settings that would
/// admit it.
fn stale_time_error(element: &str, stale: &StaleTime) -> AuthError {
    let mut reason =
        format!("{element} is missing or not within 15 minutes of the gateway's clock");
    if let Some(zone) = stale.fitting_zone {
        reason += &format!("; if it is local time, set the partner's time_zone to {zone}");
    }
    AuthError::StaleTime(suggest_relaxation(&reason, Relaxation::AnyTimestamp))
}

/// Returns whether `offered` is the MD5 or the SHA-256 of `text`, in Base64 or in hexadecimal of
/// either case.
fn is_digest_of(offered: &str, text: &str) -> bool {
    let Ok(offered) = hex::decode(offered).or_else(|_| BASE64_STANDARD.decode(offered)) else {
        return false;
    };
    constant_time_eq(&offered, &Md5::digest(text))
        || constant_time_eq(&offered, &Sha256::digest(text))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_known_digest_is_accepted_in_either_case() {
        let text = "100200example-pass20240102030405";

        assert!(is_digest_of("0b12dbca721f99395309230623685ab2", text));
        assert!(is_digest_of("0B12DBCA721F99395309230623685AB2", text));
        assert!(!is_digest_of("0b12dbca721f99395309230623685ab3", text));
        assert!(!is_digest_of("", text));
    }
}
