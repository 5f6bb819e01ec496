//! Writing a Smart Messaging ringing tone, which is a stream of bit fields.

use super::Melody;
use crate::model::sms::segment::Piece;
use crate::model::sms::udh;

const PORT: u16 = 0x1581;
const MAX_NAME: usize = 15;
const TEMPOS: [u16; 32] = [
    25, 28, 31, 35, 40, 45, 50, 56, 63, 70, 80, 90, 100, 112, 125, 140, 160, 180, 200, 225, 250,
    285, 320, 355, 400, 450, 500, 565, 635, 715, 800, 900,
];

/// A value and its width in bits.
type Field = (usize, u8);

const NOTE: Field = (0b001, 3);
const SCALE: Field = (0b010, 3);
const STYLE: Field = (0b011, 3);
const TEMPO: Field = (0b100, 3);

pub fn pieces(melody: &Melody) -> Result<Vec<Piece>, String> {
    let instructions = instructions(melody);
    if instructions.len() > 255 {
        let count = instructions.len();
        return Err(format!(
            "the ringtone needs {count} notes and changes of octave, and Smart Messaging holds 255"
        ));
    }
    let name: Vec<Field> = melody
        .name
        .chars()
        .take(MAX_NAME)
        .map(|c| (u8::try_from(c).unwrap_or(b'?').into(), 8))
        .collect();
    // Two commands: "ringing tone programming", padded to a byte, and "sound" with a basic song.
    let head = [
        (2, 8),
        (0b010_0101, 7),
        (0, 1),
        (0b001_1101, 7),
        (0b001, 3),
        (name.len(), 4),
    ];
    // One pattern, A, with its repeats and its length.
    let pattern = [
        (1, 8),
        (0b000, 3),
        (0, 2),
        (melody.repeats.into(), 4),
        (instructions.len(), 8),
    ];
    let fields = [&head[..], &name, &pattern, &instructions.concat()].concat();
    let bits: Vec<u8> = fields
        .iter()
        .flat_map(|&(value, width)| (0..width).rev().map(move |bit| (value >> bit & 1) as u8))
        .collect();
    let bytes = bits.chunks(8).map(|bits| {
        bits.iter()
            .zip((0..8).rev())
            .fold(0, |byte, (bit, place)| byte | bit << place)
    });
    Ok(Piece::cut(
        &udh::ports(PORT, 0),
        &bytes.chain([0]).collect::<Vec<u8>>(),
    ))
}

fn instructions(melody: &Melody) -> Vec<Vec<Field>> {
    let (mut all, mut in_force) = (Vec::new(), [None; 3]);
    for note in &melody.notes {
        let tempo = (0..TEMPOS.len())
            .min_by_key(|index| TEMPOS[*index].abs_diff(note.tempo))
            .unwrap_or_default();
        // The format has four octaves, from that of A at 440 Hz.
        let scale = note
            .pitch
            .map(|_| (usize::from(note.octave.clamp(4, 7) - 4), 2));
        let wanted = [
            (STYLE, Some((note.style as usize, 2))),
            (TEMPO, Some((tempo, 5))),
            (SCALE, scale),
        ];
        for ((kind, value), current) in wanted.into_iter().zip(&mut in_force) {
            if let Some(value) = value.filter(|value| Some(*value) != *current) {
                *current = Some(value);
                all.push(vec![kind, value]);
            }
        }
        let pitch = note.pitch.map_or(0, |semitones| usize::from(semitones) + 1);
        all.push(vec![
            NOTE,
            (pitch, 4),
            (note.halvings.into(), 3),
            (note.stretch as usize, 2),
        ]);
    }
    all
}
