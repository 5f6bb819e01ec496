//! The generations of Parlay X, SOAP 1.2, and the dialects of Huawei and China Telecom.

use md5::{Digest, Md5};

use crate::support::*;

const HEADER_WITH_SERVICE_ID: &str =
    "<RequestSOAPHeader><serviceId>4711</serviceId></RequestSOAPHeader>";

/// Returns a `startSmsNotification` whose keyword, correlator and callback path are all `name`.
fn subscribe_envelope(gateway: &TestGateway, name: &str) -> String {
    let url = gateway.endpoint.url(&format!("/{name}"));
    let mut parts = simple_reference("reference", &url, name);
    parts += "<p:smsServiceActivationNumber>55501</p:smsServiceActivationNumber>";
    parts += &format!("<p:criteria>{name}</p:criteria>");
    envelope("startSmsNotification", HEADER_WITH_SERVICE_ID, &parts)
}

/// Returns a `sendSms` that asks for a receipt, whose correlator and callback path are `name`.
fn send_envelope(gateway: &TestGateway, name: &str) -> String {
    let url = gateway.endpoint.url(&format!("/{name}"));
    let parts =
        send_sms_parts(&["tel:15555550101"], "x") + &simple_reference("receiptRequest", &url, name);
    envelope("sendSms", HEADER_WITH_SERVICE_ID, &parts)
}

/// Empties the message of a [`send_envelope`], so that the request gets a fault.
fn without_text(request: &str) -> String {
    request.replace(">x<", "><")
}

/// The versions in the namespaces of one generation of Parlay X.
struct Generation {
    send: &'static str,
    /// The version of the notification service, which is also that of the receive service.
    notification: &'static str,
    manager: &'static str,
    common: &'static str,
    has_date_time: bool,
}

const GENERATIONS: [Generation; 4] = [
    Generation {
        send: "v2_1",
        notification: "v2_1",
        manager: "v2_2",
        common: "v2_1",
        has_date_time: false,
    },
    Generation {
        send: "v2_3",
        notification: "v2_2",
        manager: "v2_3",
        common: "v2_1",
        has_date_time: true,
    },
    Generation {
        send: "v3_1",
        notification: "v3_1",
        manager: "v3_2",
        common: "v3_1",
        has_date_time: true,
    },
    Generation {
        send: "v4_0",
        notification: "v4_0",
        manager: "v4_0",
        common: "v4_0",
        has_date_time: true,
    },
];

impl Generation {
    fn quoted_notification_namespace(&self) -> String {
        let version = self.notification;
        format!("\"http://www.csapi.org/schema/parlayx/sms/notification/{version}/local\"")
    }
}

#[tokio::test]
async fn each_generation_is_answered_faulted_and_notified_in_its_own_namespaces() {
    let gateway = setup().start().await;
    gateway.register("all", json!({})).await.assert_ok();
    for generation in &GENERATIONS {
        check_sending(&gateway, generation).await;
        check_subscribing(&gateway, generation).await;
        check_polling(&gateway, generation).await;
    }
}

async fn check_sending(gateway: &TestGateway, generation: &Generation) {
    let version = generation.send;
    let name = format!("sent{version}");
    let request = send_envelope(gateway, &name).replace("send/v2_2", &format!("send/{version}"));

    let reply = gateway.app().post(request.clone()).await;
    assert_contains(&reply.assert_ok().body, &format!("/send/{version}/local"));

    let receipt = &gateway
        .endpoint
        .wait_for_requests(&format!("/{name}"), 1)
        .await[0];
    assert_contains(&receipt.body, &generation.quoted_notification_namespace());

    let fault = gateway.app().post(without_text(&request)).await;
    let common = generation.common;
    let namespace = format!("\"http://www.csapi.org/schema/parlayx/common/{common}\"");
    assert_contains(&fault.body, &namespace);
}

async fn check_subscribing(gateway: &TestGateway, generation: &Generation) {
    let keyword = generation.send;
    let namespace = format!("manager/{}", generation.manager);
    let request = subscribe_envelope(gateway, keyword).replace("manager/v2_3", &namespace);
    gateway.app().post(request).await.assert_ok();

    gateway.smsc.deliver_mo_text(keyword).await;
    let body = &gateway
        .endpoint
        .wait_for_requests(&format!("/{keyword}"), 1)
        .await[0]
        .body;
    assert_contains(body, &generation.quoted_notification_namespace());
    let has_date_time = body.contains("dateTime");
    assert_eq!(has_date_time, generation.has_date_time, "{body}");
    assert!(!body.contains("Header"), "{body}");
}

async fn check_polling(gateway: &TestGateway, generation: &Generation) {
    gateway.smsc.deliver_mo_text("other").await;
    let parts = "<p:registrationIdentifier>all</p:registrationIdentifier>";
    let request = envelope("getReceivedSms", "", parts).replace("v2_2", generation.notification);

    let reply = gateway.app().post(request).await;
    assert_eq!(reply.xml_texts("message").len(), 1);
    assert_eq!(reply.body.contains("dateTime"), generation.has_date_time);
}

