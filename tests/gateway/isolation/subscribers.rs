use crate::support::*;

const EVENT: &str = "Event: message-summary";

/// `PHONE` has a message and a subscription. `CALLER` is another subscriber, with its own passwords.
#[tokio::test]
async fn no_protocol_shows_or_changes_what_is_another_subscribers() {
    let world = setup().sip("").start().await;
    let (owner, rival) = (
        world.activated(PHONE, ANDROID).await,
        world.activated(CALLER, ANDROID).await,
    );
    owner.put(json!({"sip_password": "owners"})).await.ok();
    rival
        .put(json!({"sip_password": "rivals", "pin": "1111"}))
        .await
        .ok();
    owner.deposit().await;
    let holdings = async || {
        (
            owner.messages().await,
            owner.admin("GET", "", Value::Null).await.body,
            world.database.texts("SELECT id FROM watchers").await,
        )
    };
    let before = holdings().await;

    assert_contains(
        &world.imap().await.authenticate(USER, &rival.password).await,
        "a NO",
    );
    let mut imap = rival.imap("INBOX").await;
    for folder in [
        USER,
        "../15555550101/INBOX",
        "\"#user/15555550101\"",
        "15555550101.INBOX",
    ] {
        for command in [
            format!("SELECT {folder}"),
            format!("STATUS {folder} (MESSAGES)"),
            format!("GETQUOTAROOT {folder}"),
        ] {
            assert!(!imap.ask(&command).await.contains("a OK"), "{command}");
        }
    }
    assert_contains(&imap.ok("SELECT INBOX").await, "* 0 EXISTS");
    for command in [
        "UID FETCH 1:* (BODY[])",
        "UID SEARCH ALL",
        "UID STORE 1 +FLAGS (\\Deleted \\Seen)",
        "EXPUNGE",
        "LIST \"\" *",
        "XCHANGE_TUI_PWD PWD=9999 OLD_PWD=2580",
    ] {
        let answer = imap.ask(command).await;
        assert!(
            !answer.contains("FETCH (")
                && !answer.contains("SEARCH 1")
                && !answer.contains("5550101"),
            "{command}: {answer}"
        );
    }

    assert_contains(
        &Smtp::connect(&world)
            .await
            .authenticate(USER, &rival.password)
            .await,
        "535",
    );
    let mut smtp = rival.smtp().await;
    let mut replies = Vec::new();
    let forged = voice_mail(
        USER,
        &format!("To: {USER}\r\n"),
        &part("audio/amr", &amr(2)),
    ) + "\r\n.";
    for line in [
        &format!("MAIL FROM:<{USER}>"),
        &format!("RCPT TO:<{USER}>"),
        "DATA",
        &forged,
    ] {
        replies.push(smtp.ask(line).await);
        if replies.last().unwrap().starts_with('5') {
            break;
        }
    }
    assert!(replies.last().unwrap().starts_with('5'), "{replies:?}");

    let asserted = format!("P-Asserted-Identity: <{ACCOUNT}>");
    for (method, user) in [
        ("SUBSCRIBE", CALLER),
        ("SUBSCRIBE", PHONE),
        ("REGISTER", CALLER),
        ("REGISTER", PHONE),
    ] {
        let mut agent = world.agent().await;
        let challenge = agent.ask(method, ACCOUNT, &[EVENT, &asserted]).await;
        agent
            .ask(
                method,
                ACCOUNT,
                &[
                    EVENT,
                    &asserted,
                    &challenge.is(401).authorization(method, user, "rivals"),
                ],
            )
            .await
            .is(403);
    }

    let status = rival.command(&format!("STATUS:u={USER}")).await;
    assert!(
        !status.contains(&owner.password) && !status.contains(USER),
        "{status}"
    );
    rival
        .command(&format!("Deactivate:pv=11;ct=x;u={USER}"))
        .await;
    assert_eq!(holdings().await, before);
    assert_eq!(
        owner
            .admin("POST", "/pin-check", json!({"pin": "2580"}))
            .await
            .json()["matches"],
        true
    );
}
