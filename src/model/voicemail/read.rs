//! From an e-mail or a sound file to a deposit. PBXs' mail is read as it is, and its boilerplate is left behind.

use mail_parser::{Message, MessagePart, PartType};

use super::greeting::GreetingType;
use super::mime::{self, header, part_header};
use super::{Attachment, Context, Deposit, Mail, Medium, ReportKind};
use crate::model::audio::{self, Codec, RATE, Sound};
use crate::model::fault::quoted;
use crate::model::sms::address::{Address, Country};
use crate::model::time::Timestamp;

const MAX_DEPTH: usize = 8;
const MAX_FACTS: usize = 32 * 1024;
const MAX_SUBJECT: usize = 90;
const MAX_TEXT: usize = 8000;
const MAX_ADDRESSEES: usize = 50;
const KNOWN_AUDIO: &str = "AMR, WAV (PCM, G.711 or GSM), raw GSM, QCELP or EVRC";
/// What a subscriber's phone must write (2.1). `To` is not here, since the standard's own example has none.
const MANDATORY: [&str; 5] = [
    "From",
    "Date",
    "MIME-Version",
    "Message-Context",
    "Content-Duration",
];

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
        let (message, mut media) = (mime::parse(bytes)?, Vec::new());
        let missing: Vec<&str> = MANDATORY
            .into_iter()
            .filter(|name| source == Source::Subscriber && header(&message, name).is_none())
            .collect();
        if !missing.is_empty() {
            return Err(format!("these headers are missing: {}", missing.join(", ")));
        }
        let mut mail = self.message(&message, &mut media, 0, false)?;
        // All this is read whenever the folder is.
        if serde_json::to_vec(&mail).map_or(true, |facts| facts.len() > MAX_FACTS) {
            return Err(format!(
                "its headers, texts and forwards come to over {MAX_FACTS} bytes"
            ));
        }
        let all = mail.all_attachments();
        let has =
            |wanted: fn(&Medium) -> bool| all.iter().any(|attachment| wanted(&attachment.medium));
        let (is_voice, is_whole) = (
            all.iter().all(|one| matches!(one.medium, Medium::Sound(_))),
            match mail.context {
                _ if mail.report.is_some() || mail.context.is_text() => true,
                Context::Video => has(|medium| matches!(medium, Medium::Video(_))),
                Context::Fax => has(|medium| matches!(medium, Medium::Fax(_))),
                _ => has(|medium| matches!(medium, Medium::Sound(_))),
            },
        );
        if source != Source::Trusted
            && (mail.context != Context::Voice || mail.report.is_some() || !is_voice)
        {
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
        let mut deposit = Deposit {
            mail: Mail {
                date: self.now,
                ..Mail::default()
            },
            media: Vec::new(),
        };
        let attachment = attach(media_type, file, None, &mut deposit.media)?;
        deposit
            .mail
            .attachments
            .push(attachment.ok_or_else(|| format!("the body is not {KNOWN_AUDIO}"))?);
        Ok(deposit)
    }

    /// The number of a mail address.
    pub fn number(&self, mail_address: &str) -> Option<Address> {
        let (local, domain) = mail_address.rsplit_once('@').unwrap_or((mail_address, ""));
        let is_ours = domain.eq_ignore_ascii_case(&self.domain);
        if is_ours {
            self.country.said_to_be_international(local)
        } else {
            self.country.number(local)
        }
        .ok()
    }

    /// A report may quote only a piece of the message that it is about, so `in_report` nothing is refused.
    fn message(
        &self,
        message: &Message,
        media: &mut Vec<u8>,
        depth: usize,
        in_report: bool,
    ) -> Result<Mail, String> {
        let mut mail = self.headers(message)?;
        let stated = |part: &MessagePart, name| {
            part_header(message, part, name)
                .or_else(|| header(message, name))?
                .parse::<u32>()
                .ok()
        };
        for part in &message.parts {
            let (kind, in_report) = (mime::media_type(part), in_report || mail.report.is_some());
            let text = || {
                Some(clean(&mime::text(message, part), MAX_TEXT, true))
                    .filter(|text| !text.is_empty())
            };
            // Table 5 spells it so.
            let is_text = matches!(part.body, PartType::Text(_)) && !kind.starts_with("audio/")
                || kind == "plain/text";
            match &part.body {
                _ if kind == "message/rfc822"
                    && !matches!(
                        mime::content(message, part),
                        Some(std::borrow::Cow::Borrowed(_))
                    ) =>
                {
                    return Err("an enclosed message may not have a transfer encoding".to_owned());
                }
                PartType::Message(_) if depth >= MAX_DEPTH => {
                    return Err(format!("it encloses messages over {MAX_DEPTH} deep"));
                }
                PartType::Message(inner) if !inner.parts.is_empty() => mail
                    .enclosed
                    .push(self.message(inner, media, depth + 1, in_report)?),
                PartType::Message(_) | PartType::Multipart(_) | PartType::Html(_) => {}
                _ if kind == "message/delivery-status" => {
                    mail.report = Some((ReportKind::Delivery, text().unwrap_or_default()))
                }
                _ if kind == "message/disposition-notification" => {
                    mail.report = Some((ReportKind::Disposition, text().unwrap_or_default()))
                }
                _ if is_text && part_header(message, part, "X-Transcription").is_some() => {
                    mail.transcript = text()
                }
                _ if is_text && mail.context.is_text() => {
                    mail.text = mail.text.take().or_else(text)
                }
                _ if is_text => {}
                _ => {
                    let length = stated(
                        part,
                        if kind == "application/pdf" {
                            "X-Content-Pages"
                        } else {
                            "Content-Duration"
                        },
                    );
                    let file = mime::content(message, part)
                        .filter(|_| in_report || !part.is_encoding_problem);
                    let file = file.ok_or_else(|| {
                        "an attachment is cut off, or its Base64 is damaged".to_owned()
                    });
                    match file.and_then(|file| attach(&kind, &file, length, media)) {
                        attached if in_report => mail.attachments.extend(attached.ok().flatten()),
                        Ok(None)
                            if kind.starts_with("audio/")
                                || kind.starts_with("video/")
                                || kind == "image/tiff" =>
                        {
                            return Err(format!(
                                "the attachment of type {} is not {KNOWN_AUDIO}; nor video/3gpp or PDF",
                                quoted(&kind)
                            ));
                        }
                        attached => mail.attachments.extend(attached?),
                    }
                }
            }
        }
        if header(message, "Message-Context").is_none() {
            let own = mail.attachments.first().map(|first| match first.medium {
                Medium::Sound(_) => Context::Voice,
                Medium::Video(_) => Context::Video,
                Medium::Fax(_) => Context::Fax,
            });
            mail.context = own
                .or(mail.enclosed.first().map(|inner| inner.context))
                .unwrap_or_default();
        }
        Ok(mail)
    }

    fn headers(&self, message: &Message) -> Result<Mail, String> {
        let value = |name| header(message, name).map(|value| value.to_ascii_lowercase());
        let one_of = |name, known: &[&str]| {
            value(name).and_then(|value| {
                known
                    .iter()
                    .find(|one| one.eq_ignore_ascii_case(&value))
                    .map(|one| (*one).to_owned())
            })
        };
        let time = |name| {
            mail_parser::DateTime::parse_rfc822(&header(message, name)?)
                .filter(|time| time.is_valid())
                .map(|time| Timestamp(time.to_timestamp() * 1000))
        };
        let unknown = |name, value: &str| format!("{name} {} is not known", quoted(value));
        let addressees = message
            .to()
            .into_iter()
            .flat_map(|to| to.iter())
            .filter_map(|one| self.number(one.address()?));
        let id = message.message_id().filter(|id| {
            id.len() <= 250
                && id
                    .bytes()
                    .all(|byte| byte.is_ascii_graphic() && !b"<>".contains(&byte))
        });
        let urgent = [
            ("Importance", "high"),
            ("Priority", "urgent"),
            ("X-Asterisk-Flag", "urgent"),
            ("X-Priority", "1"),
        ];
        Ok(Mail {
            context: value("Message-Context")
                .map(|name| Context::named(&name).ok_or_else(|| unknown("Message-Context", &name)))
                .transpose()?
                .unwrap_or_default(),
            greeting: value("X-CNS-Greeting-Type")
                .map(|name| {
                    GreetingType::named(&name).ok_or_else(|| unknown("X-CNS-Greeting-Type", &name))
                })
                .transpose()?,
            from: self.caller(message),
            to: addressees.take(MAX_ADDRESSEES).collect(),
            date: time("Date").unwrap_or(self.now),
            subject: message.subject().and_then(subject),
            message_id: id.map(str::to_owned),
            urgent: urgent
                .iter()
                .any(|(name, start)| value(name).is_some_and(|value| value.starts_with(start))),
            sensitivity: one_of("Sensitivity", &["Private", "Confidential", "Personal"]),
            action: one_of("X-CNS-Messaging-Action", &["reply", "forward"]),
            expires: value("Expires")
                .map(|text| {
                    time("Expires")
                        .ok_or_else(|| format!("Expires {} is not a date", quoted(&text)))
                })
                .transpose()?,
            wants_receipt: value("Disposition-Notification-To").is_some(),
            ..Mail::default()
        })
    }

    /// Asterisk names the caller in a header of its own, and FreeSWITCH in From or only in the subject.
    fn caller(&self, message: &Message) -> Option<Address> {
        let in_text = |text: &str| {
            let bracketed = text
                .split_once('<')
                .and_then(|(_, rest)| rest.split('>').next());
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
        let is_the_pbx = from
            .and_then(|from| from.name())
            .is_some_and(|name| name.to_ascii_lowercase().contains("freeswitch"));
        let in_subject = || {
            in_text(
                message
                    .subject()?
                    .to_ascii_lowercase()
                    .split_once("from ")?
                    .1,
            )
        };
        in_from.filter(|_| !is_the_pbx).or_else(in_subject)
    }
}

