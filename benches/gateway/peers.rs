//! The gateway's two peers in a benchmark: an SMSC and a partner's endpoint.
//!
//! Unlike the simulator and the endpoint of the tests, these peers only answer and count, so that
//! the processor is left to the gateway.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use bytes::BytesMut;
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Notify;

use crate::client::read_http;
use crate::smsc::serve_smpp;

/// How long a wait may last before the benchmark fails.
const STALL_LIMIT: Duration = Duration::from_mins(20);

/// The peers' counters and switches.
#[derive(Default)]
pub struct PeerState {
    /// While this is set, the SMSC closes every connection.
    pub is_smsc_down: bool,
    pub binds: usize,
    pub submits: usize,
    pub callbacks: usize,
    /// The bytes of all PDUs, in both directions.
    pub smpp_bytes: usize,
    /// The bytes of all callbacks and their responses.
    pub callback_bytes: usize,
    /// When a message to a short code was last submitted. Such a message serves as a probe, which
    /// can be told apart from the bulk traffic to MSISDNs.
    pub short_code_submitted_at: Option<Instant>,
    /// The texts of the MO messages that the SMSC has yet to send.
    pub queued_mo_texts: VecDeque<String>,
}

impl PeerState {
    fn count_callback(&mut self, bytes: usize) {
        self.callbacks += 1;
        self.callback_bytes += bytes;
    }
}

/// A running SMSC and endpoint, on free ports of loopback.
pub struct Peers {
    pub smsc_address: SocketAddr,
    pub receipts_url: String,
    pub inbound_url: String,
    /// Wakes an SMPP session when MO messages have been queued.
    pub mo_queued: Notify,
    state: Mutex<PeerState>,
}

impl Peers {
    pub async fn start() -> Arc<Self> {
        let smsc = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let endpoint = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let endpoint_address = endpoint.local_addr().unwrap();
        let peers = Arc::new(Self {
            smsc_address: smsc.local_addr().unwrap(),
            receipts_url: format!("http://{endpoint_address}/receipts"),
            inbound_url: format!("http://{endpoint_address}/inbound"),
            mo_queued: Notify::new(),
            state: Mutex::default(),
        });

        tokio::spawn(accept_connections(smsc, peers.clone(), serve_smpp));
        tokio::spawn(accept_connections(endpoint, peers.clone(), serve_callbacks));
        peers
    }

    /// Locks the state. The guard must not be held across an `await`.
    pub fn state(&self) -> MutexGuard<'_, PeerState> {
        self.state.lock().unwrap()
    }

    pub async fn wait_until(&self, condition: impl Fn(&PeerState) -> bool) {
        let began = Instant::now();
        while !condition(&self.state()) {
            assert!(began.elapsed() < STALL_LIMIT, "the gateway has stalled");
            tokio::time::sleep(Duration::from_millis(2)).await;
        }
    }

    /// Has the SMSC deliver these texts as MO messages to 55501.
    pub fn queue_mo(&self, texts: impl Iterator<Item = String>) {
        self.state().queued_mo_texts.extend(texts);
        self.mo_queued.notify_one();
    }
}

async fn accept_connections<Session>(
    listener: TcpListener,
    peers: Arc<Peers>,
    serve: fn(Arc<Peers>, TcpStream) -> Session,
) where
    Session: Future<Output = std::io::Result<()>> + Send + 'static,
{
    while let Ok((socket, _)) = listener.accept().await {
        socket.set_nodelay(true).unwrap();
        tokio::spawn(serve(peers.clone(), socket));
    }
}

/// Counts the requests on one connection, and answers each with 200.
async fn serve_callbacks(peers: Arc<Peers>, mut socket: TcpStream) -> std::io::Result<()> {
    const OK: &[u8] = b"HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n";

    let mut input = BytesMut::new();
    loop {
        let request = read_http(&mut socket, &mut input).await?;
        peers.state().count_callback(request.len() + OK.len());
        socket.write_all(OK).await?;
    }
}
