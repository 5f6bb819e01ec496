//! The edges that speak telecom and mail protocols.

mod digest_md5;
pub mod imap;
pub mod sip;
pub mod smpp;
pub mod smtp;
mod socket;

#[cfg(any(test, fuzzing))]
pub use self::digest_md5::fuzz as fuzz_digest;
pub use self::socket::MailServer;
