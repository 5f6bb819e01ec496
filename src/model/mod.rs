//! Pure types and rules. Nothing here does I/O.
//!
//! Each folder is one subject, and imports only from the subjects below it in this table.
//!
//! | Folder | Subject |
//! |---|---|
//! | [`routing`] | Which SMSC carries a message |
//! | [`messaging`] | Requests, deliveries, receipts, keyword subscriptions and callbacks |
//! | [`vvm`] | The SMS channel of visual voicemail: commands, provisioning, SYNC and STATUS |
//! | [`mwi`] | Message waiting indication |
//! | [`voicemail`] | Subscribers and what their mailboxes hold |
//! | [`audio`] | Codecs and sound files |
//! | [`partner`] | Partners' accounts, policy and usage |
//! | [`sms`] | Addresses, alphabets, headers and the parts of long messages |
//!
//! The files beside the folders are used by all subjects.

pub mod audio;
pub mod audit;
pub mod fault;
pub mod id;
pub mod messaging;
pub mod mwi;
pub mod partner;
pub mod routing;
pub mod secret;
pub mod sms;
pub mod time;
pub mod voicemail;
pub mod vvm;

/// The settings of every property test: a fixed seed, so that a failure repeats.
#[cfg(test)]
pub fn seeded() -> proptest::test_runner::Config {
    proptest::test_runner::Config {
        rng_seed: proptest::test_runner::RngSeed::Fixed(2775),
        failure_persistence: None,
        ..Default::default()
    }
}
