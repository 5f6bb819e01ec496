//! Who keeps a connection when a listener is full.

use std::collections::{BTreeMap, HashMap};
use std::net::{IpAddr, Ipv6Addr};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;

/// A client that has done nothing for this long may lose its seat to any other.
const GRACE: Duration = Duration::from_millis(500);

/// A connection's place under its listener's limit.
#[derive(Clone)]
pub struct ConnectionPermit(Arc<(Mutex<Use>, CancellationToken)>);

#[derive(Clone, Copy, PartialEq)]
enum Client {
    Stranger,
    /// It loses nothing but its connection.
    Served,
    LoggedIn,
}

#[derive(Clone, Copy)]
struct Use {
    is_busy: bool,
    client: Client,
    idle_since: Instant,
}

impl Default for ConnectionPermit {
    fn default() -> Self {
        Self(Arc::new((
            Mutex::new(Use {
                is_busy: false,
                client: Client::Stranger,
                idle_since: Instant::now(),
            }),
            CancellationToken::new(),
        )))
    }
}

impl ConnectionPermit {
    /// While the server works for a client, and does not wait for it, the seat is safe.
    pub fn set_busy(&self, is_busy: bool) {
        self.0.0.lock().is_busy = is_busy;
    }

    /// The client has shown who it is, or has asked for something since.
    pub fn renew(&self) {
        self.note(Client::LoggedIn);
    }

    /// The client has been answered, and has no session.
    pub fn served(&self) {
        self.note(Client::Served);
    }

    /// Cancelled once the seat has gone to another.
    pub(super) fn eviction(&self) -> CancellationToken {
        self.0.1.clone()
    }

    fn note(&self, client: Client) {
        let mut held = self.0.0.lock();
        (held.client, held.idle_since) = (client, Instant::now());
    }
}

/// The seats by their number, under the source of each.
#[derive(Default)]
pub struct ConnectionTable {
    sources: HashMap<IpAddr, BTreeMap<u64, ConnectionPermit>>,
    count: usize,
}

impl ConnectionTable {
    /// A seat for the connection with this number, if there is one or one can be freed.
    pub fn enter(
        &mut self,
        address: IpAddr,
        number: u64,
        limit: usize,
    ) -> Option<ConnectionPermit> {
        let (source, seat) = (source(address), ConnectionPermit::default());
        if self.count >= limit {
            self.evict_for(source)?;
        }
        self.sources
            .entry(source)
            .or_default()
            .insert(number, seat.clone());
        self.count += 1;
        Some(seat)
    }

    pub fn leave(&mut self, address: IpAddr, number: u64) {
        let source = source(address);
        let Some(seats) = self.sources.get_mut(&source) else {
            return;
        };
        self.count -= usize::from(seats.remove(&number).is_some());
        if seats.is_empty() {
            self.sources.remove(&source);
        }
    }

    /// Closes a connection for a newcomer: of the source that has the most, the one that has been idle longest. A client
    /// that is logged in keeps its seat for as long as a stranger has one.
    fn evict_for(&mut self, newcomer: IpAddr) -> Option<()> {
        let (now, own) = (
            Instant::now(),
            self.sources.get(&newcomer).map_or(0, BTreeMap::len),
        );
        let all = self.sources.iter().flat_map(|(source, seats)| {
            seats
                .iter()
                .map(move |(number, seat)| (*source, seats.len(), *number, seat))
        });
        let ranked = all.filter_map(|(source, held, number, seat)| {
            let Use {
                is_busy,
                client,
                idle_since,
            } = *seat.0.0.lock();
            let idle = now.saturating_duration_since(idle_since);
            let may_go = idle > GRACE || (held > own + 1 && client == Client::Stranger);
            let order = match (client, may_go) {
                (Client::Stranger, true) => 4,
                (Client::Served, true) => 3,
                (Client::Stranger, false) => 2,
                _ => 1,
            };
            (!is_busy).then_some(((order, may_go, held, idle), source, number, seat))
        });
        let (_, source, number, seat) = ranked
            .max_by_key(|(rank, ..)| *rank)
            .filter(|((_, may_go, ..), ..)| *may_go)?;
        seat.0.1.cancel();
        self.leave(source, number);
        Some(())
    }
}

/// One IPv6 host has a whole /64.
fn source(address: IpAddr) -> IpAddr {
    if let IpAddr::V6(long) = address {
        Ipv6Addr::from_bits(long.to_bits() >> 64 << 64).into()
    } else {
        address
    }
}
