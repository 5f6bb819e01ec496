//! SIP over UDP and TCP, within limits.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Context, ensure};
use parking_lot::Mutex;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream, UdpSocket};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep_until, timeout};

use super::message::{MAX_MESSAGE, Message, head_length};
use super::settings::Settings;
use crate::listen;
use crate::listen::ConnectionPermit;
use crate::model::mwi::watcher::Peer;

/// For connecting and writing, and for a stranger to get a request accepted.
const PATIENCE: Duration = Duration::from_secs(32);
const QUEUE: usize = 256;

pub type Incoming = mpsc::Sender<(Message, Peer)>;

/// Binds both transports to one port.
pub fn bind(address: SocketAddr) -> anyhow::Result<(UdpSocket, TcpListener)> {
    let attempt = || {
        let tcp = listen::bind("sip.listen", address)?;
        let udp = std::net::UdpSocket::bind(tcp.local_addr()?)
            .with_context(|| format!("cannot listen for sip.listen on {address} by UDP"))?;
        udp.set_nonblocking(true)?;
        // The system may grant less, and then more of a burst is retransmitted.
        let _ = socket2::SockRef::from(&udp).set_recv_buffer_size(4 << 20);
        Ok((UdpSocket::from_std(udp)?, tcp))
    };
    // A port that the system picks for TCP may be taken for UDP.
    (0..10)
        .find_map(|_| attempt().ok())
        .map_or_else(attempt, Ok)
}

#[derive(Clone)]
struct Connection {
    outgoing: mpsc::Sender<Vec<u8>>,
    /// It has been of use, and may stay open for the notices to come.
    is_known: Arc<AtomicBool>,
    seat: ConnectionPermit,
}

/// Forgets a connection however its task ends.
struct Open(Arc<Transport>);

impl Drop for Open {
    fn drop(&mut self) {
        self.0
            .connections
            .lock()
            .retain(|_, other| !other.outgoing.is_closed());
    }
}

pub struct Transport {
    settings: Arc<Settings>,
    udp: UdpSocket,
    connections: Mutex<HashMap<SocketAddr, Connection>>,
    incoming: Incoming,
}

impl Transport {
    pub fn new(settings: Arc<Settings>, udp: UdpSocket, incoming: Incoming) -> Self {
        Self {
            settings,
            udp,
            connections: Mutex::default(),
            incoming,
        }
    }

    /// Never returns.
    pub async fn receive_udp(&self) {
        let mut buffer = vec![0; 1 << 16];
        loop {
            let Ok((length, source)) = self.udp.recv_from(&mut buffer).await else {
                continue;
            };
            let peer = Peer {
                address: SocketAddr::new(source.ip().to_canonical(), source.port()),
                tcp: false,
            };
            if let Some(mut message) = Message::parse(buffer[..length].trim_ascii_start()) {
                message.flaw = if length > MAX_MESSAGE {
                    Some("the message is too large")
                } else {
                    message.flaw
                };
                let _ = self.incoming.send((message, peer)).await;
            }
        }
    }

    pub fn is_connected(&self, address: SocketAddr) -> bool {
        self.connections.lock().contains_key(&address)
    }

    /// Lets a peer's connection stay open.
    pub fn keep(&self, peer: Peer) {
        if let Some(connection) = self
            .connections
            .lock()
            .get(&peer.address)
            .filter(|_| peer.tcp)
        {
            connection.is_known.store(true, Ordering::Relaxed);
            connection.seat.renew();
        }
    }

    /// Over TCP it needs an open connection.
    pub async fn send(&self, peer: Peer, bytes: &[u8]) -> anyhow::Result<()> {
        if !peer.tcp {
            return Ok(self.udp.send_to(bytes, peer.address).await.map(drop)?);
        }
        let connection = self
            .connections
            .lock()
            .get(&peer.address)
            .cloned()
            .context("the connection is closed")?;
        Ok(timeout(PATIENCE, connection.outgoing.send(bytes.to_vec())).await??)
    }

    /// Opens a connection unless there is one.
    pub async fn connect(self: &Arc<Self>, address: SocketAddr) -> anyhow::Result<()> {
        if !self.is_connected(address) {
            ensure!(
                self.connections.lock().len() < self.settings.max_connections,
                "sip.max_connections is reached"
            );
            let stream = timeout(PATIENCE, TcpStream::connect(address)).await??;
            stream.set_nodelay(true)?;
            if !self.is_connected(address) {
                tokio::spawn(
                    self.clone()
                        .converse(stream, address, ConnectionPermit::default()),
                );
            }
        }
        Ok(())
    }

    /// The connection can be written to as soon as this returns.
    pub fn converse(
        self: Arc<Self>,
        mut stream: TcpStream,
        address: SocketAddr,
        seat: ConnectionPermit,
    ) -> impl Future<Output = anyhow::Result<()>> + use<> {
        let ((outgoing, queue), is_known) = (
            mpsc::channel(QUEUE),
            Arc::new(AtomicBool::new(self.settings.trusts(address))),
        );
        self.connections.lock().insert(
            address,
            Connection {
                outgoing,
                is_known: is_known.clone(),
                seat,
            },
        );
        let open = Open(self);
        async move {
            let open = open;
            open.0.relay(&mut stream, address, queue, &is_known).await
        }
    }

    async fn relay(
        &self,
        stream: &mut TcpStream,
        address: SocketAddr,
        mut queue: mpsc::Receiver<Vec<u8>>,
        is_known: &AtomicBool,
    ) -> anyhow::Result<()> {
        let (mut buffer, opened_at) = (Vec::new(), Instant::now());
        loop {
            let is_known = is_known.load(Ordering::Relaxed);
            let deadline = if is_known {
                Instant::now() + self.settings.max_expires + PATIENCE
            } else {
                opened_at + PATIENCE
            };
            buffer.reserve(1024);
            tokio::select! {
                () = sleep_until(deadline) => return Ok(()),
                bytes = queue.recv() => timeout(PATIENCE, stream.write_all(&bytes.context("it was replaced")?)).await??,
                read = stream.read_buf(&mut buffer) => ensure!(read? > 0, "the peer closed it"),
            }
            // The keep-alive of RFC 5626.
            if buffer == b"\r\n\r\n" {
                timeout(PATIENCE, stream.write_all(b"\r\n")).await??;
            }
            while let Some(message) = take_message(&mut buffer)? {
                self.incoming
                    .send((message, Peer { address, tcp: true }))
                    .await?;
            }
        }
    }
}

/// The first whole message of a stream. After an error, the next one's start cannot be found.
fn take_message(buffer: &mut Vec<u8>) -> anyhow::Result<Option<Message>> {
    buffer.drain(..buffer.len() - buffer.trim_ascii_start().len());
    let Some(head) = head_length(buffer) else {
        ensure!(buffer.len() <= MAX_MESSAGE, "the message is too large");
        return Ok(None);
    };
    let length = Message::parse(&buffer[..head])
        .context("this is not SIP")?
        .content_length()
        .unwrap_or(0)
        .saturating_add(head);
    ensure!(length <= MAX_MESSAGE, "the message is too large");
    Ok((buffer.len() >= length)
        .then(|| Message::parse(buffer.drain(..length).as_slice()))
        .flatten())
}
