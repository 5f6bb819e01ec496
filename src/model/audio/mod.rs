//! Telephone audio: telling a file's codec and length from its bytes, and transcoding.
//!
//! Samples are 16-bit mono at 8 kHz. The size of a file follows from their number, so it is known without encoding.

mod amr;
mod gsm;
pub mod recording;
mod resample;
mod wav;

use codec_core::codecs::g711::{alaw_compress, ulaw_compress};
pub use codec_core::codecs::g711::{alaw_expand, ulaw_expand};
use serde::{Deserialize, Serialize};

pub const RATE: u32 = 8000;
/// The samples in a frame of AMR, GSM, QCELP or EVRC.
const FRAME: usize = 160;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Codec {
    Amr,
    G711a,
    G711u,
    Pcm,
    /// GSM 06.10 in WAV.
    Gsm,
    RawGsm,
    Qcelp,
    Evrc,
}

/// In the order of [`Codec`]: its media type and the extension of its files.
const NAMES: [(Codec, &str, &str); 8] = [
    (Codec::Amr, "audio/amr", "amr"),
    (Codec::G711a, "audio/wav; codec=g711a", "wav"),
    (Codec::G711u, "audio/wav; codec=g711u", "wav"),
    (Codec::Pcm, "audio/wav", "wav"),
    (Codec::Gsm, "audio/wav; codec=gsm", "wav"),
    (Codec::RawGsm, "audio/gsm", "gsm"),
    (Codec::Qcelp, "audio/qcelp", "qcp"),
    (Codec::Evrc, "audio/evrc", "evc"),
];

impl Codec {
    pub fn media_type(self) -> &'static str {
        NAMES[self as usize].1
    }

    pub fn extension(self) -> &'static str {
        NAMES[self as usize].2
    }

    /// Reads a media type as a client writes it.
    pub fn named(media_type: &str) -> Option<Self> {
        let plain = |text: &str| {
            text.to_ascii_lowercase()
                .replace([' ', '"'], "")
                .replace("/x-", "/")
                .replace(";codec=pcm", "")
        };
        NAMES
            .iter()
            .find(|(_, name, _)| plain(name) == plain(media_type))
            .map(|(codec, ..)| *codec)
    }

    pub fn can_transcode(self) -> bool {
        !matches!(self, Self::Qcelp | Self::Evrc) && (self != Self::Amr || cfg!(feature = "amr"))
    }

    /// The size of what [`Self::encode`] makes of so many samples.
    pub fn size(self, samples: usize) -> usize {
        match self {
            Self::Amr => amr::size(samples),
            Self::G711a | Self::G711u => wav::size(self, samples),
            Self::Pcm => wav::size(self, samples * 2),
            Self::Gsm => wav::size(self, samples.div_ceil(2 * FRAME) * gsm::BLOCK),
            Self::RawGsm => samples.div_ceil(FRAME) * gsm::RAW_FRAME,
            Self::Qcelp | Self::Evrc => 0,
        }
    }

    /// Empty for a codec that cannot be transcoded.
    pub fn encode(self, samples: &[i16]) -> Vec<u8> {
        let data = match self {
            Self::Amr => return amr::encode(samples),
            Self::RawGsm => return gsm::encode_raw(samples),
            Self::Qcelp | Self::Evrc => return Vec::new(),
            Self::G711a | Self::G711u => self.compress(samples),
            Self::Pcm => samples
                .iter()
                .flat_map(|sample| sample.to_le_bytes())
                .collect(),
            Self::Gsm => gsm::encode_blocks(samples),
        };
        wav::write(self, samples.len(), &data)
    }

    /// Bare G.711: mu-law for that codec, and otherwise A-law.
    pub fn compress(self, samples: &[i16]) -> Vec<u8> {
        samples
            .iter()
            .copied()
            .map(if self == Self::G711u {
                ulaw_compress
            } else {
                alaw_compress
            })
            .collect()
    }
}

/// What a file holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Sound {
    pub codec: Codec,
    pub samples: usize,
}

