//! Fuzzes the parser that the environment variable `PARSER` names. `scripts/fuzz` runs this.
#![no_main]

use std::sync::LazyLock;

use parlayd::fuzz::{FuzzTarget, PARSERS};

static TARGET: LazyLock<FuzzTarget> = LazyLock::new(|| {
    let wanted = std::env::var("PARSER").unwrap_or_default();
    let (_, target) = PARSERS
        .into_iter()
        .find(|(name, _)| *name == wanted)
        .expect("PARSER names no parser");
    target
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| TARGET(input));
