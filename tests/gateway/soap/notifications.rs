//! The settings that shape what a partner's SOAP code receives: `spRevpassword`, namespace
//! prefixes, and the generation of an off-line registration.

use std::process::Command;

use chrono::NaiveDateTime;
use md5::{Digest, Md5};
use roxmltree::Document;

use crate::support::contract::{GENERATIONS, PARLAY_X_2_0, expanded_names};
use crate::support::*;

const NOTIFY_PASSWORD: &str = "hush<&>hush";

/// Gives the partner `app` Huawei's dialect, a notification password and the settings `changes`.
async fn put_huawei_partner(gateway: &TestGateway, changes: Value) {
    let profile = json!({
        "dialect": "huawei",
        "notify_id": "sdp",
        "notify_password": NOTIFY_PASSWORD,
    });
    let reply = gateway.put_partner("app", merged(profile, changes)).await;
    reply.assert_ok();
}

/// Causes one `notifySmsDeliveryReceipt` and one `notifySmsReception`, and returns them.
async fn receipt_and_reception(gateway: &TestGateway) -> [ReceivedCallback; 2] {
    let app = gateway.app();
    app.send(&[PHONE], "x").await;
    app.subscribe("inbound", "55501", "").await.assert_ok();
    gateway.smsc.deliver_mo_text("hello").await;

    let mut receipts = gateway.endpoint.wait_for_requests("/receipts", 1).await;
    let mut receptions = gateway.endpoint.wait_for_requests("/inbound", 1).await;
    [receipts.remove(0), receptions.remove(0)]
}

#[tokio::test]
async fn sp_rev_password_is_an_upper_case_digest_over_the_partners_local_time() {
    let gateway = setup().start().await;
    put_huawei_partner(&gateway, json!({"time_zone": "+03:00"})).await;

    let three_hours = 3 * 3600;
    let earliest = seconds_from_now(three_hours - 1).naive_utc();
    for notification in receipt_and_reception(&gateway).await {
        let timestamp = notification.text("timeStamp");
        let digest = Md5::digest(format!("sdp{NOTIFY_PASSWORD}{timestamp}"));
        let upper_case = hex::encode(digest).to_uppercase();
        assert_eq!(notification.text("spRevpassword"), upper_case);

        let time = NaiveDateTime::parse_from_str(&timestamp, "%Y%m%d%H%M%S").unwrap();
        let latest = seconds_from_now(three_hours).naive_utc();
        assert!((earliest..=latest).contains(&time), "{time}");
    }
}

#[tokio::test]
async fn sp_rev_password_is_the_password_itself_for_a_partner_that_asks_for_it() {
    let gateway = setup().start().await;
    put_huawei_partner(&gateway, json!({"notify_password_form": "plain"})).await;

    for notification in receipt_and_reception(&gateway).await {
        assert_eq!(notification.text("spRevId"), "sdp");
        assert_eq!(notification.text("spRevpassword"), NOTIFY_PASSWORD);
    }
    assert!(!gateway.log().contains("hush"));
}

/// One envelope of each kind that the gateway writes.
struct Envelopes {
    sent: String,
    polled: String,
    fault: String,
    soap_1_2_fault: String,
    receipt: String,
    reception: String,
}

impl Envelopes {
    /// Collects the envelopes for a partner that has this dialect and these `xml_prefixes`.
    async fn collect(dialect: &str, prefixes: Value) -> Self {
        let gateway = setup().start().await;
        let profile = json!({"dialect": dialect, "xml_prefixes": prefixes});
        gateway.put_partner("app", profile).await.assert_ok();
        let keyword = json!({"criteria": "ORDER"});
        gateway.register("orders", keyword).await.assert_ok();
        gateway.smsc.deliver_mo_text("order").await;

        let app = gateway.app();
        let [receipt, reception] = receipt_and_reception(&gateway).await;
        let sent = app.call("sendSms", &send_sms_parts(&[PHONE], "x")).await;
        let soap_1_2_request = envelope("sendSms", "", "").replace(
            "http://schemas.xmlsoap.org/soap/envelope/",
            "http://www.w3.org/2003/05/soap-envelope",
        );
        Self {
            sent: sent.body,
            polled: app.get_received_sms("orders").await.body,
            fault: app.get_delivery_status("1").await.body,
            soap_1_2_fault: app.post(soap_1_2_request).await.body,
            receipt: receipt.body,
            reception: reception.body,
        }
    }

    fn all(&self) -> [&str; 6] {
        [
            &self.sent,
            &self.polled,
            &self.fault,
            &self.soap_1_2_fault,
            &self.receipt,
            &self.reception,
        ]
    }

    /// The namespace and local name of every element, which no choice of prefixes may change.
    fn expanded_names(&self) -> [Vec<(String, String)>; 6] {
        self.all()
            .map(|envelope| expanded_names(Document::parse(envelope).unwrap().root_element()))
    }
}

