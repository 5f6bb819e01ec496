//! Reading a ringtone in iMelody 1.2, which is lines of `NAME:value` between `BEGIN:IMELODY` and
//! `END:IMELODY`.

use super::imelody::DEFAULT_OCTAVE;
use super::{MAX_NOTES, Melody, Modifier, Note, REPEAT_FOR_EVER, Style, parse_tempo};
use crate::model::fault::quoted;

const BEGIN: &str = "BEGIN:IMELODY";
const DEFAULT_TEMPO: u16 = 120;
const HIGHEST_OCTAVE: u8 = 8;
/// The duration digit of a thirty-second note, which is the shortest.
const SHORTEST_DURATION: u8 = 5;
const HIGHEST_VOLUME: usize = 15;

/// The commands of a melody that make no sound.
const SILENT_COMMANDS: [&str; 8] = [
    "ledon", "ledoff", "vibeon", "vibeoff", "backon", "backoff", "V+", "V-",
];

/// The name of each note, and its semitones above C. `#` means sharp, and `&` means flat.
const PITCHES: [(&str, u8); 17] = [
    ("c", 0),
    ("#c", 1),
    ("&d", 1),
    ("d", 2),
    ("#d", 3),
    ("&e", 3),
    ("e", 4),
    ("f", 5),
    ("#f", 6),
    ("&g", 6),
    ("g", 7),
    ("#g", 8),
    ("&a", 8),
    ("a", 9),
    ("#a", 10),
    ("&b", 10),
    ("b", 11),
];

/// An iMelody that has been checked.
pub struct Parsed {
    /// The notes, with each repeat block written out.
    pub melody: Melody,
    /// The iMelody as a phone expects it: with its mandatory lines, and with CRLF after each line.
    pub text: String,
}

/// One line of an iMelody, together with the lines that continue it.
struct Field {
    /// The name in upper case.
    name: String,
    value: String,
}

/// Returns whether a ringtone's first line is that of an iMelody.
pub fn is_imelody(text: &str) -> bool {
    let start = text.trim_start().get(..BEGIN.len());
    start.is_some_and(|start| start.eq_ignore_ascii_case(BEGIN))
}

pub fn parse(text: &str) -> Result<Parsed, String> {
    let fields = read_fields(text)?;
    let value_of = |name: &str| {
        let field = fields.iter().find(|field| field.name == name)?;
        Some(field.value.as_str())
    };

    let notes = value_of("MELODY").ok_or("it has no MELODY line")?;
    if value_of("END").is_none() {
        return Err("it has no END:IMELODY line".to_owned());
    }
    let tempo = match value_of("BEAT") {
        Some(beat) => parse_tempo(beat).ok_or_else(|| format!("{} is no BEAT", quoted(beat)))?,
        None => DEFAULT_TEMPO,
    };
    let style = match value_of("STYLE") {
        None | Some("S0" | "0") => Style::Natural,
        Some("S1" | "1") => Style::Continuous,
        Some("S2" | "2") => Style::Staccato,
        Some(other) => return Err(format!("{} is no STYLE", quoted(other))),
    };

    let reader = MelodyReader {
        rest: notes,
        tempo,
        style,
        block_start: None,
        endless_notes: 0,
        notes: Vec::new(),
    };
    let melody = reader.read(value_of("NAME").unwrap_or_default())?;

    let version = value_of("VERSION").unwrap_or("1.2");
    let format = value_of("FORMAT").unwrap_or("CLASS1.0");
    let mut text = format!("{BEGIN}\r\nVERSION:{version}\r\nFORMAT:{format}\r\n");
    for name in [
        "NAME",
        "COMPOSER",
        "BEAT",
        "STYLE",
        "VOLUME",
        "COPYRIGHT",
        "MELODY",
    ] {
        if let Some(value) = value_of(name) {
            text.push_str(&format!("{name}:{value}\r\n"));
        }
    }
    text.push_str("END:IMELODY\r\n");
    Ok(Parsed { melody, text })
}

/// Splits an iMelody into its fields.
///
/// A long line may be folded, so that it continues on an indented line. XML documents often indent
/// every line, so a line counts as a continuation only if it does not start with a field's name.
fn read_fields(text: &str) -> Result<Vec<Field>, String> {
    let mut fields: Vec<Field> = Vec::new();

    for line in text.split(['\r', '\n']).map(str::trim) {
        if let Some((name, value)) = line.split_once(':')
            && is_field_name(name)
        {
            fields.push(Field {
                name: name.to_ascii_uppercase(),
                value: value.trim().to_owned(),
            });
        } else if let Some(folded) = fields.last_mut() {
            folded.value.push_str(line);
        }
    }

    if fields.iter().filter(|field| field.name == "MELODY").count() > 1 {
        return Err("it has more than one MELODY line".to_owned());
    }
    Ok(fields)
}

