//! Slowing down password guessing.
//!
//! After a wrong guess, the verdicts for that key come one after the other and ever more slowly, right ones too, so
//! neither many connections nor hanging up early helps a guesser.

use std::collections::HashMap;
use std::net::IpAddr;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::{Instant, sleep_until};

use super::VoicemailError;

const FIRST_DELAY: Duration = Duration::from_millis(250);
const LONGEST_DELAY: Duration = Duration::from_secs(8);
/// A guess that would wait longer than this is refused unjudged.
const LONGEST_QUEUE: Duration = Duration::from_secs(20);
const FORGET_AFTER: Duration = Duration::from_mins(15);
const MAX_KEYS: usize = 100_000;

/// A subscriber's digits, and the guesser's address where a stranger must not be able to slow the owner down.
type Key = (String, Option<IpAddr>);

#[derive(Default)]
pub struct Throttle {
    /// The next delay, and when the last verdict is given.
    keys: Mutex<HashMap<Key, (Duration, Instant)>>,
}

impl Throttle {
    /// `judge` gives `None` for a wrong guess.
    pub async fn guess<T>(
        &self,
        key: Key,
        judge: impl FnOnce() -> Option<T>,
    ) -> Result<Option<T>, VoicemailError> {
        let (verdict, at) = self.schedule(key, Instant::now(), judge)?;
        if at > Instant::now() {
            sleep_until(at).await;
        }
        Ok(verdict)
    }

    fn schedule<T>(
        &self,
        key: Key,
        now: Instant,
        judge: impl FnOnce() -> Option<T>,
    ) -> Result<(Option<T>, Instant), VoicemailError> {
        let mut keys = self.keys.lock();
        let (delay, last) = keys
            .get(&key)
            .copied()
            .filter(|(_, last)| now < *last + FORGET_AFTER)
            .unwrap_or((FIRST_DELAY, now));
        if last > now + LONGEST_QUEUE {
            return Err(VoicemailError::Throttled);
        }
        let verdict = judge();
        if verdict.is_some() {
            keys.remove(&key);
            return Ok((verdict, last));
        }
        if keys.len() >= MAX_KEYS {
            keys.retain(|_, (_, last)| *last > now);
        }
        let at = last.max(now) + delay;
        keys.insert(key, ((delay * 2).min(LONGEST_DELAY), at));
        Ok((None, at))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn guesses_made_at_once_are_answered_ever_later_and_then_not_at_all() {
        let (throttle, now) = (Throttle::default(), Instant::now());
        let guess = |digits: &str, right: bool| {
            throttle
                .schedule((digits.to_owned(), None), now, || right.then_some(()))
                .ok()
                .map(|(_, at)| (at - now).as_millis())
        };
        let waits = [false; 8].map(|right| guess("1", right));
        assert_eq!(
            waits,
            [
                Some(250),
                Some(750),
                Some(1750),
                Some(3750),
                Some(7750),
                Some(15_750),
                Some(23_750),
                None
            ]
        );
        assert_eq!(
            [
                guess("1", true),
                guess("2", true),
                guess("2", false),
                guess("2", true)
            ],
            [None, Some(0), Some(250), Some(250)]
        );
    }
}
