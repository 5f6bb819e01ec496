//! Offer and answer (RFC 3264) for one stream of G.711.

use std::net::{IpAddr, SocketAddr};

use sdp_types::{Media, Session};

use crate::model::audio::Codec;

const CODECS: [(u8, Codec, &str); 2] = [(0, Codec::G711u, "PCMU"), (8, Codec::G711a, "PCMA")];
const USUAL_EVENTS: u8 = 101;

pub fn codec_of(payload_type: u8) -> Option<Codec> {
    CODECS
        .iter()
        .find(|(own, ..)| *own == payload_type)
        .map(|(_, codec, _)| *codec)
}

/// What the caller's description comes to.
#[derive(Clone)]
pub struct Stream {
    pub address: SocketAddr,
    pub payload_type: u8,
    pub codec: Codec,
    /// The payload type of key presses (RFC 4733).
    pub events: Option<u8>,
    pub is_listening: bool,
    is_talking: bool,
    /// The other `m=` lines, refused, before and after this one.
    refused: [String; 2],
}

impl Stream {
    /// The first stream with a codec of ours. The body may be a multipart. A host name stands for the `sender`.
    pub fn read(body: &[u8], sender: IpAddr) -> Option<Self> {
        let text = String::from_utf8_lossy(body);
        let session = Session::parse(
            text[text.find("v=0")?..]
                .split("\n--")
                .next()?
                .trim_end()
                .as_bytes(),
        )
        .ok()?;
        let refuse = |others: &[Media]| {
            others
                .iter()
                .map(|other| format!("m={} 0 {} {}\r\n", other.media, other.proto, other.fmt))
                .collect()
        };
        session
            .medias
            .iter()
            .enumerate()
            .find_map(|(index, media)| {
                let is_usable =
                    media.media == "audio" && media.proto == "RTP/AVP" && media.port != 0;
                let (payload_type, codec) =
                    media
                        .fmt
                        .split(' ')
                        .filter(|_| is_usable)
                        .find_map(|format| {
                            format
                                .parse()
                                .ok()
                                .and_then(|own| Some((own, codec_of(own)?)))
                        })?;
                let address = media
                    .connections
                    .first()
                    .or(session.connection.as_ref())?
                    .connection_address
                    .parse()
                    .unwrap_or(sender);
                let mut maps = media
                    .attributes
                    .iter()
                    .filter(|one| one.attribute == "rtpmap")
                    .filter_map(|one| one.value.as_deref()?.split_once(' '));
                let events = maps
                    .find(|(_, name)| {
                        name.to_ascii_lowercase()
                            .starts_with("telephone-event/8000")
                    })
                    .and_then(|(own, _)| own.parse().ok());
                let says = |name: &str| media.has_attribute(name) || session.has_attribute(name);
                Some(Self {
                    address: SocketAddr::new(address, media.port),
                    payload_type,
                    codec,
                    events,
                    is_listening: !says("sendonly")
                        && !says("inactive")
                        && !address.is_unspecified(),
                    is_talking: !says("recvonly") && !says("inactive"),
                    refused: [
                        refuse(&session.medias[..index]),
                        refuse(&session.medias[index + 1..]),
                    ],
                })
            })
    }
}

/// Our answer to `offer`, or without one our own offer.
pub fn describe(own: SocketAddr, version: u32, offer: Option<&Stream>) -> String {
    let connection = format!("IN IP{} {}", if own.is_ipv4() { 4 } else { 6 }, own.ip());
    let codecs = CODECS
        .iter()
        .filter(|(own, ..)| offer.is_none_or(|offer| offer.payload_type == *own))
        .map(|(own, _, name)| (*own, *name));
    let events = offer.map_or(Some(USUAL_EVENTS), |offer| offer.events);
    let formats: Vec<(u8, &str)> = codecs
        .chain(events.map(|own| (own, "telephone-event")))
        .collect();
    let list: String = formats.iter().map(|(own, _)| format!(" {own}")).collect();
    let maps: String = formats
        .iter()
        .map(|(own, name)| format!("a=rtpmap:{own} {name}/8000\r\n"))
        .collect();
    let direction = match offer.map_or((true, true), |offer| (offer.is_listening, offer.is_talking))
    {
        (true, true) => "sendrecv",
        (true, false) => "sendonly",
        (false, true) => "recvonly",
        (false, false) => "inactive",
    };
    let ([before, after], port) = (
        offer.map(|offer| offer.refused.clone()).unwrap_or_default(),
        own.port(),
    );
    format!(
        "v=0\r\no=parlayd {port} {version} {connection}\r\ns=-\r\nc={connection}\r\nt=0 0\r\n\
         {before}m=audio {port} RTP/AVP{list}\r\n{maps}a=ptime:20\r\na={direction}\r\n{after}"
    )
}
