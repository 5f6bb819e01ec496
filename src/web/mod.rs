//! The edges that speak HTTP.

pub mod admin;
pub mod callbacks;
pub mod console;
mod decode;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
pub mod listener;
pub mod openapi;
mod options;
mod partner;
mod request;
mod rest;
mod soap;
mod xml;

pub use self::partner::{PartnerApi, Settings};

/// For a field that is only written: a document that was read may be sent back with it.
fn ignored<'de, D: serde::Deserializer<'de>, T>(deserializer: D) -> Result<Option<T>, D::Error> {
    <serde::de::IgnoredAny as serde::Deserialize>::deserialize(deserializer).map(|_| None)
}
