//! Signatures on callbacks, as the Standard Webhooks specification defines them.

use std::fmt;

use base64::prelude::{BASE64_STANDARD, Engine};
use ring::hmac;
use serde::{Deserialize, Serialize};

use crate::model::secret::Secret;
use crate::model::time::Timestamp;

const PREFIX: &str = "whsec_";

#[derive(Clone, Serialize, Deserialize)]
pub struct SigningKey(#[serde(with = "hex")] Vec<u8>);

impl SigningKey {
    pub fn generate() -> Self {
        Self(rand::random::<[u8; 32]>().to_vec())
    }

    /// Reads the form that [`Self::shown`] writes.
    pub fn parse(shown: &Secret) -> Result<Self, &'static str> {
        let bytes = shown
            .expose()
            .strip_prefix(PREFIX)
            .and_then(|text| BASE64_STANDARD.decode(text).ok());
        let bytes = bytes.filter(|bytes| (24..=64).contains(&bytes.len()));
        bytes
            .map(Self)
            .ok_or("a signing secret is whsec_ followed by 24 to 64 bytes in Base64")
    }

    pub fn shown(&self) -> Secret {
        Secret::new(format!("{PREFIX}{}", BASE64_STANDARD.encode(&self.0)))
    }

    fn sign(&self, id: &str, seconds: i64, body: &[u8]) -> String {
        let mut context = hmac::Context::with_key(&hmac::Key::new(hmac::HMAC_SHA256, &self.0));
        context.update(format!("{id}.{seconds}.").as_bytes());
        context.update(body);
        format!("v1,{}", BASE64_STANDARD.encode(context.sign()))
    }
}

impl fmt::Debug for SigningKey {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("SigningKey(..)")
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SigningKeys {
    current: SigningKey,
    /// The key before the last rotation, and until when it signs too.
    previous: Option<(SigningKey, Timestamp)>,
}

impl SigningKeys {
    pub fn new(current: SigningKey) -> Self {
        Self {
            current,
            previous: None,
        }
    }

    pub fn rotated(self, next: SigningKey, overlap_until: Timestamp) -> Self {
        Self {
            current: next,
            previous: Some((self.current, overlap_until)),
        }
    }

    /// The value of `webhook-signature`: one signature for each key in force.
    pub fn sign(&self, id: &str, now: Timestamp, body: &[u8]) -> String {
        let previous = self
            .previous
            .iter()
            .filter(|(_, until)| now < *until)
            .map(|(key, _)| key);
        let signatures = [&self.current]
            .into_iter()
            .chain(previous)
            .map(|key| key.sign(id, now.seconds(), body));
        signatures.collect::<Vec<_>>().join(" ")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const KNOWN: &str = "v1,WVLdswqkq2p918zkYJlIa1n8CYRCgvjEREJ5u127JgI=";
    const NOW: Timestamp = Timestamp(1_700_000_000_000);

    #[test]
    fn the_old_key_signs_beside_the_new_one_until_the_overlap_ends() {
        let keys = SigningKeys::new(SigningKey((0..32).collect()));
        let sign = |keys: &SigningKeys| keys.sign("evt_1", NOW, br#"{"n":1}"#);
        assert_eq!(sign(&keys), KNOWN);
        let during = sign(
            &keys
                .clone()
                .rotated(SigningKey::generate(), Timestamp(NOW.0 + 1)),
        );
        assert_eq!(during.split(' ').nth(1), Some(KNOWN));
        assert!(!sign(&keys.rotated(SigningKey::generate(), NOW)).contains(KNOWN));
    }
}
