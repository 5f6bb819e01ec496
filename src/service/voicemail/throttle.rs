//! Slowing down password guessing.
//!
//! After a wrong guess, the answers to guesses at the same password are given one after the other,
//! each after a longer delay. A right guess waits its turn too. So a guesser gains nothing by
//! opening many connections, or by hanging up when an answer does not come at once.

use std::collections::HashMap;
use std::net::IpAddr;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::{Instant, sleep_until};

use super::VoicemailError;
use crate::model::sms::address::Address;

/// The delay after the first wrong guess. It doubles with each further one, up to [`MAX_DELAY`].
const FIRST_DELAY: Duration = Duration::from_millis(250);
const MAX_DELAY: Duration = Duration::from_secs(8);
/// A guess that would wait longer than this for earlier guesses is refused without being checked.
const MAX_QUEUE_TIME: Duration = Duration::from_secs(20);
/// Wrong guesses are forgotten this long after the last of them was answered.
const FORGET_AFTER: Duration = Duration::from_mins(15);
/// When the throttle tracks this many keys, it forgets the keys that have no delayed answer
/// pending.
const MAX_KEYS: usize = 100_000;

/// Identifies the password that is being guessed, and possibly the guesser's IP address. Guesses
/// with the same key slow each other down.
#[derive(PartialEq, Eq, Hash)]
pub struct ThrottleKey {
    account: String,
    /// The guesser's IP address, or `None` if guesses from all addresses count together.
    peer: Option<IpAddr>,
}

impl ThrottleKey {
    /// The key for an IMAP or SMTP password. Each IP address is throttled separately, so that a
    /// stranger cannot slow the owner down.
    pub fn for_password(number: &Address, peer: IpAddr) -> Self {
        Self {
            account: number.bare().to_owned(),
            peer: Some(peer),
        }
    }

    /// Makes the throttle key for guesses at a SIP password. Each IP address is throttled
    /// separately.
    pub fn for_sip_password(number: &Address, peer: IpAddr) -> Self {
        Self {
            account: format!("sip:{number}"),
            peer: Some(peer),
        }
    }

    /// The key for a PIN. All IP addresses are throttled together, because a PIN is short enough
    /// to be guessed from many addresses at once.
    pub fn for_pin(number: &Address) -> Self {
        Self {
            account: number.bare().to_owned(),
            peer: None,
        }
    }
}

/// The throttle's state for a password that has had wrong guesses under one key.
#[derive(Clone, Copy)]
struct Backoff {
    /// The delay that the next wrong guess will get.
    next_delay: Duration,
    /// When the latest wrong guess is answered, which may be in the future.
    last_answer_at: Instant,
}

/// Whether a password guess was correct, and the time at which the client may be told.
struct Answer {
    is_correct: bool,
    at: Instant,
}

/// This node's record of recent wrong guesses.
#[derive(Default)]
pub struct Throttle {
    backoffs: Mutex<HashMap<ThrottleKey, Backoff>>,
}

impl Throttle {
    /// Checks a guess with `is_correct`, and returns the result once its delay has passed.
    ///
    /// Fails with [`VoicemailError::Throttled`], without calling `is_correct`, if too many guesses
    /// with this key are waiting.
    pub async fn check(
        &self,
        key: ThrottleKey,
        is_correct: impl FnOnce() -> bool,
    ) -> Result<bool, VoicemailError> {
        let answer = self.schedule_answer(key, Instant::now(), is_correct)?;
        if answer.at > Instant::now() {
            sleep_until(answer.at).await;
        }
        Ok(answer.is_correct)
    }

    fn schedule_answer(
        &self,
        key: ThrottleKey,
        now: Instant,
        is_correct: impl FnOnce() -> bool,
    ) -> Result<Answer, VoicemailError> {
        let mut backoffs = self.backoffs.lock();
        let backoff = match backoffs.get(&key) {
            Some(backoff) if now < backoff.last_answer_at + FORGET_AFTER => *backoff,
            _ => Backoff {
                next_delay: FIRST_DELAY,
                last_answer_at: now,
            },
        };
        if backoff.last_answer_at > now + MAX_QUEUE_TIME {
            return Err(VoicemailError::Throttled);
        }

        if is_correct() {
            backoffs.remove(&key);
            return Ok(Answer {
                is_correct: true,
                at: backoff.last_answer_at,
            });
        }

        if backoffs.len() >= MAX_KEYS {
            backoffs.retain(|_, other| other.last_answer_at > now);
        }
        let answer_at = backoff.last_answer_at.max(now) + backoff.next_delay;
        let longer = Backoff {
            next_delay: (backoff.next_delay * 2).min(MAX_DELAY),
            last_answer_at: answer_at,
        };
        backoffs.insert(key, longer);
        Ok(Answer {
            is_correct: false,
            at: answer_at,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const RIGHT: bool = true;
    const WRONG: bool = false;

    #[test]
    fn guesses_made_at_once_are_answered_ever_later_and_then_not_at_all() {
        let throttle = Throttle::default();
        let now = Instant::now();
        // Returns the milliseconds until a guess is answered, or `None` if it is refused.
        let delay_of = |digits: &str, guess: bool| {
            let key = ThrottleKey::for_pin(&Address::Short(digits.to_owned()));
            let answer = throttle.schedule_answer(key, now, || guess).ok()?;
            Some((answer.at - now).as_millis())
        };

        for expected in [250, 750, 1750, 3750, 7750, 15_750, 23_750] {
            assert_eq!(delay_of("1", WRONG), Some(expected));
        }
        assert_eq!(delay_of("1", WRONG), None);
        assert_eq!(delay_of("1", RIGHT), None);

        // Another subscriber is not affected, and a right guess waits for an earlier wrong one.
        assert_eq!(delay_of("2", RIGHT), Some(0));
        assert_eq!(delay_of("2", WRONG), Some(250));
        assert_eq!(delay_of("2", RIGHT), Some(250));
    }
}
