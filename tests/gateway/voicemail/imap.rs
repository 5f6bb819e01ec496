//! The rest of OMTP 1.2's IMAP.

use crate::support::*;

#[tokio::test]
async fn a_refused_login_has_the_standards_text() {
    let world = setup().voicemail("max_sessions = 1").start().await;
    let phone = world.activated(PHONE, ANDROID).await;
    let login = format!("LOGIN {USER} {}", phone.password);
    let mut imap = world.imap().await;
    imap.says("SELECT INBOX", "NO command not allowed").await;
    imap.says("LOGIN 15555550199@vvm.example.net x", "NO unknown user")
        .await;
    assert_eq!(
        imap.authenticate(USER, "wrong").await,
        "a NO invalid password\r\n"
    );
    imap.says(&login, "OK login successful").await;
    world
        .imap()
        .await
        .says(&login, "NO too many sessions")
        .await;
    imap.ok("LOGOUT").await;
    world.imap().await.says(&login, "OK login successful").await;
    phone.command("Deactivate").await;
    world
        .imap()
        .await
        .says(&login, "NO service is not activated")
        .await;
    for (fields, answer) in [
        (json!({"visual": false}), "NO service is not provisioned"),
        (json!({"blocked": true}), "NO user is blocked"),
    ] {
        phone.put(fields).await.ok();
        world.imap().await.says(&login, answer).await;
    }
}

#[tokio::test]
async fn what_table_1_leaves_out_is_not_allowed() {
    let world = setup().voicemail("").start().await;
    let phone = world.activated(PHONE, ANDROID).await;
    phone.deposit().await;
    let mut imap = phone.imap("INBOX").await;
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
        imap.says(command, "NO command not allowed").await;
    }
    assert_eq!(
        imap.append("INBOX", "Subject: x\r\n\r\nx").await,
        "a NO command not allowed\r\n"
    );
    imap.says(
        "SEARCH TEXT {100000}",
        "NO [TOOBIG] the limit is 16384 bytes",
    )
    .await;
    imap.says("FETCH 1 (", "BAD the arguments of FETCH are not valid")
        .await;
    assert_eq!(
        imap.ok("LIST \"\" *").await,
        "* LIST (\\Noinferiors) \"/\" INBOX\r\n* LIST (\\Noinferiors) \"/\" GREETINGS\r\n"
    );
    assert_eq!(
        imap.ok("STATUS INBOX (MESSAGES UNSEEN UIDNEXT)").await,
        "* STATUS INBOX (MESSAGES 1 UNSEEN 1 UIDNEXT 2)\r\n"
    );
    assert_contains(&imap.ask("EXAMINE INBOX").await, "[READ-ONLY]");
    imap.says("STORE 1 +FLAGS (\\Deleted)", "NO the folder is read-only")
        .await;
    imap.ok("FETCH 1 BODY[]").await;
    assert_eq!(phone.messages().await[0]["heard"], false);
    let _ = imap.ask(&"x".repeat(40_000)).await;
    assert_eq!(imap.0.line().await, "");
}

#[tokio::test]
async fn search_and_fetch_look_at_the_messages() {
    let world = setup().voicemail("").start().await;
    let phone = world.activated(PHONE, ANDROID).await;
    phone.deposit().await;
    let body = multipart(
        "b",
        &[
            "Content-Type: plain/text\r\nX-Transcription: x\r\n\r\nThe rye is in",
            &part("audio/amr", &amr(2)),
        ],
    );
    phone
        .upload(
            "/messages",
            "message/rfc822",
            voice_mail(
                "15555550177@vvm.example.net",
                "Importance: High\r\nSubject: Bread\r\n",
                &body,
            ),
        )
        .await
        .ok();
    let mut imap = phone.imap("inbox").await;
    assert_contains(&imap.ok("FETCH 1 BODY[TEXT]").await, "\\Seen");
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
        assert_eq!(
            imap.ok(&format!("SEARCH {criteria}")).await,
            format!("* SEARCH{found}\r\n"),
            "{criteria}"
        );
    }
    let whole = imap.section(2, "").await;
    assert_eq!(
        imap.section(2, "HEADER").await + &imap.section(2, "TEXT").await,
        whole
    );
    assert_contains(
        &imap.section(2, "2.MIME").await,
        "Content-Type: audio/amr\r\n",
    );
    imap.says("FETCH 2 BODY.PEEK[]<6.11>", "NO command not allowed")
        .await;
    assert_eq!(imap.ok("UID FETCH 9 FLAGS").await, "");
}

