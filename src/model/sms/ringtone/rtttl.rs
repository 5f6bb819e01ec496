//! Reading `name:defaults:notes`. RTX adds styles, repeats, two more ways to stretch a note, and changes in mid-tune.

use super::{Melody, Note, Stretch, Style};
use crate::model::fault::quoted;

/// More than any number of SMS that is allowed could hold.
const MAX_NOTES: usize = 5000;

pub fn parse(text: &str) -> Result<Melody, String> {
    let mut sections = text.rsplitn(3, ':');
    let (Some(notes), Some(defaults), Some(name)) =
        (sections.next(), sections.next(), sections.next())
    else {
        return Err("write it as name:defaults:notes".to_owned());
    };
    let mut melody = Melody {
        name: name.trim().to_owned(),
        repeats: 0,
        notes: Vec::new(),
    };
    let mut usual = Note {
        pitch: None,
        octave: 6,
        halvings: 2,
        stretch: Stretch::None,
        tempo: 63,
        style: Style::Natural,
    };
    let items = defaults
        .split(',')
        .map(|item| (item, false))
        .chain(notes.split(',').map(|item| (item, true)));
    for (written, in_tune) in items {
        let item = written
            .split_whitespace()
            .collect::<String>()
            .to_ascii_lowercase();
        let understood = match item.split_once('=') {
            _ if item.is_empty() => Some(()),
            Some((name, value)) => control(name, value, &mut usual, &mut melody.repeats),
            None => note(&item, usual)
                .filter(|_| in_tune)
                .map(|note| melody.notes.push(note)),
        };
        understood.ok_or_else(|| format!("{} is no note or setting", quoted(written.trim())))?;
        if melody.notes.len() > MAX_NOTES {
            return Err(format!("it has over {MAX_NOTES} notes"));
        }
    }
    if melody.notes.is_empty() {
        Err("it has no notes".to_owned())
    } else {
        Ok(melody)
    }
}

fn control(name: &str, value: &str, usual: &mut Note, repeats: &mut u8) -> Option<()> {
    match name {
        "d" => usual.halvings = halvings(value)?,
        "o" => usual.octave = octave(value)?,
        "b" => {
            usual.tempo = value
                .parse()
                .ok()
                .filter(|tempo| *tempo > 0)
                .map(|tempo: u16| tempo.clamp(25, 900))?
        }
        "l" => *repeats = value.parse().ok().filter(|count| *count <= 15)?,
        "s" => {
            usual.style = [Style::Natural, Style::Continuous, Style::Staccato]
                [["n", "c", "s"].iter().position(|code| *code == value)?]
        }
        // The format says to ignore settings that are not known, such as the volume.
        _ => {}
    }
    Some(())
}

fn halvings(duration: &str) -> Option<u8> {
    ["1", "2", "4", "8", "16", "32"]
        .iter()
        .position(|known| *known == duration)
        .map(|index| index as u8)
}

fn octave(digit: &str) -> Option<u8> {
    digit.parse().ok().filter(|octave| (1..=8).contains(octave))
}

/// `[duration]letter[#][octave][stretch]`. Tunes in the wild put the dot and the sharp on either side of the octave.
fn note(item: &str, usual: Note) -> Option<Note> {
    let (duration, rest) = item.split_at(item.find(|c: char| !c.is_ascii_digit())?);
    let mut note = Note {
        halvings: if duration.is_empty() {
            usual.halvings
        } else {
            halvings(duration)?
        },
        ..usual
    };
    let (mut letters, mut digits, mut sharp) = (String::new(), String::new(), 0);
    for c in rest.chars() {
        match c {
            '#' | '_' => sharp = 1,
            '.' if note.stretch == Stretch::None => note.stretch = Stretch::Dotted,
            '.' | ';' => note.stretch = Stretch::DoubleDotted,
            '&' => note.stretch = Stretch::TwoThirds,
            '0'..='9' => digits.push(c),
            _ => letters.push(c),
        }
    }
    note.octave = if digits.is_empty() {
        usual.octave
    } else {
        octave(&digits)?
    };
    if letters != "p" {
        let naturals = [
            ("c", 0),
            ("d", 2),
            ("e", 4),
            ("f", 5),
            ("g", 7),
            ("a", 9),
            ("b", 11),
            ("h", 11),
        ];
        let semitones = naturals.iter().find(|(letter, _)| *letter == letters)?.1 + sharp;
        (note.pitch, note.octave) = (Some(semitones % 12), note.octave + semitones / 12);
    }
    Some(note)
}
