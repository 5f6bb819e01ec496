//! Traffic runs while faults follow each other in a seeded order, and a [`Ledger`] then checks
//! that nothing was lost.
//!
//! `PARLAYD_FAULT_SEED` chooses the order of the faults and the node that each one hits.
//! `PARLAYD_FAULT_ROUNDS` repeats all the faults, for a long run.

mod replicated;

use std::path::Path;
use std::process::Command;
use std::time::Duration;

use futures_util::future::join_all;
use rand::SeedableRng;
use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, SliceRandom};

use self::replicated::{ClusterFault, ReplicatedCluster};
use crate::support::*;

const FAILED_COMMITS: &str = "store_commits_total{outcome=\"failed\"}";
const FAILED_CALLBACKS: &str = "callbacks_total{outcome=\"failed\"}";
const UNANSWERED_SUBMITS: &str = "smsc_submits_total{smsc=\"main\",answer=\"unanswered\"}";

#[derive(Clone, Copy, Debug)]
enum Fault {
    /// A node gets SIGKILL, and is started again.
    Kill,
    DroppedBinds,
    /// The SMSC keeps its connections open, but stops answering.
    SilentBinds,
    /// The SMSC refuses submits with temporary errors.
    Throttling,
    /// The SMSC's receipts come early, twice and on the wrong bind.
    DisorderedReceipts,
    FailingCallbacks,
    HangingCallbacks,
    LockedDatabase,
    FullDisk,
    RestartedDatabase,
    Cluster(ClusterFault),
}

impl Fault {
    /// Whether the fault can lose an acknowledgement, so that the gateway may repeat messages.
    fn may_cause_repeats(self) -> bool {
        match self {
            Self::Kill
            | Self::DroppedBinds
            | Self::SilentBinds
            | Self::LockedDatabase
            | Self::FullDisk
            | Self::RestartedDatabase => true,
            Self::Throttling
            | Self::DisorderedReceipts
            | Self::FailingCallbacks
            | Self::HangingCallbacks => false,
            Self::Cluster(fault) => fault.may_cause_repeats(),
        }
    }
}

/// A small tmpfs that belongs to one test, so that the test can fill it. Mounting it needs root.
struct SmallDisk {
    mount_point: tempfile::TempDir,
}

impl SmallDisk {
    fn mount() -> Self {
        let disk = Self {
            mount_point: tempfile::tempdir().unwrap(),
        };
        let status = Command::new("mount")
            .args(["-t", "tmpfs", "-o", "size=600m,mode=777", "none"])
            .arg(disk.path())
            .status();
        assert!(status.unwrap().success());
        disk
    }

    fn path(&self) -> &Path {
        self.mount_point.path()
    }
}

impl Drop for SmallDisk {
    fn drop(&mut self) {
        let _ = Command::new("umount")
            .arg("--lazy")
            .arg(self.path())
            .status();
    }
}

/// The settings that the `Ledger` needs, with time-outs that let a node notice a silent peer
/// quickly.
fn setup_for_faults() -> Setup {
    setup()
        .for_ledger()
        .smsc("response_timeout = '3s'\nenquire_link_interval = '1s'")
        .config("callbacks.timeout = '3s'")
}

fn number_from_environment(variable: &str, default: u64) -> u64 {
    std::env::var(variable).map_or(default, |value| value.parse().unwrap())
}

/// The parts of an installation that a test may break.
struct FaultInjector<'a> {
    nodes: &'a [&'a TestGateway],
    /// The disk that the database is on. Without it, the run has no [`Fault::FullDisk`].
    disk: Option<&'a SmallDisk>,
    /// The database's server. Without it, the run has no [`Fault::RestartedDatabase`].
    postgres: Option<&'a Postgres>,
    /// With a replicated cluster, the run has that cluster's faults, and none of the SMSC or the
    /// partner.
    cluster: Option<&'a ReplicatedCluster>,
}

