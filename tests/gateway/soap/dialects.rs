use md5::{Digest, Md5};

use crate::support::*;

const SERVICE_ID: &str = "<RequestSOAPHeader><serviceId>4711</serviceId></RequestSOAPHeader>";

fn subscription(world: &World, name: &str) -> String {
    let parts = format!(
        "<p:smsServiceActivationNumber>55501</p:smsServiceActivationNumber><p:criteria>{name}</p:criteria>"
    );
    envelope(
        "startSmsNotification",
        SERVICE_ID,
        &(reference("reference", &world.endpoint.url(&format!("/{name}")), name) + &parts),
    )
}

fn send(world: &World, name: &str) -> String {
    envelope(
        "sendSms",
        SERVICE_ID,
        &(sms(&["tel:15555550101"], "x")
            + &reference(
                "receiptRequest",
                &world.endpoint.url(&format!("/{name}")),
                name,
            )),
    )
}

#[tokio::test]
async fn each_generation_is_answered_faulted_and_notified_in_its_own_namespaces() {
    let world = setup().start().await;
    world.register("all", json!({})).await.ok();
    for (sending, notification, manager, common) in [
        ("v2_1", "v2_1", "v2_2", "v2_1"),
        ("v2_3", "v2_2", "v2_3", "v2_1"),
        ("v3_1", "v3_1", "v3_2", "v3_1"),
        ("v4_0", "v4_0", "v4_0", "v4_0"),
    ] {
        let (notified, has_time) = (
            format!(
                "\"http://www.csapi.org/schema/parlayx/sms/notification/{notification}/local\""
            ),
            sending != "v2_1",
        );
        let send = send(&world, &format!("sent{sending}"))
            .replace("send/v2_2", &format!("send/{sending}"));
        assert_contains(
            &world.app().post(send.clone()).await.ok().body,
            &format!("/send/{sending}/local"),
        );
        assert_contains(
            &world.endpoint.wait(&format!("/sent{sending}"), 1).await[0].body,
            &notified,
        );
        assert_contains(
            &world.app().post(send.replace(">x<", "><")).await.body,
            &format!("\"http://www.csapi.org/schema/parlayx/common/{common}\""),
        );

        world
            .app()
            .post(
                subscription(&world, sending)
                    .replace("manager/v2_3", &format!("manager/{manager}")),
            )
            .await
            .ok();
        world.smsc.text(sending).await;
        let told = &world.endpoint.wait(&format!("/{sending}"), 1).await[0].body;
        assert_eq!(
            (
                told.contains(&notified),
                told.contains("dateTime"),
                told.contains("Header")
            ),
            (true, has_time, false),
            "{told}"
        );

        world.smsc.text("other").await;
        let poll = envelope(
            "getReceivedSms",
            "",
            "<p:registrationIdentifier>all</p:registrationIdentifier>",
        );
        let polled = world.app().post(poll.replace("v2_2", notification)).await;
        assert_eq!(
            (
                polled.all("message").len(),
                polled.body.contains("dateTime")
            ),
            (1, has_time)
        );
    }
}

#[tokio::test]
async fn soap_1_2_is_answered_in_kind() {
    let world = setup().start().await;
    let send = send(&world, "sent").replace(
        "http://schemas.xmlsoap.org/soap/envelope/",
        "http://www.w3.org/2003/05/soap-envelope",
    );
    let (reply, fault) = (
        world.app().post(send.clone()).await,
        world.app().post(send.replace(">x<", "><")).await,
    );
    let told = &world.endpoint.wait("/sent", 1).await[0];
    for (media_type, body) in [
        (reply.ok().header("content-type"), &reply.body),
        (fault.header("content-type"), &fault.body),
        (told.header("content-type"), &told.body),
    ] {
        assert!(
            media_type.starts_with("application/soap+xml")
                && body.contains("/2003/05/soap-envelope"),
            "{body}"
        );
    }
    assert_eq!(
        (fault.status, fault.all("Value"), fault.all("messageId")),
        (500, vec!["soapenv:Sender".into()], vec!["SVC0002".into()])
    );
}

