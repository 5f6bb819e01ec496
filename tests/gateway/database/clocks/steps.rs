//! A clock that is set back stalls nothing.
//!
//! Each daemon starts with its clock ahead, so that after the step it agrees with the test's.

use std::process::Command;

use crate::support::*;

/// When the clock is set back.
#[derive(Clone, Copy, PartialEq)]
enum Step {
    WhileRunning,
    WhileStopped,
}

impl Step {
    const ALL: [Self; 2] = [Self::WhileRunning, Self::WhileStopped];

    async fn set_right(self, clock: &FakeClock, gateway: &TestGateway) {
        if self == Self::WhileStopped {
            gateway.kill();
        }
        clock.set_offset(TimeDelta::zero());
        if self == Self::WhileStopped {
            gateway.restart().await;
        }
    }
}

async fn send_with_header(gateway: &TestGateway, name: &str, value: &str) -> String {
    let rest = gateway.app().rest();
    let reply = rest.send_with_headers(&[(name, value)], json!({})).await;
    reply.assert_created()
}

/// Queues a backlog at a gateway whose clock is an hour ahead and whose SMSC refuses binds. Sets
/// the clock right, and checks that all but a scheduled message is sent.
async fn assert_backlog_moves(gateway: &TestGateway, clock: &FakeClock, step: Step) {
    let app = gateway.app();
    let in_90_minutes = seconds_from_now(5400).to_rfc3339();
    let scheduled = send_with_header(gateway, "Parlayd-Send-At", &in_90_minutes).await;
    let texts = ["one", "two", "three"];
    let mut last_to_phone = String::new();
    for text in texts {
        last_to_phone = app.send(&[PHONE], text).await;
    }
    let bulk = app.send(&as_strs(&phone_numbers(20)), "bulk").await;

    step.set_right(clock, gateway).await;
    gateway.smsc.set_quirks(accept_binds()).await;

    app.wait_for_status(&bulk, &[DELIVERED; 20]).await;
    app.wait_for_status(&last_to_phone, &[DELIVERED]).await;
    assert_eq!(gateway.smsc.handset(PHONE).await, texts);
    assert_eq!(app.statuses(&scheduled).await, [WAITING]);

    // The scheduled message still waits for the time that the partner chose.
    let message = gateway.admin_get(&format!("/messages/{scheduled}")).await;
    let to_the_second = &in_90_minutes[.."2026-01-31T12:00:00".len()];
    assert_contains(
        &message["timeline"].to_string(),
        &format!("until {to_the_second}"),
    );
}

#[tokio::test]
#[ignore = "needs libfaketime"]
async fn the_backlog_goes_in_order_and_a_scheduled_message_does_not_go_early() {
    for step in Step::ALL {
        let clock = FakeClock::new(TimeDelta::hours(1));
        let gateway = setup().clock(&clock).quirks(refuse_binds()).start().await;

        assert_backlog_moves(&gateway, &clock, step).await;

        if step == Step::WhileRunning {
            assert_contains(&gateway.log(), "the clock has been set back");
        }
    }
}

/// The fixture was written at 04:45:35, with one message that is scheduled for a minute later.
#[tokio::test]
#[ignore = "needs libfaketime"]
async fn a_message_that_was_scheduled_under_0_2_does_not_go_early() {
    let release = fixture_path("databases/0.2");
    let folder = tempfile::tempdir().unwrap();
    std::fs::copy(release.join("sqlite.db"), folder.path().join("parlayd.db")).unwrap();
    let an_hour_earlier = chrono::DateTime::parse_from_rfc3339("2026-12-20T03:45:00Z").unwrap();
    let clock = FakeClock::new(an_hour_earlier.to_utc() - seconds_from_now(0));
    let key_file = release.join("fixture.key");
    let gateway = setup()
        .clock(&clock)
        .database(&sqlite_url(folder.path()))
        .config(&format!("secret_key_file = '{}'", key_file.display()))
        .start_without_partner()
        .await;

    let corrected = "SELECT state FROM deliveries d JOIN requests q ON q.id = d.request_id \
                     WHERE client_key LIKE '%/later' AND changed_at < accepted_at";
    wait_until("the correction", async || {
        !gateway.database.query_texts(corrected).await.is_empty()
    })
    .await;

    let waiting = gateway.admin_get("/messages?status=waiting").await;
    let id = &field_of_each(&waiting["messages"], "id")[0];
    let message = gateway.admin_get(&format!("/messages/{id}")).await;
    assert_contains(&message["timeline"].to_string(), "until 2026-12-20T04:46:");

    // The migration has taken the times of the audit entries from their ids.
    let audit = gateway.admin_get("/audit").await;
    assert_contains(
        &field_of_each(&audit["entries"], "at")[0],
        "2026-12-20T04:45:",
    );
}

