//! Measuring a node's demand for a rate, and dividing a rate among the nodes by their demands.

use std::num::NonZeroU32;
use std::time::{Duration, Instant};

/// A whole rate. Demands and shares are counted in millionths of their rate.
pub const WHOLE: u32 = 1_000_000;

/// The shortest time over which demand is sampled. Heartbeats can follow each other sooner.
const MIN_SAMPLE_TIME: Duration = Duration::from_millis(500);
/// How many samples of demand are averaged.
const SAMPLE_COUNT: usize = 3;
/// A sample of at least this many events raises the demand at once, without being averaged. Fewer
/// events may be chance, and a share that followed them would be at the wrong node for the next.
const SIGNIFICANT_EVENTS: usize = 5;
/// A queue of this length is a demand for the whole rate, because only the start of a long queue
/// is in memory to be counted.
const LONG_QUEUE: usize = 200;

/// Returns the share of a node that has `demand`, when the other nodes have `other_demands`.
///
/// If the rate is enough for all, each node gets its demand and an equal part of the remainder.
/// Otherwise the division is max-min fair: the smallest demands are met, and the other nodes get
/// equal shares.
pub fn fair_share(demand: u32, mut other_demands: Vec<u32>) -> u32 {
    other_demands.push(demand);
    let mut demands = other_demands;
    demands.sort_unstable();
    let node_count = u32::try_from(demands.len()).unwrap_or(u32::MAX);

    let mut left = WHOLE;
    for (smallest, nodes_left) in demands.into_iter().zip((1..=node_count).rev()) {
        let equal_share = left / nodes_left;
        if smallest > equal_share {
            return demand.min(equal_share);
        }
        left -= smallest;
    }
    demand + left / node_count
}

/// Measures how much of one rate a node's traffic would use.
#[derive(Clone, Default)]
pub struct DemandMeter {
    /// The rate at the latest event.
    rate: Option<NonZeroU32>,
    sample_began_at: Option<Instant>,
    /// The events of the current sample.
    events: usize,
    /// Whether an event has had to wait during the current sample.
    has_waited: bool,
    /// The latest samples, newest first.
    samples: [u32; SAMPLE_COUNT],
    demand: u32,
}

impl DemandMeter {
    pub fn count_event(&mut self, rate: NonZeroU32) {
        self.rate = Some(rate);
        self.events = self.events.saturating_add(1);
    }

    pub fn note_waiting(&mut self, rate: NonZeroU32) {
        self.rate = Some(rate);
        self.has_waited = true;
    }

    pub fn is_idle(&self) -> bool {
        self.demand == 0 && self.events == 0 && !self.has_waited
    }

    /// Ends the current sample if it is long enough, and returns the demand. `queued` events count
    /// towards the sample if an event has had to wait.
    pub fn measure(&mut self, queued: usize, now: Instant) -> u32 {
        let began_at = *self.sample_began_at.get_or_insert(now);
        let elapsed = now.saturating_duration_since(began_at);
        if elapsed < MIN_SAMPLE_TIME {
            return self.demand;
        }

        let mut events = self.events;
        if self.has_waited {
            let waiting = if queued < LONG_QUEUE {
                queued + 1
            } else {
                usize::MAX
            };
            events = events.saturating_add(waiting);
        }
        let rate = self.rate.map_or(1, NonZeroU32::get);
        let fraction = events as f64 / elapsed.as_secs_f64() / f64::from(rate);
        let sample = (fraction.min(1.0) * f64::from(WHOLE)) as u32;

        self.samples.rotate_right(1);
        self.samples[0] = sample;
        self.demand = self.samples.iter().sum::<u32>() / SAMPLE_COUNT as u32;
        if events >= SIGNIFICANT_EVENTS {
            self.demand = self.demand.max(sample);
        }

        self.sample_began_at = Some(now);
        self.events = 0;
        self.has_waited = false;
        self.demand
    }
}
