//! What is done with a phone's datagrams, for [`crate::fuzz`].

use std::net::{IpAddr, SocketAddr};
use std::sync::LazyLock;
use std::time::Duration;

use super::media::Media;
use super::sdp::{self, Stream};
use super::{Draft, Message, syntax};

const PEER: SocketAddr = SocketAddr::new(IpAddr::V4(std::net::Ipv4Addr::LOCALHOST), 4000);
/// It only sends, so nothing is sent to it.
const OFFER: &[u8] =
    b"v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\nm=audio 4000 RTP/AVP 8 0 101\r\n\
    a=rtpmap:101 telephone-event/8000\r\na=sendonly\r\n";

pub fn message(input: &[u8]) {
    let Some(message) = Message::parse(input) else {
        return;
    };
    let _ = (
        message.content_length(),
        message.sequence(),
        message.tag("from"),
        Draft::response(&message, PEER, 200, "tag").bytes(),
    );
    for value in ["from", "to", "contact", "via", "record-route"]
        .into_iter()
        .flat_map(|name| message.list(name))
    {
        let uri = syntax::uri(value);
        let _ = (
            syntax::user(uri),
            syntax::host(uri),
            syntax::is_uri(uri),
            syntax::parameter(value, "expires"),
        );
    }
    sdp::describe(PEER, 1, Stream::read(&message.body, PEER.ip()).as_ref());
}

/// The input is packets, separated by 0xFE.
pub fn rtp(input: &[u8]) {
    static RUNTIME: LazyLock<tokio::runtime::Runtime> = LazyLock::new(|| {
        tokio::runtime::Builder::new_current_thread()
            .enable_io()
            .build()
            .expect("no runtime")
    });
    let socket = RUNTIME
        .block_on(tokio::net::UdpSocket::bind((PEER.ip(), 0)))
        .expect("no socket");
    let stream = Stream::read(OFFER, PEER.ip())
        .filter(|stream| !stream.is_listening)
        .expect("the offer is sound");
    let mut media = Media::new(
        socket,
        Some(stream),
        (PEER.ip(), true),
        Vec::new(),
        Duration::from_secs(5),
    );
    (0..12).for_each(|_| media.play());
    input
        .split(|byte| *byte == 0xFE)
        .for_each(|packet| media.hear(packet, PEER));
    assert!(
        media
            .into_recording()
            .finish()
            .is_none_or(|file| file.len() < 5 * 8000 + 100)
    );
}
