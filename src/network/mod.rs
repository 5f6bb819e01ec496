//! The edges that speak telecom and mail protocols.

mod digest_md5;
pub mod imap;
pub mod sip;
pub mod smpp;
pub mod smtp;
mod socket;

pub use self::socket::MailServer;
