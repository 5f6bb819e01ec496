//! Writes SIP requests and responses.

use std::fmt::Display;
use std::net::SocketAddr;

use super::message::Message;
use super::status::{self, reason_phrase};
use super::syntax::split_items;

/// Builds an outgoing SIP message. It adds `Content-Length` itself, and replaces line breaks in
/// header values, so that no value can inject a header.
#[derive(Clone)]
pub struct MessageBuilder {
    /// The start line and the headers, each with its line ending.
    head: String,
    body: String,
}

impl MessageBuilder {
    /// Starts a message with its request line or status line.
    pub fn new(start_line: String) -> Self {
        Self {
            head: start_line + "\r\n",
            body: String::new(),
        }
    }

    /// Starts the response to a request that came from `source`, with the headers that a response
    /// copies from its request. `to_tag` is added to `To` unless that header already has a tag.
    pub fn response(request: &Message, source: SocketAddr, status: u16, to_tag: &str) -> Self {
        let mut response = Self::new(format!("SIP/2.0 {status} {}", reason_phrase(status)));

        let mut vias = request.header_items("via").into_iter();
        if let Some(top_via) = vias.next() {
            response = response.with_header("Via", via_with_source(top_via, source));
        }
        for via in vias {
            response = response.with_header("Via", via);
        }

        if status == status::OK {
            for route in request.header_values("record-route") {
                response = response.with_header("Record-Route", route);
            }
        }

        let mut to = request.header("to").to_owned();
        if request.tag("to").is_none() {
            to += &format!(";tag={to_tag}");
        }
        response
            .with_header("From", request.header("from"))
            .with_header("To", to)
            .with_header("Call-ID", request.header("call-id"))
            .with_header("CSeq", request.header("cseq"))
    }

    pub fn with_header(mut self, name: &str, value: impl Display) -> Self {
        let value = value.to_string().replace(['\r', '\n'], " ");
        self.head += &format!("{name}: {value}\r\n");
        self
    }

    /// Sets the body and its `Content-Type`.
    pub fn with_body(mut self, media_type: &str, body: String) -> Self {
        self.body = body;
        self.with_header("Content-Type", media_type)
    }

    /// Returns the whole message as it is sent.
    pub fn to_bytes(&self) -> Vec<u8> {
        let Self { head, body } = self;
        format!("{head}Content-Length: {}\r\n\r\n{body}", body.len()).into_bytes()
    }
}

/// Records in a `Via` where its request really came from: the address in `received`, and the port
/// in `rport` if the sender asked for that (RFC 3581).
fn via_with_source(via: &str, source: SocketAddr) -> String {
    let mut items = Vec::new();
    for item in split_items(via, ';') {
        if item.eq_ignore_ascii_case("rport") {
            items.push(format!("rport={}", source.port()));
        } else if !item.starts_with("received=") {
            items.push(item.to_owned());
        }
    }
    format!("{};received={}", items.join(";"), source.ip())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::network::sip::message::head_length;

    /// Generates text that is rich in header names and in SIP's delimiters.
    const HEADER_LIKE_TEXT: &str =
        "(v|Via|To|f|l|CSeq|:|;|,|<|>|\"|\\\\|tag=| |\r\n|\n|\r|[0-9]|\\PC){0,60}";

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn the_response_to_any_parsed_request_can_be_parsed(rest in HEADER_LIKE_TEXT) {
            let text =
                format!("OPTIONS sip:a SIP/2.0\r\nv: SIP/2.0/UDP a;rport\r\nx: y\r\n{rest}");
            let request = Message::parse(text.as_bytes()).unwrap();
            let source = SocketAddr::from(([127, 0, 0, 1], 9));

            let bytes = MessageBuilder::response(&request, source, 400, "t").to_bytes();

            let response = Message::parse(&bytes).unwrap();
            prop_assert_eq!(response.status, 400);
            prop_assert_eq!(head_length(&bytes), Some(bytes.len()));
            prop_assert_eq!(response.top_via(), "SIP/2.0/UDP a;rport=9;received=127.0.0.1");
        }
    }
}
