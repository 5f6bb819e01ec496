//! Serving HTTP within limits.

mod visit;

use std::net::{IpAddr, SocketAddr};
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use axum::Router;
use axum::http::header::RETRY_AFTER;
use axum::http::{HeaderMap, StatusCode};
use axum::response::IntoResponse;
use futures_util::TryFutureExt;
use hyper::body::{Body, Incoming};
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use ipnet::IpNet;
use sha2::{Digest, Sha256};
use tokio::net::TcpListener;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use tower::ServiceExt;

use self::visit::{Arriving, BodyReservation, Budget};
use super::request;
use crate::listen::{self, Accepted, BusyReply, Stream};
use crate::service::partners::Caller;
use crate::tls;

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
        Self {
            max_body: 1024 * 1024,
            max_connections: 2048,
            client_timeout: Duration::from_secs(30),
        }
    }
}

const FULL: &str = "HTTP/1.1 503 Service Unavailable\r\nRetry-After: 1\r\nConnection: close\r\nContent-Length: 37\r\n\r\n\
    All connections are busy; try again.\n";

/// How clients are let in.
#[derive(Clone, Default)]
pub struct ListenerConfig {
    pub limits: Limits,
    pub tls: Option<tls::Server>,
    pub trusted_proxies: Arc<[IpNet]>,
}

/// What a handler may need to know of the connection. Every request has it as an extension.
#[derive(Clone, Copy)]
pub struct Connection {
    /// Behind a trusted proxy, its client.
    pub caller: Caller,
    pub is_secure: bool,
    pub local: SocketAddr,
    pub limits: Limits,
}

/// Serves until `stop`, then lets requests in progress finish.
pub async fn serve(
    listener: TcpListener,
    router: Router,
    door: ListenerConfig,
    stop: CancellationToken,
) {
    let room = (
        door.limits.max_connections,
        if door.tls.is_some() {
            BusyReply::Silence
        } else {
            BusyReply::Answer(FULL)
        },
    );
    let held = Arc::<Budget>::default();
    listen::serve(listener, room, stop, |guest| {
        converse(guest, router.clone(), door.clone(), held.clone())
    })
    .await;
}

async fn converse(
    Accepted {
        socket,
        peer,
        stop,
        seat,
    }: Accepted,
    router: Router,
    door: ListenerConfig,
    held: Arc<Budget>,
) -> anyhow::Result<()> {
    let ListenerConfig {
        limits,
        tls,
        trusted_proxies,
    } = door;
    // Ends a connection whose client has stopped reading.
    #[cfg(target_os = "linux")]
    socket2::SockRef::from(&socket).set_tcp_user_timeout(Some(limits.client_timeout))?;
    let local = socket.local_addr()?;
    let (stream, certificate): (Box<dyn Stream>, _) = match &tls {
        None => (Box::new(socket), None),
        Some(tls) => {
            let stream = timeout(limits.client_timeout, tls.acceptor().accept(socket)).await??;
            let digest = stream
                .get_ref()
                .1
                .peer_certificates()
                .and_then(<[_]>::first)
                .map(|own| Sha256::digest(own).into());
            (Box::new(stream), digest)
        }
    };
    let service = hyper::service::service_fn(move |mut request: hyper::Request<Incoming>| {
        let caller = Caller {
            address: client(peer.ip(), request.headers(), &trusted_proxies),
            certificate,
        };
        let is_secure = tls.is_some()
            || request::header(request.headers(), "x-forwarded-proto") == Some("https");
        request.extensions_mut().insert(Connection {
            caller,
            is_secure,
            local,
            limits,
        });
        seat.set_busy(request.body().is_end_stream());
        let visit =
            BodyReservation::new(seat.clone(), held.clone(), caller.address, limits.max_body);
        let answer = router
            .clone()
            .oneshot(request.map(|body| Arriving(body, visit.clone())));
        answer.map_ok(move |response| {
            visit.seat.set_busy(false);
            if visit.is_refused.load(Ordering::Relaxed) {
                return (
                    StatusCode::SERVICE_UNAVAILABLE,
                    [(RETRY_AFTER, "1")],
                    "Too many large requests at once; try again.\n",
                )
                    .into_response();
            }
            if response.status().is_success() {
                visit.seat.served();
            }
            response
        })
    });
    // With half_close a handler runs to its end even if the client leaves, so no change stops half-way.
    let mut builder = http1::Builder::new();
    builder
        .timer(TokioTimer::new())
        .header_read_timeout(limits.client_timeout)
        .half_close(true)
        .max_buf_size(MAX_HEAD);
    let mut connection = pin!(builder.serve_connection(TokioIo::new(stream), service));
    if let Some(result) = stop.run_until_cancelled(connection.as_mut()).await {
        return Ok(result?);
    }
    connection.as_mut().graceful_shutdown();
    Ok(connection.await?)
}

/// Follows `X-Forwarded-For` from its end for as long as a trusted proxy wrote it.
fn client(peer: IpAddr, headers: &HeaderMap, trusted: &[IpNet]) -> IpAddr {
    let lines = headers.get_all("x-forwarded-for").iter().rev();
    let (mut hops, mut client) = (
        lines.flat_map(|line| line.as_bytes().rsplit(|byte| *byte == b',')),
        peer,
    );
    while trusted.iter().any(|network| network.contains(&client))
        && let Some(hop) = hops.next()
    {
        let hop = str::from_utf8(hop).unwrap_or_default().trim();
        let address = hop
            .parse()
            .or_else(|_| hop.parse::<SocketAddr>().map(|socket| socket.ip()));
        // A client that cannot be named must not pass for the proxy.
        client = address.map_or(IpAddr::from([0; 4]), |address| address.to_canonical());
    }
    client
}
