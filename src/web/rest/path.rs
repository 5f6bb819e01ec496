//! Recognising the REST API under any prefix and version, and encoding path segments.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

/// The path segment that marks a request as belonging to the REST API.
const API_NAME: &str = "smsmessaging";

/// The characters to percent-encode: all except letters, digits, `-`, `.`, `_` and `~`, which a URI
/// may contain anywhere.
const NEEDS_ENCODING: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'.')
    .remove(b'_')
    .remove(b'~');

/// A request's path, split into the API's base, such as `/smsmessaging/v1`, and the segments that
/// follow it.
#[derive(Default)]
pub struct ApiPath<'a> {
    /// The prefix, the API's name and its version as the client wrote them, such as
    /// `/apicall/smsmessaging/v1`.
    pub base: &'a str,
    /// Whether the version comes before the name, as in OneAPI's `/1/smsmessaging`.
    pub is_oneapi: bool,
    /// The non-empty segments after the base. Each is percent-decoded once, and a `+` stays a `+`.
    pub segments: Vec<String>,
}

impl<'a> ApiPath<'a> {
    /// Splits a path into the API's base and the segments after it. Returns `None` if the path does
    /// not belong to the REST API.
    pub fn parse(path: &'a str) -> Option<Self> {
        let segments: Vec<&str> = path.split('/').collect();
        let name_index = segments
            .iter()
            .position(|segment| segment.eq_ignore_ascii_case(API_NAME))?;

        let before_name = segments[..name_index].last().copied();
        let after_name = segments.get(name_index + 1).copied();
        let is_version_after_name = after_name.is_some_and(is_version);
        let last_of_base = if is_version_after_name {
            name_index + 1
        } else {
            name_index
        };

        let (base, rest) = segments.split_at(last_of_base + 1);
        let decoded = rest
            .iter()
            .filter(|segment| !segment.is_empty())
            .map(|segment| percent_decode_str(segment).decode_utf8_lossy().into_owned());
        Some(Self {
            base: &path[..base.join("/").len()],
            is_oneapi: !is_version_after_name && before_name.is_some_and(is_version),
            segments: decoded.collect(),
        })
    }
}

/// Returns whether a segment looks like `1`, `1.0` or `v2`.
fn is_version(segment: &str) -> bool {
    let number = segment.trim_start_matches(['v', 'V']);
    number.starts_with(|first: char| first.is_ascii_digit())
}

/// Percent-encodes text for use as one segment of a URL's path.
pub fn encode_segment(text: &str) -> String {
    utf8_percent_encode(text, NEEDS_ENCODING).to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_base_is_kept_and_a_segment_is_decoded_once() {
        let path = "/apicall/smsmessaging/1.0/outbound/tel%3A%252B+1//requests/";
        let path = ApiPath::parse(path).unwrap();
        assert_eq!(path.base, "/apicall/smsmessaging/1.0");
        assert!(!path.is_oneapi);
        assert_eq!(path.segments, ["outbound", "tel:%2B+1", "requests"]);

        let oneapi_path = ApiPath::parse("/oneapi/1.0/smsmessaging/inbound").unwrap();
        assert!(oneapi_path.is_oneapi);

        assert!(ApiPath::parse("/SendSmsService").is_none());
    }
}
