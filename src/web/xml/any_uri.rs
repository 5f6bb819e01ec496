//! Making a client's text a valid value of XML Schema's type `anyURI`.

use std::borrow::Cow;

use percent_encoding::percent_encode_byte;

/// Returns `text` with the characters percent-encoded that would make it an invalid `anyURI`.
///
/// A validator itself escapes spaces and characters outside ASCII (XML Schema Part 2, section
/// 3.2.17), so those stay. The rest must be a URI reference (RFC 3986, section 4.1). A square
/// bracket is always encoded, because a telephone address has no IPv6 host.
pub fn any_uri(text: &str) -> Cow<'_, str> {
    let mut encoded = String::new();
    let mut copied_up_to = 0;
    let fragment_start = text.find('#');
    let ambiguous_length = length_of_false_scheme(text);

    for (position, byte) in text.bytes().enumerate() {
        let is_invalid = match byte {
            b'[' | b']' => true,
            b'#' => Some(position) != fragment_start,
            b'%' => !starts_with_two_hex_digits(&text[position + 1..]),
            b':' => position < ambiguous_length,
            _ => false,
        };
        if is_invalid {
            encoded.extend([&text[copied_up_to..position], percent_encode_byte(byte)]);
            copied_up_to = position + 1;
        }
    }

    if encoded.is_empty() {
        return Cow::Borrowed(text);
    }
    Cow::Owned(encoded + &text[copied_up_to..])
}

/// Returns the length of the first path segment if a colon in it follows something other than a
/// scheme, and otherwise 0. Such a segment may contain no colon (RFC 3986, section 4.2).
fn length_of_false_scheme(text: &str) -> usize {
    let segment = text.split(['/', '?', '#']).next().unwrap_or_default();
    match segment.split_once(':') {
        Some((before_colon, _)) if !is_scheme(before_colon) => segment.len(),
        _ => 0,
    }
}

/// Returns whether `text` has the syntax of a URI scheme (RFC 3986, section 3.1).
fn is_scheme(text: &str) -> bool {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b"+-.".contains(&byte);
    text.starts_with(|first: char| first.is_ascii_alphabetic()) && text.bytes().all(is_allowed)
}

fn starts_with_two_hex_digits(text: &str) -> bool {
    let digits = text.as_bytes().get(..2);
    digits.is_some_and(|digits| digits.iter().all(u8::is_ascii_hexdigit))
}

#[cfg(test)]
mod tests {
    use percent_encoding::percent_decode_str;
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_valid_uri_is_kept_without_a_copy() {
        for valid in [
            "",
            "tel:+15555550101",
            "tel:%2B15555550101",
            "(555) 555-0101",
            "tel:*100#",
            "sip:a@example.net:5060",
            "555/01:01",
            "Bäckerei",
        ] {
            assert!(matches!(any_uri(valid), Cow::Borrowed(kept) if kept == valid));
        }
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn the_result_decodes_to_the_same_text_and_needs_no_more_encoding(
            text in r"[a1%#:/?é \[\]]{0,12}",
        ) {
            let encoded = any_uri(&text);
            prop_assert!(percent_decode_str(&encoded).eq(percent_decode_str(&text)));
            prop_assert_eq!(any_uri(&encoded), &*encoded);
        }
    }
}