impl Sound {
    /// `Ok(None)` for bytes of no known kind. The media type is not asked, since PBXs get it wrong.
    pub fn probe(file: &[u8]) -> Result<Option<Self>, String> {
        let (codec, samples) = if file.starts_with(amr::MAGIC) {
            (Codec::Amr, amr::frames(file)?.len() * FRAME)
        } else if let Some(frames) = file.strip_prefix(b"#!EVRC\n") {
            let next = |at: &usize| {
                Some(at + 1 + [0, 2, 5, 10, 22, 0].get(usize::from(*frames.get(*at)?))?)
            };
            (
                Codec::Evrc,
                (std::iter::successors(Some(0), next).count() - 1) * FRAME,
            )
        } else if wav::is_riff(file, b"QLCM") {
            (Codec::Qcelp, wav::qcelp_frames(file) * FRAME)
        } else if wav::is_riff(file, b"WAVE") {
            let wav = wav::Wav::parse(file)?;
            (wav.codec, wav.samples())
        } else if gsm::is_raw(file) {
            (Codec::RawGsm, file.len() / gsm::RAW_FRAME * FRAME)
        } else {
            return Ok(None);
        };
        Ok(Some(Self { codec, samples }))
    }

    /// Exactly `self.samples` samples, from the file that was probed. What cannot be decoded is silence.
    pub fn decode(self, file: &[u8]) -> Vec<i16> {
        let mut samples = match self.codec {
            Codec::Amr => amr::decode(file),
            Codec::RawGsm => gsm::decode_raw(file),
            Codec::Qcelp | Codec::Evrc => Vec::new(),
            _ => wav::Wav::parse(file)
                .map(|wav| wav.decode())
                .unwrap_or_default(),
        };
        samples.resize(self.samples, 0);
        samples
    }
}

/// Gives G.711 that came without a header, as `audio/basic`, the WAV header that says what it is.
pub fn wrap_bare(media_type: &str, data: &[u8]) -> Option<Vec<u8>> {
    let codec = match media_type.to_ascii_lowercase().as_str() {
        "audio/basic" | "audio/pcmu" if !data.starts_with(b".snd") => Codec::G711u,
        "audio/pcma" | "audio/x-alaw-basic" => Codec::G711a,
        _ => return None,
    };
    Some(wav::write(codec, data.len(), data))
}

/// To the nearest second, and at least one for any sound.
pub fn seconds(samples: usize) -> u32 {
    u32::try_from((samples + RATE as usize / 2) / RATE as usize)
        .unwrap_or(u32::MAX)
        .max(u32::from(samples > 0))
}

pub fn tone(hertz: f64, samples: usize) -> Vec<i16> {
    (0..samples)
        .map(|at| {
            (8000.0 * (std::f64::consts::TAU * hertz * at as f64 / f64::from(RATE)).sin()) as i16
        })
        .collect()
}

/// Whole frames of `N` samples, the last filled with silence.
fn padded<const N: usize>(samples: &[i16]) -> impl Iterator<Item = [i16; N]> {
    samples
        .chunks(N)
        .map(|chunk| std::array::from_fn(|at| chunk.get(at).copied().unwrap_or(0)))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn transcodable() -> Vec<Codec> {
        NAMES
            .iter()
            .map(|(codec, ..)| *codec)
            .filter(|codec| codec.can_transcode())
            .collect()
    }

    pub fn pitch(samples: &[i16]) -> usize {
        let middle = &samples[2000..6000];
        middle
            .windows(2)
            .filter(|pair| pair[0] < 0 && pair[1] >= 0)
            .count()
            * 2
    }

    #[test]
    fn every_codec_keeps_the_length_and_the_pitch() {
        for codec in transcodable() {
            let file = codec.encode(&tone(440.0, 8000));
            let sound = Sound::probe(&file).unwrap().unwrap();
            assert_eq!(
                sound,
                Sound {
                    codec,
                    samples: 8000
                }
            );
            assert!(pitch(&sound.decode(&file)).abs_diff(440) <= 4, "{codec:?}");
            assert_eq!(
                Codec::named(&codec.media_type().to_uppercase()),
                Some(codec)
            );
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 128, ..crate::model::seeded() })]

        #[test]
        fn the_size_is_known_without_encoding(codec in prop::sample::select(transcodable()), samples in 0usize..700) {
            prop_assert_eq!(codec.encode(&tone(300.0, samples)).len(), codec.size(samples));
        }

        #[test]
        fn a_damaged_file_is_refused_or_decodes_to_its_length(codec in prop::sample::select(transcodable()), damage: Vec<(u8, u8)>, keep in 0usize..400) {
            let mut file = codec.encode(&tone(300.0, 640));
            for (at, byte) in damage.into_iter().take(6) {
                file[usize::from(at) % 70] = byte;
            }
            file.truncate(keep);
            if let Ok(Some(sound)) = Sound::probe(&file) {
                prop_assert!(sound.samples <= file.len() * FRAME && sound.decode(&file).len() == sound.samples);
            }
        }
    }
}