#[tokio::test]
async fn a_session_sees_what_others_change() {
    let world = setup().voicemail("").start().await;
    let phone = world.activated(PHONE, ANDROID).await;
    phone.deposit().await;
    phone.deposit().await;
    let (mut one, mut other) = (phone.imap("INBOX").await, phone.imap("INBOX").await);
    one.ok("STORE 1 +FLAGS (\\Deleted)").await;
    one.ok("CLOSE").await;
    // Sequence numbers stand until the session has been told.
    assert_contains(&other.ok("FETCH 2 UID").await, "* 2 FETCH (UID 2)");
    phone
        .admin("PATCH", "/messages/2", json!({"heard": true}))
        .await
        .ok();
    phone.deposit().await;
    let news = other.ok("NOOP").await;
    for wanted in ["* 1 EXPUNGE\r\n", "\\Seen", "* 3 EXISTS\r\n"] {
        assert_contains(&news, wanted);
    }
    assert_eq!(other.ok("CHECK").await, "");
    let events = [
        phone.next().await,
        phone.next().await,
        phone.next().await,
        phone.next().await,
    ];
    assert!(
        events.contains(&"//VVM:SYNC:ev=MBU;c=0".to_owned()),
        "{events:?}"
    );
}

#[tokio::test]
async fn metadata_lists_greeting_types_and_chooses_the_codec() {
    let world = setup().voicemail("").start().await;
    let phone = world.activated(PHONE, ANDROID).await;
    phone.deposit().await;
    let mut imap = phone.imap("INBOX").await;
    assert_contains(
        &imap
            .ok("GETMETADATA \"\" /private/VVM/GreetingTypesAllowed")
            .await,
        "personal,voiceSignature,busyGreeting,",
    );
    imap.says(
        "GETMETADATA \"\" /private/VVM/Other",
        "BAD GETMETADATA invalid parameter",
    )
    .await;
    imap.says(
        "GETMETADATA (DEPTH 1) \"\" /private/VVM/GreetingTypesAllowed",
        "BAD GETMETADATA command not allowed",
    )
    .await;
    imap.says(
        "SETMETADATA \"\" (/private/VVM/Accept \"audio/ogg\")",
        "BAD invalid parameter",
    )
    .await;
    for (accepted, start, length) in [
        ("audio/amr,audio/wav; codec=g711a", &b"#!AMR\n"[..], 3206),
        ("audio/wav; codec=g711u", b"RIFF", 16_058),
    ] {
        imap.says(
            &format!("SETMETADATA \"\" (/private/VVM/Accept \"{accepted}\")"),
            "OK SETMETADATA complete",
        )
        .await;
        let (file, size) = (imap.file(1, "1").await, imap.section(1, "").await.len());
        assert_eq!((&file[..start.len()], file.len()), (start, length));
        assert_contains(
            &imap.ok("FETCH 1 RFC822.SIZE").await,
            &format!("RFC822.SIZE {size})"),
        );
    }
    assert_eq!(phone.media("/messages/1/media").await, wav(8000, 2));
}

#[tokio::test]
async fn tls_is_offered_with_a_certificate_and_comes_before_a_plain_password() {
    let (folder, issued) = (
        tempfile::tempdir().unwrap(),
        rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap(),
    );
    let (certificate, key) = (folder.path().join("certificate"), folder.path().join("key"));
    std::fs::write(&certificate, issued.cert.pem()).unwrap();
    std::fs::write(&key, issued.signing_key.serialize_pem()).unwrap();
    let keys = format!(
        "tls_certificate_file = {certificate:?}\ntls_key_file = {key:?}\nimaps_listen = '127.0.0.1:0'"
    );
    let world = setup().voicemail(&keys).start().await;
    let phone = world.activated(PHONE, ANDROID).await;
    let login = format!("LOGIN {USER} {}", phone.password);

    let mut imap = world.imap().await;
    assert_contains(&imap.ok("CAPABILITY").await, " STARTTLS LOGINDISABLED ");
    imap.says(&login, "NO command not allowed").await;
    // What comes in clear behind STARTTLS is thrown away.
    imap.ok(&format!("STARTTLS\r\nb {login}")).await;
    let mut imap = Imap(imap.0.secured(issued.cert.der()).await);
    assert_eq!(
        imap.ok("CAPABILITY").await,
        "* CAPABILITY IMAP4rev1 AUTH=DIGEST-MD5 QUOTA METADATA\r\n"
    );
    imap.says(&login, "OK login successful").await;

    let implicit = Lines::connect(&world.address("imaps"))
        .await
        .secured(issued.cert.der())
        .await;
    Imap::greeted(implicit)
        .await
        .says(&login, "OK login successful")
        .await;

    let mut smtp = Smtp::connect(&world).await;
    smtp.says("STARTTLS", "220 ").await;
    let mut smtp = Smtp(smtp.0.secured(issued.cert.der()).await);
    assert!(!smtp.ask("EHLO phone").await.contains("STARTTLS"));
    assert_contains(&smtp.authenticate(USER, &phone.password).await, "235 ");
}
