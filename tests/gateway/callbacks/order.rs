//! The order in which one phone's MO messages reach an endpoint.

use crate::support::*;

const OTHER_PHONE: &str = "+15555550102";

/// Starts a gateway whose partner gets every MO message at `/receipts`, like its receipts.
async fn start_subscribed(config: &str) -> TestGateway {
    let gateway = setup().config(config).start().await;
    let app = gateway.app();
    app.subscribe("receipts", "55501", "").await.assert_ok();
    gateway
}

/// The texts of the MO messages from `phone` among `requests`, in the order of their arrival.
fn texts_from(phone: &str, requests: &[ReceivedCallback]) -> Vec<String> {
    requests
        .iter()
        .filter(|request| request.body.contains("notifySmsReception"))
        .filter(|request| request.text("senderAddress").ends_with(phone))
        .map(|request| request.text("message"))
        .collect()
}

fn numbered_texts(count: usize) -> Vec<String> {
    (0..count).map(|index| format!("text-{index}")).collect()
}

#[tokio::test]
async fn each_phones_messages_arrive_in_order() {
    let gateway = start_subscribed("").await;
    let phones = phone_numbers(4);
    let texts = numbered_texts(50);

    // The messages pile up while the endpoint holds back its answers, and then go at full speed.
    gateway.endpoint.hold("text-");
    for text in &texts {
        for phone in &phones {
            let mo = json!({"from": phone, "text": text});
            gateway.smsc.queue_mo(mo).await;
        }
    }
    gateway.smsc.wait_until_acknowledged().await;
    let in_flight = gateway.endpoint.wait_for_requests("/receipts", 4).await;
    assert_eq!(in_flight.len(), phones.len());
    gateway.endpoint.release();

    let requests = gateway.endpoint.wait_for_requests("/receipts", 200).await;
    for phone in &phones {
        assert_eq!(texts_from(phone, &requests), texts);
    }
}

#[tokio::test]
async fn a_phone_whose_callback_hangs_holds_up_no_other_phone_and_no_receipt() {
    let gateway = start_subscribed("callbacks = { timeout = '30m', concurrency = 2 }").await;
    let endpoint = &gateway.endpoint;

    // The phone sends more messages than the endpoint's queue has room for in memory.
    let texts = numbered_texts(600);
    endpoint.hold("text-");
    for text in &texts {
        gateway.smsc.queue_mo(json!({"text": text})).await;
    }
    let from_other_phone = json!({"from": OTHER_PHONE, "text": "other"});
    gateway.smsc.deliver_mo(from_other_phone).await;
    gateway.app().send(&[PHONE], "hello").await;

    let requests = endpoint.wait_for_requests("/receipts", 3).await;
    assert_eq!(texts_from(PHONE, &requests), ["text-0"]);
    assert_eq!(texts_from(OTHER_PHONE, &requests), ["other"]);
    assert_eq!(requests[2].text("deliveryStatus"), DELIVERED);

    // After a crash, only the message that was in flight is repeated, and the order still holds.
    gateway.restart().await;
    endpoint.release();
    wait_until("the last message", async || {
        let requests = endpoint.requests_to("/receipts");
        requests.iter().any(|each| each.body.contains("text-599"))
    })
    .await;
    let requests = endpoint.requests_to("/receipts");
    assert_eq!(texts_from(PHONE, &requests)[1..], texts);
}

#[tokio::test]
async fn a_message_that_the_endpoint_refuses_is_overtaken_by_its_phones_next() {
    let gateway = start_subscribed("callbacks.first_retry = '10m'").await;
    gateway.endpoint.answer_text_with("text-0", 500);

    let texts = numbered_texts(3);
    for text in &texts {
        gateway.smsc.queue_mo(json!({"text": text})).await;
    }

    let requests = gateway.endpoint.wait_for_requests("/receipts", 3).await;
    assert_eq!(texts_from(PHONE, &requests), texts);
    let statuses: Vec<u16> = requests.iter().map(|request| request.status).collect();
    assert_eq!(statuses, [500, 200, 200]);
}

#[tokio::test]
async fn a_forwarded_stop_keeps_its_place_among_the_phones_messages() {
    let gateway = setup().start().await;
    let opt_out = json!({"opt_out": [{"sender": "55501", "number": "55501"}]});
    gateway.put_partner("app", opt_out).await.assert_ok();
    gateway.put_partner("other", json!({})).await.assert_ok();
    let app = gateway.app();
    app.subscribe("orders", "55501", "ORDER").await.assert_ok();
    let other = gateway.partner("other");
    other.subscribe("rest", "55501", "").await.assert_ok();

    // The locked database makes the messages wait, so that several are routed in one commit.
    let texts = ["order 1", "stop", "order 2", "start", "order 3"];
    let lock = gateway.database.lock().await;
    for text in texts {
        gateway.smsc.queue_mo(json!({"text": text})).await;
    }
    lock.release().await;

    let requests = gateway.endpoint.wait_for_requests("/orders", 5).await;
    assert_eq!(texts_from(PHONE, &requests), texts);
}
