//! Uploading greetings, and which greeting a caller hears (OMTP VVM 1.2, chapter 6).

use crate::support::*;

/// Writes a greeting as Orange's client does: with a dummy From and To, and text before the audio.
fn greeting(greeting_type: &str, seconds: usize) -> String {
    let text = "Content-Type: text/plain\r\n\r\nmy greeting";
    let body = multipart("b", &[text, &mime_part("audio/amr", &amr(seconds))]);
    format!(
        "From: a@b\r\n\
         To: a@b\r\n\
         Message-ID: <{greeting_type}@phone>\r\n\
         X-CNS-Greeting-Type: {greeting_type}\r\n\
         {body}"
    )
}

/// Uploads a greeting of one second, and activates it in the same command.
async fn append_active_greeting(imap: &mut ImapClient, greeting_type: &str) {
    let message = greeting(greeting_type, 1);
    imap.append("GREETINGS ($CNS-Greeting-On)", &message).await;
}

/// Asks the admin API for the UID of the greeting that a caller would hear. `None` is the default
/// greeting.
async fn played_uid(phone: &Phone<'_>, query: &str) -> Option<u64> {
    let path = format!("/greeting?{query}");
    let reply = phone.admin("GET", &path, Value::Null).await;
    if reply.assert_ok().status != 200 {
        return None;
    }
    Some(reply.json()["uid"].as_u64().unwrap())
}

#[tokio::test]
async fn a_phone_uploads_greetings_and_the_right_one_is_played() {
    let gateway = setup().voicemail("").start().await;
    let phone = gateway.activated_phone(PHONE, ANDROID_ACTIVATE).await;
    let played_on_no_answer = async || played_uid(&phone, "busy=false").await;
    let played_when_busy = async || played_uid(&phone, "busy=true").await;
    let mut imap = phone.imap("Greetings").await;

    // UID 1 is a normal greeting, which is not played until it is activated.
    let normal = greeting("normal-greeting", 3);
    let appended = imap.append("greetings (\\Seen)", &normal).await;
    assert_contains(&appended, "a OK [APPENDUID 1 1]");
    let search = "UID SEARCH (HEADER MESSAGE-ID <normal-greeting@phone>)";
    assert_eq!(imap.assert_ok(search).await, "* SEARCH 1\r\n");
    assert_eq!(played_on_no_answer().await, None);

    append_active_greeting(&mut imap, "voice-signature").await;
    assert_eq!(played_on_no_answer().await, Some(2));

    imap.assert_ok("UID STORE 1 +FLAGS ($CNS-Greeting-On)")
        .await;
    append_active_greeting(&mut imap, "busy-greeting").await;
    assert_eq!(played_on_no_answer().await, Some(1));
    assert_eq!(played_when_busy().await, Some(3));

    // An extended absence greeting takes precedence over all others, until it is deleted.
    append_active_greeting(&mut imap, "extended-absence-greeting").await;
    assert_eq!(played_on_no_answer().await, Some(4));
    assert_eq!(played_when_busy().await, Some(4));
    imap.assert_ok("UID STORE 4 +FLAGS (\\Deleted)").await;
    assert_eq!(played_on_no_answer().await, Some(1));

    // A greeting can be read back, over IMAP and through the admin API.
    let headers = imap.fetch_section(1, "HEADER").await;
    assert_contains(&headers, "X-CNS-Greeting-Type: normal-greeting\r\n");
    assert_contains(&headers, "Content-Duration: 3\r\n");
    assert_eq!(imap.fetch_attachment(1, "1").await, amr(3));
    assert_eq!(phone.download("/greetings/1/media").await, amr(3));

    // The phone gets no SYNC for its own changes, but does for the operator's.
    phone.assert_no_sms_pending().await;
    let path = "/greetings?type=no_answer";
    phone
        .upload(path, "audio/wav", wav(8000, 1))
        .await
        .assert_ok();
    assert_eq!(phone.next_sms().await, "//VVM:SYNC:ev=GU;c=0");
    assert_eq!(played_on_no_answer().await, Some(5));
}

#[tokio::test]
async fn a_greeting_over_a_limit_is_refused_with_the_reason() {
    let config = "max_greeting_seconds = 5\n\
                  max_signature_seconds = 2\n\
                  quota.greetings = 1\n\
                  max_message_bytes = 100000";
    let gateway = setup().voicemail(config).start().await;
    let phone = gateway.activated_phone(PHONE, ANDROID_ACTIVATE).await;
    let mut imap = phone.imap("INBOX").await;

    for (message, expected) in [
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
        // This greeting fits, and uses up the quota.
        (greeting("normal-greeting", 5), "a OK "),
        (greeting("normal-greeting", 1), "a NO [OVERQUOTA]"),
    ] {
        assert_contains(&imap.append("GREETINGS", &message).await, expected);
    }
}
