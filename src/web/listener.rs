//! Serving HTTP within limits.

use std::net::{IpAddr, SocketAddr};
use std::pin::pin;
use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use tokio::net::{TcpListener, TcpStream};
use tokio_util::sync::CancellationToken;
use tower::ServiceExt;

/// The request line and headers together.
const MAX_HEAD: usize = 64 * 1024;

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

/// Serves until `stop`, then lets requests in progress finish.
pub async fn serve(listener: TcpListener, router: Router, limits: Limits, stop: CancellationToken) {
    let converse = |socket, peer, stop| converse(socket, peer, router.clone(), limits, stop);
    crate::listen::serve(listener, limits.max_connections, stop, converse).await;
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
    let facts = Connection { peer: peer.ip(), local: socket.local_addr()?, limits };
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
