//! A message's attachments, and recognising a file as audio, video or a fax.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::model::audio::{self, Codec, SAMPLE_RATE, Sound};

/// The most seconds or pages that a sender can state. A SYNC SMS has five digits for the length.
const MAX_STATED_LENGTH: u32 = 99_999;

/// Whether an attachment is audio, video or a fax, with its duration or its number of pages.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Medium {
    Sound(Sound),
    /// A 3GPP video, with its duration in seconds.
    Video(u32),
    /// A fax as a PDF file, with its number of pages.
    Fax(u32),
}

/// One file of a message. The file's bytes are kept apart, in the message's media.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Attachment {
    pub medium: Medium,
    /// The range of the original file in the message's media, which is the bytes of all its
    /// attachments end to end.
    pub bytes: Range<usize>,
}

impl Attachment {
    /// Appends a file to `media` and describes it, if it is audio, video or a fax. Returns
    /// `Ok(None)` for any other file, and an error for audio that is damaged or empty.
    ///
    /// `stated_length` is the seconds or pages that the sender gives. It is used only where the
    /// length cannot be read from the file.
    pub(super) fn append(
        media_type: &str,
        file: &[u8],
        stated_length: Option<u32>,
        media: &mut Vec<u8>,
    ) -> Result<Option<Self>, String> {
        let mut file = file;
        let mut probed = Sound::probe(file)?;

        // G.711 without a header is known only by its media type. It may look like raw GSM, which
        // has no header either.
        let has_no_header = probed.is_none_or(|sound| sound.codec == Codec::RawGsm);
        let wrapped = audio::wrap_bare_g711(media_type, file);
        if has_no_header && let Some(wrapped) = &wrapped {
            file = wrapped;
            probed = Sound::probe(file)?;
        }

        let stated_length = stated_length.map(|length| length.min(MAX_STATED_LENGTH));
        let Some(medium) = identify_medium(probed, media_type, stated_length)? else {
            return Ok(None);
        };

        let start = media.len();
        media.extend_from_slice(file);
        Ok(Some(Self {
            medium,
            bytes: start..media.len(),
        }))
    }

    /// Returns the attachment's codec and length, if it is audio.
    pub(super) fn sound(&self) -> Option<Sound> {
        match self.medium {
            Medium::Sound(sound) => Some(sound),
            Medium::Video(_) | Medium::Fax(_) => None,
        }
    }

    /// Returns whether the attachment is audio that this build can decode.
    pub(super) fn is_decodable(&self) -> bool {
        self.sound()
            .is_some_and(|sound| sound.codec.can_transcode())
    }

    /// Returns the attachment's original file, cut out of `media`, the bytes of all of its
    /// message's attachments.
    pub(super) fn original<'a>(&self, media: &'a [u8]) -> &'a [u8] {
        media.get(self.bytes.clone()).unwrap_or_default()
    }
}

/// Decides what a file holds: by its bytes if probing found audio, otherwise by its media type.
fn identify_medium(
    probed: Option<Sound>,
    media_type: &str,
    stated_length: Option<u32>,
) -> Result<Option<Medium>, String> {
    if let Some(sound) = probed
        && sound.samples > 0
    {
        return Ok(Some(Medium::Sound(sound)));
    }

    // QCELP and EVRC are never decoded, so if no length was found in such a file, the length that
    // the sender states is used.
    let codec = match probed {
        Some(sound) => Some(sound.codec),
        None => Codec::from_media_type(media_type),
    };
    if let Some(codec @ (Codec::Qcelp | Codec::Evrc)) = codec {
        let samples = (stated_length.unwrap_or(0) * SAMPLE_RATE) as usize;
        return Ok(Some(Medium::Sound(Sound { codec, samples })));
    }
    if probed.is_some() {
        return Err("the audio has no sound in it".to_owned());
    }

    Ok(match media_type {
        "video/3gpp" => Some(Medium::Video(stated_length.unwrap_or(0))),
        "application/pdf" => Some(Medium::Fax(stated_length.unwrap_or(1))),
        _ => None,
    })
}
