//! From RTX or RTTTL text to a melody that a phone can play.

mod imelody;
mod rtttl;
mod smart;

use super::format::SmsFormat;
use super::segment::Piece;

/// In the order of the formats' own codes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Style {
    Natural,
    Continuous,
    Staccato,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Stretch {
    None,
    Dotted,
    DoubleDotted,
    TwoThirds,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Note {
    /// Semitones above C, or `None` for a rest.
    pitch: Option<u8>,
    /// The A of octave 4 is 440 Hz.
    octave: u8,
    /// 0 is a whole note and 5 a thirty-second.
    halvings: u8,
    stretch: Stretch,
    /// Beats a minute.
    tempo: u16,
    style: Style,
}

#[derive(Debug, PartialEq, Eq)]
struct Melody {
    name: String,
    /// How often it is repeated; 15 is for ever.
    repeats: u8,
    notes: Vec<Note>,
}

pub fn convert(text: &str, format: SmsFormat) -> Result<Vec<Piece>, String> {
    let melody =
        rtttl::parse(text).map_err(|why| format!("the ringtone is not RTX or RTTTL: {why}"))?;
    match format {
        SmsFormat::Ems => Ok(imelody::pieces(&melody)),
        SmsFormat::SmartMessaging => smart::pieces(&melody),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::model::sms::segment::{CAPACITY, JOINING};

    #[test]
    fn a_short_tune_is_one_imelody() {
        let pieces = convert(
            "Tune: d=4, o=5, b=120: c, 8C#6., p, 2a.4, h, e#",
            SmsFormat::Ems,
        )
        .unwrap();
        let expected = "BEGIN:IMELODY\r\nVERSION:1.2\r\nFORMAT:CLASS1.0\r\nBEAT:120\r\nMELODY:c2*5#c3.r2*3a1.*4b2f2\r\nEND:IMELODY\r\n";
        assert_eq!(pieces.len(), 1);
        assert_eq!(
            pieces[0].elements,
            [&[0x0C, expected.len() as u8 + 1, 0], expected.as_bytes()].concat()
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
        fn every_piece_of_any_tune_fits_an_sms(text in "\\PC{0,20}:(b=900,|s=S,|o=7,){0,3}:((32|1)?[a-hp]#?[3-8]?[.;&]?,|b=40,){1,120}c", ems: bool) {
            let pieces = convert(&text, if ems { SmsFormat::Ems } else { SmsFormat::SmartMessaging }).unwrap();
            prop_assert!(pieces.iter().all(|piece| 1 + JOINING + piece.elements.len() + piece.data.len() <= CAPACITY || pieces.len() == 1));
        }

        #[test]
        fn any_text_is_a_tune_or_an_error(text in "[a-h0-9:,=#.é ]{0,24}") {
            prop_assert!(convert(&text, SmsFormat::SmartMessaging).map_or_else(|error| error.contains("RTTTL"), |pieces| !pieces.is_empty()));
        }
    }
}