#[tokio::test]
async fn the_partners_prefixes_are_in_replies_faults_and_notifications() {
    let prefixes = json!({"envelope": "SOAP-ENV", "operation": "loc", "header": "v2"});
    let huawei = Envelopes::collect("huawei", prefixes.clone()).await;
    for envelope in huawei.all() {
        assert_contains(envelope, "<SOAP-ENV:Body>");
        for default in ["soapenv", "ns1", "ns2"] {
            assert!(!envelope.contains(default), "{envelope}");
        }
    }

    assert_contains(&huawei.sent, "<loc:result>");
    assert_contains(&huawei.polled, "<loc:result><message>order</message>");
    assert_contains(&huawei.fault, "<detail><loc:ServiceException ");
    assert_contains(&huawei.soap_1_2_fault, "<SOAP-ENV:Value>SOAP-ENV:Sender<");
    assert_contains(&huawei.receipt, "<SOAP-ENV:Header><v2:NotifySOAPHeader ");
    assert_contains(&huawei.receipt, "<v2:spId>app</v2:spId>");
    assert_contains(&huawei.reception, "<loc:message><message>hello</message>");

    let standard = Envelopes::collect("standard", prefixes).await;
    assert_contains(&standard.fault, "<faultcode>SOAP-ENV:Client</faultcode>");
}

#[tokio::test]
async fn an_empty_prefix_gives_bare_names_and_an_unset_prefix_keeps_its_default() {
    let envelopes = Envelopes::collect("huawei", json!({"operation": ""})).await;
    assert_contains(&envelopes.sent, "<soapenv:Body><sendSmsResponse xmlns=");
    assert_contains(&envelopes.sent, "<result>");
    assert_contains(&envelopes.polled, "<result><message xmlns=\"\">order<");
    assert_contains(&envelopes.receipt, "<correlator>fixed</correlator>");
    assert_contains(&envelopes.receipt, "<ns1:spId>app</ns1:spId>");

    let envelopes = Envelopes::collect("standard", json!({"envelope": ""})).await;
    assert_contains(&envelopes.sent, "<Body><ns1:sendSmsResponse ");
    assert_contains(&envelopes.fault, "<faultcode xmlns=\"\">soapenv:Client<");
    assert_contains(&envelopes.reception, "<Body><ns2:notifySmsReception ");
}

#[tokio::test]
async fn no_choice_of_prefixes_moves_an_element_to_another_namespace() {
    let expected = Envelopes::collect("huawei", json!({}))
        .await
        .expanded_names();

    for envelope in ["", "e"] {
        for operation in ["", "x"] {
            for header in ["", "x"] {
                let prefixes =
                    json!({"envelope": envelope, "operation": operation, "header": header});
                let envelopes = Envelopes::collect("huawei", prefixes.clone()).await;
                assert_eq!(envelopes.expanded_names(), expected, "{prefixes}");
            }
        }
    }
}

#[tokio::test]
async fn an_off_line_registration_is_notified_in_its_generation_after_a_restart() {
    let gateway = setup().start().await;
    for generation in GENERATIONS {
        let name = generation.name.replace('.', "x");
        let url = gateway.endpoint.url(&format!("/{name}"));
        let fields = json!({"criteria": name, "endpoint": url, "generation": generation.name});
        gateway.register(&name, fields).await.assert_ok();
    }
    gateway.restart().await;

    for generation in GENERATIONS {
        let name = generation.name.replace('.', "x");
        gateway.smsc.deliver_mo_text(&name).await;

        let path = format!("/{name}");
        let notification = &gateway.endpoint.wait_for_requests(&path, 1).await[0];
        generation.assert_valid("notification", &notification.body);
        let has_date_time = notification.body.contains("dateTime");
        assert_eq!(has_date_time, generation != PARLAY_X_2_0);
    }
}

/// Generates and compiles `tests/clients/gsoap_server.c` from the gateway's Parlay X 2.0 WSDL, in
/// a new folder.
async fn build_gsoap_server(gateway: &TestGateway) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    let mut command = Command::new("sh");
    command
        .arg(concat!(
            env!("CARGO_MANIFEST_DIR"),
            "/tests/clients/gsoap_build.sh"
        ))
        .arg(gateway.url("/wsdl/notification.wsdl?generation=2.0"))
        .current_dir(&folder)
        .env_remove("http_proxy");
    run_to_end(command).await.assert_success();
    folder
}

#[tokio::test]
#[ignore = "needs gsoap and libgsoap-dev"]
async fn a_strict_gsoap_server_of_2_0_takes_the_notifications_of_2_0_only() {
    let gateway = setup().config("callbacks.retry_for = '1ms'").start().await;
    let folder = build_gsoap_server(&gateway).await;
    let mut command = Command::new(folder.path().join("gsoap_server"));
    let server = Process::spawn(folder.path(), &mut command).await;
    let url = format!("http://{}/", server.addresses["http"]);
    let wait_for_log = async |line: &str| {
        let read_log = || std::fs::read_to_string(folder.path().join("log")).unwrap();
        wait_until(line, async || read_log().contains(line)).await;
    };

    let registration = json!({"endpoint": url, "generation": "2.0"});
    gateway.register("old", registration).await.assert_ok();
    gateway.smsc.deliver_mo_text("Crème <&>").await;
    wait_for_log(&format!("reception old tel:{PHONE} tel:55501 Crème <&>")).await;

    let parts = send_sms_parts(&[PHONE], "x") + &simple_reference("receiptRequest", &url, "sent");
    let request = envelope("sendSms", "", &parts).replace("send/v2_2", "send/v2_1");
    gateway.app().post(request).await.assert_ok();
    wait_for_log(&format!("receipt sent {PHONE} {DELIVERED}")).await;

    let of_2_1 = json!({"endpoint": url});
    gateway.register("old", of_2_1).await.assert_ok();
    gateway.smsc.deliver_mo_text("hello").await;
    wait_for_log("not implemented").await;
    gateway.wait_for_metric(PARKED_CALLBACKS, 1).await;
}
