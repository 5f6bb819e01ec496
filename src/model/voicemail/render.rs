//! From a stored mail to the message that a client gets (OMTP 1.2, 1.4).
//!
//! By default it is flat, as Android needs: one audio part as a direct child, and text only for a transcript.

use base64::prelude::{BASE64_STANDARD, Engine};

use super::entity::{Body, Cut, Entity, base64_lines};
use super::{Attachment, Context, Mail, Medium, ReportKind, StoredMessage};
use crate::model::audio::{self, Codec};
use crate::model::sms::address::Address;
use crate::model::time::Timestamp;

/// How one client wants its messages.
#[derive(Clone, Debug)]
pub struct View {
    pub domain: String,
    pub owner: Address,
    /// What it plays, the best first.
    pub codecs: Vec<Codec>,
    pub nested: bool,
}

pub fn rfc2822(time: Timestamp) -> String {
    time.utc()
        .format("%a, %-d %b %Y %H:%M:%S +0000")
        .to_string()
}

/// Text for a header: as it is if that is safe, and otherwise as encoded words (RFC 2047).
pub fn header_text(text: &str) -> String {
    if text.is_ascii() && !text.contains("=?") {
        return text.to_owned();
    }
    let characters: Vec<char> = text.chars().collect();
    let word = |chunk: &[char]| {
        format!(
            "=?utf-8?B?{}?=",
            BASE64_STANDARD.encode(String::from_iter(chunk))
        )
    };
    characters
        .chunks(11)
        .map(word)
        .collect::<Vec<_>>()
        .join(" ")
}

/// What to serve for `attachments`: all sound that can be decoded as one cut, and the rest as it came.
pub fn cuts(attachments: &[&Attachment], codecs: &[Codec]) -> Vec<Cut> {
    let codec_of = |one: &Attachment| {
        if let Medium::Sound(sound) = one.medium {
            Some(sound.codec)
        } else {
            None
        }
    };
    let (sounds, mut others): (Vec<Attachment>, Vec<Attachment>) = attachments
        .iter()
        .copied()
        .cloned()
        .partition(|one| codec_of(one).is_some_and(Codec::can_transcode));
    let wanted = codecs.iter().copied().find(|codec| codec.can_transcode());
    let joined = match sounds.as_slice() {
        [] => None,
        [only] if wanted.is_none() || codec_of(only).is_some_and(|own| codecs.contains(&own)) => {
            others.insert(0, only.clone());
            None
        }
        _ => Some(Cut {
            sources: sounds,
            codec: wanted.or(Some(Codec::G711a)),
        }),
    };
    joined
        .into_iter()
        .chain(others.into_iter().map(|source| Cut {
            sources: vec![source],
            codec: None,
        }))
        .collect()
}

