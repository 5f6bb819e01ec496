//! The settings that adapt the gateway to a partner's existing programs, in the admin API, the
//! commands and the console.

use crate::support::*;

const APP_PAGE: &str = "/partners/app";

async fn set(gateway: &TestGateway, flags: &str) -> Value {
    let command = format!("partner set app {flags}");
    gateway.run_command(&command).await.assert_success();
    gateway.admin_get("/partners/app").await
}

#[tokio::test]
async fn the_commands_set_keep_and_reset_the_client_settings() {
    let gateway = setup().start().await;

    let flags = "--dialect infobip --relax reused_correlator --time-zone -05:30 \
                 --notify-password-form plain --envelope-prefix SOAP-ENV --operation-prefix=";
    set(&gateway, flags).await;
    gateway.restart().await;
    let partner = set(&gateway, "--header-prefix h").await;

    assert_eq!(partner["dialect"], "infobip");
    assert_eq!(partner["relaxations"], json!(["reused_correlator"]));
    assert_eq!(partner["time_zone"], "-05:30");
    assert_eq!(partner["notify_password_form"], "plain");
    assert_eq!(
        partner["xml_prefixes"],
        json!({"envelope": "SOAP-ENV", "operation": "", "header": "h"})
    );

    let partner = set(
        &gateway,
        "--default-prefixes --time-zone= --notify-password-form digest",
    )
    .await;
    assert_eq!(partner.get("notify_password_form"), None);
    assert_eq!(partner["xml_prefixes"], json!({}));
    assert_eq!(partner["time_zone"], "+00:00");
}

