//! Decoding the bytes of a request body into text.
//!
//! The encoding is never guessed: bytes that are not valid in any stated encoding are refused.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use crate::model::fault::quoted;

const BYTE_ORDER_MARK: char = '\u{FEFF}';

/// Decodes a request body. An error explains to the client what is wrong.
///
/// The encoding is taken from the first of these that applies:
///
/// 1. a byte-order mark, or the zero bytes that ASCII characters have in UTF-16;
/// 2. `charset`, the parameter of `Content-Type`, if the bytes are valid in that encoding;
/// 3. the XML declaration;
/// 4. UTF-8, if the request names no encoding at all.
///
/// Step 2 can fall through because HTTP libraries add `charset=utf-8` without being asked to.
pub fn text<'a>(bytes: &'a [u8], charset: Option<&str>) -> Result<Cow<'a, str>, String> {
    if looks_like_utf32(bytes) {
        return Err("the body is in UTF-32, which is not supported; send UTF-8".to_owned());
    }

    let text = match detect_encoding(bytes) {
        Some((encoding, mark_length)) => {
            decode_with_first_valid(&[encoding], &bytes[mark_length..])
        }
        None => {
            let encodings = encodings_for_labels(&[charset, xml_declaration_encoding(bytes)])?;
            decode_with_first_valid(&encodings, bytes)
        }
    }?;

    // Some editors add a second byte-order mark to a file that already had one.
    Ok(match text {
        Cow::Borrowed(text) => Cow::Borrowed(text.trim_start_matches(BYTE_ORDER_MARK)),
        Cow::Owned(text) => Cow::Owned(text.trim_start_matches(BYTE_ORDER_MARK).to_owned()),
    })
}

/// Decodes a field of a form, which can have neither a byte-order mark nor an XML declaration.
pub fn form_field(bytes: &[u8], charset: Option<&str>) -> Result<String, String> {
    let encodings = encodings_for_labels(&[charset])?;
    Ok(decode_with_first_valid(&encodings, bytes)?.into_owned())
}

/// Returns whether the bytes start with a UTF-32 byte-order mark or a Latin character in UTF-32.
fn looks_like_utf32(bytes: &[u8]) -> bool {
    matches!(
        bytes,
        [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] | [0, 0, 0, _, ..] | [_, 0, 0, 0, ..]
    )
}

/// Returns the encoding that the first bytes reveal, and the length of the byte-order mark.
fn detect_encoding(bytes: &[u8]) -> Option<(&'static Encoding, usize)> {
    match bytes {
        [0, 1..=0x7F, ..] => Some((UTF_16BE, 0)),
        [1..=0x7F, 0, ..] => Some((UTF_16LE, 0)),
        _ => Encoding::for_bom(bytes),
    }
}

/// Decodes the bytes with the first of `encodings` in which they are valid.
fn decode_with_first_valid<'a>(
    encodings: &[&'static Encoding],
    bytes: &'a [u8],
) -> Result<Cow<'a, str>, String> {
    for encoding in encodings {
        if let Some(text) = encoding.decode_without_bom_handling_and_without_replacement(bytes) {
            return Ok(text);
        }
    }

    let name = encodings.first().map_or("", |encoding| encoding.name());
    Err(format!(
        "the body is not valid {name}; \
         send UTF-8, or name its encoding in the charset of Content-Type"
    ))
}

/// Returns the encodings that the labels name, or UTF-8 if there is no label.
///
/// Unknown labels are skipped, and it is an error if no known label remains.
fn encodings_for_labels(labels: &[Option<&str>]) -> Result<Vec<&'static Encoding>, String> {
    let Some(first_label) = labels.iter().flatten().next() else {
        return Ok(vec![UTF_8]);
    };

    let mut encodings = Vec::new();
    for label in labels.iter().flatten() {
        if let Some(encoding) = Encoding::for_label_no_replacement(label.as_bytes()) {
            // `output_encoding` turns UTF-16 into UTF-8. Real UTF-16 has already been detected from
            // its bytes, so a UTF-16 label at this point is wrong: .NET declares UTF-16 for any XML
            // built in a string.
            encodings.push(encoding.output_encoding());
        }
    }

    if encodings.is_empty() {
        let label = quoted(first_label);
        return Err(format!("the encoding {label} is not supported; send UTF-8"));
    }
    Ok(encodings)
}

/// Returns the `encoding` attribute of the XML declaration, if the body starts with one.
fn xml_declaration_encoding(bytes: &[u8]) -> Option<&str> {
    let rest = bytes.trim_ascii_start().strip_prefix(b"<?xml")?;
    let declaration = str::from_utf8(rest.split(|byte| *byte == b'>').next()?).ok()?;
    let (_, after_name) = declaration.split_once("encoding")?;
    after_name.split(['"', '\'']).nth(1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn marks_outrank_the_charset_which_outranks_the_declaration() {
        let with_utf8_mark = b"\xEF\xBB\xBF\xC3\xA9";
        assert_eq!(text(with_utf8_mark, Some("iso-8859-1")).unwrap(), "é");

        let utf16 = b"<\0\xE9\0";
        assert_eq!(text(utf16, Some("utf-8")).unwrap(), "<é");

        let declared_koi8 = b"<?xml encoding='koi8-r'?>\xE9";
        assert!(text(declared_koi8, Some("latin1")).unwrap().ends_with('é'));
        assert!(text(declared_koi8, Some("utf-8")).unwrap().ends_with('И'));

        let utf8_declared_as_utf16 = b"<?xml encoding=\"utf-16\"?>\xC3\xA9";
        assert!(text(utf8_declared_as_utf16, None).unwrap().ends_with('é'));
    }

    #[test]
    fn bytes_that_fit_no_stated_encoding_are_refused() {
        let error = |bytes: &[u8], charset| text(bytes, charset).unwrap_err();
        assert!(error(b"<a>\xE9</a>", None).contains("not valid UTF-8"));
        assert!(error(b"<a/>", Some("ebcdic")).contains("ebcdic"));
        assert!(error(b"<\0\0\0", None).contains("UTF-32"));
    }
}
