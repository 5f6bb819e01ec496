//! Keeping the messages to one phone in order, and resting a phone that the SMSC refuses.
//!
//! An SMSC can refuse a `submit_sm` after later ones have been sent. So a message is handed to a
//! link only when the earlier messages of its *phone queue* have been answered. A phone queue is
//! the messages of one partner to one phone, by priority and then by age.
//!
//! A message that must wait briefly stays in its place in the outbox's memory. A message that must
//! wait longer is put back into the database, so that it leaves room for other phones' messages.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap};
use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

use crate::model::id::DeliveryId;
use crate::model::messaging::job::Job;
use crate::model::messaging::priority::Priority;
use crate::model::partner::PartnerId;
use crate::model::time::Timestamp;

/// How long a phone rests after its first refusal. Each further refusal doubles the rest.
const FIRST_REST: Duration = Duration::from_millis(200);
const LONGEST_REST: Duration = Duration::from_secs(10);
/// After this many refusals in a row, a refused message no longer holds back the later messages to
/// its phone. The SMSC may object to that one message and not to the phone.
const REFUSALS_KEPT_IN_ORDER: u32 = 6;
/// The longest delay before a message that keeps being refused is tried again.
const MAX_RETRY_DELAY: Duration = Duration::from_mins(5);
/// A phone's refusals are remembered for this long after the last attempt to submit to it.
const REFUSAL_MEMORY: Duration = Duration::from_mins(10);

/// How long messages wait in memory for the response to an earlier message to their phone.
const MAX_WAIT_IN_MEMORY: Duration = Duration::from_secs(1);
/// The shortest time for which a message that must wait is put back into the database.
const MIN_POSTPONEMENT: Duration = Duration::from_millis(100);
/// While a phone stays refused or unanswered, a postponed message waits a second longer for each
/// this many messages ahead of it, so that a long queue is not read and written at every rest.
const MESSAGES_PER_SECOND_OF_DELAY: usize = 32;
/// Later messages wait this long for a postponed message that is due. It may never come back,
/// because it has been cancelled or another node has taken it.
const MAX_WAIT_FOR_RETURN: Duration = Duration::from_secs(5);

/// Once this many messages in a row have waited for each other and been accepted, the phone queue
/// is a bulk stream, such as a load test. Several of its messages may then await their responses.
const STREAM_LENGTH: u32 = 100;

/// How many postponed messages of one phone queue are remembered.
const MAX_POSTPONED: usize = 1024;
/// Beyond this many remembered phone queues, a queue is forgotten as soon as no link has its job.
const MAX_QUEUES: usize = 50_000;
/// How often idle phone queues are forgotten, and how long a queue must have been idle.
const CLEAN_UP_EVERY: Duration = Duration::from_secs(10);

/// A time that is earlier than the previous one by more than this shows that the clock has been set
/// back. Links read the clock side by side, so their times come slightly out of order.
const MAX_DISORDER: Duration = Duration::from_secs(1);

/// A message's place in its phone queue. An earlier place sorts first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Place {
    priority: Reverse<Priority>,
    id: DeliveryId,
}

/// Identifies a message to [`PhoneQueues`]. [`PhoneQueues::identify`] returns one.
#[derive(Clone, Copy, Debug)]
pub struct QueuedMessage {
    /// A hash of the message's partner and phone.
    queue: u64,
    place: Place,
    accepted_at: Timestamp,
}

/// A job that an SMSC link has taken from the outbox.
pub struct TakenJob {
    pub job: Job,
    pub partner: PartnerId,
    /// The job's place in its phone queue. A job to query is in no phone queue.
    pub queued: Option<QueuedMessage>,
}

/// Whether a message may be submitted now, given the earlier messages to its phone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PhoneTurn {
    Go,
    /// An earlier message awaits its response. Leave this message in the outbox's memory.
    Wait,
    /// The phone is resting, or an earlier message is delayed. Put this message back into the
    /// database, until the time that [`PhoneQueues::postpone`] gives.
    Postpone,
}

/// How a link's attempt to submit a message has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AttemptEnd {
    /// The SMSC has accepted every part.
    Accepted,
    /// The message has failed, has expired, or has been given up as uncertain.
    Abandoned,
    /// The message is unfinished through no fault of its own, as when the link is throttled.
    Returned,
    /// The message is unfinished, and it or its phone is probably the cause.
    Refused,
}

