//! Telephone audio: finding a file's codec and length from its bytes, and transcoding it.
//!
//! Decoded audio is always 16-bit mono at 8 kHz. The size of an encoded file follows from the
//! number of samples, so IMAP can state a message's size without transcoding it.

mod amr;
mod evrc;
mod g711;
mod gsm;
pub mod recording;
mod resample;
mod riff;
mod wav;

use std::f64::consts::TAU;

use serde::{Deserialize, Serialize};

use self::wav::Wav;

/// Samples per second of all decoded audio.
pub const SAMPLE_RATE: u32 = 8000;
/// The samples in one 20 ms frame of AMR, GSM, QCELP or EVRC.
const FRAME_SAMPLES: usize = 160;

// A codec together with its file format. G.711 and PCM are in WAV files, and `RawGsm` is GSM 06.10
// frames without a container. QCELP and EVRC can be stored and served, but not transcoded.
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

impl Codec {
    const ALL: [Self; 8] = [
        Self::Amr,
        Self::G711a,
        Self::G711u,
        Self::Pcm,
        Self::Gsm,
        Self::RawGsm,
        Self::Qcelp,
        Self::Evrc,
    ];

    /// The `Content-Type` of a file in this codec.
    pub fn media_type(self) -> &'static str {
        match self {
            Self::Amr => "audio/amr",
            Self::G711a => "audio/wav; codec=g711a",
            Self::G711u => "audio/wav; codec=g711u",
            Self::Pcm => "audio/wav",
            Self::Gsm => "audio/wav; codec=gsm",
            Self::RawGsm => "audio/gsm",
            Self::Qcelp => "audio/qcelp",
            Self::Evrc => "audio/evrc",
        }
    }

    /// The file name extension of a file in this codec.
    pub fn extension(self) -> &'static str {
        match self {
            Self::Amr => "amr",
            Self::G711a | Self::G711u | Self::Pcm | Self::Gsm => "wav",
            Self::RawGsm => "gsm",
            Self::Qcelp => "qcp",
            Self::Evrc => "evc",
        }
    }

    /// Finds the codec of a media type as a client writes it. Case, spaces, quotes and an `x-`
    /// before the subtype are ignored.
    pub fn from_media_type(media_type: &str) -> Option<Self> {
        let normalise = |media_type: &str| {
            media_type
                .to_ascii_lowercase()
                .replace([' ', '"'], "")
                .replace("/x-", "/")
                .replace(";codec=pcm", "")
        };
        let wanted = normalise(media_type);
        Self::ALL
            .into_iter()
            .find(|codec| normalise(codec.media_type()) == wanted)
    }

    /// Returns whether this build can decode and encode the codec.
    pub fn can_transcode(self) -> bool {
        match self {
            Self::Amr => cfg!(feature = "amr"),
            Self::G711a | Self::G711u | Self::Pcm | Self::Gsm | Self::RawGsm => true,
            Self::Qcelp | Self::Evrc => false,
        }
    }

    /// Returns the size in bytes of the file that [`Self::encode`] makes of `samples` samples.
    pub fn encoded_size(self, samples: usize) -> usize {
        match self {
            Self::Amr => amr::encoded_size(samples),
            Self::G711a | Self::G711u => wav::file_size(self, samples),
            Self::Pcm => wav::file_size(self, samples * size_of::<i16>()),
            Self::Gsm => {
                let blocks = samples.div_ceil(gsm::BLOCK_SAMPLES);
                wav::file_size(self, blocks * gsm::BLOCK_BYTES)
            }
            Self::RawGsm => samples.div_ceil(FRAME_SAMPLES) * gsm::RAW_FRAME_BYTES,
            Self::Qcelp | Self::Evrc => 0,
        }
    }

    /// Encodes samples as a whole file. The file is empty if the codec cannot be transcoded.
    pub fn encode(self, samples: &[i16]) -> Vec<u8> {
        let in_wav = |data: Vec<u8>| wav::write(self, samples.len(), &data);
        match self {
            Self::Amr => amr::encode(samples),
            Self::G711a | Self::G711u => in_wav(self.compress_g711(samples)),
            Self::Pcm => in_wav(samples.iter().copied().flat_map(i16::to_le_bytes).collect()),
            Self::Gsm => in_wav(gsm::encode_blocks(samples)),
            Self::RawGsm => gsm::encode_raw(samples),
            Self::Qcelp | Self::Evrc => Vec::new(),
        }
    }
}

/// The codec and the length of a sound file, from [`Sound::probe`]. It is stored as JSON.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Sound {
    pub codec: Codec,
    /// The length, in samples at 8 kHz.
    pub samples: usize,
}

impl Sound {
    /// Recognises a sound file by its bytes. The sender's media type is not used, because PBXs get
    /// it wrong.
    ///
    /// Returns `Ok(None)` if the format is not known, and an error if it is known but the file is
    /// damaged or of an unsupported variety.
    pub fn probe(file: &[u8]) -> Result<Option<Self>, String> {
        let of_frames = |codec, frames: usize| Self {
            codec,
            samples: frames * FRAME_SAMPLES,
        };

        let sound = if file.starts_with(amr::MAGIC) {
            of_frames(Codec::Amr, amr::split_frames(file)?.len())
        } else if file.starts_with(evrc::MAGIC) {
            of_frames(Codec::Evrc, evrc::count_frames(file))
        } else if riff::has_form(file, b"QLCM") {
            of_frames(Codec::Qcelp, riff::count_qcelp_frames(file))
        } else if riff::has_form(file, b"WAVE") {
            let wav = Wav::parse(file)?;
            Self {
                codec: wav.codec,
                samples: wav.sample_count(),
            }
        } else if gsm::is_raw(file) {
            of_frames(Codec::RawGsm, file.len() / gsm::RAW_FRAME_BYTES)
        } else {
            return Ok(None);
        };
        Ok(Some(sound))
    }

