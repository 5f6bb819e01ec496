//! The protocol adapters (edges) that speak HTTP.
//!
//! - [`listener`] serves HTTP within limits, for every other module here.
//! - `soap` and `rest` are the partner API, and `partner_router` chooses between them by path.
//! - [`callbacks`] posts delivery receipts and inbound messages to partners.
//! - [`admin`] and [`console`] are for the operator.

pub mod admin;
pub mod callbacks;
pub mod console;
mod decode;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
pub mod listener;
mod openapi;
mod partner_api;
mod partner_authentication;
mod partner_router;
mod refusal;
mod request;
mod rest;
mod send_options;
mod soap;
mod span;
mod xml;

use serde::de::IgnoredAny;
use serde::{Deserialize, Deserializer};

pub use self::partner_api::{PartnerApi, Settings};
pub use self::rest::describe_partner_api;

/// Deserialises a read-only field as `None`, whatever its value, so that a client may send back a
/// document just as it received it.
fn ignored<'de, D: Deserializer<'de>, T>(deserializer: D) -> Result<Option<T>, D::Error> {
    IgnoredAny::deserialize(deserializer)?;
    Ok(None)
}
