//! The HTTP/1 server behind every HTTP listener. It limits connections, header and body sizes and
//! waiting times, terminates TLS, and tells handlers who the client is.

mod body_reservation;
mod forwarded;

use std::convert::Infallible;
use std::net::{IpAddr, SocketAddr};
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::{MatchedPath, Request};
use axum::http::StatusCode;
use axum::http::header::RETRY_AFTER;
use axum::response::{IntoResponse, Response};
use futures_util::TryFutureExt;
use hyper::body::{Body, Incoming};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::{TokioIo, TokioTimer};
use ipnet::IpNet;
use sha2::{Digest, Sha256};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use tower::ServiceExt;
use tower::util::MapRequestLayer;
use tracing::Instrument;

pub use self::body_reservation::OverBudget;
use self::body_reservation::{BodyBudget, BodyReservation, MeteredBody};
use super::span;
use crate::listen::{self, Accepted, BusyReply, ConnectionPermit, Stream};
use crate::service::partners::Caller;
use crate::tls;

/// The most bytes that a request line and its headers may have together.
const MAX_HEAD_BYTES: usize = 64 * 1024;

/// The response to a plain-text client when the listener has no connection to spare.
const ALL_CONNECTIONS_BUSY: &str = concat!(
    "HTTP/1.1 503 Service Unavailable\r\n",
    "Retry-After: 1\r\n",
    "Connection: close\r\n",
    "Content-Length: 37\r\n",
    "\r\n",
    "All connections are busy; try again.\n",
);

/// The SHA-256 digest of a client's TLS certificate.
type Fingerprint = [u8; 32];

/// The limits that a listener puts on its clients.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// The most bytes in a request's body.
    pub max_body: usize,
    pub max_connections: usize,
    /// How long a client may take for each of these: to send a request's head, to send its body,
    /// to read the response, and to start its next request.
    pub client_timeout: Duration,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            max_body: 1024 * 1024,
            max_connections: 2048,
            client_timeout: Duration::from_secs(30),
        }
    }
}

/// How a listener accepts its clients. The default is plain HTTP with no trusted proxy.
#[derive(Clone, Default)]
pub struct ListenerConfig {
    pub limits: Limits,
    pub tls: Option<tls::Server>,
    /// The proxies whose `X-Forwarded-For` header is believed.
    pub trusted_proxies: Arc<[IpNet]>,
    /// Is called with the address of each client that is refused because the listener is full.
    pub report_refused: Option<Arc<dyn Fn(IpAddr) + Send + Sync>>,
}

/// Facts about the connection on which a request arrived.
///
/// The listener adds a `Connection` to every request as an extension.
#[derive(Clone, Copy)]
pub struct Connection {
    /// The client's address and certificate. Behind a trusted proxy, the address is that of the
    /// proxy's client.
    pub caller: Caller,
    /// Whether the client uses TLS, to this listener or to a proxy in front of it.
    pub is_secure: bool,
    /// The address at which the connection was accepted.
    pub local_address: SocketAddr,
    pub limits: Limits,
}

/// Serves `router` until `stop` is cancelled, and then lets the requests in progress finish.
///
/// Each request runs inside an `http` tracing span.
pub async fn serve(
    listener: TcpListener,
    mut router: Router,
    config: ListenerConfig,
    stop: CancellationToken,
) {
    // `route_layer` panics on a router that has only a fallback.
    if router.has_routes() {
        router = router.route_layer(MapRequestLayer::new(record_path_pattern));
    }

    // When no connection is free, a TLS listener sends no response, because a client that expects a
    // TLS handshake could not read a plain-text one.
    let busy_reply = if config.tls.is_some() {
        BusyReply::Silence
    } else {
        BusyReply::Response(ALL_CONNECTIONS_BUSY)
    };
    let max_connections = config.limits.max_connections;
    let body_budget = Arc::<BodyBudget>::default();

    let report_refused = |client| {
        if let Some(report) = &config.report_refused {
            report(client);
        }
    };
    let handle = |accepted| {
        serve_connection(
            accepted,
            router.clone(),
            config.clone(),
            body_budget.clone(),
        )
    };
    listen::serve_and_report(
        listener,
        max_connections,
        busy_reply,
        stop,
        report_refused,
        handle,
    )
    .await;
}

/// Records the pattern of the matched route in the request's span. Requests that a router's
/// fallback serves, which are those of SOAP and REST, record their operation themselves.
fn record_path_pattern(request: Request) -> Request {
    if let Some(pattern) = request.extensions().get::<MatchedPath>() {
        span::record_operation(pattern.as_str());
    }
    request
}

