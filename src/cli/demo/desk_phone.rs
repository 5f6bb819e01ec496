//! The demo's desk phone, which subscribes to the mailbox and shows a lamp.

use std::net::SocketAddr;

use anyhow::{Context, ensure};
use tokio::net::UdpSocket;
use tokio::time::timeout;

use super::walk::{PATIENCE, PHONE};
use crate::network::sip::{Draft, Message};

pub const DOMAIN: &str = "home.example.net";

pub struct DeskPhone {
    socket: UdpSocket,
    /// Of the last NOTIFY.
    sequence: u32,
}

impl DeskPhone {
    pub async fn subscribe(server: SocketAddr) -> anyhow::Result<Self> {
        let socket = UdpSocket::bind((server.ip(), 0)).await?;
        socket.connect(server).await?;
        let (own, account) = (socket.local_addr()?, format!("sip:{PHONE}@{DOMAIN}"));
        let headers = [
            ("Via", format!("SIP/2.0/UDP {own};branch=z9hG4bKdemo")),
            ("From", format!("<{account}>;tag=desk")),
            ("To", format!("<{account}>")),
            ("P-Asserted-Identity", format!("<{account}>")),
            ("Contact", format!("<sip:desk@{own}>")),
        ];
        let draft = headers.iter().fold(
            Draft::new(format!("SUBSCRIBE {account} SIP/2.0")),
            |draft, (name, value)| draft.with(name, value),
        );
        socket
            .send(
                &draft
                    .with("Call-ID", "demo")
                    .with("CSeq", "1 SUBSCRIBE")
                    .with("Event", "message-summary")
                    .bytes(),
            )
            .await?;
        Ok(Self {
            socket,
            sequence: 0,
        })
    }

    /// Waits for the next NOTIFY, which must turn the lamp as `is_on` says, and describes it.
    pub async fn lamp(&mut self, is_on: bool) -> anyhow::Result<String> {
        let mut buffer = [0; 2048];
        loop {
            let length = timeout(PATIENCE, self.socket.recv(&mut buffer))
                .await
                .context("no NOTIFY came")??;
            let message = Message::parse(&buffer[..length]).context("what came is not SIP")?;
            ensure!(
                message.status <= 200,
                "the SUBSCRIBE was answered with {}",
                message.status
            );
            if message.method != "NOTIFY" {
                continue;
            }
            self.socket
                .send(&Draft::response(&message, self.socket.peer_addr()?, 200, "").bytes())
                .await?;
            if std::mem::replace(&mut self.sequence, message.number()) < message.number() {
                let body = String::from_utf8_lossy(&message.body);
                ensure!(
                    body.starts_with("Messages-Waiting: yes") == is_on,
                    "the NOTIFY is wrong: {body}"
                );
                let counts = body.lines().nth(2).unwrap_or_default();
                return Ok(format!(
                    "the desk phone gets NOTIFY with {counts}, and its lamp is {}",
                    if is_on { "on" } else { "off" }
                ));
            }
        }
    }
}
