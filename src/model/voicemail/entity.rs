//! A MIME message as a tree, whose size is known before its audio is loaded or transcoded.
//!
//! IMAP asks for a message's headers, structure and size much more often than for its audio. So
//! the tree only describes each file, as a [`MediaFile`], and the bytes are made when they are
//! fetched.

use std::borrow::Cow;

use base64::prelude::{BASE64_STANDARD, Engine};

use super::{Attachment, Medium};
use crate::model::audio::{self, Codec};

/// The bytes that one line of Base64 encodes, in 76 characters.
const BYTES_PER_BASE64_LINE: usize = 57;
const CRLF: &str = "\r\n";

/// One file that a client is served, described by the attachments that it is made of. It comes
/// from [`super::render::files_to_serve`].
#[derive(Clone, Debug)]
pub struct MediaFile {
    pub sources: Vec<Attachment>,
    /// The codec to transcode to, in which case the source attachments are sounds that are joined
    /// end to end. If this is `None`, there is one attachment, which is served unchanged.
    pub codec: Option<Codec>,
}

impl MediaFile {
    /// Makes a file that serves one attachment as it was received, without transcoding.
    pub(super) fn unchanged(source: Attachment) -> Self {
        Self {
            sources: vec![source],
            codec: None,
        }
    }

    /// Returns the total length of the sounds, in samples.
    pub fn samples(&self) -> usize {
        let sounds = self.sources.iter().filter_map(Attachment::sound);
        sounds.map(|sound| sound.samples).sum()
    }

    /// Returns whether all attachments that the file is made of are audio that this build can
    /// decode.
    pub fn is_decodable(&self) -> bool {
        self.sources.iter().all(Attachment::is_decodable)
    }

    /// The file's `Content-Type`.
    pub fn media_type(&self) -> &'static str {
        match self.medium() {
            Some(Medium::Sound(sound)) => self.codec.unwrap_or(sound.codec).media_type(),
            Some(Medium::Video(_)) => "video/3gpp; codec=h263_amr",
            Some(Medium::Fax(_)) => "application/pdf",
            None => "application/octet-stream",
        }
    }

    /// The extension of the file's name.
    pub(super) fn extension(&self) -> &'static str {
        match self.medium() {
            Some(Medium::Sound(sound)) => self.codec.unwrap_or(sound.codec).extension(),
            Some(Medium::Video(_)) => "3gp",
            Some(Medium::Fax(_)) => "pdf",
            None => "bin",
        }
    }

    /// The name and value of the header that gives the file's length in seconds or pages.
    pub(super) fn length_header(&self) -> (&'static str, String) {
        let seconds = match self.medium() {
            Some(Medium::Fax(pages)) => return ("X-Content-Pages", pages.to_string()),
            Some(Medium::Sound(_)) => audio::seconds(self.samples()),
            Some(Medium::Video(seconds)) => seconds,
            None => 0,
        };
        ("Content-Duration", seconds.to_string())
    }

    /// Returns the file's size in bytes, without making the file.
    pub fn size(&self) -> usize {
        match self.codec {
            Some(codec) => codec.encoded_size(self.samples()),
            None => self.sources.iter().map(|source| source.bytes.len()).sum(),
        }
    }

    /// Decodes the sounds and joins them end to end. `media` is the message's stored media.
    pub fn decode(&self, media: &[u8]) -> Vec<i16> {
        let mut samples = Vec::new();
        for source in &self.sources {
            if let Some(sound) = source.sound() {
                samples.extend(sound.decode(source.original(media)));
            }
        }
        samples
    }

    /// Makes the file from the message's stored `media`. This may transcode, so it must not be
    /// called on an async thread.
    pub fn bytes<'a>(&self, media: &'a [u8]) -> Cow<'a, [u8]> {
        if let Some(codec) = self.codec {
            return Cow::Owned(codec.encode(&self.decode(media)));
        }
        match self.sources.first() {
            Some(source) => Cow::Borrowed(source.original(media)),
            None => Cow::Borrowed(&[]),
        }
    }

    fn medium(&self) -> Option<Medium> {
        self.sources.first().map(|source| source.medium)
    }

    fn base64_line_count(&self) -> usize {
        self.size().div_ceil(BYTES_PER_BASE64_LINE)
    }

    /// Returns the file's size in Base64, with the line ends.
    fn base64_size(&self) -> usize {
        self.size().div_ceil(3) * 4 + self.base64_line_count() * CRLF.len()
    }
}

