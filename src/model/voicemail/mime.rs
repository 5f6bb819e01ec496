//! Taking an e-mail apart within limits.
//!
//! The parser follows enclosed messages to any depth, also through Base64, and recurses to drop them. So it is never
//! shown a transfer encoding, and the empty lines, of which each level needs one, are counted first.

use std::borrow::Cow;

use mail_parser::decoders::base64::base64_decode;
use mail_parser::decoders::quoted_printable::quoted_printable_decode;
use mail_parser::{HeaderName, Message, MessageParser, MessagePart, MimeHeaders};

const MAX_EMPTY_LINES: usize = 500;

pub fn parse(bytes: &[u8]) -> Result<Message<'_>, String> {
    // A mail that was meant for sendmail's input may end with a dot on a line of its own.
    let bytes = bytes.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(bytes);
    let bytes = bytes.trim_ascii_end().strip_suffix(b"\n.").unwrap_or(bytes);
    let is_empty = |line: &&[u8]| line.trim_ascii().is_empty();
    if bytes.split(|byte| *byte == b'\n').filter(is_empty).count() > MAX_EMPTY_LINES {
        return Err(format!(
            "the message has too many parts: it has over {MAX_EMPTY_LINES} empty lines"
        ));
    }
    let parser = MessageParser::new()
        .with_minimal_headers()
        .with_message_ids()
        .ignore_header(HeaderName::ContentTransferEncoding);
    parser
        .parse(bytes)
        .filter(|message| !message.parts.is_empty())
        .ok_or_else(|| "it is not an e-mail message".to_owned())
}

pub fn part_header(message: &Message, part: &MessagePart, name: &str) -> Option<String> {
    let header = part
        .headers
        .iter()
        .find(|header| header.name().eq_ignore_ascii_case(name))?;
    let raw = message
        .raw_message
        .get(header.offset_start as usize..header.offset_end as usize)?;
    Some(String::from_utf8_lossy(raw).trim().to_owned()).filter(|value| !value.is_empty())
}

pub fn header(message: &Message, name: &str) -> Option<String> {
    part_header(message, message.parts.first()?, name)
}

/// In lower case.
pub fn media_type(part: &MessagePart) -> String {
    let kind = part.content_type().map(|kind| {
        format!(
            "{}/{}",
            kind.ctype().trim(),
            kind.subtype().unwrap_or_default().trim()
        )
    });
    kind.unwrap_or_default().to_ascii_lowercase()
}

/// `None` if its encoding is damaged. It is borrowed if it has none.
pub fn content<'a>(message: &'a Message, part: &MessagePart) -> Option<Cow<'a, [u8]>> {
    let raw = message
        .raw_message
        .get(part.offset_body as usize..part.offset_end as usize)
        .unwrap_or_default();
    match part_header(message, part, "Content-Transfer-Encoding")
        .unwrap_or_default()
        .to_ascii_lowercase()
        .as_str()
    {
        "base64" => base64_decode(raw).map(Cow::Owned),
        "quoted-printable" => quoted_printable_decode(raw).map(Cow::Owned),
        _ => Some(raw.into()),
    }
}

pub fn text(message: &Message, part: &MessagePart) -> String {
    let label = part
        .content_type()
        .and_then(|kind| kind.attribute("charset"))
        .filter(|label| !label.eq_ignore_ascii_case("us-ascii"));
    let encoding = label
        .and_then(|label| encoding_rs::Encoding::for_label(label.as_bytes()))
        .unwrap_or(encoding_rs::UTF_8);
    encoding
        .decode(&content(message, part).unwrap_or_default())
        .0
        .into_owned()
}
