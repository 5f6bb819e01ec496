//! The `X-Forwarded-*` headers, in which a reverse proxy describes its own client.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use axum::http::HeaderMap;
use ipnet::IpNet;

/// Stands for a client whose entry in `X-Forwarded-For` is not an address. Falling back to the
/// proxy's address instead would give that client the proxy's rights.
const UNKNOWN_CLIENT: IpAddr = IpAddr::V4(Ipv4Addr::UNSPECIFIED);

/// Returns the address of the client that made a request which arrived from `peer`.
///
/// Each proxy appends its client to `X-Forwarded-For`. The list is therefore followed from its end,
/// for as long as the entry was written by a trusted proxy.
pub fn client_address(peer: IpAddr, headers: &HeaderMap, trusted_proxies: &[IpNet]) -> IpAddr {
    let is_trusted = |address| trusted_proxies.iter().any(|net| net.contains(&address));
    let lines = headers.get_all("x-forwarded-for").iter().rev();
    let mut entries = lines.flat_map(|line| line.as_bytes().rsplit(|byte| *byte == b','));

    let mut client: IpAddr = peer;
    while is_trusted(client)
        && let Some(entry) = entries.next()
    {
        client = parse_entry(entry).unwrap_or(UNKNOWN_CLIENT);
    }
    client
}

/// Parses an entry of `X-Forwarded-For`, which is an address with or without a port.
fn parse_entry(entry: &[u8]) -> Option<IpAddr> {
    let text = str::from_utf8(entry).ok()?.trim();
    let address = match text.parse::<IpAddr>() {
        Ok(address) => address,
        Err(_) => text.parse::<SocketAddr>().ok()?.ip(),
    };
    Some(address.to_canonical())
}

/// Returns whether `X-Forwarded-Proto` says that the client used HTTPS.
///
/// This header is believed from any peer, so a proxy that terminates TLS need not be among the
/// trusted proxies. It grants nothing: it only sets the scheme of the URLs, and the `Secure` mark
/// of the cookie, in the response to that same peer.
pub fn is_https(headers: &HeaderMap) -> bool {
    let protocol = headers.get("x-forwarded-proto");
    protocol.is_some_and(|protocol| protocol.as_bytes().trim_ascii() == b"https")
}
