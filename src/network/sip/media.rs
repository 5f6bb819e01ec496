//! A call's RTP: the greeting and the beep go out, and then the message comes in.

use std::collections::VecDeque;
use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

use rtp_types::{RtpPacket, RtpPacketBuilder};
use tokio::net::UdpSocket;

use super::sdp::{Stream, codec_of};
use super::settings::Settings;
use crate::model::audio::recording::Recording;
use crate::model::audio::{Codec, tone};

pub const PACKET_TIME: Duration = Duration::from_millis(20);
const PACKET: usize = 160;
const BEEP: (f64, usize) = (1000.0, 12 * PACKET);
/// The event of the # key.
const HASH: u8 = 11;

/// An even port of the range, from anywhere in it.
pub async fn bind(settings: &Settings) -> Option<UdpSocket> {
    let [first, last] = settings.rtp_ports;
    let start = rand::random_range(first..=last);
    for port in (start..=last)
        .chain(first..start)
        .filter(|port| port % 2 == 0)
        .take(2000)
    {
        if let Ok(socket) = UdpSocket::bind((settings.listen.ip(), port)).await {
            return Some(socket);
        }
    }
    None
}

/// RFC 1918, or the carrier's range of RFC 6598.
fn is_private(address: IpAddr) -> bool {
    matches!(address, IpAddr::V4(v4) if v4.is_private() || matches!(v4.octets(), [100, 64..128, ..]))
}

pub struct Media {
    pub socket: UdpSocket,
    /// `None` until the caller has described its side.
    pub stream: Option<Stream>,
    /// Where the caller's signalling comes from, and whether its description is believed.
    caller: (IpAddr, bool),
    /// Where its packets come from, and their source id.
    source: Option<(SocketAddr, u32)>,
    to_play: VecDeque<i16>,
    /// Our source id, and how many packets we have sent.
    sent: (u32, u32),
    recording: Option<Recording>,
    longest: Duration,
    /// When the beep ended, and when the last packet came.
    times: Option<(Instant, Instant)>,
    last_key_press: Option<u32>,
    has_pressed_hash: bool,
}

impl Media {
    pub fn new(
        socket: UdpSocket,
        stream: Option<Stream>,
        caller: (IpAddr, bool),
        greeting: Vec<i16>,
        longest: Duration,
    ) -> Self {
        let (to_play, sent) = (
            greeting.into_iter().chain(tone(BEEP.0, BEEP.1)).collect(),
            (rand::random(), 0),
        );
        Self {
            socket,
            stream,
            caller,
            source: None,
            to_play,
            sent,
            recording: None,
            longest,
            times: None,
            last_key_press: None,
            has_pressed_hash: false,
        }
    }

    /// The caller's side has changed, and its packets may come from elsewhere.
    pub fn redirect(&mut self, stream: Stream) {
        self.source = self.source.filter(|_| {
            self.stream
                .as_ref()
                .is_some_and(|before| before.address == stream.address)
        });
        self.stream = Some(stream);
    }

    /// Sends the next packet. After the beep it is silence, so that the caller's side does not take us for gone.
    pub fn play(&mut self) {
        let samples: [i16; PACKET] = std::array::from_fn(|_| self.to_play.pop_front().unwrap_or(0));
        if self.to_play.is_empty() && self.times.is_none() {
            (self.to_play, self.times) = (VecDeque::new(), Some((Instant::now(), Instant::now())));
        }
        let (id, count) = self.sent;
        self.sent.1 += 1;
        let Some(stream) = self.stream.as_ref().filter(|stream| stream.is_listening) else {
            return;
        };
        // A stranger cannot have audio sent to someone else.
        let described = if self.caller.1 {
            stream.address
        } else {
            SocketAddr::new(self.caller.0, stream.address.port())
        };
        let payload = stream.codec.compress(&samples);
        let packet = RtpPacketBuilder::<&[u8], &[u8]>::new()
            .payload_type(stream.payload_type)
            .ssrc(id)
            .marker_bit(count == 0);
        let packet = packet
            .sequence_number(id.wrapping_add(count) as u16)
            .timestamp(id.wrapping_add(count * PACKET as u32));
        if let Ok(bytes) = packet.payload(payload.as_slice()).write_vec() {
            // A packet that cannot go at once is of no use later.
            let _ = self
                .socket
                .try_send_to(&bytes, self.source.map_or(described, |(source, _)| source));
        }
    }

    /// Takes a datagram, if it is RTP from the caller.
    pub fn hear(&mut self, bytes: &[u8], from: SocketAddr) {
        let (Some(stream), Ok(packet)) = (&self.stream, RtpPacket::parse(bytes)) else {
            return;
        };
        let (codec, is_key) = (
            codec_of(packet.payload_type()),
            Some(packet.payload_type()) == stream.events,
        );
        let from = SocketAddr::new(from.ip().to_canonical(), from.port());
        let is_caller = match self.source {
            _ if from == stream.address => true,
            // A NAT may give the stream another port.
            Some((source, id)) => {
                source == from || (source.ip() == from.ip() && id == packet.ssrc())
            }
            // Behind a proxy and a NAT, nothing says where the caller is.
            None if self.caller.1 && is_private(stream.address.ip()) => true,
            None => [stream.address.ip(), self.caller.0].contains(&from.ip()),
        };
        // Comfort noise shows that the stream lives, too.
        if !is_caller || !(codec.is_some() || is_key || packet.payload_type() == 13) {
            return;
        }
        self.source = Some((from, packet.ssrc()));
        // One press is many packets with one timestamp.
        if is_key
            && packet.payload().first() == Some(&HASH)
            && self.last_key_press.replace(packet.timestamp()) != Some(packet.timestamp())
        {
            self.press_hash();
        }
        let Some((began_at, heard_at)) = &mut self.times else {
            return;
        };
        *heard_at = Instant::now();
        if let Some(codec) = codec {
            let recording = self
                .recording
                .get_or_insert_with(|| Recording::new(codec, self.longest));
            recording.add(
                packet.ssrc(),
                packet.timestamp(),
                codec,
                packet.payload(),
                began_at.elapsed(),
            );
        }
    }

    /// It skips the greeting, or ends the message.
    pub fn press_hash(&mut self) {
        self.has_pressed_hash = self.times.is_some();
        self.to_play
            .drain(..self.to_play.len().saturating_sub(BEEP.1));
    }

    /// Why the recording is over, if it is.
    pub fn end(&self, patience: Duration) -> Option<&'static str> {
        let (began_at, heard_at) = self.times?;
        let is_full = self.recording.as_ref().is_some_and(Recording::is_full)
            || began_at.elapsed() > self.longest + Duration::from_secs(1);
        [
            (self.has_pressed_hash, "key"),
            (is_full, "time_limit"),
            (heard_at.elapsed() > patience, "dead_stream"),
        ]
        .into_iter()
        .find_map(|(holds, why)| holds.then_some(why))
    }

    pub fn into_recording(self) -> Recording {
        self.recording
            .unwrap_or_else(|| Recording::new(Codec::G711a, Duration::ZERO))
    }
}