#[tokio::test]
async fn huawei_notifications_are_written_byte_for_byte_as_its_clients_expect() {
    let world = setup().start().await;
    world
        .put_partner("app", json!({"dialect": "huawei"}))
        .await
        .ok();
    world.app().post(send(&world, "Sample")).await.ok();
    world.endpoint.wait("/Sample", 1).await;
    world.app().post(subscription(&world, "Sample")).await.ok();
    world.smsc.text("Sample text").await;
    for (told, name) in world
        .endpoint
        .wait("/Sample", 2)
        .await
        .iter()
        .zip(["notifySmsDeliveryReceipt", "notifySmsReception"])
    {
        let [trace, stamp, link, at] = ["traceUniqueID", "timeStamp", "linkid", "dateTime"]
            .map(|name| texts(&told.body, name).concat());
        let values = [
            ("USER", "app"),
            ("SERVICE_ID", "4711"),
            ("CORRELATOR", "Sample"),
            ("SHORTCODE", "55501"),
            ("TRACE_ID", &trace),
            ("TIMESTAMP", &stamp),
            ("LINKID", &link),
            ("CREATED", &at),
        ];
        assert_eq!(
            told.body,
            filled(&format!("soap-replies/huawei-{name}.xml"), &values).trim()
        );
    }
}

#[tokio::test]
async fn huawei_notifications_prove_themselves_when_a_password_is_set() {
    let world = setup().start().await;
    let saved = world
        .put_partner(
            "app",
            json!({"dialect": "huawei", "service_id": "99", "notify_id": "sdp", "notify_password": "hush"}),
        )
        .await;
    assert!(!saved.ok().body.contains("hush"));
    world.app().send(&[PHONE], "x").await;
    let told = &world.endpoint.wait("/receipts", 1).await[0];
    assert_eq!(
        [told.text("spRevId"), told.text("serviceId")],
        ["sdp", "99"]
    );
    assert_eq!(
        told.text("spRevpassword"),
        hex::encode(Md5::digest(format!("sdphush{}", told.text("timeStamp"))))
    );
}

#[tokio::test]
async fn huawei_faults_have_bare_ids_and_codes_of_their_own() {
    let world = setup().start().await;
    world
        .put_partner("app", json!({"dialect": "huawei", "rate": 1}))
        .await
        .ok();
    let fault = world
        .app()
        .call("sendSms", &sms(&[&"1".repeat(300)], "x"))
        .await;
    let cause = fault.all("faultstring")[0]
        .split_once("part addresses")
        .unwrap()
        .1
        .to_owned();
    assert_eq!(
        fault.body.replace(&cause.replace('"', "&quot;"), ""),
        fixture("soap-replies/huawei-fault.xml").trim()
    );

    let request = world
        .http
        .post(world.url(SEND_PATH))
        .basic_auth("app", Some("guess"))
        .body(send(&world, "x"));
    assert_eq!(Reply::soap(request).await.all("faultcode"), ["SVC0901"]);
    let limited = wait_for("the rate limit", async || {
        Some(world.app().call("sendSms", &sms(&[PHONE], "x")).await)
            .filter(|reply| reply.status != 200)
    })
    .await;
    assert!(
        limited.all("faultcode") == ["POL0904"] && limited.body.contains("PolicyException"),
        "{}",
        limited.body
    );
}

#[tokio::test]
async fn ctcc_has_its_own_namespaces_and_first_part() {
    let world = setup().start().await;
    world
        .put_partner("app", json!({"dialect": "ctcc"}))
        .await
        .ok();
    world.app().subscribe("join", "55501", "").await.ok();
    world.smsc.text("hello").await;
    let told = &world.endpoint.wait("/join", 1).await[0].body;
    assert_contains(
        told,
        "\"http://www.chinatelecom.com.cn/schema/ctcc/sms/notification/v2_1/local\"><ns2:registrationIdentifier>join<",
    );
    assert!(!told.contains("dateTime"));
    assert_contains(
        &world.app().ask_status("1").await.body,
        "\"http://www.chinatelecom.com.cn/schema/ctcc/common/v2_1\"",
    );
}
