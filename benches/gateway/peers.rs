//! An SMSC and a partner's endpoint that do as little as they can, and count.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use bytes::{Buf, BufMut, BytesMut};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Notify;

use crate::client::read_http;

const RESPONSE: u32 = 1 << 31;
const SUBMIT_SM: u32 = 4;
const DELIVER_SM: u32 = 5;
/// How many inbound messages may be unacknowledged.
const WINDOW: usize = 100;

#[derive(Default)]
pub struct State {
    pub is_down: bool,
    pub binds: usize,
    pub submits: usize,
    pub callbacks: usize,
    /// When a message to a short code was last submitted.
    pub probed_at: Option<Instant>,
    texts: VecDeque<String>,
}

pub struct Network {
    pub smsc: SocketAddr,
    pub endpoint: SocketAddr,
    pub state: Mutex<State>,
    texted: Notify,
}

fn write_pdu(output: &mut BytesMut, command: u32, sequence: u32, fields: &[&[u8]]) {
    let length = 16 + fields.iter().map(|field| field.len() as u32).sum::<u32>();
    [length, command, 0, sequence]
        .into_iter()
        .for_each(|word| output.put_u32(word));
    fields.iter().for_each(|field| output.put_slice(field));
}

/// Each address has its type before it and its NUL after it.
fn write_delivery(
    output: &mut BytesMut,
    sequence: u32,
    (from, to): (&[u8], &[u8]),
    esm_class: u8,
    text: &str,
) {
    write_pdu(
        output,
        DELIVER_SM,
        sequence,
        &[
            &[0],
            from,
            to,
            &[esm_class],
            &[0; 8],
            &[text.len() as u8],
            text.as_bytes(),
        ],
    );
}

fn take_address<'a>(body: &mut &'a [u8]) -> &'a [u8] {
    body.split_off(..3 + body[2..].iter().position(|byte| *byte == 0).unwrap())
        .unwrap()
}

impl Network {
    pub async fn start() -> Arc<Self> {
        let (smsc, endpoint) = (
            TcpListener::bind("127.0.0.1:0").await.unwrap(),
            TcpListener::bind("127.0.0.1:0").await.unwrap(),
        );
        let network = Arc::new(Self {
            smsc: smsc.local_addr().unwrap(),
            endpoint: endpoint.local_addr().unwrap(),
            state: Mutex::default(),
            texted: Notify::new(),
        });
        for (listener, is_smsc) in [(smsc, true), (endpoint, false)] {
            let network = network.clone();
            tokio::spawn(async move {
                while let Ok((socket, _)) = listener.accept().await {
                    socket.set_nodelay(true).unwrap();
                    if is_smsc {
                        tokio::spawn(network.clone().be_smsc(socket))
                    } else {
                        tokio::spawn(network.clone().be_endpoint(socket))
                    };
                }
            });
        }
        network
    }

    pub fn read<T>(&self, read: impl FnOnce(&mut State) -> T) -> T {
        read(&mut self.state.lock().unwrap())
    }

    pub async fn until(&self, holds: impl Fn(&State) -> bool) {
        let began = Instant::now();
        while !self.read(|state| holds(state)) {
            assert!(
                began.elapsed() < Duration::from_mins(20),
                "the gateway has stalled"
            );
            tokio::time::sleep(Duration::from_millis(2)).await;
        }
    }

    /// From a phone to 55501.
    pub fn text(&self, texts: impl Iterator<Item = String>) {
        self.read(|state| state.texts.extend(texts));
        self.texted.notify_one();
    }

    async fn be_endpoint(self: Arc<Self>, mut socket: TcpStream) -> std::io::Result<()> {
        let mut input = BytesMut::new();
        loop {
            read_http(&mut socket, &mut input).await?;
            self.read(|state| state.callbacks += 1);
            socket
                .write_all(b"HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n")
                .await?;
        }
    }

    async fn be_smsc(self: Arc<Self>, mut socket: TcpStream) -> std::io::Result<()> {
        let (mut input, mut output, mut sequence, mut unanswered) =
            (BytesMut::new(), BytesMut::new(), 0, 0);
        while !self.read(|state| state.is_down) {
            input.reserve(1 << 16);
            tokio::select! {
                read = socket.read_buf(&mut input) => if read? == 0 { break },
                () = self.texted.notified() => {}
            }
            self.read(|state| {
                while input.len() >= 16 && input.len() >= (&input[..]).get_u32() as usize {
                    let pdu = input.split_to((&input[..]).get_u32() as usize);
                    let (command, number, mut body) = ((&pdu[4..]).get_u32(), (&pdu[12..]).get_u32(), &pdu[16..]);
                    if command == SUBMIT_SM {
                        // The service type is empty, and every message asks for a receipt.
                        body.advance(1);
                        let (from, to, id) = (take_address(&mut body), take_address(&mut body), format!("id{}", state.submits));
                        state.probed_at = if to.len() < 10 { Some(Instant::now()) } else { state.probed_at };
                        (state.submits, sequence, unanswered) = (state.submits + 1, sequence + 1, unanswered + 1);
                        write_pdu(&mut output, command | RESPONSE, number, &[id.as_bytes(), &[0]]);
                        let receipt = format!("id:{id} sub:001 dlvrd:001 submit date:2601010000 done date:2601010000 stat:DELIVRD err:000 text:");
                        write_delivery(&mut output, sequence, (to, from), 4, &receipt);
                    } else if command == DELIVER_SM | RESPONSE {
                        unanswered -= 1;
                    } else if command & RESPONSE == 0 {
                        let is_bind = !body.is_empty();
                        state.binds += usize::from(is_bind);
                        write_pdu(&mut output, command | RESPONSE, number, &[if is_bind { b"bench\0" } else { b"" }]);
                    }
                }
                while unanswered < WINDOW && let Some(text) = state.texts.pop_front() {
                    (sequence, unanswered) = (sequence + 1, unanswered + 1);
                    let from = format!("\x01\x01{}\0", crate::client::number(sequence as usize));
                    write_delivery(&mut output, sequence, (from.as_bytes(), b"\0\x0155501\0"), 0, &text);
                }
            });
            socket.write_all_buf(&mut output).await?;
            // A gateway that leaves Nagle's algorithm on would otherwise wait for each acknowledgement.
            socket2::SockRef::from(&socket).set_tcp_quickack(true)?;
        }
        Ok(())
    }
}
