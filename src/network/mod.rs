//! The edges that speak telecom protocols.

pub mod smpp;
