//! The insides of SIP header values: lists, parameters and URIs.

use percent_encoding::percent_decode_str;

/// The offsets of the characters that are outside quotes and angle brackets. An opening bracket is among them.
fn outside(text: &str) -> impl Iterator<Item = (usize, char)> {
    let (mut closer, mut is_escaped) = (None, false);
    text.char_indices().filter(move |(_, c)| {
        let was_outside = closer.is_none();
        match (closer, *c) {
            _ if std::mem::take(&mut is_escaped) => {}
            (Some('"'), '\\') => is_escaped = true,
            (Some(end), c) if c == end => closer = None,
            (None, '"') => closer = Some('"'),
            (None, '<') => closer = Some('>'),
            _ => {}
        }
        was_outside
    })
}

pub fn split(text: &str, separator: char) -> Vec<&str> {
    let (ends, mut start) = (
        outside(text)
            .filter(|(_, c)| *c == separator)
            .map(|(at, _)| at),
        0,
    );
    ends.chain([text.len()])
        .map(|end| text[std::mem::replace(&mut start, end + 1)..end].trim())
        .collect()
}

/// What comes before a value's parameters.
pub fn head(value: &str) -> &str {
    split(value, ';').first().copied().unwrap_or_default()
}

/// A parameter of a header value, or of a bare URI. One without a value is empty.
pub fn parameter<'a>(value: &'a str, name: &str) -> Option<&'a str> {
    let pairs = split(value, ';')
        .into_iter()
        .skip(1)
        .map(|item| item.split_once('=').unwrap_or((item, "")));
    pairs
        .into_iter()
        .find(|(own, _)| own.trim().eq_ignore_ascii_case(name))
        .map(|(_, value)| value.trim().trim_matches('"'))
}

/// The URI of a value such as `"Ann" <sip:ann@host;lr>;tag=1`.
pub fn uri(value: &str) -> &str {
    match outside(value).find(|(_, c)| *c == '<') {
        Some((at, _)) => value[at + 1..].split('>').next().unwrap_or_default().trim(),
        None => head(value),
    }
}

pub fn is_uri(text: &str) -> bool {
    text.contains(':') && text.len() <= 1024 && text.bytes().all(|byte| byte.is_ascii_graphic())
}

pub fn unescaped(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into_owned()
}

/// The user of a SIP URI or the number of a tel URI, without parameters.
pub fn user(uri: &str) -> Option<String> {
    let (scheme, rest) = uri.split_once(':')?;
    let user = if scheme.eq_ignore_ascii_case("tel") {
        rest
    } else {
        rest.split_once('@')?.0
    };
    user.split([';', ':', '?']).next().map(unescaped)
}

/// The host of a SIP URI, without the brackets of IPv6, and its port.
pub fn host(uri: &str) -> (&str, u16) {
    let rest = uri.split_once(':').map_or("", |(_, rest)| rest);
    let authority = rest
        .split_once('@')
        .map_or(rest, |(_, rest)| rest)
        .split([';', '?'])
        .next()
        .unwrap_or_default();
    let with_port = authority
        .rsplit_once(':')
        .and_then(|(host, port)| Some((host, port.parse().ok()?)));
    let (host, port) = with_port.unwrap_or((authority, 5060));
    (host.trim_matches(['[', ']']), port)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn the_parts_of_an_address_are_found() {
        let value = r#""A, \"<b>\";" <sip:%2B1555;npdi@[::1]:5070;lr>;Tag=x"#;
        assert_eq!(
            (
                split(value, ',').len(),
                parameter(value, "tag"),
                parameter(value, "lr")
            ),
            (1, Some("x"), None)
        );
        assert_eq!(
            (
                user(uri(value)),
                host(uri(value)),
                parameter(uri(value), "lr")
            ),
            (Some("+1555".into()), ("::1", 5070), Some(""))
        );
        assert_eq!(
            (uri("sip:a@[::1];tag=1"), host("sip:a@[::1]")),
            ("sip:a@[::1]", ("::1", 5060))
        );
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn splitting_loses_only_separators_and_spaces(text in "(;|<|>|\"|\\\\|@|:|=|[a-zé🥐]){0,30}") {
            prop_assert_eq!(split(&text, ';').join(";"), text.as_str());
            prop_assert!(text.contains(uri(&text)) && text.contains(host(&text).0));
        }
    }
}
