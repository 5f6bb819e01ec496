//! OAuth 2 access tokens. A token is signed, not stored, so issuing one costs no write and it outlives a restart.

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use ring::hmac;

use super::{Credentials, Proof};
use crate::model::partner::Partner;
use crate::model::secret::{Secret, same};
use crate::model::time::Timestamp;

pub struct Token {
    pub expires_at: Timestamp,
    signature: String,
}

/// The password is signed too, so changing it ends every token.
fn signature(partner: &Partner, password: &Secret, expires_at: Timestamp) -> String {
    let key = hmac::Key::new(
        hmac::HMAC_SHA256,
        partner.secrets.token_key.expose().as_bytes(),
    );
    let signed = format!("{}:{}", expires_at.0, password.expose());
    BASE64_URL_SAFE_NO_PAD.encode(hmac::sign(&key, signed.as_bytes()))
}

impl Token {
    pub fn issue(partner: &Partner, expires_at: Timestamp) -> Secret {
        let user = BASE64_URL_SAFE_NO_PAD.encode(&*partner.id);
        Secret::new(format!(
            "{user}.{}.{}",
            expires_at.0,
            signature(partner, &partner.secrets.password, expires_at)
        ))
    }

    /// What a token claims. Text of another form claims to be nobody.
    pub fn credentials(text: &str, in_query: bool) -> Credentials {
        let mut fields = text.splitn(3, '.');
        let user = fields
            .next()
            .and_then(|user| String::from_utf8(BASE64_URL_SAFE_NO_PAD.decode(user).ok()?).ok());
        let expires_at = fields
            .next()
            .and_then(|time| time.parse().ok())
            .map(Timestamp);
        let token = Self {
            expires_at: expires_at.unwrap_or_default(),
            signature: fields.next().unwrap_or_default().to_owned(),
        };
        Credentials {
            user: user.filter(|_| expires_at.is_some()).unwrap_or_default(),
            proof: Proof::Token { token, in_query },
        }
    }

    pub(super) fn was_issued_to(&self, partner: &Partner) -> bool {
        partner.secrets.any_password(|password| {
            same(
                signature(partner, password, self.expires_at).as_bytes(),
                self.signature.as_bytes(),
            )
        })
    }
}
