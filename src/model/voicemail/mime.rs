//! Taking a MIME message apart safely, on top of the `mail_parser` crate.
//!
//! That crate follows enclosed messages to any depth, even through Base64, and recurses to drop
//! them, so a hostile mail could overflow the stack. Two measures prevent that. The parser is never
//! shown `Content-Transfer-Encoding`, so nesting cannot be hidden in an encoding. And each level of
//! nesting needs an empty line, so a mail with too many empty lines is refused before parsing.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8};
use mail_parser::decoders::base64::base64_decode;
use mail_parser::decoders::quoted_printable::quoted_printable_decode;
use mail_parser::{HeaderName, Message, MessageParser, MessagePart, MimeHeaders};

const MAX_EMPTY_LINES: usize = 500;
const UTF8_BYTE_ORDER_MARK: &[u8] = b"\xEF\xBB\xBF";

/// Parses a mail into its parts, of which there is at least one. Their bodies stay encoded; use
/// [`content`] or [`text`] to read them.
pub fn parse(bytes: &[u8]) -> Result<Message<'_>, String> {
    let bytes = bytes.strip_prefix(UTF8_BYTE_ORDER_MARK).unwrap_or(bytes);
    // A mail that was meant for sendmail's input may end with a dot on a line of its own.
    let bytes = bytes.trim_ascii_end().strip_suffix(b"\n.").unwrap_or(bytes);

    let empty_lines = bytes
        .split(|byte| *byte == b'\n')
        .filter(|line| line.trim_ascii().is_empty())
        .count();
    if empty_lines > MAX_EMPTY_LINES {
        return Err(format!(
            "the message has too many parts: it has over {MAX_EMPTY_LINES} empty lines"
        ));
    }

    let parser = MessageParser::new()
        .with_minimal_headers()
        .with_message_ids()
        .ignore_header(HeaderName::ContentTransferEncoding);
    match parser.parse(bytes) {
        Some(message) if !message.parts.is_empty() => Ok(message),
        _ => Err("it is not an e-mail message".to_owned()),
    }
}

/// Returns the trimmed value of one of a part's headers. An empty header counts as missing.
pub fn part_header(message: &Message, part: &MessagePart, name: &str) -> Option<String> {
    let header = part
        .headers
        .iter()
        .find(|header| header.name().eq_ignore_ascii_case(name))?;
    let range = header.offset_start as usize..header.offset_end as usize;
    let raw = message.raw_message.get(range)?;

    let value = String::from_utf8_lossy(raw).trim().to_owned();
    if value.is_empty() { None } else { Some(value) }
}

/// Returns the trimmed value of a top-level header. An empty header counts as missing.
pub fn header(message: &Message, name: &str) -> Option<String> {
    part_header(message, message.parts.first()?, name)
}

/// Returns a part's `type/subtype` in lower case, or an empty string if it has no `Content-Type`.
pub fn media_type(part: &MessagePart) -> String {
    let Some(content_type) = part.content_type() else {
        return String::new();
    };
    let main_type = content_type.ctype().trim();
    let subtype = content_type.subtype().unwrap_or_default().trim();
    format!("{main_type}/{subtype}").to_ascii_lowercase()
}

/// The transfer encodings that change a body's bytes.
enum TransferEncoding {
    Base64,
    QuotedPrintable,
}

fn transfer_encoding(message: &Message, part: &MessagePart) -> Option<TransferEncoding> {
    let name = part_header(message, part, "Content-Transfer-Encoding")?;
    match name.to_ascii_lowercase().as_str() {
        "base64" => Some(TransferEncoding::Base64),
        "quoted-printable" => Some(TransferEncoding::QuotedPrintable),
        _ => None,
    }
}

/// Returns whether a part's body is in Base64 or quoted-printable.
pub fn is_encoded(message: &Message, part: &MessagePart) -> bool {
    transfer_encoding(message, part).is_some()
}

/// Returns a part's body with its transfer encoding undone, or `None` if the encoding is damaged.
pub fn content<'a>(message: &'a Message, part: &MessagePart) -> Option<Cow<'a, [u8]>> {
    let range = part.offset_body as usize..part.offset_end as usize;
    let raw = message.raw_message.get(range).unwrap_or_default();
    match transfer_encoding(message, part) {
        Some(TransferEncoding::Base64) => base64_decode(raw).map(Cow::Owned),
        Some(TransferEncoding::QuotedPrintable) => quoted_printable_decode(raw).map(Cow::Owned),
        None => Some(Cow::Borrowed(raw)),
    }
}

/// Returns a part's body as text. A body that is damaged is returned as empty.
pub fn text(message: &Message, part: &MessagePart) -> String {
    let bytes = content(message, part).unwrap_or_default();
    let (text, _, _) = charset(part).decode(&bytes);
    text.into_owned()
}

/// Returns a part's character set. It is UTF-8 if the part names none, an unknown one or US-ASCII,
/// which `encoding_rs` would take as Windows-1252.
fn charset(part: &MessagePart) -> &'static Encoding {
    let label = part
        .content_type()
        .and_then(|content_type| content_type.attribute("charset"));
    match label {
        Some(label) if !label.eq_ignore_ascii_case("us-ascii") => {
            Encoding::for_label(label.as_bytes()).unwrap_or(UTF_8)
        }
        _ => UTF_8,
    }
}
