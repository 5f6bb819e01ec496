//! The limits on the size of a SOAP request, and on the time that a client may take to send it.

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::support::*;

/// The characters that fit into 32 concatenated SMS, which is the longest message.
const MAX_GSM_CHARACTERS: usize = 4896;
const MAX_UCS2_CHARACTERS: usize = 2144;

#[tokio::test]
async fn past_a_limit_the_fault_states_it_and_nothing_is_sent() {
    let gateway = setup().start().await;
    let send = async |parts: String| gateway.app().call("sendSms", &parts).await;

    let reply = send(send_sms_parts(&as_strs(&phone_numbers(1001)), "x")).await;
    reply.assert_fault("POL0003", &["addresses"], "1000");

    let reply = send(send_sms_parts(
        &[PHONE],
        &"a".repeat(MAX_GSM_CHARACTERS + 1),
    ))
    .await;
    reply.assert_fault("SVC0280", &["4896"], "33 SMS");

    let reply = send(send_sms_parts(
        &[PHONE],
        &"ж".repeat(MAX_UCS2_CHARACTERS + 1),
    ))
    .await;
    reply.assert_fault("SVC0280", &["2144"], "33 SMS");

    let reply = send(send_sms_parts(&[PHONE], &"a".repeat(3 * 1024 * 1024))).await;
    reply.assert_fault("SVC0002", &["Envelope"], "1048576 bytes");

    let reply = send(send_sms_parts(&[PHONE], "x") + &"<a>".repeat(100_000)).await;
    reply.assert_fault("SVC0002", &["Envelope"], "deeper than 32");

    let reply = send(send_sms_parts(&[PHONE], "x") + &"<a/>".repeat(100_000)).await;
    reply.assert_fault("SVC0002", &["Envelope"], "50000 elements");

    let reply = send(send_sms_parts(&[PHONE, &"1".repeat(300)], "x")).await;
    reply.assert_fault("SVC0002", &["addresses"], "256 bytes");

    gateway.assert_nothing_was_sent().await;
}

#[tokio::test]
async fn the_longest_message_goes_through() {
    let gateway = setup().start().await;
    let text = "a".repeat(MAX_GSM_CHARACTERS);
    gateway
        .app()
        .send_and_wait_for(PHONE, &text, DELIVERED)
        .await;
    assert_eq!(gateway.smsc.count("submits").await, 32);
}

#[tokio::test]
async fn slow_clients_are_cut_off_and_free_their_connection() {
    let gateway = setup()
        .config("http = { client_timeout = '3s', max_connections = 4 }")
        .start()
        .await;
    // Sends the start of a request, and returns all that the gateway writes before it closes.
    let send_and_stall = async |start: String| {
        let mut socket = TcpStream::connect(gateway.address("http")).await.unwrap();
        socket.write_all(start.as_bytes()).await.unwrap();
        let mut response = String::new();
        socket.read_to_string(&mut response).await.unwrap();
        response
    };

    let head = format!("POST {SEND_PATH} HTTP/1.1\r\nHost: x\r\n");
    let (to_silence, to_half_a_head, to_half_a_body, to_huge_length) = tokio::join!(
        send_and_stall(String::new()),
        send_and_stall(head.clone()),
        send_and_stall(format!("{head}Content-Length: 100\r\n\r\n<s:")),
        send_and_stall(format!("{head}Content-Length: 99999999999\r\n\r\n")),
    );

    assert!(!to_silence.contains("200"));
    assert!(!to_half_a_head.contains("200 OK"));
    assert_contains(&to_half_a_body, "did not arrive within 3s");
    assert_contains(&to_huge_length, "larger than the limit");
    gateway.assert_nothing_was_sent().await;
}
