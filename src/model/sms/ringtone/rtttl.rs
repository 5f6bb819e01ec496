//! Reading a ringtone in RTTTL or RTX, both of which have the form `name:defaults:notes`.
//!
//! RTX extends RTTTL with styles, repeats, two more duration modifiers, and changes of the settings
//! between notes.

use std::ops::RangeInclusive;

use super::{MAX_NOTES, Melody, Modifier, Note, REPEAT_FOR_EVER, Style, parse_tempo};
use crate::model::fault::quoted;

const OCTAVES: RangeInclusive<u8> = 1..=8;
const SEMITONES_PER_OCTAVE: u8 = 12;

/// The default settings of a ringtone: a quarter note in octave 6 at 63 beats a minute.
const DEFAULT_NOTE: Note = Note {
    pitch: None,
    octave: 6,
    duration: 2,
    modifier: Modifier::None,
    tempo: 63,
    style: Style::Natural,
};

#[derive(Clone, Copy, PartialEq, Eq)]
enum Section {
    /// The section that may hold only settings.
    Defaults,
    /// The section that holds notes, and in RTX also settings.
    Notes,
}

pub fn parse(text: &str) -> Result<Melody, String> {
    // The name may contain colons, so the sections are split off from the end.
    let sections: Vec<&str> = text.rsplitn(3, ':').collect();
    let [notes, defaults, name] = sections[..] else {
        return Err("write it as name:defaults:notes".to_owned());
    };

    let mut parser = Parser {
        melody: Melody {
            name: name.trim().to_owned(),
            repeats: 0,
            notes: Vec::new(),
        },
        defaults: DEFAULT_NOTE,
    };
    parser.read_section(defaults, Section::Defaults)?;
    parser.read_section(notes, Section::Notes)?;

    if parser.melody.notes.is_empty() {
        return Err("it has no notes".to_owned());
    }
    Ok(parser.melody)
}

struct Parser {
    melody: Melody,
    /// The settings in force, from which each note takes whatever it does not state itself.
    defaults: Note,
}

impl Parser {
    fn read_section(&mut self, text: &str, section: Section) -> Result<(), String> {
        for written in text.split(',') {
            let mut item: String = written.split_whitespace().collect();
            item.make_ascii_lowercase();
            if item.is_empty() {
                continue;
            }

            let invalid = || format!("{} is no note or setting", quoted(written.trim()));
            if let Some((name, value)) = item.split_once('=') {
                self.apply_setting(name, value).ok_or_else(invalid)?;
            } else if section == Section::Notes {
                let note = parse_note(&item, self.defaults).ok_or_else(invalid)?;
                self.melody.notes.push(note);
            } else {
                return Err(invalid());
            }

            if self.melody.notes.len() > MAX_NOTES {
                return Err(format!("it has over {MAX_NOTES} notes"));
            }
        }
        Ok(())
    }

    /// Applies a setting such as `b=120`. Returns `None` if its value is invalid.
    fn apply_setting(&mut self, name: &str, value: &str) -> Option<()> {
        match name {
            "d" => self.defaults.duration = parse_duration(value)?,
            "o" => self.defaults.octave = parse_octave(value)?,
            "b" => self.defaults.tempo = parse_tempo(value)?,
            "s" => self.defaults.style = parse_style(value)?,
            "l" => self.melody.repeats = parse_repeats(value)?,
            // The ringtone format says to ignore unknown settings, such as the volume.
            _ => {}
        }
        Some(())
    }
}

/// Reads a note of the form `[duration]letter[#][octave][modifier]`, such as `8c#6.`.
///
/// Published tunes put the dot and the sharp on either side of the octave, so everything after the
/// duration is accepted in any order.
fn parse_note(item: &str, defaults: Note) -> Option<Note> {
    let mut note = defaults;

    let duration_end = item.find(|c: char| !c.is_ascii_digit())?;
    let (duration, after_duration) = item.split_at(duration_end);
    if !duration.is_empty() {
        note.duration = parse_duration(duration)?;
    }

    let mut letter = String::new();
    let mut octave = String::new();
    let mut is_sharp = false;
    for c in after_duration.chars() {
        match c {
            '#' | '_' => is_sharp = true,
            '.' if note.modifier == Modifier::None => note.modifier = Modifier::Dotted,
            '.' | ';' => note.modifier = Modifier::DoubleDotted,
            '&' => note.modifier = Modifier::TwoThirds,
            '0'..='9' => octave.push(c),
            _ => letter.push(c),
        }
    }
    if !octave.is_empty() {
        note.octave = parse_octave(&octave)?;
    }

    let is_rest = letter == "p";
    if !is_rest {
        let mut semitones = semitones_above_c(&letter)?;
        if is_sharp {
            semitones += 1;
        }
        // B sharp is the C of the next octave.
        note.pitch = Some(semitones % SEMITONES_PER_OCTAVE);
        note.octave += semitones / SEMITONES_PER_OCTAVE;
    }
    Some(note)
}

fn semitones_above_c(letter: &str) -> Option<u8> {
    match letter {
        "c" => Some(0),
        "d" => Some(2),
        "e" => Some(4),
        "f" => Some(5),
        "g" => Some(7),
        "a" => Some(9),
        // H is the German name of B.
        "b" | "h" => Some(11),
        _ => None,
    }
}

/// Reads a fraction of a whole note, such as `8` for an eighth, as a [`Note::duration`].
fn parse_duration(text: &str) -> Option<u8> {
    match text {
        "1" => Some(0),
        "2" => Some(1),
        "4" => Some(2),
        "8" => Some(3),
        "16" => Some(4),
        "32" => Some(5),
        _ => None,
    }
}

fn parse_octave(text: &str) -> Option<u8> {
    text.parse().ok().filter(|octave| OCTAVES.contains(octave))
}

fn parse_style(text: &str) -> Option<Style> {
    match text {
        "n" => Some(Style::Natural),
        "c" => Some(Style::Continuous),
        "s" => Some(Style::Staccato),
        _ => None,
    }
}

fn parse_repeats(text: &str) -> Option<u8> {
    text.parse()
        .ok()
        .filter(|repeats| *repeats <= REPEAT_FOR_EVER)
}
