//! A call's RTP: plays the greeting and the beep, and then records the caller.

use std::collections::VecDeque;
use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

use rtp_types::{RtpPacket, RtpPacketBuilder};
use tokio::net::UdpSocket;

use super::end_reason::EndReason;
use super::sdp::{AudioStream, codec_of_payload_type};
use super::settings::Settings;
use crate::model::audio::recording::Recording;
use crate::model::audio::{Codec, tone};

pub const PACKET_INTERVAL: Duration = Duration::from_millis(20);
/// The samples in [`PACKET_INTERVAL`] at 8,000 Hz.
const SAMPLES_PER_PACKET: usize = 160;

const BEEP_HERTZ: f64 = 1000.0;
pub const BEEP_PACKETS: usize = 12;
const BEEP_SAMPLES: usize = BEEP_PACKETS * SAMPLES_PER_PACKET;

const COMFORT_NOISE_PAYLOAD_TYPE: u8 = 13;
/// The DTMF event code of the # key (RFC 4733).
const DTMF_HASH: u8 = 11;

/// How long past the maximum length a recording waits for its last packets.
const LATE_PACKET_ALLOWANCE: Duration = Duration::from_secs(1);
const MAX_BIND_ATTEMPTS: usize = 2000;

/// Binds a free even port of `sip.rtp_ports`, searching from a random point in the range.
pub async fn bind_rtp_socket(settings: &Settings) -> Option<UdpSocket> {
    let [first, last] = settings.rtp_ports;
    let start = rand::random_range(first..=last);
    let even_ports = (start..=last)
        .chain(first..start)
        .filter(|port| port % 2 == 0);

    for port in even_ports.take(MAX_BIND_ATTEMPTS) {
        if let Ok(socket) = UdpSocket::bind((settings.listen.ip(), port)).await {
            return Some(socket);
        }
    }
    None
}

/// The peer that sent a call's INVITE: the caller itself, or a proxy.
#[derive(Clone, Copy)]
pub struct SignallingPeer {
    pub ip: IpAddr,
    /// Whether the peer is in `sip.trusted_networks`, so that the address in its SDP is believed.
    pub is_trusted: bool,
}

/// Where the caller's last RTP packet came from.
#[derive(Clone, Copy)]
struct RtpSource {
    address: SocketAddr,
    ssrc: u32,
}

/// The clock of a recording, which starts when the beep ends.
#[derive(Clone, Copy)]
struct RecordingClock {
    started_at: Instant,
    last_packet_at: Instant,
}

/// The audio of one call, in both directions.
///
/// The call reads `socket` and passes each datagram to [`Self::receive_packet`]. It also calls
/// [`Self::send_next_packet`] once in each [`PACKET_INTERVAL`].
pub struct RtpSession {
    pub socket: UdpSocket,
    /// The caller's side of the stream. `None` until the caller has sent its SDP.
    stream: Option<AudioStream>,
    signalling: SignallingPeer,
    /// Where the caller's RTP comes from, or `None` until its first packet. Once this is known, our
    /// packets are sent to that address, so that they get through a NAT.
    source: Option<RtpSource>,

    /// The samples of the greeting and the beep that have yet to be sent.
    prompt: VecDeque<i16>,
    /// Our random SSRC, which is also our first sequence number and our first timestamp.
    ssrc: u32,
    packets_played: u32,

    /// The timing of the recording. `None` while the greeting or the beep is playing.
    clock: Option<RecordingClock>,
    /// The caller's recorded audio. `None` until the first audio packet after the beep, which
    /// determines the codec.
    recording: Option<Recording>,
    max_recording: Duration,

    /// The RTP timestamp of the last press of the # key.
    last_hash_timestamp: Option<u32>,
    is_ended_by_hash: bool,
}

impl RtpSession {
    pub fn new(
        socket: UdpSocket,
        stream: Option<AudioStream>,
        signalling: SignallingPeer,
        greeting: Vec<i16>,
        max_recording: Duration,
    ) -> Self {
        let mut prompt = VecDeque::from(greeting);
        prompt.extend(tone(BEEP_HERTZ, BEEP_SAMPLES));

        Self {
            socket,
            stream,
            signalling,
            source: None,
            prompt,
            ssrc: rand::random(),
            packets_played: 0,
            clock: None,
            recording: None,
            max_recording,
            last_hash_timestamp: None,
            is_ended_by_hash: false,
        }
    }

    pub fn stream(&self) -> Option<&AudioStream> {
        self.stream.as_ref()
    }

    /// Applies a new SDP from the caller. If the address has changed, the source of the caller's
    /// packets is learnt anew.
    pub fn set_stream(&mut self, stream: AudioStream) {
        let previous_address = self.stream.as_ref().map(|previous| previous.address);
        if previous_address != Some(stream.address) {
            self.source = None;
        }
        self.stream = Some(stream);
    }

    /// Sends the next packet of the greeting or the beep, and starts the recording after the beep.
    ///
    /// During the recording it sends silence, so that the caller's side does not drop the call for
    /// lack of RTP.
    pub fn send_next_packet(&mut self) {
        let samples: [i16; SAMPLES_PER_PACKET] =
            std::array::from_fn(|_| self.prompt.pop_front().unwrap_or(0));
        if self.prompt.is_empty() && self.clock.is_none() {
            self.start_recording();
        }

        let index = self.packets_played;
        self.packets_played += 1;

        let Some(stream) = &self.stream else {
            return;
        };
        if !stream.caller_receives {
            return;
        }

        let payload = stream.codec.compress_g711(&samples);
        let packet = RtpPacketBuilder::<&[u8], &[u8]>::new()
            .payload_type(stream.payload_type)
            .ssrc(self.ssrc)
            .marker_bit(index == 0)
            .sequence_number(self.ssrc.wrapping_add(index) as u16)
            .timestamp(self.ssrc.wrapping_add(index * SAMPLES_PER_PACKET as u32))
            .payload(payload.as_slice());
        if let Ok(bytes) = packet.write_vec() {
            // A packet that cannot be sent at once would be too late to play.
            let _ = self.socket.try_send_to(&bytes, self.destination(stream));
        }
    }

