//! Recognising the API under any prefix and version, and writing path segments.

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};

const UNRESERVED: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'-')
    .remove(b'.')
    .remove(b'_')
    .remove(b'~');

pub struct Path<'a> {
    /// Up to and with the version, as it was spelt.
    pub base: &'a str,
    /// The version stands before the name, as in `/1/smsmessaging`.
    pub is_oneapi: bool,
    /// What follows the base. Each is decoded once, and a `+` stays a `+`.
    pub segments: Vec<String>,
}

impl<'a> Path<'a> {
    pub fn find(path: &'a str) -> Option<Self> {
        let is_version = |segment: &&str| {
            segment
                .trim_start_matches(['v', 'V'])
                .starts_with(|c: char| c.is_ascii_digit())
        };
        let all: Vec<&str> = path.split('/').collect();
        let name = all
            .iter()
            .position(|segment| segment.eq_ignore_ascii_case("smsmessaging"))?;
        let has_version = all.get(name + 1).is_some_and(is_version);
        let (base, rest) = all.split_at(name + 1 + usize::from(has_version));
        let decoded = rest
            .iter()
            .filter(|segment| !segment.is_empty())
            .map(|segment| percent_decode_str(segment).decode_utf8_lossy().into());
        Some(Self {
            base: &path[..base.join("/").len()],
            is_oneapi: !has_version && all[..name].last().is_some_and(is_version),
            segments: decoded.collect(),
        })
    }
}

pub fn segment(text: &str) -> String {
    utf8_percent_encode(text, UNRESERVED).to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_base_is_kept_and_a_segment_is_decoded_once() {
        let path =
            Path::find("/apicall/smsmessaging/1.0/outbound/tel%3A%252B+1//requests/").unwrap();
        assert_eq!(
            (path.base, path.is_oneapi),
            ("/apicall/smsmessaging/1.0", false)
        );
        assert_eq!(path.segments, ["outbound", "tel:%2B+1", "requests"]);
        assert!(
            Path::find("/oneapi/1.0/smsmessaging/inbound")
                .unwrap()
                .is_oneapi
        );
        assert!(Path::find("/SendSmsService").is_none());
    }
}
