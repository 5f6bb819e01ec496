use crate::support::*;

#[tokio::test]
async fn answers_out_of_order_reach_the_right_recipient() {
    let world = setup()
        .quirks(json!({"reorder_answers": true}))
        .start()
        .await;
    let id = world
        .app()
        .send(
            &["+15555550193", PHONE, "+15555550191", "+15555550102"],
            "hello",
        )
        .await;
    world
        .app()
        .wait_for_status(&id, &[IMPOSSIBLE, DELIVERED, IMPOSSIBLE, DELIVERED])
        .await;
}

#[tokio::test]
async fn the_header_decides_in_every_form_of_refusal() {
    let world = setup().smsc("retry_statuses = [0x401]").start().await;
    for form in ["header_only", "with_body", "generic_nack"] {
        world
            .smsc
            .set(json!({"refusal_form": form, "refuse_next": [0x400, 0x401]}))
            .await;
        world
            .app()
            .send_until(PHONE, "a vendor status", IMPOSSIBLE)
            .await;
        world
            .app()
            .send_until(PHONE, "one that is set to be retried", DELIVERED)
            .await;
    }
    assert_eq!(
        (
            world.smsc.count("submits").await,
            world.smsc.count("bind_attempts").await
        ),
        (9, 1)
    );
    assert_eq!(
        world
            .metric("smsc_submits_total{smsc=\"main\",answer=\"refused\"}")
            .await,
        3
    );
}

#[tokio::test]
async fn a_passing_error_retries_only_that_part_unchanged() {
    let world = setup()
        .smsc("window = 1")
        .quirks(json!({"refuse_next": [0, 0x58, 0x14, 0x08, 0x64]}))
        .start()
        .await;
    world
        .app()
        .send_until(PHONE, &"a".repeat(200), DELIVERED)
        .await;
    let submits = world.smsc.submits().await;
    assert_eq!(
        submits
            .iter()
            .map(|submit| user_data(submit)[5])
            .collect::<Vec<_>>(),
        [1, 2, 2, 2, 2, 2]
    );
    assert!(submits[1..].iter().all(|again| {
        ["user_data", "validity"]
            .iter()
            .all(|field| again[field] == submits[1][field])
    }));
    assert_eq!(world.smsc.handset(PHONE).await, ["a".repeat(200)]);
}

#[tokio::test]
async fn a_number_whose_queue_stays_full_does_not_block_another_partner() {
    let world = setup().start().await;
    world.put_partner("bank", json!({})).await.ok();
    let id = world.app().send(&["+15555550198"; 200], "hello").await;
    world.smsc.wait_for_count("submits", 10).await;
    world
        .partner("bank")
        .send_until(PHONE, "code", DELIVERED)
        .await;
    assert!(
        world
            .smsc
            .submits()
            .await
            .iter()
            .position(|submit| submit["status"] == 0)
            .unwrap()
            < 200
    );
    assert_eq!(world.app().status(&id).await, [WAITING; 200]);
}

#[tokio::test]
async fn an_unanswered_submit_is_sent_again_but_not_for_ever() {
    let world = setup()
        .smsc("response_timeout = '700ms'")
        .quirks(json!({"ignore_next": 1}))
        .start()
        .await;
    world.app().send_until(PHONE, "hello", DELIVERED).await;
    assert_eq!(world.smsc.count("submits").await, 2);
    world.smsc.set(json!({"ignore_next": 100})).await;
    world.app().send_until(PHONE, "hello", UNCERTAIN).await;
    assert_eq!(world.smsc.count("submits").await, 5);
}

#[tokio::test]
async fn a_setting_marks_it_uncertain_instead_and_a_late_answer_counts() {
    let world = setup()
        .smsc("response_timeout = '700ms'\nunanswered = 'uncertain'")
        .quirks(json!({"answer_delay_ms": 2500}))
        .start()
        .await;
    let id = world.app().send_until(PHONE, "hello", UNCERTAIN).await;
    world.app().wait_for_status(&id, &[DELIVERED]).await;
    assert_eq!(world.smsc.count("submits").await, 1);
}

#[tokio::test]
async fn a_long_message_resumes_after_a_restart_with_the_same_reference() {
    let world = setup()
        .smsc("window = 1")
        .quirks(json!({"refuse_next": ([0].iter().chain(&[0x58; 100]).collect::<Vec<_>>())}))
        .start()
        .await;
    let id = world.app().send(&[PHONE], &"a".repeat(400)).await;
    world.smsc.wait_for_count("submits", 2).await;
    world.restart().await;
    world.smsc.set(json!({"refuse_next": []})).await;
    world.app().wait_for_status(&id, &[DELIVERED]).await;
    let accepted: Vec<Vec<u8>> = world
        .smsc
        .submits()
        .await
        .iter()
        .filter(|submit| submit["status"] == 0)
        .map(|submit| user_data(submit)[3..6].to_vec())
        .collect();
    let reference = accepted[0][0];
    assert_eq!(
        accepted,
        [[reference, 3, 1], [reference, 3, 2], [reference, 3, 3]]
    );
}

#[tokio::test]
async fn the_window_is_filled_and_never_exceeded() {
    let world = setup()
        .smsc("window = 4")
        .quirks(json!({"answer_delay_ms": 100}))
        .start()
        .await;
    let id = world
        .app()
        .send(&strs(&numbers(10)), &"a".repeat(200))
        .await;
    world.app().wait_for_status(&id, &[DELIVERED; 10]).await;
    assert_eq!(world.smsc.count("most_unanswered").await, 4);
}

#[tokio::test]
async fn the_rate_counts_parts_over_all_binds() {
    let world = setup().smsc("rate = 20\nbinds = 2").start().await;
    let began = std::time::Instant::now();
    let id = world.app().send(&strs(&numbers(7)), &"a".repeat(400)).await;
    world.app().wait_for_status(&id, &[DELIVERED; 7]).await;
    // A lower bound, which a slow machine cannot break.
    assert!(began.elapsed().as_millis() >= 1000);
}
