//! MWI subscriptions and registrations: their life cycle, who may make them, and their NOTIFYs.

use crate::support::*;

const EVENT: &str = "Event: message-summary";
const TIMED_OUT: &str = "terminated;reason=timeout";

/// Returns the ids of the stored subscriptions and registrations.
async fn watcher_ids(gateway: &TestGateway) -> Vec<String> {
    gateway
        .database
        .query_texts("SELECT id FROM watchers")
        .await
}

async fn wait_for_no_watchers(gateway: &TestGateway) {
    let has_none = async || watcher_ids(gateway).await.is_empty();
    wait_until("the subscription to end", has_none).await;
}

/// Accepts the next NOTIFY, and returns its `Subscription-State`.
async fn next_state(agent: &mut SipAgent) -> String {
    agent
        .accept_request()
        .await
        .header("Subscription-State")
        .to_owned()
}

#[tokio::test]
async fn a_subscription_is_refreshed_fetched_ended_and_runs_out() {
    let settings = [TRUST_LOOPBACK, "min_expires = '2s'"].join("\n");
    let gateway = setup().sip(&settings).start().await;
    gateway.add_subscriber(PHONE, json!({})).await;
    let mut agent = gateway.sip_agent().await;

    // Too short an expiry is refused, and too long an expiry is reduced.
    let response = agent.subscribe(SIP_ACCOUNT, &["Expires: 1"]).await;
    assert_eq!(response.assert_status(423).header("Min-Expires"), "2");
    let pilot = "sip:*97@127.0.0.1";
    let response = agent.subscribe(pilot, &["Expires: 2147483647"]).await;
    assert_eq!(response.assert_status(200).header("Expires"), "7200");
    let empty_summary = format!(
        "Messages-Waiting: no\r\nMessage-Account: {}\r\nVoice-Message: 0/0 (0/0)\r\n",
        SIP_ACCOUNT
    );
    assert_eq!(agent.accept_request().await.body(), empty_summary);

    // A refresh may change the Contact, but must not lower the CSeq.
    let refresh = [EVENT, "Expires: 600", "Contact: <sip:moved@127.0.0.1>"];
    let response = agent
        .send_request("SUBSCRIBE", "sip:127.0.0.1", &refresh)
        .await;
    response.assert_status(200);
    let notify = agent.accept_request().await;
    assert_eq!(notify.start_line(), "NOTIFY sip:moved@127.0.0.1 SIP/2.0");
    assert_eq!(notify.cseq(), 2);
    let response = agent.subscribe(SIP_ACCOUNT, &["CSeq: 1 SUBSCRIBE"]).await;
    response.assert_status(500);

    // `Expires: 0` ends the subscription.
    agent
        .subscribe(SIP_ACCOUNT, &["Expires: 0"])
        .await
        .assert_status(200);
    assert_eq!(next_state(&mut agent).await, TIMED_OUT);
    agent.subscribe(SIP_ACCOUNT, &[]).await.assert_status(481);

    // In a new dialog, `Expires: 0` fetches the state once.
    agent.forget_dialog();
    let tel_uri = "tel:+1-555-555-0101";
    agent
        .subscribe(tel_uri, &["Expires: 0"])
        .await
        .assert_status(200);
    assert_contains(&next_state(&mut agent).await, "terminated");

    // A subscription that is not refreshed runs out.
    agent.forget_dialog();
    agent
        .subscribe(SIP_ACCOUNT, &["Expires: 2"])
        .await
        .assert_status(200);
    assert_contains(&next_state(&mut agent).await, "active");
    assert_eq!(next_state(&mut agent).await, TIMED_OUT);
    wait_for_no_watchers(&gateway).await;
}

#[tokio::test]
async fn only_a_subscription_to_the_senders_own_message_summary_is_accepted() {
    let gateway = setup().sip(TRUST_LOOPBACK).start().await;
    gateway.add_subscriber(PHONE, json!({})).await;
    gateway.add_subscriber(CALLER, json!({})).await;
    let mut agent = gateway.sip_agent().await;

    let other_subscriber = "sip:+15555550102@home.example.net";
    agent
        .subscribe(other_subscriber, &[])
        .await
        .assert_status(403);
    let no_subscriber = "sip:+15555550103@home.example.net";
    agent.subscribe(no_subscriber, &[]).await.assert_status(404);

    let other_domain = "P-Asserted-Identity: <sip:+15555550101@other.example>";
    let headers = [EVENT, other_domain];
    agent
        .send_request("SUBSCRIBE", SIP_ACCOUNT, &headers)
        .await
        .assert_status(403);
    // Without an asserted identity, even a trusted peer is challenged.
    agent
        .send_request("SUBSCRIBE", SIP_ACCOUNT, &[EVENT])
        .await
        .assert_status(401);

    let response = agent
        .send_request("SUBSCRIBE", SIP_ACCOUNT, &["Event: presence"])
        .await;
    assert_eq!(
        response.assert_status(489).header("Allow-Events"),
        "message-summary"
    );
    let wrong_type = ["Accept: text/plain"];
    agent
        .subscribe(SIP_ACCOUNT, &wrong_type)
        .await
        .assert_status(406);
    agent
        .subscribe(SIP_ACCOUNT, &["Require: x"])
        .await
        .assert_status(420);
    agent
        .send_request("PUBLISH", SIP_ACCOUNT, &[])
        .await
        .assert_status(405);
}

