//! The caller's side of a call to voicemail: its SIP signalling and its RTP.

use codec_core::codecs::g711::{alaw_compress, alaw_expand, ulaw_compress, ulaw_expand};
use tokio::net::UdpSocket;

use super::*;

/// The RTP payload type of G.711 mu-law. The caller takes any other type for A-law.
const PCMU: u8 = 0;
/// The first byte of an RTP header: version 2, with no padding, extension or CSRC.
const RTP_VERSION_2: u8 = 0x80;
const RTP_HEADER_LENGTH: usize = 12;
/// The bits of an RTP header's second byte that hold the payload type.
const PAYLOAD_TYPE_MASK: u8 = 0x7F;
/// 20 ms of audio, with one byte for each sample.
const SAMPLES_PER_PACKET: u32 = 160;
/// The index of the packet at which the sequence number and the timestamp wrap round to 0.
const WRAP_INDEX: u32 = 10;
/// Samples of less than this amplitude count as silence.
const SILENCE_THRESHOLD: i16 = 20;

/// A phone that calls a voicemail box.
pub struct Caller {
    pub agent: SipAgent,
    pub rtp: UdpSocket,
    /// The G.711 payload type that the caller offers: 0 for PCMU, or 8 for PCMA.
    pub payload_type: u8,
}

impl Caller {
    pub async fn new(agent: SipAgent, payload_type: u8) -> Self {
        Self {
            agent,
            rtp: UdpSocket::bind("127.0.0.1:0").await.unwrap(),
            payload_type,
        }
    }

    fn rtp_port(&self) -> u16 {
        self.rtp.local_addr().unwrap().port()
    }

    /// The caller's SDP. Beside G.711 and DTMF events it lists G.729 and video, which the gateway
    /// does not support.
    pub fn sdp(&self) -> String {
        let port = self.rtp_port();
        let payload_type = self.payload_type;
        format!(
            "v=0\r\n\
             o=user3 2890844526 2890844526 IN IP4 127.0.0.1\r\n\
             s=-\r\n\
             c=IN IP4 127.0.0.1\r\n\
             t=0 0\r\n\
             m=audio {port} RTP/AVP 18 {payload_type} 96\r\n\
             a=rtpmap:96 telephone-event/8000\r\n\
             m=video 9 RTP/AVP 31\r\n"
        )
    }

    /// Sends an INVITE, acknowledges a 200, and returns the response. The call is from [`CALLER`]
    /// unless `headers` has a `From`.
    pub async fn invite(&mut self, uri: &str, headers: &[&str]) -> SipMessage {
        let default_from = format!("From: <sip:{CALLER}@home2.net>;tag=31415");
        let mut headers = headers.to_vec();
        if !headers.iter().any(|line| line.starts_with("From:")) {
            headers.insert(0, &default_from);
        }

        let request = self
            .agent
            .build_request("INVITE", uri, &headers, &self.sdp());
        let response = self.agent.exchange(&request).await;
        if response.start_line() == "SIP/2.0 200 OK" {
            self.acknowledge(&response, "").await;
        }
        response
    }

    /// Points the RTP socket at the audio port in a 200's SDP, and sends the ACK with this body.
    pub async fn acknowledge(&mut self, response: &SipMessage, body: &str) {
        let (_, audio_line) = response.body().split_once("m=audio ").unwrap();
        let port = audio_line.split(' ').next().unwrap();
        self.rtp.connect(format!("127.0.0.1:{port}")).await.unwrap();

        let ack = self.agent.build_request("ACK", SIP_ACCOUNT, &[], body);
        self.agent.send(ack).await;
    }

    /// Returns the samples of the greeting and the beep, which end at the first silent packet.
    pub async fn listen_to_greeting(&self) -> Vec<i16> {
        let decode = if self.payload_type == PCMU {
            ulaw_expand
        } else {
            alaw_expand
        };
        let mut greeting = Vec::new();
        let mut packet = [0; 200];
        loop {
            let receiving = tokio::time::timeout(WAIT_LIMIT, self.rtp.recv(&mut packet));
            let length = receiving.await.unwrap().unwrap();
            assert_eq!(length, RTP_HEADER_LENGTH + SAMPLES_PER_PACKET as usize);
            assert_eq!(packet[1] & PAYLOAD_TYPE_MASK, self.payload_type);

            let payload = &packet[RTP_HEADER_LENGTH..length];
            let samples: Vec<i16> = payload.iter().copied().map(decode).collect();
            if samples
                .iter()
                .all(|sample| sample.abs() < SILENCE_THRESHOLD)
            {
                return greeting;
            }
            greeting.extend(samples);
        }
    }

    /// Sends the RTP packet at position `index` of the stream. The sequence numbers and timestamps
    /// wrap round early in the stream, so that every recording tests the wrap.
    pub async fn send_rtp(&self, payload_type: u8, index: u32, payload: &[u8]) {
        let offset = index.wrapping_sub(WRAP_INDEX);
        let sequence = offset as u16;
        let timestamp = offset.wrapping_mul(SAMPLES_PER_PACKET);
        let ssrc = u32::from(self.rtp_port());

        let mut packet = vec![RTP_VERSION_2, payload_type];
        packet.extend(sequence.to_be_bytes());
        packet.extend(timestamp.to_be_bytes());
        packet.extend(ssrc.to_be_bytes());
        packet.extend(payload);
        // The gateway may have ended the call and closed its port.
        let _ = self.rtp.send(&packet).await;
    }

    /// Sends the packets at these positions of a 440 Hz tone, without pausing between them.
    /// Fifty packets make one second of audio.
    pub async fn send_tone(&self, indexes: impl IntoIterator<Item = u32>) {
        let encode = if self.payload_type == PCMU {
            ulaw_compress
        } else {
            alaw_compress
        };
        for index in indexes {
            let first_sample = index * SAMPLES_PER_PACKET;
            let payload: Vec<u8> = (first_sample..first_sample + SAMPLES_PER_PACKET)
                .map(|position| encode(tone_sample(position, TELEPHONE_RATE)))
                .collect();
            self.send_rtp(self.payload_type, index, &payload).await;
        }
    }

    pub async fn hang_up(&mut self) {
        self.agent
            .send_request("BYE", SIP_ACCOUNT, &[])
            .await
            .assert_status(200);
    }
}
