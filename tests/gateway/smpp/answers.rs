//! How the gateway handles each kind of response to `submit_sm`, and the lack of one.

use std::time::{Duration, Instant};

use crate::support::*;

/// The reference, the total and the part number from the UDH of a submitted part.
fn concatenation_of(submit: &Value) -> [u8; 3] {
    user_data(submit)[3..6].try_into().unwrap()
}

#[tokio::test]
async fn answers_out_of_order_reach_the_right_recipient() {
    let quirks = json!({"reorder_answers": true});
    let gateway = setup().quirks(quirks).start().await;
    let app = gateway.app();

    let recipients = [REFUSED_PHONE, PHONE, UNDELIVERABLE_PHONE, "+15555550102"];
    let id = app.send(&recipients, "hello").await;

    let expected = [IMPOSSIBLE, DELIVERED, IMPOSSIBLE, DELIVERED];
    app.wait_for_status(&id, &expected).await;
}

#[tokio::test]
async fn command_status_decides_in_every_form_of_refusal() {
    let gateway = setup().smsc("retry_statuses = [0x401]").start().await;
    let app = gateway.app();

    for form in ["header_only", "with_body", "generic_nack"] {
        let quirks = json!({"refusal_form": form, "refuse_next": [0x400, 0x401]});
        gateway.smsc.set_quirks(quirks).await;
        app.send_and_wait_for(PHONE, "a vendor status", IMPOSSIBLE)
            .await;
        app.send_and_wait_for(PHONE, "one that is set to be retried", DELIVERED)
            .await;
    }

    assert_eq!(gateway.smsc.count("submits").await, 9);
    assert_eq!(gateway.smsc.count("bind_attempts").await, 1);
    let refused = r#"smsc_submits_total{smsc="main",answer="refused"}"#;
    assert_eq!(gateway.metric(refused).await, 3);
}

#[tokio::test]
async fn a_transient_error_retries_only_that_part_unchanged() {
    let statuses = [
        ESME_ROK,
        ESME_RTHROTTLED,
        ESME_RMSGQFUL,
        ESME_RSYSERR,
        ESME_RX_T_APPN,
    ];
    let quirks = json!({"refuse_next": statuses});
    let gateway = setup().smsc("window = 1").quirks(quirks).start().await;
    let two_parts = "a".repeat(200);

    gateway
        .app()
        .send_and_wait_for(PHONE, &two_parts, DELIVERED)
        .await;

    let submits = gateway.smsc.submits().await;
    let part_numbers: Vec<u8> = submits
        .iter()
        .map(concatenation_of)
        .map(|[_reference, _total, number]| number)
        .collect();
    assert_eq!(part_numbers, [1, 2, 2, 2, 2, 2]);

    let first_attempt = &submits[1];
    for retry in &submits[2..] {
        assert_eq!(retry["user_data"], first_attempt["user_data"]);
        assert_eq!(retry["validity"], first_attempt["validity"]);
    }
    assert_eq!(gateway.smsc.handset(PHONE).await, [two_parts]);
}

#[tokio::test]
async fn an_unanswered_submit_is_sent_again_but_not_for_ever() {
    let gateway = setup()
        .smsc("response_timeout = '1500ms'")
        .quirks(json!({"ignore_next": 1}))
        .start()
        .await;

    gateway
        .app()
        .send_and_wait_for(PHONE, "hello", DELIVERED)
        .await;
    // On a slow machine, the repeated submit may time out as well.
    assert!((2..=3).contains(&gateway.smsc.count("submits").await));

    gateway.smsc.set_quirks(json!({"ignore_next": 100})).await;
    gateway
        .app()
        .send_and_wait_for(PHONE, "never", UNCERTAIN)
        .await;
    let mut submits = gateway.smsc.submits().await;
    submits.retain(|submit| user_data(submit) == b"never");
    assert_eq!(submits.len(), 3);
}

#[tokio::test]
async fn a_setting_makes_an_unanswered_submit_uncertain_and_a_late_answer_counts() {
    let gateway = setup()
        .smsc("response_timeout = '3s'\nunanswered = 'uncertain'")
        .quirks(hold_answers())
        .start()
        .await;

    let id = gateway
        .app()
        .send_and_wait_for(PHONE, "hello", UNCERTAIN)
        .await;

    gateway.smsc.release().await;
    gateway.app().wait_for_status(&id, &[DELIVERED]).await;
    assert_eq!(gateway.smsc.count("submits").await, 1);
}

#[tokio::test]
async fn a_long_message_resumes_after_a_restart_with_the_same_reference() {
    let mut statuses = vec![ESME_ROK];
    statuses.extend([ESME_RTHROTTLED; 100]);
    let quirks = json!({"refuse_next": statuses});
    let gateway = setup().smsc("window = 1").quirks(quirks).start().await;
    let id = gateway.app().send(&[PHONE], &"a".repeat(400)).await;
    gateway.smsc.wait_for_count("submits", 2).await;

    gateway.restart().await;
    gateway.smsc.set_quirks(json!({"refuse_next": []})).await;
    gateway.app().wait_for_status(&id, &[DELIVERED]).await;

    let submits = gateway.smsc.submits().await;
    let accepted_parts: Vec<[u8; 3]> = submits
        .iter()
        .filter(|submit| submit["status"] == ESME_ROK)
        .map(concatenation_of)
        .collect();
    let [reference, ..] = accepted_parts[0];
    assert_eq!(
        accepted_parts,
        [[reference, 3, 1], [reference, 3, 2], [reference, 3, 3]]
    );
}

#[tokio::test]
async fn the_window_is_filled_and_never_exceeded() {
    let quirks = merged(hold_answers(), json!({"answer_delay_ms": 20}));
    let gateway = setup().smsc("window = 4").quirks(quirks).start().await;
    let app = gateway.app();

    let id = app
        .send(&as_strs(&phone_numbers(10)), &"a".repeat(200))
        .await;
    gateway.smsc.wait_for_count("submits", 4).await;
    gateway.smsc.release().await;
    app.wait_for_status(&id, &[DELIVERED; 10]).await;

    assert_eq!(gateway.smsc.count("most_unanswered").await, 4);
}

#[tokio::test]
async fn the_rate_counts_parts_over_all_binds() {
    let gateway = setup().smsc("rate = 20\nbinds = 2").start().await;
    let started_at = Instant::now();

    let id = gateway
        .app()
        .send(&as_strs(&phone_numbers(7)), &"a".repeat(400))
        .await;
    gateway.app().wait_for_status(&id, &[DELIVERED; 7]).await;

    // 21 parts at 20 a second take a second. Only this lower bound is checked, since a slow machine
    // could exceed any upper bound.
    assert!(started_at.elapsed() >= Duration::from_secs(1));
}