#[tokio::test]
async fn the_console_shows_and_saves_the_client_settings() {
    let gateway = setup().start().await;
    let console = gateway.log_in_to_console().await;
    let form = |time_zone| {
        [
            ("action", "save-client"),
            ("time_zone", time_zone),
            ("notify_password_form", "plain"),
            ("envelope_prefix", "SOAP-ENV"),
            ("operation_prefix", "-"),
            ("header_prefix", ""),
            ("relax_reused_correlator", "on"),
        ]
    };

    let refused = console.post(APP_PAGE, &form("Nairobi")).await;
    assert_eq!(refused.status, 400);
    console.submit(APP_PAGE, &form("+03:00")).await;

    // A refused form shows what was typed, and the next page shows what is stored.
    for page in [refused.body, console.page(APP_PAGE).await] {
        assert_contains(&page, r#"name="envelope_prefix" value="SOAP-ENV""#);
        assert_contains(&page, r#"name="operation_prefix" value="-""#);
        assert_contains(&page, r#"name="header_prefix" value="""#);
        assert_contains(&page, r#"name="relax_reused_correlator" checked"#);
        assert_contains(&page, r#"name="relax_any_timestamp">"#);
        assert_contains(&page, "<option selected>plain</option>");
        assert_contains(&page, "Envelope prefix");
    }

    // Saving the policy leaves the client settings as they are.
    let policy = [
        ("action", "save"),
        ("senders", "55501"),
        ("dialect", "infobip"),
    ];
    console.submit(APP_PAGE, &policy).await;

    let partner = gateway.admin_get("/partners/app").await;
    assert_eq!(partner["dialect"], "infobip");
    assert_eq!(partner["time_zone"], "+03:00");
    assert_eq!(partner["relaxations"], json!(["reused_correlator"]));
    assert_eq!(
        partner["xml_prefixes"],
        json!({"envelope": "SOAP-ENV", "operation": ""})
    );
}

#[tokio::test]
async fn a_client_setting_that_cannot_work_is_refused_with_its_cause() {
    let gateway = setup().start().await;

    for (prefixes, cause) in [
        (json!({"envelope": "a b='c'"}), "ASCII letter"),
        (json!({"operation": "1st"}), "ASCII letter"),
        (json!({"header": "a:b"}), "ASCII letter"),
        (json!({"header": "a".repeat(33)}), "32 characters"),
        (json!({"operation": "XMLish"}), "reserved"),
        (json!({"envelope": "xsi"}), "reserved"),
        (
            json!({"envelope": "a", "operation": "a"}),
            "the operation would both",
        ),
        (json!({"envelope": "ns2"}), "the operation would both"),
        (json!({"header": "soapenv"}), "the header would both"),
        (json!({"body": "b"}), "body"),
    ] {
        let reply = gateway
            .put_partner("app", json!({"xml_prefixes": prefixes}))
            .await;
        reply.assert_problem(400, cause);
    }
    for (settings, cause) in [
        (json!({"time_zone": "Africa/Nairobi"}), "such as +03:00"),
        (json!({"notify_password_form": "md5"}), "plain"),
        (
            json!({"relaxations": ["certificate_only"]}),
            "needs certificates",
        ),
    ] {
        gateway
            .put_partner("app", settings)
            .await
            .assert_problem(400, cause);
    }

    let no_prefixes = json!({"xml_prefixes": {"envelope": "", "operation": "", "header": ""}});
    gateway.put_partner("app", no_prefixes).await.assert_ok();
}

#[tokio::test]
async fn an_empty_notify_password_removes_it_and_none_keeps_it() {
    let gateway = setup().start().await;
    let notified_password = async |count: usize| {
        gateway.app().send(&[PHONE], "x").await;
        let receipts = gateway.endpoint.wait_for_requests("/receipts", count).await;
        receipts[count - 1].text("spRevpassword")
    };

    set(
        &gateway,
        "--dialect huawei --notify-id sdp --notify-password first",
    )
    .await;
    set(&gateway, "--notify-password-form plain").await;
    assert_eq!(notified_password(1).await, "first");

    set(&gateway, "--notify-password=").await;
    assert_eq!(notified_password(2).await, "");
}

#[tokio::test]
async fn a_registration_notifies_in_its_generation() {
    let gateway = setup().start().await;
    let console = gateway.log_in_to_console().await;
    let url = |name: &str| gateway.endpoint.url(&format!("/{name}"));

    let by_default = json!({"criteria": "usual", "endpoint": url("usual")});
    gateway.register("usual", by_default).await.assert_ok();
    let by_api = json!({"criteria": "old", "endpoint": url("old"), "generation": "2.0"});
    gateway.register("old", by_api).await.assert_ok();
    let by_command = format!(
        "partner register app third --number 55501 --criteria third --generation 3.0 --endpoint {}",
        url("third")
    );
    gateway.run_command(&by_command).await.assert_success();
    let by_console = [
        ("action", "add"),
        ("partner", "app"),
        ("id", "fourth"),
        ("number", "55501"),
        ("criteria", "fourth"),
        ("endpoint", &url("fourth")),
        ("generation", "4.0"),
    ];
    console.submit("/keywords", &by_console).await;
    gateway.restart().await;

    for (name, generation, namespace) in [
        ("old", "2.0", "v2_1"),
        ("usual", "2.1", "v2_2"),
        ("third", "3.0", "v3_1"),
        ("fourth", "4.0", "v4_0"),
    ] {
        let path = format!("/partners/app/registrations/{name}");
        assert_eq!(gateway.admin_get(&path).await["generation"], generation);

        gateway.smsc.deliver_mo_text(name).await;
        let pushed = gateway
            .endpoint
            .wait_for_requests(&format!("/{name}"), 1)
            .await;
        assert_contains(
            &pushed[0].body,
            &format!("/sms/notification/{namespace}/local"),
        );
        assert_eq!(pushed[0].body.contains("dateTime"), generation != "2.0");
    }
}

#[tokio::test]
async fn a_generation_that_no_callback_would_use_is_refused() {
    let gateway = setup().start().await;
    let endpoint = gateway.endpoint.url("/in");

    for (fields, cause) in [
        (json!({"generation": "2.0"}), "needs an endpoint"),
        (
            json!({"generation": "3.0", "endpoint": endpoint, "format": "json"}),
            "format soap",
        ),
        (json!({"generation": "2.2", "endpoint": endpoint}), "4.0"),
    ] {
        gateway
            .register("in", fields)
            .await
            .assert_problem(400, cause);
    }

    // What `GET` returns can be sent back, whatever the format.
    let saved = gateway
        .register("in", json!({"endpoint": endpoint, "format": "json"}))
        .await;
    gateway
        .register("in", saved.assert_ok().json())
        .await
        .assert_ok();
}
