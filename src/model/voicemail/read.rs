//! From an e-mail or a sound file to a deposit. PBXs' mail is read as it is, and its boilerplate is left behind.

use mail_parser::{Message, MessageParser, MessagePart, MimeHeaders, PartType};

use super::greeting::GreetingType;
use super::{Attachment, Context, Deposit, Mail, Medium, ReportKind};
use crate::model::address::{Address, Country};
use crate::model::audio::{self, Codec, RATE, Sound};
use crate::model::fault::quoted;
use crate::model::time::Timestamp;

const MAX_DEPTH: usize = 8;
const MAX_PARTS: usize = 200;
const MAX_SUBJECT: usize = 90;
const MAX_TEXT: usize = 8000;
const MAX_ADDRESSEES: usize = 50;
const KNOWN_AUDIO: &str = "AMR, WAV (PCM, G.711 or GSM), raw GSM, QCELP or EVRC";
/// What a subscriber's phone must write (2.1). `To` is not here, since the standard's own example has none.
const MANDATORY: [&str; 5] = ["From", "Date", "MIME-Version", "Message-Context", "Content-Duration"];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Source {
    /// A phone, over SMTP.
    Subscriber,
    /// A PBX or the operator.
    Trusted,
    /// A phone, by APPEND.
    Greeting,
}

pub struct Reader {
    pub country: Country,
    /// Ours, in which numbers are international.
    pub domain: String,
    pub now: Timestamp,
}

impl Reader {
    pub fn mail(&self, bytes: &[u8], source: Source) -> Result<Deposit, String> {
        // A mail that was meant for sendmail's input may end with a dot on a line of its own.
        let bytes = bytes.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(bytes);
        let bytes = bytes.trim_ascii_end().strip_suffix(b"\n.").unwrap_or(bytes);
        // The parser follows enclosed messages to any depth, and dropping them recurses.
        if bytes.windows(12).filter(|window| window.eq_ignore_ascii_case(b"content-type")).count() > MAX_PARTS {
            return Err(format!("the message has over {MAX_PARTS} parts"));
        }
        let message = MessageParser::new()
            .parse(bytes)
            .filter(|message| !message.parts.is_empty())
            .ok_or("it is not an e-mail message")?;
        if source == Source::Subscriber
            && let Some(name) = MANDATORY.iter().find(|name| header(&message, name).is_none())
        {
            return Err(format!("the header {name} is missing"));
        }
        let mut media = Vec::new();
        let mut mail = self.message(&message, &mut media, 0)?;
        let all = mail.all_attachments();
        let has = |wanted: fn(&Medium) -> bool| all.iter().any(|attachment| wanted(&attachment.medium));
        let (is_voice, is_whole) = (
            all.iter().all(|one| matches!(one.medium, Medium::Sound(_))),
            match mail.context {
                _ if mail.report.is_some() || mail.context.is_text() => true,
                Context::Video => has(|medium| matches!(medium, Medium::Video(_))),
                Context::Fax => has(|medium| matches!(medium, Medium::Fax(_))),
                _ => has(|medium| matches!(medium, Medium::Sound(_))),
            },
        );
        if source != Source::Trusted && (mail.context != Context::Voice || mail.report.is_some() || !is_voice) {
            return Err("a phone may send only voice messages".to_owned());
        }
        if !is_whole {
            return Err(format!(
                "the message has no attachment that fits a {}: audio, video/3gpp or application/pdf",
                mail.context.name()
            ));
        }
        if source == Source::Greeting && (all.len(), mail.attachments.len()) != (1, 1) {
            return Err("a greeting has one audio attachment, at the root".to_owned());
        }
        mail.greeting = mail.greeting.filter(|_| source == Source::Greeting);
        mail.wants_receipt &= source == Source::Subscriber;
        Ok(Deposit { mail, media })
    }

    /// A voice message of one sound file.
    pub fn sound(&self, media_type: &str, file: &[u8]) -> Result<Deposit, String> {
        let mut deposit = Deposit { mail: Mail { date: self.now, ..Mail::default() }, media: Vec::new() };
        let attachment = attach(media_type, file, None, &mut deposit.media)?;
        deposit.mail.attachments.push(attachment.ok_or_else(|| format!("the body is not {KNOWN_AUDIO}"))?);
        Ok(deposit)
    }