impl FaultInjector<'_> {
    /// Injects every possible fault under traffic, and asserts that no message was lost, no status
    /// went back, and repeats stayed within their bounds.
    async fn run(&self) {
        let seed = number_from_environment("PARLAYD_FAULT_SEED", 2775);
        let rounds = number_from_environment("PARLAYD_FAULT_ROUNDS", 1);
        let mut random = StdRng::seed_from_u64(seed);
        let mut faults = self.faults_of_one_round();
        let mut ledger = Ledger::new(self.nodes).await;
        if self.cluster.is_some() {
            ledger = ledger.with_light_traffic();
        }

        let scenario = async {
            for _ in 0..rounds {
                faults.shuffle(&mut random);
                for fault in &faults {
                    ledger.wait_for_progress().await;
                    let node = self.nodes.choose(&mut random).unwrap();
                    println!("{fault:?}");
                    self.inject(*fault, node, &ledger, &mut random).await;
                    if fault.may_cause_repeats() {
                        ledger.allow_repeats();
                    }
                }
            }
            ledger.wait_for_progress().await;
        };
        ledger.run_traffic_during(scenario).await;

        println!("{} faults", rounds as usize * faults.len());
        ledger.assert_promises_held().await;
    }

    fn faults_of_one_round(&self) -> Vec<Fault> {
        if self.cluster.is_some() {
            let mut faults = Vec::from(ClusterFault::ALL.map(Fault::Cluster));
            faults.push(Fault::Kill);
            return faults;
        }

        let mut faults = vec![
            Fault::Kill,
            Fault::Kill,
            Fault::DroppedBinds,
            Fault::SilentBinds,
            Fault::Throttling,
            Fault::DisorderedReceipts,
            Fault::FailingCallbacks,
            Fault::HangingCallbacks,
            Fault::LockedDatabase,
        ];
        if self.disk.is_some() {
            faults.push(Fault::FullDisk);
        }
        if self.postgres.is_some() {
            faults.push(Fault::RestartedDatabase);
        }
        faults
    }

    /// Causes a fault, keeps it up until it has affected the gateway, and then ends it.
    async fn inject(
        &self,
        fault: Fault,
        node: &TestGateway,
        ledger: &Ledger<'_>,
        random: &mut StdRng,
    ) {
        let smsc = &node.smsc;
        match fault {
            Fault::Kill => node.restart().await,
            Fault::DroppedBinds => smsc.drop_binds().await,
            Fault::SilentBinds => {
                smsc.set_quirks(json!({"silent": true})).await;
                self.wait_for_increase(UNANSWERED_SUBMITS, fault).await;
                smsc.set_quirks(json!({"silent": false})).await;
                smsc.drop_binds().await;
            }
            Fault::Throttling => {
                let statuses = [ESME_RTHROTTLED, ESME_RMSGQFUL, ESME_ROK, ESME_RSYSERR].repeat(10);
                smsc.set_quirks(json!({"refuse_next": statuses})).await;
                ledger.wait_for_progress().await;
            }
            Fault::DisorderedReceipts => {
                let disorder = |enabled: bool| {
                    json!({
                        "repeat_receipts": enabled,
                        "receipt_first": enabled,
                        "reorder_answers": enabled,
                        "intermediate_receipts": enabled,
                        "receipt_on_other_bind": enabled,
                    })
                };
                smsc.set_quirks(disorder(true)).await;
                ledger.wait_for_progress().await;
                smsc.set_quirks(disorder(false)).await;
            }
            Fault::FailingCallbacks => self.break_endpoint(&node.endpoint, 500, fault).await,
            Fault::HangingCallbacks => self.break_endpoint(&node.endpoint, HANG, fault).await,
            Fault::LockedDatabase => {
                let lock = node.database.lock().await;
                self.wait_for_increase(FAILED_COMMITS, fault).await;
                lock.release().await;
            }
            Fault::FullDisk => self.fill_disk(node).await,
            Fault::RestartedDatabase => {
                let postgres = self.postgres.unwrap();
                postgres.crash().await;
                self.wait_for_increase(FAILED_COMMITS, fault).await;
                postgres.ensure_running().await;
            }
            Fault::Cluster(fault) => self.cluster.unwrap().inject(fault, random).await,
        }
    }

    /// Makes the partner's endpoint answer with `status` until a callback has failed.
    async fn break_endpoint(&self, endpoint: &Endpoint, status: u16, fault: Fault) {
        let paths = ["/receipts", "/inbound"];
        for path in paths {
            endpoint.answer_with(path, status);
        }
        self.wait_for_increase(FAILED_CALLBACKS, fault).await;
        for path in paths {
            endpoint.answer_with(path, 200);
        }
    }

    /// Keeps the disk full until a commit has failed.
    async fn fill_disk(&self, node: &TestGateway) {
        let filler = self.disk.unwrap().path().join("filler");
        // Filling in a loop also takes any disk space that the database frees meanwhile.
        let keep_filling = async {
            loop {
                shell(node, &format!("cat /dev/zero >> {}", filler.display())).await;
            }
        };
        tokio::select! {
            () = self.wait_for_increase(FAILED_COMMITS, Fault::FullDisk) => {}
            () = keep_filling => {}
        }
        std::fs::remove_file(&filler).unwrap();

        if let Some(postgres) = self.postgres {
            // PostgreSQL may have shut down for lack of space, or be about to.
            postgres.crash().await;
            // The last `cat` that was filling the disk may have created the filler file again.
            let _ = std::fs::remove_file(&filler);
            postgres.ensure_running().await;
        }
    }

    /// Waits until a counter has risen at any node, which shows that the fault has had an effect.
    async fn wait_for_increase(&self, series: &str, fault: Fault) {
        let before = self.sum_over_nodes(series).await;
        wait_until(&format!("{fault:?} to have an effect"), async || {
            self.sum_over_nodes(series).await > before
        })
        .await;
    }

    async fn sum_over_nodes(&self, series: &str) -> u64 {
        let values = join_all(self.nodes.iter().map(|node| node.metric(series))).await;
        values.iter().sum()
    }
}

