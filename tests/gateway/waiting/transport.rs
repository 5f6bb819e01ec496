//! SIP over TCP, malformed SIP, and the context that log lines give about a peer.

use tokio::net::TcpListener;

use crate::support::*;

/// Reads one SIP message from a TCP connection.
async fn read_message(connection: &mut LineStream) -> SipMessage {
    let mut head = String::new();
    while !head.ends_with("\r\n\r\n") {
        let line = connection.read_line().await;
        assert!(!line.is_empty(), "closed after {head}");
        head += &line;
    }

    let without_body = SipMessage { text: head.clone() };
    let body_length = without_body.header("Content-Length").parse().unwrap();
    let body = connection.read_exactly(body_length).await;
    SipMessage { text: head + &body }
}

async fn accept(listener: &TcpListener) -> LineStream {
    let (stream, _peer) = listener.accept().await.unwrap();
    LineStream::from_tcp(stream)
}

#[tokio::test]
async fn over_tcp_a_notify_uses_the_phones_connection_or_a_new_one() {
    let gateway = setup().sip(TRUST_LOOPBACK).start().await;
    let phone = gateway.add_subscriber(PHONE, json!({})).await;
    let phone_listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let phone_address = phone_listener.local_addr().unwrap();

    // A keep-alive is answered.
    let mut connection = LineStream::connect(&gateway.address("sip")).await;
    connection.write("\r\n\r\n").await;
    assert_eq!(connection.read_line().await, "\r\n");

    // The SUBSCRIBE arrives in two pieces, and has the compact form of `Event`.
    let headers = [
        "o: message-summary",
        "P-Asserted-Identity: <tel:+15555550101>",
        &format!("Contact: <sip:phone@{phone_address};transport=tcp>"),
    ];
    let mut agent = gateway.sip_agent().await;
    let subscribe = agent.build_request("SUBSCRIBE", SIP_ACCOUNT, &headers, "");
    connection.write(&subscribe[..50]).await;
    connection.write(&subscribe[50..]).await;
    let accepted = read_message(&mut connection).await;
    assert_contains(
        accepted.assert_status(200).header("Contact"),
        ";transport=tcp",
    );

    // A NOTIFY over TCP need not fit in a packet, so it has the headers of all eight messages.
    let first_notify = read_message(&mut connection).await;
    for _ in 0..8 {
        phone.deposit().await;
    }
    connection.write(&first_notify.response("200 OK")).await;
    let second_notify = read_message(&mut connection).await;
    assert_eq!(second_notify.body().matches("\r\n\r\nTo: ").count(), 8);

    // The phone closes the connection without answering, so the gateway connects to its Contact.
    drop(connection);
    let mut new_connection = accept(&phone_listener).await;
    assert_eq!(
        read_message(&mut new_connection).await.voice_counts(),
        "8/0 (0/0)"
    );

    // The NOTIFY is still unanswered, so it is sent again after a restart.
    gateway.restart().await;
    let repeated = read_message(&mut accept(&phone_listener).await).await;
    assert_eq!(repeated.voice_counts(), "8/0 (0/0)");
    assert!(repeated.header("Via").starts_with("SIP/2.0/TCP "));
}

#[tokio::test]
async fn malformed_sip_gets_400_or_nothing_and_harms_nothing() {
    let gateway = setup().sip(TRUST_LOOPBACK).start().await;
    gateway.add_subscriber(PHONE, json!({})).await;
    let mut agent = gateway.sip_agent().await;

    // A request with a bad header gets a 400 that says what is wrong.
    let oversized_header = format!("Subject: {}", "x".repeat(40_000));
    for (header, explanation) in [
        ("Content-Length: 99", "Content-Length"),
        ("CSeq: 1 INVITE", "CSeq"),
        ("Call-ID: ", "Call-ID"),
        ("Expires: soon", "Expires"),
        ("Contact: <>", "Contact"),
        ("Subject: a\rVia: b", "control character"),
        ("no colon", "colon"),
        (&oversized_header, "too large"),
    ] {
        let response = agent.subscribe(SIP_ACCOUNT, &[header]).await;
        assert_contains(response.assert_status(400).header("Warning"), explanation);
    }

    // A datagram may break off at any point, and end in bytes that are not text.
    let invite = agent.build_request("INVITE", "sip:nobody@x", &[], "v=0\r\n");
    for length in 0..invite.len() {
        let truncated = [&invite.as_bytes()[..length], b"\xFF\0"].concat();
        gateway.sip_agent().await.send(truncated).await;
    }

    // Over TCP, input that cannot be split into messages closes the connection.
    let oversized_body = invite.replace("Length: 5", "Length: 99999999");
    for garbage in ["hello\r\n\r\n", &oversized_header, &oversized_body] {
        let mut connection = LineStream::connect(&gateway.address("sip")).await;
        connection.write(garbage).await;
        assert_eq!(connection.read_line().await, "");
    }

    // After all the malformed input, the gateway still accepts a subscription.
    gateway.subscribed_agent().await;
}

#[tokio::test]
async fn log_lines_name_their_imap_smtp_or_sip_peer() {
    let gateway = setup().sip(TRUST_LOOPBACK).config("log.format = 'json'");
    let gateway = gateway.start().await;
    let find_span = async |name: &str| {
        wait_for("a log line in the span", async || {
            let log = gateway.log();
            log.lines()
                .filter_map(|line| serde_json::from_str::<Value>(line).ok())
                .map(|line| line["span"].clone())
                .find(|span| span["name"] == name)
        })
        .await
    };

    // The log span of an IMAP or SMTP connection has the subscriber's number once the client has
    // logged in.
    let phone = gateway.activated_phone(PHONE, ANDROID_ACTIVATE).await;
    phone.imap("INBOX").await;
    phone.smtp().await;
    for protocol in ["imap", "smtp"] {
        let span = find_span(protocol).await;
        assert_eq!(span["number"], PHONE);
        assert_contains(span["peer"].as_str().unwrap(), "127.0.0.1:");
    }

    // A Call-ID is text from the network, so the log truncates it, and a quote in it must not break
    // the JSON of the log line.
    let mut agent = gateway.sip_agent().await;
    let call_id = format!("Call-ID: a\"b{}", "x".repeat(200));
    agent
        .subscribe(SIP_ACCOUNT, &[&call_id])
        .await
        .assert_status(200);
    agent.accept_request().await;

    let span = find_span("sip").await;
    assert_eq!(span["peer"], agent.address().to_string());
    assert_eq!(span["method"], "NOTIFY");
    assert_eq!(span["call_id"], format!("a\"b{}", "x".repeat(61)));
}
