//! `packaging/nginx.conf`, run by nginx in front of the daemon and a stand-in for the old platform.

mod shared_host;

use std::collections::BTreeSet;
use std::sync::Arc;

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use self::shared_host::{LISTED_ADDRESS, OLD_ANSWER, PARTNER_ADDRESS, SharedHost};
use crate::support::*;

fn rest_message() -> Value {
    json!({"address": PHONE, "message": "hello"})
}

/// The values of the attributes `location` and `schemaLocation` of the elements with these names.
fn locations(xml: &str, elements: &[&str]) -> Vec<String> {
    let document = roxmltree::Document::parse(xml).unwrap();
    document
        .descendants()
        .filter(|node| elements.contains(&node.tag_name().name()))
        .filter_map(|node| {
            node.attribute("location")
                .or(node.attribute("schemaLocation"))
        })
        .map(str::to_owned)
        .collect()
}

#[tokio::test]
#[ignore = "needs nginx"]
async fn nginx_sends_every_soap_path_of_short_messaging_to_parlayd() {
    let host = SharedHost::start().await;
    let gateway = &host.gateway;
    gateway.register("orders", json!({})).await.assert_ok();

    let send_paths = [
        SEND_PATH,
        "/SendSmsService",
        "/SendSmsService/services/SendSms/",
        "/SendSmsService/services/SendSms/v3",
        "/SendSmsService/services/SendSms?wsdl",
        "/ParlayXSmsAccess/services/SendSms",
        "/parlayx21/sms/SendSms",
        "/sendsmsservice/services/sendsms",
    ];
    for path in send_paths {
        let send = envelope("sendSms", "", &send_sms_parts(&[PHONE], path));
        let reply = Reply::fetch_soap(host.post_as_app(path, send)).await;
        let id = reply.request_id();
        gateway.app().wait_for_status(&id, &[DELIVERED]).await;
    }
    assert_eq!(gateway.smsc.handset(PHONE).await, send_paths);

    let registration = "<p:registrationIdentifier>orders</p:registrationIdentifier>";
    let poll = envelope("getReceivedSms", "", registration);
    for path in [
        "/ReceiveSmsService/services/ReceiveSms",
        "/parlayx21/sms/ReceiveSms",
    ] {
        gateway.smsc.deliver_mo_text(path).await;
        let reply = Reply::fetch_soap(host.post_as_app(path, &poll)).await;
        assert_eq!(reply.xml_texts("message"), [path]);
    }

    let stop = envelope("stopSmsNotification", "", "<p:correlator>1</p:correlator>");
    for path in [
        "/SmsNotificationManagerService/services/SmsNotificationManager",
        "/parlayx21/sms/NotificationManager",
    ] {
        let reply = Reply::fetch_soap(host.post_as_app(path, &stop)).await;
        assert_eq!(reply.xml_texts("messageId"), ["SVC0002"]);
    }

    assert!(host.old_requests.lock().unwrap().is_empty());
}

#[tokio::test]
#[ignore = "needs nginx"]
async fn every_import_of_every_wsdl_resolves_through_nginx() {
    let host = SharedHost::start().await;
    let mut to_fetch = Vec::new();
    for generation in ["2.0", "2.1", "3.0", "4.0"] {
        for service in ["SendSms", "ReceiveSms", "SmsNotificationManager"] {
            let address = host.url(&format!("/{service}Service/services/{service}"));
            let url = format!("{address}?WSDL&generation={generation}");
            let wsdl = host.get(&url).await;
            assert_eq!(locations(&wsdl.assert_ok().body, &["address"]), [address]);
            to_fetch.push(url);
        }
        to_fetch.push(host.url(&format!("/wsdl/notification.wsdl?generation={generation}")));
    }

    let mut fetched = BTreeSet::new();
    while let Some(url) = to_fetch.pop() {
        assert!(url.starts_with(&host.url("/")), "{url}");
        if fetched.insert(url.clone()) {
            let file = host.get(&url).await;
            assert_ne!(file.assert_ok().body, OLD_ANSWER, "{url}");
            to_fetch.extend(locations(&file.body, &["import", "include"]));
        }
    }
    assert!(fetched.contains(&host.url("/wsdl/common.xsd")));
}

