//! Sends and receives SIP messages over UDP and TCP. Every message, queue and wait has a limit.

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

use super::message::{MAX_MESSAGE_BYTES, Message, head_length};
use super::settings::Settings;
use crate::listen::{self, ConnectionPermit};
use crate::model::mwi::watcher::Peer;

/// The time limit for opening a TCP connection, and for each write.
const IO_TIMEOUT: Duration = Duration::from_secs(32);
/// An untrusted peer's connection is closed unless one of its requests is accepted in this time.
const FIRST_REQUEST_TIMEOUT: Duration = Duration::from_secs(32);
/// How much longer than `sip.max_expires` a persistent connection may be idle.
const IDLE_MARGIN: Duration = Duration::from_secs(32);

/// How many messages may wait to be written to one TCP connection.
const SEND_QUEUE_LENGTH: usize = 256;
const READ_CHUNK_BYTES: usize = 1024;
const MAX_DATAGRAM_BYTES: usize = 64 * 1024;
const UDP_RECEIVE_BUFFER_BYTES: usize = 4 * 1024 * 1024;
const BIND_RETRIES: usize = 10;

/// The keep-alive that a phone sends over TCP, and the answer to it (RFC 5626).
const KEEP_ALIVE_PING: &[u8] = b"\r\n\r\n";
const KEEP_ALIVE_PONG: &[u8] = b"\r\n";

const TOO_LARGE: &str = "the message is too large";

/// A message that has arrived, with its source.
pub struct Received {
    pub message: Message,
    pub peer: Peer,
}

/// The SIP server's two sockets, from [`bind`]. They have the same port.
pub struct Sockets {
    pub udp: UdpSocket,
    pub tcp: TcpListener,
}

/// Binds a UDP socket and a TCP listener to the same port.
pub fn bind(address: SocketAddr) -> anyhow::Result<Sockets> {
    // For port 0, the system picks a port that is free for TCP but may be in use for UDP.
    for _ in 0..BIND_RETRIES {
        if let Ok(sockets) = try_bind(address) {
            return Ok(sockets);
        }
    }
    try_bind(address)
}

fn try_bind(address: SocketAddr) -> anyhow::Result<Sockets> {
    let tcp = listen::bind("sip.listen", address)?;
    let udp = std::net::UdpSocket::bind(tcp.local_addr()?)
        .with_context(|| format!("cannot listen for sip.listen on {address} by UDP"))?;
    udp.set_nonblocking(true)?;

    // Failing to enlarge the UDP receive buffer is harmless: with a smaller buffer, peers merely
    // have to retransmit more of a burst.
    let _ = socket2::SockRef::from(&udp).set_recv_buffer_size(UDP_RECEIVE_BUFFER_BYTES);
    let udp = UdpSocket::from_std(udp)?;
    Ok(Sockets { udp, tcp })
}

/// The UDP socket and the open TCP connections. It queues all that they receive on one channel.
pub struct Transport {
    settings: Arc<Settings>,
    udp: UdpSocket,
    /// The TCP connections, both accepted and opened by us, by the address of their peer.
    connections: Mutex<HashMap<SocketAddr, Connection>>,
    received_tx: mpsc::Sender<Received>,
}

/// A handle to the task that runs one TCP connection.
#[derive(Clone)]
struct Connection {
    outgoing_tx: mpsc::Sender<Vec<u8>>,
    /// Whether the connection may stay open for future notifications, because its peer is trusted
    /// or has had a request accepted, or because we have sent a request on it.
    is_persistent: Arc<AtomicBool>,
    permit: ConnectionPermit,
}

/// Removes a connection from the table when the connection's task ends or is cancelled.
struct ConnectionCleanup {
    transport: Arc<Transport>,
}

impl Drop for ConnectionCleanup {
    fn drop(&mut self) {
        let mut connections = self.transport.connections.lock();
        connections.retain(|_, connection| !connection.outgoing_tx.is_closed());
    }
}

impl Transport {
    pub fn new(
        settings: Arc<Settings>,
        udp: UdpSocket,
        received_tx: mpsc::Sender<Received>,
    ) -> Self {
        Self {
            settings,
            udp,
            connections: Mutex::default(),
            received_tx,
        }
    }

    /// Receives datagrams for ever, and queues those that are SIP messages.
    pub async fn receive_udp(&self) {
        let mut buffer = vec![0; MAX_DATAGRAM_BYTES];
        loop {
            let Ok((length, source)) = self.udp.recv_from(&mut buffer).await else {
                continue;
            };
            let Some(mut message) = Message::parse(buffer[..length].trim_ascii_start()) else {
                continue;
            };
            if length > MAX_MESSAGE_BYTES {
                message.defect = Some(TOO_LARGE);
            }

            let peer = Peer {
                address: SocketAddr::new(source.ip().to_canonical(), source.port()),
                tcp: false,
            };
            // A send error is ignored, because the queue of received messages closes only at
            // shutdown.
            let _ = self.received_tx.send(Received { message, peer }).await;
        }
    }

