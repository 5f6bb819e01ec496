//! Fuzzes the parser that `PARSER` names. `scripts/fuzz` runs it.
#![no_main]

use std::sync::LazyLock;

static PARSER: LazyLock<fn(&[u8])> = LazyLock::new(|| {
    let name = std::env::var("PARSER").unwrap_or_default();
    parlayd::fuzz::PARSERS
        .iter()
        .find(|(known, _)| *known == name)
        .expect("PARSER names no parser")
        .1
});

libfuzzer_sys::fuzz_target!(|input: &[u8]| PARSER(input));