#[tokio::test]
#[ignore = "needs nginx"]
async fn nginx_takes_only_the_wsdl_from_the_notification_services_path() {
    let host = SharedHost::start().await;
    let path = "/SmsNotificationService/services/SmsNotification";

    for query in ["wsdl", "generation=2.0&WSDL"] {
        let wsdl = host.get(&host.url(&format!("{path}?{query}"))).await;
        assert_contains(&wsdl.assert_ok().body, "definitions");
    }

    assert_eq!(host.get(&host.url(path)).await.body, OLD_ANSWER);
    let notification = host.post(&format!("{path}?wsdl"), "<a/>");
    assert_eq!(Reply::fetch(notification).await.body, OLD_ANSWER);
}

#[tokio::test]
#[ignore = "needs nginx"]
async fn nginx_sends_every_rest_base_to_parlayd_with_its_path_intact() {
    let host = SharedHost::start().await;
    let bases = [
        "/smsmessaging/v1",
        "/smsmessaging/v3",
        "/1/smsmessaging",
        "/oneapi/1/smsmessaging",
        "/apicall/smsmessaging/1.0",
    ];
    let senders = [
        "tel%3A%2B15555550100",
        "tel:+15555550100",
        "%2B15555550100",
        "+15555550100",
        "55501",
    ];

    for base in bases {
        for sender in senders {
            let path = format!("{base}/outbound/{sender}/requests");
            let reply = Reply::fetch(host.post_as_app(&path, rest_message())).await;
            reply.assert_created();

            // parlayd builds the location from the path as it has received that path.
            let location = reply.header("location");
            assert!(location.starts_with(&host.url(&path)), "{location}");
            let statuses = host.get(&format!("{location}/deliveryInfos")).await;
            assert_contains(&statuses.assert_ok().body, "deliveryInfoList");
        }
    }

    assert!(host.old_requests.lock().unwrap().is_empty());
}

#[tokio::test]
#[ignore = "needs nginx"]
async fn nginx_passes_every_other_service_to_the_old_platform_unchanged() {
    let host = SharedHost::start().await;
    let targets = [
        "/",
        "/AmountChargingService/services/AmountCharging",
        "/SubscribeManageService/services/SubscribeManage",
        "/session_manager/SessionManager",
        "/TerminalLocationService/services/TerminalLocation?wsdl",
        "/parlayx21/terminal_location/TerminalLocationNotificationManager",
        "/SendUssdService/services/SendUssd",
        "/USSDNotificationManagerService/services/USSDNotificationManager",
        "/SendMessageService/services/SendMessage",
        "/MessageNotificationManagerService/services/MessageNotificationManager",
        "/1/payment/tel%3A%2B15555550101/transactions/amount",
        "/location/v1/queries/location?address=tel%3A%2B15555550101&next=/smsmessaging/SendSms",
        "/1/messaging//outbound/a%2Fb+c/requests",
        "/wsdl/parlayx_payment_types_2_1.xsd",
    ];

    // The body has the size of a large MMS.
    let body = "x".repeat(2_000_000);
    for target in targets {
        let request = host.post_as_app(target, &body).header("app_key", "7");
        assert_eq!(Reply::fetch(request).await.body, OLD_ANSWER, "{target}");

        let (parts, received) = host.old_requests.lock().unwrap().pop().unwrap();
        assert_eq!(parts.uri, target);
        assert_eq!(parts.headers["host"], host.address);
        assert_eq!(parts.headers["x-forwarded-for"], PARTNER_ADDRESS);
        assert_eq!(parts.headers["app_key"], "7");
        assert!(parts.headers.contains_key("authorization"));
        assert!(received == body);
    }
}

