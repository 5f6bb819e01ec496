//! Rendering a stored message as the MIME message that a phone fetches (OMTP VVM 1.2, clause 1.4).
//!
//! By default the message is flat, as Android needs. Its audio, including that of any message that
//! it forwards, is one direct child of the multipart. It has a text part only for a transcript.

use base64::prelude::{BASE64_STANDARD, Engine};

use super::entity::{MediaFile, MimeBody, MimeEntity, base64_lines};
use super::{Attachment, Mail, MessageContext, ReportKind, StoredMessage};
use crate::model::audio::Codec;
use crate::model::sms::address::Address;
use crate::model::time::Timestamp;

const PLAIN_TEXT: &str = "text/plain; charset=utf-8";
/// The characters in one encoded word of a header. Even at four bytes each, the word then stays
/// within RFC 2047's limit of 75 characters.
const CHARS_PER_ENCODED_WORD: usize = 11;
/// The longest line of a text part that is sent unencoded. A text with a longer line is sent in
/// Base64, to stay within the line limit of mail.
const MAX_LINE_BYTES: usize = 900;
/// The codec in which several sounds are joined if none of the client's codecs can be encoded.
const FALLBACK_CODEC: Codec = Codec::G711a;

/// How messages are rendered for one subscriber's phone.
#[derive(Clone, Debug)]
pub struct RenderOptions {
    /// The gateway's mail domain, for addresses and ids.
    pub domain: String,
    /// The mailbox's owner, who is shown as the recipient of a message that names none.
    pub owner: Address,
    /// The codecs that the phone can play, the preferred one first.
    pub codecs: Vec<Codec>,
    /// Whether a forward or a report encloses its original as a `message/rfc822` part, as in the
    /// standard. Otherwise the message is flattened.
    pub nested_messages: bool,
}

impl RenderOptions {
    /// Builds a message's MIME tree. This is cheap, because no media is loaded or transcoded.
    pub fn render(&self, message: &StoredMessage) -> MimeEntity {
        self.render_mail(&message.mail, &message.id.to_string())
    }

    /// Builds the MIME tree of one message, which may be enclosed in another.
    ///
    /// `unique_name` differs for each message and each enclosed message. The `Content-ID`s, the
    /// boundary and any missing `Message-ID` are made from it.
    fn render_mail(&self, mail: &Mail, unique_name: &str) -> MimeEntity {
        let content = self.render_content(mail, unique_name);
        let mut headers = self.message_headers(mail, unique_name);
        headers.extend(content.headers);
        MimeEntity {
            headers,
            body: content.body,
        }
    }

    /// Returns a message's top-level headers (OMTP VVM 1.2, clause 1.4.1), except those that
    /// describe the body.
    fn message_headers(&self, mail: &Mail, unique_name: &str) -> Vec<(&'static str, String)> {
        let mut headers = vec![
            ("From", self.sender_address(mail)),
            ("To", self.recipient_addresses(mail)),
            ("Date", rfc2822(mail.date)),
        ];
        if let Some(subject) = &mail.subject {
            headers.push(("Subject", encode_header_text(subject)));
        }

        let message_id = match &mail.message_id {
            Some(id) => format!("<{id}>"),
            None => format!("<{unique_name}@{}>", self.domain),
        };
        headers.push(("Message-ID", message_id));
        headers.push(("MIME-Version", "1.0 (Voice Version 2.0)".to_owned()));
        headers.push(("Message-Context", mail.context.name().to_owned()));
        if mail.context == MessageContext::Fax {
            headers.push(("X-Content-Pages", mail.length().to_string()));
        } else if !mail.context.is_text() {
            headers.push(("Content-Duration", mail.seconds().to_string()));
        }

        let importance = if mail.urgent { "High" } else { "Normal" };
        headers.push(("Importance", importance.to_owned()));
        if let Some(sensitivity) = &mail.sensitivity {
            headers.push(("Sensitivity", sensitivity.clone()));
        }
        if let Some(expires) = mail.expires {
            headers.push(("Expires", rfc2822(expires)));
        }
        if let Some(action) = &mail.action {
            headers.push(("X-CNS-Messaging-Action", action.clone()));
        }
        if let Some(greeting_type) = mail.greeting {
            headers.push(("X-CNS-Greeting-Type", greeting_type.name().to_owned()));
        }
        headers
    }

    fn sender_address(&self, mail: &Mail) -> String {
        match &mail.from {
            Some(number) => self.mail_address(number),
            None => format!("Unknown@{}", self.domain),
        }
    }

    fn recipient_addresses(&self, mail: &Mail) -> String {
        if mail.to.is_empty() {
            return self.mail_address(&self.owner);
        }
        let addresses: Vec<String> = mail.to.iter().map(|to| self.mail_address(to)).collect();
        addresses.join(", ")
    }

    fn mail_address(&self, number: &Address) -> String {
        format!("{}@{}", number.bare(), self.domain)
    }

