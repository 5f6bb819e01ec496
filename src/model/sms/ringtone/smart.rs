//! Writing a melody as a Smart Messaging ringing tone, which is a stream of bit fields.

use super::{Melody, Note, Style};
use crate::model::sms::segment::Segment;
use crate::model::sms::udh;

const RINGING_TONE_PORT: u16 = 0x1581;
const MAX_TITLE_CHARS: usize = 15;
const MAX_INSTRUCTIONS: usize = 255;

/// The tempos that Smart Messaging has, in beats a minute. A tempo is written as its index in this
/// table.
const TEMPOS: [u16; 32] = [
    25, 28, 31, 35, 40, 45, 50, 56, 63, 70, 80, 90, 100, 112, 125, 140, 160, 180, 200, 225, 250,
    285, 320, 355, 400, 450, 500, 565, 635, 715, 800, 900,
];
/// Smart Messaging has four scales, which are the octaves from `LOWEST_OCTAVE` to `HIGHEST_OCTAVE`.
/// The lowest contains the A of 440 Hz.
const LOWEST_OCTAVE: u8 = 4;
const HIGHEST_OCTAVE: u8 = 7;

// The 7-bit codes of the commands in a Smart Messaging ringing tone.
const RINGING_TONE_PROGRAMMING: usize = 0b010_0101;
const SOUND: usize = 0b001_1101;
/// The byte that ends the commands.
const COMMAND_END: u8 = 0;

/// The type of song (3 bits) that has a title.
const BASIC_SONG: usize = 0b001;
/// The name (2 bits) of the song's only pattern.
const PATTERN_A: usize = 0b00;

// The 3-bit codes of the instructions in a Smart Messaging ringing tone.
const PATTERN_HEADER: usize = 0b000;
const NOTE: usize = 0b001;
const SCALE: usize = 0b010;
const STYLE: usize = 0b011;
const TEMPO: usize = 0b100;

/// One step of a pattern. A scale, a style or a tempo holds for all the notes that follow it.
enum Instruction {
    Note(Note),
    /// Sets the octave of the notes that follow, as a number of octaves above `LOWEST_OCTAVE`.
    Scale(u8),
    Style(Style),
    /// An index into `TEMPOS`.
    Tempo(usize),
}

pub fn encode(melody: &Melody) -> Result<Vec<Segment>, String> {
    let instructions = to_instructions(melody);
    let count = instructions.len();
    if count > MAX_INSTRUCTIONS {
        return Err(format!(
            "the ringtone needs {count} notes and changes of octave, \
             and Smart Messaging holds {MAX_INSTRUCTIONS}"
        ));
    }

    // A ringing tone has two commands: `RINGING_TONE_PROGRAMMING`, padded to a whole byte, and then
    // `SOUND`, which holds the song.
    let mut bits = BitWriter::default();
    bits.write(2, 8);
    bits.write(RINGING_TONE_PROGRAMMING, 7);
    bits.write(0, 1);
    bits.write(SOUND, 7);
    bits.write(BASIC_SONG, 3);
    write_title(&mut bits, &melody.name);

    // The song has one pattern.
    bits.write(1, 8);
    bits.write(PATTERN_HEADER, 3);
    bits.write(PATTERN_A, 2);
    bits.write(melody.repeats.into(), 4);
    bits.write(count, 8);
    for instruction in &instructions {
        write_instruction(&mut bits, instruction);
    }

    let mut data = bits.bytes;
    data.push(COMMAND_END);
    Ok(Segment::split_binary(
        &udh::ports_element(RINGING_TONE_PORT, 0),
        &data,
    ))
}

/// Lists the notes, each after the changes of style, tempo and scale that it needs.
fn to_instructions(melody: &Melody) -> Vec<Instruction> {
    let mut instructions = Vec::new();
    let mut current_style = None;
    let mut current_tempo = None;
    let mut current_scale = None;

    for note in &melody.notes {
        if current_style != Some(note.style) {
            current_style = Some(note.style);
            instructions.push(Instruction::Style(note.style));
        }

        let tempo = nearest_tempo_index(note.tempo);
        if current_tempo != Some(tempo) {
            current_tempo = Some(tempo);
            instructions.push(Instruction::Tempo(tempo));
        }

        let scale = note.octave.clamp(LOWEST_OCTAVE, HIGHEST_OCTAVE) - LOWEST_OCTAVE;
        let is_rest = note.pitch.is_none();
        if !is_rest && current_scale != Some(scale) {
            current_scale = Some(scale);
            instructions.push(Instruction::Scale(scale));
        }

        instructions.push(Instruction::Note(*note));
    }
    instructions
}

fn nearest_tempo_index(beats_a_minute: u16) -> usize {
    (0..TEMPOS.len())
        .min_by_key(|index| TEMPOS[*index].abs_diff(beats_a_minute))
        .unwrap_or_default()
}

/// Writes the title's length and its characters in Latin-1, with "?" for any other character.
fn write_title(bits: &mut BitWriter, name: &str) {
    let title: Vec<u8> = name
        .chars()
        .take(MAX_TITLE_CHARS)
        .map(|c| u8::try_from(c).unwrap_or(b'?'))
        .collect();

    bits.write(title.len(), 4);
    for byte in title {
        bits.write(byte.into(), 8);
    }
}

fn write_instruction(bits: &mut BitWriter, instruction: &Instruction) {
    match *instruction {
        Instruction::Note(note) => {
            // Smart Messaging numbers the notes from C as 1, and uses 0 for a rest.
            let note_value = note.pitch.map_or(0, |semitones| semitones + 1);
            bits.write(NOTE, 3);
            bits.write(note_value.into(), 4);
            bits.write(note.duration.into(), 3);
            bits.write(note.modifier as usize, 2);
        }
        Instruction::Scale(scale) => {
            bits.write(SCALE, 3);
            bits.write(scale.into(), 2);
        }
        Instruction::Style(style) => {
            bits.write(STYLE, 3);
            bits.write(style as usize, 2);
        }
        Instruction::Tempo(index) => {
            bits.write(TEMPO, 3);
            bits.write(index, 5);
        }
    }
}

/// Packs fields into bytes, with the most significant bit first. The last byte ends in zeros.
#[derive(Default)]
struct BitWriter {
    bytes: Vec<u8>,
    bit_count: usize,
}

impl BitWriter {
    /// Appends the lowest `width` bits of `value`.
    fn write(&mut self, value: usize, width: u8) {
        for position in (0..width).rev() {
            if self.bit_count.is_multiple_of(8) {
                self.bytes.push(0);
            }

            let bit = ((value >> position) & 1) as u8;
            self.bytes[self.bit_count / 8] |= bit << (7 - self.bit_count % 8);
            self.bit_count += 1;
        }
    }
}
