//! The IMAP of OMTP VVM 1.2, chapter 1, beyond the commands that Android uses.

use crate::support::*;

const NOT_ALLOWED: &str = "NO command not allowed";
const LOGIN_OK: &str = "OK login successful";

#[tokio::test]
async fn a_refused_login_has_the_standards_text() {
    let gateway = setup().voicemail("max_sessions = 1").start().await;
    let phone = gateway.activated_phone(PHONE, ANDROID_ACTIVATE).await;
    let login = format!("LOGIN {VVM_USER} {}", phone.password);
    let assert_new_login_gets = async |expected: &str| {
        gateway.imap().await.assert_reply(&login, expected).await;
    };

    let mut imap = gateway.imap().await;
    imap.assert_reply("SELECT INBOX", NOT_ALLOWED).await;
    imap.assert_reply("LOGIN 15555550199@vvm.example.net x", "NO unknown user")
        .await;
    let wrong_password = imap.authenticate(VVM_USER, "wrong").await;
    assert_eq!(wrong_password, "a NO invalid password\r\n");

    imap.assert_reply(&login, LOGIN_OK).await;
    assert_new_login_gets("NO too many sessions").await;
    imap.assert_ok("LOGOUT").await;
    assert_new_login_gets(LOGIN_OK).await;

    phone.send_vvm_command("Deactivate").await;
    assert_new_login_gets("NO service is not activated").await;

    phone
        .put_subscriber(json!({"visual": false}))
        .await
        .assert_ok();
    assert_new_login_gets("NO service is not provisioned").await;

    phone
        .put_subscriber(json!({"blocked": true}))
        .await
        .assert_ok();
    assert_new_login_gets("NO user is blocked").await;
}

#[tokio::test]
async fn what_table_1_leaves_out_is_not_allowed() {
    let gateway = setup().voicemail("").start().await;
    let phone = gateway.activated_phone(PHONE, ANDROID_ACTIVATE).await;
    phone.deposit().await;
    let mut imap = phone.imap("INBOX").await;

    // These commands are refused. Table 1 of OMTP VVM 1.2 lists the IMAP commands that a server
    // supports.
    for command in [
        "CREATE x",
        "DELETE INBOX",
        "RENAME INBOX x",
        "LSUB \"\" *",
        "COPY 1 GREETINGS",
        "UID COPY 1 GREETINGS",
        "IDLE",
        "SETQUOTA \"\" (STORAGE 1)",
        "STATUS GREETINGS (MESSAGES)",
        "STORE 1 +FLAGS (\\Flagged)",
        "STORE 1 +FLAGS ($CNS-Greeting-On)",
    ] {
        imap.assert_reply(command, NOT_ALLOWED).await;
    }
    let appended = imap.append("INBOX", "Subject: x\r\n\r\nx").await;
    assert_eq!(appended, "a NO command not allowed\r\n");

    // The session survives a literal that is too large, and a command that is malformed.
    let too_big = "NO [TOOBIG] the limit is 16384 bytes";
    imap.assert_reply("SEARCH TEXT {100000}", too_big).await;
    imap.assert_reply("FETCH 1 (", "BAD the arguments of FETCH are not valid")
        .await;
    assert_eq!(
        imap.assert_ok("LIST \"\" *").await,
        "* LIST (\\Noinferiors) \"/\" INBOX\r\n* LIST (\\Noinferiors) \"/\" GREETINGS\r\n"
    );
    assert_eq!(
        imap.assert_ok("STATUS INBOX (MESSAGES UNSEEN UIDNEXT)")
            .await,
        "* STATUS INBOX (MESSAGES 1 UNSEEN 1 UIDNEXT 2)\r\n"
    );

    // After EXAMINE nothing changes a flag, not even fetching the body.
    assert_contains(&imap.command("EXAMINE INBOX").await, "[READ-ONLY]");
    imap.assert_reply("STORE 1 +FLAGS (\\Deleted)", "NO the folder is read-only")
        .await;
    imap.assert_ok("FETCH 1 BODY[]").await;
    assert_eq!(phone.messages().await[0]["heard"], false);

    // A line that is too long closes the connection.
    imap.command(&"x".repeat(40_000)).await;
    let mut connection = imap.connection;
    assert_eq!(connection.read_line().await, "");
}

