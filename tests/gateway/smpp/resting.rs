//! Transient errors for one phone or for the whole link, and the order of one phone's messages.

use crate::support::*;

/// After this many refusals, a message no longer holds back the later messages to its phone.
const REFUSALS_KEPT_IN_ORDER: usize = 6;

fn submits_to<'a>(submits: &'a [Value], phone: &str) -> Vec<&'a Value> {
    let digits = phone.trim_start_matches('+');
    submits
        .iter()
        .filter(|submit| submit["to"]["address"] == digits)
        .collect()
}

/// Sends the texts "0", "1" and so on to one phone. Returns the texts and the requests' ids.
async fn send_numbered(gateway: &TestGateway, phone: &str, count: usize) -> [Vec<String>; 2] {
    let texts: Vec<String> = (0..count).map(|number| number.to_string()).collect();
    let mut ids = Vec::new();
    for text in &texts {
        ids.push(gateway.app().send(&[phone], text).await);
    }
    [texts, ids]
}

async fn wait_until_delivered(gateway: &TestGateway, ids: &[String]) {
    for id in ids {
        gateway.app().wait_for_status(id, &[DELIVERED]).await;
    }
}

#[tokio::test]
async fn only_the_messages_of_a_refused_phone_rest() {
    for status in [ESME_RMSGQFUL, ESME_RSYSERR, ESME_RX_T_APPN] {
        let refusal = json!([{"phone": PHONE, "with": "refuse", "status": status}]);
        let gateway = setup().quirks(json!({"mistreat": refusal})).start().await;
        gateway.put_partner("bank", json!({})).await.assert_ok();
        let [texts, ids] = send_numbered(&gateway, PHONE, 20).await;
        gateway.smsc.wait_for_count("submits", 2).await;

        let bank = gateway.partner("bank");
        let id = bank.send(&as_strs(&phone_numbers(200)), "code").await;
        bank.wait_for_status(&id, &[DELIVERED; 200]).await;

        // At first only the phone's oldest message is tried, and the link stays open.
        let submits = gateway.smsc.submits().await;
        let mut attempts = submits_to(&submits, PHONE);
        attempts.truncate(REFUSALS_KEPT_IN_ORDER);
        assert!(attempts.iter().all(|submit| user_data(submit) == b"0"));
        gateway.wait_for_link_states(&["up"]).await;

        gateway.smsc.set_quirks(json!({"mistreat": []})).await;
        wait_until_delivered(&gateway, &ids).await;
        assert_eq!(gateway.smsc.handset(PHONE).await.len(), texts.len());
    }
}

#[tokio::test]
async fn more_messages_for_a_full_phone_than_fit_in_memory_do_not_block_their_partner() {
    let gateway = setup().start().await;
    let app = gateway.app();
    for _ in 0..2 {
        app.send(&[QUEUE_FULL_PHONE; 600], "hello").await;
    }

    app.send_and_wait_for(PHONE, "code", DELIVERED).await;

    assert!(gateway.smsc.count("submits").await < 20);
}

#[tokio::test]
async fn refusals_for_different_phones_pause_the_link_and_bring_in_the_standby() {
    let spare = Simulator::start(json!({})).await;
    let gateway = setup()
        .extra_smsc("spare", &spare, "")
        .config("route = [{smscs.main = 1, failover = ['spare']}]")
        .quirks(json!({"mistreat": [{"with": "refuse", "status": ESME_RSYSERR}]}))
        .start()
        .await;
    gateway.wait_for_link_states(&["up", "up"]).await;

    let id = gateway
        .app()
        .send(&as_strs(&phone_numbers(3)), "hello")
        .await;

    gateway.app().wait_for_status(&id, &[DELIVERED; 3]).await;
    assert_eq!(spare.count("submits").await, 3);
}

#[tokio::test]
async fn later_messages_to_a_phone_do_not_overtake_a_refused_message() {
    let mut statuses = vec![ESME_RTHROTTLED, ESME_ROK, ESME_RMSGQFUL, ESME_ROK, ESME_ROK];
    // This many throttlings in a row put the message back into the database.
    statuses.extend([ESME_RTHROTTLED; 4]);
    let quirks = merged(refuse_binds(), json!({"refuse_next": statuses}));
    let gateway = setup().smsc("binds = 2").quirks(quirks).start().await;
    let [texts, ids] = send_numbered(&gateway, PHONE, 12).await;

    gateway.smsc.set_quirks(accept_binds()).await;

    wait_until_delivered(&gateway, &ids).await;
    assert_eq!(gateway.smsc.handset(PHONE).await, texts);
}

#[tokio::test]
async fn a_load_test_to_one_number_comes_to_use_half_the_window() {
    let gateway = setup().smsc("window = 200").start().await;
    let app = gateway.app();
    app.start_bulk_stream(PHONE).await;
    let earlier = gateway.smsc.count("submits").await;

    gateway.smsc.set_quirks(hold_answers()).await;
    let id = app.send(&[PHONE; 150], "hello").await;
    gateway.smsc.wait_for_count("submits", earlier + 100).await;
    gateway.smsc.release().await;

    app.wait_for_status(&id, &[DELIVERED; 150]).await;
    assert_eq!(gateway.smsc.count("most_unanswered").await, 100);
}
