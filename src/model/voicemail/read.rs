//! Parsing an e-mail or a sound file into a [`Deposit`] (OMTP VVM 1.2, chapter 2).
//!
//! The voicemail e-mails of a PBX are accepted as they are. Their audio is kept, and their
//! boilerplate text is dropped.

use mail_parser::{Message, MessagePart, PartType};

use super::mime::{self, header, part_header};
use super::{Attachment, Deposit, Mail, Medium, MessageContext, ReportKind};
use crate::model::fault::quoted;
use crate::model::sms::address::Country;
use crate::model::time::Timestamp;

/// How deep messages may be enclosed in each other.
const MAX_DEPTH: usize = 8;
/// The largest that a [`Mail`] may be as JSON. All of it is loaded whenever its folder is listed.
const MAX_MAIL_JSON_BYTES: usize = 32 * 1024;
/// The most characters that are kept of a subject.
const MAX_SUBJECT_CHARS: usize = 90;
/// The most characters that are kept of a transcript, a report or a text body.
const MAX_TEXT_CHARS: usize = 8000;
/// The audio formats that are accepted, for error messages.
const KNOWN_AUDIO: &str = "AMR, WAV (PCM, G.711 or GSM), raw GSM, QCELP or EVRC";
const DAMAGED_ATTACHMENT: &str = "an attachment is cut off, or its Base64 is damaged";
/// The headers that a phone must write in a message that it deposits (OMTP VVM 1.2, clause 2.1).
/// `To` is not required, because the standard's own example has none.
const MANDATORY_HEADERS: [&str; 5] = [
    "From",
    "Date",
    "MIME-Version",
    "Message-Context",
    "Content-Duration",
];

/// Where a mail comes from, which decides what it may contain.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum DepositSource {
    /// The mail comes from a phone, over SMTP. It must be a voice message, with all mandatory
    /// headers.
    Subscriber,
    /// The mail comes from a PBX or the operator, who may send any type of message.
    Trusted,
    /// A greeting, as from a phone's IMAP APPEND. It must have exactly one audio attachment.
    Greeting,
}

/// Parses mails and sound files. Each error is a sentence for the sender.
pub struct DepositParser {
    /// The country whose dialling plan applies to numbers in national form.
    pub country: Country,
    /// The gateway's mail domain. A number in this domain is international even without a `+`.
    pub domain: String,
    /// The present time, which is used as the date of a message that does not state one.
    pub now: Timestamp,
}

/// The position of a message inside the forwards and reports that enclose it.
#[derive(Clone, Copy, Default)]
struct Nesting {
    /// How many messages enclose the message that is being parsed.
    depth: usize,
    /// Whether the message is enclosed in a report (DSN or MDN). A report may quote only a piece of
    /// the original message, so a damaged attachment inside a report is skipped instead of refused.
    is_in_report: bool,
}

impl DepositParser {
    /// Parses a MIME mail, and checks that `source` may send such a mail.
    pub fn parse_mail(&self, bytes: &[u8], source: DepositSource) -> Result<Deposit, String> {
        let message = mime::parse(bytes)?;
        if source == DepositSource::Subscriber {
            check_mandatory_headers(&message)?;
        }

        let mut media = Vec::new();
        let mut mail = self.parse_message(&message, &mut media, Nesting::default())?;
        check_stored_size(&mail)?;
        check_content(&mail, source)?;

        if source != DepositSource::Greeting {
            mail.greeting = None;
        }
        if source != DepositSource::Subscriber {
            mail.wants_receipt = false;
        }
        Ok(Deposit { mail, media })
    }

    /// Makes a voice message of one sound file.
    pub fn parse_sound_file(&self, media_type: &str, file: &[u8]) -> Result<Deposit, String> {
        let mut media = Vec::new();
        let Some(attachment) = Attachment::append(media_type, file, None, &mut media)? else {
            return Err(format!("the body is not {KNOWN_AUDIO}"));
        };

        let mail = Mail {
            date: self.now,
            attachments: vec![attachment],
            ..Mail::default()
        };
        Ok(Deposit { mail, media })
    }

