//! Text that must not reach a log.

use std::fmt;

use serde::Deserialize;
use subtle::ConstantTimeEq;

/// A password or token. It has no `Display` and no `Serialize`, and its `Debug` shows nothing.
#[derive(Clone, Default, Deserialize)]
pub struct Secret(String);

impl Secret {
    pub fn new(text: impl Into<String>) -> Self {
        Self(text.into())
    }

    /// A fresh secret of 48 hexadecimal digits.
    pub fn generate() -> Self {
        Self(hex::encode(rand::random::<[u8; 24]>()))
    }

    pub fn expose(&self) -> &str {
        &self.0
    }

    /// For the one place where a secret is written: just before it is sealed.
    pub fn serialize_exposed<S: serde::Serializer>(
        &self,
        serializer: S,
    ) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.0)
    }

    pub fn matches(&self, offered: &str) -> bool {
        same(self.0.as_bytes(), offered.as_bytes())
    }
}

/// Compares in a time that does not depend on where the two differ.
pub fn same(left: &[u8], right: &[u8]) -> bool {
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
