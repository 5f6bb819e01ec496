//! A caller hears the truth about its write, even if the node gets no answer to COMMIT.

use futures_util::future::join_all;

use super::writes::{Answer, RelayedNode, Write};
use crate::support::*;

const WRITES: [Write; 5] = [
    Write::Send,
    Write::InboundSms,
    Write::Poll,
    Write::Deposit,
    Write::Subscription,
];

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn a_write_whose_commit_is_not_answered_succeeds_and_is_carried_out_once() {
    let postgres = Postgres::start().await;
    let node = RelayedNode::start(&postgres.create_database().await).await;

    for write in WRITES {
        let trap = Trap::cut(Moment::AfterCommit);
        let answer = node.assert_truthful_under(trap, write).await;
        assert_eq!(answer, Answer::Done, "{write:?}");
    }
    assert_eq!(node.gateway.smsc.count("refused_for_now").await, 0);
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn a_write_whose_commit_never_arrives_leaves_nothing_and_can_be_repeated() {
    let postgres = Postgres::start().await;
    let node = RelayedNode::start(&postgres.create_database().await).await;

    for write in WRITES {
        let trap = Trap::cut(Moment::BeforeCommit);
        node.assert_truthful_under(trap, write).await;
    }
}

/// The process ids of the server's sessions whose commit waits for the synchronous standby.
async fn sessions_waiting_for_standby(primary: &Postgres) -> Vec<String> {
    let sql = "SELECT pid FROM pg_stat_activity WHERE wait_event = 'SyncRep'";
    primary.query_texts(sql).await
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn a_send_is_acknowledged_only_when_the_synchronous_standby_is_back() {
    let primary = Postgres::start().await;
    let node = RelayedNode::start(&primary.create_database().await).await;
    let standby = primary.start_synchronous_standby().await;
    let sql = "SELECT pid FROM pg_stat_wal_receiver";
    let wal_receiver: u32 = standby.query_texts(sql).await[0].parse().unwrap();

    let stop_standby = move || send_signal(wal_receiver, "STOP");
    let trap = Trap::run(Moment::BeforeCommit, stop_standby);
    node.relay.set_trap(trap.carrying(Write::Send.bytes()));
    let mut sending = std::pin::pin!(node.attempt(Write::Send));

    // The standby stays away until the node has given up its session, and has ended it. That makes
    // the send visible on the primary, although the standby does not have it.
    let outage = async {
        wait_until("the send to be visible", async || {
            node.times_stored(Write::Send).await == 1
        })
        .await;
        wait_until("the node to wait for the standby again", async || {
            !sessions_waiting_for_standby(&primary).await.is_empty()
        })
        .await;
    };
    let early_answer = tokio::select! {
        biased;
        answer = &mut sending => Some(answer),
        () = outage => None,
    };
    let submits = node.gateway.smsc.handset(PHONE).await;
    send_signal(wal_receiver, "CONT");

    assert_eq!(early_answer, None);
    assert!(submits.is_empty(), "{submits:?}");
    assert_eq!(sending.await, Answer::Done);
    node.assert_carried_out_once(Write::Send).await;
}

/// Starts an outage at a write's commit, and ends the outage when the caller has its answer.
async fn lose_database_at_commit(postgres: &Postgres, write: Write, trap: Trap) {
    let node = RelayedNode::start(&postgres.create_database().await).await;
    node.prepare_for(write).await;
    node.relay.set_trap(trap.carrying(write.bytes()));

    let answer = node.attempt(write).await;
    assert_eq!(answer, Answer::MayHaveBeenCarriedOut, "{write:?}");
    node.relay.set_new_connections(NewConnections::Relayed);
    node.wait_until_working().await;

    match write {
        // The repeat has the first attempt's idempotency key.
        Write::Send => assert_eq!(node.attempt(write).await, Answer::Done),
        Write::Poll => {
            wait_until("the polled message to wait again", async || {
                node.times_stored(write).await == 0
            })
            .await;
            assert_eq!(node.attempt(write).await, Answer::Done);
        }
        _ => {}
    }
    node.assert_carried_out_once(write).await;
}

/// Each case has a node of its own, so that the cases wait for their deadlines at the same time.
#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn an_outcome_that_cannot_be_known_is_called_so_and_nothing_is_lost_or_doubled() {
    let postgres = Postgres::start().await;
    let refusing = |moment| Trap::cut(moment).with_outage(NewConnections::Refused);
    let silent = |moment| Trap::silence(moment).with_outage(NewConnections::Silent);
    let cases = [
        (Write::Send, refusing(Moment::BeforeCommit)),
        (Write::Send, silent(Moment::AfterCommit)),
        (Write::Poll, refusing(Moment::AfterCommit)),
        (Write::Deposit, refusing(Moment::AfterCommit)),
        (Write::Subscription, refusing(Moment::AfterCommit)),
    ];

    join_all(cases.map(|(write, trap)| lose_database_at_commit(&postgres, write, trap))).await;
}
