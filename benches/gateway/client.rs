//! A partner that sends as fast as it is answered.
//!
//! It writes HTTP by hand, so that it takes as little of the processor as possible.

use std::cell::Cell;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use base64::prelude::*;
use bytes::BytesMut;
use futures_util::future::join_all;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::support::*;

const END_OF_HEAD: &[u8] = b"\r\n\r\n";

/// The digits of the MSISDN with this serial number. The numbers are scattered, as real ones are,
/// because a rising sequence would make any index look faster than it is.
pub fn msisdn_digits(serial: usize) -> String {
    // The factor shares no divisor with the modulus, so ten million serials give different numbers.
    format!("1555{:07}", serial * 7_368_787 % 10_000_000)
}

/// The next MSISDN of the scattered sequence, with its plus sign.
pub fn next_msisdn() -> String {
    static NEXT_SERIAL: AtomicUsize = AtomicUsize::new(0);
    let serial = NEXT_SERIAL.fetch_add(1, Ordering::Relaxed);
    format!("+{}", msisdn_digits(serial))
}

/// Reads one whole HTTP request or response, which must not be chunked.
/// `input` keeps the bytes that have been read beyond it, for the next call.
pub async fn read_http(socket: &mut TcpStream, input: &mut BytesMut) -> std::io::Result<BytesMut> {
    loop {
        if let Some(length) = http_message_length(input)
            && input.len() >= length
        {
            return Ok(input.split_to(length));
        }

        input.reserve(4096);
        if socket.read_buf(input).await? == 0 {
            return Err(std::io::ErrorKind::UnexpectedEof.into());
        }
    }
}

/// The length, with its body, of the HTTP message at the start of `input`.
/// `None` until the whole head has arrived.
fn http_message_length(input: &[u8]) -> Option<usize> {
    let head_length = input
        .windows(END_OF_HEAD.len())
        .position(|window| window == END_OF_HEAD)?;
    let body_length = str::from_utf8(&input[..head_length])
        .unwrap()
        .lines()
        .filter_map(|line| line.split_once(':'))
        .find(|(name, _)| name.eq_ignore_ascii_case("content-length"))
        .map_or(0, |(_, value)| value.trim().parse().unwrap());
    Some(head_length + END_OF_HEAD.len() + body_length)
}

/// The text of an HTTP POST from the partner `app`.
pub fn post_request(path: &str, media_type: &str, body: &str) -> String {
    let credentials = BASE64_STANDARD.encode(format!("app:{PASSWORD}"));
    let length = body.len();
    format!(
        "POST {path} HTTP/1.1\r\n\
         Host: bench\r\n\
         Authorization: Basic {credentials}\r\n\
         Content-Type: {media_type}\r\n\
         Content-Length: {length}\r\n\r\n{body}"
    )
}

/// The text of a `sendSms` request to new recipients, whose receipts go to `receipts_url`.
pub fn soap_send(receipts_url: &str, recipients: usize, text: &str) -> String {
    let to: Vec<String> = (0..recipients).map(|_| next_msisdn()).collect();
    let parts = send_sms_parts(&as_strs(&to), text)
        + &simple_reference("receiptRequest", receipts_url, "bench");
    let body = envelope("sendSms", "", &parts);
    post_request(SEND_PATH, "text/xml; charset=utf-8", &body)
}

/// The text of a REST send to one new recipient, whose receipt goes to `receipts_url`.
pub fn rest_send(receipts_url: &str, text: &str) -> String {
    let body = json!({
        "outboundSMSMessageRequest": {
            "address": [next_msisdn()],
            "outboundSMSTextMessage": {"message": text},
            "receiptRequest": {"notifyURL": receipts_url},
        },
    });
    post_request(REQUESTS_PATH, "application/json", &body.to_string())
}

/// The outcome of one request.
#[derive(Clone, Copy)]
pub struct TimedResponse {
    status: u16,
    pub latency: Duration,
    /// The response's length in bytes, with its head.
    pub length: usize,
}

