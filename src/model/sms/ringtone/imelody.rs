//! Writing a melody as EMS user-defined sounds, each of which is a text in iMelody 1.2.
//!
//! One sound is short. A long tune becomes several complete iMelodies, which the phone stitches
//! together.

use super::{Melody, Modifier, Note, Style};
use crate::model::sms::segment::Segment;
use crate::model::sms::udh;

/// The identifier of the user data header's information element that holds an EMS user-defined
/// sound.
const USER_DEFINED_SOUND: u8 = 0x0C;
/// The place in the message's text at which the sound is played.
const POSITION_AT_START: u8 = 0;
const MAX_SOUND_BYTES: usize = 128;
const FOOTER: &str = "\r\nEND:IMELODY\r\n";
/// The iMelody octave of a note without a prefix.
pub const DEFAULT_OCTAVE: u8 = 4;
/// The name of each note, by its semitones above C.
const NOTE_NAMES: [&str; 12] = [
    "c", "#c", "d", "#d", "e", "f", "#f", "g", "#g", "a", "#a", "b",
];

pub fn encode(melody: &Melody) -> Vec<Segment> {
    let mut objects = Vec::new();

    // The tempo and the style are set for a whole iMelody, so a change of either starts a new
    // iMelody.
    let runs = melody
        .notes
        .chunk_by(|left, right| left.tempo == right.tempo && left.style == right.style);
    for run in runs {
        let mut sound = Sound::start(run[0]);
        for note in run {
            if !sound.has_room_for(*note) {
                objects.push(sound.into_element());
                sound = Sound::start(*note);
            }
            sound.push(*note);
        }
        objects.push(sound.into_element());
    }

    Segment::from_ems_objects(objects)
}

/// Makes the SMS for the text of a whole iMelody, or returns `None` if one sound cannot hold it.
pub fn wrap(imelody: &str) -> Option<Vec<Segment>> {
    if imelody.len() > MAX_SOUND_BYTES {
        return None;
    }
    Some(Segment::from_ems_objects(vec![sound_element(imelody)]))
}

/// One iMelody, while it is being written.
struct Sound {
    text: String,
    /// The iMelody octave of the last note that was not a rest.
    last_octave: u8,
}

impl Sound {
    /// Writes the header of an iMelody with the tempo and the style of `first_note`.
    fn start(first_note: Note) -> Self {
        let tempo = first_note.tempo;
        let style_line = match first_note.style {
            Style::Natural => "",
            Style::Continuous => "STYLE:S1\r\n",
            Style::Staccato => "STYLE:S2\r\n",
        };
        let text = format!(
            "BEGIN:IMELODY\r\nVERSION:1.2\r\nFORMAT:CLASS1.0\r\nBEAT:{tempo}\r\n{style_line}MELODY:"
        );

        Self {
            text,
            last_octave: DEFAULT_OCTAVE,
        }
    }

    fn has_room_for(&self, note: Note) -> bool {
        self.text.len() + self.spell(note).len() + FOOTER.len() <= MAX_SOUND_BYTES
    }

    fn push(&mut self, note: Note) {
        let spelling = self.spell(note);
        self.text.push_str(&spelling);
        if note.pitch.is_some() {
            self.last_octave = imelody_octave(note);
        }
    }

    /// Returns the iMelody text for `note`, if it is appended to this sound next.
    fn spell(&self, note: Note) -> String {
        let duration = note.duration;
        let modifier = match note.modifier {
            Modifier::None => "",
            Modifier::Dotted => ".",
            Modifier::DoubleDotted => ":",
            Modifier::TwoThirds => ";",
        };
        let Some(pitch) = note.pitch else {
            return format!("r{duration}{modifier}");
        };

        // On some phones an octave prefix lasts for the notes that follow, and on others it does
        // not. So the prefix is left out only where both readings give the same octave.
        let name = NOTE_NAMES[usize::from(pitch)];
        let octave = imelody_octave(note);
        if octave == DEFAULT_OCTAVE && self.last_octave == DEFAULT_OCTAVE {
            format!("{name}{duration}{modifier}")
        } else {
            format!("*{octave}{name}{duration}{modifier}")
        }
    }

    fn into_element(self) -> Vec<u8> {
        sound_element(&(self.text + FOOTER))
    }
}

/// Encodes the information element that holds one whole iMelody (TS 23.040, 9.2.3.24.10.1.3).
fn sound_element(imelody: &str) -> Vec<u8> {
    let value = [&[POSITION_AT_START], imelody.as_bytes()].concat();
    udh::element(USER_DEFINED_SOUND, &value)
}

/// Returns a note's octave in iMelody. iMelody counts octaves from the A of 55 Hz, so its numbers
/// are one lower than those of RTTTL.
fn imelody_octave(note: Note) -> u8 {
    note.octave - 1
}
