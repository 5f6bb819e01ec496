//! A caller's side of a call, with its RTP.

use codec_core::codecs::g711::{alaw_compress, alaw_expand, ulaw_compress, ulaw_expand};
use tokio::net::UdpSocket;

use super::*;

pub struct Caller {
    pub agent: Agent,
    pub rtp: UdpSocket,
    pub payload_type: u8,
}

/// By its upward zero crossings.
pub fn pitch(samples: &[i16]) -> usize {
    let crossings = samples
        .windows(2)
        .filter(|pair| pair[0] < 0 && pair[1] >= 0)
        .count();
    (crossings * 8000 / samples.len() + 20) / 40 * 40
}

/// Those of a PCM WAV file.
pub fn wav_samples(file: &[u8]) -> Vec<i16> {
    let data = file
        .windows(4)
        .position(|window| window == b"data")
        .unwrap()
        + 8;
    file[data..]
        .chunks(2)
        .map(|pair| i16::from_le_bytes([pair[0], pair[1]]))
        .collect()
}

impl Caller {
    pub async fn new(agent: Agent, payload_type: u8) -> Self {
        Self {
            agent,
            rtp: UdpSocket::bind("127.0.0.1:0").await.unwrap(),
            payload_type,
        }
    }

    pub fn sdp(&self) -> String {
        let (port, codec) = (self.rtp.local_addr().unwrap().port(), self.payload_type);
        format!(
            "v=0\r\no=user3 2890844526 2890844526 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n\
             m=audio {port} RTP/AVP 18 {codec} 96\r\na=rtpmap:96 telephone-event/8000\r\nm=video 9 RTP/AVP 31\r\n"
        )
    }

    /// From `CALLER`, unless `headers` say otherwise. It acknowledges a 200.
    pub async fn invite(&mut self, uri: &str, headers: &[&str]) -> Sip {
        let from = format!("From: <sip:{CALLER}@home2.net>;tag=31415");
        let usual = [from.as_str()]
            .into_iter()
            .filter(|_| !headers.iter().any(|line| line.starts_with("From:")));
        let request = self.agent.write(
            "INVITE",
            uri,
            &usual.chain(headers.iter().copied()).collect::<Vec<_>>(),
            &self.sdp(),
        );
        let answer = self.agent.exchange(&request).await;
        if answer.start() == "SIP/2.0 200 OK" {
            self.acknowledge(&answer, "").await;
        }
        answer
    }

    pub async fn acknowledge(&mut self, answer: &Sip, body: &str) {
        let port = answer
            .body()
            .split_once("m=audio ")
            .unwrap()
            .1
            .split(' ')
            .next()
            .unwrap();
        self.rtp.connect(format!("127.0.0.1:{port}")).await.unwrap();
        let ack = self.agent.write("ACK", ACCOUNT, &[], body);
        self.agent.send(ack).await;
    }

    /// What it hears until the silence after the beep.
    pub async fn listen(&self) -> Vec<i16> {
        let (mut heard, mut buffer) = (Vec::new(), [0; 200]);
        loop {
            let length = tokio::time::timeout(
                std::time::Duration::from_secs(60),
                self.rtp.recv(&mut buffer),
            )
            .await
            .unwrap()
            .unwrap();
            assert_eq!((length, buffer[1] & 0x7F), (172, self.payload_type));
            let samples = buffer[12..length].iter().map(|byte| {
                if self.payload_type == 0 {
                    ulaw_expand(*byte)
                } else {
                    alaw_expand(*byte)
                }
            });
            if samples.clone().all(|sample| sample.abs() < 20) {
                return heard;
            }
            heard.extend(samples);
        }
    }

    /// Its sequence numbers and timestamps wrap around at the tenth packet.
    pub async fn packet(&self, payload_type: u8, index: u32, payload: &[u8]) {
        let (sequence, timestamp) = (
            (index as u16).wrapping_sub(10),
            (index * 160).wrapping_sub(1600),
        );
        let packet = [
            &[0x80, payload_type][..],
            &sequence.to_be_bytes(),
            &timestamp.to_be_bytes(),
            &u32::from(self.rtp.local_addr().unwrap().port()).to_be_bytes(),
            payload,
        ]
        .concat();
        let _ = self.rtp.send(&packet).await;
    }

    /// Sends these packets of a tone of 440 Hz, 50 to the second.
    pub async fn say(&self, packets: impl IntoIterator<Item = u32>) {
        for index in packets {
            let sample = |at: u32| {
                ((f64::from(index * 160 + at) * 440.0 * std::f64::consts::TAU / 8000.0).sin()
                    * 9000.0) as i16
            };
            let payload: Vec<u8> = (0..160)
                .map(sample)
                .map(if self.payload_type == 0 {
                    ulaw_compress
                } else {
                    alaw_compress
                })
                .collect();
            self.packet(self.payload_type, index, &payload).await;
        }
    }

    pub async fn hang_up(&mut self) {
        self.agent.ask("BYE", ACCOUNT, &[]).await.is(200);
    }
}
