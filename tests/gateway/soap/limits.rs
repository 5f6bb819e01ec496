use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::support::*;

#[tokio::test]
async fn past_a_limit_the_fault_states_it_and_nothing_is_sent() {
    let world = setup().start().await;
    let send = async |parts: String| world.app().call("sendSms", &parts).await;
    send(sms(&strs(&numbers(1001)), "x"))
        .await
        .is_fault("POL0003", &["addresses"], "1000");
    send(sms(&[PHONE], &"a".repeat(4897)))
        .await
        .is_fault("SVC0280", &["4896"], "33 SMS");
    send(sms(&[PHONE], &"ж".repeat(2145)))
        .await
        .is_fault("SVC0280", &["2144"], "33 SMS");
    send(sms(&[PHONE], &"a".repeat(3 << 20))).await.is_fault(
        "SVC0002",
        &["Envelope"],
        "1048576 bytes",
    );
    send(sms(&[PHONE], "x") + &"<a>".repeat(100_000))
        .await
        .is_fault("SVC0002", &["Envelope"], "deeper than 32");
    send(sms(&[PHONE], "x") + &"<a/>".repeat(100_000))
        .await
        .is_fault("SVC0002", &["Envelope"], "50000 elements");
    send(sms(&[PHONE, &"1".repeat(300)], "x")).await.is_fault(
        "SVC0002",
        &["addresses"],
        "256 bytes",
    );
    world.assert_nothing_was_sent().await;
}

#[tokio::test]
async fn the_longest_message_goes_through() {
    let world = setup().start().await;
    world
        .app()
        .send_until(PHONE, &"a".repeat(4896), DELIVERED)
        .await;
    assert_eq!(world.smsc.count("submits").await, 32);
}

#[tokio::test]
async fn slow_clients_are_cut_off_and_free_their_connection() {
    let world = setup()
        .config("http = { client_timeout = '500ms', max_connections = 4 }")
        .start()
        .await;
    let head = format!("POST {SEND_PATH} HTTP/1.1\r\nHost: x\r\n");
    let stall = async |sent: String| {
        let mut socket = TcpStream::connect(world.address("http")).await.unwrap();
        socket.write_all(sent.as_bytes()).await.unwrap();
        let mut answer = String::new();
        socket.read_to_string(&mut answer).await.unwrap();
        answer
    };
    let (silent, half_head, half_body, boastful) = tokio::join!(
        stall(String::new()),
        stall(head.clone()),
        stall(format!("{head}Content-Length: 100\r\n\r\n<s:")),
        stall(format!("{head}Content-Length: 99999999999\r\n\r\n")),
    );
    assert!(!silent.contains("200") && !half_head.contains("200 OK"));
    assert_contains(&half_body, "did not arrive within 500ms");
    assert_contains(&boastful, "larger than the limit");
    world.assert_nothing_was_sent().await;
}