/// What is remembered about the messages of one partner to one phone.
#[derive(Default)]
struct PhoneQueue {
    /// How many of the messages the links are submitting.
    at_links: usize,
    /// When a link last took or finished one of the messages.
    last_active_at: Timestamp,
    /// Whether a message has had to wait since a link last took one.
    has_waiting: bool,
    /// How many messages in a row were accepted while the next message was waiting.
    stream_length: u32,
    /// How many times in a row the SMSC has refused the phone.
    refusals: u32,
    rests_until: Timestamp,
    /// The message that the SMSC accepted when refused messages had lost their place. If an earlier
    /// message is refused again, the cause is that message and not the phone.
    overtaker: Option<DeliveryId>,
    /// The messages that are back in the database, each with the time at which later messages stop
    /// waiting for it.
    postponed: BTreeMap<Place, Timestamp>,
}

impl PhoneQueue {
    fn is_stream(&self) -> bool {
        self.stream_length >= STREAM_LENGTH
    }

    /// Whether a link has had one of the messages for so long that the SMSC may be ignoring it.
    fn is_unanswered(&self, now: Timestamp) -> bool {
        self.at_links > 0 && now.since(self.last_active_at) > MAX_WAIT_IN_MEMORY
    }

    fn keeps_order(&self) -> bool {
        self.refusals <= REFUSALS_KEPT_IN_ORDER
    }

    /// Counts the postponed messages that must be submitted before the message at `place`.
    fn postponed_before(&self, place: Place, now: Timestamp) -> usize {
        let earlier = self.postponed.range(..place);
        earlier.filter(|(_, until)| **until > now).count()
    }

    fn remember_postponed(&mut self, place: Place, ready_at: Timestamp) {
        self.postponed.insert(place, ready_at + MAX_WAIT_FOR_RETURN);
        if self.postponed.len() > MAX_POSTPONED {
            self.postponed.pop_last();
        }
    }

    /// Rests the phone after `message` was refused, unless that message is known to be the cause.
    /// Returns when to try the message again.
    fn rest(&mut self, message: QueuedMessage, now: Timestamp) -> Timestamp {
        let place = message.place;

        // The delay is a quarter of the message's age, so attempts become rarer as it gets older.
        let age = now.since(message.accepted_at);
        let delay_by_age = (age / 4).clamp(FIRST_REST, MAX_RETRY_DELAY);
        if self.overtaker.is_some_and(|overtaker| place.id < overtaker) {
            return now + delay_by_age;
        }

        let rest = if self.refusals == REFUSALS_KEPT_IN_ORDER {
            // The next message is about to be tried for the first time.
            FIRST_REST
        } else {
            FIRST_REST.saturating_mul(2u32.saturating_pow(self.refusals))
        };
        self.rests_until = now + rest.min(LONGEST_REST);
        self.refusals = self.refusals.saturating_add(1);

        if self.keeps_order() {
            self.remember_postponed(place, self.rests_until);
            return self.rests_until;
        }
        self.rests_until + delay_by_age
    }

    fn move_times_back(&mut self, step: Duration) {
        self.last_active_at = self.last_active_at - step;
        self.rests_until = self.rests_until - step;
        for until in self.postponed.values_mut() {
            *until = *until - step;
        }
    }

    fn has_been_refused(&self) -> bool {
        self.refusals > 0 || self.overtaker.is_some()
    }

    /// Whether the queue has anything to remember once no link has one of its messages.
    fn has_history(&self) -> bool {
        self.has_waiting
            || self.is_stream()
            || self.has_been_refused()
            || !self.postponed.is_empty()
    }

    fn is_worth_keeping(&self, now: Timestamp) -> bool {
        let idle_for = now.since(self.last_active_at);
        self.at_links > 0
            || idle_for < CLEAN_UP_EVERY
            || (self.has_been_refused() && idle_for < REFUSAL_MEMORY)
            || self.postponed.values().any(|until| *until > now)
    }
}

/// The phones to which this node is submitting messages, or that have recently been refused.
///
/// For each message, call [`Self::turn`]. If a link then takes the message, call [`Self::start`],
/// and later [`Self::end`] exactly once. The state is in memory only, so the order of a phone's
/// messages is not kept across nodes.
#[derive(Default)]
pub struct PhoneQueues {
    queues: HashMap<u64, PhoneQueue>,
    hasher: RandomState,
    next_clean_up_at: Timestamp,
    /// The latest time that a caller has given.
    latest_time: Timestamp,
}

impl PhoneQueues {
    /// Finds the phone queue of a partner's job, and the job's place in it.
    pub fn identify(&self, partner: &str, job: &Job) -> QueuedMessage {
        QueuedMessage {
            queue: self.hasher.hash_one((partner, job.to.bare())),
            place: Place {
                priority: Reverse(job.delivery.priority),
                id: job.id,
            },
            accepted_at: job.accepted_at,
        }
    }

