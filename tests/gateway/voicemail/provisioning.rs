//! Activate, Deactivate and STATUS, and the SMS that answer them.

use crate::support::*;

#[tokio::test]
async fn android_is_ready_at_once_and_keeps_its_password() {
    let world = setup()
        .voicemail(
            "imap_port = 143\nsmtp_port = 25\nlanguages = ['eng', 'fre']\ntui_number = '123'",
        )
        .start()
        .await;
    let phone = world.subscriber(PHONE, json!({})).await;
    assert_eq!(phone.state().await, "provisioned");
    let status = phone.command(ANDROID).await;
    let password = field(&status, "pw");
    assert!(password.len() >= 12 && password.chars().all(|c| c.is_ascii_alphanumeric()));
    assert_eq!(
        status,
        format!(
            "//VVM:STATUS:st=R;rc=0;srv=mail.example.net;tui=123;dn=9990;ipt=143;spt=25;u={USER};pw={password};lang=eng|fre;\
             g_len=60;vs_len=10;pw_len=4-10;smtp_u={USER};smtp_pw={password}"
        )
    );
    for command in ["Status", ANDROID] {
        assert_eq!(phone.command(command).await, status);
    }
    assert_contains(&phone.command("Deactivate:pv=11;ct=x").await, ":st=P;rc=0;");
    assert_eq!(phone.command(ANDROID).await, status);
    for secret in [password.as_str(), "\"2580\""] {
        assert!(
            !world.log().contains(secret)
                && !phone
                    .admin("GET", "", Value::Null)
                    .await
                    .body
                    .contains(secret)
        );
        assert!(!world.database.voicemail_rows().await.contains(secret));
    }
}

#[tokio::test]
async fn a_phone_is_answered_with_its_prefix_on_its_port() {
    let world = setup().voicemail("").start().await;
    let phone = world
        .activated(PHONE, "Activate:pv=13;ct=X;pt=5499;//ORANGE")
        .await;
    world
        .smsc
        .deliver(json!({"to": "9990", "text": "STATUS", "port": 1808}))
        .await;
    phone.next().await;
    phone.deposit().await;
    assert_contains(
        &phone.next().await,
        "//ORANGE:SYNC:ev=NM;id=1;c=1;t=v;s=15555550102;dt=",
    );
    world
        .smsc
        .deliver(json!({"to": "9990", "text": "Activate:dt=6", "port": 1808}))
        .await;
    assert_contains(&phone.next().await, "//VVM:STATUS:st=R");
    let submits = world.smsc.submits().await;
    let characteristics = |submit: &Value| {
        json!([
            submit["data_coding"],
            submit["protocol_id"],
            submit["replace"],
            submit["service_type"]
        ])
    };
    // A STATUS takes two parts, and a phone never joins parts of type 0.
    assert_eq!(characteristics(&submits[0]), json!([4, 0, 0, ""]));
    assert_eq!(characteristics(&submits[4]), json!([4, 64, 1, "VMN"]));
    assert_eq!(user_data(&submits[4])[..7], [6, 5, 4, 0x15, 0x7B, 0, 0]);
    assert_contains(submits[5]["user_data"].as_str().unwrap(), "05040710");
}

#[tokio::test]
async fn a_client_type_can_have_the_standards_forms() {
    let client = "client = [{ starts_with = 'Strict', server_prefix = true, quote_status = true, protocol_id = 0, replace = false, as_text = true }]";
    let world = setup().voicemail(client).start().await;
    let phone = world.subscriber(PHONE, json!({})).await;
    assert_contains(
        &phone.command("Activate:pv=12;ct=strict.1;pt=5499").await,
        "//VVM:STATUS:st=\"R\";rc=0;srv=2:mail.example.net;",
    );
    phone.deposit().await;
    assert_eq!(field(&phone.next().await, "l"), "2");
    let sync = world.smsc.submits().await.pop().unwrap();
    assert_eq!(
        json!([sync["data_coding"], sync["protocol_id"], sync["replace"]]),
        json!([0, 0, 0])
    );
}

