//! The commands that a phone sends by SMS (Activate, Deactivate and STATUS), and their answers.

use crate::support::*;

#[tokio::test]
async fn android_is_ready_at_once_and_keeps_its_password() {
    let config = "imap_port = 143\n\
                  smtp_port = 25\n\
                  languages = ['eng', 'fre']\n\
                  tui_number = '123'";
    let gateway = setup().voicemail(config).start().await;
    let phone = gateway.add_subscriber(PHONE, json!({})).await;
    assert_eq!(phone.state().await, "provisioned");

    let status = phone.send_vvm_command(ANDROID_ACTIVATE).await;
    let password = vvm_field(&status, "pw");
    assert!(password.len() >= 12);
    assert!(password.chars().all(|c| c.is_ascii_alphanumeric()));
    let expected = format!(
        "//VVM:STATUS:st=R;rc=0;srv=mail.example.net;tui=123;dn=9990;ipt=143;spt=25;\
         u={VVM_USER};pw={password};lang=eng|fre;g_len=60;vs_len=10;pw_len=4-10;\
         smtp_u={VVM_USER};smtp_pw={password}"
    );
    assert_eq!(status, expected);

    // Each further STATUS or Activate command gets the same STATUS SMS, even after a deactivation.
    assert_eq!(phone.send_vvm_command("Status").await, status);
    assert_eq!(phone.send_vvm_command(ANDROID_ACTIVATE).await, status);
    assert_contains(
        &phone.send_vvm_command("Deactivate:pv=11;ct=x").await,
        ":st=P;rc=0;",
    );
    assert_eq!(phone.send_vvm_command(ANDROID_ACTIVATE).await, status);

    // Neither the password nor the PIN can be read in the log, the admin API or the database.
    let subscriber = phone.admin("GET", "", Value::Null).await;
    let stored = gateway.database.voicemail_rows().await;
    for secret in [password.as_str(), "\"2580\""] {
        assert!(!gateway.log().contains(secret));
        assert!(!subscriber.body.contains(secret));
        assert!(!stored.contains(secret));
    }
}

#[tokio::test]
async fn a_phone_is_answered_with_its_prefix_on_its_port() {
    let gateway = setup().voicemail("").start().await;
    let activate = "Activate:pv=13;ct=X;pt=5499;//ORANGE";
    let phone = gateway.activated_phone(PHONE, activate).await;

    // A command that is sent to another port does not change the port that the phone has named.
    let status_request = json!({"to": "9990", "text": "STATUS", "port": 1808});
    gateway.smsc.deliver_mo(status_request).await;
    phone.next_sms().await;
    phone.deposit().await;
    assert_contains(
        &phone.next_sms().await,
        "//ORANGE:SYNC:ev=NM;id=1;c=1;t=v;s=15555550102;dt=",
    );

    // An activation without `pt` or a prefix is answered on the port that it was sent to.
    let bare_activate = json!({"to": "9990", "text": "Activate:dt=6", "port": 1808});
    gateway.smsc.deliver_mo(bare_activate).await;
    assert_contains(&phone.next_sms().await, "//VVM:STATUS:st=R");

    // Each STATUS takes two parts, so the SYNC is the fifth `submit_sm`.
    let submits = gateway.smsc.submits().await;
    let first_status = &submits[0];
    let sync = &submits[4];
    let last_status = &submits[5];

    // A STATUS is not sent as a type 0 (silent) SMS, because a phone never joins the parts of a
    // type 0 message.
    assert_eq!(first_status["data_coding"], 4);
    assert_eq!(first_status["protocol_id"], 0);
    assert_eq!(first_status["replace"], 0);
    assert_eq!(first_status["service_type"], "");

    assert_eq!(sync["data_coding"], 4);
    assert_eq!(sync["protocol_id"], 64);
    assert_eq!(sync["replace"], 1);
    assert_eq!(sync["service_type"], "VMN");

    // The user data headers address port 5499 (0x157B), and then port 1808 (0x0710).
    assert_eq!(user_data(sync)[..7], [6, 5, 4, 0x15, 0x7B, 0, 0]);
    assert_contains(last_status["user_data"].as_str().unwrap(), "05040710");
}

#[tokio::test]
async fn a_client_type_can_have_the_standards_forms() {
    let config = "client = [{ starts_with = 'Strict', server_prefix = true, quote_status = true, \
                  protocol_id = 0, replace = false, as_text = true }]";
    let gateway = setup().voicemail(config).start().await;
    let phone = gateway.add_subscriber(PHONE, json!({})).await;

    let status = phone
        .send_vvm_command("Activate:pv=12;ct=strict.1;pt=5499")
        .await;
    assert_contains(
        &status,
        "//VVM:STATUS:st=\"R\";rc=0;srv=2:mail.example.net;",
    );

    phone.deposit().await;
    assert_eq!(vvm_field(&phone.next_sms().await, "l"), "2");
    let sync = gateway.smsc.submits().await.pop().unwrap();
    assert_eq!(sync["data_coding"], 0);
    assert_eq!(sync["protocol_id"], 0);
    assert_eq!(sync["replace"], 0);
}

