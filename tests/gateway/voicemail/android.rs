//! The commands of Android's dialer, word for word.

use crate::support::*;

const HEADERS: &str = "UID FETCH 1 (UID FLAGS INTERNALDATE RFC822.SIZE BODY.PEEK[HEADER.FIELDS (date subject from content-type to cc \
                       message-id content-duration)] BODYSTRUCTURE)";

#[tokio::test]
async fn a_full_synchronisation_works() {
    let world = setup().voicemail("").start().await;
    let phone = world.activated(PHONE, ANDROID).await;
    let mut imap = world.imap().await;
    assert_eq!(
        imap.ok("CAPABILITY").await,
        "* CAPABILITY IMAP4rev1 AUTH=DIGEST-MD5 QUOTA METADATA\r\n"
    );
    assert_eq!(
        imap.authenticate(USER, &phone.password).await,
        "a OK login successful\r\n"
    );
    assert_contains(&imap.ask("SELECT \"INBOX\"").await, "a OK [READ-WRITE]");
    assert_eq!(imap.ok("UID SEARCH 1:* NOT DELETED").await, "* SEARCH\r\n");

    let transcript = "Content-Type: text/plain; charset=utf-8\r\nX-Transcription: Source-ID=1\r\n\r\nCall me at the café";
    let body = multipart("b", &[transcript, &part("audio/amr", &amr(2))]);
    let mail = voice_mail(
        "15555550102@vvm.example.net",
        "Subject: say \"hi\" \\ there\r\n",
        &body,
    );
    phone.upload("/messages", "message/rfc822", mail).await.ok();
    phone.deposit().await;
    let sync = phone.next().await;
    assert_eq!(
        ["ev", "id", "c", "t", "s", "l"].map(|name| field(&sync, name)),
        ["NM", "1", "1", "v", "15555550102", "2"]
    );
    chrono::DateTime::parse_from_str(&field(&sync, "dt"), "%d/%m/%Y %H:%M %z").unwrap();
    assert_eq!(field(&phone.next().await, "c"), "2");

    assert_contains(&imap.ok("SELECT \"INBOX\"").await, "* 2 EXISTS\r\n");
    assert_eq!(
        imap.ok("UID SEARCH 1:* NOT DELETED").await,
        "* SEARCH 1 2\r\n"
    );
    assert_eq!(imap.ok("UID SEARCH UID 2").await, "* SEARCH 2\r\n");
    let (headers, whole) = (imap.ok(HEADERS).await, imap.section(1, "").await);
    for wanted in [
        "From: 15555550102@vvm.example.net\r\n",
        "Date: Tue, 19 Dec 2006 10:12:09 +0000\r\n",
        "Content-Duration: 2\r\n",
    ] {
        assert_contains(&headers, wanted);
    }
    assert_contains(&headers, &format!("RFC822.SIZE {} ", whole.len()));
    assert_contains(
        &headers.to_lowercase(),
        "bodystructure ((\"text\" \"plain\" (\"charset\" \"utf-8\")",
    );
    assert_contains(&headers.to_lowercase(), ")(\"audio\" \"amr\" ");
    assert!(
        !headers.contains("Importance") && !imap.ok("UID FETCH 1 ENVELOPE").await.contains("\\\"")
    );
    assert_eq!(
        (imap.file(1, "1").await, imap.file(1, "2").await),
        ("Call me at the café".into(), amr(2))
    );
    assert_eq!(imap.file(2, "1").await, wav(8000, 2));

    assert_eq!(imap.ok("UID STORE 1,2 +FLAGS.SILENT (\\SEEN)").await, "");
    assert_eq!(imap.ok("UID STORE 2 +FLAGS.SILENT (\\DELETED)").await, "");
    assert_eq!(imap.ok("EXPUNGE").await, "* 2 EXPUNGE\r\n");
    let quota = imap.ok("GETQUOTAROOT \"INBOX\"").await;
    assert_contains(
        &quota,
        "* QUOTAROOT INBOX \"\"\r\n* QUOTA \"\" (STORAGE 4 102400 MESSAGE 1 100 ",
    );
    assert_contains(&quota, " voice 1 100 voice-soft 1 90 ");
    assert_contains(&imap.ask("LOGOUT").await, "* BYE ");
    phone.assert_silence().await;

    // The last UID was expunged, and still does not come again.
    world.restart().await;
    assert_eq!(
        (phone.deposit().await, &phone.messages().await[0]["heard"]),
        (3, &json!(true))
    );
}

#[tokio::test]
async fn the_custom_commands_answer_in_the_standards_words() {
    let world = setup()
        .voicemail("languages = ['eng', 'fre']")
        .start()
        .await;
    let phone = world.activated(PHONE, ANDROID).await;
    world
        .imap()
        .await
        .says(
            "XCHANGE_TUI_PWD PWD=5678 OLD_PWD=2580",
            "NO command not allowed",
        )
        .await;
    let mut imap = phone.imap("INBOX").await;
    for (command, answer) in [
        (
            "XCHANGE_TUI_PWD PWD=5678 OLD_PWD=1234",
            "NO old password mismatch",
        ),
        (
            "XCHANGE_TUI_PWD PWD=56 OLD_PWD=2580",
            "NO password too short",
        ),
        (
            "XCHANGE_TUI_PWD PWD=56785678567 OLD_PWD=2580",
            "NO password too long",
        ),
        (
            "XCHANGE_TUI_PWD PWD=1111 OLD_PWD=2580",
            "NO password too weak",
        ),
        (
            "XCHANGE_TUI_PWD PWD=56a8 OLD_PWD=2580",
            "NO password contains invalid characters",
        ),
        ("XCHANGE_TUI_PWD PWD=5678", "NO unknown command"),
        (
            "XCHANGE_TUI_PWD PWD=5678 OLD_PWD=2580",
            "OK password changed successfully",
        ),
        (
            "CHANGE_TUI_PWD PWD=5679 OLD_PWD=5678",
            "OK password changed successfully",
        ),
        ("XCHANGE_VM_LANG LANG=xyz", "NO invalid language"),
        (
            "XCHANGE_VM_LANG LANG=eng",
            "OK language changed successfully",
        ),
        (
            "CHANGE_VM_LANG Lang=fre",
            "OK language changed successfully",
        ),
        ("CLOSE_NUT", "OK NUT closed"),
    ] {
        imap.says(command, answer).await;
    }
    assert_eq!(
        phone
            .admin("POST", "/pin-check", json!({"pin": "5679"}))
            .await
            .json()["matches"],
        true
    );
    assert_eq!(
        phone
            .admin("POST", "/pin-check", json!({"pin": "2580"}))
            .await
            .json()["matches"],
        false
    );
    assert_eq!(
        phone.admin("GET", "", Value::Null).await.json()["language"],
        "fre"
    );
}

#[tokio::test]
async fn a_store_that_fails_ends_the_session_and_never_says_no() {
    let world = setup().voicemail("").start().await;
    let phone = world.activated(PHONE, ANDROID).await;
    phone.deposit().await;
    let mut imap = phone.imap("INBOX").await;
    world
        .database
        .texts("ALTER TABLE voicemails RENAME TO hidden")
        .await;
    let answer = imap.ask("UID SEARCH 1:* NOT DELETED").await;
    assert!(
        answer.starts_with("* BYE ") && answer.lines().count() == 1,
        "{answer}"
    );
}
