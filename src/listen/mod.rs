//! The TCP accept loop that every listener shares.
//!
//! It limits the number of connections without letting idle ones shut other clients out, and gives
//! open connections time to finish at shutdown.

mod connection_table;

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

pub use self::connection_table::ConnectionPermit;
use self::connection_table::ConnectionTable;

/// How many connections the kernel may hold that have not been accepted yet.
const BACKLOG: u32 = 1024;
const ACCEPT_RETRY_DELAY: Duration = Duration::from_millis(100);
/// How long a shutdown waits for open connections to finish.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(10);
/// How many clients may be getting a [`BusyReply`] at once. Further ones are just disconnected.
const MAX_BUSY_REPLIES: usize = 512;
/// How long a refused client is given to send its request, and then to read the reply and close.
const BUSY_REPLY_TIMEOUT: Duration = Duration::from_secs(1);

/// A byte stream of any kind: TCP, TLS or an in-memory pipe.
pub trait Stream: AsyncRead + AsyncWrite + Send + Sync + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Sync + Unpin> Stream for T {}

/// Opens a listening socket. An error reads "cannot listen for `purpose` on `address`".
pub fn bind(purpose: &str, address: SocketAddr) -> anyhow::Result<TcpListener> {
    bind_socket(address).with_context(|| format!("cannot listen for {purpose} on {address}"))
}

fn bind_socket(address: SocketAddr) -> std::io::Result<TcpListener> {
    let socket = match address {
        SocketAddr::V4(_) => TcpSocket::new_v4()?,
        SocketAddr::V6(_) => TcpSocket::new_v6()?,
    };
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

/// A connection that [`serve`] has accepted and admitted under the listener's limit.
pub struct Accepted {
    pub socket: TcpStream,
    pub peer: SocketAddr,
    /// Cancelled at shutdown. The handler should then finish its current request and return.
    pub stop: CancellationToken,
    pub permit: ConnectionPermit,
}

/// What a client is sent before it is disconnected, when the listener is full.
#[derive(Clone, Copy)]
pub enum BusyReply {
    /// The refused client is disconnected without a reply.
    Silence,
    /// The refused client is sent this text at once. This suits a protocol in which the server
    /// speaks first.
    Greeting(&'static str),
    /// The refused client is sent this text after its own first bytes. This suits a protocol in
    /// which the client speaks first, and would take an earlier reply for an error.
    Response(&'static str),
}

impl BusyReply {
    async fn send(self, mut socket: TcpStream) -> std::io::Result<()> {
        let text = match self {
            Self::Silence => return Ok(()),
            Self::Greeting(text) => text,
            Self::Response(text) => {
                // A client that sends nothing gets the reply after the time-out.
                let _ = timeout(BUSY_REPLY_TIMEOUT, socket.peek(&mut [0])).await;
                text
            }
        };
        socket.write_all(text.as_bytes()).await?;
        socket.shutdown().await?;

        // Closing a socket that has unread input resets the connection, and the client could then
        // lose the reply. So the input is read and discarded.
        let mut sink = tokio::io::sink();
        timeout(BUSY_REPLY_TIMEOUT, tokio::io::copy(&mut socket, &mut sink)).await??;
        Ok(())
    }
}

/// Accepts connections until `stop` is cancelled, and runs `handle` for each in a task of its own.
///
/// At most `max_connections` are open at once. Beyond that, a new connection replaces an idle
/// one, whose handler is dropped. If none may be replaced, the new one is sent `busy_reply` and
/// closed. After `stop`, this returns once all handlers have, or after [`DRAIN_TIMEOUT`].
pub async fn serve<F>(
    listener: TcpListener,
    max_connections: usize,
    busy_reply: BusyReply,
    stop: CancellationToken,
    handle: impl Fn(Accepted) -> F,
) where
    F: Future<Output = anyhow::Result<()>> + Send + 'static,
{
    serve_and_report(listener, max_connections, busy_reply, stop, |_| {}, handle).await;
}

/// Like [`serve`], but calls `report_refused` with the address of each client that is refused
/// because the listener is full.
pub async fn serve_and_report<F>(
    listener: TcpListener,
    max_connections: usize,
    busy_reply: BusyReply,
    stop: CancellationToken,
    report_refused: impl Fn(IpAddr),
    handle: impl Fn(Accepted) -> F,
) where
    F: Future<Output = anyhow::Result<()>> + Send + 'static,
{
    let table = Arc::new(Mutex::new(ConnectionTable::new(max_connections)));
    let connections = TaskTracker::new();
    let busy_replies = TaskTracker::new();

    for number in 0.. {
        let Some((socket, peer)) = stop.run_until_cancelled(accept(&listener)).await else {
            break;
        };
        let Some(permit) = table.lock().admit(peer.ip(), number) else {
            report_refused(peer.ip());
            if busy_replies.len() < MAX_BUSY_REPLIES {
                busy_replies.spawn(busy_reply.send(socket));
            }
            continue;
        };

        let evicted = permit.eviction_token();
        let handler = Box::pin(handle(Accepted {
            socket,
            peer,
            stop: stop.child_token(),
            permit,
        }));
        let table = table.clone();
        connections.spawn(async move {
            if let Some(Err(error)) = evicted.run_until_cancelled(handler).await {
                tracing::debug!(%peer, %error, "a connection ended");
            }
            table.lock().remove(peer.ip(), number);
        });
    }

    drop(listener);
    connections.close();
    let _ = timeout(DRAIN_TIMEOUT, connections.wait()).await;
}

/// Waits for the next connection. After a failure, such as running out of file descriptors, it
/// pauses and tries again.
async fn accept(listener: &TcpListener) -> (TcpStream, SocketAddr) {
    loop {
        match listener.accept().await {
            Ok((socket, peer)) => {
                // A socket that refuses an option is already dead, as its first read will show.
                let _ = socket.set_nodelay(true);
                // An IPv6 listener sees an IPv4 peer as ::ffff:a.b.c.d. Convert that to plain IPv4.
                let peer = SocketAddr::new(peer.ip().to_canonical(), peer.port());
                return (socket, peer);
            }
            Err(error) => {
                tracing::warn!(%error, "cannot accept a connection");
                sleep(ACCEPT_RETRY_DELAY).await;
            }
        }
    }
}
