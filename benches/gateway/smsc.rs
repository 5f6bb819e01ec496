//! A minimal SMSC. It accepts every request, and sends a DELIVRD receipt for each `submit_sm`.

use std::sync::Arc;
use std::time::Instant;

use bytes::{Buf, BufMut, BytesMut};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use crate::client::msisdn_digits;
use crate::peers::{PeerState, Peers};
use crate::support::ESME_ROK;

const HEADER_LENGTH: usize = 16;

/// The bit that turns a request's `command_id` into that of its response.
const RESPONSE_BIT: u32 = 1 << 31;
const SUBMIT_SM: u32 = 4;
const DELIVER_SM: u32 = 5;
const DELIVER_SM_RESP: u32 = DELIVER_SM | RESPONSE_BIT;

const ESM_CLASS_DEFAULT: u8 = 0;
const ESM_CLASS_RECEIPT: u8 = 4;

/// MO messages are sent only while fewer `deliver_sm` than this are unanswered.
const MO_WINDOW: usize = 100;

// In this file an address is its bytes on the wire: TON, NPI, the digits and a NUL.
const TON_AND_NPI_LENGTH: usize = 2;
const SHORT_CODE_55501: &[u8] = b"\0\x0155501\0";
/// An address of fewer bytes than this is a short code.
const MIN_MSISDN_ADDRESS_LENGTH: usize = 10;

const READ_SIZE: usize = 64 * 1024;

/// Serves one ESME's connection, until the ESME closes it or the SMSC is set to be down.
pub async fn serve_smpp(peers: Arc<Peers>, mut socket: TcpStream) -> std::io::Result<()> {
    let mut session = Session::default();
    while !peers.state().is_smsc_down {
        session.input.reserve(READ_SIZE);
        tokio::select! {
            read = socket.read_buf(&mut session.input) => {
                if read? == 0 {
                    break;
                }
            }
            () = peers.mo_queued.notified() => {}
        }

        session.process(&mut peers.state());
        socket.write_all_buf(&mut session.output).await?;
        // A gateway that leaves Nagle's algorithm on would otherwise wait for each delayed TCP ACK.
        socket2::SockRef::from(&socket).set_tcp_quickack(true)?;
    }
    Ok(())
}

/// The SMSC's side of one connection.
#[derive(Default)]
struct Session {
    input: BytesMut,
    output: BytesMut,
    /// The sequence number of the last `deliver_sm`.
    last_sequence: u32,
    /// How many `deliver_sm` are waiting for their response.
    unanswered: usize,
}

impl Session {
    /// Handles each whole PDU in the input, and then fills the window with MO messages.
    fn process(&mut self, state: &mut PeerState) {
        while let Some(pdu) = self.take_pdu() {
            state.smpp_bytes += pdu.len();
            self.handle_pdu(&pdu, state);
        }

        while self.unanswered < MO_WINDOW
            && let Some(text) = state.queued_mo_texts.pop_front()
        {
            let digits = msisdn_digits(self.last_sequence as usize + 1);
            let source = format!("\x01\x01{digits}\0");
            self.write_deliver_sm(
                source.as_bytes(),
                SHORT_CODE_55501,
                ESM_CLASS_DEFAULT,
                &text,
            );
        }
        state.smpp_bytes += self.output.len();
    }

    fn take_pdu(&mut self) -> Option<BytesMut> {
        let length = u32::from_be_bytes(*self.input.first_chunk()?) as usize;
        if self.input.len() < length {
            return None;
        }
        Some(self.input.split_to(length))
    }

    fn handle_pdu(&mut self, pdu: &[u8], state: &mut PeerState) {
        let (mut header, body) = pdu.split_at(HEADER_LENGTH);
        let _length = header.get_u32();
        let command = header.get_u32();
        let _status = header.get_u32();
        let sequence = header.get_u32();

        match command {
            SUBMIT_SM => self.handle_submit_sm(sequence, body, state),
            DELIVER_SM_RESP => self.unanswered -= 1,
            _ if command & RESPONSE_BIT != 0 => {}
            // The requests that have no body are `enquire_link` and `unbind`.
            _ if body.is_empty() => self.write_pdu(command | RESPONSE_BIT, sequence, &[]),
            // Any other request is a bind.
            _ => {
                state.binds += 1;
                let system_id = b"bench\0";
                self.write_pdu(command | RESPONSE_BIT, sequence, &[system_id]);
            }
        }
    }

    /// Accepts a message, and sends its receipt at once. Every benchmark asks for receipts.
    fn handle_submit_sm(&mut self, sequence: u32, mut body: &[u8], state: &mut PeerState) {
        // The `service_type` is always empty, and so is a single NUL.
        body.advance(1);
        let source = take_address(&mut body);
        let destination = take_address(&mut body);

        let id = format!("id{}", state.submits);
        state.submits += 1;
        if destination.len() < MIN_MSISDN_ADDRESS_LENGTH {
            state.short_code_submitted_at = Some(Instant::now());
        }

        self.write_pdu(SUBMIT_SM | RESPONSE_BIT, sequence, &[id.as_bytes(), b"\0"]);
        let receipt = format!(
            "id:{id} sub:001 dlvrd:001 submit date:2601010000 done date:2601010000 \
             stat:DELIVRD err:000 text:"
        );
        self.write_deliver_sm(destination, source, ESM_CLASS_RECEIPT, &receipt);
    }

    fn write_deliver_sm(&mut self, source: &[u8], destination: &[u8], esm_class: u8, text: &str) {
        const EMPTY_SERVICE_TYPE: &[u8] = b"\0";
        /// The eight fields from `protocol_id` to `sm_default_msg_id`, each zero or empty.
        const UNUSED_FIELDS: &[u8] = &[0; 8];

        self.last_sequence += 1;
        self.unanswered += 1;
        let fields = [
            EMPTY_SERVICE_TYPE,
            source,
            destination,
            &[esm_class],
            UNUSED_FIELDS,
            &[text.len() as u8],
            text.as_bytes(),
        ];
        self.write_pdu(DELIVER_SM, self.last_sequence, &fields);
    }

    fn write_pdu(&mut self, command: u32, sequence: u32, fields: &[&[u8]]) {
        let body_length: usize = fields.iter().map(|field| field.len()).sum();
        self.output.put_u32((HEADER_LENGTH + body_length) as u32);
        self.output.put_u32(command);
        self.output.put_u32(ESME_ROK);
        self.output.put_u32(sequence);
        for field in fields {
            self.output.put_slice(field);
        }
    }
}

/// Splits one address off the front of a PDU's body.
fn take_address<'a>(body: &mut &'a [u8]) -> &'a [u8] {
    let from_digits = &body[TON_AND_NPI_LENGTH..];
    let digit_count = from_digits.iter().position(|byte| *byte == 0).unwrap();
    let length = TON_AND_NPI_LENGTH + digit_count + 1;
    body.split_off(..length).unwrap()
}
