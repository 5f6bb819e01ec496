//! Pausing an endpoint that is unavailable, but does not say for how long.
//!
//! Each callback has a retry schedule of its own. Without a pause, an overloaded endpoint would get
//! its whole backlog at full speed, again and again.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use crate::model::messaging::callback_lane::CallbackLane;
use crate::model::partner::PartnerId;
use crate::model::time::Timestamp;

/// An endpoint is paused when it has been unavailable for this many different phones in a row.
/// Phones are counted instead of callbacks, so that no one phone can pause an endpoint.
const PHONES_BEFORE_PAUSE: usize = 32;
/// The longest pause, and so the longest delay after the endpoint has recovered.
const MAX_PAUSE: Duration = Duration::from_mins(1);
/// An outage without a failure for this long may be forgotten.
const FORGET_AFTER: Duration = Duration::from_mins(10);

/// The failures of one endpoint since it was last available.
struct Outage {
    /// The phones whose callbacks have failed since the last pause.
    phones: HashSet<String>,
    next_pause: Duration,
    paused_until: Timestamp,
    last_failure_at: Timestamp,
}

/// The endpoints whose latest responses say that they are unavailable, by their outbox queues
/// (lanes).
pub struct Outages {
    first_pause: Duration,
    max_pause: Duration,
    by_lane: HashMap<(PartnerId, CallbackLane), Outage>,
}

impl Outages {
    /// The pauses of an outage double from `first_pause` up to `max_pause` or [`MAX_PAUSE`],
    /// whichever is shorter.
    pub fn new(first_pause: Duration, max_pause: Duration) -> Self {
        let max_pause = max_pause.min(MAX_PAUSE);
        Self {
            first_pause: first_pause.min(max_pause),
            max_pause,
            by_lane: HashMap::new(),
        }
    }

    /// Notes that an endpoint was unavailable for a callback about `phone`. Returns the length of
    /// the pause that starts now, if one does.
    pub fn note_unavailable(
        &mut self,
        partner: &PartnerId,
        lane: &CallbackLane,
        phone: &str,
        now: Timestamp,
    ) -> Option<Duration> {
        let key = (partner.clone(), lane.clone());
        if !self.by_lane.contains_key(&key) {
            self.by_lane
                .retain(|_, outage| now.since(outage.last_failure_at) < FORGET_AFTER);
        }
        let outage = self.by_lane.entry(key).or_insert_with(|| Outage {
            phones: HashSet::new(),
            next_pause: self.first_pause,
            paused_until: now,
            last_failure_at: now,
        });

        // If the clock has been set back, the end of the pause moves back with it.
        outage.paused_until = outage.paused_until - outage.last_failure_at.since(now);
        outage.last_failure_at = now;

        // A request that was in flight when the pause began says nothing new.
        if now < outage.paused_until {
            return None;
        }
        outage.phones.insert(phone.to_owned());
        if outage.phones.len() < PHONES_BEFORE_PAUSE {
            return None;
        }

        let pause = outage.next_pause;
        outage.phones.clear();
        outage.paused_until = now + pause;
        outage.next_pause = (pause * 2).min(self.max_pause);
        Some(pause)
    }

    /// Notes that an endpoint has accepted a callback, which ends its outage.
    pub fn note_available(&mut self, partner: &PartnerId, lane: &CallbackLane) {
        if !self.by_lane.is_empty() {
            self.by_lane.remove(&(partner.clone(), lane.clone()));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn new_outages() -> Outages {
        Outages::new(Duration::from_secs(20), Duration::from_mins(30))
    }

    /// Fails one callback for each of `phones` at the given minute. Returns the pauses in seconds.
    fn fail(outages: &mut Outages, phones: impl Iterator<Item = usize>, minute: i64) -> Vec<u64> {
        let lane = CallbackLane::from_name("lane");
        let now = Timestamp(minute * 60_000);
        phones
            .filter_map(|phone| {
                outages.note_unavailable(&"app".into(), &lane, &phone.to_string(), now)
            })
            .map(|pause| pause.as_secs())
            .collect()
    }

    #[test]
    fn pauses_double_up_to_a_minute_and_a_success_starts_them_anew() {
        let mut outages = new_outages();
        for (minute, seconds) in [(0, 20), (1, 40), (2, 60), (3, 60)] {
            assert_eq!(fail(&mut outages, 0..100, minute), [seconds]);
        }

        outages.note_available(&"app".into(), &CallbackLane::from_name("lane"));

        assert_eq!(fail(&mut outages, 0..100, 4), [20]);
    }

    #[test]
    fn a_few_phones_cannot_pause_an_endpoint() {
        let mut outages = new_outages();
        let phones = (0..PHONES_BEFORE_PAUSE - 1).cycle().take(1000);

        assert!(fail(&mut outages, phones, 0).is_empty());
    }
}
