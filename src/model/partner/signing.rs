//! Signatures on callbacks, as the Standard Webhooks specification defines them.

use std::fmt;
use std::ops::RangeInclusive;

use base64::prelude::{BASE64_STANDARD, Engine};
use ring::hmac;
use serde::{Deserialize, Serialize};

use crate::model::secret::Secret;
use crate::model::time::Timestamp;

/// The start of a key's text form, which continues with the key's bytes in Base64.
const SECRET_PREFIX: &str = "whsec_";
const VALID_KEY_BYTES: RangeInclusive<usize> = 24..=64;
const GENERATED_KEY_BYTES: usize = 32;

/// An HMAC-SHA256 key that the gateway shares with one partner. Its `Debug` hides the key.
#[derive(Clone, Serialize, Deserialize)]
pub struct SigningKey(#[serde(with = "hex")] Vec<u8>);

impl SigningKey {
    pub fn generate() -> Self {
        Self(rand::random::<[u8; GENERATED_KEY_BYTES]>().to_vec())
    }

    /// Reads a key from its text form, `whsec_…`.
    pub fn parse(secret: &Secret) -> Result<Self, &'static str> {
        if let Some(encoded) = secret.expose().strip_prefix(SECRET_PREFIX)
            && let Ok(bytes) = BASE64_STANDARD.decode(encoded)
            && VALID_KEY_BYTES.contains(&bytes.len())
        {
            return Ok(Self(bytes));
        }
        Err("a signing secret is whsec_ followed by 24 to 64 bytes in Base64")
    }

    /// Returns the key's text form, `whsec_…`, which is what the partner is given.
    pub fn to_secret(&self) -> Secret {
        let encoded = BASE64_STANDARD.encode(&self.0);
        Secret::new(format!("{SECRET_PREFIX}{encoded}"))
    }

    fn sign(&self, webhook_id: &str, now: Timestamp, body: &[u8]) -> String {
        let key = hmac::Key::new(hmac::HMAC_SHA256, &self.0);
        let mut context = hmac::Context::with_key(&key);
        context.update(format!("{webhook_id}.{}.", now.seconds()).as_bytes());
        context.update(body);
        format!("v1,{}", BASE64_STANDARD.encode(context.sign()))
    }
}

impl fmt::Debug for SigningKey {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("SigningKey(..)")
    }
}

/// The keys that sign a partner's callbacks. For a while after a rotation, two keys sign, so that
/// the partner can change over without rejecting a callback.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SigningKeys {
    current: SigningKey,
    /// The key from before the last rotation, and the time at which that key stops signing.
    previous: Option<(SigningKey, Timestamp)>,
}

impl SigningKeys {
    pub fn new(current: SigningKey) -> Self {
        Self {
            current,
            previous: None,
        }
    }

    /// Makes `next` the current key. The key that it replaces signs too until `overlap_until`.
    pub fn rotated(self, next: SigningKey, overlap_until: Timestamp) -> Self {
        Self {
            current: next,
            previous: Some((self.current, overlap_until)),
        }
    }

    /// Returns the value of the `webhook-signature` header: one signature for each valid key.
    pub fn sign(&self, webhook_id: &str, now: Timestamp, body: &[u8]) -> String {
        let mut signatures = self.current.sign(webhook_id, now, body);

        if let Some((previous, overlap_until)) = &self.previous
            && now < *overlap_until
        {
            signatures.push(' ');
            signatures.push_str(&previous.sign(webhook_id, now, body));
        }
        signatures
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The signature that this module's `sign` gives with the key of the bytes 0, 1, … 31.
    const KNOWN_SIGNATURE: &str = "v1,WVLdswqkq2p918zkYJlIa1n8CYRCgvjEREJ5u127JgI=";
    const NOW: Timestamp = Timestamp(1_700_000_000_000);

    fn sign(keys: &SigningKeys) -> String {
        keys.sign("evt_1", NOW, br#"{"n":1}"#)
    }

    #[test]
    fn the_old_key_signs_beside_the_new_one_until_the_overlap_ends() {
        let keys = SigningKeys::new(SigningKey((0..32).collect()));
        assert_eq!(sign(&keys), KNOWN_SIGNATURE);

        let just_after_now = Timestamp(NOW.0 + 1);
        let in_overlap = keys.clone().rotated(SigningKey::generate(), just_after_now);
        assert_eq!(sign(&in_overlap).split(' ').nth(1), Some(KNOWN_SIGNATURE));

        let after_overlap = keys.rotated(SigningKey::generate(), NOW);
        assert!(!sign(&after_overlap).contains(KNOWN_SIGNATURE));
    }
}
