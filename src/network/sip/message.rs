//! Reading and writing SIP messages. Header values stay as they were written, since proxies compare them.

use std::net::SocketAddr;

use super::syntax::{parameter, split};

pub const MAX_MESSAGE: usize = 32 * 1024;
const MAX_HOPS: usize = 70;
const COMPACT: [(&str, &str); 9] = [
    ("v", "via"),
    ("f", "from"),
    ("t", "to"),
    ("i", "call-id"),
    ("m", "contact"),
    ("l", "content-length"),
    ("c", "content-type"),
    ("o", "event"),
    ("s", "subject"),
];

#[derive(Clone, Debug, Default)]
pub struct Message {
    /// Empty in a response.
    pub method: String,
    pub uri: String,
    /// 0 in a request.
    pub status: u16,
    /// By their long names in lower case.
    headers: Vec<(String, String)>,
    pub body: Vec<u8>,
    /// Why it must be answered with 400.
    pub flaw: Option<&'static str>,
}

/// The length of the start line and the headers, with the empty line.
pub fn head_length(bytes: &[u8]) -> Option<usize> {
    let find = |end: &[u8]| {
        bytes
            .windows(end.len())
            .position(|window| window == end)
            .map(|at| at + end.len())
    };
    find(b"\r\n\r\n").into_iter().chain(find(b"\n\n")).min()
}

impl Message {
    /// `None` for what cannot even be answered.
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let (head, body) = bytes.split_at(head_length(bytes).unwrap_or(bytes.len()));
        let head = String::from_utf8_lossy(head);
        let mut lines = head.trim_end().lines();
        let mut message = Self::default();
        match lines.next()?.split(' ').collect::<Vec<_>>().as_slice() {
            ["SIP/2.0", status, ..] => {
                message.status = status
                    .parse()
                    .ok()
                    .filter(|status| (100..700).contains(status))?
            }
            [method, uri, "SIP/2.0"] if uri.contains(':') => {
                (message.method, message.uri) = ((*method).to_owned(), (*uri).to_owned())
            }
            [method, ..] => {
                (message.method, message.flaw) =
                    ((*method).to_owned(), Some("the request line is not valid"))
            }
            [] => return None,
        }
        for line in lines {
            match (line.split_once(':'), message.headers.last_mut()) {
                _ if line.contains(|c: char| c.is_control() && c != '\t') => {
                    message.flaw = Some("a header has a control character")
                }
                (_, Some((_, value))) if line.starts_with([' ', '\t']) => {
                    *value = format!("{value} {}", line.trim()).trim().to_owned()
                }
                (Some((name, value)), _) => {
                    let name = name.trim().to_ascii_lowercase();
                    let long = COMPACT
                        .iter()
                        .find(|(short, _)| *short == name)
                        .map(|(_, long)| (*long).to_owned());
                    message
                        .headers
                        .push((long.unwrap_or(name), value.trim().to_owned()));
                }
                _ => message.flaw = Some("a header has no colon"),
            }
        }
        let stated = if message.header("content-length").is_empty() {
            Some(body.len())
        } else {
            message.content_length()
        };
        match stated.and_then(|length| body.get(..length)) {
            Some(body) => message.body = body.to_vec(),
            None => {
                message.flaw = message
                    .flaw
                    .or(Some("Content-Length does not fit the body"))
            }
        }
        let is_missing = ["from", "to", "call-id"]
            .iter()
            .any(|name| message.header(name).is_empty());
        let is_counted = message
            .sequence()
            .is_some_and(|(_, method)| method == message.method);
        let flaws = [
            (is_missing, "From, To or Call-ID is missing"),
            (!is_counted, "CSeq does not fit the request"),
            (
                !message.uri.bytes().all(|byte| byte.is_ascii_graphic()),
                "the Request-URI is not valid",
            ),
        ];
        message.flaw = message.flaw.or(flaws
            .into_iter()
            .find_map(|(holds, flaw)| holds.then_some(flaw)));
        (1..=MAX_HOPS)
            .contains(&message.list("via").len())
            .then_some(message)
    }

    /// The first of this name, or else an empty text.
    pub fn header(&self, name: &str) -> &str {
        self.lines(name).next().unwrap_or_default()
    }

    pub fn lines<'a>(&'a self, name: &str) -> impl Iterator<Item = &'a str> {
        self.headers
            .iter()
            .filter(move |(own, _)| own == name)
            .map(|(_, value)| value.as_str())
    }

    /// The items of a header that is a list, over all its lines.
    pub fn list(&self, name: &str) -> Vec<&str> {
        self.lines(name)
            .flat_map(|line| split(line, ','))
            .filter(|item| !item.is_empty())
            .collect()
    }

    pub fn content_length(&self) -> Option<usize> {
        self.header("content-length").parse().ok()
    }

    /// `CSeq`
    pub fn sequence(&self) -> Option<(u32, &str)> {
        let (number, method) = self.header("cseq").split_once([' ', '\t'])?;
        Some((number.parse().ok()?, method.trim()))
    }

    pub fn number(&self) -> u32 {
        self.sequence().map_or(0, |(number, _)| number)
    }

    pub fn top_via(&self) -> &str {
        self.list("via").first().copied().unwrap_or_default()
    }

    /// Of `from` or `to`.
    pub fn tag(&self, header: &str) -> Option<&str> {
        parameter(self.header(header), "tag")
    }
}

