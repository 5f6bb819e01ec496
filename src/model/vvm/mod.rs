//! The SMS channel of visual voicemail (OMTP VVM 1.2, chapters 7 and 8).
//!
//! | File | Subject |
//! |---|---|
//! | [`command`] | The MO SMS that a phone sends: Activate, Deactivate and STATUS |
//! | [`provisioning`] | How those commands change a subscriber's provisioning state |
//! | [`sms`] | The MT SMS that a phone is sent: SYNC and STATUS |
//! | [`raw_signalling`] | Finding a SYNC or STATUS in raw messages, and in the parts of long ones |
//! | [`settings`] | The `[voicemail]` section of the configuration |

pub mod command;
mod fields;
pub mod provisioning;
pub mod raw_signalling;
pub mod settings;
pub mod sms;
