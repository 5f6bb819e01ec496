//! Reading and writing WAV files. General-purpose WAV readers refuse the telephone codecs, G.711
//! and GSM, so this module has its own.

use std::ops::RangeInclusive;

use super::{Codec, SAMPLE_RATE, gsm, resample, riff};

// The format tags, which name the codec.
const TAG_PCM: u16 = 1;
const TAG_FLOAT: u16 = 3;
const TAG_A_LAW: u16 = 6;
const TAG_MU_LAW: u16 = 7;
const TAG_GSM: u16 = 0x31;
/// The format tag of an extensible WAV file, whose codec's own tag is at [`SUBFORMAT_OFFSET`].
const TAG_EXTENSIBLE: u16 = 0xFFFE;

// Where the fields are in the `fmt ` chunk.
const TAG_OFFSET: usize = 0;
const CHANNELS_OFFSET: usize = 2;
const RATE_OFFSET: usize = 4;
const BITS_OFFSET: usize = 14;
const SUBFORMAT_OFFSET: usize = 24;

const SUPPORTED_RATES: RangeInclusive<u32> = 4000..=192_000;
const CUT_OFF: &str = "the WAV file is cut off before its sound";

/// A WAV file whose format is supported, from [`Wav::parse`].
pub struct Wav<'a> {
    pub codec: Codec,
    format_tag: u16,
    channels: usize,
    sample_rate: u32,
    /// The bytes in one sample of one channel. GSM does not use this.
    sample_bytes: usize,
    /// The content of the `data` chunk.
    data: &'a [u8],
}

impl<'a> Wav<'a> {
    /// Reads a WAV file's header. An error says what is wrong with the file, for its sender.
    pub fn parse(file: &'a [u8]) -> Result<Self, String> {
        let format = riff::find_chunk(file, b"fmt ").ok_or(CUT_OFF)?;
        let data = riff::find_chunk(file, b"data").ok_or(CUT_OFF)?;

        let field = |offset| riff::read_u16(format, offset).ok_or(CUT_OFF);
        let tag = match field(TAG_OFFSET)? {
            TAG_EXTENSIBLE => field(SUBFORMAT_OFFSET)?,
            tag => tag,
        };
        let channels = field(CHANNELS_OFFSET)?;
        let sample_rate = riff::read_u32(format, RATE_OFFSET).ok_or(CUT_OFF)?;
        let bits = field(BITS_OFFSET)?;

        let codec = match (tag, bits, channels) {
            (TAG_PCM, 8 | 16 | 24 | 32, 1..=8) | (TAG_FLOAT, 32, 1..=8) => Codec::Pcm,
            (TAG_A_LAW, 8, 1..=8) => Codec::G711a,
            (TAG_MU_LAW, 8, 1..=8) => Codec::G711u,
            (TAG_GSM, _, 1) => Codec::Gsm,
            _ => {
                return Err(format!(
                    "the WAV file has format {tag:#x}, {bits} bits and {channels} channels; \
                     use PCM, G.711 or GSM"
                ));
            }
        };
        if !SUPPORTED_RATES.contains(&sample_rate) {
            return Err(format!(
                "the WAV file has a rate of {sample_rate} Hz; use {} to {}",
                SUPPORTED_RATES.start(),
                SUPPORTED_RATES.end()
            ));
        }

        Ok(Self {
            codec,
            format_tag: tag,
            channels: channels.into(),
            sample_rate,
            sample_bytes: usize::from(bits / 8),
            data,
        })
    }

    /// Returns how many samples the file has once it is converted to 8 kHz.
    pub fn sample_count(&self) -> usize {
        let at_own_rate = if self.codec == Codec::Gsm {
            self.data.len() / gsm::BLOCK_BYTES * gsm::BLOCK_SAMPLES
        } else {
            self.data.len() / (self.sample_bytes * self.channels)
        };
        at_own_rate * SAMPLE_RATE as usize / self.sample_rate as usize
    }

    /// Decodes the file to 16-bit mono at 8 kHz.
    pub fn decode(&self) -> Vec<i16> {
        let samples = if self.codec == Codec::Gsm {
            gsm::decode_blocks(self.data)
        } else {
            self.data
                .chunks_exact(self.sample_bytes * self.channels)
                .map(|all_channels| self.mix_to_mono(all_channels))
                .collect()
        };
        resample::to_8_khz(samples, self.sample_rate)
    }