    fn start_recording(&mut self) {
        // Free the memory of the greeting.
        self.prompt = VecDeque::new();

        let now = Instant::now();
        self.clock = Some(RecordingClock {
            started_at: now,
            last_packet_at: now,
        });
    }

    /// Returns where to send our packets.
    fn destination(&self, stream: &AudioStream) -> SocketAddr {
        if let Some(source) = self.source {
            source.address
        } else if self.signalling.is_trusted {
            stream.address
        } else {
            // An untrusted caller must not be able to have audio sent to another host.
            SocketAddr::new(self.signalling.ip, stream.address.port())
        }
    }

    /// Handles a datagram from the socket. Anything but RTP from the caller is ignored.
    pub fn receive_packet(&mut self, datagram: &[u8], sender: SocketAddr) {
        let Some(stream) = &self.stream else {
            return;
        };
        let Ok(packet) = RtpPacket::parse(datagram) else {
            return;
        };
        let source = RtpSource {
            address: SocketAddr::new(sender.ip().to_canonical(), sender.port()),
            ssrc: packet.ssrc(),
        };
        if !self.is_from_caller(source, stream) {
            return;
        }

        let codec = codec_of_payload_type(packet.payload_type());
        let is_dtmf = Some(packet.payload_type()) == stream.dtmf_payload_type;
        // Comfort noise is not recorded, but it shows that the caller is still there.
        let is_comfort_noise = packet.payload_type() == COMFORT_NOISE_PAYLOAD_TYPE;
        if codec.is_none() && !is_dtmf && !is_comfort_noise {
            return;
        }
        self.source = Some(source);

        if is_dtmf {
            self.on_dtmf_packet(&packet);
        }

        let Some(clock) = &mut self.clock else {
            return;
        };
        clock.last_packet_at = Instant::now();
        if let Some(codec) = codec {
            let recording = self
                .recording
                .get_or_insert_with(|| Recording::new(codec, self.max_recording));
            recording.add_packet(
                packet.ssrc(),
                packet.timestamp(),
                codec,
                packet.payload(),
                clock.started_at.elapsed(),
            );
        }
    }

    /// Decides whether a packet comes from the caller, so that nobody else can add to a recording.
    fn is_from_caller(&self, sender: RtpSource, stream: &AudioStream) -> bool {
        if sender.address == stream.address {
            return true;
        }

        let sender_ip = sender.address.ip();
        if let Some(known) = self.source {
            // A NAT may move the same stream to another port.
            let is_same_stream = known.address.ip() == sender_ip && known.ssrc == sender.ssrc;
            return known.address == sender.address || is_same_stream;
        }

        // If the caller is behind both a NAT and a proxy, neither the SDP nor the signalling shows
        // its public address. The first sender is then taken to be the caller.
        if self.signalling.is_trusted && is_private(stream.address.ip()) {
            return true;
        }
        sender_ip == stream.address.ip() || sender_ip == self.signalling.ip
    }

    fn on_dtmf_packet(&mut self, packet: &RtpPacket) {
        let is_hash = packet.payload().first() == Some(&DTMF_HASH);
        // One key press is sent as many packets with the same timestamp.
        let is_new_press = self.last_hash_timestamp != Some(packet.timestamp());
        if is_hash && is_new_press {
            self.last_hash_timestamp = Some(packet.timestamp());
            self.on_hash_key();
        }
    }

    /// Handles a press of the # key. During the greeting, the key skips ahead to the beep. After
    /// the beep, it ends the call.
    pub fn on_hash_key(&mut self) {
        if self.clock.is_some() {
            self.is_ended_by_hash = true;
        } else {
            let greeting_samples = self.prompt.len().saturating_sub(BEEP_SAMPLES);
            self.prompt.drain(..greeting_samples);
        }
    }

    /// Returns why the recording is over, or `None` if it goes on or has not started.
    pub fn end_reason(&self, rtp_timeout: Duration) -> Option<EndReason> {
        let clock = self.clock?;
        let is_full = self.recording.as_ref().is_some_and(Recording::is_full);
        let is_overdue = clock.started_at.elapsed() > self.max_recording + LATE_PACKET_ALLOWANCE;

        if self.is_ended_by_hash {
            Some(EndReason::HashPressed)
        } else if is_full || is_overdue {
            Some(EndReason::TimeLimit)
        } else if clock.last_packet_at.elapsed() > rtp_timeout {
            Some(EndReason::RtpTimeout)
        } else {
            None
        }
    }

    /// Returns the recording, which is empty if the caller sent no audio after the beep.
    pub fn into_recording(self) -> Recording {
        self.recording
            .unwrap_or_else(|| Recording::new(Codec::G711a, Duration::ZERO))
    }
}

/// Returns whether an address is private (RFC 1918) or belongs to a carrier-grade NAT (RFC 6598).
fn is_private(address: IpAddr) -> bool {
    let IpAddr::V4(address) = address else {
        return false;
    };
    let is_carrier_grade_nat = matches!(address.octets(), [100, 64..128, ..]);
    address.is_private() || is_carrier_grade_nat
}
