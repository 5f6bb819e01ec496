//! Simulates a cluster's heartbeats and traffic, in steps of simulated time.

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::*;

const STEP: Duration = Duration::from_millis(50);
const STEPS_PER_SECOND: usize = 20;
const LEASE: Duration = Duration::from_secs(3);
const BURST: Duration = Duration::from_secs(1);
/// The names of the rates. The nodes have traffic only for the first.
const NAMES: [&str; 2] = ["busy", "idle"];
const BUSY: &str = NAMES[0];

/// How far a node's heartbeat has come.
enum Heartbeat {
    Due,
    Prepared(RateClaims),
    /// The heartbeat has committed, and has read these claims of the other nodes.
    Committed(Vec<RateClaims>),
}

struct SimulatedNode {
    shares: RateShares,
    heartbeat: Heartbeat,
    /// The node's row in the database: its claims, and when they were written.
    row: Option<(RateClaims, Instant)>,
    /// How many events a second the node's clients attempt.
    load: usize,
    /// How many events the node has allowed.
    allowed: usize,
}

impl SimulatedNode {
    fn new() -> Self {
        Self {
            shares: RateShares::new(BURST),
            heartbeat: Heartbeat::Due,
            row: None,
            load: 0,
            allowed: 0,
        }
    }
}

struct Cluster {
    nodes: Vec<SimulatedNode>,
    rate: NonZeroU32,
    now: Instant,
    steps: usize,
}

impl Cluster {
    fn new(node_count: usize, rate: u32) -> Self {
        Self {
            nodes: (0..node_count).map(|_| SimulatedNode::new()).collect(),
            rate: NonZeroU32::new(rate).unwrap(),
            now: Instant::now(),
            steps: 0,
        }
    }

    /// Takes a node's heartbeat one stage further.
    fn advance_heartbeat(&mut self, index: usize) {
        let now = self.now;
        let stage = std::mem::replace(&mut self.nodes[index].heartbeat, Heartbeat::Due);
        self.nodes[index].heartbeat = match stage {
            Heartbeat::Due => {
                let shares = &mut self.nodes[index].shares;
                shares.prepare_heartbeat(LEASE, 0, now);
                Heartbeat::Prepared(shares.claims(now))
            }
            Heartbeat::Prepared(claims) => {
                self.nodes[index].row = None;
                let mut others = Vec::new();
                for node in &mut self.nodes {
                    node.row
                        .take_if(|(_, written_at)| now >= *written_at + LEASE);
                    others.extend(node.row.iter().map(|(claims, _)| claims.clone()));
                }
                self.nodes[index].row = Some((claims, now));
                Heartbeat::Committed(others)
            }
            Heartbeat::Committed(others) => {
                self.nodes[index].shares.confirm_heartbeat(others, now);
                Heartbeat::Due
            }
        };
    }

    /// Lets one step of time pass, in which each node has its load. Returns the allowed events.
    fn step(&mut self) -> usize {
        self.now += STEP;
        self.steps += 1;

        let mut allowed = 0;
        for node in &mut self.nodes {
            let attempts_until = |step| node.load * step / STEPS_PER_SECOND;
            for _ in attempts_until(self.steps - 1)..attempts_until(self.steps) {
                if node.shares.try_acquire(BUSY, self.rate, self.now).is_ok() {
                    node.allowed += 1;
                    allowed += 1;
                } else {
                    node.shares.note_refused(BUSY, self.rate);
                }
            }
        }
        allowed
    }

    /// Runs without faults: each node has a heartbeat every second, at its own time. Returns how
    /// many events each node has allowed.
    fn run(&mut self, seconds: usize) -> Vec<usize> {
        for _ in 0..seconds * STEPS_PER_SECOND {
            self.step();
            for index in 0..self.nodes.len() {
                if (self.steps + 7 * index).is_multiple_of(STEPS_PER_SECOND) {
                    self.nodes[index].heartbeat = Heartbeat::Due;
                    (0..3).for_each(|_| self.advance_heartbeat(index));
                }
            }
        }
        let nodes = self.nodes.iter_mut();
        nodes
            .map(|node| std::mem::take(&mut node.allowed))
            .collect()
    }

    fn set_loads(&mut self, loads: &[usize]) {
        for (node, load) in self.nodes.iter_mut().zip(loads) {
            node.load = *load;
        }
    }

    fn held(&self, name: &str) -> Vec<u32> {
        let claims = self.nodes.iter().map(|node| node.shares.claims(self.now));
        claims.map(|claims| claims.claim_on(name).held).collect()
    }

    /// Has each node advance its heartbeat, change its load, or meet a fault, by chance.
    /// `stalled_until` has, for each node, the step until which its heartbeat does not move.
    fn act_at_random(&mut self, stalled_until: &mut [usize], random: &mut StdRng) {
        let rate = self.rate.get() as usize;
        for (index, stalled_until) in stalled_until.iter_mut().enumerate() {
            let node = &mut self.nodes[index];
            match random.random_range(0..400) {
                // The process restarts. Its row stays, under the id of a node that never beats.
                0 => {
                    let mut dead = SimulatedNode::new();
                    dead.row = node.row.take();
                    *node = SimulatedNode::new();
                    self.nodes.push(dead);
                }
                // The heartbeat fails, before or after its commit.
                1..=8 => node.heartbeat = Heartbeat::Due,
                // The heartbeat hangs at any stage, while the node's traffic goes on.
                9..=10 => *stalled_until = self.steps + random.random_range(0..120),
                11..=18 => node.load = [0, rate / 4, rate, 3 * rate][random.random_range(0..4)],
                300.. if self.steps >= *stalled_until => self.advance_heartbeat(index),
                _ => {}
            }
        }
    }
}

