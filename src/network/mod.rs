//! The edges that speak telecom and mail protocols: SMPP to SMSCs, IMAP and SMTP for visual
//! voicemail, and SIP for message waiting indication (MWI) and calls.
//!
//! An edge translates between its protocol and the services, and has no business rules.

mod digest_md5;
pub mod imap;
pub mod sip;
pub mod smpp;
pub mod smtp;
mod socket;

#[cfg(any(test, fuzzing))]
pub use self::digest_md5::fuzz as fuzz_digest;
pub use self::socket::MailServer;