/// A cut's media type, the extension of its file, and the header that gives its length.
pub fn describe(cut: &Cut) -> (&'static str, &'static str, (&'static str, String)) {
    match cut.sources.first().map(|source| source.medium) {
        Some(Medium::Sound(sound)) => {
            let codec = cut.codec.unwrap_or(sound.codec);
            (
                codec.media_type(),
                codec.extension(),
                (
                    "Content-Duration",
                    audio::seconds(cut.samples()).to_string(),
                ),
            )
        }
        Some(Medium::Fax(pages)) => (
            "application/pdf",
            "pdf",
            ("X-Content-Pages", pages.to_string()),
        ),
        Some(Medium::Video(seconds)) => (
            "video/3gpp; codec=h263_amr",
            "3gp",
            ("Content-Duration", seconds.to_string()),
        ),
        None => (
            "application/octet-stream",
            "bin",
            ("Content-Duration", "0".to_owned()),
        ),
    }
}

impl View {
    pub fn render(&self, message: &StoredMessage) -> Entity {
        self.message(&message.mail, &message.id.to_string())
    }

    /// `name` is unique to this message, and makes its ids and boundaries.
    fn message(&self, mail: &Mail, name: &str) -> Entity {
        let address = |number: &Address| format!("{}@{}", number.bare(), self.domain);
        let to = if mail.to.is_empty() {
            address(&self.owner)
        } else {
            mail.to.iter().map(address).collect::<Vec<_>>().join(", ")
        };
        let headers = [
            (
                "From",
                Some(
                    mail.from
                        .as_ref()
                        .map_or_else(|| format!("Unknown@{}", self.domain), address),
                ),
            ),
            ("To", Some(to)),
            ("Date", Some(rfc2822(mail.date))),
            ("Subject", mail.subject.as_deref().map(header_text)),
            (
                "Message-ID",
                Some(format!(
                    "<{}>",
                    mail.message_id
                        .clone()
                        .unwrap_or_else(|| format!("{name}@{}", self.domain))
                )),
            ),
            ("MIME-Version", Some("1.0 (Voice Version 2.0)".to_owned())),
            ("Message-Context", Some(mail.context.name().to_owned())),
            (
                "Content-Duration",
                (mail.context != Context::Fax && !mail.context.is_text())
                    .then(|| mail.seconds().to_string()),
            ),
            (
                "X-Content-Pages",
                (mail.context == Context::Fax).then(|| mail.length().to_string()),
            ),
            (
                "Importance",
                Some(if mail.urgent { "High" } else { "Normal" }.to_owned()),
            ),
            ("Sensitivity", mail.sensitivity.clone()),
            ("Expires", mail.expires.map(rfc2822)),
            ("X-CNS-Messaging-Action", mail.action.clone()),
            (
                "X-CNS-Greeting-Type",
                mail.greeting.map(|kind| kind.name().to_owned()),
            ),
        ];
        let mut entity = self.content(mail, name);
        entity.headers.splice(
            ..0,
            headers
                .into_iter()
                .filter_map(|(name, value)| Some((name, value?))),
        );
        entity
    }

    fn content(&self, mail: &Mail, name: &str) -> Entity {
        if mail.context.is_text() && mail.report.is_none() {
            return text(
                "text/plain; charset=utf-8",
                mail.text
                    .as_deref()
                    .or(mail.from.as_ref().map(Address::bare))
                    .unwrap_or_default(),
            );
        }
        let (attachments, transcripts) = match self.nested {
            true => (
                mail.attachments.iter().collect(),
                mail.transcript.as_deref().into_iter().collect(),
            ),
            false => (mail.all_attachments(), mail.all_transcripts()),
        };
        let content_id = |index: usize| format!("<{name}.{index}@{}>", self.domain);
        let mut parts = Vec::new();
        if let Some((kind, fields)) = &mail.report {
            // A report's first part is for people. A flat one has none, since any text would be shown as a transcript.
            parts.extend(self.nested.then(|| {
                text(
                    "text/plain; charset=utf-8",
                    "This is a report on a voice message.",
                )
            }));
            let media_type = if *kind == ReportKind::Delivery {
                "message/delivery-status"
            } else {
                "message/disposition-notification"
            };
            parts.push(text(
                media_type,
                &fields
                    .replace(|c: char| !c.is_ascii(), "?")
                    .replace("--", "- -"),
            ));
        }
        if !transcripts.is_empty() {
            let mut part = text("text/plain; charset=utf-8", &transcripts.join("\n"));
            part.headers
                .push(("X-Transcription", format!("Source-ID={}", content_id(0))));
            parts.push(part);
        }
        parts.extend(
            cuts(&attachments, &self.codecs)
                .into_iter()
                .enumerate()
                .map(|(index, cut)| media(cut, content_id(index))),
        );
        for (index, inner) in mail.enclosed.iter().enumerate().filter(|_| self.nested) {
            let body = Body::Message(Box::new(self.message(inner, &format!("{name}.{index}"))));
            parts.push(Entity {
                headers: vec![("Content-Type", "message/rfc822".to_owned())],
                body,
            });
        }
        if parts.is_empty() {
            return text("text/plain; charset=utf-8", "");
        }
        let media_type = match mail.report {
            Some((ReportKind::Delivery, _)) => "multipart/report; report-type=delivery-status",
            Some((ReportKind::Disposition, _)) => {
                "multipart/report; report-type=disposition-notification"
            }
            None => "multipart/mixed",
        };
        let boundary = format!("part-{name}-end");
        Entity {
            headers: vec![("Content-Type", format!("{media_type}; boundary={boundary}"))],
            body: Body::Parts { boundary, parts },
        }
    }
}

/// Text that could be taken for a boundary, or is not short lines of ASCII, goes as Base64.
fn text(media_type: &str, text: &str) -> Entity {
    let text = text.replace('\n', "\r\n");
    let is_plain =
        text.is_ascii() && !text.contains("--") && text.lines().all(|line| line.len() <= 900);
    let (encoding, body) = if is_plain {
        ("7bit", text)
    } else {
        ("base64", base64_lines(text.as_bytes()))
    };
    Entity {
        headers: vec![
            ("Content-Type", media_type.to_owned()),
            ("Content-Transfer-Encoding", encoding.to_owned()),
        ],
        body: Body::Text(body),
    }
}

fn media(cut: Cut, content_id: String) -> Entity {
    let (media_type, extension, length) = describe(&cut);
    let headers = vec![
        ("Content-Type", media_type.to_owned()),
        ("Content-Transfer-Encoding", "base64".to_owned()),
        (
            "Content-Disposition",
            format!("attachment; filename=\"message.{extension}\""),
        ),
        ("Content-ID", content_id),
        length,
    ];
    Entity {
        headers,
        body: Body::Media(cut),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::model::voicemail::read::{Reader, Source};

    proptest! {
        #![proptest_config(ProptestConfig { cases: 64, ..crate::model::seeded() })]

        #[test]
        fn a_rendered_message_has_its_stated_size_and_reads_back(
            subject in "[a-z](\\PC|=\\?){0,30}[a-z]", transcript in "[a-z](\\PC|\n|--part-1-end){0,30}[a-z]", samples in 1usize..900, nested: bool,
        ) {
            let reader = Reader { country: Default::default(), domain: "vvm.example".into(), now: Timestamp(0) };
            let deposit = reader.sound("", &Codec::G711u.encode(&audio::tone(440.0, samples))).unwrap();
            let inner = deposit.mail.clone();
            let mail = Mail { subject: Some(subject.clone()), transcript: Some(transcript.clone()), enclosed: vec![inner], ..deposit.mail };
            let view = View { domain: "vvm.example".into(), owner: Address::Short("123".into()), codecs: vec![Codec::Pcm], nested };
            let entity = view.message(&mail, "1");
            let whole = entity.head(|_| true) + &entity.body(&deposit.media);
            prop_assert_eq!((whole.len(), entity.body(&deposit.media).matches('\n').count()), (entity.size(), entity.body_lines()));
            let read = reader.mail(whole.as_bytes(), Source::Trusted).unwrap().mail;
            let cut = Cut { sources: read.all_attachments().into_iter().cloned().collect(), codec: None };
            prop_assert_eq!((read.subject, read.transcript, read.enclosed.len(), cut.samples()), (Some(subject), Some(transcript), nested.into(), 2 * samples));
        }
    }
}
