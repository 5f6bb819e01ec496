use crate::support::*;

/// As Orange's client writes one.
fn greeting(kind: &str, seconds: usize) -> String {
    let body = multipart(
        "b",
        &[
            "Content-Type: text/plain\r\n\r\nmy greeting",
            &part("audio/amr", &amr(seconds)),
        ],
    );
    format!(
        "From: a@b\r\nTo: a@b\r\nMessage-ID: <{kind}@phone>\r\nX-CNS-Greeting-Type: {kind}\r\n{body}"
    )
}

#[tokio::test]
async fn a_phone_uploads_greetings_and_the_right_one_is_played() {
    let world = setup().voicemail("").start().await;
    let phone = world.activated(PHONE, ANDROID).await;
    let played = async |busy: bool| {
        let reply = phone
            .admin("GET", &format!("/greeting?busy={busy}"), Value::Null)
            .await;
        (reply.ok().status == 200).then(|| reply.json()["uid"].as_u64().unwrap())
    };
    let mut imap = phone.imap("Greetings").await;
    assert_contains(
        &imap
            .append("greetings (\\Seen)", &greeting("normal-greeting", 3))
            .await,
        "a OK [APPENDUID 1 1]",
    );
    assert_eq!(
        imap.ok("UID SEARCH (HEADER MESSAGE-ID <normal-greeting@phone>)")
            .await,
        "* SEARCH 1\r\n"
    );
    assert_eq!(played(false).await, None);
    imap.append(
        "GREETINGS ($CNS-Greeting-On)",
        &greeting("voice-signature", 1),
    )
    .await;
    assert_eq!(played(false).await, Some(2));
    imap.ok("UID STORE 1 +FLAGS ($CNS-Greeting-On)").await;
    imap.append(
        "GREETINGS ($CNS-Greeting-On)",
        &greeting("busy-greeting", 1),
    )
    .await;
    assert_eq!(
        (played(false).await, played(true).await),
        (Some(1), Some(3))
    );
    imap.append(
        "GREETINGS ($CNS-Greeting-On)",
        &greeting("extended-absence-greeting", 1),
    )
    .await;
    assert_eq!(
        (played(false).await, played(true).await),
        (Some(4), Some(4))
    );
    imap.ok("UID STORE 4 +FLAGS (\\Deleted)").await;
    assert_eq!(played(false).await, Some(1));
    let headers = imap.section(1, "HEADER").await;
    assert_contains(&headers, "X-CNS-Greeting-Type: normal-greeting\r\n");
    assert_contains(&headers, "Content-Duration: 3\r\n");
    assert_eq!(
        (
            imap.file(1, "1").await,
            phone.media("/greetings/1/media").await
        ),
        (amr(3), amr(3))
    );
    phone.assert_silence().await;

    phone
        .upload("/greetings?type=no_answer", "audio/wav", wav(8000, 1))
        .await
        .ok();
    assert_eq!(
        (phone.next().await.as_str(), played(false).await),
        ("//VVM:SYNC:ev=GU;c=0", Some(5))
    );
}

#[tokio::test]
async fn a_greeting_over_a_limit_is_refused_with_the_reason() {
    let world = setup()
        .voicemail(
            "max_greeting_seconds = 5\nmax_signature_seconds = 2\nquota.greetings = 1\nmax_message_bytes = 100000",
        )
        .start()
        .await;
    let mut imap = world.activated(PHONE, ANDROID).await.imap("INBOX").await;
    for (message, answer) in [
        (
            greeting("normal-greeting", 6),
            "a NO the normal-greeting lasts 6 s, and 5 s are allowed",
        ),
        (
            greeting("voice-signature", 3),
            "a NO the voice-signature lasts 3 s, and 2 s are allowed",
        ),
        (greeting("other", 1), "is not known"),
        (greeting("normal-greeting", 100), "a NO [TOOBIG]"),
        (greeting("normal-greeting", 5), "a OK "),
        (greeting("normal-greeting", 1), "a NO [OVERQUOTA]"),
    ] {
        assert_contains(&imap.append("GREETINGS", &message).await, answer);
    }
}
