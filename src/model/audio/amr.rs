//! AMR-NB files (RFC 4867, section 5). Their frames can be counted without the `amr` feature, but not decoded.

use super::FRAME;

pub const MAGIC: &[u8] = b"#!AMR\n";
/// The bytes after a frame's header, by frame type: eight speech modes, and comfort noise.
const LENGTHS: [usize; 9] = [12, 13, 15, 17, 19, 20, 26, 31, 5];
const NO_DATA: u8 = 15;
/// 12.2 kbit/s, which OMTP names.
const MODE: u8 = 7;

pub fn size(samples: usize) -> usize {
    MAGIC.len() + samples.div_ceil(FRAME) * (1 + LENGTHS[usize::from(MODE)])
}

/// The type of each frame, and the frame with its header. A last frame that is cut off is left out.
pub fn frames(file: &[u8]) -> Result<Vec<(u8, &[u8])>, String> {
    let (mut rest, mut frames) = (file.get(MAGIC.len()..).unwrap_or_default(), Vec::new());
    while let Some(header) = rest.first() {
        let kind = header >> 3 & 0x0F;
        let length = if kind == NO_DATA {
            Some(&0)
        } else {
            LENGTHS.get(usize::from(kind))
        };
        let length = length
            .ok_or_else(|| format!("the AMR file is damaged at frame {}", frames.len() + 1))?;
        let Some(frame) = rest.split_off(..=*length) else {
            break;
        };
        frames.push((kind, frame));
    }
    Ok(frames)
}

#[cfg(feature = "amr")]
pub use self::codec::{decode, encode};

#[cfg(feature = "amr")]
mod codec {
    use codec_core::codecs::amr::AmrCodec;
    use codec_core::codecs::amr::nb::enc::encoder::{NbEncoder, Rate};
    use codec_core::types::{CodecConfig, CodedFrame, FrameKind, VariableRateCodec};

    use super::{FRAME, MAGIC, MODE, frames};

    const GOOD_QUALITY: u8 = 0x04;

    pub fn decode(file: &[u8]) -> Vec<i16> {
        let Ok(mut decoder) = AmrCodec::new(&CodecConfig::amr_nb()) else {
            return Vec::new();
        };
        let decode = |(kind, frame): (u8, &[u8])| {
            let (kind, mode) = match kind {
                0..=MODE => (FrameKind::Speech, kind),
                8 => (FrameKind::ComfortNoise, 0),
                _ => (FrameKind::NoData, 0),
            };
            let frame = CodedFrame {
                kind,
                mode,
                quality_ok: frame[0] & GOOD_QUALITY != 0,
                data: frame[1..].to_vec(),
            };
            let mut samples = decoder.decode_frame(&frame).unwrap_or_default();
            samples.resize(FRAME, 0);
            samples
        };
        frames(file)
            .unwrap_or_default()
            .into_iter()
            .flat_map(decode)
            .collect()
    }

    pub fn encode(samples: &[i16]) -> Vec<u8> {
        let (mut encoder, mut file) = (NbEncoder::new(), MAGIC.to_vec());
        for (frame, rate) in
            super::super::padded::<FRAME>(samples).zip(Rate::from_index(MODE).into_iter().cycle())
        {
            file.push(MODE << 3 | GOOD_QUALITY);
            file.extend(encoder.encode_frame(&frame, rate));
        }
        file
    }
}

#[cfg(not(feature = "amr"))]
pub fn decode(_: &[u8]) -> Vec<i16> {
    Vec::new()
}

#[cfg(not(feature = "amr"))]
pub fn encode(_: &[i16]) -> Vec<u8> {
    Vec::new()
}