    /// Parses a message and those that it encloses, and appends their files to `media`.
    fn parse_message(
        &self,
        message: &Message,
        media: &mut Vec<u8>,
        nesting: Nesting,
    ) -> Result<Mail, String> {
        let mut mail = self.parse_headers(message)?;
        for part in &message.parts {
            self.add_part(&mut mail, message, part, media, nesting)?;
        }

        if header(message, "Message-Context").is_none() {
            mail.context = infer_context(&mail);
        }
        Ok(mail)
    }

    /// Adds one MIME part to `mail`: as an enclosed message, a report, a text or an attachment.
    fn add_part(
        &self,
        mail: &mut Mail,
        message: &Message,
        part: &MessagePart,
        media: &mut Vec<u8>,
        nesting: Nesting,
    ) -> Result<(), String> {
        let media_type = mime::media_type(part);
        let is_in_report = nesting.is_in_report || mail.report.is_some();
        if media_type == "message/rfc822" && mime::is_encoded(message, part) {
            return Err("an enclosed message may not have a transfer encoding".to_owned());
        }

        if let PartType::Message(inner) = &part.body {
            if nesting.depth >= MAX_DEPTH {
                return Err(format!("it encloses messages over {MAX_DEPTH} deep"));
            }
            if !inner.parts.is_empty() {
                let deeper = Nesting {
                    depth: nesting.depth + 1,
                    is_in_report,
                };
                mail.enclosed
                    .push(self.parse_message(inner, media, deeper)?);
            }
        } else if matches!(part.body, PartType::Multipart(_) | PartType::Html(_)) {
            // This part is skipped: the children of a multipart are handled as parts of their own,
            // and HTML is only boilerplate.
        } else if let Some(kind) = report_kind(&media_type) {
            let fields = body_text(message, part).unwrap_or_default();
            mail.report = Some((kind, fields));
        } else if is_text(part, &media_type) {
            add_text(mail, message, part);
        } else if is_in_report {
            if let Ok(Some(attachment)) = append_attachment(message, part, &media_type, media) {
                mail.attachments.push(attachment);
            }
        } else if part.is_encoding_problem {
            return Err(DAMAGED_ATTACHMENT.to_owned());
        } else if let Some(attachment) = append_attachment(message, part, &media_type, media)? {
            mail.attachments.push(attachment);
        }
        Ok(())
    }
}

/// Decodes a part's file and appends it to `media`.
///
/// Audio, video or a fax in an unsupported format is an error, because the message would be lost
/// without it. Any other file, such as a logo, is skipped with `Ok(None)`.
fn append_attachment(
    message: &Message,
    part: &MessagePart,
    media_type: &str,
    media: &mut Vec<u8>,
) -> Result<Option<Attachment>, String> {
    let file = mime::content(message, part).ok_or(DAMAGED_ATTACHMENT)?;

    let length_header = if media_type == "application/pdf" {
        "X-Content-Pages"
    } else {
        "Content-Duration"
    };
    let stated_length = part_header(message, part, length_header)
        .or_else(|| header(message, length_header))
        .and_then(|value| value.parse().ok());

    let attachment = Attachment::append(media_type, &file, stated_length, media)?;
    let is_message_content = media_type.starts_with("audio/")
        || media_type.starts_with("video/")
        || media_type == "image/tiff";
    if attachment.is_none() && is_message_content {
        return Err(format!(
            "the attachment of type {} is not {KNOWN_AUDIO}; nor video/3gpp or PDF",
            quoted(media_type)
        ));
    }
    Ok(attachment)
}

fn report_kind(media_type: &str) -> Option<ReportKind> {
    match media_type {
        "message/delivery-status" => Some(ReportKind::Delivery),
        "message/disposition-notification" => Some(ReportKind::Disposition),
        _ => None,
    }
}

fn is_text(part: &MessagePart, media_type: &str) -> bool {
    let is_parsed_as_text = matches!(part.body, PartType::Text(_));
    // OMTP VVM 1.2, table 5, writes `text/plain` as `plain/text`, so that is accepted too.
    media_type == "plain/text" || (is_parsed_as_text && !media_type.starts_with("audio/"))
}

