//! What the edges do with a request before the core sees it, for [`crate::fuzz`].

use axum::http::Request;

use super::{decode, rest, soap, xml};

pub fn soap(input: &[u8]) {
    if let Ok(text) = decode::text(input, None)
        && let Ok(root) = xml::parse(&text)
    {
        soap::fuzz(&root);
    }
}

/// The input is a request as it is on the wire.
pub fn rest(input: &[u8]) {
    let end = input
        .windows(2)
        .position(|pair| pair == b"\n\n")
        .unwrap_or(input.len());
    let (head, body) = (
        String::from_utf8_lossy(&input[..end]),
        input.get(end + 2..).unwrap_or_default(),
    );
    let mut lines = head.lines();
    let request = Request::post(
        lines
            .next()
            .and_then(|line| line.split(' ').nth(1))
            .unwrap_or("/"),
    );
    let request = lines
        .filter_map(|line| line.split_once(": "))
        .fold(request, |request, (name, value)| {
            request.header(name, value)
        });
    if let Ok(request) = request.body(()) {
        super::request::basic(request.headers());
        let _ = super::options::read(request.headers());
        rest::fuzz(&request.into_parts().0, body);
    }
}
