//! A MIME tree whose size is known before its audio is transcoded.

use std::borrow::Cow;

use base64::prelude::{BASE64_STANDARD, Engine};

use super::{Attachment, Medium};
use crate::model::audio::Codec;

/// The bytes that one line of Base64 holds.
const LINE: usize = 57;

/// What to serve for some attachments.
#[derive(Clone, Debug)]
pub struct Cut {
    pub sources: Vec<Attachment>,
    /// With this the sources are sounds, to be joined and transcoded. Without, the one source is served as it came.
    pub codec: Option<Codec>,
}

impl Cut {
    pub fn samples(&self) -> usize {
        self.sources
            .iter()
            .map(|source| {
                if let Medium::Sound(sound) = source.medium {
                    sound.samples
                } else {
                    0
                }
            })
            .sum()
    }

    pub fn decodable(&self) -> bool {
        self.sources.iter().all(
            |source| matches!(source.medium, Medium::Sound(sound) if sound.codec.can_transcode()),
        )
    }

    pub fn size(&self) -> usize {
        self.codec.map_or_else(
            || self.sources.iter().map(|source| source.bytes.len()).sum(),
            |codec| codec.size(self.samples()),
        )
    }

    /// The sounds, one after the other.
    pub fn decode(&self, media: &[u8]) -> Vec<i16> {
        let decode = |source: &Attachment| match source.medium {
            Medium::Sound(sound) => {
                sound.decode(media.get(source.bytes.clone()).unwrap_or_default())
            }
            _ => Vec::new(),
        };
        self.sources.iter().flat_map(decode).collect()
    }

    /// Transcoding takes real time.
    pub fn bytes<'a>(&self, media: &'a [u8]) -> Cow<'a, [u8]> {
        match self.codec {
            Some(codec) => codec.encode(&self.decode(media)).into(),
            None => self
                .sources
                .first()
                .and_then(|source| media.get(source.bytes.clone()))
                .unwrap_or_default()
                .into(),
        }
    }
}

#[derive(Clone, Debug)]
pub enum Body {
    /// With CRLF line ends, and already in its transfer encoding.
    Text(String),
    /// In Base64.
    Media(Cut),
    Parts {
        boundary: String,
        parts: Vec<Entity>,
    },
    Message(Box<Entity>),
}

#[derive(Clone, Debug)]
pub struct Entity {
    /// Values are ASCII on one line.
    pub headers: Vec<(&'static str, String)>,
    pub body: Body,
}

pub fn base64_lines(bytes: &[u8]) -> String {
    bytes
        .chunks(LINE)
        .map(|line| BASE64_STANDARD.encode(line) + "\r\n")
        .collect()
}

impl Entity {
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers
            .iter()
            .find(|(own, _)| own.eq_ignore_ascii_case(name))
            .map(|(_, value)| value.as_str())
    }

    /// The headers that are `wanted`, and the empty line.
    pub fn head(&self, wanted: impl Fn(&str) -> bool) -> String {
        self.headers
            .iter()
            .filter(|(name, _)| wanted(name))
            .map(|(name, value)| format!("{name}: {value}\r\n"))
            .chain(["\r\n".to_owned()])
            .collect()
    }

    pub fn size(&self) -> usize {
        self.head(|_| true).len() + self.body_size()
    }

    pub fn body_size(&self) -> usize {
        let mut media = 0;
        let text = self.write_body(&mut |cut| {
            media += cut.size().div_ceil(3) * 4 + cut.size().div_ceil(LINE) * 2;
            String::new()
        });
        text.len() + media
    }

    pub fn body_lines(&self) -> usize {
        let mut media = 0;
        let text = self.write_body(&mut |cut| {
            media += cut.size().div_ceil(LINE);
            String::new()
        });
        text.matches('\n').count() + media
    }

    pub fn body(&self, media: &[u8]) -> String {
        self.write_body(&mut |cut| base64_lines(&cut.bytes(media)))
    }

    /// Its body with the media left out, for searching.
    pub fn text(&self) -> String {
        self.write_body(&mut |_| String::new())
    }

    pub fn has_media(&self) -> bool {
        match &self.body {
            Body::Text(_) => false,
            Body::Media(_) => true,
            Body::Parts { parts, .. } => parts.iter().any(Self::has_media),
            Body::Message(inner) => inner.has_media(),
        }
    }

    fn write_body(&self, media: &mut dyn FnMut(&Cut) -> String) -> String {
        let mut whole = |entity: &Self| entity.head(|_| true) + &entity.write_body(media);
        match &self.body {
            Body::Text(text) => text.clone(),
            Body::Message(inner) => whole(inner),
            Body::Parts { boundary, parts } => {
                parts
                    .iter()
                    .map(|part| format!("--{boundary}\r\n{}\r\n", whole(part)))
                    .collect::<String>()
                    + &format!("--{boundary}--\r\n")
            }
            Body::Media(cut) => media(cut),
        }
    }
}