#[tokio::test]
async fn promises_hold_through_faults_of_the_daemon_the_smsc_and_the_partner() {
    let gateway = setup_for_faults().start().await;
    let injector = FaultInjector {
        nodes: &[&gateway],
        disk: None,
        postgres: None,
        cluster: None,
    };
    injector.run().await;
}

#[tokio::test]
#[ignore = "needs root, to mount a disk that it can fill"]
async fn promises_hold_through_all_faults_on_sqlite() {
    let disk = SmallDisk::mount();
    let database = sqlite_url(disk.path());
    let gateway = setup_for_faults().database(&database).start().await;
    let injector = FaultInjector {
        nodes: &[&gateway],
        disk: Some(&disk),
        postgres: None,
        cluster: None,
    };
    injector.run().await;
}

#[tokio::test]
#[ignore = "needs root, to mount a disk that it can fill, and PostgreSQL's server programs"]
async fn promises_hold_through_all_faults_on_two_nodes() {
    let disk = SmallDisk::mount();
    let postgres = Postgres::start_in(disk.path()).await;
    let database = postgres.create_database().await;
    let node1 = setup_for_faults().database(&database).start().await;
    let node2 = node1.start_peer().await;
    let injector = FaultInjector {
        nodes: &[&node1, &node2],
        disk: Some(&disk),
        postgres: Some(&postgres),
        cluster: None,
    };
    injector.run().await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs, PgBouncer and libfaketime"]
async fn promises_hold_through_all_faults_of_links_servers_and_clocks() {
    let cluster = ReplicatedCluster::start().await;
    let injector = FaultInjector {
        nodes: &cluster.gateways(),
        disk: None,
        postgres: None,
        cluster: Some(&cluster),
    };
    injector.run().await;
}

/// Tests the `Ledger` traffic checker itself: the database is damaged on purpose, and the checker
/// must report each broken guarantee.
#[tokio::test]
async fn the_ledger_notices_a_lost_commit_a_state_that_goes_back_and_too_many_repeats() {
    let gateway = setup().for_ledger().start().await;
    let ledger = Ledger::new(&[&gateway]).await;
    ledger.run_traffic_during(ledger.wait_for_progress()).await;
    ledger.assert_promises_held().await;

    gateway.kill();
    let delete_first = "DELETE FROM deliveries WHERE id = (SELECT MIN(id) FROM deliveries)";
    let reset_to_unsent = "UPDATE deliveries SET status = 'MessageWaiting', lane = '1:', \
                           ready_at = 0, state = '{\"expires_at\":9000000000000}'";
    gateway.database.execute(delete_first).await;
    gateway.database.execute(reset_to_unsent).await;
    // Turn receipts off, so that the statuses that were just reset cannot advance to where they
    // were.
    gateway
        .smsc
        .set_quirks(json!({"reported_parts": "none"}))
        .await;
    gateway.restart().await;

    // Every message but the deleted one is submitted a second time.
    let submits = ledger.acknowledged_count() as u64 * 2 - 1;
    gateway.smsc.wait_for_count("submits", submits).await;
    let violations = ledger.verify(Duration::ZERO).await.unwrap_err();
    for expected in ["lost: request", "went back", "submits repeated"] {
        assert_contains(&violations, expected);
    }
}

#[tokio::test]
async fn the_ledger_notices_a_message_that_was_refused_and_yet_sent() {
    let gateway = setup().for_ledger().start().await;
    let ledger = Ledger::new(&[&gateway]).await;
    let set_quota = async |quota| gateway.put_partner("app", json!({"quota": quota})).await;
    let refusals = async {
        set_quota(1).await.assert_ok();
        wait_for("a refusal", async || ledger.any_refused_text()).await;
        set_quota(1_000_000).await.assert_ok();
    };
    ledger.run_traffic_during(refusals).await;
    ledger.assert_promises_held().await;

    let text = ledger.any_refused_text().unwrap();
    let app = gateway.app();
    let reply = app.call("sendSms", &send_sms_parts(&[PHONE], &text)).await;
    app.wait_for_status(&reply.request_id(), &[DELIVERED]).await;

    let violations = ledger.verify(Duration::ZERO).await.unwrap_err();
    assert_eq!(violations, format!("refused and yet sent: {text:?}"));
}
