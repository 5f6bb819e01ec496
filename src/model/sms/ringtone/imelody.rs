//! Writing iMelody 1.2 as EMS user-defined sounds. A long tune is several whole melodies, stitched together.

use super::{Melody, Note, Style};
use crate::model::sms::segment::Piece;
use crate::model::sms::udh;

const USER_DEFINED_SOUND: u8 = 0x0C;
const MAX_SOUND: usize = 128;
const END: &str = "\r\nEND:IMELODY\r\n";
/// iMelody counts octaves from an A of 55 Hz, one lower than RTTTL does.
const USUAL_OCTAVE: u8 = 4;
const NAMES: [&str; 12] = [
    "c", "#c", "d", "#d", "e", "f", "#f", "g", "#g", "a", "#a", "b",
];

pub fn pieces(melody: &Melody) -> Vec<Piece> {
    let mut sounds = Vec::new();
    // The tempo and the style belong to a whole melody, so a change starts another.
    for run in melody
        .notes
        .chunk_by(|left, right| (left.tempo, left.style) == (right.tempo, right.style))
    {
        let (mut text, mut octave) = (begin(run[0]), USUAL_OCTAVE);
        for note in run {
            if text.len() + written(*note, octave).0.len() + END.len() > MAX_SOUND {
                sounds.push(text + END);
                (text, octave) = (begin(*note), USUAL_OCTAVE);
            }
            let (word, now) = written(*note, octave);
            (text, octave) = (text + &word, now);
        }
        sounds.push(text + END);
    }
    Piece::stitched(
        sounds
            .iter()
            .map(|text| udh::element(USER_DEFINED_SOUND, &[&[0], text.as_bytes()].concat()))
            .collect(),
    )
}

fn begin(note: Note) -> String {
    let style = if note.style == Style::Natural {
        String::new()
    } else {
        format!("STYLE:S{}\r\n", note.style as u8)
    };
    format!(
        "BEGIN:IMELODY\r\nVERSION:1.2\r\nFORMAT:CLASS1.0\r\nBEAT:{}\r\n{style}MELODY:",
        note.tempo
    )
}

/// A note, and the octave in force after it. Phones differ on whether a prefix lasts, so one is left out only where
/// both readings agree.
fn written(note: Note, last_octave: u8) -> (String, u8) {
    let length = format!(
        "{}{}",
        note.halvings,
        ["", ".", ":", ";"][note.stretch as usize]
    );
    let Some(pitch) = note.pitch else {
        return (format!("r{length}"), last_octave);
    };
    let octave = note.octave - 1;
    let prefix = if (octave, last_octave) == (USUAL_OCTAVE, USUAL_OCTAVE) {
        String::new()
    } else {
        format!("*{octave}")
    };
    (
        format!("{prefix}{}{length}", NAMES[usize::from(pitch)]),
        octave,
    )
}