/// Serves the requests of one connection, until the client closes it or the listener stops.
async fn serve_connection(
    accepted: Accepted,
    router: Router,
    config: ListenerConfig,
    body_budget: Arc<BodyBudget>,
) -> anyhow::Result<()> {
    let socket = accepted.socket;
    let client_timeout = config.limits.client_timeout;
    // TCP_USER_TIMEOUT closes a connection whose client has stopped reading.
    #[cfg(target_os = "linux")]
    socket2::SockRef::from(&socket).set_tcp_user_timeout(Some(client_timeout))?;

    let local_address = socket.local_addr()?;
    let (stream, client_certificate) = accept_tls(socket, &config).await?;
    let handler = RequestHandler {
        router,
        config,
        body_budget,
        permit: accepted.permit,
        peer: accepted.peer.ip(),
        local_address,
        client_certificate,
    };

    let mut builder = http1::Builder::new();
    builder
        .timer(TokioTimer::new())
        .header_read_timeout(client_timeout)
        // A handler runs to its end even if the client leaves, so that no change stops half-way.
        .half_close(true)
        .max_buf_size(MAX_HEAD_BYTES);
    let service = service_fn(move |request| handler.handle(request));
    let mut connection = pin!(builder.serve_connection(TokioIo::new(stream), service));

    let stop = accepted.stop;
    if let Some(result) = stop.run_until_cancelled(connection.as_mut()).await {
        return Ok(result?);
    }
    connection.as_mut().graceful_shutdown();
    Ok(connection.await?)
}

/// Performs the TLS handshake, if the listener has TLS. Returns the stream on which to speak HTTP,
/// and the fingerprint of the client's certificate if the client presented one.
async fn accept_tls(
    socket: TcpStream,
    config: &ListenerConfig,
) -> anyhow::Result<(Box<dyn Stream>, Option<Fingerprint>)> {
    let Some(tls) = &config.tls else {
        return Ok((Box::new(socket), None));
    };

    let handshake = tls.acceptor().accept(socket);
    let stream = timeout(config.limits.client_timeout, handshake).await??;

    let (_, session) = stream.get_ref();
    let certificate = session.peer_certificates().and_then(|chain| chain.first());
    let fingerprint = certificate.map(|certificate| Sha256::digest(certificate).into());
    Ok((Box::new(stream), fingerprint))
}

/// Passes the requests of one connection to the router.
struct RequestHandler {
    router: Router,
    config: ListenerConfig,
    body_budget: Arc<BodyBudget>,
    permit: ConnectionPermit,
    /// The other end of the TCP connection, which may be a proxy.
    peer: IpAddr,
    local_address: SocketAddr,
    client_certificate: Option<Fingerprint>,
}

impl RequestHandler {
    fn handle(
        &self,
        mut request: Request<Incoming>,
    ) -> impl Future<Output = Result<Response, Infallible>> + use<> {
        let headers = request.headers();
        let client = forwarded::client_address(self.peer, headers, &self.config.trusted_proxies);
        let connection = Connection {
            caller: Caller {
                address: client,
                certificate: self.client_certificate,
            },
            is_secure: self.config.tls.is_some() || forwarded::is_https(headers),
            local_address: self.local_address,
            limits: self.config.limits,
        };
        request.extensions_mut().insert(connection);
        let span = span::for_request(client, request.method());

        // A busy connection is never closed to make room for another. A connection is not busy
        // while the server waits for a request's body.
        self.permit.set_busy(request.body().is_end_stream());
        let reservation = Arc::new(BodyReservation::new(
            self.permit.clone(),
            self.body_budget.clone(),
            client,
            self.config.limits.max_body,
        ));
        let request = request.map(|body| MeteredBody::new(body, reservation.clone()));

        let response = self.router.clone().oneshot(request);
        response
            .map_ok(move |response| finish_request(response, &reservation))
            .instrument(span)
    }
}

/// Marks the connection as idle again. Returns the handler's response, or 503 if the request's body
/// did not fit into the budget.
fn finish_request(response: Response, reservation: &BodyReservation) -> Response {
    reservation.permit.set_busy(false);

    if reservation.is_refused() {
        let text = "Too many large requests at once; try again.\n";
        return (StatusCode::SERVICE_UNAVAILABLE, [(RETRY_AFTER, "1")], text).into_response();
    }
    if response.status().is_success() {
        reservation.permit.mark_served();
    }
    response
}
