//! Listings, indexes and polls miss no row and repeat none, although a row can commit after one
//! with a higher id.
//!
//! A trigger holds one node's transaction open, while the other node commits.

use std::time::Duration;

use tokio::time::{sleep, timeout};

use crate::support::*;

/// How long a listing is given to answer too early, before the open transaction is released. A
/// correct listing passes however long this is.
const TIME_TO_ANSWER_EARLY: Duration = Duration::from_millis(200);

struct Cluster {
    slow: TestGateway,
    fast: TestGateway,
    session: PostgresSession,
    _postgres: Postgres,
}

impl Cluster {
    /// Starts two nodes on a PostgreSQL server of their own.
    async fn start(setup: Setup) -> Self {
        let postgres = Postgres::start().await;
        let database = postgres.create_database().await;
        let slow = setup.database(&database).start().await;
        let fast = slow.start_peer().await;

        let session = PostgresSession::open(&database).await;
        let function = "
            CREATE SEQUENCE arrivals;
            CREATE FUNCTION hold_first() RETURNS trigger LANGUAGE plpgsql SET lock_timeout = 0 AS $$
            BEGIN
                IF nextval('arrivals') = 1 THEN PERFORM pg_advisory_xact_lock(4242, 1); END IF;
                RETURN NULL;
            END $$";
        session.execute(function).await;
        Self {
            slow,
            fast,
            session,
            _postgres: postgres,
        }
    }

    /// Makes the next transaction that causes `event`, such as `INSERT ON audit`, stay open until
    /// [`Self::release`].
    async fn hold_next(&self, event: &str) {
        let trigger = format!(
            "SELECT setval('arrivals', 1, false), pg_advisory_lock(4242, 1);
             CREATE TRIGGER hold AFTER {event} FOR EACH ROW EXECUTE FUNCTION hold_first()"
        );
        self.session.execute(&trigger).await;
    }

    async fn wait_until_held(&self) {
        let waiting = "SELECT pid FROM pg_locks WHERE classid = 4242 AND NOT granted";
        wait_until("the transaction to be held", async || {
            !self.session.query_texts(waiting).await.is_empty()
        })
        .await;
    }

    async fn release(&self) {
        let unlock = "SELECT pg_advisory_unlock(4242, 1)";
        self.session.execute(unlock).await;
    }

    /// Runs `act` at the slow node and holds its transaction at `event`. Then runs `act` at the
    /// fast node, and returns what `list` shows.
    async fn list_during_late_commit<T>(
        &self,
        event: &str,
        act: impl AsyncFn(&TestGateway),
        list: impl Future<Output = T>,
    ) -> T {
        self.hold_next(event).await;
        let overtake = async {
            self.wait_until_held().await;
            act(&self.fast).await;

            let mut list = std::pin::pin!(list);
            let early = timeout(TIME_TO_ANSWER_EARLY, &mut list).await;
            self.release().await;
            match early {
                Ok(listed) => listed,
                Err(_) => list.await,
            }
        };
        tokio::join!(act(&self.slow), overtake).1
    }
}

