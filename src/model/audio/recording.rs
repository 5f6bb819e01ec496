//! A caller's message, put together from RTP packets by their timestamps.

use std::time::Duration;

use super::{Codec, FRAME, RATE, alaw_expand, ulaw_expand, wav};

/// How far a timestamp may stray from the clock before it counts as a new start.
const SLACK: i64 = 2 * RATE as i64;
/// Speech is at least this many frames whose mean square is above that of -50 dBFS.
const SPEECH: (usize, i64) = (10, 100 * 100);

pub struct Recording {
    /// G.711.
    codec: Codec,
    data: Vec<u8>,
    longest: usize,
    /// The stream's source, a timestamp of it with its place in `data`, and when its last packet came.
    anchor: Option<(u32, u32, i64, Duration)>,
}

fn expand(codec: Codec, data: &[u8]) -> Vec<i16> {
    data.iter()
        .copied()
        .map(if codec == Codec::G711u {
            ulaw_expand
        } else {
            alaw_expand
        })
        .collect()
}

impl Recording {
    pub fn new(codec: Codec, longest: Duration) -> Self {
        Self {
            codec,
            data: Vec::new(),
            longest: samples(longest) as usize,
            anchor: None,
        }
    }

    /// `at` is when the packet came, on any steady clock. What is lost stays silent.
    pub fn add(&mut self, source: u32, timestamp: u32, codec: Codec, payload: &[u8], at: Duration) {
        let end = self.data.len() as i64;
        let place = self.anchor.filter(|(own, ..)| *own == source).and_then(
            |(_, known, place, last_at)| {
                let place = place + i64::from(timestamp.wrapping_sub(known).cast_signed());
                (end - SLACK..=end + SLACK + samples(at.saturating_sub(last_at)))
                    .contains(&place)
                    .then_some(place)
            },
        );
        let place = place.unwrap_or(end);
        self.anchor = Some((source, timestamp, place, at));
        let Some(start) = usize::try_from(place)
            .ok()
            .map(|start| start.min(self.longest))
        else {
            return;
        };
        let payload = if codec == self.codec {
            payload.to_vec()
        } else {
            self.codec.compress(&expand(codec, payload))
        };
        let stop = (start + payload.len()).min(self.longest);
        self.data
            .resize(stop.max(self.data.len()), self.codec.compress(&[0])[0]);
        self.data[start..stop].copy_from_slice(&payload[..stop - start]);
    }

    pub fn is_full(&self) -> bool {
        self.data.len() >= self.longest
    }

    /// As WAV, or `None` if nobody spoke.
    pub fn finish(self) -> Option<Vec<u8>> {
        let is_loud = |frame: &&[u8]| {
            expand(self.codec, frame)
                .iter()
                .map(|sample| i64::from(*sample).pow(2))
                .sum::<i64>()
                > SPEECH.1 * FRAME as i64
        };
        self.data.chunks(FRAME).filter(is_loud).nth(SPEECH.0 - 1)?;
        Some(wav::write(self.codec, self.data.len(), &self.data))
    }
}

fn samples(time: Duration) -> i64 {
    time.as_millis() as i64 * i64::from(RATE / 1000)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn packets_land_in_their_places_in_any_order_and_across_the_wrap(order in prop::collection::vec(1..40u32, 0..60), before_wrap in 0..8000u32) {
            let (mut recording, mut wanted) = (Recording::new(Codec::G711u, Duration::from_secs(9)), vec![0xFF; 41 * FRAME]);
            for index in [0].into_iter().chain(order).chain([40]) {
                let payload = [index as u8; FRAME];
                recording.add(7, (index * 160).wrapping_sub(before_wrap), Codec::G711u, &payload, Duration::ZERO);
                wanted[index as usize * FRAME..][..FRAME].copy_from_slice(&payload);
            }
            prop_assert_eq!(recording.data, wanted);
        }

        #[test]
        fn no_packets_take_it_past_its_limit(packets in prop::collection::vec((0..2u32, any::<u32>(), 0..32u32, 0..1500usize), 0..40)) {
            let mut recording = Recording::new(Codec::G711a, Duration::from_secs(2));
            for (source, timestamp, shift, length) in packets {
                recording.add(source, timestamp >> shift, Codec::G711u, &vec![1; length], Duration::ZERO);
            }
            prop_assert!(recording.data.len() <= 16_000);
        }
    }
}
