//! A cluster on a replicated PostgreSQL, and the faults of its links, its servers and its clocks.
//!
//! ```text
//! node ── link ───────────────┐
//!                             ├── address ── primary ── synchronous standby
//! node ── link ── PgBouncer ──┘
//! ```
//!
//! The links and the address are relays. The address stands for the host name or the virtual IP
//! address that a managed database moves to its new primary.

use rand::RngExt;
use rand::rngs::StdRng;
use tokio::sync::Mutex;

use super::setup_for_faults;
use crate::support::*;

/// The most by which a skewed clock differs from the database's. A node must tolerate this much.
const MAX_SKEW_MS: i64 = 10_000;

#[derive(Clone, Copy, Debug)]
pub enum ClusterFault {
    /// Each node's link is cut at the commit of a send that its client will not repeat.
    CutAtCommit(Moment),
    /// A node's connections all go silent in the middle of a transaction.
    SilentLink,
    /// The primary is shut down, and the standby is promoted.
    Switchover,
    /// The primary crashes, and the standby is promoted.
    Failover,
    RestartedPooler,
    /// One node's clock is set some seconds ahead and the other's behind, and they stay so.
    SkewedClocks,
    /// A node's clock steps by this many hours, and back once the node has refused to work.
    SteppedClock(i64),
}

impl ClusterFault {
    pub const ALL: [Self; 9] = [
        Self::CutAtCommit(Moment::BeforeCommit),
        Self::CutAtCommit(Moment::AfterCommit),
        Self::SilentLink,
        Self::Switchover,
        Self::Failover,
        Self::RestartedPooler,
        Self::SkewedClocks,
        Self::SteppedClock(72),
        Self::SteppedClock(-1),
    ];

    /// Whether the fault can lose an acknowledgement, so that the gateway may repeat messages.
    pub fn may_cause_repeats(self) -> bool {
        !matches!(self, Self::SkewedClocks)
    }
}

struct Node {
    gateway: TestGateway,
    link: Relay,
    clock: FakeClock,
}

impl Node {
    async fn wait_for_readiness(&self, status: u16) {
        wait_until(&format!("/readyz to be {status}"), async || {
            self.gateway.probe("/readyz").await == status
        })
        .await;
    }

    /// Waits until the node commits through its link again.
    async fn wait_until_back(&self) {
        let commits = self.link.counts().commits;
        wait_until("a commit", async || self.link.counts().commits > commits).await;
        self.wait_for_readiness(200).await;
    }

    /// Springs a trap on a send that its client will not repeat, so that a wrong answer shows.
    async fn spring(&self, trap: Trap) {
        self.link.set_trap(trap.carrying(UNREPEATED_PREFIX));
        self.link.wait_for_trap().await;
        self.wait_until_back().await;
    }
}

struct Servers {
    primary: Postgres,
    standby: Postgres,
}

pub struct ReplicatedCluster {
    nodes: [Node; 2],
    pooler: Mutex<PgBouncer>,
    address: Relay,
    servers: Mutex<Servers>,
}

impl ReplicatedCluster {
    pub async fn start() -> Self {
        let primary = Postgres::start().await;
        let address = Relay::start(&primary.create_database().await);
        let standby = primary.start_synchronous_standby().await;
        let pooler = PgBouncer::start(&address.url(), "session").await;

        let link = Relay::start(&address.url());
        let clock = FakeClock::new(TimeDelta::zero());
        let direct = Node {
            gateway: setup_for_faults().relay(&link).clock(&clock).start().await,
            link,
            clock,
        };

        let link = Relay::start(&pooler.url());
        let clock = FakeClock::new(TimeDelta::zero());
        let peer = direct.gateway.peer().relay(&link).clock(&clock);
        let pooled = Node {
            gateway: peer.start().await,
            link,
            clock,
        };

        Self {
            nodes: [direct, pooled],
            pooler: Mutex::new(pooler),
            address,
            servers: Mutex::new(Servers { primary, standby }),
        }
    }

    pub fn gateways(&self) -> [&TestGateway; 2] {
        self.nodes.each_ref().map(|node| &node.gateway)
    }

    /// Causes a fault, and waits until every node works again.
    pub async fn inject(&self, fault: ClusterFault, random: &mut StdRng) {
        let chosen = random.random_range(0..self.nodes.len());
        let node = &self.nodes[chosen];
        let other = &self.nodes[1 - chosen];

        match fault {
            ClusterFault::CutAtCommit(moment) => {
                node.spring(Trap::cut(moment)).await;
                other.spring(Trap::cut(moment)).await;
            }
            ClusterFault::SilentLink => {
                let trap = Trap::silence(Moment::BeforeCommit);
                node.spring(trap.with_outage(NewConnections::Relayed)).await;
            }
            ClusterFault::Switchover => self.replace_primary(Postgres::stop).await,
            ClusterFault::Failover => self.replace_primary(Postgres::crash).await,
            ClusterFault::RestartedPooler => self.pooler.lock().await.restart().await,
            ClusterFault::SkewedClocks => {
                let mut skew = || TimeDelta::milliseconds(random.random_range(50..MAX_SKEW_MS));
                node.clock.set_offset(skew());
                other.clock.set_offset(-skew());
            }
            ClusterFault::SteppedClock(hours) => {
                node.clock.set_offset(TimeDelta::hours(hours));
                node.wait_for_readiness(503).await;
                node.clock.set_offset(TimeDelta::zero());
            }
        }

        tokio::join!(node.wait_until_back(), other.wait_until_back());
    }

    /// Ends the primary, promotes the standby, and gives the new primary a standby of its own.
    async fn replace_primary(&self, end: impl AsyncFnOnce(&Postgres)) {
        let Servers { primary, standby } = &mut *self.servers.lock().await;
        end(primary).await;
        // The address leads to the standby before the promotion is complete, as it may in practice.
        self.address.switch_to(standby.port());
        standby.promote().await;

        let next_standby = standby.start_synchronous_standby().await;
        *primary = std::mem::replace(standby, next_standby);
    }
}
