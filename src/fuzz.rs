//! A fuzz target for each of the gateway's own parsers, for `cargo fuzz`.
//!
//! Whatever its input, a target must not panic, hang or fail one of its assertions.

use crate::model::audio::{Codec, Sound, wrap_bare_g711};
use crate::model::sms::address::Country;
use crate::model::sms::alphabet::DefaultAlphabet;
use crate::model::sms::assembly::{Assembly, Fragment};
use crate::model::sms::format::SmsFormat;
use crate::model::sms::raw::{RawFields, RawSms};
use crate::model::sms::{ringtone, segment, udh};
use crate::model::time::Timestamp;
use crate::model::voicemail::read::{DepositParser, DepositSource};
use crate::model::vvm::command::VvmCommand;
use crate::model::vvm::raw_signalling;
use crate::model::vvm::sms::VvmSms;
use crate::network::{self, sip, smpp};
use crate::web;

pub type FuzzTarget = fn(&[u8]);

/// The targets by name. Each has its seed inputs in `fuzz/seeds/NAME`.
pub const PARSERS: [(&str, FuzzTarget); 12] = [
    ("soap", web::fuzz::soap),
    ("rest", web::fuzz::rest),
    ("smpp", smpp::fuzz::frames),
    ("receipt", smpp::fuzz::receipt),
    ("udh", fuzz_user_data),
    ("vvm", fuzz_vvm_sms),
    ("digest", network::fuzz_digest),
    ("ringtone", fuzz_ringtone),
    ("wav", fuzz_audio),
    ("mail", fuzz_mail),
    ("sip", sip::fuzz::message),
    ("rtp", sip::fuzz::rtp),
];

/// Reads the input as the parts of one MO message, and reassembles them. Each part is also
/// encoded as a partner's raw message.
///
/// Each part is its `data_coding`, a byte of options, and its user data.
fn fuzz_user_data(input: &[u8]) {
    const PART_SEPARATOR: u8 = 0xFE;
    const ALPHABET_OPTION: u8 = 0b011;
    const NO_UDH_OPTION: u8 = 0b100;

    let mut assembly = Assembly::default();
    for part in input.split(|byte| *byte == PART_SEPARATOR) {
        let [data_coding, options, user_data @ ..] = part else {
            continue;
        };
        let has_udh = options & NO_UDH_OPTION == 0;
        let alphabet = match options & ALPHABET_OPTION {
            0 => DefaultAlphabet::Gsm,
            1 => DefaultAlphabet::GsmPacked,
            2 => DefaultAlphabet::Ascii,
            _ => DefaultAlphabet::Latin1,
        };

        let (fragment, concatenation) =
            Fragment::read(user_data, has_udh, *data_coding, alphabet.into());
        fragment.text();
        udh::destination_port(user_data);
        if let Some(concatenation) = concatenation {
            assembly.add(concatenation, fragment);
        }

        encode_raw_message(RawFields {
            data: user_data.to_vec(),
            data_has_header: has_udh,
            data_coding: Some(*data_coding),
            ..RawFields::default()
        });
    }
    assembly.give_up();
}

/// Checks that every part of a raw message fits one SMS, if the message is accepted.
fn encode_raw_message(fields: RawFields) {
    let Ok(raw) = RawSms::new(fields) else {
        return;
    };
    raw_signalling::find(&raw);

    let segments = raw.segments(DefaultAlphabet::GsmPacked.into());
    let total = u8::try_from(segments.count()).unwrap_or(u8::MAX);
    for index in 0..segments.count() {
        let (user_data, _) = segments.user_data(index, udh::Concatenation::new(1, total, 1));
        // The SMSC packs IA5 text, so that one SMS holds more than 140 bytes of it.
        assert!(user_data.len() <= segment::USER_DATA_BYTES || raw.is_ia5());
    }
}

/// Reads the input as a phone's visual voicemail command, and then as a SYNC or STATUS SMS.
fn fuzz_vvm_sms(input: &[u8]) {
    let text = String::from_utf8_lossy(input);

    let port = input.first().map(|byte| u16::from(*byte));
    if let Some(command) = VvmCommand::parse(&text, port) {
        command.client(&Default::default());
    }

    if let Ok(sms) = VvmSms::parse(&text) {
        let written = sms.to_string();
        let rewritten = VvmSms::parse(&written).map(|reparsed| reparsed.to_string());
        assert_eq!(
            rewritten,
            Ok(written),
            "the SMS that is sent on must parse to the same fields"
        );
        sms.masked();
    }
}

/// Converts the input as a ringtone, and checks that every resulting part fits one SMS.
fn fuzz_ringtone(input: &[u8]) {
    let text = String::from_utf8_lossy(input);

    for format in [SmsFormat::Ems, SmsFormat::SmartMessaging] {
        for part in ringtone::convert(&text, format).unwrap_or_default() {
            // One byte of the SMS is taken by the length of the user data header.
            assert!(part.elements.len() + part.data.len() < segment::USER_DATA_BYTES);
        }
    }
}

/// Reads the input as an audio file, and then as samples without a file header.
fn fuzz_audio(input: &[u8]) {
    transcode_if_possible(input);
    if let Some(file) = wrap_bare_g711("audio/basic", input) {
        transcode_if_possible(&file);
    }
}

fn transcode_if_possible(file: &[u8]) {
    if let Ok(Some(sound)) = Sound::probe(file)
        && sound.codec.can_transcode()
    {
        Codec::G711a.encode(&sound.decode(file));
    }
}

/// Parses the input as a mail message three times: as from a subscriber's phone, as from a trusted
/// sender such as a PBX, and as a greeting.
fn fuzz_mail(input: &[u8]) {
    let reader = DepositParser {
        country: Country::default(),
        domain: "vvm.example.net".to_owned(),
        now: Timestamp::default(),
    };

    for source in [
        DepositSource::Subscriber,
        DepositSource::Trusted,
        DepositSource::Greeting,
    ] {
        let _ = reader.parse_mail(input, source);
    }
}

#[cfg(test)]
mod tests {
    use super::PARSERS;

    /// The test also cuts each seed input short in steps of this many bytes, and tries every cut.
    const TRUNCATION_STEP: usize = 7;

    /// The seeds include the inputs with which fuzzing has found bugs.
    #[test]
    fn every_parser_survives_its_seeds_whole_and_truncated() {
        for (name, target) in PARSERS {
            let folder = format!("{}/fuzz/seeds/{name}", env!("CARGO_MANIFEST_DIR"));
            let seed_files: Vec<_> = std::fs::read_dir(folder).unwrap().collect();
            assert!(!seed_files.is_empty(), "{name} has no seeds");

            for file in seed_files {
                let input = std::fs::read(file.unwrap().path()).unwrap();
                for length in (0..=input.len()).rev().step_by(TRUNCATION_STEP) {
                    target(&input[..length]);
                }
            }
        }
    }
}
