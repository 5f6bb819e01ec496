//! Accepting TCP connections within a limit, and draining them at shutdown.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

const BACKLOG: u32 = 1024;
/// How long a shutdown waits for the work in progress.
const DRAIN: Duration = Duration::from_secs(10);

/// `purpose` completes "cannot listen for…".
pub fn bind(purpose: &str, address: SocketAddr) -> anyhow::Result<TcpListener> {
    let listen = || {
        let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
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
                return (socket, SocketAddr::new(peer.ip().to_canonical(), peer.port()));
            }
            Err(error) => {
                tracing::warn!(%error, "cannot accept a connection");
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
        }
    }
}

/// Runs `converse` for each connection, `limit` at once, until `stop`. Each is then given time to finish.
pub async fn serve<F>(
    listener: TcpListener,
    limit: usize,
    stop: CancellationToken,
    converse: impl Fn(TcpStream, SocketAddr, CancellationToken) -> F,
) where
    F: Future<Output = anyhow::Result<()>> + Send + 'static,
{
    let (slots, connections) = (Arc::new(Semaphore::new(limit)), TaskTracker::new());
    while let Some(slot) = stop.run_until_cancelled(slots.clone().acquire_owned()).await
        && let Some((socket, peer)) = stop.run_until_cancelled(accept(&listener)).await
    {
        let conversation = converse(socket, peer, stop.child_token());
        connections.spawn(async move {
            if let Err(error) = conversation.await {
                tracing::debug!(%peer, %error, "a connection ended");
            }
            drop(slot);
        });
    }
    drop(listener);
    connections.close();
    let _ = tokio::time::timeout(DRAIN, connections.wait()).await;
}