#[tokio::test]
async fn the_tutorial_and_the_operator_move_a_subscriber_through_every_state() {
    let config = "tutorial = true\n\
                  tutorial_recordings = 'both'\n\
                  waiting_sms = 'never'";
    let gateway = setup().voicemail(config).start().await;
    let phone = gateway.activated_phone(PHONE, ANDROID_ACTIVATE).await;

    // The provisioning state goes from New to Provisioned, back to New, and then to Ready.
    let status = phone.send_vvm_command("STATUS").await;
    assert_eq!(vvm_field(&status, "st"), "N");
    assert_eq!(vvm_field(&status, "pm"), "Y");
    assert_eq!(vvm_field(&status, "gm"), "B");
    assert_eq!(
        vvm_field(&phone.send_vvm_command("Deactivate").await, "st"),
        "P"
    );
    assert_eq!(
        vvm_field(&phone.send_vvm_command(ANDROID_ACTIVATE).await, "st"),
        "N"
    );
    let mut imap = phone.imap("INBOX").await;
    imap.assert_reply("XCLOSE_NUT", "OK NUT closed").await;
    assert_eq!(vvm_field(&phone.next_sms().await, "st"), "R");

    // When the subscriber is blocked, the phone gets a STATUS, cannot activate, and loses its IMAP
    // session.
    phone
        .put_subscriber(json!({"blocked": true}))
        .await
        .assert_ok();
    assert_eq!(phone.next_sms().await, "//VVM:STATUS:st=B;rc=0");
    assert_eq!(
        phone.send_vvm_command(ANDROID_ACTIVATE).await,
        "//VVM:STATUS:st=B;rc=0"
    );
    assert_eq!(imap.command("NOOP").await, "* BYE user is blocked\r\n");

    // The deposit sends no SYNC, so the next SMS is the STATUS for the unblocking.
    phone.deposit().await;
    phone.put_subscriber(json!({})).await.assert_ok();
    let status = phone.next_sms().await;
    assert_eq!(vvm_field(&status, "st"), "R");
    assert_ne!(vvm_field(&status, "pw"), phone.password);

    // Turning visual voicemail off for the subscriber leads to the provisioning state Unknown.
    phone
        .put_subscriber(json!({"visual": false}))
        .await
        .assert_ok();
    assert_eq!(phone.next_sms().await, "//VVM:STATUS:st=U;rc=5");
    assert_eq!(phone.state().await, "unknown");
}

#[tokio::test]
async fn each_failure_has_its_return_code() {
    let config = "known_clients_only = true\n\
                  client = [{ starts_with = 'google' }]\n\
                  require_initialized = true\n\
                  accept_activations = false\n\
                  signup_url = 'https://example.net/join'";
    let gateway = setup().voicemail(config).start().await;
    let phone = gateway.phone(PHONE);

    // The subscriber does not exist yet.
    assert_eq!(
        phone.send_vvm_command(ANDROID_ACTIVATE).await,
        "//VVM:STATUS:st=U;rc=3"
    );

    let set_voicemail_grant = async |is_granted: bool| {
        let settings = json!({"voicemail": is_granted});
        gateway.put_partner("app", settings).await.assert_ok();
    };
    let with_signup_url = "5;rs=https://example.net/join";
    for (subscriber, command, return_code) in [
        (json!({"hosted_by": "app"}), ANDROID_ACTIVATE, "1"),
        (json!({}), "Activate:pv=11;ct=Google;pt=70000", "2"),
        (json!({"initialized": true}), ANDROID_ACTIVATE, "4"),
        (json!({"visual": false}), ANDROID_ACTIVATE, with_signup_url),
        (json!({}), "Activate:pv=11;ct=Other", "6"),
        (json!({}), "Activate:pv=20;ct=Google", "6"),
        (json!({"initialized": false}), ANDROID_ACTIVATE, "7"),
    ] {
        // A partner needs the `voicemail` grant to host a mailbox. The grant is then withdrawn,
        // because return code 1 is for a mailbox whose host has lost it.
        set_voicemail_grant(true).await;
        phone.put_subscriber(subscriber).await.assert_ok();
        set_voicemail_grant(false).await;

        let expected = format!("//VVM:STATUS:st=U;rc={return_code}");
        assert_eq!(phone.send_vvm_command(command).await, expected);
    }
}

#[tokio::test]
async fn a_silent_phone_lapses_and_gets_no_more_sync() {
    let config = "lapse_after = '1s'\nwaiting_sms = 'never'";
    let gateway = setup().voicemail(config).start().await;
    let phone = gateway.activated_phone(PHONE, ANDROID_ACTIVATE).await;
    wait_until("the lapse", async || phone.state().await == "provisioned").await;

    // If the deposit sent a SYNC, that would arrive before the answer to STATUS.
    phone.deposit().await;
    assert_eq!(
        vvm_field(&phone.send_vvm_command("STATUS").await, "st"),
        "P"
    );
}

#[tokio::test]
async fn a_sync_goes_ahead_of_a_backlog() {
    let gateway = setup().voicemail("").smsc("window = 1").start().await;
    let phone = gateway.activated_phone(PHONE, ANDROID_ACTIVATE).await;

    // While the SMSC is down, 200 messages queue up before the SYNC.
    gateway.smsc.set_quirks(refuse_binds()).await;
    gateway.smsc.drop_binds().await;
    gateway
        .app()
        .send(&as_strs(&phone_numbers(200)), "bulk")
        .await;
    phone.deposit().await;
    gateway.smsc.set_quirks(accept_binds()).await;
    phone.next_sms().await;

    let submits = gateway.smsc.submits().await;
    let sync_position = submits
        .iter()
        .position(|submit| submit["service_type"] == "VMN")
        .unwrap();
    assert!(sync_position < 10);
}