    /// Moves every remembered time back if the clock has been set back, so that no rest or wait
    /// becomes longer.
    fn follow_clock(&mut self, now: Timestamp) {
        let step = self.latest_time.since(now);
        if step <= MAX_DISORDER {
            self.latest_time = self.latest_time.max(now);
            return;
        }

        self.latest_time = now;
        self.next_clean_up_at = self.next_clean_up_at - step;
        for queue in self.queues.values_mut() {
            queue.move_times_back(step);
        }
    }

    /// Returns whether a message may be submitted now.
    ///
    /// `stream_limit` is how many messages of a bulk stream may await their responses at once.
    pub fn turn(
        &mut self,
        message: QueuedMessage,
        stream_limit: usize,
        now: Timestamp,
    ) -> PhoneTurn {
        self.follow_clock(now);
        let Some(queue) = self.queues.get_mut(&message.queue) else {
            return PhoneTurn::Go;
        };

        let is_resting = now < queue.rests_until;
        if is_resting || (queue.keeps_order() && queue.postponed_before(message.place, now) > 0) {
            return PhoneTurn::Postpone;
        }
        if queue.at_links == 0 {
            return PhoneTurn::Go;
        }
        if queue.is_unanswered(now) {
            return PhoneTurn::Postpone;
        }
        if queue.is_stream() && queue.at_links < stream_limit {
            return PhoneTurn::Go;
        }

        queue.has_waiting = true;
        PhoneTurn::Wait
    }

    /// Notes that a message goes back into the database. Returns when it is ready again.
    pub fn postpone(&mut self, message: QueuedMessage, now: Timestamp) -> Timestamp {
        self.follow_clock(now);
        let queue = self.queues.entry(message.queue).or_default();

        let mut ready_at = queue.rests_until.max(now + MIN_POSTPONEMENT);
        if queue.at_links > 0 {
            ready_at = ready_at.max(now + MAX_WAIT_IN_MEMORY);
        }
        if queue.refusals > 1 || queue.is_unanswered(now) {
            let ahead = queue.postponed_before(message.place, now);
            let extra_seconds = ahead / MESSAGES_PER_SECOND_OF_DELAY;
            ready_at = ready_at + Duration::from_secs(extra_seconds as u64);
        }

        queue.remember_postponed(message.place, ready_at);
        ready_at
    }

    /// Notes that a link has taken a message.
    pub fn start(&mut self, message: QueuedMessage, now: Timestamp) {
        self.follow_clock(now);
        if now >= self.next_clean_up_at {
            self.next_clean_up_at = now + CLEAN_UP_EVERY;
            self.queues.retain(|_, queue| queue.is_worth_keeping(now));
        }

        let queue = self.queues.entry(message.queue).or_default();
        queue.at_links += 1;
        queue.last_active_at = now;
        queue.has_waiting = false;
        queue.postponed.remove(&message.place);
    }

    /// Notes that a link has ended its attempt at a message. If the message is unfinished,
    /// returns the time from which it is ready again.
    pub fn end(
        &mut self,
        message: QueuedMessage,
        end: AttemptEnd,
        now: Timestamp,
    ) -> Option<Timestamp> {
        self.follow_clock(now);
        let is_full = self.queues.len() > MAX_QUEUES;
        let queue = self.queues.entry(message.queue).or_default();
        queue.at_links = queue.at_links.saturating_sub(1);
        queue.last_active_at = now;

        if end == AttemptEnd::Accepted && (queue.has_waiting || queue.is_stream()) {
            queue.stream_length = queue.stream_length.saturating_add(1);
        } else {
            queue.stream_length = 0;
        }

        let ready_at = match end {
            AttemptEnd::Accepted => {
                if !queue.keeps_order() {
                    queue.overtaker = Some(message.place.id);
                }
                queue.refusals = 0;
                None
            }
            AttemptEnd::Abandoned => None,
            AttemptEnd::Returned if queue.refusals == 0 => {
                queue.remember_postponed(message.place, now);
                // The earliest possible time puts the message at the head of the outbox.
                Some(Timestamp::default())
            }
            // Once a phone has been refused, it is also the likely cause of a lost bind.
            AttemptEnd::Returned | AttemptEnd::Refused => Some(queue.rest(message, now)),
        };

        if queue.at_links == 0 && (is_full || !queue.has_history()) {
            self.queues.remove(&message.queue);
        }
        ready_at
    }
}

#[cfg(test)]
mod tests;
