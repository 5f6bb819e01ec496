use crate::support::*;

async fn read(lines: &mut Lines) -> Sip {
    let mut head = String::new();
    while !head.ends_with("\r\n\r\n") {
        let line = lines.line().await;
        assert!(!line.is_empty(), "closed after {head}");
        head += &line;
    }
    let length = Sip(head.clone()).header("Content-Length").parse().unwrap();
    Sip(head + &lines.exactly(length).await)
}

#[tokio::test]
async fn over_tcp_notices_take_the_phones_connection_or_a_new_one() {
    let world = setup().sip(TRUSTED).start().await;
    let phone = world.subscriber(PHONE, json!({})).await;
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let contact = format!(
        "Contact: <sip:phone@{};transport=tcp>",
        listener.local_addr().unwrap()
    );
    let request = world.agent().await.write(
        "SUBSCRIBE",
        ACCOUNT,
        &[
            "o: message-summary",
            "P-Asserted-Identity: <tel:+15555550101>",
            &contact,
        ],
        "",
    );
    let mut lines = Lines::connect(&world.address("sip")).await;
    lines.write("\r\n\r\n").await;
    assert_eq!(lines.line().await, "\r\n");
    for piece in [&request[..50], &request[50..]] {
        lines.write(piece).await;
    }
    assert_contains(
        read(&mut lines).await.is(200).header("Contact"),
        ";transport=tcp",
    );
    let first = read(&mut lines).await;
    for _ in 0..8 {
        phone.deposit().await;
    }
    lines.write(&first.response("200 OK")).await;
    assert_eq!(
        read(&mut lines)
            .await
            .body()
            .matches("\r\n\r\nTo: ")
            .count(),
        8
    );

    drop(lines);
    let mut reopened = Lines::of(listener.accept().await.unwrap().0);
    assert_eq!(read(&mut reopened).await.voice(), "8/0 (0/0)");
    world.restart().await;
    let again = read(&mut Lines::of(listener.accept().await.unwrap().0)).await;
    assert!(again.voice() == "8/0 (0/0)" && again.header("Via").starts_with("SIP/2.0/TCP "));
}

#[tokio::test]
async fn malformed_sip_gets_400_or_nothing_and_harms_nothing() {
    let world = setup().sip(TRUSTED).start().await;
    world.subscriber(PHONE, json!({})).await;
    let mut agent = world.agent().await;
    let long = format!("Subject: {}", "x".repeat(40_000));
    for (header, cause) in [
        ("Content-Length: 99", "Content-Length"),
        ("CSeq: 1 INVITE", "CSeq"),
        ("Call-ID: ", "Call-ID"),
        ("Expires: soon", "Expires"),
        ("Contact: <>", "Contact"),
        ("Subject: a\rVia: b", "control character"),
        ("no colon", "colon"),
        (&long, "too large"),
    ] {
        assert_contains(
            agent
                .subscribe(ACCOUNT, &[header])
                .await
                .is(400)
                .header("Warning"),
            cause,
        );
    }
    let whole = agent.write("INVITE", "sip:nobody@x", &[], "v=0\r\n");
    for length in 0..whole.len() {
        world
            .agent()
            .await
            .send([&whole.as_bytes()[..length], b"\xFF\0"].concat())
            .await;
    }
    for garbage in [
        "hello\r\n\r\n",
        &long,
        &whole.replace("Length: 5", "Length: 99999999"),
    ] {
        let mut lines = Lines::connect(&world.address("sip")).await;
        lines.write(garbage).await;
        assert_eq!(lines.line().await, "");
    }
    world.watching().await;
}
