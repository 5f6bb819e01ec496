//! The SMS itself: addresses, alphabets, user data headers, and the parts of long messages.

pub mod address;
pub mod alphabet;
pub mod assembly;
pub mod format;
pub mod logo;
pub mod prefix;
pub mod ringtone;
pub mod segment;
pub mod udh;
