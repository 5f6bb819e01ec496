//! The IMAP commands of Android's dialer, word for word.

use crate::support::*;

/// How Android fetches the headers and the structure of a new message.
const FETCH_HEADERS: &str = "UID FETCH 1 (UID FLAGS INTERNALDATE RFC822.SIZE \
    BODY.PEEK[HEADER.FIELDS (date subject from content-type to cc message-id content-duration)] \
    BODYSTRUCTURE)";
/// How Android lists a mailbox.
const SEARCH_ALL: &str = "UID SEARCH 1:* NOT DELETED";

/// Deposits a message with a transcript that is not ASCII, and a subject that IMAP must escape.
async fn deposit_with_transcript(phone: &Phone<'_>) {
    let transcript = "Content-Type: text/plain; charset=utf-8\r\n\
                      X-Transcription: Source-ID=1\r\n\
                      \r\n\
                      Call me at the café";
    let body = multipart("b", &[transcript, &mime_part("audio/amr", &amr(2))]);
    let subject = "Subject: say \"hi\" \\ there\r\n";
    let mail = voice_mail("15555550102@vvm.example.net", subject, &body);
    phone
        .upload("/messages", "message/rfc822", mail)
        .await
        .assert_ok();
}

/// Fetches the headers of the message from [`deposit_with_transcript`], and checks them.
async fn assert_headers_suit_android(imap: &mut ImapClient) {
    let headers = imap.assert_ok(FETCH_HEADERS).await;
    assert_contains(&headers, "From: 15555550102@vvm.example.net\r\n");
    assert_contains(&headers, "Date: Tue, 19 Dec 2006 10:12:09 +0000\r\n");
    assert_contains(&headers, "Content-Duration: 2\r\n");
    assert!(!headers.contains("Importance"));

    let whole = imap.fetch_section(1, "").await;
    assert_contains(&headers, &format!("RFC822.SIZE {} ", whole.len()));

    // The transcript and the audio are direct children of the multipart.
    let lower_case = headers.to_lowercase();
    assert_contains(
        &lower_case,
        r#"bodystructure (("text" "plain" ("charset" "utf-8")"#,
    );
    assert_contains(&lower_case, r#")("audio" "amr" "#);

    // An escaped quote inside a quoted string would break Android's parser.
    let envelope = imap.assert_ok("UID FETCH 1 ENVELOPE").await;
    assert!(!envelope.contains("\\\""));
}

#[tokio::test]
async fn a_full_synchronisation_works() {
    let gateway = setup().voicemail("").start().await;
    let phone = gateway.activated_phone(PHONE, ANDROID_ACTIVATE).await;

    // The phone logs in, and finds its mailbox empty.
    let mut imap = gateway.imap().await;
    assert_eq!(
        imap.assert_ok("CAPABILITY").await,
        "* CAPABILITY IMAP4rev1 AUTH=DIGEST-MD5 QUOTA METADATA\r\n"
    );
    let login = imap.authenticate(VVM_USER, &phone.password).await;
    assert_eq!(login, "a OK login successful\r\n");
    assert_contains(&imap.command("SELECT \"INBOX\"").await, "a OK [READ-WRITE]");
    assert_eq!(imap.assert_ok(SEARCH_ALL).await, "* SEARCH\r\n");

    // Two messages arrive, each with its SYNC.
    deposit_with_transcript(&phone).await;
    phone.deposit().await;
    let sync = phone.next_sms().await;
    assert_eq!(vvm_field(&sync, "ev"), "NM");
    assert_eq!(vvm_field(&sync, "id"), "1");
    assert_eq!(vvm_field(&sync, "c"), "1");
    assert_eq!(vvm_field(&sync, "t"), "v");
    assert_eq!(vvm_field(&sync, "s"), "15555550102");
    assert_eq!(vvm_field(&sync, "l"), "2");
    chrono::DateTime::parse_from_str(&vvm_field(&sync, "dt"), "%d/%m/%Y %H:%M %z").unwrap();
    assert_eq!(vvm_field(&phone.next_sms().await, "c"), "2");

    // The phone fetches the two new messages.
    assert_contains(&imap.assert_ok("SELECT \"INBOX\"").await, "* 2 EXISTS\r\n");
    assert_eq!(imap.assert_ok(SEARCH_ALL).await, "* SEARCH 1 2\r\n");
    assert_eq!(imap.assert_ok("UID SEARCH UID 2").await, "* SEARCH 2\r\n");
    assert_headers_suit_android(&mut imap).await;
    assert_eq!(
        imap.fetch_attachment(1, "1").await,
        "Call me at the café".as_bytes()
    );
    assert_eq!(imap.fetch_attachment(1, "2").await, amr(2));
    assert_eq!(imap.fetch_attachment(2, "1").await, wav(8000, 2));

    // The phone's user hears both messages and deletes the second. The phone gets no SYNC for its
    // own changes.
    assert_eq!(
        imap.assert_ok("UID STORE 1,2 +FLAGS.SILENT (\\SEEN)").await,
        ""
    );
    assert_eq!(
        imap.assert_ok("UID STORE 2 +FLAGS.SILENT (\\DELETED)")
            .await,
        ""
    );
    assert_eq!(imap.assert_ok("EXPUNGE").await, "* 2 EXPUNGE\r\n");
    let quota = imap.assert_ok("GETQUOTAROOT \"INBOX\"").await;
    assert_contains(
        &quota,
        "* QUOTAROOT INBOX \"\"\r\n* QUOTA \"\" (STORAGE 4 102400 MESSAGE 1 100 ",
    );
    assert_contains(&quota, " voice 1 100 voice-soft 1 90 ");
    assert_contains(&imap.command("LOGOUT").await, "* BYE ");
    phone.assert_no_sms_pending().await;

    // UID 2 was expunged, but is not used again, even after a restart.
    gateway.restart().await;
    assert_eq!(phone.deposit().await, 3);
    assert_eq!(phone.messages().await[0]["heard"], true);
}

#[tokio::test]
async fn the_custom_commands_answer_in_the_standards_words() {
    let config = "languages = ['eng', 'fre']";
    let gateway = setup().voicemail(config).start().await;
    let phone = gateway.activated_phone(PHONE, ANDROID_ACTIVATE).await;

    let change_pin = "XCHANGE_TUI_PWD PWD=5678 OLD_PWD=2580";
    let mut before_login = gateway.imap().await;
    before_login
        .assert_reply(change_pin, "NO command not allowed")
        .await;

    let mut imap = phone.imap("INBOX").await;
    for (arguments, refusal) in [
        ("PWD=5678 OLD_PWD=1234", "NO old password mismatch"),
        ("PWD=56 OLD_PWD=2580", "NO password too short"),
        ("PWD=56785678567 OLD_PWD=2580", "NO password too long"),
        ("PWD=1111 OLD_PWD=2580", "NO password too weak"),
        (
            "PWD=56a8 OLD_PWD=2580",
            "NO password contains invalid characters",
        ),
        ("PWD=5678", "NO unknown command"),
    ] {
        let command = format!("XCHANGE_TUI_PWD {arguments}");
        imap.assert_reply(&command, refusal).await;
    }

    // Each command is also accepted without its leading X.
    let pin_changed = "OK password changed successfully";
    let language_changed = "OK language changed successfully";
    for (command, expected) in [
        (change_pin, pin_changed),
        ("CHANGE_TUI_PWD PWD=5679 OLD_PWD=5678", pin_changed),
        ("XCHANGE_VM_LANG LANG=xyz", "NO invalid language"),
        ("XCHANGE_VM_LANG LANG=eng", language_changed),
        ("CHANGE_VM_LANG Lang=fre", language_changed),
        ("CLOSE_NUT", "OK NUT closed"),
    ] {
        imap.assert_reply(command, expected).await;
    }

    for (pin, is_current) in [("5679", true), ("2580", false)] {
        let check = phone.admin("POST", "/pin-check", json!({"pin": pin})).await;
        assert_eq!(check.json()["matches"], is_current);
    }
    let subscriber = phone.admin("GET", "", Value::Null).await.json();
    assert_eq!(subscriber["language"], "fre");
}

/// A NO to SEARCH would make Android delete its own copies of the messages.
#[tokio::test]
async fn a_store_that_fails_ends_the_session_and_never_says_no() {
    let gateway = setup().voicemail("").start().await;
    let phone = gateway.activated_phone(PHONE, ANDROID_ACTIVATE).await;
    phone.deposit().await;
    let mut imap = phone.imap("INBOX").await;

    let break_the_store = "ALTER TABLE voicemails RENAME TO hidden";
    gateway.database.query_texts(break_the_store).await;

    let response = imap.command(SEARCH_ALL).await;
    assert!(response.starts_with("* BYE "), "{response}");
    assert_eq!(response.lines().count(), 1, "{response}");
}
