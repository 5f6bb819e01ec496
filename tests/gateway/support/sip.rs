//! A SIP user agent, and a proxy that records its route.

use std::net::SocketAddr;
use std::time::Duration;

use tokio::net::UdpSocket;

use super::*;

pub const ACCOUNT: &str = "sip:+15555550101@home.example.net";
pub const TRUSTED: &str = "trusted_networks = ['127.0.0.0/8']";

impl Setup {
    /// Turns SIP on, with these further keys of its section, and voicemail with it.
    pub fn sip(self, lines: &str) -> Self {
        let usual =
            "[sip]\nlisten = '127.0.0.1:0'\ndomain = 'home.example.net'\nnotify_interval = '10ms'";
        self.voicemail("")
            .config(usual)
            .config(&format!("[sip]\n{lines}"))
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Sip(pub String);

impl Sip {
    pub fn all(&self, name: &str) -> Vec<&str> {
        self.0
            .split("\r\n\r\n")
            .next()
            .unwrap()
            .lines()
            .filter_map(|line| line.strip_prefix(name)?.strip_prefix(": "))
            .collect()
    }

    #[track_caller]
    pub fn header(&self, name: &str) -> &str {
        self.all(name)
            .first()
            .unwrap_or_else(|| panic!("no {name} in {}", self.0))
    }

    pub fn start(&self) -> &str {
        self.0.lines().next().unwrap()
    }

    pub fn body(&self) -> &str {
        self.0.split_once("\r\n\r\n").unwrap().1
    }

    /// The voice line of a summary.
    pub fn voice(&self) -> &str {
        self.body()
            .lines()
            .find_map(|line| line.strip_prefix("Voice-Message: "))
            .unwrap()
    }

    pub fn number(&self) -> u32 {
        self.header("CSeq")
            .split(' ')
            .next()
            .unwrap()
            .parse()
            .unwrap()
    }

    #[track_caller]
    pub fn is(&self, status: u16) -> &Self {
        assert!(
            self.0.starts_with(&format!("SIP/2.0 {status} ")),
            "{}",
            self.0
        );
        self
    }

    /// `status` may have further header lines after it.
    pub fn response(&self, status: &str) -> String {
        let copied = ["Via", "From", "To", "Call-ID", "CSeq"].map(|name| {
            self.all(name)
                .iter()
                .map(|value| format!("{name}: {value}\r\n"))
                .collect::<String>()
        });
        format!(
            "SIP/2.0 {status}\r\n{}Content-Length: 0\r\n\r\n",
            copied.concat()
        )
    }

    /// The `Authorization` line that answers this challenge.
    pub fn authorization(&self, method: &str, user: &str, password: &str) -> String {
        let nonce = self.header("WWW-Authenticate").split('"').nth(3).unwrap();
        let (secret, asked) = (
            md5(format!("{user}:home.example.net:{password}")),
            md5(format!("{method}:sip:x")),
        );
        let response = md5(format!("{secret}:{nonce}:00000001:c:auth:{asked}"));
        format!(
            "Authorization: Digest username=\"{user}\",realm=\"home.example.net\",nonce=\"{nonce}\",uri=\"sip:x\",nc=00000001,cnonce=\"c\",qop=auth,response=\"{response}\""
        )
    }
}

/// One side of one dialog, over UDP.
pub struct Agent {
    socket: UdpSocket,
    pub server: String,
    call_id: u64,
    sequence: u32,
    /// That of the last 200.
    to: Option<String>,
    /// Requests that have come and have not been looked at.
    unread: std::collections::VecDeque<Sip>,
    seen: Vec<Sip>,
}

impl Agent {
    pub async fn at(server: impl ToString) -> Self {
        let socket = UdpSocket::bind("127.0.0.1:0").await.unwrap();
        Self {
            socket,
            server: server.to_string(),
            call_id: rand::random(),
            sequence: 0,
            to: None,
            unread: Default::default(),
            seen: Vec::new(),
        }
    }

    pub fn address(&self) -> SocketAddr {
        self.socket.local_addr().unwrap()
    }

    /// Leaves its dialog, as after a reboot.
    pub fn forget(&mut self) {
        (self.call_id, self.to) = (rand::random(), None);
    }

    /// Each of `headers` is a whole line, and takes the place of a usual one of its name.
    pub fn write(&mut self, method: &str, uri: &str, headers: &[&str], body: &str) -> String {
        self.sequence += u32::from(method != "ACK");
        let usual = [
            format!(
                "Via: SIP/2.0/UDP 192.0.2.1:1357;branch=z9hG4bK{};rport",
                rand::random::<u64>()
            ),
            format!("From: <{ACCOUNT}>;tag=31415"),
            format!("To: {}", self.to.clone().unwrap_or(format!("<{uri}>"))),
            format!("Call-ID: {}", self.call_id),
            format!("CSeq: {} {method}", self.sequence),
            format!("Contact: <sip:phone@{};line=2>", self.address()),
            format!("Content-Length: {}", body.len()),
        ];
        let is_replaced = |line: &&str| {
            headers
                .iter()
                .any(|given| given.split(':').next() == line.split(':').next())
        };
        let lines: Vec<&str> = usual
            .iter()
            .map(String::as_str)
            .filter(|line| !is_replaced(line))
            .chain(headers.iter().copied())
            .collect();
        format!(
            "{method} {uri} SIP/2.0\r\n{}\r\n\r\n{body}",
            lines.join("\r\n")
        )
    }

    pub async fn send(&self, bytes: impl AsRef<[u8]>) {
        self.socket
            .send_to(bytes.as_ref(), &self.server)
            .await
            .unwrap();
    }

    /// The next datagram, repeats included.
    pub async fn receive(&self) -> Sip {
        let mut buffer = vec![0; 4096];
        let length = tokio::time::timeout(Duration::from_secs(60), self.socket.recv(&mut buffer))
            .await
            .expect("no SIP came")
            .unwrap();
        Sip(String::from_utf8_lossy(&buffer[..length]).into_owned())
    }

    pub async fn exchange(&mut self, request: &str) -> Sip {
        self.send(request).await;
        loop {
            let message = self.receive().await;
            if !message.0.starts_with("SIP/2.0 ") {
                self.unread.push_back(message);
            } else if request.contains(&format!("CSeq: {}\r\n", message.header("CSeq"))) {
                let makes_dialog = message.0.starts_with("SIP/2.0 200")
                    && !request.starts_with("REGISTER")
                    && !request.starts_with("OPTIONS");
                self.to = makes_dialog
                    .then(|| message.header("To").to_owned())
                    .or(self.to.take());
                return message;
            }
        }
    }

    pub async fn ask(&mut self, method: &str, uri: &str, headers: &[&str]) -> Sip {
        let request = self.write(method, uri, headers, "");
        self.exchange(&request).await
    }

    /// Subscribes as the owner of `ACCOUNT`, from a trusted network.
    pub async fn subscribe(&mut self, uri: &str, headers: &[&str]) -> Sip {
        let asserted = format!("P-Asserted-Identity: <{ACCOUNT}>");
        self.ask(
            "SUBSCRIBE",
            uri,
            &[&["Event: message-summary", &asserted], headers].concat(),
        )
        .await
    }

    /// The next request that is not a repeat.
    pub async fn request(&mut self) -> Sip {
        loop {
            let message = match self.unread.pop_front() {
                Some(message) => message,
                None => self.receive().await,
            };
            if !message.0.starts_with("SIP/2.0 ") && !self.seen.contains(&message) {
                self.seen.push(message.clone());
                return message;
            }
        }
    }

    /// The next request, which is accepted.
    pub async fn notice(&mut self) -> Sip {
        let request = self.request().await;
        self.send(request.response("200 OK")).await;
        request
    }

    /// Accepts notices until one has this voice line.
    pub async fn until(&mut self, voice: &str) -> Sip {
        loop {
            let notice = self.notice().await;
            if notice.voice() == voice {
                return notice;
            }
        }
    }
}

impl World {
    pub async fn agent(&self) -> Agent {
        Agent::at(self.address("sip")).await
    }

    /// A phone that has subscribed to `ACCOUNT` and accepted its first NOTIFY.
    pub async fn watching(&self) -> Agent {
        let mut agent = self.agent().await;
        agent.subscribe(ACCOUNT, &[]).await.is(200);
        agent.notice().await;
        agent
    }
}

/// Stands for the P-CSCF and the S-CSCF before one phone. It takes requests on one port and sends them from another,
/// and passes the server's on only if they come by the route that it recorded.
pub async fn behind_proxy(world: &World) -> (Agent, SocketAddr) {
    let (front, back) = (
        UdpSocket::bind("127.0.0.1:0").await.unwrap(),
        UdpSocket::bind("127.0.0.1:0").await.unwrap(),
    );
    let (own, server) = (front.local_addr().unwrap(), world.address("sip"));
    let agent = Agent::at(own).await;
    let (phone, via) = (
        agent.address(),
        "Via: SIP/2.0/UDP scscf1.home1.net;branch=z9hG4bK344a65.1",
    );
    tokio::spawn(async move {
        let (mut one, mut other) = ([0; 4096], [0; 4096]);
        loop {
            tokio::select! {
                Ok((length, from)) = front.recv_from(&mut one) => {
                    let text = String::from_utf8_lossy(&one[..length]).replace("P-Preferred-Identity", "P-Asserted-Identity");
                    let added = format!("\r\n{via}\r\nRecord-Route: <sip:orig@{own};lr>, <sip:pcscf1.visited1.net;lr>\r\n");
                    match (from == phone, text.starts_with("SIP/2.0 ")) {
                        (true, true) => back.send_to(text.as_bytes(), &server).await,
                        (true, false) => back.send_to(text.replacen("\r\n", &added, 1).as_bytes(), &server).await,
                        (false, _) => front.send_to(text.as_bytes(), phone).await,
                    }.unwrap();
                }
                Ok(length) = back.recv(&mut other) => {
                    let text = String::from_utf8_lossy(&other[..length]).replace(&format!("{via};received=127.0.0.1\r\n"), "");
                    if text.starts_with("SIP/2.0 ") {
                        front.send_to(text.as_bytes(), phone).await.unwrap();
                    }
                }
            }
        }
    });
    (agent, own)
}