/// Returns whether the text before a colon is a field's name. In a melody, a colon follows a digit.
fn is_field_name(name: &str) -> bool {
    !name.is_empty()
        && name
            .bytes()
            .all(|byte| byte.is_ascii_alphabetic() || byte == b'-')
}

/// Reads the value of the `MELODY` field from left to right.
struct MelodyReader<'a> {
    /// The text that has not been read yet.
    rest: &'a str,
    tempo: u16,
    style: Style,
    /// The index in `notes` at which the open repeat block starts. Blocks cannot be nested.
    block_start: Option<usize>,
    /// How many notes the last block that repeats for ever has.
    endless_notes: usize,
    notes: Vec<Note>,
}

impl MelodyReader<'_> {
    fn read(mut self, name: &str) -> Result<Melody, String> {
        while !self.rest.is_empty() {
            let item = self.rest;
            self.read_item()
                .ok_or_else(|| format!("the MELODY has no note or command at {}", quoted(item)))?;
            if self.notes.len() > MAX_NOTES {
                return Err(format!("it has over {MAX_NOTES} notes"));
            }
            self.rest = self.rest.trim_start();
        }

        if self.block_start.is_some() {
            return Err("a repeat block has no end, such as @2)".to_owned());
        }
        if self.notes.is_empty() {
            return Err("it has no notes".to_owned());
        }

        let is_all_endless = self.endless_notes == self.notes.len();
        Ok(Melody {
            name: name.to_owned(),
            repeats: if is_all_endless { REPEAT_FOR_EVER } else { 0 },
            notes: self.notes,
        })
    }

    /// Reads one note, rest, command or bracket. Returns `None` if the text is none of those.
    fn read_item(&mut self) -> Option<()> {
        if SILENT_COMMANDS.iter().any(|command| self.skip(command)) {
            return Some(());
        }

        if self.skip("V") {
            if self.read_number()? > HIGHEST_VOLUME {
                return None;
            }
        } else if self.block_start.is_none() && self.skip("(") {
            self.block_start = Some(self.notes.len());
        } else if self.skip("@") {
            self.read_block_end()?;
        } else {
            let note = self.read_note()?;
            self.notes.push(note);
        }
        Some(())
    }

    /// Reads what follows the `@` of a repeat block, and writes the repeats out.
    ///
    /// The count says how often the block is played. With 0, which means for ever, the block is
    /// written once.
    fn read_block_end(&mut self) -> Option<()> {
        let block = self.block_start.take()?..self.notes.len();
        let count = self.read_number()?;
        let _changes_volume = self.skip("V+") || self.skip("V-");
        if !self.skip(")") {
            return None;
        }

        if count == 0 {
            self.endless_notes = block.len();
        }
        for _ in 1..count {
            if block.is_empty() || self.notes.len() > MAX_NOTES {
                break;
            }
            self.notes.extend_from_within(block.clone());
        }
        Some(())
    }

    /// Reads a note such as `*5#c3.`, or a rest such as `r2`. An octave prefix applies to one note.
    fn read_note(&mut self) -> Option<Note> {
        let mut octave = DEFAULT_OCTAVE;
        if self.skip("*") {
            octave = self.read_digit(HIGHEST_OCTAVE)?;
        }

        let mut pitch = None;
        if !self.skip("r") {
            let (_, semitones) = PITCHES.into_iter().find(|(name, _)| self.skip(name))?;
            pitch = Some(semitones);
        }

        let duration = self.read_digit(SHORTEST_DURATION)?;
        let modifier = if self.skip(".") {
            Modifier::Dotted
        } else if self.skip(":") {
            Modifier::DoubleDotted
        } else if self.skip(";") {
            Modifier::TwoThirds
        } else {
            Modifier::None
        };

        Some(Note {
            pitch,
            // The octave numbers of iMelody are one lower than those of RTTTL.
            octave: octave + 1,
            duration,
            modifier,
            tempo: self.tempo,
            style: self.style,
        })
    }

    fn read_digit(&mut self, highest: u8) -> Option<u8> {
        let (digit, rest) = self.rest.split_at_checked(1)?;
        self.rest = rest;
        digit.parse().ok().filter(|value| *value <= highest)
    }

    fn read_number(&mut self) -> Option<usize> {
        let length = self.rest.bytes().take_while(u8::is_ascii_digit).count();
        let (digits, rest) = self.rest.split_at(length);
        self.rest = rest;
        digits.parse().ok()
    }

    /// Moves past `expected` if the unread text starts with it, and returns whether it does.
    fn skip(&mut self, expected: &str) -> bool {
        let Some(rest) = self.rest.strip_prefix(expected) else {
            return false;
        };
        self.rest = rest;
        true
    }
}
