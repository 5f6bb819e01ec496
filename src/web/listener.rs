//! Accepting HTTP connections within limits, and draining them at shutdown.

use std::net::{IpAddr, SocketAddr};
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use axum::Router;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::Semaphore;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tower::ServiceExt;

/// The request line and headers together.
const MAX_HEAD: usize = 64 * 1024;
const BACKLOG: u32 = 1024;
/// How long a shutdown waits for requests in progress.
const DRAIN: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub max_body: usize,
    pub max_connections: usize,
    /// For a request's head, for its body, for reading the response, and between requests.
    pub client_timeout: Duration,
}

impl Default for Limits {
    fn default() -> Self {
        Self { max_body: 1024 * 1024, max_connections: 2048, client_timeout: Duration::from_secs(30) }
    }
}

/// What a handler may need to know of the connection. Every request has it as an extension.
#[derive(Clone, Copy)]
pub struct Connection {
    pub peer: IpAddr,
    pub local: SocketAddr,
    pub limits: Limits,
}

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
pub async fn accept(listener: &TcpListener) -> (TcpStream, SocketAddr) {
    loop {
        match listener.accept().await {
            Ok((socket, peer)) => {
                // A socket that refuses an option is already dead, as its first read will show.
                let _ = socket.set_nodelay(true);
                return (socket, peer);
            }
            Err(error) => {
                tracing::warn!(%error, "cannot accept a connection");
                tokio::time::sleep(Duration::from_millis(100)).await;
            }
        }
    }
}

/// Serves until `stop`, then lets requests in progress finish.
pub async fn serve(listener: TcpListener, router: Router, limits: Limits, stop: CancellationToken) {
    let (slots, connections) = (Arc::new(Semaphore::new(limits.max_connections)), TaskTracker::new());
    let next = async || (slots.clone().acquire_owned().await, accept(&listener).await);
    while let Some((slot, (socket, peer))) = stop.run_until_cancelled(next()).await {
        let (router, stop) = (router.clone(), stop.child_token());
        connections.spawn(async move {
            if let Err(error) = converse(socket, peer, router, limits, stop).await {
                tracing::debug!(%peer, %error, "an HTTP connection ended");
            }
            drop(slot);
        });
    }
    drop(listener);
    connections.close();
    let _ = tokio::time::timeout(DRAIN, connections.wait()).await;
}

async fn converse(
    socket: TcpStream,
    peer: SocketAddr,
    router: Router,
    limits: Limits,
    stop: CancellationToken,
) -> anyhow::Result<()> {
    // Ends a connection whose client has stopped reading.
    #[cfg(target_os = "linux")]
    socket2::SockRef::from(&socket).set_tcp_user_timeout(Some(limits.client_timeout))?;
    let facts = Connection { peer: peer.ip().to_canonical(), local: socket.local_addr()?, limits };
    let service = hyper::service::service_fn(move |mut request: hyper::Request<hyper::body::Incoming>| {
        request.extensions_mut().insert(facts);
        router.clone().oneshot(request)
    });
    // With half_close a handler runs to its end even if the client leaves, so no change stops half-way.
    let mut builder = http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(limits.client_timeout).half_close(true).max_buf_size(MAX_HEAD);
    let mut connection = pin!(builder.serve_connection(TokioIo::new(socket), service));
    if let Some(result) = stop.run_until_cancelled(connection.as_mut()).await {
        return Ok(result?);
    }
    connection.as_mut().graceful_shutdown();
    Ok(connection.await?)
}
