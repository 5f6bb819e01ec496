//! The user data of a PDU as a trace shows it: its header element by element, and its masked text.

use super::layout::Pdu;
use super::mask::{self, Position};
use crate::model::sms::assembly::Fragment;
use crate::model::sms::encoding::Encoding;
use crate::model::sms::udh::{self, Concatenation};
use crate::network::smpp::codes::{esm_class, tag};

/// A text is cut off at this length, after it has been masked.
const MAX_TEXT_CHARS: usize = 1000;
/// The fewest digits that are taken for a code when a text's bytes are checked against its coding.
const MIN_CODE_DIGITS: usize = 4;

pub struct DescribedUserData {
    /// The elements of the user data header (UDH), if there is one.
    pub header: Option<String>,
    pub text: String,
}

/// Stands for bytes that cannot be masked, and so are only counted.
pub fn not_shown(length: usize) -> String {
    format!("({length} bytes, not shown)")
}

/// Describes `bytes`, which are the `short_message` or the `message_payload` of `pdu`.
pub fn describe(pdu: &Pdu, bytes: &[u8], encoding: Encoding) -> DescribedUserData {
    if pdu.is_receipt() {
        let text = mask::receipt(&receipt_text(pdu, bytes, encoding));
        return DescribedUserData {
            header: None,
            text: shorten(text),
        };
    }

    let mut header = None;
    let mut data = bytes;
    if has_header(pdu)
        && let Some((elements, after_header)) = udh::split(bytes)
    {
        header = Some(describe_header(elements));
        data = after_header;
    }

    let (text, part) = decode(pdu, bytes, encoding);
    let text = if is_plain_text(&text, data) {
        shorten(mask::text(&text, position_in_message(pdu, part)))
    } else {
        not_shown(data.len())
    };
    DescribedUserData { header, text }
}

/// Returns the `id` in the text of a delivery receipt.
pub fn receipt_id(pdu: &Pdu, encoding: Encoding) -> Option<String> {
    let bytes = match pdu.tlv(tag::MESSAGE_PAYLOAD) {
        Some(payload) if !payload.is_empty() => payload,
        _ => pdu.field("short_message"),
    };
    id_in(&receipt_text(pdu, bytes, encoding))
}

fn id_in(receipt_text: &str) -> Option<String> {
    let text = receipt_text.to_ascii_lowercase();
    let (_, after_name) = text.split_once("id:").or_else(|| text.split_once("id="))?;
    let id = after_name
        .trim_start()
        .split(mask::is_receipt_separator)
        .next();
    id.map(str::to_owned)
}

/// Decodes the text of a delivery receipt. Most SMSCs write it in ASCII whatever `data_coding`
/// says, and without its zero bytes a receipt in UCS-2 reads as ASCII too.
fn receipt_text(pdu: &Pdu, bytes: &[u8], encoding: Encoding) -> String {
    let non_zero_bytes = bytes.iter().filter(|byte| **byte != 0);
    let as_ascii: String = non_zero_bytes.map(|byte| char::from(*byte)).collect();
    if id_in(&as_ascii).is_some() {
        return as_ascii;
    }
    decode(pdu, bytes, encoding).0
}

fn has_header(pdu: &Pdu) -> bool {
    pdu.octet("esm_class") & esm_class::UDHI != 0
}

/// Returns the text after the header, and the concatenation element of the header.
fn decode(pdu: &Pdu, bytes: &[u8], encoding: Encoding) -> (String, Option<Concatenation>) {
    let data_coding = pdu.octet("data_coding");
    let (fragment, part) = Fragment::read(bytes, has_header(pdu), data_coding, encoding);
    (fragment.text(), part)
}

/// Whether `text` is a faithful reading of `data`, so that masking the text hides every secret.
///
/// Binary data, and text under a wrong `data_coding`, decode to characters from which a reader
/// could work out the bytes, and in which the masking would recognise nothing.
fn is_plain_text(text: &str, data: &[u8]) -> bool {
    let is_unreadable = |character: char| {
        character == char::REPLACEMENT_CHARACTER
            || (character.is_control() && !character.is_ascii_whitespace())
    };
    // The GSM alphabet reads each zero byte of a text in UCS-2 as "@".
    let is_ucs2_read_as_gsm = text.len() > 2 && text.matches('@').count() * 3 > text.len();

    // ASCII that is read as UCS-2 gives Chinese characters, in which its digits do not appear.
    let has_sign_of_secret = |bytes: &[u8]| {
        let is_code = |window: &[u8]| window.iter().all(u8::is_ascii_digit);
        bytes.windows(MIN_CODE_DIGITS).any(is_code) || bytes.windows(3).any(|name| name == b"pw=")
    };
    let hides_secret = has_sign_of_secret(data) && !has_sign_of_secret(text.as_bytes());

    !text.contains(is_unreadable) && !is_ucs2_read_as_gsm && !hides_secret
}

/// Returns where a PDU's text lies in its message, by its header or else by its SAR TLVs.
fn position_in_message(pdu: &Pdu, part: Option<Concatenation>) -> Position {
    let sar_value = |tag| pdu.tlv(tag).and_then(<[u8]>::last).copied().unwrap_or(1);
    let number = part.map_or(sar_value(tag::SAR_SEGMENT_SEQNUM), |part| part.number);
    let total = part.map_or(sar_value(tag::SAR_TOTAL_SEGMENTS), |part| part.total);
    Position {
        is_first: number <= 1,
        is_last: number >= total,
    }
}

fn shorten(mut text: String) -> String {
    if let Some((end, _)) = text.char_indices().nth(MAX_TEXT_CHARS) {
        text.truncate(end);
        text.push('…');
    }
    text
}

fn describe_header(mut elements: &[u8]) -> String {
    let mut descriptions = Vec::new();
    while let Some((&[identifier, length], rest)) = elements.split_first_chunk()
        && let Some((value, rest)) = rest.split_at_checked(length.into())
    {
        descriptions.push(describe_element(identifier, value));
        elements = rest;
    }
    if !elements.is_empty() {
        descriptions.push(not_shown(elements.len()));
    }
    descriptions.join("; ")
}

/// Describes an information element of a header (3GPP TS 23.040, clause 9.2.3.24). The value of an
/// element that could carry content is not shown.
fn describe_element(identifier: u8, value: &[u8]) -> String {
    let wide = |high, low| u16::from_be_bytes([high, low]);
    let meaning = match (identifier, value) {
        (0x00, &[reference, total, number]) => {
            format!("part {number} of {total}, reference {reference}")
        }
        (0x08, &[high, low, total, number]) => {
            format!("part {number} of {total}, reference {}", wide(high, low))
        }
        (0x01, &[kind, count]) => format!("{count} waiting, of type {kind:#04X}"),
        (0x04, &[destination, source]) => format!("port {destination}, from port {source}"),
        (0x05, &[to_high, to_low, from_high, from_low]) => {
            let destination = wide(to_high, to_low);
            let source = wide(from_high, from_low);
            format!("port {destination}, from port {source}")
        }
        (0x24, &[language]) => format!("single shift table {language}"),
        (0x25, &[language]) => format!("locking shift table {language}"),
        _ => not_shown(value.len()),
    };
    format!("{identifier:#04X} {meaning}")
}