/// Starts a PostgreSQL server whose wall clock is `clock`.
async fn postgres_with_clock(clock: &FakeClock) -> Postgres {
    let postgres = Postgres::start().await;
    postgres.stop().await;

    // Only `pg_ctl` gets the variables. libfaketime's shared memory belongs to the first program
    // that loads the library, so `runuser`, which runs as another user, must not load it.
    let plain = postgres.command("pg_ctl", "start -w -D data -l log -o");
    let mut words = vec![plain.get_program().to_str().unwrap().to_owned()];
    words.extend(
        plain
            .get_args()
            .map(|word| word.to_str().unwrap().to_owned()),
    );
    let pg_ctl = words
        .iter()
        .position(|word| word.ends_with("pg_ctl"))
        .unwrap();
    let variables = clock.variables().into_iter();
    words.splice(
        pg_ctl..pg_ctl,
        variables.map(|(name, value)| format!("{name}={value}")),
    );
    words.insert(pg_ctl, "env".to_owned());

    let mut command = Command::new(&words[0]);
    command
        .args(&words[1..])
        .arg(format!(
            "-p {} -k '' -c listen_addresses=127.0.0.1",
            postgres.port()
        ))
        .current_dir(postgres.folder());
    run_to_end(command).await.assert_prints("server started");
    postgres
}

#[tokio::test]
#[ignore = "needs libfaketime and PostgreSQL's server programs"]
async fn the_backlog_goes_when_postgresqls_clock_steps_back_with_the_nodes() {
    let clock = FakeClock::new(TimeDelta::hours(1));
    let postgres = postgres_with_clock(&clock).await;
    for step in Step::ALL {
        clock.set_offset(TimeDelta::hours(1));
        let database = postgres.create_database().await;
        let setup = setup().database(&database).clock(&clock);
        let gateway = setup.quirks(refuse_binds()).start().await;

        assert_backlog_moves(&gateway, &clock, step).await;
    }
}

#[tokio::test]
#[ignore = "needs libfaketime"]
async fn retries_and_pauses_of_callbacks_last_no_longer_than_they_should() {
    for step in Step::ALL {
        let clock = FakeClock::new(TimeDelta::hours(1));
        let gateway = setup().clock(&clock).start().await;
        let endpoint = &gateway.endpoint;
        endpoint.answer_with("/failing", 500);
        endpoint.answer_with_retry_after("/paused", 503, "1");
        endpoint.answer_with_retry_after("/resting", 503, "600");

        for path in ["/failing", "/paused", "/paused", "/resting"] {
            let url = endpoint.url(path);
            let reply = gateway.app().send_reporting_to(&url, &[PHONE], "hi").await;
            reply.assert_ok();
        }
        gateway.smsc.wait_for_count("submits", 4).await;
        wait_until("each endpoint to fail", async || {
            let retrying = gateway.admin_get("/callbacks?state=retrying").await;
            let paths = ["/failing", "/paused", "/resting"];
            paths.iter().all(|path| retrying.to_string().contains(path))
        })
        .await;

        step.set_right(&clock, &gateway).await;
        for path in ["/failing", "/paused", "/resting"] {
            endpoint.answer_with(path, 200);
        }

        gateway
            .wait_for_metric("callbacks_total{outcome=\"delivered\"}", 3)
            .await;
        wait_until("the long pause to count from the right time", async || {
            let retrying = gateway.admin_get("/callbacks?state=retrying").await;
            let retry_at = retrying["callbacks"][0]["retry_at"].as_str().unwrap();
            let retry_at = chrono::DateTime::parse_from_rfc3339(retry_at).unwrap();
            (seconds_from_now(300)..=seconds_from_now(600)).contains(&retry_at)
        })
        .await;
        assert_eq!(endpoint.requests_to("/resting").len(), 1);
    }
}