    /// The number of a mail address.
    pub fn number(&self, mail_address: &str) -> Option<Address> {
        let (local, domain) = mail_address.rsplit_once('@').unwrap_or((mail_address, ""));
        let is_ours = domain.eq_ignore_ascii_case(&self.domain);
        if is_ours { self.country.said_to_be_international(local) } else { self.country.number(local) }.ok()
    }

    fn message(&self, message: &Message, media: &mut Vec<u8>, depth: usize) -> Result<Mail, String> {
        let mut mail = self.headers(message)?;
        let stated = |part: &MessagePart, name| {
            part_header(message, part, name).or_else(|| header(message, name))?.parse::<u32>().ok()
        };
        for part in &message.parts {
            let kind = part
                .content_type()
                .map(|kind| format!("{}/{}", kind.ctype().trim(), kind.subtype().unwrap_or_default().trim()));
            let kind = kind.unwrap_or_default().to_ascii_lowercase();
            let text = || {
                Some(clean(&String::from_utf8_lossy(part.contents()), MAX_TEXT, true)).filter(|text| !text.is_empty())
            };
            match &part.body {
                PartType::Message(_) if depth >= MAX_DEPTH => {
                    return Err(format!("it encloses messages over {MAX_DEPTH} deep"));
                }
                PartType::Message(inner) if !inner.parts.is_empty() => {
                    mail.enclosed.push(self.message(inner, media, depth + 1)?)
                }
                _ if kind == "message/delivery-status" => {
                    mail.report = Some((ReportKind::Delivery, text().unwrap_or_default()))
                }
                _ if kind == "message/disposition-notification" => {
                    mail.report = Some((ReportKind::Disposition, text().unwrap_or_default()))
                }
                _ if part.is_encoding_problem && kind.starts_with("audio/") => {
                    return Err("an audio attachment is cut off, or its Base64 is damaged".to_owned());
                }
                PartType::Text(_) if part_header(message, part, "X-Transcription").is_some() => {
                    mail.transcript = text()
                }
                PartType::Text(_) if mail.context.is_text() => mail.text = mail.text.take().or_else(text),
                PartType::Binary(file) | PartType::InlineBinary(file) => {
                    let length =
                        stated(part, if kind == "application/pdf" { "X-Content-Pages" } else { "Content-Duration" });
                    match attach(&kind, file, length, media)? {
                        None if kind.starts_with("audio/") && mail.report.is_none() && depth == 0 => {
                            return Err(format!("the attachment of type {} is not {KNOWN_AUDIO}", quoted(&kind)));
                        }
                        attachment => mail.attachments.extend(attachment),
                    }
                }
                _ => {}
            }
        }
        if header(message, "Message-Context").is_none() {
            let own = mail.attachments.first().map(|first| match first.medium {
                Medium::Sound(_) => Context::Voice,
                Medium::Video(_) => Context::Video,
                Medium::Fax(_) => Context::Fax,
            });
            mail.context = own.or(mail.enclosed.first().map(|inner| inner.context)).unwrap_or_default();
        }
        Ok(mail)
    }

    fn headers(&self, message: &Message) -> Result<Mail, String> {
        let value = |name| header(message, name).map(|value| value.to_ascii_lowercase());
        let one_of = |name, known: &[&str]| {
            value(name).and_then(|value| {
                known.iter().find(|one| one.eq_ignore_ascii_case(&value)).map(|one| (*one).to_owned())
            })
        };
        let time = |name| {
            mail_parser::DateTime::parse_rfc822(&header(message, name)?)
                .filter(|time| time.is_valid())
                .map(|time| Timestamp(time.to_timestamp() * 1000))
        };
        let unknown = |name, value: &str| format!("{name} {} is not known", quoted(value));
        let addressees =
            message.to().into_iter().flat_map(|to| to.iter()).filter_map(|one| self.number(one.address()?));
        let id = message
            .message_id()
            .filter(|id| id.len() <= 250 && id.bytes().all(|byte| byte.is_ascii_graphic() && !b"<>".contains(&byte)));
        let urgent =
            [("Importance", "high"), ("Priority", "urgent"), ("X-Asterisk-Flag", "urgent"), ("X-Priority", "1")];
        Ok(Mail {
            context: value("Message-Context")
                .map(|name| Context::named(&name).ok_or_else(|| unknown("Message-Context", &name)))
                .transpose()?
                .unwrap_or_default(),
            greeting: value("X-CNS-Greeting-Type")
                .map(|name| GreetingType::named(&name).ok_or_else(|| unknown("X-CNS-Greeting-Type", &name)))
                .transpose()?,
            from: self.caller(message),
            to: addressees.take(MAX_ADDRESSEES).collect(),
            date: time("Date").unwrap_or(self.now),
            subject: message
                .subject()
                .map(|subject| clean(subject, MAX_SUBJECT, false))
                .filter(|subject| !subject.is_empty()),
            message_id: id.map(str::to_owned),
            urgent: urgent.iter().any(|(name, start)| value(name).is_some_and(|value| value.starts_with(start))),
            sensitivity: one_of("Sensitivity", &["Private", "Confidential", "Personal"]),
            action: one_of("X-CNS-Messaging-Action", &["reply", "forward"]),
            expires: value("Expires")
                .map(|text| time("Expires").ok_or_else(|| format!("Expires {} is not a date", quoted(&text))))
                .transpose()?,
            wants_receipt: value("Disposition-Notification-To").is_some(),
            ..Mail::default()
        })
    }

