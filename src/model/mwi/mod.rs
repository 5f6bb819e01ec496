//! Message waiting indication (MWI) over SIP (3GPP TS 24.606 and RFC 3842).
//!
//! [`watcher`] decides which phones are notified, and when. [`body`] writes what they are sent.

pub mod body;
pub mod watcher;