fn length(list: &Value) -> usize {
    list.as_array().unwrap_or_else(|| panic!("{list}")).len()
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn a_first_page_has_the_row_that_commits_after_one_with_a_higher_id() {
    let cluster = Cluster::start(setup().quirks(refuse_binds())).await;
    let fast = &cluster.fast;
    let with_mailbox = json!({"paradigm": "mailbox"});
    fast.put_partner("app", with_mailbox).await.assert_ok();
    let rest = fast.app().rest();

    let send = async |node: &TestGateway| drop(node.app().send(&[PHONE], "hello").await);
    let outbox = "/smsmessaging/v1/mailbox/folders/outbox/messages";
    let lists = async {
        tokio::join!(
            fast.admin_get("/messages"),
            rest.get(REQUESTS_PATH),
            rest.get(outbox)
        )
    };
    let (search, requests, mailbox) = cluster
        .list_during_late_commit("INSERT ON requests", send, lists)
        .await;
    assert_eq!(length(&search["messages"]), 2);
    let requests = &requests.assert_ok().json()["outboundSMSMessageRequestList"];
    assert_eq!(length(&requests["outboundSMSMessageRequest"]), 2);
    assert_eq!(length(&mailbox.assert_ok().json()["messages"]), 2);

    let replay = async |node: &TestGateway| {
        let reply = node.admin("POST", "/callbacks/replay", Value::Null).await;
        reply.assert_ok();
    };
    let audit = cluster
        .list_during_late_commit("INSERT ON audit", replay, fast.admin_get("/audit"))
        .await;
    assert_eq!(audit.to_string().matches("callbacks/replay").count(), 2);

    let be_refused = async |node: &TestGateway| {
        let reply = node.app().rest().send(json!({"senderName": "Other"})).await;
        assert!(reply.status >= 400, "{}", reply.body);
    };
    let incidents = fast.incidents("kind=refused_request");
    let incidents = cluster
        .list_during_late_commit("INSERT ON incidents", be_refused, incidents)
        .await;
    assert_eq!(incidents.len(), 2);
}

/// The index of numbers takes 10,000 deliveries at a time. The fast node's message is the
/// 10,000th that has been committed, while the slow node's has a lower id.
#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn the_index_of_numbers_has_the_message_that_commits_late() {
    let cluster = Cluster::start(setup().quirks(refuse_binds())).await;
    let fast = &cluster.fast;
    fast.app().send(&[CALLER], "first").await;
    let copies = "
        INSERT INTO deliveries (id, request_id, partner, written, status, changed_at, state)
        SELECT n, request_id, partner, written, 'DeliveredToTerminal', changed_at, state
        FROM deliveries, generate_series(1, 9998) n";
    cluster.session.execute(copies).await;

    cluster.hold_next("INSERT ON requests").await;
    let overtake = async {
        cluster.wait_until_held().await;
        fast.app().send(&[CALLER], "early").await;
        // A node looks for messages to index every two seconds.
        sleep(Duration::from_millis(2500)).await;
        cluster.release().await;
    };
    let slow_app = cluster.slow.app();
    let (late_id, ()) = tokio::join!(slow_app.send(&[PHONE], "late"), overtake);

    wait_until("the index", async || {
        let batches = cluster.session.query_texts("SELECT id FROM batches").await;
        !batches.is_empty()
    })
    .await;
    let found = fast.admin_get("/messages?number=15555550101").await;
    assert_eq!(field_of_each(&found["messages"], "id"), [late_id]);
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn the_operators_search_answers_while_a_commit_is_stuck() {
    let cluster = Cluster::start(setup().quirks(refuse_binds())).await;
    let id = cluster.fast.app().send(&[PHONE], "stored").await;

    // The test's session takes the place of a stuck node, by holding the nodes' write lock.
    let share_write_lock = "
        SELECT pg_advisory_lock_shared(classid::bigint << 32 | objid::bigint) FROM pg_locks
        WHERE locktype = 'advisory' AND objsubid = 1 AND mode = 'ShareLock'
        AND pid IN (SELECT pid FROM pg_locks WHERE classid = 4242 AND NOT granted)";
    cluster.hold_next("INSERT ON audit").await;
    let take_over_lock = async {
        cluster.wait_until_held().await;
        cluster.session.execute("BEGIN").await;
        cluster.session.execute(share_write_lock).await;
        cluster.release().await;
    };
    let replay = cluster.slow.admin("POST", "/callbacks/replay", Value::Null);
    tokio::join!(replay, take_over_lock);

    let found = cluster.fast.admin_get("/messages").await;

    assert_eq!(field_of_each(&found["messages"], "id"), [id]);
    assert_contains(&cluster.fast.log(), "a commit is stuck");
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn polls_that_race_at_two_nodes_get_different_messages() {
    let cluster = Cluster::start(setup()).await;
    cluster.fast.register("all", json!({})).await.assert_ok();
    for text in ["one", "two"] {
        cluster.fast.smsc.deliver_mo_text(text).await;
    }

    cluster.hold_next("UPDATE ON inbound").await;
    let overtake = async {
        cluster.wait_until_held().await;
        let polled = cluster.fast.app().take_received_texts("all").await;
        cluster.release().await;
        polled
    };
    let slow_app = cluster.slow.app();
    let (at_slow, at_fast) = tokio::join!(slow_app.take_received_texts("all"), overtake);

    assert_eq!(at_slow, ["one", "two"]);
    assert!(at_fast.is_empty(), "{at_fast:?}");
}

#[tokio::test]
#[ignore = "needs PostgreSQL's server programs"]
async fn two_nodes_that_purge_the_same_message_count_it_once() {
    let cluster = Cluster::start(setup().config("retention.messages = '1s'")).await;
    let purged = async || {
        cluster.slow.metric("purged_total").await + cluster.fast.metric("purged_total").await
    };

    // While one node's purge is open, the other node finds the same message.
    cluster.hold_next("DELETE ON requests").await;
    cluster.fast.app().send(&[PHONE], "first").await;
    cluster.wait_until_held().await;
    sleep(Duration::from_millis(2500)).await;
    cluster.release().await;

    cluster.fast.app().send(&[PHONE], "second").await;
    wait_until("both messages to be purged", async || {
        let requests = cluster.session.query_texts("SELECT id FROM requests").await;
        requests.is_empty() && purged().await >= 2
    })
    .await;
    assert_eq!(purged().await, 2);
}
