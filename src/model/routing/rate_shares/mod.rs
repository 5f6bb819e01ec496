//! How the nodes of a cluster divide a rate among themselves, without a query for each message.
//!
//! With each heartbeat a node publishes, for each rate, its *demand* and its *claim*. Every node
//! computes the same division from the published demands, and claims its own part of it. A node
//! *holds* the share that it may use. These rules keep the held shares within the whole rate:
//!
//! 1. A node never holds more than it has published as its claim. It lowers its share before it
//!    publishes a lower claim.
//! 2. A node raises its share only after a heartbeat, and only to what the other nodes' claims
//!    leave. Heartbeats commit one at a time, so the heartbeat has seen every earlier claim.
//! 3. A share is held for a lease, which starts before the heartbeat is written and is no longer
//!    than the time for which the other nodes keep a silent node's claims.
//!
//! Shares are fractions of a rate, so a change of the rate itself needs no agreement. Each node
//! times its leases by its own monotonic clock.

mod demand;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::num::NonZeroU32;
use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

use self::demand::{DemandMeter, WHOLE, fair_share};

/// What one node publishes about one rate. Each field is in millionths of the rate.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct RateClaim {
    /// How much of the rate the node's traffic would use.
    pub demand: u32,
    /// How much of the rate the other nodes must leave to the node.
    pub claimed: u32,
    /// How much of the rate the node may use.
    pub held: u32,
}

/// What one node publishes about the rates of all partners, or of all SMSCs.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct RateClaims {
    /// The claim on every rate that is not in `by_name`. With it, idle partners take no room in a
    /// heartbeat, and a new rate can be used as soon as it is set.
    pub unlisted: RateClaim,
    pub by_name: BTreeMap<String, RateClaim>,
}

impl RateClaims {
    /// The claims of a daemon that cannot have other nodes beside it.
    pub fn whole() -> Self {
        Self {
            unlisted: RateClaim {
                demand: 0,
                claimed: WHOLE,
                held: WHOLE,
            },
            by_name: BTreeMap::new(),
        }
    }

    /// Returns how many events a second the node may have, of the rate of the partner or SMSC
    /// `name`. The result is rounded down to a thousandth.
    pub fn held_per_second(&self, name: &str, rate: NonZeroU32) -> f64 {
        let millionths = u64::from(self.claim_on(name).held) * u64::from(rate.get());
        (millionths / 1000) as f64 / 1000.0
    }

    fn claim_on(&self, name: &str) -> RateClaim {
        self.by_name.get(name).copied().unwrap_or(self.unlisted)
    }
}

/// Why a node may not use a cluster's rate for one more event.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ShareRefusal {
    /// The node has used up its share. If the share stays as it is, the next event may follow after
    /// `wait`, which is `Duration::MAX` for a share of zero.
    UsedUp { wait: Duration },
    /// The node's heartbeats have stopped, so other nodes may have taken its share.
    LeaseEnded,
}

/// This node's share of one rate, with the token bucket that enforces the share.
#[derive(Clone, Default)]
struct Share {
    claim: RateClaim,
    /// The unused part of the share, in nanoseconds times millionths of the rate. An event is
    /// allowed unless the credit is negative, so a share of less than one event a second works.
    credit: i64,
    /// The time up to which the share has been added to `credit`.
    credited_until: Option<Instant>,
    demand: DemandMeter,
}

/// Returns the credit that a node earns by holding the share `held` for `time`.
fn credit_for(held: u32, time: Duration) -> i64 {
    i64::try_from(time.as_nanos() * u128::from(held)).unwrap_or(i64::MAX)
}

/// Returns the credit that one event takes from a share of `rate`.
fn cost_of_event(rate: NonZeroU32) -> i64 {
    let one_second = credit_for(WHOLE, Duration::from_secs(1)).unsigned_abs();
    one_second.div_ceil(u64::from(rate.get())).cast_signed()
}

impl Share {
    fn earn_until(&mut self, time: Instant, burst: Duration) {
        let credited_until = self.credited_until.get_or_insert(time);
        let elapsed = time.saturating_duration_since(*credited_until);
        *credited_until += elapsed;

        let earned = credit_for(self.claim.held, elapsed);
        let most = credit_for(self.claim.held, burst);
        self.credit = self.credit.saturating_add(earned).min(most);
    }

    /// Sets the held share, and drops the credit that is more than a burst of that share.
    fn hold(&mut self, held: u32, burst: Duration) {
        self.claim.held = held;
        self.credit = self.credit.min(credit_for(held, burst));
    }

    fn claim_fair_share(&mut self, others: impl Iterator<Item = RateClaim>, burst: Duration) {
        let other_demands = others.map(|other| other.demand).collect();
        self.claim.claimed = fair_share(self.claim.demand, other_demands);
        self.hold(self.claim.held.min(self.claim.claimed), burst);
    }

    fn take_what_is_left(&mut self, others: impl Iterator<Item = RateClaim>) {
        let left = others.fold(WHOLE, |left, other| left.saturating_sub(other.claimed));
        self.claim.held = self.claim.held.max(left.min(self.claim.claimed));
    }
}

/// This node's shares of the cluster-wide rates of all partners, or of all SMSCs.
///
/// The node calls [`Self::prepare_heartbeat`], publishes [`Self::claims`], and after the commit
/// calls [`Self::confirm_heartbeat`]. In any period, all nodes together are then allowed at most
/// the rate for that period and for one `burst`, and one further event for each node.
pub struct RateShares {
    /// For how long an unused share can be saved up.
    burst: Duration,
    unlisted: Share,
    by_name: BTreeMap<String, Share>,
    /// The other nodes' claims, as this node's last heartbeat has read them.
    others: Vec<RateClaims>,
    /// When the lease ends. It is `None` before the first heartbeat.
    lease_ends_at: Option<Instant>,
    /// When the lease will end if the heartbeat that is under way commits.
    next_lease_ends_at: Option<Instant>,
}