    /// Returns a message's body, with the headers that describe it.
    fn render_content(&self, mail: &Mail, unique_name: &str) -> MimeEntity {
        if mail.context.is_text() && mail.report.is_none() {
            let caller = mail.from.as_ref().map(Address::bare);
            let text = mail.text.as_deref().or(caller).unwrap_or_default();
            return text_part(PLAIN_TEXT, text);
        }

        let parts = self.render_parts(mail, unique_name);
        if parts.is_empty() {
            return text_part(PLAIN_TEXT, "");
        }

        let media_type = match mail.report {
            Some((ReportKind::Delivery, _)) => "multipart/report; report-type=delivery-status",
            Some((ReportKind::Disposition, _)) => {
                "multipart/report; report-type=disposition-notification"
            }
            None => "multipart/mixed",
        };
        let boundary = format!("part-{unique_name}-end");
        MimeEntity {
            headers: vec![("Content-Type", format!("{media_type}; boundary={boundary}"))],
            body: MimeBody::Multipart { boundary, parts },
        }
    }

    /// Returns the parts of a multipart: the report, the transcript, the files, and the enclosed
    /// messages.
    fn render_parts(&self, mail: &Mail, unique_name: &str) -> Vec<MimeEntity> {
        let content_id = |index: usize| format!("<{unique_name}.{index}@{}>", self.domain);
        let mut parts = Vec::new();

        if let Some((kind, fields)) = &mail.report {
            // A report normally starts with a text for people. It is left out when messages are
            // flattened, because Android would show it as a transcript.
            if self.nested_messages {
                let explanation = "This is a report on a voice message.";
                parts.push(text_part(PLAIN_TEXT, explanation));
            }
            parts.push(report_part(*kind, fields));
        }

        if let Some(transcript) = self.transcript_of(mail) {
            let mut part = text_part(PLAIN_TEXT, &transcript);
            let source = format!("Source-ID={}", content_id(0));
            part.headers.push(("X-Transcription", source));
            parts.push(part);
        }

        let attachments = if self.nested_messages {
            mail.attachments.iter().collect()
        } else {
            mail.all_attachments()
        };
        for (index, file) in files_to_serve(&attachments, &self.codecs)
            .into_iter()
            .enumerate()
        {
            parts.push(file_part(file, content_id(index)));
        }

        if self.nested_messages {
            for (index, inner) in mail.enclosed.iter().enumerate() {
                let rendered = self.render_mail(inner, &format!("{unique_name}.{index}"));
                parts.push(MimeEntity {
                    headers: vec![("Content-Type", "message/rfc822".to_owned())],
                    body: MimeBody::Message(Box::new(rendered)),
                });
            }
        }
        parts
    }

    /// Returns the transcript to show. A flattened message includes those of enclosed messages.
    fn transcript_of(&self, mail: &Mail) -> Option<String> {
        if self.nested_messages {
            return mail.transcript.clone();
        }
        let transcripts = mail.all_transcripts();
        if transcripts.is_empty() {
            return None;
        }
        Some(transcripts.join("\n"))
    }
}

/// Decides which files to serve for `attachments`, to a client that plays `codecs`.
///
/// All audio that can be decoded becomes one file, which comes first. Every other attachment is
/// served unchanged.
pub fn files_to_serve(attachments: &[&Attachment], codecs: &[Codec]) -> Vec<MediaFile> {
    let mut sounds = Vec::new();
    let mut files = Vec::new();
    for &attachment in attachments {
        if attachment.is_decodable() {
            sounds.push(attachment.clone());
        } else {
            files.push(MediaFile::unchanged(attachment.clone()));
        }
    }

    if !sounds.is_empty() {
        files.insert(0, audio_file(sounds, codecs));
    }
    files
}

/// Joins sounds into one file, in the first of the client's `codecs` that can be encoded. A single
/// sound is left unchanged if the client can play it, or if none of those codecs can be encoded.
fn audio_file(sounds: Vec<Attachment>, codecs: &[Codec]) -> MediaFile {
    let preferred = codecs.iter().copied().find(|codec| codec.can_transcode());
    if let [only] = sounds.as_slice() {
        let is_playable = only
            .sound()
            .is_some_and(|sound| codecs.contains(&sound.codec));
        if is_playable || preferred.is_none() {
            return MediaFile::unchanged(only.clone());
        }
    }

    MediaFile {
        sources: sounds,
        codec: Some(preferred.unwrap_or(FALLBACK_CODEC)),
    }
}

fn file_part(file: MediaFile, content_id: String) -> MimeEntity {
    let disposition = format!("attachment; filename=\"message.{}\"", file.extension());
    let headers = vec![
        ("Content-Type", file.media_type().to_owned()),
        ("Content-Transfer-Encoding", "base64".to_owned()),
        ("Content-Disposition", disposition),
        ("Content-ID", content_id),
        file.length_header(),
    ];
    MimeEntity {
        headers,
        body: MimeBody::Media(file),
    }
}

