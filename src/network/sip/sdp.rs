//! SDP offer and answer (RFC 3264) for a single audio stream in G.711.

use std::net::{IpAddr, SocketAddr};

use sdp_types::{Media, Session};

use crate::model::audio::Codec;

/// An audio codec with its static RTP payload type and its name in `a=rtpmap`.
struct RtpFormat {
    payload_type: u8,
    name: &'static str,
    codec: Codec,
}

static SUPPORTED_FORMATS: [RtpFormat; 2] = [
    RtpFormat {
        payload_type: 0,
        name: "PCMU",
        codec: Codec::G711u,
    },
    RtpFormat {
        payload_type: 8,
        name: "PCMA",
        codec: Codec::G711a,
    },
];

/// The dynamic payload type for DTMF in an offer of ours.
const OFFERED_DTMF_PAYLOAD_TYPE: u8 = 101;

fn find_format(payload_type: u8) -> Option<&'static RtpFormat> {
    SUPPORTED_FORMATS
        .iter()
        .find(|format| format.payload_type == payload_type)
}

/// Returns the codec of an RTP payload type, if it is a codec that this server supports.
pub fn codec_of_payload_type(payload_type: u8) -> Option<Codec> {
    find_format(payload_type).map(|format| format.codec)
}

/// The audio stream that was chosen from a caller's SDP.
#[derive(Clone)]
pub struct AudioStream {
    /// Where the caller asks to receive RTP.
    pub address: SocketAddr,
    /// The first payload type in the caller's list that this server supports.
    pub payload_type: u8,
    pub codec: Codec,
    /// The payload type of DTMF events (RFC 4733), if the caller offers them.
    pub dtmf_payload_type: Option<u8>,
    pub caller_receives: bool,
    caller_sends: bool,
    /// The `m=` lines that reject the caller's other streams, before and after this stream. An
    /// answer must list the same streams as the offer, in the same order.
    rejected_before: String,
    rejected_after: String,
}

impl AudioStream {
    /// Chooses the first stream in a message body that has a supported codec.
    ///
    /// The body may be a multipart that contains the SDP. If the SDP has a host name where an
    /// address belongs, the address of the message's `sender` is used.
    pub fn from_sdp(body: &[u8], sender: IpAddr) -> Option<Self> {
        let text = String::from_utf8_lossy(body);
        let sdp_onwards = &text[text.find("v=0")?..];
        let before_mime_boundary = sdp_onwards.split("\n--").next()?;
        let session = Session::parse(before_mime_boundary.trim_end().as_bytes()).ok()?;

        (0..session.medias.len()).find_map(|index| Self::from_media(&session, index, sender))
    }

    /// Reads the session's stream at `index`. Returns `None` if this server cannot use the stream.
    fn from_media(session: &Session, index: usize, sender: IpAddr) -> Option<Self> {
        let media = &session.medias[index];
        if media.media != "audio" || media.proto != "RTP/AVP" || media.port == 0 {
            return None;
        }

        let format = media
            .fmt
            .split(' ')
            .filter_map(|payload_type| payload_type.parse().ok())
            .find_map(find_format)?;

        let connection = media.connections.first().or(session.connection.as_ref())?;
        let ip: IpAddr = connection.connection_address.parse().unwrap_or(sender);

        let has_attribute = |name: &str| media.has_attribute(name) || session.has_attribute(name);
        let is_inactive = has_attribute("inactive");

        Some(Self {
            address: SocketAddr::new(ip, media.port),
            payload_type: format.payload_type,
            codec: format.codec,
            dtmf_payload_type: find_dtmf_payload_type(media),
            // The address 0.0.0.0 is an old way to put a call on hold.
            caller_receives: !is_inactive && !has_attribute("sendonly") && !ip.is_unspecified(),
            caller_sends: !is_inactive && !has_attribute("recvonly"),
            rejected_before: reject_streams(&session.medias[..index]),
            rejected_after: reject_streams(&session.medias[index + 1..]),
        })
    }

    /// Returns the direction attribute of our side of the stream.
    fn our_direction(&self) -> &'static str {
        match (self.caller_receives, self.caller_sends) {
            (true, true) => "sendrecv",
            (true, false) => "sendonly",
            (false, true) => "recvonly",
            (false, false) => "inactive",
        }
    }
}

fn find_dtmf_payload_type(media: &Media) -> Option<u8> {
    for attribute in &media.attributes {
        if attribute.attribute == "rtpmap"
            && let Some(value) = &attribute.value
            && let Some((payload_type, encoding)) = value.split_once(' ')
            && encoding
                .to_ascii_lowercase()
                .starts_with("telephone-event/8000")
        {
            return payload_type.parse().ok();
        }
    }
    None
}

/// Returns `m=` lines that reject these streams, by giving them port 0.
fn reject_streams(streams: &[Media]) -> String {
    streams
        .iter()
        .map(|stream| format!("m={} 0 {} {}\r\n", stream.media, stream.proto, stream.fmt))
        .collect()
}

/// Writes our SDP: for the `negotiated` stream, or without one an offer of all supported codecs.
pub fn write_sdp(
    rtp_address: SocketAddr,
    version: u32,
    negotiated: Option<&AudioStream>,
) -> String {
    let mut payload_types = String::new();
    let mut rtpmaps = String::new();
    let mut add_format = |payload_type: u8, name: &str| {
        payload_types += &format!(" {payload_type}");
        rtpmaps += &format!("a=rtpmap:{payload_type} {name}/8000\r\n");
    };

    for format in &SUPPORTED_FORMATS {
        if negotiated.is_none_or(|stream| stream.payload_type == format.payload_type) {
            add_format(format.payload_type, format.name);
        }
    }
    let dtmf_payload_type = match negotiated {
        Some(stream) => stream.dtmf_payload_type,
        None => Some(OFFERED_DTMF_PAYLOAD_TYPE),
    };
    if let Some(payload_type) = dtmf_payload_type {
        add_format(payload_type, "telephone-event");
    }

    let address_type = if rtp_address.is_ipv4() { "IP4" } else { "IP6" };
    let connection = format!("IN {address_type} {}", rtp_address.ip());
    let port = rtp_address.port();
    let direction = negotiated.map_or("sendrecv", AudioStream::our_direction);
    let rejected_before = negotiated.map_or("", |stream| &stream.rejected_before);
    let rejected_after = negotiated.map_or("", |stream| &stream.rejected_after);

    // The port also serves as the session id in the `o=` line.
    format!(
        "v=0\r\n\
         o=parlayd {port} {version} {connection}\r\n\
         s=-\r\n\
         c={connection}\r\n\
         t=0 0\r\n\
         {rejected_before}\
         m=audio {port} RTP/AVP{payload_types}\r\n\
         {rtpmaps}\
         a=ptime:20\r\n\
         a={direction}\r\n\
         {rejected_after}"
    )
}