impl RateShares {
    pub fn new(burst: Duration) -> Self {
        Self {
            burst,
            unlisted: Share::default(),
            by_name: BTreeMap::new(),
            others: Vec::new(),
            lease_ends_at: None,
            next_lease_ends_at: None,
        }
    }

    /// Counts one event against this node's share of the rate of the partner or SMSC `name`, unless
    /// the share is used up. A refused event counts as neither use nor demand.
    pub fn try_acquire(
        &mut self,
        name: &str,
        rate: NonZeroU32,
        now: Instant,
    ) -> Result<(), ShareRefusal> {
        if !self.has_lease(now) {
            return Err(ShareRefusal::LeaseEnded);
        }

        let burst = self.burst;
        self.change_share(name, |share| {
            share.earn_until(now, burst);
            if share.claim.held == 0 {
                let wait = Duration::MAX;
                return Err(ShareRefusal::UsedUp { wait });
            }
            if share.credit < 0 {
                let debt = share.credit.unsigned_abs();
                let wait = Duration::from_nanos(debt.div_ceil(share.claim.held.into()));
                return Err(ShareRefusal::UsedUp { wait });
            }

            share.credit -= cost_of_event(rate);
            share.demand.count_event(rate);
            Ok(())
        })
    }

    /// Counts an event that was refused, such as a partner's request, as demand.
    pub fn note_refused(&mut self, name: &str, rate: NonZeroU32) {
        self.change_share(name, |share| share.demand.count_event(rate));
    }

    /// Notes that an event waits for the share, so that the queue behind it counts as demand.
    pub fn note_waiting(&mut self, name: &str, rate: NonZeroU32) {
        self.change_share(name, |share| share.demand.note_waiting(rate));
    }

    /// Measures the demands, and decides the claims for the heartbeat that is about to be written.
    ///
    /// `lease` is the shortest time after a heartbeat at which other nodes may drop this node's
    /// claims. `queued` is the length of the queue behind the events that wait for a share.
    pub fn prepare_heartbeat(&mut self, lease: Duration, queued: usize, now: Instant) {
        self.advance_to(now);
        self.next_lease_ends_at = Some(now + lease);

        let unlisted_claims = self.others.iter().map(|other| other.unlisted);
        self.unlisted.claim_fair_share(unlisted_claims, self.burst);
        for (name, share) in &mut self.by_name {
            share.claim.demand = share.demand.measure(queued, now);
            let claims = self.others.iter().map(|other| other.claim_on(name));
            share.claim_fair_share(claims, self.burst);
        }
        self.unlisted.demand.measure(0, now);

        let unlisted = &self.unlisted;
        self.by_name.retain(|_, share| {
            share.claim != unlisted.claim
                || share.credit < unlisted.credit
                || !share.demand.is_idle()
        });
    }

    /// Renews the lease and raises the shares, once the prepared heartbeat has committed. `others`
    /// are the claims of the other nodes, as that heartbeat's transaction has read them.
    pub fn confirm_heartbeat(&mut self, others: Vec<RateClaims>, now: Instant) {
        let Some(lease_ends_at) = self.next_lease_ends_at.take() else {
            return;
        };
        self.advance_to(now);

        // A rate that another node lists must not rise together with the unlisted rates.
        for name in others.iter().flat_map(|other| other.by_name.keys()) {
            self.change_share(name, |_| {});
        }
        self.unlisted
            .take_what_is_left(others.iter().map(|other| other.unlisted));
        for (name, share) in &mut self.by_name {
            share.take_what_is_left(others.iter().map(|other| other.claim_on(name)));
        }

        // A node that starts alone has its whole burst at once, as with a rate for each node.
        if self.lease_ends_at.is_none() && others.is_empty() {
            self.unlisted.credit = credit_for(self.unlisted.claim.held, self.burst);
        }
        self.lease_ends_at = Some(lease_ends_at);
        self.others = others;
    }

    /// Returns what this node publishes about its shares.
    pub fn claims(&self, now: Instant) -> RateClaims {
        let has_lease = self.has_lease(now);
        let claim_of = |share: &Share| RateClaim {
            held: if has_lease { share.claim.held } else { 0 },
            ..share.claim
        };
        let by_name = self.by_name.iter();
        RateClaims {
            unlisted: claim_of(&self.unlisted),
            by_name: by_name
                .map(|(name, share)| (name.clone(), claim_of(share)))
                .collect(),
        }
    }

    fn has_lease(&self, now: Instant) -> bool {
        self.lease_ends_at.is_some_and(|end| now < end)
    }

    /// Brings each share's credit up to date, or gives the share up if the lease has ended.
    fn advance_to(&mut self, now: Instant) {
        let has_lease = self.has_lease(now);
        for share in self.by_name.values_mut().chain([&mut self.unlisted]) {
            if !has_lease {
                share.hold(0, self.burst);
            }
            share.earn_until(now, self.burst);
        }
    }

    /// Applies `change` to the share of the rate `name`. A rate that was not listed starts with a
    /// copy of the share of the unlisted rates.
    fn change_share<T>(&mut self, name: &str, change: impl FnOnce(&mut Share) -> T) -> T {
        if let Some(share) = self.by_name.get_mut(name) {
            return change(share);
        }
        let entry = self.by_name.entry(name.to_owned());
        change(entry.or_insert(self.unlisted.clone()))
    }
}
