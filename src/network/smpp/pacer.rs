//! Pacing for one SMSC: its rate limit, the pause after a transient error, and the rate of queries.

use std::num::NonZeroU32;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

use super::settings::Settings;
use crate::model::routing::{MAX_PDU_CATCH_UP, RateShares, ShareRefusal};

/// How long the link first pauses after a transient error from the SMSC. The pause doubles with
/// each further error, up to a maximum.
const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);
/// Once the pause after transient errors has grown beyond this length, the SMSC is considered to be
/// refusing every submit.
const REFUSING_PAUSE: Duration = Duration::from_millis(400);
/// How soon a PDU that waits for the node's share of the cluster's rate is tried again, at the
/// latest. The share may grow, and nothing would signal that.
const SHARE_RETRY_DELAY: Duration = Duration::from_millis(100);
/// Queries may use at most 1/N of the link's rate limit, where N is this value. The remainder is
/// kept for MT messages.
const PDUS_PER_QUERY: u32 = 4;
/// Each further query without a response multiplies the pause in queries by this.
const QUERY_PAUSE_FACTOR: u32 = 4;
const LONGEST_QUERY_PAUSE: Duration = Duration::from_hours(24);

/// Spaces events evenly in time, without bursts.
struct RateLimiter {
    interval: Duration,
    next_at: Instant,
}

impl RateLimiter {
    /// Creates a limiter that allows `per_second` events a second. A rate of 0 means no limit.
    fn new(per_second: u32, now: Instant) -> Self {
        let interval = Duration::from_secs(1).checked_div(per_second);
        Self {
            interval: interval.unwrap_or(Duration::ZERO),
            next_at: now,
        }
    }

    fn count_event(&mut self, now: Instant) {
        let lateness = now.saturating_duration_since(self.next_at);
        if lateness > MAX_PDU_CATCH_UP {
            self.next_at = now;
        }
        self.next_at += self.interval;
    }
}

/// An SMSC's rate that is set for the whole cluster, of which this node has a share.
struct ClusterRate {
    smsc: String,
    rate: NonZeroU32,
    shares: Arc<Mutex<RateShares>>,
}

impl ClusterRate {
    /// Counts one PDU against the node's share, or returns the time at which to ask again.
    fn try_acquire(&self, now: Instant) -> Result<(), Instant> {
        let mut shares = self.shares.lock();
        let wait = match shares.try_acquire(&self.smsc, self.rate, now.into_std()) {
            Ok(()) => return Ok(()),
            Err(ShareRefusal::UsedUp { wait }) => wait.min(SHARE_RETRY_DELAY),
            Err(ShareRefusal::LeaseEnded) => SHARE_RETRY_DELAY,
        };
        shares.note_waiting(&self.smsc, self.rate);
        Err(now + wait)
    }
}

/// Decides when the next `submit_sm` or `query_sm` may be sent. All binds of a link share one.
pub struct Pacer {
    pdus: RateLimiter,
    cluster_rate: Option<ClusterRate>,
    queries: RateLimiter,
    paused_until: Instant,
    /// The length of the latest pause, or zero if the SMSC has accepted a submit since.
    last_pause: Duration,
    does_smsc_answer_queries: bool,
    /// The length of the latest pause in queries, or zero if the SMSC has answered a query since.
    last_query_pause: Duration,
    query_pause_ends_at: Instant,
}

impl Pacer {
    pub fn new(settings: &Settings, now: Instant) -> Self {
        let pdus = RateLimiter::new(settings.rate, now);
        let mut queries = RateLimiter::new(settings.query_rate, now);
        queries.interval = queries.interval.max(pdus.interval * PDUS_PER_QUERY);

        Self {
            pdus,
            cluster_rate: None,
            queries,
            paused_until: now,
            last_pause: Duration::ZERO,
            does_smsc_answer_queries: false,
            last_query_pause: Duration::ZERO,
            query_pause_ends_at: now,
        }
    }

    /// Also limits the link to this node's share of its rate, if the rate is set for the whole
    /// cluster. `shares` is `None` if the store cannot have other nodes.
    pub fn share_rate(&mut self, settings: &Settings, shares: Option<Arc<Mutex<RateShares>>>) {
        if let Some(rate) = settings.cluster_rate()
            && let Some(shares) = shares
        {
            let smsc = settings.name.clone();
            self.cluster_rate = Some(ClusterRate { smsc, rate, shares });
        }
    }

    /// Returns the earliest time for the next PDU. It ignores the node's share of a cluster's rate,
    /// so a bind takes a job that then waits for the share, which shows that the node needs more.
    pub fn next_pdu_at(&self) -> Instant {
        self.pdus.next_at.max(self.paused_until)
    }

    pub fn next_query_at(&self) -> Instant {
        self.queries.next_at
    }

