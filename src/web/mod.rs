//! The edges that speak HTTP.

pub mod admin;
pub mod callbacks;
mod decode;
pub mod listener;
mod partner;
mod request;
mod soap;
mod xml;

pub use self::partner::{PartnerApi, Settings};
