//! From the bytes of a body to its text. Nothing is guessed: bytes that do not fit their encoding are refused.

use std::borrow::Cow;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// The encoding comes from the first of: a byte-order mark or UTF-16's zero bytes, the `charset` of the media type,
/// an XML declaration, and UTF-8.
pub fn text<'a>(bytes: &'a [u8], charset: Option<&str>) -> Result<Cow<'a, str>, String> {
    let marked = match bytes {
        [0xFF, 0xFE, 0, 0, ..] | [0, 0, 0xFE, 0xFF, ..] | [0, 0, 0, _, ..] | [_, 0, 0, 0, ..] => {
            return Err("the body is in UTF-32, which is not supported; send UTF-8".to_owned());
        }
        [0, 1..=0x7F, ..] => Some((UTF_16BE, 0)),
        [1..=0x7F, 0, ..] => Some((UTF_16LE, 0)),
        _ => Encoding::for_bom(bytes),
    };
    let (encodings, bytes) = match marked {
        Some((encoding, mark)) => (vec![encoding], &bytes[mark..]),
        None => (labelled([charset, declared(bytes)])?, bytes),
    };
    // HTTP libraries add charset=utf-8 unasked, so where the bytes rule that out, the declaration has its say.
    let text = first_that_fits(&encodings, bytes)?;
    // Some editors add a second mark to a file that had one.
    Ok(match text {
        Cow::Borrowed(text) => text.trim_start_matches('\u{FEFF}').into(),
        Cow::Owned(text) => text.trim_start_matches('\u{FEFF}').to_owned().into(),
    })
}

/// Text that has no marks of its own, such as a form's field.
pub fn labelled_text(bytes: &[u8], charset: Option<&str>) -> Result<String, String> {
    first_that_fits(&labelled([charset, None])?, bytes).map(Cow::into_owned)
}

fn first_that_fits<'a>(
    encodings: &[&'static Encoding],
    bytes: &'a [u8],
) -> Result<Cow<'a, str>, String> {
    let text = encodings
        .iter()
        .find_map(|encoding| encoding.decode_without_bom_handling_and_without_replacement(bytes));
    text.ok_or_else(|| {
        let name = encodings.first().map_or("", |encoding| encoding.name());
        format!("the body is not valid {name}; send UTF-8, or name its encoding in the charset of Content-Type")
    })
}

fn labelled(labels: [Option<&str>; 2]) -> Result<Vec<&'static Encoding>, String> {
    let labels: Vec<&str> = labels.into_iter().flatten().collect();
    // The bytes are not UTF-16, whatever the label says: .NET declares that for any XML built in a string.
    let known = labels
        .iter()
        .filter_map(|label| Encoding::for_label_no_replacement(label.as_bytes()));
    let encodings: Vec<_> = known.map(Encoding::output_encoding).collect();
    match labels.first() {
        None => Ok(vec![UTF_8]),
        Some(label) if encodings.is_empty() => Err(format!(
            "the encoding {} is not supported; send UTF-8",
            crate::model::fault::quoted(label)
        )),
        Some(_) => Ok(encodings),
    }
}

/// The `encoding` of an XML declaration.
fn declared(bytes: &[u8]) -> Option<&str> {
    let rest = bytes.trim_ascii_start().strip_prefix(b"<?xml")?;
    let declaration = std::str::from_utf8(rest.split(|byte| *byte == b'>').next()?).ok()?;
    declaration
        .split_once("encoding")?
        .1
        .split(['"', '\''])
        .nth(1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn marks_outrank_the_charset_which_outranks_the_declaration() {
        assert_eq!(
            text(b"\xEF\xBB\xBF\xC3\xA9", Some("iso-8859-1")).unwrap(),
            "é"
        );
        assert_eq!(text(b"<\0\xE9\0", Some("utf-8")).unwrap(), "<é");
        assert!(
            text(b"<?xml encoding='koi8-r'?>\xE9", Some("latin1"))
                .unwrap()
                .ends_with('é')
        );
        assert!(
            text(b"<?xml encoding='koi8-r'?>\xE9", Some("utf-8"))
                .unwrap()
                .ends_with('И')
        );
        assert!(
            text(b"<?xml encoding=\"utf-16\"?>\xC3\xA9", None)
                .unwrap()
                .ends_with('é')
        );
    }

    #[test]
    fn bytes_that_fit_no_stated_encoding_are_refused() {
        assert!(
            text(b"<a>\xE9</a>", None)
                .unwrap_err()
                .contains("not valid UTF-8")
        );
        assert!(
            text(b"<a/>", Some("ebcdic"))
                .unwrap_err()
                .contains("ebcdic")
        );
        assert!(text(b"<\0\0\0", None).unwrap_err().contains("UTF-32"));
    }
}
