//! When the binds of one SMSC may send: its rate, the pause after a refusal, and the pace of queries.

use std::time::Duration;

use tokio::time::Instant;

use super::Settings;

const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);
/// How much lost time may be made up, so that coarse timers do not lower the rate.
const CATCH_UP: Duration = Duration::from_millis(5);

/// Spaces events evenly.
struct Metronome {
    spacing: Duration,
    next: Instant,
}

impl Metronome {
    fn new(per_second: u32, now: Instant) -> Self {
        Self {
            spacing: Duration::from_secs(1)
                .checked_div(per_second)
                .unwrap_or_default(),
            next: now,
        }
    }

    fn tick(&mut self, now: Instant) {
        let behind = now.saturating_duration_since(self.next);
        self.next = if behind > CATCH_UP { now } else { self.next } + self.spacing;
    }
}

pub struct Pacer {
    pdus: Metronome,
    queries: Metronome,
    paused_until: Instant,
    pause: Duration,
}

impl Pacer {
    pub fn new(settings: &Settings, now: Instant) -> Self {
        let (pdus, mut queries) = (
            Metronome::new(settings.rate, now),
            Metronome::new(settings.query_rate, now),
        );
        // Queries leave three quarters of the rate to messages.
        queries.spacing = queries.spacing.max(pdus.spacing * 4);
        Self {
            pdus,
            queries,
            paused_until: now,
            pause: Duration::ZERO,
        }
    }

    pub fn next_pdu(&self) -> Instant {
        self.pdus.next.max(self.paused_until)
    }

    pub fn next_query(&self) -> Instant {
        self.queries.next
    }

    /// Uses up the right to send one PDU, or says when there will be one.
    pub fn take(&mut self, now: Instant) -> Result<(), Instant> {
        if self.next_pdu() > now {
            return Err(self.next_pdu());
        }
        self.pdus.tick(now);
        Ok(())
    }

    pub fn count_query(&mut self, now: Instant) {
        self.queries.tick(now);
    }

    /// A query that gets no answer holds its slot for long, so the next one waits.
    pub fn rest_queries(&mut self, until: Instant) {
        self.queries.next = self.queries.next.max(until);
    }

    /// Pauses, for longer each time. The refusals of one window count as one.
    pub fn back_off(&mut self, now: Instant) {
        if now >= self.paused_until {
            self.pause = (self.pause * 2).clamp(FIRST_PAUSE, LONGEST_PAUSE);
            self.paused_until = now + self.pause;
        }
    }

    /// Whether the SMSC has refused for so long that others should not wait for it.
    pub fn is_refused(&self) -> bool {
        self.pause > FIRST_PAUSE * 4
    }

    pub fn accepted(&mut self, now: Instant) {
        if now >= self.paused_until {
            self.pause = Duration::ZERO;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_rate_is_kept_and_reached_with_a_millisecond_timer() {
        for rate in [3, 50, 4000] {
            let start = Instant::now();
            let mut pacer = Pacer::new(
                &Settings {
                    rate,
                    ..Settings::default()
                },
                start,
            );
            let ticks = (0..=10_000).map(|millis| start + Duration::from_millis(millis));
            let sent: usize = ticks
                .map(|now| std::iter::from_fn(|| pacer.take(now).ok()).count())
                .sum();
            assert_eq!(sent, rate as usize * 10 + 1);
        }
    }

    #[test]
    fn pauses_double_up_to_a_limit_until_something_is_accepted() {
        let mut now = Instant::now();
        let mut pacer = Pacer::new(&Settings::default(), now);
        let mut refuse = |pacer: &mut Pacer, accepted: bool| {
            if accepted {
                pacer.accepted(now);
            }
            pacer.back_off(now);
            pacer.back_off(now);
            let pause = pacer.next_pdu() - now;
            now += pause;
            pause.as_millis()
        };
        assert_eq!(
            [false; 8].map(|accepted| refuse(&mut pacer, accepted)),
            [100, 200, 400, 800, 1600, 2000, 2000, 2000]
        );
        assert_eq!(refuse(&mut pacer, true), 100);
    }
}