#[tokio::test]
#[ignore = "needs nginx"]
async fn a_shared_token_path_reaches_parlayd_only_for_the_listed_partners() {
    let host = SharedHost::start().await;
    let bank = json!({"password": "bank-password", "numbers": []});
    host.gateway.put_partner("bank", bank).await.assert_ok();
    let grant = "grant_type=client_credentials";
    let grant_with_secret = format!("{grant}&client_id=bank&client_secret=bank-password");
    let ask_as_bank = |path| {
        let request = host.post(path, grant);
        request.basic_auth("bank", Some("bank-password"))
    };
    let assert_token_sends = async |token_request| {
        let token = Reply::fetch(token_request).await.json()["access_token"].clone();
        let send = host.post(REQUESTS_PATH, rest_message());
        let reply = Reply::fetch(send.bearer_auth(token.as_str().unwrap())).await;
        reply.assert_created();
    };

    for path in [
        "/oauth/v3/token",
        "/oauth/v2/token",
        "/token",
        "/apicall/token",
    ] {
        assert_token_sends(host.post_as_app(path, grant)).await;
        assert_eq!(Reply::fetch(ask_as_bank(path)).await.body, OLD_ANSWER);

        let listed = host.client_at(LISTED_ADDRESS).post(host.url(path));
        assert_token_sends(listed.body(grant_with_secret.clone())).await;
        let unlisted = host.post(path, &grant_with_secret);
        assert_eq!(Reply::fetch(unlisted).await.body, OLD_ANSWER);
    }

    assert_token_sends(ask_as_bank("/parlayd/token")).await;
}

#[tokio::test]
#[ignore = "needs nginx"]
async fn parlayd_sees_the_partners_own_address_behind_nginx() {
    let host = SharedHost::start().await;
    let gateway = &host.gateway;
    let restriction = json!({"source_networks": [format!("{PARTNER_ADDRESS}/32")]});
    gateway.put_partner("app", restriction).await.assert_ok();

    let from_partner = host.post_as_app(REQUESTS_PATH, rest_message());
    Reply::fetch(from_partner).await.assert_created();

    // Even a client on nginx's own, trusted, address cannot claim the partner's address.
    let from_elsewhere = host
        .client_at("127.0.0.1")
        .post(host.url(REQUESTS_PATH))
        .basic_auth("app", Some(PASSWORD))
        .header("x-forwarded-for", PARTNER_ADDRESS)
        .json(&rest_message());
    assert_eq!(Reply::fetch(from_elsewhere).await.status, 401);
}

#[tokio::test]
#[ignore = "needs nginx"]
async fn a_partner_that_must_show_a_certificate_is_refused_behind_nginx() {
    let host = SharedHost::start().await;
    let pinned = json!({"certificates": ["ab".repeat(32)]});
    host.gateway.put_partner("app", pinned).await.assert_ok();

    let reply = Reply::fetch(host.post_as_app(REQUESTS_PATH, rest_message())).await;

    assert_eq!(reply.status, 401);
}

#[tokio::test]
#[ignore = "needs nginx"]
async fn an_http_1_0_client_without_a_host_header_gets_nginxs_name_in_the_wsdl() {
    let host = SharedHost::start().await;
    let connector = tokio_rustls::TlsConnector::from(Arc::new(host.tls_config()));
    let socket = TcpStream::connect(&host.address).await.unwrap();
    let server = socket.peer_addr().unwrap();
    let mut stream = connector.connect(server.ip().into(), socket).await.unwrap();

    let request = format!("GET {SEND_PATH}?wsdl HTTP/1.0\r\n\r\n");
    stream.write_all(request.as_bytes()).await.unwrap();
    let mut response = String::new();
    stream.read_to_string(&mut response).await.unwrap();

    let address = format!("https://sdp.example.net:{}{SEND_PATH}", server.port());
    assert_contains(&response, &address);
}

#[tokio::test]
#[ignore = "needs nginx"]
async fn nginxs_access_log_names_the_platform_and_leaves_out_a_query_token() {
    let host = SharedHost::start().await;
    let gateway = &host.gateway;
    let relaxation = json!({"relaxations": ["query_token"]});
    gateway.put_partner("app", relaxation).await.assert_ok();
    let token = gateway.app().rest().access_token().await;

    let target = format!("{REQUESTS_PATH}?access_token={token}");
    let reply = Reply::fetch(host.post(&target, rest_message())).await;
    reply.assert_created();

    let read_log = || std::fs::read_to_string(gateway.file_path("access.log")).unwrap();
    let line = format!("parlayd \"POST {REQUESTS_PATH}\" 201");
    wait_until("the access log's line", async || read_log().contains(&line)).await;
    assert!(!read_log().contains(&token));
}
