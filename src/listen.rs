//! Accepting TCP connections within a limit, so that idle ones cannot shut others out, and draining them at shutdown.

use std::collections::{BTreeMap, HashMap};
use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Context;
use parking_lot::Mutex;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

const BACKLOG: u32 = 1024;
/// How long a shutdown waits for the work in progress.
const DRAIN: Duration = Duration::from_secs(10);
/// A client that has done nothing for this long may lose its seat to any other.
const GRACE: Duration = Duration::from_millis(500);
/// How many clients are being told at once that there is no room, and how long each may take to hear it.
const REFUSALS: usize = 512;
const REFUSAL_TIME: Duration = Duration::from_secs(1);

pub trait Stream: AsyncRead + AsyncWrite + Send + Sync + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Sync + Unpin> Stream for T {}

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

/// A connection's place under its listener's limit.
#[derive(Clone)]
pub struct Seat(Arc<(Mutex<Use>, CancellationToken)>);

#[derive(Clone, Copy, PartialEq)]
enum Client {
    Stranger,
    /// It loses nothing but its connection.
    Served,
    LoggedIn,
}

#[derive(Clone, Copy)]
struct Use {
    is_busy: bool,
    client: Client,
    idle_since: Instant,
}

impl Default for Seat {
    fn default() -> Self {
        Self(Arc::new((
            Mutex::new(Use { is_busy: false, client: Client::Stranger, idle_since: Instant::now() }),
            CancellationToken::new(),
        )))
    }
}

impl Seat {
    /// While the server works for a client, and does not wait for it, the seat is safe.
    pub fn set_busy(&self, is_busy: bool) {
        self.0.0.lock().is_busy = is_busy;
    }

    /// The client has shown who it is, or has asked for something since.
    pub fn renew(&self) {
        self.note(Client::LoggedIn);
    }

    /// The client has been answered, and has no session.
    pub fn served(&self) {
        self.note(Client::Served);
    }

    fn note(&self, client: Client) {
        let mut held = self.0.0.lock();
        (held.client, held.idle_since) = (client, Instant::now());
    }
}

/// The seats by their number, under the source of each.
#[derive(Default)]
struct Room {
    sources: HashMap<IpAddr, BTreeMap<u64, Seat>>,
    count: usize,
}

impl Room {
    fn leave(&mut self, source: IpAddr, number: u64) {
        let Some(seats) = self.sources.get_mut(&source) else { return };
        self.count -= usize::from(seats.remove(&number).is_some());
        if seats.is_empty() {
            self.sources.remove(&source);
        }
    }

    /// Closes a connection for a newcomer: of the source that has the most, the one that has been idle longest. A client
    /// that is logged in keeps its seat for as long as a stranger has one.
    fn evict_for(&mut self, newcomer: IpAddr) -> Option<()> {
        let (now, own) = (Instant::now(), self.sources.get(&newcomer).map_or(0, BTreeMap::len));
        let all = self
            .sources
            .iter()
            .flat_map(|(source, seats)| seats.iter().map(move |(number, seat)| (*source, seats.len(), *number, seat)));
        let ranked = all.filter_map(|(source, held, number, seat)| {
            let Use { is_busy, client, idle_since } = *seat.0.0.lock();
            let idle = now.saturating_duration_since(idle_since);
            let may_go = idle > GRACE || (held > own + 1 && client == Client::Stranger);
            let order = match (client, may_go) {
                (Client::Stranger, true) => 4,
                (Client::Served, true) => 3,
                (Client::Stranger, false) => 2,
                _ => 1,
            };
            (!is_busy).then_some(((order, may_go, held, idle), source, number, seat))
        });
        let (_, source, number, seat) =
            ranked.max_by_key(|(rank, ..)| *rank).filter(|((_, may_go, ..), ..)| *may_go)?;
        seat.0.1.cancel();
        self.leave(source, number);
        Some(())
    }
}

/// One IPv6 host has a whole /64.
fn source(address: IpAddr) -> IpAddr {
    if let IpAddr::V6(long) = address { Ipv6Addr::from_bits(long.to_bits() >> 64 << 64).into() } else { address }
}

pub struct Guest {
    pub socket: TcpStream,
    pub peer: SocketAddr,
    pub stop: CancellationToken,
    pub seat: Seat,
}

/// What a client is told when there is no room.
#[derive(Clone, Copy)]
pub enum Refusal {
    Silence,
    /// For a protocol in which the server speaks first.
    Greeting(&'static str),
    /// For one in which the client does, and would take words that come before its own for an error.
    Answer(&'static str),
}

impl Refusal {
    async fn tell(self, mut socket: TcpStream) -> std::io::Result<()> {
        let words = match self {
            Self::Silence => return Ok(()),
            Self::Greeting(words) => words,
            Self::Answer(words) => socket.peek(&mut [0]).await.map(|_| words)?,
        };
        socket.write_all(words.as_bytes()).await.and(socket.shutdown().await)?;
        // What it has sent is read, or closing would reset the connection before it has read the refusal.
        tokio::io::copy(&mut socket, &mut tokio::io::sink()).await.map(drop)
    }
}

/// Runs `converse` for each connection, `limit` at once, until `stop`. Each is then given time to finish. While all
/// are active, a further one is sent `refusal` and closed.
pub async fn serve<F>(
    listener: TcpListener,
    (limit, refusal): (usize, Refusal),
    stop: CancellationToken,
    converse: impl Fn(Guest) -> F,
) where
    F: Future<Output = anyhow::Result<()>> + Send + 'static,
{
    let (room, connections, refused) = (Arc::new(Mutex::new(Room::default())), TaskTracker::new(), TaskTracker::new());
    for number in 0.. {
        let Some((socket, peer)) = stop.run_until_cancelled(accept(&listener)).await else { break };
        let (source, seat, mut open) = (source(peer.ip()), Seat::default(), room.lock());
        if open.count >= limit && open.evict_for(source).is_none() {
            if refused.len() < REFUSALS {
                refused.spawn(timeout(REFUSAL_TIME, refusal.tell(socket)));
            }
            continue;
        }
        open.sources.entry(source).or_default().insert(number, seat.clone());
        open.count += 1;
        drop(open);
        let (evicted, room) = (seat.0.1.clone(), room.clone());
        let conversation = Box::pin(converse(Guest { socket, peer, stop: stop.child_token(), seat }));
        connections.spawn(async move {
            if let Some(Err(error)) = evicted.run_until_cancelled(conversation).await {
                tracing::debug!(%peer, %error, "a connection ended");
            }
            room.lock().leave(source, number);
        });
    }
    drop(listener);
    connections.close();
    let _ = timeout(DRAIN, connections.wait()).await;
}
