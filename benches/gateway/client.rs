//! A partner that sends as fast as it is answered.

use std::cell::Cell;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use base64::prelude::*;
use bytes::BytesMut;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::network::Network;
use crate::support::*;

/// The digits of a phone's number. They are scattered, as real ones are, since a sequence would flatter any index.
pub fn number(serial: usize) -> String {
    format!("1555{:07}", serial * 7_368_787 % 10_000_000)
}

pub fn fresh_numbers(count: usize) -> impl Iterator<Item = String> {
    static NEXT: AtomicUsize = AtomicUsize::new(0);
    let first = NEXT.fetch_add(count, Ordering::Relaxed);
    (first..first + count).map(|serial| format!("+{}", number(serial)))
}

/// Reads one request or response that states its length, and returns it.
pub async fn read_http(socket: &mut TcpStream, input: &mut BytesMut) -> std::io::Result<BytesMut> {
    loop {
        if let Some(head) = input.windows(4).position(|end| end == b"\r\n\r\n") {
            let mut lines = str::from_utf8(&input[..head])
                .unwrap()
                .lines()
                .filter_map(|line| line.split_once(':'));
            let length = lines
                .find(|(name, _)| name.eq_ignore_ascii_case("content-length"))
                .map_or(0, |(_, value)| value.trim().parse().unwrap());
            if input.len() >= head + 4 + length {
                return Ok(input.split_to(head + 4 + length));
            }
        }
        input.reserve(4096);
        if socket.read_buf(input).await? == 0 {
            return Err(std::io::ErrorKind::UnexpectedEof.into());
        }
    }
}

pub fn post(path: &str, media_type: &str, body: &str) -> String {
    let (credentials, length) = (
        BASE64_STANDARD.encode(format!("app:{PASSWORD}")),
        body.len(),
    );
    format!(
        "POST {path} HTTP/1.1\r\nHost: bench\r\nAuthorization: Basic {credentials}\r\nContent-Type: {media_type}\r\nContent-Length: {length}\r\n\r\n{body}"
    )
}

pub fn soap(network: &Network, recipients: usize, text: &str) -> String {
    let receipt = reference(
        "receiptRequest",
        &format!("http://{}/receipts", network.endpoint),
        "bench",
    );
    let parts = sms(&strs(&fresh_numbers(recipients).collect::<Vec<_>>()), text) + &receipt;
    post(
        SEND_PATH,
        "text/xml; charset=utf-8",
        &envelope("sendSms", "", &parts),
    )
}

pub fn rest(network: &Network, text: &str) -> String {
    let (to, receipt) = (
        fresh_numbers(1).next(),
        json!({"notifyURL": format!("http://{}/receipts", network.endpoint)}),
    );
    let request = json!({"address": [to], "outboundSMSTextMessage": {"message": text}, "receiptRequest": receipt});
    post(
        REQUESTS,
        "application/json",
        &json!({"outboundSMSMessageRequest": request}).to_string(),
    )
}

/// Makes `count` requests over connections to each address in turn, and returns each one's status and time.
pub async fn load(
    addresses: &[String],
    connections: usize,
    count: usize,
    request: impl Fn() -> String,
) -> Vec<(u16, Duration)> {
    let left = Cell::new(count);
    let client = async |index: usize| {
        let (mut socket, mut input, mut answers) = (
            TcpStream::connect(&addresses[index % addresses.len()])
                .await
                .unwrap(),
            BytesMut::new(),
            Vec::new(),
        );
        socket.set_nodelay(true).unwrap();
        while left.replace(left.get().saturating_sub(1)) > 0 {
            let (request, began) = (request(), Instant::now());
            socket.write_all(request.as_bytes()).await.unwrap();
            let answer = read_http(&mut socket, &mut input).await.unwrap();
            let status = str::from_utf8(&answer[9..12]).unwrap().parse().unwrap();
            answers.push((status, began.elapsed()));
            assert!(
                status < 300
                    || String::from_utf8_lossy(&answer)
                        .to_lowercase()
                        .contains("\nretry-after:"),
                "{answer:?}"
            );
        }
        answers
    };
    futures_util::future::join_all((0..connections).map(client))
        .await
        .concat()
}

/// The times of requests that must all have been accepted.
pub fn accepted(answers: Vec<(u16, Duration)>) -> Vec<Duration> {
    answers
        .into_iter()
        .inspect(|(status, _)| assert!(*status < 300, "a request got {status}"))
        .map(|(_, time)| time)
        .collect()
}