/// Keeps a text part if it is a transcript, or the body of an empty call capture or a number
/// message. Any other text is boilerplate, which a phone would show as a transcript.
fn add_text(mail: &mut Mail, message: &Message, part: &MessagePart) {
    if part_header(message, part, "X-Transcription").is_some() {
        mail.transcript = body_text(message, part);
    } else if mail.context.is_text() && mail.text.is_none() {
        mail.text = body_text(message, part);
    }
}

/// Returns the type of a message without a `Message-Context` header: the type of its first
/// attachment, or else of the first message that it encloses.
fn infer_context(mail: &Mail) -> MessageContext {
    if let Some(attachment) = mail.attachments.first() {
        return match attachment.medium {
            Medium::Sound(_) => MessageContext::Voice,
            Medium::Video(_) => MessageContext::Video,
            Medium::Fax(_) => MessageContext::Fax,
        };
    }
    match mail.enclosed.first() {
        Some(inner) => inner.context,
        None => MessageContext::Voice,
    }
}

fn check_mandatory_headers(message: &Message) -> Result<(), String> {
    let missing: Vec<&str> = MANDATORY_HEADERS
        .into_iter()
        .filter(|name| header(message, name).is_none())
        .collect();
    if !missing.is_empty() {
        return Err(format!("these headers are missing: {}", missing.join(", ")));
    }
    Ok(())
}

fn check_stored_size(mail: &Mail) -> Result<(), String> {
    match serde_json::to_vec(mail) {
        Ok(json) if json.len() <= MAX_MAIL_JSON_BYTES => Ok(()),
        _ => Err(format!(
            "its headers, texts and forwards come to over {MAX_MAIL_JSON_BYTES} bytes"
        )),
    }
}

/// Checks that a mail's attachments suit its type, and that `source` may send that type.
fn check_content(mail: &Mail, source: DepositSource) -> Result<(), String> {
    let attachments = mail.all_attachments();
    let is_report = mail.report.is_some();

    let has_only_audio = attachments.iter().all(|file| file.sound().is_some());
    let is_voice_message = mail.context == MessageContext::Voice && !is_report && has_only_audio;
    if source != DepositSource::Trusted && !is_voice_message {
        return Err("a phone may send only voice messages".to_owned());
    }

    let needs_attachment = !is_report && !mail.context.is_text();
    let suits_context = |attachment: &&Attachment| match mail.context {
        MessageContext::Video => matches!(attachment.medium, Medium::Video(_)),
        MessageContext::Fax => matches!(attachment.medium, Medium::Fax(_)),
        _ => matches!(attachment.medium, Medium::Sound(_)),
    };
    if needs_attachment && !attachments.iter().any(suits_context) {
        return Err(format!(
            "the message has no attachment that fits a {}: audio, video/3gpp or application/pdf",
            mail.context.name()
        ));
    }

    let has_one_attachment_at_root = attachments.len() == 1 && mail.attachments.len() == 1;
    if source == DepositSource::Greeting && !has_one_attachment_at_root {
        return Err("a greeting has one audio attachment, at the root".to_owned());
    }
    Ok(())
}

/// Makes a subject safe to store and to put in a header: one short line. Returns `None` if it is
/// empty.
pub fn sanitise_subject(written: &str) -> Option<String> {
    let subject = sanitise(written, MAX_SUBJECT_CHARS)?;
    Some(subject.replace('\n', " "))
}

/// Returns a part's text, made safe to store, or `None` if it is empty.
fn body_text(message: &Message, part: &MessagePart) -> Option<String> {
    sanitise(&mime::text(message, part), MAX_TEXT_CHARS)
}

/// Trims and shortens a text, ends its lines with LF alone, and replaces its other control
/// characters by spaces. Returns `None` if nothing is left.
fn sanitise(text: &str, max_chars: usize) -> Option<String> {
    let safe: String = text
        .trim()
        .chars()
        .filter(|c| *c != '\r')
        .map(|c| if c.is_control() && c != '\n' { ' ' } else { c })
        .take(max_chars)
        .collect();
    if safe.is_empty() { None } else { Some(safe) }
}
