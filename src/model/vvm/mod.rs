//! The SMS channel of OMTP Visual Voicemail 1.2 (chapters 7 and 8).

pub mod command;
pub mod provisioning;
pub mod settings;
pub mod sms;