    /// Sends a message. For a TCP peer, this fails unless a connection is already open.
    pub async fn send(&self, peer: Peer, bytes: &[u8]) -> anyhow::Result<()> {
        if !peer.tcp {
            self.udp.send_to(bytes, peer.address).await?;
            return Ok(());
        }

        let connection = self.connections.lock().get(&peer.address).cloned();
        let connection = connection.context("the connection is closed")?;
        timeout(IO_TIMEOUT, connection.outgoing_tx.send(bytes.to_vec())).await??;
        Ok(())
    }

    pub fn is_connected(&self, address: SocketAddr) -> bool {
        self.connections.lock().contains_key(&address)
    }

    /// Lets a TCP peer's connection stay open for future notifications. Does nothing for UDP.
    pub fn keep_open(&self, peer: Peer) {
        if !peer.tcp {
            return;
        }
        if let Some(connection) = self.connections.lock().get(&peer.address) {
            connection.is_persistent.store(true, Ordering::Relaxed);
            connection.permit.mark_logged_in();
        }
    }

    /// Opens a TCP connection to `address`, unless one is already open.
    pub async fn connect(self: &Arc<Self>, address: SocketAddr) -> anyhow::Result<()> {
        if self.is_connected(address) {
            return Ok(());
        }
        ensure!(
            self.connections.lock().len() < self.settings.max_connections,
            "sip.max_connections is reached"
        );

        let stream = timeout(IO_TIMEOUT, TcpStream::connect(address)).await??;
        stream.set_nodelay(true)?;

        // Another task may have connected to the same address in the meantime.
        if !self.is_connected(address) {
            let permit = ConnectionPermit::default();
            tokio::spawn(self.clone().add_connection(stream, address, permit));
        }
        Ok(())
    }

    /// Adds a TCP connection to the table, and returns the future that runs the connection.
    ///
    /// [`Self::send`] can use the connection as soon as this returns, before the future is polled.
    pub fn add_connection(
        self: Arc<Self>,
        mut stream: TcpStream,
        address: SocketAddr,
        permit: ConnectionPermit,
    ) -> impl Future<Output = anyhow::Result<()>> + use<> {
        let (outgoing_tx, outgoing_rx) = mpsc::channel(SEND_QUEUE_LENGTH);
        let is_persistent = Arc::new(AtomicBool::new(self.settings.is_trusted(address)));
        let connection = Connection {
            outgoing_tx,
            is_persistent: is_persistent.clone(),
            permit,
        };
        self.connections.lock().insert(address, connection);

        let cleanup = ConnectionCleanup { transport: self };
        async move {
            // Moving `cleanup` into a local variable makes it drop after `outgoing_rx`. The order
            // matters, because `cleanup` finds the connection to remove from the table by its
            // closed channel.
            let cleanup = cleanup;
            cleanup
                .transport
                .run_connection(&mut stream, address, outgoing_rx, &is_persistent)
                .await
        }
    }

    /// Writes queued messages and reads incoming messages, until the connection fails or times out.
    async fn run_connection(
        &self,
        stream: &mut TcpStream,
        address: SocketAddr,
        mut outgoing_rx: mpsc::Receiver<Vec<u8>>,
        is_persistent: &AtomicBool,
    ) -> anyhow::Result<()> {
        let peer = Peer { address, tcp: true };
        let opened_at = Instant::now();
        let mut buffer = Vec::new();

        loop {
            let deadline = if is_persistent.load(Ordering::Relaxed) {
                Instant::now() + self.settings.max_expires + IDLE_MARGIN
            } else {
                opened_at + FIRST_REQUEST_TIMEOUT
            };

            buffer.reserve(READ_CHUNK_BYTES);
            tokio::select! {
                () = sleep_until(deadline) => return Ok(()),
                outgoing = outgoing_rx.recv() => {
                    let bytes = outgoing.context("a newer connection has replaced this one")?;
                    timeout(IO_TIMEOUT, stream.write_all(&bytes)).await??;
                }
                length = stream.read_buf(&mut buffer) => {
                    ensure!(length? > 0, "the peer closed the connection");
                }
            }

            if buffer == KEEP_ALIVE_PING {
                timeout(IO_TIMEOUT, stream.write_all(KEEP_ALIVE_PONG)).await??;
            }
            while let Some(message) = take_message(&mut buffer)? {
                self.received_tx.send(Received { message, peer }).await?;
            }
        }
    }
}

/// Removes the first message from the bytes of a TCP stream, if all of the message has arrived.
///
/// After an error the connection must be closed, because the next message's start cannot be found.
fn take_message(buffer: &mut Vec<u8>) -> anyhow::Result<Option<Message>> {
    let leading_white_space = buffer.len() - buffer.trim_ascii_start().len();
    buffer.drain(..leading_white_space);

    let Some(head_bytes) = head_length(buffer) else {
        ensure!(buffer.len() <= MAX_MESSAGE_BYTES, TOO_LARGE);
        return Ok(None);
    };
    let head = Message::parse(&buffer[..head_bytes]).context("this is not SIP")?;
    let total_bytes = head_bytes.saturating_add(head.content_length().unwrap_or(0));
    ensure!(total_bytes <= MAX_MESSAGE_BYTES, TOO_LARGE);

    if buffer.len() < total_bytes {
        return Ok(None);
    }
    Ok(Message::parse(buffer.drain(..total_bytes).as_slice()))
}