#[tokio::test]
async fn search_and_fetch_look_at_the_messages() {
    let gateway = setup().voicemail("").start().await;
    let phone = gateway.activated_phone(PHONE, ANDROID_ACTIVATE).await;

    // Message 1 is a large WAV file from today. Message 2 is urgent, is dated 2006, and has a
    // subject and a transcript.
    phone.deposit().await;
    let transcript = "Content-Type: plain/text\r\nX-Transcription: x\r\n\r\nThe rye is in";
    let body = multipart("b", &[transcript, &mime_part("audio/amr", &amr(2))]);
    let headers = "Importance: High\r\nSubject: Bread\r\n";
    let mail = voice_mail("15555550177@vvm.example.net", headers, &body);
    phone
        .upload("/messages", "message/rfc822", mail)
        .await
        .assert_ok();

    let mut imap = phone.imap("inbox").await;
    assert_contains(&imap.assert_ok("FETCH 1 BODY[TEXT]").await, "\\Seen");
    for (criteria, found) in [
        ("ALL", " 1 2"),
        ("UNSEEN", " 2"),
        ("FROM 0177", " 2"),
        ("HEADER Importance normal", " 1"),
        ("OR SEEN SUBJECT bread", " 1 2"),
        ("CHARSET UTF-8 BODY rye", " 2"),
        ("SENTBEFORE 1-Jan-2007", " 2"),
        ("BEFORE 1-Jan-2007", ""),
        ("LARGER 20000", " 1"),
        ("* (NOT SEEN)", " 2"),
    ] {
        let response = imap.assert_ok(&format!("SEARCH {criteria}")).await;
        assert_eq!(response, format!("* SEARCH{found}\r\n"), "{criteria}");
    }

    let whole = imap.fetch_section(2, "").await;
    let header = imap.fetch_section(2, "HEADER").await;
    let text = imap.fetch_section(2, "TEXT").await;
    assert_eq!(header + &text, whole);
    let audio_headers = imap.fetch_section(2, "2.MIME").await;
    assert_contains(&audio_headers, "Content-Type: audio/amr\r\n");

    // A partial fetch is refused, and a UID that does not exist is no error.
    imap.assert_reply("FETCH 2 BODY.PEEK[]<6.11>", NOT_ALLOWED)
        .await;
    assert_eq!(imap.assert_ok("UID FETCH 9 FLAGS").await, "");
}

#[tokio::test]
async fn a_session_sees_what_others_change() {
    let gateway = setup().voicemail("").start().await;
    let phone = gateway.activated_phone(PHONE, ANDROID_ACTIVATE).await;
    phone.deposit().await;
    phone.deposit().await;
    let mut deleter = phone.imap("INBOX").await;
    let mut observer = phone.imap("INBOX").await;

    // The session `observer` keeps its message sequence numbers until the server has told it of the
    // other session's deletion.
    deleter.assert_ok("STORE 1 +FLAGS (\\Deleted)").await;
    deleter.assert_ok("CLOSE").await;
    assert_contains(
        &observer.assert_ok("FETCH 2 UID").await,
        "* 2 FETCH (UID 2)",
    );

    let heard = json!({"heard": true});
    phone.admin("PATCH", "/messages/2", heard).await.assert_ok();
    phone.deposit().await;
    let updates = observer.assert_ok("NOOP").await;
    assert_contains(&updates, "* 1 EXPUNGE\r\n");
    assert_contains(&updates, "\\Seen");
    assert_contains(&updates, "* 3 EXISTS\r\n");
    assert_eq!(observer.assert_ok("CHECK").await, "");

    // The phone gets a SYNC for each of the three deposits, and one for the operator's change.
    let mut syncs = Vec::new();
    for _ in 0..4 {
        syncs.push(phone.next_sms().await);
    }
    let mailbox_update = "//VVM:SYNC:ev=MBU;c=0".to_owned();
    assert!(syncs.contains(&mailbox_update), "{syncs:?}");
}

