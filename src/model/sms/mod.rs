//! The SMS itself: addresses, alphabets, user data headers (UDH), splitting and joining
//! concatenated messages, and the binary formats of logos and ringtones.

pub mod address;
pub mod alphabet;
pub mod assembly;
pub mod encoding;
pub mod format;
pub mod logo;
pub mod prefix;
pub mod raw;
pub mod ringtone;
pub mod segment;
pub mod udh;
