//! OAuth 2 access tokens.
//!
//! A token has the form `PARTNER.EXPIRY.SIGNATURE`. It is signed and not stored, so issuing a token
//! costs no write, and the token stays valid across a restart.

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use ring::hmac;

use super::{Credentials, Proof};
use crate::model::partner::Partner;
use crate::model::secret::{Secret, constant_time_eq};
use crate::model::time::Timestamp;

/// The part of a request in which a caller has put its access token.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum TokenSource {
    /// The `Authorization` header.
    Header,
    /// The URL's query string, or the request's body. Only a partner whose `relaxations` (weaker
    /// forms of authentication) include `query_token` may put its token there.
    Query,
}

/// An access token as a caller has presented it. Its signature has not been checked.
#[derive(Default)]
pub struct AccessToken {
    pub expires_at: Timestamp,
    signature: String,
}

impl AccessToken {
    /// Returns the text of a new token for `partner`.
    pub fn issue(partner: &Partner, expires_at: Timestamp) -> Secret {
        let user = BASE64_URL_SAFE_NO_PAD.encode(&*partner.id);
        let signature = sign(partner, &partner.secrets.password, expires_at);
        Secret::new(format!("{user}.{}.{signature}", expires_at.0))
    }

    /// Reads the text of a token into credentials, which have yet to be authenticated.
    ///
    /// Malformed text gives an empty user name, and so fails like the token of an unknown partner.
    pub fn parse_credentials(text: &str, source: TokenSource) -> Credentials {
        let (user, token) = Self::parse(text).unwrap_or_default();
        Credentials {
            user,
            proof: Proof::Token { token, source },
        }
    }

    /// Parses the text of a token into the partner's id, and the token's expiry and signature.
    fn parse(text: &str) -> Option<(String, Self)> {
        let mut fields = text.splitn(3, '.');
        let user = BASE64_URL_SAFE_NO_PAD.decode(fields.next()?).ok()?;
        let user = String::from_utf8(user).ok()?;
        let token = Self {
            expires_at: Timestamp(fields.next()?.parse().ok()?),
            signature: fields.next().unwrap_or_default().to_owned(),
        };
        Some((user, token))
    }

    /// Returns whether the signature is right for a password of `partner` that is still valid.
    pub(super) fn was_issued_to(&self, partner: &Partner) -> bool {
        partner.secrets.any_password(|password| {
            let expected = sign(partner, password, self.expires_at);
            constant_time_eq(expected.as_bytes(), self.signature.as_bytes())
        })
    }
}

/// Signs a token's expiry. The password is signed too, so changing it invalidates every token.
fn sign(partner: &Partner, password: &Secret, expires_at: Timestamp) -> String {
    let token_key = partner.secrets.token_key.expose();
    let key = hmac::Key::new(hmac::HMAC_SHA256, token_key.as_bytes());
    let signed_text = format!("{}:{}", expires_at.0, password.expose());
    BASE64_URL_SAFE_NO_PAD.encode(hmac::sign(&key, signed_text.as_bytes()))
}