#[tokio::test]
async fn soap_1_2_is_answered_in_kind() {
    let gateway = setup().start().await;
    let request = send_envelope(&gateway, "sent").replace(
        "http://schemas.xmlsoap.org/soap/envelope/",
        "http://www.w3.org/2003/05/soap-envelope",
    );

    let reply = gateway.app().post(request.clone()).await;
    let fault = gateway.app().post(without_text(&request)).await;
    let receipt = &gateway.endpoint.wait_for_requests("/sent", 1).await[0];
    for (media_type, body) in [
        (reply.assert_ok().header("content-type"), &reply.body),
        (fault.header("content-type"), &fault.body),
        (receipt.header("content-type"), &receipt.body),
    ] {
        assert!(media_type.starts_with("application/soap+xml"), "{body}");
        assert_contains(body, "/2003/05/soap-envelope");
    }

    assert_eq!(fault.status, 500);
    assert_eq!(fault.xml_texts("Value"), ["soapenv:Sender"]);
    assert_eq!(fault.xml_texts("messageId"), ["SVC0002"]);
}

#[tokio::test]
async fn huawei_notifications_are_written_byte_for_byte_as_its_clients_expect() {
    let gateway = setup().start().await;
    let profile = json!({"dialect": "huawei"});
    gateway.put_partner("app", profile).await.assert_ok();
    let app = gateway.app();

    app.post(send_envelope(&gateway, "Sample"))
        .await
        .assert_ok();
    gateway.endpoint.wait_for_requests("/Sample", 1).await;
    app.post(subscribe_envelope(&gateway, "Sample"))
        .await
        .assert_ok();
    gateway.smsc.deliver_mo_text("Sample text").await;

    let callbacks = gateway.endpoint.wait_for_requests("/Sample", 2).await;
    let operations = ["notifySmsDeliveryReceipt", "notifySmsReception"];
    for (callback, operation) in callbacks.iter().zip(operations) {
        // Ids and times differ from run to run, so they are copied from the callback.
        let actual = |element| xml_texts(&callback.body, element).concat();
        let expected = fill_fixture(
            &format!("soap-replies/huawei-{operation}.xml"),
            &[
                ("USER", "app"),
                ("SERVICE_ID", "4711"),
                ("CORRELATOR", "Sample"),
                ("SHORTCODE", "55501"),
                ("TRACE_ID", &actual("traceUniqueID")),
                ("TIMESTAMP", &actual("timeStamp")),
                ("LINKID", &actual("linkid")),
                ("CREATED", &actual("dateTime")),
            ],
        );
        assert_eq!(callback.body, expected.trim());
    }
}

#[tokio::test]
async fn huawei_notifications_carry_a_digest_when_a_password_is_set() {
    let gateway = setup().start().await;
    let profile = json!({
        "dialect": "huawei",
        "service_id": "99",
        "notify_id": "sdp",
        "notify_password": "hush",
    });
    let saved = gateway.put_partner("app", profile).await;
    assert!(!saved.assert_ok().body.contains("hush"));

    gateway.app().send(&[PHONE], "x").await;
    let receipt = &gateway.endpoint.wait_for_requests("/receipts", 1).await[0];
    assert_eq!(receipt.text("spRevId"), "sdp");
    assert_eq!(receipt.text("serviceId"), "99");
    let digest = Md5::digest(format!("sdphush{}", receipt.text("timeStamp")));
    assert_eq!(receipt.text("spRevpassword"), hex::encode_upper(digest));
}

#[tokio::test]
async fn huawei_faults_have_bare_ids_and_codes_of_their_own() {
    let gateway = setup().start().await;
    let profile = json!({"dialect": "huawei", "rate": 1});
    gateway.put_partner("app", profile).await.assert_ok();
    let app = gateway.app();

    // Apart from the cause that the gateway adds to `faultstring`, a fault is identical to the
    // fixture `huawei-fault.xml`.
    let overlong_address = "1".repeat(300);
    let fault = app
        .call("sendSms", &send_sms_parts(&[&overlong_address], "x"))
        .await;
    let fault_string = &fault.xml_texts("faultstring")[0];
    let (_, cause) = fault_string.split_once("part addresses").unwrap();
    let without_cause = fault.body.replace(&cause.replace('"', "&quot;"), "");
    let sample = read_fixture("soap-replies/huawei-fault.xml");
    assert_eq!(without_cause, sample.trim());

    let wrong_password = gateway
        .http
        .post(gateway.url(SEND_PATH))
        .basic_auth("app", Some("guess"))
        .body(send_envelope(&gateway, "x"));
    let refused = Reply::fetch_soap(wrong_password).await;
    assert_eq!(refused.xml_texts("faultcode"), ["SVC0901"]);

    let limited = wait_for("the rate limit", async || {
        let reply = app.call("sendSms", &send_sms_parts(&[PHONE], "x")).await;
        if reply.status == 200 {
            None
        } else {
            Some(reply)
        }
    })
    .await;
    assert_eq!(limited.xml_texts("faultcode"), ["POL0904"]);
    assert_contains(&limited.body, "PolicyException");
}

#[tokio::test]
async fn ctcc_has_its_own_namespaces_and_first_part() {
    let gateway = setup().start().await;
    let profile = json!({"dialect": "ctcc"});
    gateway.put_partner("app", profile).await.assert_ok();
    gateway
        .app()
        .subscribe("join", "55501", "")
        .await
        .assert_ok();

    gateway.smsc.deliver_mo_text("hello").await;
    let notification = &gateway.endpoint.wait_for_requests("/join", 1).await[0].body;
    assert_contains(
        notification,
        "\"http://www.chinatelecom.com.cn/schema/ctcc/sms/notification/v2_1/local\">\
         <ns2:registrationIdentifier>join<",
    );
    assert!(!notification.contains("dateTime"));

    let fault = gateway.app().get_delivery_status("1").await;
    assert_contains(
        &fault.body,
        "\"http://www.chinatelecom.com.cn/schema/ctcc/common/v2_1\"",
    );
}
