//! An entry to each of our parsers, for `cargo fuzz`. None may panic, hang or break what is asserted.

use crate::model::audio::{Codec, Sound, wrap_bare};
use crate::model::sms::alphabet::DefaultAlphabet;
use crate::model::sms::assembly::{Assembly, Fragment};
use crate::model::sms::format::SmsFormat;
use crate::model::sms::{ringtone, udh};
use crate::model::voicemail::read::{Reader, Source};
use crate::model::vvm::command::Command;
use crate::model::vvm::sms::VvmSms;
use crate::network::{self, sip, smpp};
use crate::web;

type Parser = fn(&[u8]);

pub const PARSERS: [(&str, Parser); 12] = [
    ("soap", web::fuzz::soap),
    ("rest", web::fuzz::rest),
    ("smpp", smpp::fuzz::frames),
    ("receipt", smpp::fuzz::receipt),
    ("udh", user_data),
    ("vvm", voicemail_sms),
    ("digest", network::fuzz_digest),
    ("ringtone", ringtones),
    ("wav", sound),
    ("mail", mail),
    ("sip", sip::fuzz::message),
    ("rtp", sip::fuzz::rtp),
];

/// Parts of one message, separated by 0xFE. Each begins with its `data_coding` and its options.
fn user_data(input: &[u8]) {
    let mut assembly = Assembly::default();
    for part in input.split(|byte| *byte == 0xFE) {
        let [coding, options, data @ ..] = part else {
            continue;
        };
        let alphabets = [
            DefaultAlphabet::Gsm,
            DefaultAlphabet::GsmPacked,
            DefaultAlphabet::Ascii,
            DefaultAlphabet::Latin1,
        ];
        let (fragment, place) = Fragment::read(
            data,
            options & 4 == 0,
            *coding,
            alphabets[usize::from(options & 3)],
        );
        fragment.text();
        udh::destination_port(data);
        place.and_then(|place| assembly.add(place, fragment));
    }
    assembly.give_up();
}

fn voicemail_sms(input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    Command::parse(&text, input.first().map(|port| u16::from(*port)))
        .map(|command| command.client(&Default::default()));
    if let Ok(signal) = VvmSms::parse(&text) {
        let written = signal.to_string();
        assert_eq!(
            VvmSms::parse(&written).map(|again| again.to_string()),
            Ok(written),
            "what is sent on must say the same"
        );
        signal.masked();
    }
}

fn ringtones(input: &[u8]) {
    for format in [SmsFormat::Ems, SmsFormat::SmartMessaging] {
        for piece in ringtone::convert(&String::from_utf8_lossy(input), format).unwrap_or_default()
        {
            assert!(piece.elements.len() + piece.data.len() < 140);
        }
    }
}

fn sound(input: &[u8]) {
    for file in [Some(input.to_vec()), wrap_bare("audio/basic", input)]
        .into_iter()
        .flatten()
    {
        if let Ok(Some(sound)) = Sound::probe(&file)
            && sound.codec.can_transcode()
        {
            Codec::G711a.encode(&sound.decode(&file));
        }
    }
}

fn mail(input: &[u8]) {
    let reader = Reader {
        country: Default::default(),
        domain: "vvm.example.net".to_owned(),
        now: Default::default(),
    };
    for source in [Source::Subscriber, Source::Trusted, Source::Greeting] {
        let _ = reader.mail(input, source);
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_parser_takes_its_seeds_and_what_fuzzing_has_found_whole_and_cut_short() {
        for (name, parser) in super::PARSERS {
            let files: Vec<_> =
                std::fs::read_dir(format!("{}/fuzz/seeds/{name}", env!("CARGO_MANIFEST_DIR")))
                    .unwrap()
                    .collect();
            assert!(!files.is_empty(), "{name}");
            for input in files
                .into_iter()
                .map(|file| std::fs::read(file.unwrap().path()).unwrap())
            {
                (0..=input.len())
                    .rev()
                    .step_by(7)
                    .for_each(|length| parser(&input[..length]));
            }
        }
    }
}
