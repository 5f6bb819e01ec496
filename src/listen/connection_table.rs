//! A listener's limit on connections, and the choice of which to close when it is reached.
//!
//! A fixed limit alone would let idle connections shut all other clients out. So when the table is
//! full, a new connection may take the place of an idle one, which is *evicted*.

use std::collections::{BTreeMap, HashMap};
use std::net::{IpAddr, Ipv6Addr};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;

/// A connection that has been idle for longer than this may be evicted for any new one.
const IDLE_GRACE_PERIOD: Duration = Duration::from_millis(500);
/// The /64 prefix of an IPv6 address.
const IPV6_PREFIX_MASK: u128 = u128::MAX << 64;

/// A connection's place under its listener's limit.
///
/// Each [`super::Accepted`] connection has one. The protocol reports the connection's activity
/// through it, and that decides which connection is evicted when the listener is full. A permit
/// from `default()` is in no table, and so is never evicted.
#[derive(Clone, Default)]
pub struct ConnectionPermit {
    state: Arc<PermitState>,
}

#[derive(Default)]
struct PermitState {
    activity: Mutex<Activity>,
    evicted: CancellationToken,
}

#[derive(Clone, Copy)]
struct Activity {
    is_busy: bool,
    client: ClientState,
    idle_since: Instant,
}

impl Default for Activity {
    fn default() -> Self {
        Self {
            is_busy: false,
            client: ClientState::Unproven,
            idle_since: Instant::now(),
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum ClientState {
    /// The client has neither logged in nor made a successful request.
    Unproven,
    /// The client has made a successful request, and has no session. Eviction costs it only a
    /// reconnection.
    Served,
    LoggedIn,
}

impl ConnectionPermit {
    /// Says whether the server is working for the client, as opposed to waiting for it. A busy
    /// connection is never evicted.
    pub fn set_busy(&self, is_busy: bool) {
        self.state.activity.lock().is_busy = is_busy;
    }

    /// Notes that the client is logged in, and restarts its idle time. Call it at the login, and
    /// after each later request.
    pub fn mark_logged_in(&self) {
        self.record_activity(ClientState::LoggedIn);
    }

    /// Notes that a client without a session has had a successful response, and restarts its idle
    /// time.
    pub fn mark_served(&self) {
        self.record_activity(ClientState::Served);
    }

    /// A token that is cancelled when this connection is evicted.
    pub(super) fn eviction_token(&self) -> CancellationToken {
        self.state.evicted.clone()
    }

    fn record_activity(&self, client: ClientState) {
        let mut activity = self.state.activity.lock();
        activity.client = client;
        activity.idle_since = Instant::now();
    }
}

/// The open connections of one listener.
pub struct ConnectionTable {
    /// The permits of the open connections, keyed by the peer's source address ([`source_of`]) and
    /// then by connection number.
    by_source: HashMap<IpAddr, BTreeMap<u64, ConnectionPermit>>,
    count: usize,
    limit: usize,
}

impl ConnectionTable {
    pub fn new(limit: usize) -> Self {
        Self {
            by_source: HashMap::new(),
            count: 0,
            limit,
        }
    }

    /// Adds a connection, evicting another if the table is full. Returns `None` if the table is
    /// full and no connection may be evicted.
    ///
    /// `number` must be unique among this listener's connections.
    pub fn admit(&mut self, peer: IpAddr, number: u64) -> Option<ConnectionPermit> {
        let source = source_of(peer);
        if self.count >= self.limit {
            let candidate = self.choose_eviction(source)?;
            candidate.permit.state.evicted.cancel();
            self.remove(candidate.source, candidate.number);
        }

        let permit = ConnectionPermit::default();
        let permits = self.by_source.entry(source).or_default();
        permits.insert(number, permit.clone());
        self.count += 1;
        Some(permit)
    }

    /// Removes a connection that has ended. Does nothing if the connection was evicted.
    pub fn remove(&mut self, peer: IpAddr, number: u64) {
        let source = source_of(peer);
        let Some(permits) = self.by_source.get_mut(&source) else {
            return;
        };

        if permits.remove(&number).is_some() {
            self.count -= 1;
        }
        if permits.is_empty() {
            self.by_source.remove(&source);
        }
    }

    /// Chooses the connection to close to make room for a new connection from `new_source`. That is
    /// the connection with the highest [`EvictionRank`], if it may already be evicted.
    fn choose_eviction(&self, new_source: IpAddr) -> Option<EvictionCandidate<'_>> {
        let now = Instant::now();
        let new_source_connections = self.by_source.get(&new_source).map_or(0, BTreeMap::len);

        let mut best: Option<EvictionCandidate> = None;
        for (source, permits) in &self.by_source {
            for (number, permit) in permits {
                let activity = *permit.state.activity.lock();
                if activity.is_busy {
                    continue;
                }

                let rank = EvictionRank::new(activity, permits.len(), new_source_connections, now);
                if best.as_ref().is_none_or(|best| rank >= best.rank) {
                    best = Some(EvictionCandidate {
                        rank,
                        source: *source,
                        number: *number,
                        permit,
                    });
                }
            }
        }

        best.filter(|candidate| candidate.rank.is_evictable)
    }
}

struct EvictionCandidate<'a> {
    rank: EvictionRank,
    source: IpAddr,
    number: u64,
    permit: &'a ConnectionPermit,
}

/// Orders connections for eviction, highest first. The fields are compared in their order here.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct EvictionRank {
    class: EvictionClass,
    is_evictable: bool,
    /// How many connections are open from the same source address as this connection.
    source_connections: usize,
    idle_time: Duration,
}

/// The classes of connection, from the last to be evicted to the first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum EvictionClass {
    LoggedInOrJustServed,
    /// A client that has not logged in or made a successful request, and is still in its grace
    /// period. It ranks above a logged-in client, so that no session is closed during the wait for
    /// that grace period to end.
    NewUnproven,
    IdleServed,
    EvictableUnproven,
}

impl EvictionRank {
    fn new(
        activity: Activity,
        source_connections: usize,
        new_source_connections: usize,
        now: Instant,
    ) -> Self {
        let idle_time = now.saturating_duration_since(activity.idle_since);
        // A client that has not logged in or made a successful request gets no grace period if its
        // source address has more connections than the new connection's source would have.
        let has_unfair_share = activity.client == ClientState::Unproven
            && source_connections > new_source_connections + 1;
        let is_evictable = idle_time > IDLE_GRACE_PERIOD || has_unfair_share;

        let class = match activity.client {
            ClientState::Unproven if is_evictable => EvictionClass::EvictableUnproven,
            ClientState::Served if is_evictable => EvictionClass::IdleServed,
            ClientState::Unproven => EvictionClass::NewUnproven,
            ClientState::Served | ClientState::LoggedIn => EvictionClass::LoggedInOrJustServed,
        };
        Self {
            class,
            is_evictable,
            source_connections,
            idle_time,
        }
    }
}

/// The address under which a peer's connections are counted. For IPv6 it is the /64 prefix, because
/// one host can use any address in that.
fn source_of(peer: IpAddr) -> IpAddr {
    match peer {
        IpAddr::V4(_) => peer,
        IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() & IPV6_PREFIX_MASK).into(),
    }
}