/// Makes the machine-readable part of a DSN or an MDN.
fn report_part(kind: ReportKind, fields: &str) -> MimeEntity {
    let media_type = match kind {
        ReportKind::Delivery => "message/delivery-status",
        ReportKind::Disposition => "message/disposition-notification",
    };
    // A report's machine-readable part should be plain 7-bit text, so the characters that would
    // need Base64 are replaced.
    let plain = fields
        .replace(|c: char| !c.is_ascii(), "?")
        .replace("--", "- -");
    text_part(media_type, &plain)
}

/// Makes a part of a text whose lines end with LF. The text is sent in Base64 if it is not ASCII,
/// has a long line, or holds something that could be taken for a boundary.
fn text_part(media_type: &str, text: &str) -> MimeEntity {
    let text = text.replace('\n', "\r\n");
    let has_short_lines = text.lines().all(|line| line.len() <= MAX_LINE_BYTES);
    let is_plain = text.is_ascii() && has_short_lines && !text.contains("--");

    let encoding = if is_plain { "7bit" } else { "base64" };
    let body = if is_plain {
        text
    } else {
        base64_lines(text.as_bytes())
    };
    MimeEntity {
        headers: vec![
            ("Content-Type", media_type.to_owned()),
            ("Content-Transfer-Encoding", encoding.to_owned()),
        ],
        body: MimeBody::Text(body),
    }
}

/// Formats a time for a mail header (RFC 2822), in UTC.
pub fn rfc2822(time: Timestamp) -> String {
    time.utc()
        .format("%a, %-d %b %Y %H:%M:%S +0000")
        .to_string()
}

/// Prepares text for a mail header. It is left as it is if it is ASCII and could not be mistaken
/// for an encoded word. Otherwise it is written as encoded words (RFC 2047).
pub fn encode_header_text(text: &str) -> String {
    if text.is_ascii() && !text.contains("=?") {
        return text.to_owned();
    }

    let characters: Vec<char> = text.chars().collect();
    let mut words = Vec::new();
    for chunk in characters.chunks(CHARS_PER_ENCODED_WORD) {
        let base64 = BASE64_STANDARD.encode(String::from_iter(chunk));
        words.push(format!("=?utf-8?B?{base64}?="));
    }
    words.join(" ")
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::model::audio;
    use crate::model::voicemail::Deposit;
    use crate::model::voicemail::read::{DepositParser, DepositSource};

    const DOMAIN: &str = "vvm.example";

    fn parser() -> DepositParser {
        DepositParser {
            country: Default::default(),
            domain: DOMAIN.into(),
            now: Timestamp(0),
        }
    }

    /// Makes a voice message that forwards another, each with a sound of `samples` samples.
    fn forward(subject: &str, transcript: &str, samples: usize) -> Deposit {
        let file = Codec::G711u.encode(&audio::tone(440.0, samples));
        let mut deposit = parser().parse_sound_file("", &file).unwrap();
        deposit.mail.enclosed = vec![deposit.mail.clone()];
        deposit.mail.subject = Some(subject.to_owned());
        deposit.mail.transcript = Some(transcript.to_owned());
        deposit
    }

    fn render(mail: &Mail, nested: bool) -> MimeEntity {
        let options = RenderOptions {
            domain: DOMAIN.into(),
            owner: Address::Short("123".into()),
            codecs: vec![Codec::Pcm],
            nested_messages: nested,
        };
        options.render_mail(mail, "1")
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 64, ..crate::model::seeded() })]

        #[test]
        fn a_rendered_message_has_its_stated_size_and_reads_back(
            subject in "[a-z](\\PC|=\\?){0,30}[a-z]",
            transcript in "[a-z](\\PC|\n|--part-1-end){0,30}[a-z]",
            samples in 1usize..900,
            is_nested: bool,
        ) {
            let deposit = forward(&subject, &transcript, samples);
            let entity = render(&deposit.mail, is_nested);
            let body = entity.write_body(&deposit.media);
            let whole = entity.write_headers(|_| true) + &body;
            prop_assert_eq!(whole.len(), entity.size());
            prop_assert_eq!(body.matches('\n').count(), entity.body_lines());

            let deposit = parser().parse_mail(whole.as_bytes(), DepositSource::Trusted).unwrap();
            let parsed = deposit.mail;
            let sounds = parsed.all_attachments().into_iter().filter_map(Attachment::sound);
            let parsed_samples: usize = sounds.map(|sound| sound.samples).sum();
            prop_assert_eq!(parsed_samples, 2 * samples);
            prop_assert_eq!(parsed.subject, Some(subject));
            prop_assert_eq!(parsed.transcript, Some(transcript));
            prop_assert_eq!(parsed.enclosed.len(), if is_nested { 1 } else { 0 });
        }
    }
}