    /// Asterisk names the caller in a header of its own, and FreeSWITCH in From or only in the subject.
    fn caller(&self, message: &Message) -> Option<Address> {
        let in_text = |text: &str| {
            let bracketed = text.split_once('<').and_then(|(_, rest)| rest.split('>').next());
            bracketed
                .into_iter()
                .chain(text.split_whitespace())
                .find_map(|word| self.number(word.trim_matches(['"', '(', ')', ','])))
        };
        let from = message.from().and_then(|from| from.first());
        let in_from = from.and_then(|from| self.number(from.address()?));
        if header(message, "Message-Context").is_some() {
            return in_from;
        }
        if let Some(caller) = header(message, "X-Asterisk-CallerID") {
            return in_text(&caller);
        }
        let is_the_pbx =
            from.and_then(|from| from.name()).is_some_and(|name| name.to_ascii_lowercase().contains("freeswitch"));
        let in_subject = || in_text(message.subject()?.to_ascii_lowercase().split_once("from ")?.1);
        in_from.filter(|_| !is_the_pbx).or_else(in_subject)
    }
}

fn part_header(message: &Message, part: &MessagePart, name: &str) -> Option<String> {
    let header = part.headers.iter().find(|header| header.name().eq_ignore_ascii_case(name))?;
    let raw = message.raw_message.get(header.offset_start as usize..header.offset_end as usize)?;
    Some(String::from_utf8_lossy(raw).trim().to_owned()).filter(|value| !value.is_empty())
}

fn header(message: &Message, name: &str) -> Option<String> {
    part_header(message, message.parts.first()?, name)
}

/// Text that is fit for a header, or with `lines` for a body.
fn clean(text: &str, longest: usize, lines: bool) -> String {
    let kept = text
        .trim()
        .chars()
        .filter(|c| *c != '\r')
        .map(|c| if c.is_control() && !(lines && c == '\n') { ' ' } else { c });
    kept.take(longest).collect()
}

/// Adds a file to `media` if it is sound, video or a fax. `length` is what the sender says of its seconds or pages.
fn attach(
    media_type: &str,
    file: &[u8],
    length: Option<u32>,
    media: &mut Vec<u8>,
) -> Result<Option<Attachment>, String> {
    let probed = Sound::probe(file)?;
    let wrapped =
        audio::wrap_bare(media_type, file).filter(|_| probed.is_none_or(|sound| sound.codec == Codec::RawGsm));
    let (file, probed) = match &wrapped {
        Some(wrapped) => (wrapped.as_slice(), Sound::probe(wrapped)?),
        None => (file, probed),
    };
    let (length, declared) = (length.map(|length| length.min(99_999)), Codec::named(media_type));
    let opaque =
        probed.map(|sound| sound.codec).or(declared).filter(|codec| matches!(codec, Codec::Qcelp | Codec::Evrc));
    let medium = match (probed.filter(|sound| sound.samples > 0), opaque) {
        (Some(sound), _) => Medium::Sound(sound),
        (None, Some(codec)) => Medium::Sound(Sound { codec, samples: (length.unwrap_or(0) * RATE) as usize }),
        _ if probed.is_some() => return Err("the audio has no sound in it".to_owned()),
        _ if media_type == "video/3gpp" => Medium::Video(length.unwrap_or(0)),
        _ if media_type == "application/pdf" => Medium::Fax(length.unwrap_or(1)),
        _ => return Ok(None),
    };
    let start = media.len();
    media.extend_from_slice(file);
    Ok(Some(Attachment { medium, bytes: start..media.len() }))
}