#[tokio::test]
#[ignore = "needs libfaketime"]
async fn a_refused_phone_a_query_an_expiry_and_a_missing_part_do_not_wait_40_days() {
    for step in Step::ALL {
        let clock = FakeClock::new(TimeDelta::days(40));
        let refusals = json!([
            {"phone": PHONE, "with": "refuse", "status": ESME_RMSGQFUL},
        ]);
        let gateway = setup()
            .clock(&clock)
            .config("messaging.reassembly_timeout = '2s'")
            .smsc("query_after = '2s'")
            .quirks(json!({"mistreat": refusals}))
            .start()
            .await;
        let app = gateway.app();
        gateway.register("all", json!({})).await.assert_ok();

        let refused = app.send(&[PHONE], "refused").await;
        let unreported = app.send(&[DELIVERED_WITHOUT_DLR_PHONE], "hello").await;
        let to_full_phone = json!({"address": [QUEUE_FULL_PHONE]});
        let headers = [("Parlayd-Validity", "2")];
        let expiring = app.rest().send_with_headers(&headers, to_full_phone).await;
        let first_part = json!({"text": "a".repeat(200), "order": [1]});
        gateway.smsc.deliver_mo(first_part).await;
        gateway.smsc.wait_for_count("submits", 3).await;

        step.set_right(&clock, &gateway).await;
        gateway.smsc.set_quirks(json!({"mistreat": []})).await;

        app.wait_for_status(&refused, &[DELIVERED]).await;
        app.wait_for_status(&unreported, &[DELIVERED]).await;
        app.wait_for_status(&expiring.assert_created(), &[IMPOSSIBLE])
            .await;
        wait_until("the incomplete message", async || {
            !app.take_received_texts("all").await.is_empty()
        })
        .await;
    }
}

#[tokio::test]
#[ignore = "needs libfaketime"]
async fn a_sip_watcher_hears_of_a_message_that_is_deposited_after_the_step() {
    for step in Step::ALL {
        let clock = FakeClock::new(TimeDelta::hours(1));
        let gateway = setup().clock(&clock).sip(TRUST_LOOPBACK).start().await;
        let phone = gateway.add_subscriber(PHONE, json!({})).await;
        let mut agent = gateway.subscribed_agent().await;

        step.set_right(&clock, &gateway).await;
        agent.server = gateway.address("sip");
        phone.deposit().await;

        agent.wait_for_voice_counts("1/0 (0/0)").await;
    }
}

#[tokio::test]
#[ignore = "needs libfaketime"]
async fn the_rates_of_a_partner_and_of_an_smsc_go_on_after_the_step() {
    let clock = FakeClock::new(TimeDelta::hours(1));
    let gateway = setup().clock(&clock).smsc("rate = 5").start().await;
    gateway
        .put_partner("app", json!({"rate": 1}))
        .await
        .assert_ok();
    let app = gateway.app();
    app.send(&as_strs(&phone_numbers(3)), "before").await;

    clock.set_offset(TimeDelta::zero());

    wait_until("the partner to be allowed a send", async || {
        app.rest().send(json!({})).await.status == 201
    })
    .await;
    gateway.smsc.wait_for_count("submits", 4).await;
}