#[tokio::test]
async fn metadata_lists_greeting_types_and_chooses_the_codec() {
    let gateway = setup().voicemail("").start().await;
    let phone = gateway.activated_phone(PHONE, ANDROID_ACTIVATE).await;
    phone.deposit().await;
    let mut imap = phone.imap("INBOX").await;

    let greeting_types = imap
        .assert_ok("GETMETADATA \"\" /private/VVM/GreetingTypesAllowed")
        .await;
    assert_contains(&greeting_types, "personal,voiceSignature,busyGreeting,");

    for (command, refusal) in [
        (
            "GETMETADATA \"\" /private/VVM/Other",
            "BAD GETMETADATA invalid parameter",
        ),
        (
            "GETMETADATA (DEPTH 1) \"\" /private/VVM/GreetingTypesAllowed",
            "BAD GETMETADATA command not allowed",
        ),
        (
            "SETMETADATA \"\" (/private/VVM/Accept \"audio/ogg\")",
            "BAD invalid parameter",
        ),
    ] {
        imap.assert_reply(command, refusal).await;
    }

    for (accepted, magic, file_size) in [
        ("audio/amr,audio/wav; codec=g711a", "#!AMR\n", 3206),
        ("audio/wav; codec=g711u", "RIFF", 16_058),
    ] {
        let command = format!("SETMETADATA \"\" (/private/VVM/Accept \"{accepted}\")");
        imap.assert_reply(&command, "OK SETMETADATA complete").await;

        let file = imap.fetch_attachment(1, "1").await;
        assert_eq!(&file[..magic.len()], magic.as_bytes());
        assert_eq!(file.len(), file_size);

        let message_size = imap.fetch_section(1, "").await.len();
        let stated_size = imap.assert_ok("FETCH 1 RFC822.SIZE").await;
        assert_contains(&stated_size, &format!("RFC822.SIZE {message_size})"));
    }

    // Transcoding has left the stored original unchanged.
    assert_eq!(phone.download("/messages/1/media").await, wav(8000, 2));
}

#[tokio::test]
async fn tls_is_offered_with_a_certificate_and_comes_before_a_plain_password() {
    let folder = tempfile::tempdir().unwrap();
    let certificate_file = folder.path().join("certificate");
    let key_file = folder.path().join("key");
    let issued = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    std::fs::write(&certificate_file, issued.cert.pem()).unwrap();
    std::fs::write(&key_file, issued.signing_key.serialize_pem()).unwrap();
    let certificate = issued.cert.der();

    let config = format!(
        "tls_certificate_file = {certificate_file:?}\n\
         tls_key_file = {key_file:?}\n\
         imaps_listen = '127.0.0.1:0'"
    );
    let gateway = setup().voicemail(&config).start().await;
    let phone = gateway.activated_phone(PHONE, ANDROID_ACTIVATE).await;
    let login = format!("LOGIN {VVM_USER} {}", phone.password);

    // IMAP refuses LOGIN before STARTTLS.
    let mut imap = gateway.imap().await;
    assert_contains(
        &imap.assert_ok("CAPABILITY").await,
        " STARTTLS LOGINDISABLED ",
    );
    imap.assert_reply(&login, NOT_ALLOWED).await;

    // A command that follows STARTTLS in the clear is thrown away, so this LOGIN has no effect.
    imap.assert_ok(&format!("STARTTLS\r\nb {login}")).await;
    let connection = imap.connection.start_tls(certificate).await;
    let mut imap = ImapClient { connection };
    assert_eq!(
        imap.assert_ok("CAPABILITY").await,
        "* CAPABILITY IMAP4rev1 AUTH=DIGEST-MD5 QUOTA METADATA\r\n"
    );
    imap.assert_reply(&login, LOGIN_OK).await;

    // IMAP with implicit TLS.
    let connection = LineStream::connect(&gateway.address("imaps")).await;
    let mut imaps = ImapClient::read_greeting(connection.start_tls(certificate).await).await;
    imaps.assert_reply(&login, LOGIN_OK).await;

    // SMTP with STARTTLS.
    let mut smtp = SmtpClient::connect(&gateway).await;
    smtp.assert_reply("STARTTLS", "220 ").await;
    let connection = smtp.connection.start_tls(certificate).await;
    let mut smtp = SmtpClient { connection };
    assert!(!smtp.command("EHLO phone").await.contains("STARTTLS"));
    assert_contains(&smtp.authenticate(VVM_USER, &phone.password).await, "235 ");
}