impl TimedResponse {
    pub fn is_accepted(&self) -> bool {
        self.status < 300
    }
}

/// The load that a benchmark applies: how many HTTP requests to send, and over how many
/// connections.
pub struct Load {
    /// The servers' addresses, over which the connections are spread evenly.
    pub addresses: Vec<String>,
    pub connections: usize,
    pub requests: usize,
}

impl Load {
    /// A load on the partners' listeners of these nodes.
    pub fn on(nodes: &[&TestGateway], connections: usize, requests: usize) -> Self {
        Self {
            addresses: nodes.iter().map(|node| node.address("http")).collect(),
            connections,
            requests,
        }
    }

    /// Sends the HTTP requests that `next_request` returns. Each connection sends its next
    /// request as soon as it has a response. A refusal must have a `Retry-After`.
    pub async fn run(&self, next_request: impl Fn() -> String) -> Vec<TimedResponse> {
        self.run_at_rate(None, next_request).await
    }

    /// Like [`Self::run`], but with a `rate` the requests are spaced evenly, that many a second.
    pub async fn run_at_rate(
        &self,
        rate: Option<u32>,
        next_request: impl Fn() -> String,
    ) -> Vec<TimedResponse> {
        let schedule = Schedule {
            remaining: Cell::new(self.requests),
            interval: rate.map(|rate| Duration::from_secs(1) / rate),
            next_at: Cell::new(Instant::now()),
        };
        let addresses = self.addresses.iter().cycle().take(self.connections);
        let connections = addresses.map(|address| keep_sending(address, &schedule, &next_request));
        join_all(connections).await.concat()
    }

    /// Like [`Self::run`], but every request must be accepted. Returns their latencies.
    pub async fn run_all_accepted(&self, next_request: impl Fn() -> String) -> Vec<Duration> {
        let responses = self.run(next_request).await;
        for response in &responses {
            assert!(response.is_accepted(), "a request got {}", response.status);
        }
        responses.iter().map(|response| response.latency).collect()
    }
}

/// The requests that a load has yet to send. All its connections share one schedule.
struct Schedule {
    remaining: Cell<usize>,
    /// The time between two requests, if the load has a rate.
    interval: Option<Duration>,
    next_at: Cell<Instant>,
}

impl Schedule {
    /// Takes the next request and waits until it is due. Returns false if no request is left.
    async fn take_turn(&self) -> bool {
        if self.remaining.get() == 0 {
            return false;
        }
        self.remaining.update(|count| count - 1);

        if let Some(interval) = self.interval {
            let due_at = self.next_at.get();
            self.next_at.set(due_at + interval);
            tokio::time::sleep_until(due_at.into()).await;
        }
        true
    }
}

/// Sends requests on one connection until the schedule has none left.
async fn keep_sending(
    address: &str,
    schedule: &Schedule,
    next_request: &impl Fn() -> String,
) -> Vec<TimedResponse> {
    let mut socket = TcpStream::connect(address).await.unwrap();
    socket.set_nodelay(true).unwrap();
    let mut input = BytesMut::new();
    let mut responses = Vec::new();

    while schedule.take_turn().await {
        let request = next_request();

        let began = Instant::now();
        socket.write_all(request.as_bytes()).await.unwrap();
        let message = read_http(&mut socket, &mut input).await.unwrap();
        let response = TimedResponse {
            status: status_of(&message),
            latency: began.elapsed(),
            length: message.len(),
        };

        if !response.is_accepted() {
            let text = String::from_utf8_lossy(&message).to_lowercase();
            assert_contains(&text, "\nretry-after:");
        }
        responses.push(response);
    }
    responses
}

fn status_of(response: &[u8]) -> u16 {
    let code = &response["HTTP/1.1 ".len()..][..3];
    str::from_utf8(code).unwrap().parse().unwrap()
}
