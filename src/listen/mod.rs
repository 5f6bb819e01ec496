//! Accepting TCP connections within a limit, so that idle ones cannot shut others out, and draining them at shutdown.

mod room;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

pub use self::room::ConnectionPermit;
use self::room::ConnectionTable;

const BACKLOG: u32 = 1024;
/// How long a shutdown waits for the work in progress.
const DRAIN: Duration = Duration::from_secs(10);
/// How many clients are being told at once that there is no room, and how long each may take to speak, and to hear it.
const REFUSALS: usize = 512;
const REFUSAL_TIME: Duration = Duration::from_secs(1);

pub trait Stream: AsyncRead + AsyncWrite + Send + Sync + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Sync + Unpin> Stream for T {}

/// `purpose` completes "cannot listen for…".
pub fn bind(purpose: &str, address: SocketAddr) -> anyhow::Result<TcpListener> {
    let listen = || {
        let socket = if address.is_ipv4() {
            TcpSocket::new_v4()
        } else {
            TcpSocket::new_v6()
        }?;
        socket.set_reuseaddr(true)?;
        socket.bind(address)?;
        socket.listen(BACKLOG)
    };
    listen().with_context(|| format!("cannot listen for {purpose} on {address}"))
}

/// The next connection. A failure, such as running out of descriptors, is waited out.
async fn accept(listener: &TcpListener) -> (TcpStream, SocketAddr) {
    loop {
        match listener.accept().await {
            Ok((socket, peer)) => {
                // A socket that refuses an option is already dead, as its first read will show.
                let _ = socket.set_nodelay(true);
                return (
                    socket,
                    SocketAddr::new(peer.ip().to_canonical(), peer.port()),
                );
            }
            Err(error) => {
                tracing::warn!(%error, "cannot accept a connection");
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
        }
    }
}

pub struct Accepted {
    pub socket: TcpStream,
    pub peer: SocketAddr,
    pub stop: CancellationToken,
    pub seat: ConnectionPermit,
}

/// What a client is told when there is no room.
#[derive(Clone, Copy)]
pub enum BusyReply {
    Silence,
    /// For a protocol in which the server speaks first.
    Greeting(&'static str),
    /// For one in which the client does, and would take words that come before its own for an error.
    Answer(&'static str),
}

impl BusyReply {
    async fn tell(self, mut socket: TcpStream) -> std::io::Result<()> {
        let words = match self {
            Self::Silence => return Ok(()),
            Self::Greeting(words) => words,
            Self::Answer(words) => {
                // One that stays silent is told all the same.
                let _ = timeout(REFUSAL_TIME, socket.peek(&mut [0])).await;
                words
            }
        };
        socket
            .write_all(words.as_bytes())
            .await
            .and(socket.shutdown().await)?;
        // What it has sent is read, or closing would reset the connection before it has read the refusal.
        timeout(
            REFUSAL_TIME,
            tokio::io::copy(&mut socket, &mut tokio::io::sink()),
        )
        .await?
        .map(drop)
    }
}

/// Runs `converse` for each connection, `limit` at once, until `stop`. Each is then given time to finish. While all
/// are active, a further one is sent `refusal` and closed.
pub async fn serve<F>(
    listener: TcpListener,
    (limit, refusal): (usize, BusyReply),
    stop: CancellationToken,
    converse: impl Fn(Accepted) -> F,
) where
    F: Future<Output = anyhow::Result<()>> + Send + 'static,
{
    let (room, connections, refused) = (
        Arc::new(Mutex::new(ConnectionTable::default())),
        TaskTracker::new(),
        TaskTracker::new(),
    );
    for number in 0.. {
        let Some((socket, peer)) = stop.run_until_cancelled(accept(&listener)).await else {
            break;
        };
        let Some(seat) = room.lock().enter(peer.ip(), number, limit) else {
            if refused.len() < REFUSALS {
                refused.spawn(refusal.tell(socket));
            }
            continue;
        };
        let (evicted, room) = (seat.eviction(), room.clone());
        let conversation = Box::pin(converse(Accepted {
            socket,
            peer,
            stop: stop.child_token(),
            seat,
        }));
        connections.spawn(async move {
            if let Some(Err(error)) = evicted.run_until_cancelled(conversation).await {
                tracing::debug!(%peer, %error, "a connection ended");
            }
            room.lock().leave(peer.ip(), number);
        });
    }
    drop(listener);
    connections.close();
    let _ = timeout(DRAIN, connections.wait()).await;
}