    /// Averages the samples that the channels have for one instant.
    fn mix_to_mono(&self, all_channels: &[u8]) -> i16 {
        let sum: i32 = all_channels
            .chunks(self.sample_bytes)
            .map(|bytes| i32::from(self.decode_sample(bytes)))
            .sum();
        (sum / self.channels as i32) as i16
    }

    fn decode_sample(&self, bytes: &[u8]) -> i16 {
        match (self.format_tag, bytes) {
            (TAG_A_LAW | TAG_MU_LAW, &[byte]) => self.codec.expand_sample(byte),
            (TAG_FLOAT, &[a, b, c, d]) => {
                (f32::from_le_bytes([a, b, c, d]) * f32::from(i16::MAX)) as i16
            }
            // PCM of 16 bits or more is signed. Only its top 16 bits are kept.
            (_, &[.., low, high]) => i16::from_le_bytes([low, high]),
            // PCM of 8 bits is unsigned, with silence at 128.
            (_, &[byte]) => (i16::from(byte) - 128) << 8,
            (_, []) => 0,
        }
    }
}

/// The fields of the `fmt ` chunk that depend on the codec.
struct Format {
    tag: u16,
    bytes_per_second: u32,
    block_bytes: u16,
    bits_per_sample: u16,
    /// The end of the `fmt ` chunk, after the fields that all codecs have: the size in bytes of the
    /// codec's extension, then its content.
    extension: &'static [u16],
}

impl Format {
    /// Returns the format for one channel at 8 kHz. Any codec but G.711 and GSM is taken as PCM.
    fn of(codec: Codec) -> Self {
        let g711 = |tag| Self {
            tag,
            bytes_per_second: SAMPLE_RATE,
            block_bytes: 1,
            bits_per_sample: 8,
            extension: &[0],
        };
        match codec {
            Codec::G711a => g711(TAG_A_LAW),
            Codec::G711u => g711(TAG_MU_LAW),
            Codec::Gsm => Self {
                tag: TAG_GSM,
                bytes_per_second: SAMPLE_RATE / gsm::BLOCK_SAMPLES as u32 * gsm::BLOCK_BYTES as u32,
                block_bytes: gsm::BLOCK_BYTES as u16,
                bits_per_sample: 0,
                extension: &[2, gsm::BLOCK_SAMPLES as u16],
            },
            _ => Self {
                tag: TAG_PCM,
                bytes_per_second: 2 * SAMPLE_RATE,
                block_bytes: 2,
                bits_per_sample: 16,
                extension: &[],
            },
        }
    }

    fn to_bytes(&self) -> Vec<u8> {
        const CHANNELS: u16 = 1;
        let mut bytes = Vec::new();
        bytes.extend(self.tag.to_le_bytes());
        bytes.extend(CHANNELS.to_le_bytes());
        bytes.extend(SAMPLE_RATE.to_le_bytes());
        bytes.extend(self.bytes_per_second.to_le_bytes());
        bytes.extend(self.block_bytes.to_le_bytes());
        bytes.extend(self.bits_per_sample.to_le_bytes());
        for word in self.extension {
            bytes.extend(word.to_le_bytes());
        }
        bytes
    }
}

/// Returns the size of the file that [`write()`] makes of `data_bytes` bytes of encoded sound.
pub fn file_size(codec: Codec, data_bytes: usize) -> usize {
    let header_bytes = write(codec, 0, &[]).len();
    header_bytes + riff::padded_length(data_bytes)
}

/// Makes a WAV file of `data`, which is `samples` samples of one channel at 8 kHz in `codec`.
pub fn write(codec: Codec, samples: usize, data: &[u8]) -> Vec<u8> {
    let format = Format::of(codec);
    let mut content = b"WAVE".to_vec();
    riff::write_chunk(&mut content, b"fmt ", &format.to_bytes());
    if format.tag != TAG_PCM {
        // A compressed format states its length in samples.
        riff::write_chunk(&mut content, b"fact", &(samples as u32).to_le_bytes());
    }
    riff::write_chunk(&mut content, b"data", data);

    let mut file = Vec::new();
    riff::write_chunk(&mut file, b"RIFF", &content);
    file
}