#[tokio::test]
async fn outside_the_trusted_networks_only_a_digest_counts() {
    let gateway = setup().sip("").start().await;
    let fields = json!({"sip_password": "desk-secret", "identities": ["sip:ann@home.example.net"]});
    let phone = gateway.add_subscriber(PHONE, fields).await;
    gateway.add_subscriber(CALLER, json!({})).await;
    let mut agent = gateway.sip_agent().await;

    // Subscribes in a new dialog. Returns the response, and the `Authorization` header used.
    let mut subscribe_as = async |user: &str, password: &str, uri: &str| {
        agent.forget_dialog();
        let challenge = agent.subscribe(uri, &[]).await;
        let authorization = challenge
            .assert_status(401)
            .authorization("SUBSCRIBE", user, password);
        let headers = [&authorization, "Record-Route: <sip:127.0.0.1:9;lr>"];
        let response = agent.subscribe(uri, &headers).await;
        (response, authorization)
    };

    // These are refused: a wrong password, a subscriber without a password, and another
    // subscriber's mailbox.
    for (user, password, uri) in [
        ("15555550101", "wrong", SIP_ACCOUNT),
        ("15555550102", "", "tel:+15555550102"),
        ("ann", "desk-secret", "tel:+15555550102"),
    ] {
        let (response, _authorization) = subscribe_as(user, password, uri).await;
        response.assert_status(403);
    }

    // The NOTIFY comes to the phone itself, because an untrusted peer's route is not followed.
    let (accepted, authorization) = subscribe_as("ann", "desk-secret", SIP_ACCOUNT).await;
    let notify = agent.accept_request().await;
    assert_eq!(
        notify.header("From"),
        accepted.assert_status(200).header("To")
    );

    // Neither a replayed digest nor an altered nonce is accepted.
    let altered_nonce = authorization.replace("nonce=\"1", "nonce=\"2");
    for header in [&authorization, &altered_nonce] {
        let response = agent.subscribe(SIP_ACCOUNT, &[header]).await;
        assert_contains(
            response.assert_status(401).header("WWW-Authenticate"),
            "stale=true",
        );
    }

    // INVITE and REGISTER are challenged too.
    let mut caller = Caller::new(gateway.sip_agent().await, 0).await;
    caller.invite(SIP_ACCOUNT, &[]).await.assert_status(401);
    let mut other_agent = gateway.sip_agent().await;
    other_agent
        .send_request("REGISTER", SIP_ACCOUNT, &[])
        .await
        .assert_status(401);

    // A new password ends the subscription, with a NOTIFY that has no counts.
    phone.deposit().await;
    agent.wait_for_voice_counts("1/0 (0/0)").await;
    phone
        .put_subscriber(json!({"sip_password": "another"}))
        .await
        .assert_ok();
    let last_notify = agent.accept_request().await;
    let state = last_notify.header("Subscription-State");
    assert_eq!(state, "terminated;reason=deactivated");
    assert_eq!(last_notify.body(), "");
    assert!(!gateway.log().contains("desk-secret"));
}

