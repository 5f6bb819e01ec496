//! AMR-NB files (RFC 4867, section 5).
//!
//! Without the `amr` feature their frames can still be counted, but not decoded or encoded.

use super::FRAME_SAMPLES;

pub const MAGIC: &[u8] = b"#!AMR\n";

/// The bytes after a frame's header, by frame type: the eight speech modes, then comfort noise.
const PAYLOAD_BYTES: [usize; 9] = [12, 13, 15, 17, 19, 20, 26, 31, 5];
/// The frame type of the highest speech mode, 12.2 kbit/s. Files are written in this mode, which
/// is the one that OMTP VVM 1.2 names in table 5.
const MODE_12_2: u8 = 7;
/// The frame type of a frame that has only its header.
const NO_DATA: u8 = 15;
/// The frame type is bits 3 to 6 of a frame's header.
const FRAME_TYPE_SHIFT: u8 = 3;

/// Returns the size in bytes of the file that `encode` makes of `samples` samples.
pub fn encoded_size(samples: usize) -> usize {
    let frame_bytes = 1 + PAYLOAD_BYTES[usize::from(MODE_12_2)];
    MAGIC.len() + samples.div_ceil(FRAME_SAMPLES) * frame_bytes
}

/// Splits a file into its frames, each of which starts with its one-byte header. A last frame that
/// is cut off is left out.
pub fn split_frames(file: &[u8]) -> Result<Vec<&[u8]>, String> {
    let mut rest = file.get(MAGIC.len()..).unwrap_or_default();
    let mut frames = Vec::new();
    while let Some(&header) = rest.first() {
        let Some(payload_bytes) = payload_length(frame_type(header)) else {
            let position = frames.len() + 1;
            return Err(format!("the AMR file is damaged at frame {position}"));
        };
        let Some((frame, after)) = rest.split_at_checked(1 + payload_bytes) else {
            break;
        };
        frames.push(frame);
        rest = after;
    }
    Ok(frames)
}

fn frame_type(header: u8) -> u8 {
    (header >> FRAME_TYPE_SHIFT) & 0x0F
}

/// Returns how many bytes follow the header of a frame, or `None` if its type is not valid.
fn payload_length(frame_type: u8) -> Option<usize> {
    if frame_type == NO_DATA {
        return Some(0);
    }
    PAYLOAD_BYTES.get(usize::from(frame_type)).copied()
}

#[cfg(feature = "amr")]
pub use self::codec::{decode, encode};

#[cfg(feature = "amr")]
mod codec {
    use codec_core::codecs::amr::AmrCodec;
    use codec_core::codecs::amr::nb::enc::encoder::{NbEncoder, Rate};
    use codec_core::types::{CodecConfig, CodedFrame, FrameKind, VariableRateCodec};

    use super::{FRAME_TYPE_SHIFT, MAGIC, MODE_12_2, frame_type, split_frames};
    use crate::model::audio::{FRAME_SAMPLES, padded_frames};

    /// The frame type of comfort noise.
    const COMFORT_NOISE: u8 = 8;
    /// The bit of a frame's header that says the frame is undamaged.
    const GOOD_QUALITY: u8 = 0x04;

    /// Decodes a file. A frame that cannot be decoded becomes silence.
    pub fn decode(file: &[u8]) -> Vec<i16> {
        let Ok(mut decoder) = AmrCodec::new(&CodecConfig::amr_nb()) else {
            return Vec::new();
        };

        let mut samples = Vec::new();
        for frame in split_frames(file).unwrap_or_default() {
            let mut decoded = decoder.decode_frame(&unpack(frame)).unwrap_or_default();
            decoded.resize(FRAME_SAMPLES, 0);
            samples.extend(decoded);
        }
        samples
    }

    /// Converts a frame from [`split_frames`] to the decoder's form.
    fn unpack(frame: &[u8]) -> CodedFrame {
        let header = frame[0];
        let (kind, mode) = match frame_type(header) {
            mode @ 0..=MODE_12_2 => (FrameKind::Speech, mode),
            COMFORT_NOISE => (FrameKind::ComfortNoise, 0),
            _ => (FrameKind::NoData, 0),
        };
        CodedFrame {
            kind,
            mode,
            quality_ok: header & GOOD_QUALITY != 0,
            data: frame[1..].to_vec(),
        }
    }

    /// Encodes samples as a file at 12.2 kbit/s.
    pub fn encode(samples: &[i16]) -> Vec<u8> {
        let mut file = MAGIC.to_vec();
        let Some(rate) = Rate::from_index(MODE_12_2) else {
            return file;
        };

        let mut encoder = NbEncoder::new();
        for frame in padded_frames::<FRAME_SAMPLES>(samples) {
            file.push((MODE_12_2 << FRAME_TYPE_SHIFT) | GOOD_QUALITY);
            file.extend(encoder.encode_frame(&frame, rate));
        }
        file
    }
}

#[cfg(not(feature = "amr"))]
pub fn decode(_file: &[u8]) -> Vec<i16> {
    Vec::new()
}

#[cfg(not(feature = "amr"))]
pub fn encode(_samples: &[i16]) -> Vec<u8> {
    Vec::new()
}
