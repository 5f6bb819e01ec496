//! Digest authentication of SIP requests (RFC 3261, 22).
//!
//! A nonce has the form `<time>.<salt>.<signature>`. The signature also covers the IP address that
//! the nonce was sent to. So a nonce is valid from that address only, and the server keeps no state
//! for a challenge.

use std::net::IpAddr;
use std::time::Duration;

use md5::{Digest, Md5};

use super::rejection::Rejection;
use super::request::Request;
use super::{SipServer, status};
use crate::model::secret::{Secret, constant_time_eq};
use crate::model::time::Timestamp;
use crate::model::voicemail::subscriber::Subscriber;
use crate::network::digest_md5::Directives;

const NONCE_LIFETIME: Duration = Duration::from_mins(5);
const NONCE_SIGNATURE_BYTES: usize = 16;

/// Why a request is answered with 401.
#[derive(Clone, Copy)]
enum ChallengeReason {
    NoCredentials,
    /// The nonce is not valid, has expired, or has been used with this digest before. The phone
    /// can try again with the same password.
    StaleNonce,
}

impl SipServer {
    /// Checks a request's `Authorization` header, and returns the subscriber who sent the request.
    ///
    /// The user name is the subscriber's MSISDN, or the user of one of its provisioned identities.
    pub(super) async fn authenticate(&self, request: &Request) -> Result<Subscriber, Rejection> {
        let realm = &self.settings.domain;
        let peer = request.peer.address.ip();
        let Some(credentials) = find_credentials(request, realm) else {
            return Err(self.challenge(peer, ChallengeReason::NoCredentials));
        };

        // The nonce is checked before the password. A sender that forges its source address never
        // receives a valid nonce, and so learns nothing about the password.
        let Some(issued_at) = self.verify_nonce(credentials.get_or_empty("nonce"), peer) else {
            return Err(self.challenge(peer, ChallengeReason::StaleNonce));
        };

        let username = credentials.get_or_empty("username");
        let uri = if username.contains('@') {
            format!("sip:{username}")
        } else {
            format!("sip:{username}@{realm}")
        };
        let Some(subscriber) = self.find_account(&uri).await? else {
            return Err(wrong_credentials());
        };

        let received_digest = credentials.get_or_empty("response").to_ascii_lowercase();
        let matches_password = |password: &Secret| {
            let expected = expected_digest(&credentials, &request.method, password);
            constant_time_eq(expected.as_bytes(), received_digest.as_bytes())
        };
        let knows_password = self
            .voicemail
            .verify_sip_password(&subscriber, peer, matches_password)
            .await?;
        if !knows_password {
            log_failed_login(&subscriber, peer);
            return Err(wrong_credentials());
        }

        // A digest is accepted only once, so that a captured request cannot be replayed.
        let remember_until = issued_at + NONCE_LIFETIME * 2;
        let is_first_use = self
            .voicemail
            .record_digest_use(&received_digest, remember_until)
            .await?;
        if !is_first_use {
            return Err(self.challenge(peer, ChallengeReason::StaleNonce));
        }
        Ok(subscriber)
    }

    /// Returns a 401 with a new nonce for `peer`.
    fn challenge(&self, peer: IpAddr, reason: ChallengeReason) -> Rejection {
        let time_and_salt = format!("{}.{:x}", Timestamp::now().0, rand::random::<u64>());
        let nonce = self.sign_nonce(&time_and_salt, peer);

        let realm = &self.settings.domain;
        let stale = match reason {
            ChallengeReason::NoCredentials => "",
            ChallengeReason::StaleNonce => ", stale=true",
        };
        let challenge = format!(
            "Digest realm=\"{realm}\", nonce=\"{nonce}\", algorithm=MD5, qop=\"auth\"{stale}"
        );
        Rejection::new(status::UNAUTHORIZED).with_header("WWW-Authenticate", challenge)
    }

    /// Completes a nonce by appending its signature.
    fn sign_nonce(&self, time_and_salt: &str, peer: IpAddr) -> String {
        let signed_text = format!("{peer} {time_and_salt}");
        let signature = ring::hmac::sign(&self.nonce_key, signed_text.as_bytes());
        let signature = hex::encode(&signature.as_ref()[..NONCE_SIGNATURE_BYTES]);
        format!("{time_and_salt}.{signature}")
    }

    /// Returns when a nonce was issued, if it was issued to `peer` and has not expired.
    fn verify_nonce(&self, nonce: &str, peer: IpAddr) -> Option<Timestamp> {
        let (time_and_salt, _signature) = nonce.rsplit_once('.')?;
        let expected = self.sign_nonce(time_and_salt, peer);
        if !constant_time_eq(expected.as_bytes(), nonce.as_bytes()) {
            return None;
        }

        let (time, _salt) = time_and_salt.split_once('.')?;
        let issued_at = Timestamp(time.parse().ok()?);
        if Timestamp::now().since(issued_at) > NONCE_LIFETIME {
            return None;
        }
        Some(issued_at)
    }
}

/// Returns the first `Authorization: Digest` header that is for `realm`.
fn find_credentials(request: &Request, realm: &str) -> Option<Directives> {
    for value in request.header_values("authorization") {
        if let Some((scheme, directives)) = value.split_once(' ')
            && scheme.eq_ignore_ascii_case("digest")
        {
            let credentials = Directives::parse(directives);
            if credentials.get("realm") == Some(realm) {
                return Some(credentials);
            }
        }
    }
    None
}

/// Computes the `response` directive that a client sends if it knows `password`.
fn expected_digest(credentials: &Directives, method: &str, password: &Secret) -> String {
    let username = credentials.get_or_empty("username");
    let realm = credentials.get_or_empty("realm");
    let nonce = credentials.get_or_empty("nonce");
    let qop = credentials.get_or_empty("qop");

    let ha1 = md5_hex(&[username, realm, password.expose()]);
    let ha2 = md5_hex(&[method, credentials.get_or_empty("uri")]);
    if qop.is_empty() {
        return md5_hex(&[&ha1, nonce, &ha2]);
    }

    let nonce_count = credentials.get_or_empty("nc");
    let client_nonce = credentials.get_or_empty("cnonce");
    md5_hex(&[&ha1, nonce, nonce_count, client_nonce, qop, &ha2])
}

fn md5_hex(fields: &[&str]) -> String {
    hex::encode(Md5::digest(fields.join(":")))
}

/// Returns the 403 for both an unknown user and a wrong password, so that the response does not
/// reveal which user names exist.
fn wrong_credentials() -> Rejection {
    Rejection::because(status::FORBIDDEN, "the user name or the password is wrong")
}

fn log_failed_login(subscriber: &Subscriber, peer: IpAddr) {
    let why = if subscriber.secrets.sip_password.expose().is_empty() {
        "no sip_password is set"
    } else {
        "wrong password"
    };
    tracing::warn!(number = %subscriber.number, %peer, why, "a SIP login failed");
}