#[tokio::test]
async fn every_change_notifies_and_a_burst_ends_in_its_last_state() {
    let gateway = setup().sip(TRUST_LOOPBACK).start().await;
    let phone = gateway.activated_phone(PHONE, ANDROID_ACTIVATE).await;
    let mut agent = gateway.subscribed_agent().await;

    // The NOTIFY about a message that has no sender has no `From` line in its body.
    let audio = wav(8000, 1);
    phone
        .upload("/messages", "audio/wav", audio)
        .await
        .assert_ok();
    let unanswered = agent.next_request().await;
    assert_contains(unanswered.body(), "\r\nTo: <+15555550101@");
    assert!(!unanswered.body().contains("From:"));

    // Twenty deposits during one unanswered NOTIFY lead to one more NOTIFY, which fits in a packet.
    for _ in 0..20 {
        phone.deposit().await;
    }
    agent.send(unanswered.response("200 OK")).await;
    let after_burst = agent.accept_request().await;
    assert_eq!(after_burst.voice_counts(), "21/0 (0/0)");
    assert!(after_burst.text.len() < 1300, "{after_burst:?}");

    // Changes made through the admin API and through IMAP each cause a NOTIFY.
    let heard = json!({"heard": true});
    phone.admin("PATCH", "/messages/1", heard).await.assert_ok();
    assert_eq!(agent.accept_request().await.voice_counts(), "20/1 (0/0)");
    let mut imap = phone.imap("INBOX").await;
    imap.assert_ok("STORE 2:* +FLAGS (\\Deleted)").await;
    drop(imap);
    assert_eq!(agent.accept_request().await.voice_counts(), "0/1 (0/0)");
    phone
        .admin("DELETE", "/messages/1", Value::Null)
        .await
        .assert_ok();
    assert_eq!(agent.accept_request().await.voice_counts(), "0/0 (0/0)");

    // A message that expires causes one NOTIFY when it arrives, and another when it expires.
    let expires = format!("Expires: {}\r\n", seconds_from_now(6).to_rfc2822());
    let mail = voice_mail(VVM_USER, &expires, &mime_part("audio/amr", &amr(1)));
    phone
        .upload("/messages", "message/rfc822", mail)
        .await
        .assert_ok();
    assert_eq!(agent.accept_request().await.voice_counts(), "1/0 (0/0)");
    assert_eq!(agent.accept_request().await.voice_counts(), "0/0 (0/0)");

    // Deleting the subscriber ends the subscription.
    phone.admin("DELETE", "", Value::Null).await.assert_ok();
    assert_contains(&next_state(&mut agent).await, "terminated");
}

#[tokio::test]
async fn both_sides_may_retransmit_and_a_rebooted_phone_has_one_subscription() {
    let gateway = setup().sip(TRUST_LOOPBACK).start().await;
    gateway.add_subscriber(PHONE, json!({})).await;
    let mut agent = gateway.sip_agent().await;

    let headers = [EVENT, "P-Asserted-Identity: <tel:+15555550101>"];
    let subscribe = agent.build_request("SUBSCRIBE", SIP_ACCOUNT, &headers, "");
    agent.send(&subscribe).await;
    let accepted = agent.receive().await;
    let notify = agent.receive().await;
    let source = format!(";rport={};received=127.0.0.1", agent.address().port());
    assert_contains(accepted.assert_status(200).header("Via"), &source);

    // The unanswered NOTIFY is retransmitted, and a retransmitted SUBSCRIBE gets the same 200.
    assert_eq!(agent.receive().await, notify);
    assert_eq!(agent.exchange(&subscribe).await, accepted);
    agent.send(notify.response("200 OK")).await;

    // After a reboot, the phone's new subscription replaces its old subscription.
    agent.forget_dialog();
    let accepted_again = agent.subscribe(SIP_ACCOUNT, &[]).await;
    let ids = watcher_ids(&gateway).await;
    assert_eq!(ids.len(), 1);
    assert!(accepted_again.header("To").ends_with(&ids[0]));
}

#[tokio::test]
async fn a_notify_that_cannot_be_delivered_ends_the_subscription() {
    let settings = [TRUST_LOOPBACK, "t1 = '30ms'"].join("\n");
    let gateway = setup().sip(&settings).start().await;
    gateway.add_subscriber(PHONE, json!({})).await;

    // A rejection, a redirection, and a provisional response after which the NOTIFY times out.
    for status in [
        "481 Gone",
        "302 Moved\r\nContact: <sip:other@127.0.0.1:9>",
        "100 Trying",
    ] {
        let mut agent = gateway.sip_agent().await;
        agent.subscribe(SIP_ACCOUNT, &[]).await.assert_status(200);
        let notify = agent.next_request().await;
        agent.send(notify.response(status)).await;

        wait_for_no_watchers(&gateway).await;
        agent.subscribe(SIP_ACCOUNT, &[]).await.assert_status(481);
    }
}

#[tokio::test]
async fn a_subscription_and_its_pending_notify_survive_sigkill() {
    let gateway = setup().sip(TRUST_LOOPBACK).start().await;
    let phone = gateway.add_subscriber(PHONE, json!({})).await;
    let mut agent = gateway.subscribed_agent().await;

    // The phone defers one NOTIFY, and the gateway is killed before the retry is answered.
    phone.deposit().await;
    let deferred = agent.next_request().await;
    let retry_later = deferred.response("503 Later\r\nRetry-After: 1");
    agent.send(retry_later).await;
    let unanswered = agent.next_request().await;
    gateway.restart().await;
    agent.server = gateway.address("sip");

    let repeated = agent.accept_request().await;
    assert_eq!(repeated.voice_counts(), "1/0 (0/0)");
    assert_eq!(repeated.header("From"), deferred.header("From"));
    assert!(deferred.cseq() < unanswered.cseq());
    assert!(unanswered.cseq() < repeated.cseq());

    // The dialog can still be refreshed.
    agent.subscribe(SIP_ACCOUNT, &[]).await.assert_status(200);
    phone.deposit().await;
    agent.wait_for_voice_counts("2/0 (0/0)").await;
}