    /// Takes the permission to send one PDU now, or returns the time at which to ask again.
    pub fn try_acquire(&mut self, now: Instant) -> Result<(), Instant> {
        if self.next_pdu_at() > now {
            return Err(self.next_pdu_at());
        }
        if let Some(cluster_rate) = &self.cluster_rate {
            cluster_rate.try_acquire(now)?;
        }
        self.pdus.count_event(now);
        Ok(())
    }

    /// Counts a query against `query_rate`. Sending it still needs [`Self::try_acquire`].
    pub fn count_query(&mut self, now: Instant) {
        self.queries.count_event(now);
    }

    pub fn pause_queries_until(&mut self, resume_at: Instant) {
        self.queries.next_at = self.queries.next_at.max(resume_at);
    }

    /// Whether the SMSC has responded to the latest query, and so is unlikely to drop the bind on
    /// the next.
    pub fn does_smsc_answer_queries(&self) -> bool {
        self.does_smsc_answer_queries
    }

    /// Notes that the SMSC has responded to a query, with whatever status.
    pub fn count_answered_query(&mut self) {
        self.does_smsc_answer_queries = true;
        self.last_query_pause = Duration::ZERO;
    }

    /// Pauses queries after one has had no response. The pause is `first_pause`, or several times
    /// the last pause if no query has been answered since. Returns its length.
    ///
    /// Queries that fail during a pause do not lengthen it, since they were sent before it.
    pub fn back_off_queries(&mut self, first_pause: Duration, now: Instant) -> Duration {
        self.does_smsc_answer_queries = false;
        let is_paused = !self.last_query_pause.is_zero() && now < self.query_pause_ends_at;
        if !is_paused {
            let longer = self.last_query_pause * QUERY_PAUSE_FACTOR;
            self.last_query_pause = longer.max(first_pause).min(LONGEST_QUERY_PAUSE);
            self.query_pause_ends_at = now + self.last_query_pause;
            self.pause_queries_until(self.query_pause_ends_at);
        }
        self.last_query_pause
    }

    /// Pauses the link after a transient error, for twice as long as the last time.
    ///
    /// Errors during a pause do not lengthen it, so a whole window of refusals counts as one.
    pub fn back_off(&mut self, now: Instant) {
        if now >= self.paused_until {
            self.last_pause = (self.last_pause * 2).clamp(FIRST_PAUSE, LONGEST_PAUSE);
            self.paused_until = now + self.last_pause;
        }
    }

    /// Makes the next pause the shortest again, after the SMSC has accepted a submit.
    ///
    /// An acceptance during a pause is ignored, because its submit was sent before the pause.
    pub fn reset_back_off(&mut self, now: Instant) {
        if now >= self.paused_until {
            self.last_pause = Duration::ZERO;
        }
    }

    /// Whether the SMSC has refused everything for so long that routing should pass it over.
    pub fn is_smsc_refusing(&self) -> bool {
        self.last_pause > REFUSING_PAUSE
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_rate_is_kept_and_reached_with_a_millisecond_timer() {
        for rate in [3, 50, 4000] {
            let start = Instant::now();
            let settings = Settings {
                rate,
                ..Settings::default()
            };
            let mut pacer = Pacer::new(&settings, start);

            let mut sent = 0;
            for millis in 0..=10_000 {
                let now = start + Duration::from_millis(millis);
                while pacer.try_acquire(now).is_ok() {
                    sent += 1;
                }
            }

            assert_eq!(sent, rate * 10 + 1);
        }
    }

    /// Refuses two submits at once, waits out the pause, and returns its length in milliseconds.
    fn refuse_and_wait(pacer: &mut Pacer, now: &mut Instant) -> u128 {
        pacer.back_off(*now);
        pacer.back_off(*now);

        let pause = pacer.next_pdu_at() - *now;
        *now += pause;
        pause.as_millis()
    }

    #[test]
    fn pauses_double_up_to_a_limit_until_something_is_accepted() {
        let mut now = Instant::now();
        let mut pacer = Pacer::new(&Settings::default(), now);

        for expected in [100, 200, 400, 800, 1600, 2000, 2000, 2000] {
            assert_eq!(refuse_and_wait(&mut pacer, &mut now), expected);
        }

        pacer.reset_back_off(now);
        assert_eq!(refuse_and_wait(&mut pacer, &mut now), 100);
    }

    #[test]
    fn pauses_in_queries_grow_until_a_query_is_answered() {
        let minute = Duration::from_mins(1);
        let mut now = Instant::now();
        let mut pacer = Pacer::new(&Settings::default(), now);

        for minutes in [1, 4, 16, 64, 256, 1024, 1440, 1440] {
            assert_eq!(pacer.back_off_queries(minute, now), minute * minutes);
            assert_eq!(pacer.back_off_queries(minute, now), minute * minutes);
            now = pacer.next_query_at();
        }

        pacer.count_answered_query();
        assert_eq!(pacer.back_off_queries(minute, now), minute);
    }
}
