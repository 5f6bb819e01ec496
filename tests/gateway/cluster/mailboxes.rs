//! Voicemail boxes that several nodes change at once.

use std::time::Duration;

use futures_util::future::join_all;

use crate::support::*;

/// The delay to the database, which makes the nodes' transactions long enough to overlap.
const ROUND_TRIP: Duration = Duration::from_millis(6);

/// Three nodes on one database. The fields are dropped in this order.
struct Cluster {
    nodes: [TestGateway; 3],
    relay: Relay,
    _postgres: Postgres,
}

impl Cluster {
    async fn start(setup: Setup) -> Self {
        let postgres = Postgres::start().await;
        let relay = Relay::start(&postgres.create_database().await);
        let first = setup.relay(&relay).start().await;
        let second = first.start_peer().await;
        let third = first.start_peer().await;
        first.smsc.wait_for_count("binds", 3).await;

        relay.set_round_trip(ROUND_TRIP);
        Self {
            nodes: [first, second, third],
            relay,
            _postgres: postgres,
        }
    }

    /// The phone `number` as one of the nodes sees it. Consecutive `turn`s give different nodes.
    fn phone<'a>(&'a self, turn: usize, number: &'a str) -> Phone<'a> {
        self.nodes[turn % self.nodes.len()].phone(number)
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn racing_deposits_get_distinct_uids_an_exact_quota_and_right_counts() {
    let setup = setup().sip(TRUST_LOOPBACK);
    let cluster = Cluster::start(setup.config("voicemail.quota.messages = 18")).await;
    let [node1, node2, _] = &cluster.nodes;
    let phone = node1.activated_phone(PHONE, ANDROID_ACTIVATE).await;
    let mut agent = node2.subscribed_agent().await;

    let deposits = (0..24).map(async |turn| {
        let phone = cluster.phone(turn, PHONE);
        phone.upload("/messages", "audio/wav", wav(8000, 1)).await
    });
    let (replies, _) = tokio::join!(
        join_all(deposits),
        agent.wait_for_voice_counts("18/0 (0/0)")
    );

    let mut uids = Vec::new();
    for reply in replies {
        match reply.json()["uid"].as_u64() {
            Some(uid) => uids.push(uid),
            None => assert_contains(&reply.body, "is full"),
        }
    }
    uids.sort_unstable();
    assert_eq!(uids, Vec::from_iter(1..=18));
    assert_eq!(phone.messages().await.len(), 18);

    // Each deposit has counted all deposits with lower UIDs, and no other.
    let mut announced = Vec::new();
    while announced.len() < uids.len() {
        let sync = phone.next_sms().await;
        if vvm_field(&sync, "ev") == "NM" {
            assert_eq!(vvm_field(&sync, "c"), vvm_field(&sync, "id"));
            announced.push(vvm_field(&sync, "id").parse::<u64>().unwrap());
        }
    }
    announced.sort_unstable();
    assert_eq!(announced, uids);

    // Six messages are marked as heard while six others are deleted.
    let changes = (1..=12).map(async |uid| {
        let phone = cluster.phone(uid, PHONE);
        let path = format!("/messages/{uid}");
        let reply = if uid % 2 == 0 {
            phone.admin("PATCH", &path, json!({"heard": true})).await
        } else {
            phone.admin("DELETE", &path, Value::Null).await
        };
        reply.assert_ok();
    });
    tokio::join!(join_all(changes), agent.wait_for_voice_counts("6/6 (0/0)"));
    while phone.next_sms().await != "//VVM:SYNC:ev=MBU;c=6" {}
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn an_activate_and_the_operators_changes_never_undo_each_other() {
    let cluster = Cluster::start(setup().voicemail("")).await;
    let node1 = &cluster.nodes[0];

    for number in phone_numbers(8) {
        let phone = node1.add_subscriber(&number, json!({})).await;
        let change = async |node: &TestGateway, fields: Value| {
            let subscriber = merged(json!({"number": number}), fields);
            let import = json!({"subscribers": [subscriber]});
            let reply = node.admin("POST", "/subscriber-imports", import).await;
            reply.assert_ok();
        };
        tokio::join!(
            phone.send_vvm_command(ANDROID_ACTIVATE),
            change(&cluster.nodes[0], json!({"waiting_sms": "never"})),
            change(&cluster.nodes[1], json!({"unsolicited": "notify"})),
            change(
                &cluster.nodes[2],
                json!({"identities": [format!("tel:{number}")]})
            ),
        );

        let subscriber = node1.admin_get(&format!("/subscribers/{number}")).await;
        assert_eq!(subscriber["phone"]["client_type"], "Google.Pixel_8_Pro.14");
        assert_eq!(subscriber["waiting_sms"], "never");
        assert_eq!(subscriber["unsolicited"], "notify");
        assert_eq!(subscriber["identities"][0], format!("tel:{number}"));
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn of_three_subscribers_that_race_for_an_identity_exactly_one_gets_it() {
    let cluster = Cluster::start(setup().voicemail("")).await;

    for (round, numbers) in phone_numbers(15).chunks(3).enumerate() {
        let identity = json!({"identities": [format!("sip:desk{round}@example.net")]});
        let requests = numbers.iter().enumerate().map(async |(turn, number)| {
            let phone = cluster.phone(turn, number);
            phone.put_subscriber(identity.clone()).await.status
        });

        let mut statuses = join_all(requests).await;
        statuses.sort_unstable();
        assert_eq!(statuses, [201, 409, 409]);
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn a_deposit_in_progress_holds_up_no_other_mailbox_and_no_dry_run() {
    let cluster = Cluster::start(setup().voicemail("")).await;
    let [node1, node2, node3] = &cluster.nodes;
    let held = node1.add_subscriber(PHONE, json!({})).await;
    let other = node2.add_subscriber(CALLER, json!({})).await;
    let dry_run = async || {
        let import = json!({"dry_run": true, "subscribers": [{"number": PHONE, "pin": "1357"}]});
        let reply = node3.admin("POST", "/subscriber-imports", import).await;
        assert_eq!(reply.assert_ok().json()["updated"], 1);
    };

    // A node's first request of a kind is slow, and a node that is held for long is taken for dead.
    tokio::join!(other.deposit(), dry_run());

    // The trigger keeps a deposit for PHONE in its transaction while the table `hold` has a row.
    let session = PostgresSession::open(&cluster.relay.direct_url()).await;
    let hold_deposits = "
        CREATE TABLE hold AS SELECT 1 AS one;
        CREATE FUNCTION wait_while_held() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
            WHILE EXISTS (SELECT FROM hold) LOOP PERFORM pg_sleep(0.02); END LOOP;
            RETURN NEW;
        END $$;
        CREATE TRIGGER held BEFORE INSERT ON voicemails FOR EACH ROW
            WHEN (NEW.digits = '15555550101') EXECUTE FUNCTION wait_while_held()";
    session.execute(hold_deposits).await;

    let meanwhile = async {
        let sleeping = "SELECT pid FROM pg_stat_activity WHERE wait_event = 'PgSleep'";
        wait_until("the deposit to be held", async || {
            !session.query_texts(sleeping).await.is_empty()
        })
        .await;

        // The deposit is for another mailbox, and the dry run names the locked one.
        tokio::join!(other.deposit(), dry_run());
        session.execute("DELETE FROM hold").await;
    };
    let (uid, ()) = tokio::join!(held.deposit(), meanwhile);
    assert_eq!(uid, 1);
}
