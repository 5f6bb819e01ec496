//! A SIP user agent over UDP.

use std::collections::VecDeque;
use std::net::SocketAddr;

use tokio::net::UdpSocket;

use super::*;

/// The SIP URI of the voicemail account of [`PHONE`].
pub const SIP_ACCOUNT: &str = "sip:+15555550101@home.example.net";
/// The key of `[sip]` that makes the gateway believe the identities asserted from loopback.
pub const TRUST_LOOPBACK: &str = "trusted_networks = ['127.0.0.0/8']";

pub(super) const SIP_DOMAIN: &str = "home.example.net";
/// The size of a buffer that holds any SIP datagram of the tests.
pub(super) const DATAGRAM_BUFFER_SIZE: usize = 4096;

impl Setup {
    /// Turns on SIP, and voicemail with it. `lines` are further keys of the `[sip]` section.
    pub fn sip(self, lines: &str) -> Self {
        let defaults = format!(
            "[sip]\n\
             listen = '127.0.0.1:0'\n\
             domain = '{SIP_DOMAIN}'\n\
             notify_interval = '10ms'"
        );
        self.voicemail("")
            .config(&defaults)
            .config(&format!("[sip]\n{lines}"))
    }
}

impl TestGateway {
    /// A new user agent that talks straight to the gateway.
    pub async fn sip_agent(&self) -> SipAgent {
        SipAgent::new(self.address("sip")).await
    }

    /// A user agent that has subscribed to the MWI of [`SIP_ACCOUNT`], and accepted the first
    /// NOTIFY.
    pub async fn subscribed_agent(&self) -> SipAgent {
        let mut agent = self.sip_agent().await;
        agent.subscribe(SIP_ACCOUNT, &[]).await.assert_status(200);
        agent.accept_request().await;
        agent
    }
}

/// A phone's SIP user agent, which takes part in one dialog at a time.
pub struct SipAgent {
    socket: UdpSocket,
    /// The address to which the agent sends everything.
    pub server: String,
    call_id: u64,
    cseq: u32,
    /// The `To` header, with the server's tag, of the last 200 in the dialog.
    dialog_to: Option<String>,
    /// Requests that arrived while the agent was waiting for a response.
    queued_requests: VecDeque<SipMessage>,
    /// Requests that the test has been given, by which retransmissions are recognised.
    seen_requests: Vec<SipMessage>,
}

fn header_name(line: &str) -> Option<&str> {
    line.split(':').next()
}

impl SipAgent {
    /// An agent on a free port, which sends to the address `server`.
    pub async fn new(server: impl ToString) -> Self {
        Self {
            socket: UdpSocket::bind("127.0.0.1:0").await.unwrap(),
            server: server.to_string(),
            call_id: rand::random(),
            cseq: 0,
            dialog_to: None,
            queued_requests: VecDeque::new(),
            seen_requests: Vec::new(),
        }
    }

    pub fn address(&self) -> SocketAddr {
        self.socket.local_addr().unwrap()
    }

    /// Abandons the dialog without telling the server, as a phone does when it reboots.
    pub fn forget_dialog(&mut self) {
        self.call_id = rand::random();
        self.dialog_to = None;
    }

    /// Writes the dialog's next request, without sending it. Each of `headers` is a whole line,
    /// and replaces the default header of the same name.
    pub fn build_request(
        &mut self,
        method: &str,
        uri: &str,
        headers: &[&str],
        body: &str,
    ) -> String {
        // An ACK has the sequence number of its INVITE.
        if method != "ACK" {
            self.cseq += 1;
        }

        let branch = rand::random::<u64>();
        let to = self.dialog_to.clone().unwrap_or(format!("<{uri}>"));
        let mut lines = vec![
            format!("Via: SIP/2.0/UDP 192.0.2.1:1357;branch=z9hG4bK{branch};rport"),
            format!("From: <{SIP_ACCOUNT}>;tag=31415"),
            format!("To: {to}"),
            format!("Call-ID: {}", self.call_id),
            format!("CSeq: {} {method}", self.cseq),
            format!("Contact: <sip:phone@{};line=2>", self.address()),
            format!("Content-Length: {}", body.len()),
        ];
        for header in headers {
            lines.retain(|default| header_name(default) != header_name(header));
        }
        lines.extend(headers.iter().map(ToString::to_string));

        let head = lines.join("\r\n");
        format!("{method} {uri} SIP/2.0\r\n{head}\r\n\r\n{body}")
    }

    /// Sends one datagram to the server.
    pub async fn send(&self, bytes: impl AsRef<[u8]>) {
        self.socket
            .send_to(bytes.as_ref(), &self.server)
            .await
            .unwrap();
    }

    /// Waits for the next datagram, even if it is a retransmission.
    pub async fn receive(&self) -> SipMessage {
        let mut buffer = vec![0; DATAGRAM_BUFFER_SIZE];
        let receiving = tokio::time::timeout(WAIT_LIMIT, self.socket.recv(&mut buffer));
        let length = receiving.await.expect("no SIP came").unwrap();
        let text = String::from_utf8_lossy(&buffer[..length]).into_owned();
        SipMessage { text }
    }

    /// Sends the text of a request, and returns the first response that has its `CSeq`.
    pub async fn exchange(&mut self, request: &str) -> SipMessage {
        self.send(request).await;
        let response = loop {
            let message = self.receive().await;
            if !message.is_response() {
                self.queued_requests.push_back(message);
            } else if request.contains(&format!("CSeq: {}\r\n", message.header("CSeq"))) {
                break message;
            }
        };

        let is_outside_dialog = request.starts_with("REGISTER") || request.starts_with("OPTIONS");
        if response.start_line().starts_with("SIP/2.0 200") && !is_outside_dialog {
            self.dialog_to = Some(response.header("To").to_owned());
        }
        response
    }

    /// Sends a request that has no body, and returns the response.
    pub async fn send_request(&mut self, method: &str, uri: &str, headers: &[&str]) -> SipMessage {
        let request = self.build_request(method, uri, headers, "");
        self.exchange(&request).await
    }

    /// Subscribes to the MWI of `uri`, asserting the identity [`SIP_ACCOUNT`] as a proxy in a
    /// trusted network would.
    pub async fn subscribe(&mut self, uri: &str, headers: &[&str]) -> SipMessage {
        let identity = format!("P-Asserted-Identity: <{SIP_ACCOUNT}>");
        let headers = [&["Event: message-summary", &identity], headers].concat();
        self.send_request("SUBSCRIBE", uri, &headers).await
    }

    /// Waits for the server's next request, skipping retransmissions. It sends no response.
    pub async fn next_request(&mut self) -> SipMessage {
        loop {
            let message = match self.queued_requests.pop_front() {
                Some(message) => message,
                None => self.receive().await,
            };
            if !message.is_response() && !self.seen_requests.contains(&message) {
                self.seen_requests.push(message.clone());
                return message;
            }
        }
    }

    /// Waits for the server's next request, which is usually a NOTIFY, and answers it with 200.
    pub async fn accept_request(&mut self) -> SipMessage {
        let request = self.next_request().await;
        self.send(request.response("200 OK")).await;
        request
    }

    /// Accepts NOTIFY requests until one has these counts, such as `1/0 (0/0)`, and returns it.
    pub async fn wait_for_voice_counts(&mut self, voice_counts: &str) -> SipMessage {
        loop {
            let notify = self.accept_request().await;
            if notify.voice_counts() == voice_counts {
                return notify;
            }
        }
    }
}
