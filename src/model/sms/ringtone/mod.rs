//! Converting a ringtone from RTX, RTTTL or iMelody text to the SMS that a phone can play.

mod imelody;
mod imelody_reader;
mod rtttl;
mod smart;

use super::format::SmsFormat;
use super::segment::Segment;

/// The most notes that are parsed, which bounds the work of parsing. This many notes would not fit
/// in any allowed number of SMS.
const MAX_NOTES: usize = 5000;
// The tempos that phones can play, in beats a minute.
const MIN_TEMPO: u16 = 25;
const MAX_TEMPO: u16 = 900;
/// The value of [`Melody::repeats`] that means for ever, which is also its highest value.
const REPEAT_FOR_EVER: u8 = 15;

/// How each note is joined to the next. The numbers are the codes of Smart Messaging.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Style {
    Natural = 0,
    Continuous = 1,
    Staccato = 2,
}

/// A change to a note's duration. The numbers are the codes of Smart Messaging.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Modifier {
    None = 0,
    Dotted = 1,
    DoubleDotted = 2,
    TwoThirds = 3,
}

/// A note or a rest, with the settings that are in force for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Note {
    /// Semitones above C, from 0 to 11, or `None` for a rest.
    pitch: Option<u8>,
    /// The octave as RTTTL counts it, from 1. The A of octave 4 is 440 Hz.
    octave: u8,
    /// How many times a whole note is halved: 0 is a whole note, and 5 is a thirty-second.
    duration: u8,
    modifier: Modifier,
    /// Beats a minute.
    tempo: u16,
    style: Style,
}

/// A parsed ringtone, independent of the text format that it came in and of the SMS format that it
/// goes out in.
#[derive(Debug, PartialEq, Eq)]
struct Melody {
    name: String,
    /// How many times the melody is repeated. 15 means for ever.
    repeats: u8,
    notes: Vec<Note>,
}

/// Reads a number of beats a minute, and limits it to the tempos that phones can play.
fn parse_tempo(text: &str) -> Option<u16> {
    match text.parse::<u16>() {
        Ok(0) | Err(_) => None,
        Ok(tempo) => Some(tempo.clamp(MIN_TEMPO, MAX_TEMPO)),
    }
}

/// Converts the text of a ringtone to SMS segments. The error is the explanation for the partner.
pub fn convert(text: &str, format: SmsFormat) -> Result<Vec<Segment>, String> {
    let melody = if imelody_reader::is_imelody(text) {
        let parsed = imelody_reader::parse(text)
            .map_err(|reason| format!("the ringtone is not valid iMelody: {reason}"))?;

        // An iMelody that fits one EMS sound is sent whole, with its volume, light and vibration.
        if format == SmsFormat::Ems
            && let Some(segments) = imelody::wrap(&parsed.text)
        {
            return Ok(segments);
        }
        parsed.melody
    } else {
        rtttl::parse(text)
            .map_err(|reason| format!("the ringtone is not RTX, RTTTL or iMelody: {reason}"))?
    };

    match format {
        SmsFormat::Ems => Ok(imelody::encode(&melody)),
        SmsFormat::SmartMessaging => smart::encode(&melody),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::model::sms::segment::each_fits_in_an_sms;
    use crate::model::sms::udh;

    /// A regular expression for valid ringtones: a name, some defaults, and up to 121 items.
    const ANY_TUNE: &str = concat!(
        "\\PC{0,20}:",
        "(b=900,|s=S,|o=7,){0,3}:",
        "((32|1)?[a-hp]#?[3-8]?[.;&]?,|b=40,){1,120}c",
    );

    #[test]
    fn a_short_tune_is_one_imelody() {
        let tune = "Tune: d=4, o=5, b=120: c, 8C#6., p, 2a.4, h, e#";
        let imelody = "BEGIN:IMELODY\r\nVERSION:1.2\r\nFORMAT:CLASS1.0\r\nBEAT:120\r\n\
                       MELODY:c2*5#c3.r2*3a1.*4b2f2\r\nEND:IMELODY\r\n";
        let identifier_length_and_position = [0x0C, imelody.len() as u8 + 1, 0];

        let segments = convert(tune, SmsFormat::Ems).unwrap();

        assert_eq!(segments.len(), 1);
        assert_eq!(
            segments[0].elements,
            [&identifier_length_and_position, imelody.as_bytes()].concat()
        );
    }

    #[test]
    fn a_mistake_is_named() {
        for (text, cause) in [
            ("no colons", "name:defaults:notes"),
            ("a::", "no notes"),
            ("a::c,x4", "\"x4\""),
            ("a::3c", "\"3c\""),
            ("a:b=0:c", "\"b=0\""),
        ] {
            let error = convert(text, SmsFormat::Ems).unwrap_err();
            assert!(error.contains(cause), "{text}: {error}");
        }
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn every_segment_of_any_tune_fits_an_sms(
            text in ANY_TUNE,
            format in prop::sample::select(vec![SmsFormat::Ems, SmsFormat::SmartMessaging]),
        ) {
            let segments = convert(&text, format).unwrap();
            prop_assert!(each_fits_in_an_sms(&segments));
        }

        #[test]
        fn the_imelody_that_is_written_reads_back_as_the_same_notes(text in ANY_TUNE) {
            let melody = rtttl::parse(&text).unwrap();

            let mut notes = Vec::new();
            for segment in imelody::encode(&melody) {
                let (_, sound) = udh::iter_elements(&segment.elements).last().unwrap();
                let sound = String::from_utf8_lossy(&sound[1..]);
                notes.extend(imelody_reader::parse(&sound).unwrap().melody.notes);
            }

            // The octave of a rest means nothing, and is not written.
            let audible = |note: &Note| Note {
                octave: note.pitch.map_or(0, |_| note.octave),
                ..*note
            };
            prop_assert!(notes.iter().map(audible).eq(melody.notes.iter().map(audible)));
        }

        #[test]
        fn any_imelody_fits_its_sms_or_is_an_error(
            melody in "([*][0-9]|[#&]?[a-h][0-6][.:;]?|r2|[(]|@[0-9]{1,3}[)]|V[+]|ledon|é){0,12}",
            format in prop::sample::select(vec![SmsFormat::Ems, SmsFormat::SmartMessaging]),
        ) {
            match convert(&format!("BEGIN:IMELODY\nMELODY:{melody}\nEND:IMELODY"), format) {
                Ok(segments) => prop_assert!(each_fits_in_an_sms(&segments)),
                Err(error) => prop_assert!(error.starts_with("the ringtone")),
            }
        }

        #[test]
        fn any_text_is_a_tune_or_an_error(text in "[a-h0-9:,=#.é ]{0,24}") {
            match convert(&text, SmsFormat::SmartMessaging) {
                Ok(segments) => prop_assert!(!segments.is_empty()),
                Err(error) => prop_assert!(error.contains("RTTTL")),
            }
        }
    }
}