/// Sends a REGISTER, answers its digest challenge, and returns the final response.
async fn register_with_password(agent: &mut SipAgent, extra_headers: &[&str]) -> SipMessage {
    let registrar = "sip:home.example.net";
    let to = format!("To: <{}>", SIP_ACCOUNT);
    let challenge = agent.send_request("REGISTER", registrar, &[&to]).await;
    let authorization = challenge.authorization("REGISTER", "+15555550101", "desk-secret");

    let mut headers = vec![to.as_str(), authorization.as_str()];
    headers.extend(extra_headers);
    agent.send_request("REGISTER", registrar, &headers).await
}

#[tokio::test]
async fn a_phone_that_only_registers_is_notified_after_each_registration() {
    let gateway = setup().sip("").start().await;
    let fields = json!({"sip_password": "desk-secret", "unsolicited": "notify"});
    let phone = gateway.add_subscriber(PHONE, fields).await;
    let mut agent = gateway.sip_agent().await;

    for _ in 0..2 {
        let response = register_with_password(&mut agent, &[]).await;
        let binding = format!("<sip:phone@{};line=2>;expires=3600", agent.address());
        assert_eq!(response.assert_status(200).headers("Contact"), [binding]);

        let notify = agent.accept_request().await;
        assert_eq!(notify.voice_counts(), "0/0 (0/0)");
        assert_eq!(notify.header("To"), format!("<{}>", SIP_ACCOUNT));
        assert_eq!(notify.header("Event"), "message-summary");
    }

    // baresip gets only the counts, without the headers of the new message.
    let baresip = ["User-Agent: baresip v1.0.0"];
    register_with_password(&mut agent, &baresip)
        .await
        .assert_status(200);
    phone.deposit().await;
    let notify = agent.wait_for_voice_counts("1/0 (0/0)").await;
    assert!(!notify.body().contains("To:"));

    // `Contact: *` removes every binding.
    let response = register_with_password(&mut agent, &["Contact: *", "Expires: 0"]).await;
    assert!(response.assert_status(200).headers("Contact").is_empty());
    wait_for_no_watchers(&gateway).await;
}

#[tokio::test]
async fn trusted_subscriptions_to_two_identities_coexist_and_survive_a_password_change() {
    let gateway = setup().sip(TRUST_LOOPBACK).start().await;
    let identities = ["sip:work@pbx.example", "tel:+15555550102"];
    let fields = json!({"identities": identities, "sip_password": "one"});
    let phone = gateway.add_subscriber(PHONE, fields.clone()).await;
    let mut agent = gateway.sip_agent().await;

    // Listing another subscriber's MSISDN among one's own identities gives no access to that
    // subscriber's mailbox.
    gateway.add_subscriber(CALLER, json!({})).await;
    agent
        .subscribe("tel:+15555550102", &[])
        .await
        .assert_status(403);

    // The subscriber's national number with another country's `phone-context` is a different
    // identity.
    let foreign = "P-Asserted-Identity: <tel:5555550101;phone-context=+44>";
    let headers = [EVENT, foreign];
    agent
        .send_request("SUBSCRIBE", SIP_ACCOUNT, &headers)
        .await
        .assert_status(403);

    for account in [SIP_ACCOUNT, "sip:work@pbx.example"] {
        agent.forget_dialog();
        agent.subscribe(account, &[]).await.assert_status(200);
        agent.accept_request().await;
    }

    // Neither subscription was authenticated with the SIP password, so both outlive a change of it.
    let new_password = merged(fields, json!({"sip_password": "two"}));
    phone.put_subscriber(new_password).await.assert_ok();
    phone.deposit().await;
    assert_eq!(agent.accept_request().await.voice_counts(), "1/0 (0/0)");
    assert_eq!(agent.accept_request().await.voice_counts(), "1/0 (0/0)");

    let watchers = phone.admin("GET", "/watchers", Value::Null).await.json();
    assert_eq!(
        field_of_each(&watchers["items"], "kind"),
        ["subscription"; 2]
    );
}

#[tokio::test]
async fn a_registered_phone_that_is_away_is_tried_again() {
    let settings = [TRUST_LOOPBACK, "t1 = '20ms'"].join("\n");
    let gateway = setup().sip(&settings).start().await;
    let fields = json!({"unsolicited": "message"});
    gateway.add_subscriber(PHONE, fields).await.deposit().await;

    let mut agent = gateway.sip_agent().await;
    agent
        .send_request("REGISTER", SIP_ACCOUNT, &[])
        .await
        .assert_status(200);
    let missed = agent.next_request().await;
    agent.send(missed.response("480 Away")).await;

    assert_eq!(agent.accept_request().await.body(), missed.body());
}