#[tokio::test]
async fn the_tutorial_and_the_operator_move_a_subscriber_through_every_state() {
    let world = setup()
        .voicemail("tutorial = true\ntutorial_recordings = 'both'\nwaiting_sms = 'never'")
        .start()
        .await;
    let phone = world.activated(PHONE, ANDROID).await;
    let status = phone.command("STATUS").await;
    assert_eq!(
        ["st", "pm", "gm"].map(|name| field(&status, name)),
        ["N", "Y", "B"]
    );
    assert_eq!(field(&phone.command("Deactivate").await, "st"), "P");
    assert_eq!(field(&phone.command(ANDROID).await, "st"), "N");
    let mut imap = phone.imap("INBOX").await;
    imap.says("XCLOSE_NUT", "OK NUT closed").await;
    assert_eq!(field(&phone.next().await, "st"), "R");

    phone.put(json!({"blocked": true})).await.ok();
    for status in [phone.next().await, phone.command(ANDROID).await] {
        assert_eq!(status, "//VVM:STATUS:st=B;rc=0");
    }
    assert_eq!(imap.ask("NOOP").await, "* BYE user is blocked\r\n");
    phone.deposit().await;
    phone.put(json!({})).await.ok();
    let status = phone.next().await;
    assert!(field(&status, "st") == "R" && field(&status, "pw") != phone.password);
    phone.put(json!({"visual": false})).await.ok();
    assert_eq!(
        (phone.next().await.as_str(), phone.state().await),
        ("//VVM:STATUS:st=U;rc=5", json!("unknown"))
    );
}

#[tokio::test]
async fn each_failure_has_its_return_code() {
    let keys = "known_clients_only = true\nclient = [{ starts_with = 'google' }]\nrequire_initialized = true\n\
                accept_activations = false\nsignup_url = 'https://example.net/join'";
    let world = setup().voicemail(keys).start().await;
    let phone = world.phone(PHONE);
    assert_eq!(phone.command(ANDROID).await, "//VVM:STATUS:st=U;rc=3");
    for (fields, command, answer) in [
        (json!({"hosted_by": "app"}), ANDROID, "1"),
        (json!({}), "Activate:pv=11;ct=Google;pt=70000", "2"),
        (json!({"initialized": true}), ANDROID, "4"),
        (
            json!({"visual": false}),
            ANDROID,
            "5;rs=https://example.net/join",
        ),
        (json!({}), "Activate:pv=11;ct=Other", "6"),
        (json!({}), "Activate:pv=20;ct=Google", "6"),
        (json!({"initialized": false}), ANDROID, "7"),
    ] {
        world
            .put_partner("app", json!({"voicemail": true}))
            .await
            .ok();
        phone.put(fields).await.ok();
        world
            .put_partner("app", json!({"voicemail": false}))
            .await
            .ok();
        assert_eq!(
            phone.command(command).await,
            format!("//VVM:STATUS:st=U;rc={answer}")
        );
    }
}

#[tokio::test]
async fn a_silent_phone_lapses_and_gets_no_more_sync() {
    let world = setup()
        .voicemail("lapse_after = '1s'\nwaiting_sms = 'never'")
        .start()
        .await;
    let phone = world.activated(PHONE, ANDROID).await;
    wait_until("the lapse", async || phone.state().await == "provisioned").await;
    phone.deposit().await;
    assert_eq!(field(&phone.command("STATUS").await, "st"), "P");
}

#[tokio::test]
async fn a_sync_goes_ahead_of_a_backlog() {
    let world = setup().voicemail("").smsc("window = 1").start().await;
    let phone = world.activated(PHONE, ANDROID).await;
    world.smsc.set(down()).await;
    world.smsc.drop_binds().await;
    world.app().send(&strs(&numbers(200)), "bulk").await;
    phone.deposit().await;
    world.smsc.set(up()).await;
    phone.next().await;
    let submits = world.smsc.submits().await;
    assert!(
        submits
            .iter()
            .position(|submit| submit["service_type"] == "VMN")
            .unwrap()
            < 10
    );
}