pub fn subject(written: &str) -> Option<String> {
    Some(clean(written, MAX_SUBJECT, false)).filter(|subject| !subject.is_empty())
}

/// Text that is fit for a header, or with `lines` for a body.
fn clean(text: &str, longest: usize, lines: bool) -> String {
    let kept = text.trim().chars().filter(|c| *c != '\r').map(|c| {
        if c.is_control() && !(lines && c == '\n') {
            ' '
        } else {
            c
        }
    });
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
    let wrapped = audio::wrap_bare(media_type, file)
        .filter(|_| probed.is_none_or(|sound| sound.codec == Codec::RawGsm));
    let (file, probed) = match &wrapped {
        Some(wrapped) => (wrapped.as_slice(), Sound::probe(wrapped)?),
        None => (file, probed),
    };
    let (length, declared) = (
        length.map(|length| length.min(99_999)),
        Codec::named(media_type),
    );
    let opaque = probed
        .map(|sound| sound.codec)
        .or(declared)
        .filter(|codec| matches!(codec, Codec::Qcelp | Codec::Evrc));
    let medium = match (probed.filter(|sound| sound.samples > 0), opaque) {
        (Some(sound), _) => Medium::Sound(sound),
        (None, Some(codec)) => Medium::Sound(Sound {
            codec,
            samples: (length.unwrap_or(0) * RATE) as usize,
        }),
        _ if probed.is_some() => return Err("the audio has no sound in it".to_owned()),
        _ if media_type == "video/3gpp" => Medium::Video(length.unwrap_or(0)),
        _ if media_type == "application/pdf" => Medium::Fax(length.unwrap_or(1)),
        _ => return Ok(None),
    };
    let start = media.len();
    media.extend_from_slice(file);
    Ok(Some(Attachment {
        medium,
        bytes: start..media.len(),
    }))
}
