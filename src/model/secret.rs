//! Text that must not reach a log.

use std::fmt;

use serde::Deserialize;
use subtle::ConstantTimeEq;

/// A password or a token.
///
/// It has no `Display` and no `Serialize`, and its `Debug` hides the text, so it cannot be logged
/// or returned by accident. Comparisons take constant time.
#[derive(Clone, Default, Deserialize)]
pub struct Secret(String);

impl Secret {
    pub fn new(text: impl Into<String>) -> Self {
        Self(text.into())
    }

    /// Makes a random secret of 48 hexadecimal digits.
    pub fn generate() -> Self {
        Self(hex::encode(rand::random::<[u8; 24]>()))
    }

    /// Returns the text. The caller must keep it out of logs and error messages.
    pub fn expose(&self) -> &str {
        &self.0
    }

    /// Serialises the text, for `#[serde(serialize_with)]`. Use it only in a record that is
    /// encrypted with the key file before it is stored.
    pub fn serialize_exposed<S: serde::Serializer>(
        &self,
        serializer: S,
    ) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.0)
    }

    /// Returns whether `offered` is this secret.
    pub fn matches(&self, offered: &str) -> bool {
        constant_time_eq(self.0.as_bytes(), offered.as_bytes())
    }
}

/// Compares two byte strings in a time that does not depend on where they differ.
pub fn constant_time_eq(left: &[u8], right: &[u8]) -> bool {
    left.ct_eq(right).into()
}

impl PartialEq for Secret {
    fn eq(&self, other: &Self) -> bool {
        self.matches(&other.0)
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str("Secret(..)")
    }
}
