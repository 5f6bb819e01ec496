use crate::support::*;

use std::time::Duration;

use rand::SeedableRng;
use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, SliceRandom};

#[derive(Clone, Copy, Debug)]
enum Fault {
    Kill,
    DroppedBinds,
    SilentBinds,
    Throttling,
    DisorderedReceipts,
    FailingCallbacks,
    HangingCallbacks,
    LockedDatabase,
    FullDisk,
    RestartedDatabase,
}

use Fault::*;

/// A small file system of the test's own, which it can fill.
struct Disk(tempfile::TempDir);

impl Disk {
    fn mount() -> Self {
        let disk = Self(tempfile::tempdir().unwrap());
        let mounted = std::process::Command::new("mount")
            .args(["-t", "tmpfs", "-o", "size=600m,mode=777", "none"])
            .arg(disk.0.path())
            .status();
        assert!(mounted.unwrap().success());
        disk
    }
}

impl Drop for Disk {
    fn drop(&mut self) {
        let _ = std::process::Command::new("umount")
            .arg("--lazy")
            .arg(self.0.path())
            .status();
    }
}

struct Stage<'a> {
    nodes: &'a [&'a World],
    disk: Option<&'a Disk>,
    server: Option<&'a Postgres>,
}

fn configured() -> Setup {
    setup()
        .for_ledger()
        .smsc("response_timeout = '3s'\nenquire_link_interval = '1s'")
        .config("callbacks.timeout = '3s'")
}

impl Stage<'_> {
    /// `PARLAYD_FAULT_SEED` chooses the order of the faults and their victims, and `PARLAYD_FAULT_ROUNDS` makes a long run.
    async fn play(&self) {
        let setting = |name: &str, usual: u64| {
            std::env::var(name).map_or(usual, |value| value.parse().unwrap())
        };
        let mut random = StdRng::seed_from_u64(setting("PARLAYD_FAULT_SEED", 2775));
        let mut faults = vec![
            Kill,
            Kill,
            DroppedBinds,
            SilentBinds,
            Throttling,
            DisorderedReceipts,
            FailingCallbacks,
            HangingCallbacks,
            LockedDatabase,
        ];
        faults.extend(
            self.disk
                .map(|_| FullDisk)
                .into_iter()
                .chain(self.server.map(|_| RestartedDatabase)),
        );
        let (ledger, rounds) = (
            Ledger::new(self.nodes).await,
            setting("PARLAYD_FAULT_ROUNDS", 1),
        );
        let trouble = async {
            for _ in 0..rounds {
                faults.shuffle(&mut random);
                for fault in &faults {
                    ledger.progress().await;
                    self.inflict(*fault, self.nodes.choose(&mut random).unwrap(), &ledger)
                        .await;
                }
            }
            ledger.progress().await;
        };
        ledger.during(trouble).await;
        println!("{} faults", rounds as usize * faults.len());
        ledger.assert_promises_held().await;
    }

    /// Each lasts until it has been felt.
    async fn inflict(&self, fault: Fault, victim: &World, ledger: &Ledger<'_>) {
        let (smsc, endpoint) = (&victim.smsc, &victim.endpoint);
        let sum = async |series: &str| {
            futures_util::future::join_all(self.nodes.iter().map(|node| node.metric(series)))
                .await
                .iter()
                .sum::<u64>()
        };
        let felt = async |series: &str| {
            let before = sum(series).await;
            wait_until(&format!("{fault:?} to be felt"), async || {
                sum(series).await > before
            })
            .await;
        };
        let failed_commit = "store_commits_total{outcome=\"failed\"}";
        match fault {
            Kill => victim.restart().await,
            DroppedBinds => smsc.drop_binds().await,
            SilentBinds => {
                smsc.set(json!({"silent": true})).await;
                felt("smsc_submits_total{smsc=\"main\",answer=\"unanswered\"}").await;
                smsc.set(json!({"silent": false})).await;
                smsc.drop_binds().await;
            }
            Throttling => {
                smsc.set(json!({"refuse_next": ([0x58, 0x14, 0, 0x08].repeat(10))}))
                    .await;
                return ledger.progress().await;
            }
            DisorderedReceipts => {
                let quirks = |on: bool| json!({"repeat_receipts": on, "receipt_first": on, "reorder_answers": on, "intermediate_receipts": on, "receipt_on_other_bind": on});
                smsc.set(quirks(true)).await;
                ledger.progress().await;
                return smsc.set(quirks(false)).await;
            }
            FailingCallbacks | HangingCallbacks => {
                let answer =
                    |status| ["/receipts", "/inbound"].map(|path| endpoint.answer(path, status));
                answer(if matches!(fault, HangingCallbacks) {
                    HANG
                } else {
                    500
                });
                felt("callbacks_total{outcome=\"failed\"}").await;
                answer(200);
                return;
            }
            LockedDatabase => {
                let lock = victim.database.lock().await;
                felt(failed_commit).await;
                lock.release().await;
            }
            FullDisk => {
                let ballast = self.disk.unwrap().0.path().join("ballast");
                // What the database frees meanwhile is taken too.
                let fill = async {
                    loop {
                        shell(victim, &format!("cat /dev/zero >> {}", ballast.display())).await;
                    }
                };
                tokio::select! { () = felt(failed_commit) => {}, () = fill => {} }
                std::fs::remove_file(&ballast).unwrap();
                if let Some(server) = self.server {
                    // It may have given up, or be about to.
                    server.down().await;
                    let _ = std::fs::remove_file(&ballast);
                    server.up().await;
                }
            }
            RestartedDatabase => {
                self.server.unwrap().down().await;
                felt(failed_commit).await;
                self.server.unwrap().up().await;
            }
        }
        ledger.allow_repeats();
    }
}

