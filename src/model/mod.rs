//! Pure types and rules. Nothing here does I/O.

pub mod address;
pub mod alphabet;
pub mod assembly;
pub mod audio;
pub mod audit;
pub mod charging;
pub mod delivery;
pub mod directory;
pub mod endpoint;
pub mod fault;
pub mod id;
pub mod keyword;
pub mod logo;
pub mod mailbox;
pub mod message;
pub mod notification;
pub mod opt_out;
pub mod partner;
pub mod payload;
pub mod prefix;
pub mod receipt;
pub mod request;
pub mod ringtone;
pub mod route;
pub mod routing;
pub mod secret;
pub mod segment;
pub mod signing;
pub mod subscriber;
pub mod time;
pub mod trace;
pub mod udh;
pub mod usage;
pub mod voicemail;
pub mod vvm;
pub mod waiting;

/// The settings of every property test: a fixed seed, so that a failure repeats.
#[cfg(test)]
pub fn seeded() -> proptest::test_runner::Config {
    proptest::test_runner::Config {
        rng_seed: proptest::test_runner::RngSeed::Fixed(2775),
        failure_persistence: None,
        ..Default::default()
    }
}
