//! The demo's SIP desk phone, which subscribes to a mailbox's message waiting indication (MWI).

use std::net::SocketAddr;

use anyhow::{Context, ensure};
use tokio::net::UdpSocket;
use tokio::time::timeout;

use super::tour::{PHONE_MSISDN, STEP_TIMEOUT};
use crate::network::sip::{Message, MessageBuilder};

/// The domain of the subscriber's SIP address.
pub const SIP_DOMAIN: &str = "home.example.net";

const SIP_OK: u16 = 200;
/// The size of the receive buffer. The daemon keeps a NOTIFY over UDP well below this.
const MAX_DATAGRAM: usize = 2048;

/// Whether a NOTIFY says that messages are waiting.
#[derive(Clone, Copy, PartialEq)]
pub enum MwiState {
    On,
    Off,
}

/// A SIP phone on UDP that has a `message-summary` subscription to the demo's mailbox.
pub struct DeskPhone {
    socket: UdpSocket,
    /// The CSeq number of the last NOTIFY, by which retransmissions are recognised.
    last_cseq: u32,
}

impl DeskPhone {
    /// Sends the SUBSCRIBE. [`Self::expect_notify`] reads the response.
    ///
    /// The phone needs no password, because the demo's daemon trusts `P-Asserted-Identity` from
    /// loopback.
    pub async fn subscribe(server: SocketAddr) -> anyhow::Result<Self> {
        let socket = UdpSocket::bind((server.ip(), 0)).await?;
        socket.connect(server).await?;

        let local_address = socket.local_addr()?;
        let account = format!("sip:{PHONE_MSISDN}@{SIP_DOMAIN}");
        let via = format!("SIP/2.0/UDP {local_address};branch=z9hG4bKdemo");
        let request = MessageBuilder::new(format!("SUBSCRIBE {account} SIP/2.0"))
            .with_header("Via", via)
            .with_header("From", format!("<{account}>;tag=desk"))
            .with_header("To", format!("<{account}>"))
            .with_header("P-Asserted-Identity", format!("<{account}>"))
            .with_header("Contact", format!("<sip:desk@{local_address}>"))
            .with_header("Call-ID", "demo")
            .with_header("CSeq", "1 SUBSCRIBE")
            .with_header("Event", "message-summary");
        socket.send(&request.to_bytes()).await?;

        Ok(Self {
            socket,
            last_cseq: 0,
        })
    }

    /// Waits for the next NOTIFY and prints its message counts. Fails unless the NOTIFY has the
    /// `expected` state.
    pub async fn expect_notify(&mut self, expected: MwiState) -> anyhow::Result<()> {
        let notify = self.next_notify().await?;
        let body = String::from_utf8_lossy(&notify.body);

        let state = if body.starts_with("Messages-Waiting: yes") {
            MwiState::On
        } else {
            MwiState::Off
        };
        ensure!(state == expected, "the NOTIFY is wrong: {body}");

        // In the NOTIFY's body, the message counts follow the Messages-Waiting and Message-Account
        // lines.
        let counts = body.lines().nth(2).unwrap_or_default();
        let on_or_off = match state {
            MwiState::On => "on",
            MwiState::Off => "off",
        };
        say!("   the desk phone gets NOTIFY with {counts}, and its lamp is {on_or_off}");
        Ok(())
    }

    /// Returns the next NOTIFY that is not a retransmission, and answers every NOTIFY with 200.
    async fn next_notify(&mut self) -> anyhow::Result<Message> {
        let mut buffer = [0; MAX_DATAGRAM];
        loop {
            let length = timeout(STEP_TIMEOUT, self.socket.recv(&mut buffer))
                .await
                .context("no NOTIFY came")??;
            let message = Message::parse(&buffer[..length]).context("what came is not SIP")?;
            ensure!(
                message.status <= SIP_OK,
                "the SUBSCRIBE was answered with {}",
                message.status
            );
            if message.method != "NOTIFY" {
                continue;
            }

            let response = MessageBuilder::response(&message, self.socket.peer_addr()?, SIP_OK, "");
            self.socket.send(&response.to_bytes()).await?;

            let cseq = message.cseq_number();
            let is_new = cseq > self.last_cseq;
            self.last_cseq = cseq;
            if is_new {
                return Ok(message);
            }
        }
    }
}