#[tokio::test]
async fn promises_hold_through_faults_of_the_daemon_the_smsc_and_the_partner() {
    Stage {
        nodes: &[&configured().start().await],
        disk: None,
        server: None,
    }
    .play()
    .await;
}

#[tokio::test]
#[ignore = "needs root, to mount a disk that it can fill"]
async fn promises_hold_through_all_faults_on_sqlite() {
    let disk = Disk::mount();
    let world = configured()
        .database(&format!("sqlite://{}/parlayd.db", disk.0.path().display()))
        .start()
        .await;
    Stage {
        nodes: &[&world],
        disk: Some(&disk),
        server: None,
    }
    .play()
    .await;
}

#[tokio::test]
#[ignore = "needs root, to mount a disk that it can fill, and PostgreSQL's server programs"]
async fn promises_hold_through_all_faults_on_two_nodes() {
    let disk = Disk::mount();
    let server = Postgres::start_in(disk.0.path()).await;
    let one = configured()
        .database(&server.database().await)
        .start()
        .await;
    Stage {
        nodes: &[&one, &one.peer().await],
        disk: Some(&disk),
        server: Some(&server),
    }
    .play()
    .await;
}

#[tokio::test]
async fn the_ledger_notices_a_lost_commit_a_state_that_goes_back_and_too_many_repeats() {
    let world = configured().start().await;
    let ledger = Ledger::new(&[&world]).await;
    ledger.during(ledger.progress()).await;
    ledger.assert_promises_held().await;
    world.kill();
    let unsent = r#"status = 'MessageWaiting', lane = '1:', ready_at = 0, state = '{"expires_at":9000000000000}'"#;
    world
        .database
        .run("DELETE FROM deliveries WHERE id = (SELECT MIN(id) FROM deliveries)")
        .await;
    world
        .database
        .run(&format!("UPDATE deliveries SET {unsent}"))
        .await;
    world.smsc.set(json!({"reported_parts": "none"})).await;
    world.restart().await;
    world
        .smsc
        .wait_for_count("submits", ledger.count() as u64 * 2 - 1)
        .await;
    let broken = ledger.settle(Duration::ZERO).await.unwrap_err();
    for complaint in ["lost: request", "went back", "submits repeated"] {
        assert_contains(&broken, complaint);
    }
}