    /// Decodes the file that was probed, to exactly `self.samples` samples. Whatever cannot be
    /// decoded is replaced by silence.
    pub fn decode(self, file: &[u8]) -> Vec<i16> {
        let mut samples = match self.codec {
            Codec::Amr => amr::decode(file),
            Codec::G711a | Codec::G711u | Codec::Pcm | Codec::Gsm => match Wav::parse(file) {
                Ok(wav) => wav.decode(),
                Err(_) => Vec::new(),
            },
            Codec::RawGsm => gsm::decode_raw(file),
            Codec::Qcelp | Codec::Evrc => Vec::new(),
        };
        samples.resize(self.samples, 0);
        samples
    }
}

/// Puts a WAV header before G.711 that came without any header, such as `audio/basic`, so that it
/// can be recognised by its bytes. Returns `None` if the media type is not that of bare G.711.
pub fn wrap_bare_g711(media_type: &str, data: &[u8]) -> Option<Vec<u8>> {
    // A Sun .au file is also sent as `audio/basic`, but has a header of its own.
    let is_au_file = data.starts_with(b".snd");
    let codec = match media_type.to_ascii_lowercase().as_str() {
        "audio/basic" | "audio/pcmu" if !is_au_file => Codec::G711u,
        "audio/pcma" | "audio/x-alaw-basic" => Codec::G711a,
        _ => return None,
    };
    Some(wav::write(codec, data.len(), data))
}

/// Converts a number of samples to the nearest whole second. Any sound at all is at least 1 s.
pub fn seconds(samples: usize) -> u32 {
    if samples == 0 {
        return 0;
    }
    let rate = SAMPLE_RATE as usize;
    let rounded = (samples + rate / 2) / rate;
    u32::try_from(rounded).unwrap_or(u32::MAX).max(1)
}

/// Generates a sine tone that is `samples` long, at about a quarter of full scale.
pub fn tone(hertz: f64, samples: usize) -> Vec<i16> {
    const AMPLITUDE: f64 = 8000.0;
    let sample = |index: usize| {
        let phase = TAU * hertz * index as f64 / f64::from(SAMPLE_RATE);
        (AMPLITUDE * phase.sin()) as i16
    };
    (0..samples).map(sample).collect()
}

/// Splits samples into frames of `N`. The last frame is filled up with silence.
fn padded_frames<const N: usize>(samples: &[i16]) -> impl Iterator<Item = [i16; N]> {
    samples.chunks(N).map(|chunk| {
        let mut frame = [0; N];
        frame[..chunk.len()].copy_from_slice(chunk);
        frame
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn transcodable_codecs() -> Vec<Codec> {
        let codecs = Codec::ALL.into_iter();
        codecs.filter(|codec| codec.can_transcode()).collect()
    }

    /// Measures the frequency of one second of a tone, in hertz, by counting the rising zero
    /// crossings in its middle half.
    pub fn pitch(samples: &[i16]) -> usize {
        let half_second = &samples[2000..6000];
        let crossings = half_second
            .windows(2)
            .filter(|pair| pair[0] < 0 && pair[1] >= 0);
        crossings.count() * 2
    }

    #[test]
    fn every_codec_keeps_the_length_and_the_pitch() {
        for codec in transcodable_codecs() {
            let samples = 8000;
            let file = codec.encode(&tone(440.0, samples));

            let sound = Sound::probe(&file).unwrap().unwrap();
            assert_eq!(sound, Sound { codec, samples });
            assert!(pitch(&sound.decode(&file)).abs_diff(440) <= 4, "{codec:?}");

            let upper_case = codec.media_type().to_uppercase();
            assert_eq!(Codec::from_media_type(&upper_case), Some(codec));
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 128, ..crate::model::seeded() })]

        #[test]
        fn the_size_is_known_without_encoding(
            codec in prop::sample::select(transcodable_codecs()),
            samples in 0usize..700,
        ) {
            let file = codec.encode(&tone(300.0, samples));
            prop_assert_eq!(file.len(), codec.encoded_size(samples));
        }

        #[test]
        fn a_damaged_file_is_refused_or_decodes_to_its_length(
            codec in prop::sample::select(transcodable_codecs()),
            damage: Vec<(u8, u8)>,
            kept_bytes in 0usize..400,
        ) {
            // Only the file's first 70 bytes are damaged, because they hold the headers.
            let mut file = codec.encode(&tone(300.0, 640));
            for (offset, byte) in damage.into_iter().take(6) {
                file[usize::from(offset) % 70] = byte;
            }
            file.truncate(kept_bytes);

            if let Ok(Some(sound)) = Sound::probe(&file) {
                prop_assert!(sound.samples <= file.len() * FRAME_SAMPLES);
                prop_assert_eq!(sound.decode(&file).len(), sound.samples);
            }
        }
    }
}