#[test]
fn whatever_fails_the_nodes_stay_within_the_rate_and_afterwards_use_all_of_it() {
    for seed in 0..40 {
        let mut random = StdRng::seed_from_u64(seed);
        let node_count = random.random_range(1..=5);
        let rate = [1, 2, 7, 40][random.random_range(0..4)];
        let mut cluster = Cluster::new(node_count, rate);
        let mut stalled_until = vec![0; node_count];

        // `excess` is the most by which the events of any period that ends now pass the rate.
        let mut excess = 0.0_f64;
        for _ in 0..40 * STEPS_PER_SECOND {
            cluster.act_at_random(&mut stalled_until, &mut random);
            for name in NAMES {
                let held: u32 = cluster.held(name).iter().sum();
                assert!(held <= WHOLE, "seed {seed}: {held} of {name} is held");
            }

            let earned = f64::from(rate) * STEP.as_secs_f64();
            excess = (excess - earned).max(0.0) + cluster.step() as f64;
            let burst = f64::from(rate) + cluster.nodes.len() as f64;
            assert!(excess <= burst + 1e-6, "seed {seed}: {excess} too many");
        }

        cluster.nodes.truncate(node_count);
        let mut loads = vec![0; node_count];
        loads[random.random_range(0..node_count)] = 10 * rate as usize;
        cluster.set_loads(&loads);
        cluster.run(8);
        for (held, load) in cluster.held(BUSY).into_iter().zip(loads) {
            assert_eq!(held, if load > 0 { WHOLE } else { 0 }, "seed {seed}");
        }
        let equal_share = WHOLE / node_count as u32;
        assert_eq!(cluster.held("idle"), vec![equal_share; node_count]);
    }
}

#[test]
fn the_whole_rate_follows_the_traffic_within_seconds() {
    let mut cluster = Cluster::new(3, 100);
    cluster.run(4);
    assert_eq!(cluster.held(BUSY), [WHOLE / 3; 3]);

    cluster.set_loads(&[500, 0, 0]);
    cluster.run(4);
    assert_eq!(cluster.run(10), [1000, 0, 0]);

    cluster.set_loads(&[0, 0, 500]);
    cluster.run(7);
    assert_eq!(cluster.run(10), [0, 0, 1000]);

    cluster.set_loads(&[500, 20, 500]);
    cluster.run(7);
    assert_eq!(cluster.run(10), [400, 200, 400]);
}

#[test]
fn a_rate_below_the_number_of_nodes_is_used_in_full() {
    let mut cluster = Cluster::new(4, 1);
    cluster.set_loads(&[10; 4]);
    cluster.run(8);
    assert_eq!(cluster.run(40), [10; 4]);
}

#[test]
fn a_node_alone_has_the_whole_rate_and_burst_from_its_first_heartbeat() {
    let mut cluster = Cluster::new(1, 10);
    (0..3).for_each(|_| cluster.advance_heartbeat(0));

    let shares = &mut cluster.nodes[0].shares;
    for _ in 0..10 {
        assert_eq!(shares.try_acquire(BUSY, cluster.rate, cluster.now), Ok(()));
    }
    let too_late = shares.try_acquire(BUSY, cluster.rate, cluster.now + LEASE);
    assert_eq!(too_late, Err(ShareRefusal::LeaseEnded));
}

#[test]
fn a_rate_without_traffic_leaves_the_heartbeats() {
    let mut cluster = Cluster::new(3, 100);
    cluster.set_loads(&[500, 10, 0]);
    cluster.run(5);

    cluster.set_loads(&[0; 3]);
    cluster.run(12);
    for node in &cluster.nodes {
        assert_eq!(node.shares.claims(cluster.now).by_name, BTreeMap::new());
    }
}

#[test]
fn a_queue_counts_as_demand_only_behind_an_event_that_has_waited() {
    let rate = NonZeroU32::new(1000).unwrap();
    let mut meter = DemandMeter::default();
    let start = Instant::now();
    let after = |seconds| start + Duration::from_secs(seconds);
    meter.measure(0, start);

    assert_eq!(meter.measure(500, after(1)), 0);
    meter.note_waiting(rate);
    assert_eq!(meter.measure(124, after(2)), WHOLE / 8);
    meter.note_waiting(rate);
    assert_eq!(meter.measure(256, after(3)), WHOLE);
}

#[test]
fn fair_shares_add_up_to_the_rate_and_meet_the_small_demands() {
    let mut random = StdRng::seed_from_u64(1);
    for _ in 0..2000 {
        let node_count = random.random_range(1..=6);
        let demands: Vec<u32> = (0..node_count)
            .map(|_| random.random_range(0..=WHOLE) >> random.random_range(0..5))
            .collect();

        let mut total = 0;
        for index in 0..demands.len() {
            let mut others = demands.clone();
            let demand = others.remove(index);
            let share = fair_share(demand, others);
            assert!(share >= demand.min(WHOLE / node_count), "{demands:?}");
            total += share;
        }
        assert!((WHOLE - node_count..=WHOLE).contains(&total), "{demands:?}");
    }
}
