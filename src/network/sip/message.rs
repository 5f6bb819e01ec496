//! Parses SIP requests and responses.
//!
//! Header values are kept as they were written, because a response copies them and proxies compare
//! the copies with what they sent.

use super::syntax::{parameter, split_items};

pub const MAX_MESSAGE_BYTES: usize = 32 * 1024;
const MAX_VIA_HEADERS: usize = 70;

/// A received SIP request or response, from [`Self::parse`]. It has at least one `Via`.
#[derive(Clone, Debug, Default)]
pub struct Message {
    /// The method of a request. Empty in a response.
    pub method: String,
    /// The Request-URI. Empty in a response.
    pub uri: String,
    /// The status code of a response. 0 in a request.
    pub status: u16,
    headers: Vec<Header>,
    pub body: Vec<u8>,
    /// Why a request is malformed and must be answered with 400. Meaningless in a response.
    pub defect: Option<&'static str>,
}

#[derive(Clone, Debug)]
struct Header {
    /// The long form of the name, in lower case.
    name: String,
    value: String,
}

/// The value of a `CSeq` header.
pub struct CSeq<'a> {
    pub number: u32,
    pub method: &'a str,
}

/// Returns the length of a message's start line and headers, including the empty line after them.
/// Returns `None` if there is no empty line yet.
pub fn head_length(bytes: &[u8]) -> Option<usize> {
    let length_through = |terminator: &[u8]| {
        let offset = bytes
            .windows(terminator.len())
            .position(|window| window == terminator)?;
        Some(offset + terminator.len())
    };

    let candidates = [length_through(b"\r\n\r\n"), length_through(b"\n\n")];
    candidates.into_iter().flatten().min()
}

impl Message {
    /// Parses one message. A malformed request that can still be answered has its `defect` set.
    ///
    /// Returns `None` for input that cannot even be answered, such as a request without a `Via`.
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let (head, after_head) = bytes.split_at(head_length(bytes).unwrap_or(bytes.len()));
        let head = String::from_utf8_lossy(head);
        let mut lines = head.trim_end().lines();

        let mut message = Self::from_start_line(lines.next()?)?;
        for line in lines {
            if let Err(defect) = message.add_header_line(line) {
                message.defect = Some(defect);
            }
        }

        let body_defect = message.set_body(after_head).err();
        message.defect = message.defect.or(body_defect);
        message.defect = message.defect.or(message.check_request().err());

        let via_count = message.header_items("via").len();
        if via_count == 0 || via_count > MAX_VIA_HEADERS {
            return None;
        }
        Some(message)
    }

    /// Starts a message from its request line or status line.
    fn from_start_line(line: &str) -> Option<Self> {
        let mut message = Self::default();
        let words: Vec<&str> = line.split(' ').collect();

        match words[..] {
            ["SIP/2.0", status, ..] => {
                message.status = status.parse().ok()?;
                if !(100..700).contains(&message.status) {
                    return None;
                }
            }
            [method, uri, "SIP/2.0"] if uri.contains(':') => {
                message.method = method.to_owned();
                message.uri = uri.to_owned();
            }
            [method, ..] => {
                message.method = method.to_owned();
                message.defect = Some("the request line is not valid");
            }
            [] => return None,
        }
        Some(message)
    }

    fn add_header_line(&mut self, line: &str) -> Result<(), &'static str> {
        if line.contains(|c: char| c.is_control() && c != '\t') {
            return Err("a header has a control character");
        }

        // A line that starts with white space continues the previous header.
        if line.starts_with([' ', '\t'])
            && let Some(previous) = self.headers.last_mut()
        {
            let unfolded = format!("{} {}", previous.value, line.trim());
            previous.value = unfolded.trim().to_owned();
            return Ok(());
        }

        let (name, value) = line.split_once(':').ok_or("a header has no colon")?;
        self.headers.push(Header {
            name: canonical_header_name(name),
            value: value.trim().to_owned(),
        });
        Ok(())
    }

    /// Takes the body from the bytes after the headers: `Content-Length` of them, or else all.
    fn set_body(&mut self, after_head: &[u8]) -> Result<(), &'static str> {
        let length = if self.header("content-length").is_empty() {
            Some(after_head.len())
        } else {
            self.content_length()
        };

        let body = length.and_then(|length| after_head.get(..length));
        self.body = body.ok_or("Content-Length does not fit the body")?.to_vec();
        Ok(())
    }

    /// Checks the Request-URI, and the headers that every request must have.
    fn check_request(&self) -> Result<(), &'static str> {
        let mandatory = ["from", "to", "call-id"];
        if mandatory.iter().any(|name| self.header(name).is_empty()) {
            return Err("From, To or Call-ID is missing");
        }
        if self.cseq().is_none_or(|cseq| cseq.method != self.method) {
            return Err("CSeq does not fit the request");
        }
        if !self.uri.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err("the Request-URI is not valid");
        }
        Ok(())
    }

    pub fn is_response(&self) -> bool {
        self.status != 0
    }

    /// Returns whether the body holds anything but white space.
    pub fn has_body(&self) -> bool {
        !self.body.trim_ascii().is_empty()
    }

    /// Returns the value of the first header with this name, or an empty string if there is none.
    ///
    /// As in every header lookup of `Message`, `name` is the header's long name in lower case.
    pub fn header(&self, name: &str) -> &str {
        self.header_values(name).next().unwrap_or_default()
    }

    /// Returns the values of all headers with this name, in order.
    pub fn header_values<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a str> {
        self.headers
            .iter()
            .filter(move |header| header.name == name)
            .map(|header| header.value.as_str())
    }

    /// Returns the comma-separated items of all headers with this name, in order.
    pub fn header_items(&self, name: &str) -> Vec<&str> {
        self.header_values(name)
            .flat_map(|value| split_items(value, ','))
            .filter(|item| !item.is_empty())
            .collect()
    }

    pub fn content_length(&self) -> Option<usize> {
        self.header("content-length").parse().ok()
    }

    pub fn cseq(&self) -> Option<CSeq<'_>> {
        let (number, method) = self.header("cseq").split_once([' ', '\t'])?;
        Some(CSeq {
            number: number.parse().ok()?,
            method: method.trim(),
        })
    }

    /// Returns the number in `CSeq`, or 0 if that header is malformed.
    pub fn cseq_number(&self) -> u32 {
        self.cseq().map_or(0, |cseq| cseq.number)
    }

    pub fn top_via(&self) -> &str {
        let vias = self.header_items("via");
        vias.first().copied().unwrap_or_default()
    }

    /// Returns the `tag` parameter of the header `from` or `to`.
    pub fn tag(&self, name: &str) -> Option<&str> {
        parameter(self.header(name), "tag")
    }
}

/// Converts a header name to lower case, and expands a compact name to its long form.
fn canonical_header_name(name: &str) -> String {
    let name = name.trim().to_ascii_lowercase();
    let long_name = match name.as_str() {
        "c" => "content-type",
        "f" => "from",
        "i" => "call-id",
        "l" => "content-length",
        "m" => "contact",
        "o" => "event",
        "s" => "subject",
        "t" => "to",
        "v" => "via",
        _ => return name,
    };
    long_name.to_owned()
}
