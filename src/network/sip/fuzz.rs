//! The fuzz targets for SIP and RTP, which [`crate::fuzz`] runs. Each does with its input what the
//! server does with a datagram from a phone.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::LazyLock;
use std::time::Duration;

use tokio::net::UdpSocket;
use tokio::runtime::{Builder, Runtime};

use super::media::{BEEP_PACKETS, RtpSession, SignallingPeer};
use super::sdp::{self, AudioStream};
use super::{Message, MessageBuilder, status, syntax};

const PEER: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 4000);

/// The SDP offer of the fuzzed call. It is `sendonly`, so that fuzzing sends no packets.
const OFFER: &[u8] = b"v=0\r\n\
    o=- 1 1 IN IP4 127.0.0.1\r\n\
    s=-\r\n\
    c=IN IP4 127.0.0.1\r\n\
    t=0 0\r\n\
    m=audio 4000 RTP/AVP 8 0 101\r\n\
    a=rtpmap:101 telephone-event/8000\r\n\
    a=sendonly\r\n";

const PACKET_SEPARATOR: u8 = 0xFE;
const MAX_RECORDING_SECONDS: usize = 5;
const G711_BYTES_PER_SECOND: usize = 8000;
const MAX_WAV_HEADER_BYTES: usize = 100;

/// Parses the input as a SIP message with its addresses and SDP, and builds a response to it.
pub fn message(input: &[u8]) {
    let Some(message) = Message::parse(input) else {
        return;
    };
    message.content_length();
    message.cseq();
    message.tag("from");
    MessageBuilder::response(&message, PEER, status::OK, "tag").to_bytes();

    for name in ["from", "to", "contact", "via", "record-route"] {
        for value in message.header_items(name) {
            let uri = syntax::extract_uri(value);
            syntax::uri_user(uri);
            syntax::uri_host_and_port(uri);
            syntax::is_usable_uri(uri);
            syntax::parameter(value, "expires");
        }
    }

    let stream = AudioStream::from_sdp(&message.body, PEER.ip());
    sdp::write_sdp(PEER, 1, stream.as_ref());
}

/// Splits the input into RTP packets, records them, and checks that the recording keeps its limit.
pub fn rtp(input: &[u8]) {
    static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| {
        Builder::new_current_thread()
            .enable_io()
            .build()
            .expect("no runtime")
    });
    let socket = RUNTIME
        .block_on(UdpSocket::bind((PEER.ip(), 0)))
        .expect("no socket");

    let stream = AudioStream::from_sdp(OFFER, PEER.ip()).expect("the offer is valid");
    assert!(!stream.caller_receives);
    let signalling = SignallingPeer {
        ip: PEER.ip(),
        is_trusted: true,
    };
    let no_greeting = Vec::new();
    let max_recording = Duration::from_secs(MAX_RECORDING_SECONDS as u64);
    let mut session = RtpSession::new(socket, Some(stream), signalling, no_greeting, max_recording);

    // The recording starts after the beep.
    for _ in 0..BEEP_PACKETS {
        session.send_next_packet();
    }
    for packet in input.split(|byte| *byte == PACKET_SEPARATOR) {
        session.receive_packet(packet, PEER);
    }

    if let Some(file) = session.into_recording().finish() {
        assert!(file.len() < MAX_RECORDING_SECONDS * G711_BYTES_PER_SECOND + MAX_WAV_HEADER_BYTES);
    }
}
