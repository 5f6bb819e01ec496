//! A voicemail subscriber can neither see nor change another subscriber's data.

use crate::support::*;

const RIVAL_SIP_PASSWORD: &str = "rivals";

/// The owner's data, none of which the rival may change.
#[derive(Debug, PartialEq)]
struct OwnersData {
    messages: Vec<Value>,
    subscriber: String,
    mwi_subscriptions: Vec<String>,
}

async fn read_owners_data(gateway: &TestGateway, owner: &Phone<'_>) -> OwnersData {
    OwnersData {
        messages: owner.messages().await,
        subscriber: owner.admin("GET", "", Value::Null).await.body,
        mwi_subscriptions: gateway
            .database
            .query_texts("SELECT id FROM watchers")
            .await,
    }
}

/// The owner, `PHONE`, has a voicemail. The rival, `CALLER`, is a subscriber with its own
/// passwords, who tries each protocol on the owner's account.
#[tokio::test]
async fn no_protocol_shows_or_changes_what_is_another_subscribers() {
    let gateway = setup().sip("").start().await;
    let owner = gateway.activated_phone(PHONE, ANDROID_ACTIVATE).await;
    let rival = gateway.activated_phone(CALLER, ANDROID_ACTIVATE).await;
    owner
        .put_subscriber(json!({"sip_password": "owners"}))
        .await
        .assert_ok();
    let rivals_secrets = json!({"sip_password": RIVAL_SIP_PASSWORD, "pin": "1111"});
    rival.put_subscriber(rivals_secrets).await.assert_ok();
    owner.deposit().await;
    let before = read_owners_data(&gateway, &owner).await;

    try_imap(&gateway, &rival).await;
    try_smtp(&gateway, &rival).await;
    try_sip(&gateway).await;
    try_vvm_commands(&owner, &rival).await;

    assert_eq!(read_owners_data(&gateway, &owner).await, before);
    let pin_check = owner
        .admin("POST", "/pin-check", json!({"pin": "2580"}))
        .await;
    assert_eq!(pin_check.json()["matches"], true);
}

async fn try_imap(gateway: &TestGateway, rival: &Phone<'_>) {
    let login_as_owner = gateway
        .imap()
        .await
        .authenticate(VVM_USER, &rival.password)
        .await;
    assert_contains(&login_as_owner, "a NO");

    // No folder name leads to the owner's mailbox.
    let mut imap = rival.imap("INBOX").await;
    for folder in [
        VVM_USER,
        "../15555550101/INBOX",
        "\"#user/15555550101\"",
        "15555550101.INBOX",
    ] {
        for command in [
            format!("SELECT {folder}"),
            format!("STATUS {folder} (MESSAGES)"),
            format!("GETQUOTAROOT {folder}"),
        ] {
            assert!(!imap.command(&command).await.contains("a OK"), "{command}");
        }
    }

    // The owner's UID and PIN mean nothing in the rival's mailbox.
    assert_contains(&imap.assert_ok("SELECT INBOX").await, "* 0 EXISTS");
    for command in [
        "UID FETCH 1:* (BODY[])",
        "UID SEARCH ALL",
        "UID STORE 1 +FLAGS (\\Deleted \\Seen)",
        "EXPUNGE",
        "LIST \"\" *",
        "XCHANGE_TUI_PWD PWD=9999 OLD_PWD=2580",
    ] {
        let response = imap.command(command).await;
        for leak in ["FETCH (", "SEARCH 1", "5550101"] {
            assert!(!response.contains(leak), "{command}: {response}");
        }
    }
}

async fn try_smtp(gateway: &TestGateway, rival: &Phone<'_>) {
    let mut anonymous = SmtpClient::connect(gateway).await;
    let login_as_owner = anonymous.authenticate(VVM_USER, &rival.password).await;
    assert_contains(&login_as_owner, "535");

    // A message in the owner's name must be refused, at any step of the transaction.
    let mut smtp = rival.smtp().await;
    let forged = voice_mail(
        VVM_USER,
        &format!("To: {VVM_USER}\r\n"),
        &mime_part("audio/amr", &amr(2)),
    );
    let mut replies = Vec::new();
    for command in [
        &format!("MAIL FROM:<{VVM_USER}>"),
        &format!("RCPT TO:<{VVM_USER}>"),
        "DATA",
        &format!("{forged}\r\n."),
    ] {
        let reply = smtp.command(command).await;
        if reply.starts_with('5') {
            return;
        }
        replies.push(reply);
    }
    panic!("the forged message was not refused: {replies:?}");
}

/// Asks for the owner's account with the rival's password, under each of the two user names.
async fn try_sip(gateway: &TestGateway) {
    let event = "Event: message-summary";
    let identity = format!("P-Asserted-Identity: <{SIP_ACCOUNT}>");
    for method in ["SUBSCRIBE", "REGISTER"] {
        for user in [CALLER, PHONE] {
            let mut agent = gateway.sip_agent().await;
            let challenge = agent
                .send_request(method, SIP_ACCOUNT, &[event, &identity])
                .await;
            challenge.assert_status(401);

            let authorization = challenge.authorization(method, user, RIVAL_SIP_PASSWORD);
            let headers = [event, &identity, &authorization];
            agent
                .send_request(method, SIP_ACCOUNT, &headers)
                .await
                .assert_status(403);
        }
    }
}

/// Sends VVM commands by SMS that name the owner as their user.
async fn try_vvm_commands(owner: &Phone<'_>, rival: &Phone<'_>) {
    let status = rival
        .send_vvm_command(&format!("STATUS:u={VVM_USER}"))
        .await;
    assert!(!status.contains(&owner.password), "{status}");
    assert!(!status.contains(VVM_USER), "{status}");

    let deactivate = format!("Deactivate:pv=11;ct=x;u={VVM_USER}");
    rival.send_vvm_command(&deactivate).await;
}