/// A message that is being written.
#[derive(Clone)]
pub struct Draft {
    head: String,
    body: String,
}

impl Draft {
    pub fn new(start: String) -> Self {
        Self {
            head: start + "\r\n",
            body: String::new(),
        }
    }

    pub fn with(mut self, name: &str, value: impl std::fmt::Display) -> Self {
        self.head += &format!(
            "{name}: {}\r\n",
            value.to_string().replace(['\r', '\n'], " ")
        );
        self
    }

    pub fn body(self, media_type: &str, body: String) -> Self {
        Self {
            body,
            ..self.with("Content-Type", media_type)
        }
    }

    pub fn bytes(&self) -> Vec<u8> {
        format!(
            "{}Content-Length: {}\r\n\r\n{}",
            self.head,
            self.body.len(),
            self.body
        )
        .into_bytes()
    }

    /// The answer to a request that came from `source`. `tag` goes into a `To` that has none.
    pub fn response(request: &Message, source: SocketAddr, status: u16, tag: &str) -> Self {
        let mut draft = Self::new(format!("SIP/2.0 {status} {}", reason(status)));
        for (index, via) in request.list("via").into_iter().enumerate() {
            draft = draft.with(
                "Via",
                if index == 0 {
                    received(via, source)
                } else {
                    via.to_owned()
                },
            );
        }
        let routes = request.lines("record-route").filter(|_| status == 200);
        let to = if request.tag("to").is_some() {
            request.header("to").to_owned()
        } else {
            format!("{};tag={tag}", request.header("to"))
        };
        let draft = routes
            .fold(draft, |draft, route| draft.with("Record-Route", route))
            .with("From", request.header("from"))
            .with("To", to);
        draft
            .with("Call-ID", request.header("call-id"))
            .with("CSeq", request.header("cseq"))
    }
}

/// A `Via` with where its request really came from (RFC 3581).
fn received(via: &str, source: SocketAddr) -> String {
    let item = |item: &str| {
        if item.eq_ignore_ascii_case("rport") {
            format!("rport={}", source.port())
        } else {
            item.to_owned()
        }
    };
    let kept: Vec<String> = split(via, ';')
        .into_iter()
        .filter(|item| !item.starts_with("received="))
        .map(item)
        .collect();
    format!("{};received={}", kept.join(";"), source.ip())
}

fn reason(status: u16) -> &'static str {
    match status {
        200 => "OK",
        400 => "Bad Request",
        401 => "Unauthorized",
        403 => "Forbidden",
        404 => "Not Found",
        405 => "Method Not Allowed",
        406 => "Not Acceptable",
        416 => "Unsupported URI Scheme",
        420 => "Bad Extension",
        423 => "Interval Too Brief",
        481 => "Call/Transaction Does Not Exist",
        486 => "Busy Here",
        488 => "Not Acceptable Here",
        489 => "Bad Event",
        503 => "Service Unavailable",
        _ => "Server Internal Error",
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn whatever_is_read_has_an_answer_that_reads_back(rest in "(v|Via|To|f|l|CSeq|:|;|,|<|>|\"|\\\\|tag=| |\r\n|\n|\r|[0-9]|\\PC){0,60}") {
            let request = Message::parse(format!("OPTIONS sip:a SIP/2.0\r\nv: SIP/2.0/UDP a;rport\r\nx: y\r\n{rest}").as_bytes()).unwrap();
            let bytes = Draft::response(&request, ([127, 0, 0, 1], 9).into(), 400, "t").bytes();
            let response = Message::parse(&bytes).unwrap();
            prop_assert_eq!((response.status, head_length(&bytes)), (400, Some(bytes.len())));
            prop_assert_eq!(response.top_via(), "SIP/2.0/UDP a;rport=9;received=127.0.0.1");
        }
    }
}