/// What follows the headers of a [`MimeEntity`].
#[derive(Clone, Debug)]
pub enum MimeBody {
    /// Text with CRLF line ends, already in its transfer encoding.
    Text(String),
    /// A file, which is written in Base64.
    Media(MediaFile),
    /// The parts of a multipart.
    Multipart {
        boundary: String,
        parts: Vec<MimeEntity>,
    },
    /// An enclosed message (`message/rfc822`).
    Message(Box<MimeEntity>),
}

/// A MIME message or one of its parts, from [`super::render::RenderOptions::render`]. The sizes
/// that it states are exactly those of the text that it writes.
#[derive(Clone, Debug)]
pub struct MimeEntity {
    /// The name and value of each header. A value is ASCII, on one line.
    pub headers: Vec<(&'static str, String)>,
    pub body: MimeBody,
}

impl MimeEntity {
    /// Returns the value of a header, whose name may be in any case.
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers
            .iter()
            .find(|(candidate, _)| candidate.eq_ignore_ascii_case(name))
            .map(|(_, value)| value.as_str())
    }

    /// Writes the headers whose names `is_wanted` accepts, and the empty line that ends them.
    pub fn write_headers(&self, is_wanted: impl Fn(&str) -> bool) -> String {
        let mut text = String::new();
        for (name, value) in &self.headers {
            if is_wanted(name) {
                text.push_str(&format!("{name}: {value}{CRLF}"));
            }
        }
        text + CRLF
    }

    /// Returns the size in bytes of the headers and the body together.
    pub fn size(&self) -> usize {
        self.write_headers(|_| true).len() + self.body_size()
    }

    /// Returns the size in bytes of what [`Self::write_body`] writes.
    pub fn body_size(&self) -> usize {
        let file_bytes: usize = self.files().into_iter().map(MediaFile::base64_size).sum();
        self.write_body_without_media().len() + file_bytes
    }

    /// Returns the number of lines in what [`Self::write_body`] writes.
    pub fn body_lines(&self) -> usize {
        let file_lines: usize = self
            .files()
            .into_iter()
            .map(MediaFile::base64_line_count)
            .sum();
        self.write_body_without_media().matches('\n').count() + file_lines
    }

    /// Returns the body, with attachments built from the message's stored `media`. Transcoding may
    /// block, so do not call this on an async thread.
    pub fn write_body(&self, media: &[u8]) -> String {
        self.write_body_with(&|file| base64_lines(&file.bytes(media)))
    }

    /// Writes the body with the content of its files left out, as IMAP SEARCH sees it.
    pub fn write_body_without_media(&self) -> String {
        self.write_body_with(&|_| String::new())
    }

    /// Returns whether writing the body needs the message's stored media.
    pub fn has_media(&self) -> bool {
        !self.files().is_empty()
    }

    /// Lists the files in the body, at any depth.
    fn files(&self) -> Vec<&MediaFile> {
        match &self.body {
            MimeBody::Text(_) => Vec::new(),
            MimeBody::Media(file) => vec![file],
            MimeBody::Multipart { parts, .. } => parts.iter().flat_map(Self::files).collect(),
            MimeBody::Message(inner) => inner.files(),
        }
    }

    /// Writes the body, and calls `write_file` for the content of each file.
    fn write_body_with(&self, write_file: &dyn Fn(&MediaFile) -> String) -> String {
        let write_whole =
            |entity: &Self| entity.write_headers(|_| true) + &entity.write_body_with(write_file);
        match &self.body {
            MimeBody::Text(text) => text.clone(),
            MimeBody::Media(file) => write_file(file),
            MimeBody::Message(inner) => write_whole(inner),
            MimeBody::Multipart { boundary, parts } => {
                let mut text = String::new();
                for part in parts {
                    text.push_str(&format!("--{boundary}{CRLF}"));
                    text.push_str(&write_whole(part));
                    text.push_str(CRLF);
                }
                text + &format!("--{boundary}--{CRLF}")
            }
        }
    }
}

/// Encodes bytes as lines of Base64, each of which ends with CRLF.
pub(super) fn base64_lines(bytes: &[u8]) -> String {
    bytes
        .chunks(BYTES_PER_BASE64_LINE)
        .map(|line| BASE64_STANDARD.encode(line) + CRLF)
        .collect()
}
