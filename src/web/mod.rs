//! The edges that speak HTTP.

pub mod admin;
pub mod callbacks;
mod decode;
pub mod listener;
pub mod openapi;
mod options;
mod partner;
mod request;
mod rest;
mod soap;
mod xml;

pub use self::partner::{PartnerApi, Settings};
