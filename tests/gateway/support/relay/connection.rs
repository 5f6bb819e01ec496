//! Carrying the connections of a [`Relay`](super::Relay), and springing its trap.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use bytes::BytesMut;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{ReadHalf, WriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio::time::Instant;
use tokio_util::sync::CancellationToken;

use super::messages::{Phase, Side, confirms_commit, is_begin, is_commit};
use super::{Breakage, Moment, NewConnections, State};

const READ_SIZE: usize = 64 * 1024;

/// Data on its way through the relay.
struct Packet {
    arrives_at: Instant,
    bytes: Vec<u8>,
}

pub(super) async fn accept_all(listener: std::net::TcpListener, state: Arc<Mutex<State>>) {
    listener.set_nonblocking(true).unwrap();
    let listener = TcpListener::from_std(listener).unwrap();
    loop {
        if let Ok((client, _)) = listener.accept().await {
            tokio::spawn(serve(client, state.clone()));
        }
    }
}

/// Carries one connection until it is closed or cut.
async fn serve(mut client: TcpStream, state: Arc<Mutex<State>>) {
    let (treatment, port, cut, silence) = {
        let mut state = state.lock().unwrap();
        state.counts.connections += 1;
        (
            state.new_connections,
            state.target_port,
            state.cut.child_token(),
            state.silence.child_token(),
        )
    };
    match treatment {
        NewConnections::Relayed => {}
        NewConnections::Refused => return,
        NewConnections::Silent => return cut.cancelled().await,
    }
    let Ok(mut server) = TcpStream::connect(("127.0.0.1", port)).await else {
        return;
    };
    client.set_nodelay(true).unwrap();
    server.set_nodelay(true).unwrap();

    let connection = Connection {
        state,
        silence,
        progress: Mutex::new(Progress {
            phase: Phase::Startup,
            carries_bytes: false,
            commit_carried_bytes: false,
        }),
        is_answered: AtomicBool::new(true),
    };
    cut.run_until_cancelled(connection.carry(&mut client, &mut server))
        .await;
}

/// What the relay has seen of one connection's protocol.
struct Progress {
    phase: Phase,
    /// Whether the client has sent the trap's bytes in its current transaction.
    carries_bytes: bool,
    /// Whether the client sent the trap's bytes in the transaction that it last asked to commit.
    commit_carried_bytes: bool,
}

struct Connection {
    state: Arc<Mutex<State>>,
    /// Cancelled once the connection is silent.
    silence: CancellationToken,
    progress: Mutex<Progress>,
    /// Whether the client has received anything since it last sent something.
    is_answered: AtomicBool,
}

impl Connection {
    /// Passes data both ways, until one side has closed or a trap has cut the connection. Never
    /// returns once the connection is silent.
    async fn carry(&self, client: &mut TcpStream, server: &mut TcpStream) {
        let (from_client, to_client) = client.split();
        let (from_server, to_server) = server.split();
        tokio::select! {
            () = self.carry_one_way(Side::Client, from_client, to_server) => {}
            () = self.carry_one_way(Side::Server, from_server, to_client) => {}
        }
    }

    async fn carry_one_way(&self, sender: Side, from: ReadHalf<'_>, to: WriteHalf<'_>) {
        let (packet_tx, packet_rx) = unbounded_channel();
        tokio::join!(
            self.receive(sender, from, packet_tx),
            self.deliver(sender, packet_rx, to)
        );
        if self.silence.is_cancelled() {
            std::future::pending::<()>().await;
        }
    }

    /// Queues the messages of one side, until that side closes or a trap cuts the connection.
    async fn receive(&self, sender: Side, mut from: ReadHalf<'_>, queue: UnboundedSender<Packet>) {
        let mut buffer = BytesMut::new();
        loop {
            buffer.reserve(READ_SIZE);
            if !matches!(from.read_buf(&mut buffer).await, Ok(1..)) {
                return;
            }
            if self.silence.is_cancelled() {
                buffer.clear();
                continue;
            }

            let (packet, breakage) = self.take_packet(sender, &mut buffer);
            if !packet.bytes.is_empty() {
                // The queue is closed only if the other side has gone.
                let _ = queue.send(packet);
            }
            match breakage {
                Some(Breakage::Cut) => return,
                Some(Breakage::Silence) => self.silence.cancel(),
                None => {}
            }
        }
    }

    /// Takes the complete messages out of `buffer`, up to a message that springs the trap.
    fn take_packet(&self, sender: Side, buffer: &mut BytesMut) -> (Packet, Option<Breakage>) {
        let mut state = self.state.lock().unwrap();
        let mut progress = self.progress.lock().unwrap();
        let mut packet = Packet {
            arrives_at: Instant::now() + state.one_way_delay,
            bytes: Vec::with_capacity(buffer.len()),
        };
        if sender == Side::Client && self.is_answered.swap(false, Ordering::Relaxed) {
            state.counts.round_trips += 1;
        }

        while let Some(message) = progress.phase.take_message(sender, buffer) {
            let moment = match sender {
                Side::Client => progress.note_request(&message, &state),
                Side::Server => progress.note_answer(&message, &mut state),
            };
            if let Some(breakage) = moment.and_then(|moment| state.spring_trap_at(moment)) {
                return (packet, Some(breakage));
            }
            packet.bytes.extend_from_slice(&message);
        }
        (packet, None)
    }

    /// Writes each queued packet when it is due, until the queue ends or the receiver has gone.
    async fn deliver(
        &self,
        sender: Side,
        mut queue: UnboundedReceiver<Packet>,
        mut to: WriteHalf<'_>,
    ) {
        while let Some(packet) = queue.recv().await {
            if packet.arrives_at > Instant::now() {
                tokio::time::sleep_until(packet.arrives_at).await;
            }
            if to.write_all(&packet.bytes).await.is_err() {
                return;
            }

            let length = packet.bytes.len() as u64;
            let counts = &mut self.state.lock().unwrap().counts;
            match sender {
                Side::Client => counts.bytes_to_server += length,
                Side::Server => {
                    counts.bytes_to_client += length;
                    self.is_answered.store(true, Ordering::Relaxed);
                }
            }
        }
    }
}

impl Progress {
    /// Notes a client's message. Returns the moment that it is, if the trap's bytes were sent.
    fn note_request(&mut self, message: &[u8], state: &State) -> Option<Moment> {
        if is_begin(message) {
            self.carries_bytes = false;
        }
        let has_bytes = state
            .trap
            .as_ref()
            .is_some_and(|trap| contains(message, &trap.bytes));
        self.carries_bytes |= has_bytes;

        if is_commit(message) {
            self.commit_carried_bytes = std::mem::take(&mut self.carries_bytes);
            self.commit_carried_bytes.then_some(Moment::BeforeCommit)
        } else {
            has_bytes.then_some(Moment::BeforeStatement)
        }
    }

    /// Notes a server's message. Returns the moment that it is, if the trap's bytes were sent.
    fn note_answer(&mut self, message: &[u8], state: &mut State) -> Option<Moment> {
        if !confirms_commit(message) {
            return None;
        }
        state.counts.commits += 1;
        std::mem::take(&mut self.commit_carried_bytes).then_some(Moment::AfterCommit)
    }
}

fn contains(message: &[u8], wanted: &[u8]) -> bool {
    wanted.is_empty() || message.windows(wanted.len()).any(|part| part == wanted)
}
