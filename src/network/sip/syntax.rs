//! Parses the insides of SIP header values: lists, parameters and URIs.
//!
//! These functions are lenient and never fail on malformed text.

use percent_encoding::percent_decode_str;

const DEFAULT_PORT: u16 = 5060;
const MAX_URI_BYTES: usize = 1024;

/// Yields the characters, with their offsets, that are neither inside a quoted string nor inside
/// angle brackets. An opening quote or bracket is yielded, and its closing counterpart is not.
fn top_level_chars(text: &str) -> impl Iterator<Item = (usize, char)> {
    let mut awaited_closer = None;
    let mut is_escaped = false;

    text.char_indices().filter(move |(_, character)| {
        let is_top_level = awaited_closer.is_none();
        if is_escaped {
            is_escaped = false;
            return is_top_level;
        }

        match (awaited_closer, *character) {
            (None, '"') => awaited_closer = Some('"'),
            (None, '<') => awaited_closer = Some('>'),
            (Some('"'), '\\') => is_escaped = true,
            (Some(closer), _) if closer == *character => awaited_closer = None,
            _ => {}
        }
        is_top_level
    })
}

/// Splits text at each `separator` that is outside quotes and angle brackets, and trims the items.
pub fn split_items(text: &str, separator: char) -> Vec<&str> {
    let mut items = Vec::new();
    let mut start = 0;

    for (offset, character) in top_level_chars(text) {
        if character == separator {
            items.push(text[start..offset].trim());
            start = offset + separator.len_utf8();
        }
    }
    items.push(text[start..].trim());
    items
}

/// Returns a header value without its `;` parameters.
pub fn without_parameters(value: &str) -> &str {
    split_items(value, ';').first().copied().unwrap_or_default()
}

/// Returns a parameter of a header value or of a bare URI, without quotes. A parameter that has no
/// value, such as `lr`, gives an empty string.
pub fn parameter<'a>(text: &'a str, wanted_name: &str) -> Option<&'a str> {
    for item in split_items(text, ';').into_iter().skip(1) {
        let (name, value) = item.split_once('=').unwrap_or((item, ""));
        if name.trim().eq_ignore_ascii_case(wanted_name) {
            return Some(value.trim().trim_matches('"'));
        }
    }
    None
}

/// Returns the URI in a header value such as `"Ann" <sip:ann@host;lr>;tag=1`.
pub fn extract_uri(value: &str) -> &str {
    match top_level_chars(value).find(|(_, character)| *character == '<') {
        Some((offset, _)) => text_before(&value[offset + 1..], &['>']).trim(),
        None => without_parameters(value),
    }
}

/// Returns whether text has a scheme, and is safe to store and to write into a request line.
pub fn is_usable_uri(text: &str) -> bool {
    text.contains(':')
        && text.len() <= MAX_URI_BYTES
        && text.bytes().all(|byte| byte.is_ascii_graphic())
}

pub fn percent_decode(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into_owned()
}

/// Returns the user of a SIP URI or the number of a tel URI, decoded and without parameters.
pub fn uri_user(uri: &str) -> Option<String> {
    let (scheme, after_scheme) = uri.split_once(':')?;
    let user_info = if scheme.eq_ignore_ascii_case("tel") {
        after_scheme
    } else {
        let (user_info, _host) = after_scheme.split_once('@')?;
        user_info
    };
    Some(percent_decode(text_before(user_info, &[';', ':', '?'])))
}

/// Returns the host of a SIP URI, without the brackets of an IPv6 address, and the port.
pub fn uri_host_and_port(uri: &str) -> (&str, u16) {
    let after_scheme = uri.split_once(':').map_or("", |(_scheme, rest)| rest);
    let after_user = after_scheme
        .split_once('@')
        .map_or(after_scheme, |(_user, rest)| rest);
    let host_and_port = text_before(after_user, &[';', '?']);

    let brackets = ['[', ']'];
    if let Some((host, port)) = host_and_port.rsplit_once(':')
        && let Ok(port) = port.parse()
    {
        return (host.trim_matches(brackets), port);
    }
    (host_and_port.trim_matches(brackets), DEFAULT_PORT)
}

/// Returns the text before the first of `delimiters`, or all of the text if it has none of them.
pub fn text_before<'a>(text: &'a str, delimiters: &[char]) -> &'a str {
    text.split_once(delimiters)
        .map_or(text, |(before, _after)| before)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn the_parts_of_an_address_are_found() {
        let value = r#""A, \"<b>\";" <sip:%2B1555;npdi@[::1]:5070;lr>;Tag=x"#;
        assert_eq!(split_items(value, ',').len(), 1);
        assert_eq!(parameter(value, "tag"), Some("x"));
        assert_eq!(parameter(value, "lr"), None);

        let uri = extract_uri(value);
        assert_eq!(uri_user(uri), Some("+1555".into()));
        assert_eq!(uri_host_and_port(uri), ("::1", 5070));
        assert_eq!(parameter(uri, "lr"), Some(""));

        assert_eq!(extract_uri("sip:a@[::1];tag=1"), "sip:a@[::1]");
        assert_eq!(uri_host_and_port("sip:a@[::1]"), ("::1", 5060));
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn splitting_loses_only_separators_and_spaces(
            text in "(;|<|>|\"|\\\\|@|:|=|[a-zé🥐]){0,30}",
        ) {
            prop_assert_eq!(split_items(&text, ';').join(";"), text.as_str());

            let (host, _port) = uri_host_and_port(&text);
            prop_assert!(text.contains(host));
            prop_assert!(text.contains(extract_uri(&text)));
        }
    }
}
