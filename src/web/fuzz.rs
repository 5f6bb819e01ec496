//! Entry points for [`crate::fuzz`]. They run the decoding and parsing that a SOAP or REST request
//! goes through before it reaches a service.

use axum::http::Request;

use super::{decode, request, rest, send_options, soap, xml};

/// Fuzzes the parsing of SOAP requests. The input is a request's body.
pub fn soap(input: &[u8]) {
    if let Ok(text) = decode::text(input, None)
        && let Ok(root) = xml::parse(&text)
    {
        soap::fuzz(&root);
    }
}

/// Fuzzes the parsing of REST requests. The input is a whole HTTP request, with line feeds as line
/// ends.
pub fn rest(input: &[u8]) {
    const BLANK_LINE: &[u8] = b"\n\n";
    let mut windows = input.windows(BLANK_LINE.len());
    let (head, body) = match windows.position(|bytes| bytes == BLANK_LINE) {
        Some(end) => (&input[..end], &input[end + BLANK_LINE.len()..]),
        None => (input, [].as_slice()),
    };

    let head = String::from_utf8_lossy(head);
    let mut lines = head.lines();
    let request_line = lines.next().unwrap_or_default();
    let mut builder = Request::post(request_line.split(' ').nth(1).unwrap_or("/"));
    for (name, value) in lines.filter_map(|line| line.split_once(": ")) {
        builder = builder.header(name, value);
    }
    let Ok((parts, ())) = builder.body(()).map(Request::into_parts) else {
        return;
    };

    request::basic_credentials(&parts.headers);
    let _ = send_options::read(&parts.headers);
    rest::fuzz(&parts, body);
}
