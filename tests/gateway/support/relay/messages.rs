//! Splitting a connection's bytes into the messages of PostgreSQL's protocol, version 3.
//!
//! The formats are in the PostgreSQL 15 manual, section 55.7, "Message Formats".

use bytes::{Bytes, BytesMut};

/// The length and the code that make up an SSLRequest.
const SSL_REQUEST: [u8; 8] = [0, 0, 0, 8, 0x04, 0xd2, 0x16, 0x2f];
/// The length of a message's type byte and length field.
const HEADER_LENGTH: usize = 5;

#[derive(Clone, Copy, PartialEq)]
pub enum Side {
    Client,
    Server,
}

/// How far a connection has come, which decides how its next bytes are split.
#[derive(Clone, Copy)]
pub enum Phase {
    /// The client's next message has no type byte.
    Startup,
    /// The server's next byte says whether it accepts TLS.
    SslRequested,
    Plain,
    Encrypted,
}

impl Phase {
    /// Takes the first message out of what `sender` has sent, if the message is complete.
    pub fn take_message(&mut self, sender: Side, buffer: &mut BytesMut) -> Option<Bytes> {
        let length = match (*self, sender) {
            (Self::Startup, Side::Client) => length_field(buffer, 0)?,
            (Self::SslRequested, Side::Server) => 1,
            (Self::Plain, _) => 1 + length_field(buffer, 1)?,
            _ => buffer.len(),
        };
        if length == 0 || buffer.len() < length {
            return None;
        }

        let message = buffer.split_to(length).freeze();
        *self = match (*self, sender) {
            (Self::Startup, Side::Client) if *message == SSL_REQUEST => Self::SslRequested,
            (Self::Startup, Side::Client) => Self::Plain,
            (Self::SslRequested, Side::Server) if *message == *b"S" => Self::Encrypted,
            (Self::SslRequested, Side::Server) => Self::Startup,
            (unchanged, _) => unchanged,
        };
        Some(message)
    }
}

fn length_field(buffer: &[u8], offset: usize) -> Option<usize> {
    let field = buffer.get(offset..)?.first_chunk()?;
    Some(u32::from_be_bytes(*field) as usize)
}

/// The string that is the whole body of a message, if the message has this type.
fn text_of(message: &[u8], message_type: u8) -> Option<&[u8]> {
    if message.first() != Some(&message_type) {
        return None;
    }
    message.get(HEADER_LENGTH..)?.strip_suffix(b"\0")
}

/// Whether a client's message is a simple Query that begins a transaction.
pub fn is_begin(message: &[u8]) -> bool {
    text_of(message, b'Q').is_some_and(|sql| sql.starts_with(b"BEGIN"))
}

/// Whether a client's message is a simple Query that ends with COMMIT.
pub fn is_commit(message: &[u8]) -> bool {
    text_of(message, b'Q').is_some_and(|sql| sql.ends_with(b"COMMIT"))
}

/// Whether a server's message is the CommandComplete of a COMMIT that has succeeded.
pub fn confirms_commit(message: &[u8]) -> bool {
    text_of(message, b'C') == Some(b"COMMIT")
}
