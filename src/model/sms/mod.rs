//! The SMS itself: addresses, alphabets, user data headers (UDH), splitting and joining
//! concatenated messages, and the binary formats of logos and ringtones.

pub mod address;
pub mod alphabet;
pub mod assembly;
pub mod encoding;
pub mod format;
mod gsm;
pub mod logo;
mod national_tables;
mod packing;
pub mod prefix;
mod punctuation;
pub mod raw;
pub mod readings;
pub mod ringtone;
pub mod segment;
pub mod text;
pub mod udh;
