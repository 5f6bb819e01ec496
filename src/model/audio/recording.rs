//! Recording a caller's message from RTP packets, which may be lost, repeated or out of order.

use std::time::Duration;

use super::{Codec, FRAME_SAMPLES, SAMPLE_RATE, wav};

/// How far, in samples, a packet's timestamp may put it from where it is expected. Beyond that,
/// the sender is taken to have restarted its timestamps.
const MAX_TIMESTAMP_JUMP: i64 = 2 * SAMPLE_RATE as i64;
/// A 20 ms frame is loud if its RMS level is above this, which is about -50 dBFS.
const LOUD_RMS: i64 = 100;
/// A recording holds speech if at least this many of its frames are loud.
const MIN_LOUD_FRAMES: usize = 10;

/// A message that is being recorded. Give it each RTP packet with [`Recording::add_packet`], and
/// get the file from [`Recording::finish`]. It never grows past its maximum length.
pub struct Recording {
    /// The codec of the recording: G.711 A-law or mu-law.
    codec: Codec,
    /// The sound so far, in G.711, so that each byte is one sample.
    data: Vec<u8>,
    max_samples: usize,
    previous: Option<PlacedPacket>,
}

/// A packet and where it went in the recording. The next packet is placed relative to it.
#[derive(Clone, Copy)]
struct PlacedPacket {
    ssrc: u32,
    timestamp: u32,
    /// The index in the recording of the packet's first sample. It is negative for a packet from
    /// before the start of the recording.
    position: i64,
    arrived_at: Duration,
}

impl Recording {
    /// Starts an empty recording in `codec`, which must be one of the two kinds of G.711.
    pub fn new(codec: Codec, max_length: Duration) -> Self {
        Self {
            codec,
            data: Vec::new(),
            max_samples: samples_in(max_length) as usize,
            previous: None,
        }
    }

    /// Puts an RTP packet's G.711 payload where its timestamp says. A gap that lost packets leave
    /// is silent. `arrived_at` may be on any monotonic clock.
    pub fn add_packet(
        &mut self,
        ssrc: u32,
        timestamp: u32,
        codec: Codec,
        payload: &[u8],
        arrived_at: Duration,
    ) {
        let position = self.position_of(ssrc, timestamp, arrived_at);
        self.previous = Some(PlacedPacket {
            ssrc,
            timestamp,
            position,
            arrived_at,
        });
        let Ok(start) = usize::try_from(position) else {
            return;
        };

        if codec == self.codec {
            self.write_at(start, payload);
        } else {
            let converted = self.codec.compress_g711(&codec.expand_g711(payload));
            self.write_at(start, &converted);
        }
    }

    /// Returns whether the recording has reached its maximum length.
    pub fn is_full(&self) -> bool {
        self.data.len() >= self.max_samples
    }

    /// Returns the recording as a WAV file, or `None` if nobody spoke.
    pub fn finish(self) -> Option<Vec<u8>> {
        if !self.has_speech() {
            return None;
        }
        Some(wav::write(self.codec, self.data.len(), &self.data))
    }

    /// Returns the index in the recording of a packet's first sample. The first packet of a
    /// stream goes at the end, and so does a packet whose timestamp has jumped.
    fn position_of(&self, ssrc: u32, timestamp: u32, arrived_at: Duration) -> i64 {
        let end = self.data.len() as i64;
        let previous = match self.previous {
            Some(previous) if previous.ssrc == ssrc => previous,
            _ => return end,
        };

        // The difference is taken as signed, so that it is right when the timestamp wraps round.
        let advance = timestamp.wrapping_sub(previous.timestamp).cast_signed();
        let position = previous.position + i64::from(advance);

        // An RTP sender may send nothing during silence. Its next timestamp is then ahead by the
        // time that has passed.
        let elapsed = samples_in(arrived_at.saturating_sub(previous.arrived_at));
        let plausible = end - MAX_TIMESTAMP_JUMP..=end + MAX_TIMESTAMP_JUMP + elapsed;
        if plausible.contains(&position) {
            position
        } else {
            end
        }
    }

    /// Writes as much of `payload` as fits within the maximum length.
    fn write_at(&mut self, start: usize, payload: &[u8]) {
        let start = start.min(self.max_samples);
        let end = (start + payload.len()).min(self.max_samples);
        if end > self.data.len() {
            let silence = self.codec.compress_sample(0);
            self.data.resize(end, silence);
        }
        self.data[start..end].copy_from_slice(&payload[..end - start]);
    }

    fn has_speech(&self) -> bool {
        let is_loud = |frame: &&[u8]| {
            let energy: i64 = frame
                .iter()
                .map(|byte| i64::from(self.codec.expand_sample(*byte)).pow(2))
                .sum();
            energy > LOUD_RMS.pow(2) * FRAME_SAMPLES as i64
        };
        let loud_frames = self.data.chunks(FRAME_SAMPLES).filter(is_loud);
        loud_frames.take(MIN_LOUD_FRAMES).count() == MIN_LOUD_FRAMES
    }
}

fn samples_in(duration: Duration) -> i64 {
    let samples_per_millisecond = i64::from(SAMPLE_RATE / 1000);
    duration.as_millis() as i64 * samples_per_millisecond
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const MU_LAW_SILENCE: u8 = 0xFF;

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn packets_land_in_their_places_in_any_order_and_across_the_wrap(
            middle_packets in prop::collection::vec(1..40u32, 0..60),
            samples_before_wrap in 0..8000u32,
        ) {
            let ssrc = 7;
            let mut recording = Recording::new(Codec::G711u, Duration::from_secs(9));
            let mut expected = vec![MU_LAW_SILENCE; 41 * FRAME_SAMPLES];

            for index in [0].into_iter().chain(middle_packets).chain([40]) {
                let start = index as usize * FRAME_SAMPLES;
                let timestamp = (start as u32).wrapping_sub(samples_before_wrap);
                let payload = [index as u8; FRAME_SAMPLES];
                recording.add_packet(ssrc, timestamp, Codec::G711u, &payload, Duration::ZERO);
                expected[start..start + FRAME_SAMPLES].copy_from_slice(&payload);
            }
            prop_assert_eq!(recording.data, expected);
        }

        #[test]
        fn no_packets_take_a_recording_past_its_maximum_length(
            packets in prop::collection::vec(
                (0..2u32, any::<u32>(), 0..32u32, 0..1500usize),
                0..40,
            ),
        ) {
            let mut recording = Recording::new(Codec::G711a, Duration::from_secs(2));
            for (ssrc, random, shift, length) in packets {
                // The shift makes timestamps of every order of magnitude.
                let timestamp = random >> shift;
                let payload = vec![1; length];
                recording.add_packet(ssrc, timestamp, Codec::G711u, &payload, Duration::ZERO);
            }
            prop_assert!(recording.data.len() <= 16_000);
        }
    }
}
