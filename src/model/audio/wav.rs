//! The WAV container, with the telephone codecs that general readers refuse.

use super::{Codec, FRAME, RATE, alaw_expand, gsm, resample, ulaw_expand};

const PCM: u16 = 1;
const FLOAT: u16 = 3;
const A_LAW: u16 = 6;
const MU_LAW: u16 = 7;
const GSM: u16 = 0x31;
const EXTENSIBLE: u16 = 0xFFFE;

pub fn is_riff(file: &[u8], form: &[u8; 4]) -> bool {
    file.starts_with(b"RIFF") && file.get(8..12) == Some(form)
}

/// A chunk's content, or as much as there is: a recorder that was cut off leaves its lengths wrong.
fn chunk<'a>(file: &'a [u8], id: &[u8; 4]) -> Option<&'a [u8]> {
    let mut rest = file.get(12..)?;
    loop {
        let (head, body) = rest.split_first_chunk::<8>()?;
        let length = u32::from_le_bytes([head[4], head[5], head[6], head[7]]) as usize;
        if head.starts_with(id) {
            return Some(
                body.get(..length)
                    .filter(|content| !content.is_empty())
                    .unwrap_or(body),
            );
        }
        rest = body.get(length + length % 2..)?;
    }
}

fn number<const N: usize>(bytes: &[u8], at: usize) -> Option<[u8; N]> {
    bytes.get(at..)?.first_chunk().copied()
}

/// How many frames a QCP file says that it has.
pub fn qcelp_frames(file: &[u8]) -> usize {
    let stated = chunk(file, b"vrat")
        .and_then(|rates| number(rates, 4))
        .map_or(0, u32::from_le_bytes);
    file.len().min(stated as usize)
}

pub struct Wav<'a> {
    pub codec: Codec,
    tag: u16,
    channels: usize,
    rate: u32,
    /// Bytes in one sample of one channel.
    width: usize,
    data: &'a [u8],
}

impl<'a> Wav<'a> {
    pub fn parse(file: &'a [u8]) -> Result<Self, String> {
        const CUT_OFF: &str = "the WAV file is cut off before its sound";
        let (format, data) = chunk(file, b"fmt ")
            .zip(chunk(file, b"data"))
            .ok_or(CUT_OFF)?;
        let word = |at| number(format, at).map(u16::from_le_bytes).ok_or(CUT_OFF);
        let tag = if word(0)? == EXTENSIBLE {
            word(24)?
        } else {
            word(0)?
        };
        let (channels, rate, bits) = (
            word(2)?,
            number(format, 4).map_or(0, u32::from_le_bytes),
            word(14)?,
        );
        let codec = match (tag, bits, channels) {
            (PCM, 8 | 16 | 24 | 32, 1..=8) | (FLOAT, 32, 1..=8) => Codec::Pcm,
            (A_LAW, 8, 1..=8) => Codec::G711a,
            (MU_LAW, 8, 1..=8) => Codec::G711u,
            (GSM, _, 1) => Codec::Gsm,
            _ => {
                return Err(format!(
                    "the WAV file has format {tag:#x}, {bits} bits and {channels} channels; use PCM, G.711 or GSM"
                ));
            }
        };
        if !(4000..=192_000).contains(&rate) {
            return Err(format!(
                "the WAV file has a rate of {rate} Hz; use 4000 to 192000"
            ));
        }
        Ok(Self {
            codec,
            tag,
            channels: channels.into(),
            rate,
            width: usize::from(bits / 8),
            data,
        })
    }

    /// How many it has at 8 kHz.
    pub fn samples(&self) -> usize {
        let own = if self.tag == GSM {
            self.data.len() / gsm::BLOCK * 2 * FRAME
        } else {
            self.data.len() / (self.width * self.channels)
        };
        own * RATE as usize / self.rate as usize
    }

    pub fn decode(&self) -> Vec<i16> {
        if self.tag == GSM {
            return resample::to_telephone(gsm::decode_blocks(self.data), self.rate);
        }
        let sample = |bytes: &[u8]| match (self.tag, bytes) {
            (A_LAW, &[byte]) => alaw_expand(byte),
            (MU_LAW, &[byte]) => ulaw_expand(byte),
            (FLOAT, &[a, b, c, d]) => (f32::from_le_bytes([a, b, c, d]) * 32767.0) as i16,
            (_, &[.., low, high]) => i16::from_le_bytes([low, high]),
            (_, unsigned) => (unsigned.first().map_or(128, |byte| i16::from(*byte)) - 128) << 8,
        };
        let mixed = |frame: &[u8]| {
            frame
                .chunks(self.width)
                .map(|bytes| i32::from(sample(bytes)))
                .sum::<i32>()
                / self.channels as i32
        };
        resample::to_telephone(
            self.data
                .chunks_exact(self.width * self.channels)
                .map(|frame| mixed(frame) as i16)
                .collect(),
            self.rate,
        )
    }
}

/// The size of a file with so many bytes of sound.
pub fn size(codec: Codec, data: usize) -> usize {
    write(codec, 0, &[]).len() + data + data % 2
}

/// One channel at 8 kHz.
pub fn write(codec: Codec, samples: usize, data: &[u8]) -> Vec<u8> {
    // The tag, bytes a second, bytes in a block, bits in a sample, and what the format adds.
    let (tag, byte_rate, block, bits, extra): (u16, u32, u16, u16, &[u16]) = match codec {
        Codec::G711a => (A_LAW, RATE, 1, 8, &[0]),
        Codec::G711u => (MU_LAW, RATE, 1, 8, &[0]),
        Codec::Gsm => (GSM, 1625, gsm::BLOCK as u16, 0, &[2, 2 * FRAME as u16]),
        _ => (PCM, 2 * RATE, 2, 16, &[]),
    };
    let words = |words: &[u16]| {
        words
            .iter()
            .flat_map(|word| word.to_le_bytes())
            .collect::<Vec<u8>>()
    };
    let chunk = |id: &[u8; 4], content: &[u8]| {
        [
            id,
            &(content.len() as u32).to_le_bytes(),
            content,
            &[0][..content.len() % 2],
        ]
        .concat()
    };
    let format = [
        words(&[tag, 1]),
        RATE.to_le_bytes().into(),
        byte_rate.to_le_bytes().into(),
        words(&[block, bits]),
        words(extra),
    ];
    let fact = if tag == PCM {
        Vec::new()
    } else {
        chunk(b"fact", &(samples as u32).to_le_bytes())
    };
    chunk(
        b"RIFF",
        &[
            b"WAVE".into(),
            chunk(b"fmt ", &format.concat()),
            fact,
            chunk(b"data", data),
        ]
        .concat(),
    )
}
