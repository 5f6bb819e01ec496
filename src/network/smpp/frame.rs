//! SMPP framing: the PDU header, sequence numbers, and a reader for the fields of a body.
//!
//! The byte stream is split into PDUs by `command_length` alone, so a malformed body never makes
//! the reader lose its place in the stream.

use bytes::{Buf, BufMut, Bytes, BytesMut};

use super::codes::{command, status};

const HEADER_LENGTH: usize = 16;
/// The longest PDU that is accepted: enough for a full `message_payload`, with room to spare.
const MAX_PDU_LENGTH: usize = 128 * 1024;
const MAX_SEQUENCE_NUMBER: u32 = 0x7FFF_FFFF;

/// An impossible `command_length`. The start of the next PDU is then unknown.
#[derive(Debug, thiserror::Error)]
#[error(
    "the peer sent a PDU length of {0}, so the stream cannot be followed; \
     is the port right, and does it need TLS?"
)]
pub struct BadLength(usize);

/// A PDU whose header is decoded and whose body is not.
#[derive(Clone, Debug)]
pub struct Frame {
    /// `command_id`: one of [`command`].
    pub command: u32,
    /// `command_status`: one of [`status`], or a vendor's own.
    pub status: u32,
    /// `sequence_number`, which pairs a response with its request.
    pub sequence: u32,
    pub body: Bytes,
}

impl Frame {
    pub fn request(command: u32, sequence: u32, body: impl Into<Bytes>) -> Self {
        Self {
            command,
            status: status::ESME_ROK,
            sequence,
            body: body.into(),
        }
    }

    /// Builds the response to this request.
    pub fn response(&self, status: u32, body: impl Into<Bytes>) -> Self {
        Self {
            command: self.command | command::RESPONSE,
            status,
            sequence: self.sequence,
            body: body.into(),
        }
    }

    /// Builds a `generic_nack` that refuses this request.
    pub fn generic_nack(&self, status: u32) -> Self {
        Self {
            command: command::GENERIC_NACK,
            status,
            sequence: self.sequence,
            body: Bytes::new(),
        }
    }

    /// Whether this is a response or a `generic_nack`.
    pub fn is_response(&self) -> bool {
        self.command & command::RESPONSE != 0
    }

    /// Whether this response says that its request has succeeded.
    pub fn is_acceptance(&self) -> bool {
        self.status == status::ESME_ROK && self.command != command::GENERIC_NACK
    }

    /// Removes the first PDU from `input`. Returns `None` until the whole PDU has arrived.
    pub fn decode(input: &mut BytesMut) -> Result<Option<Self>, BadLength> {
        let Some(length_field) = input.first_chunk() else {
            return Ok(None);
        };
        let length = u32::from_be_bytes(*length_field) as usize;
        if !(HEADER_LENGTH..=MAX_PDU_LENGTH).contains(&length) {
            return Err(BadLength(length));
        }
        if input.len() < length {
            return Ok(None);
        }

        let mut pdu = input.split_to(length).freeze();
        let _command_length = pdu.get_u32();
        Ok(Some(Self {
            command: pdu.get_u32(),
            status: pdu.get_u32(),
            sequence: pdu.get_u32(),
            body: pdu,
        }))
    }

    /// Appends this PDU to `output`.
    pub fn encode(&self, output: &mut BytesMut) {
        output.put_u32((HEADER_LENGTH + self.body.len()) as u32);
        output.put_u32(self.command);
        output.put_u32(self.status);
        output.put_u32(self.sequence);
        output.put_slice(&self.body);
    }
}

/// Hands out sequence numbers, which run from 1 to 0x7FFFFFFF and then start again at 1.
#[derive(Debug, Default)]
pub struct SequenceNumbers {
    last: u32,
}

impl SequenceNumbers {
    pub fn starting_after(last: u32) -> Self {
        Self { last }
    }

    /// Returns the next sequence number.
    pub fn allocate(&mut self) -> u32 {
        self.last = self.last % MAX_SEQUENCE_NUMBER + 1;
        self.last
    }
}

/// Reads a PDU body field by field.
///
/// It is lenient on purpose: it enforces none of SMPP's limits on a field's length or characters.
pub struct FieldReader<'a> {
    rest: &'a [u8],
}

impl<'a> FieldReader<'a> {
    pub fn new(body: &'a [u8]) -> Self {
        Self { rest: body }
    }

    pub fn is_at_end(&self) -> bool {
        self.rest.is_empty()
    }

    pub fn read_u8(&mut self) -> Option<u8> {
        self.rest.split_off_first().copied()
    }

    pub fn read_u16(&mut self) -> Option<u16> {
        Some(u16::from_be_bytes([self.read_u8()?, self.read_u8()?]))
    }

    /// Reads `length` bytes, or fewer if the body ends first.
    pub fn read_bytes(&mut self, length: usize) -> &'a [u8] {
        let length = length.min(self.rest.len());
        self.rest.split_off(..length).unwrap_or_default()
    }

    /// Reads a C-Octet String, up to its NUL or to the end of the body.
    pub fn read_c_string(&mut self) -> &'a [u8] {
        let nul_index = self.rest.iter().position(|byte| *byte == 0);
        let string = self.read_bytes(nul_index.unwrap_or(self.rest.len()));
        let _nul = self.read_u8();
        string
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn sequence_numbers_wrap_to_one() {
        let mut numbers = SequenceNumbers::starting_after(MAX_SEQUENCE_NUMBER - 1);

        assert_eq!(numbers.allocate(), MAX_SEQUENCE_NUMBER);
        assert_eq!(numbers.allocate(), 1);
        assert_eq!(numbers.allocate(), 2);
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn frames_are_decoded_however_the_stream_is_chunked(
            bodies: Vec<Vec<u8>>,
            chunk_size in 1usize..40,
        ) {
            let mut stream = BytesMut::new();
            for body in &bodies {
                Frame::request(command::DELIVER_SM, 1, body.clone()).encode(&mut stream);
            }

            let mut input = BytesMut::new();
            let mut decoded_bodies = Vec::new();
            for chunk in stream.chunks(chunk_size) {
                input.extend_from_slice(chunk);
                while let Some(frame) = Frame::decode(&mut input).unwrap() {
                    decoded_bodies.push(frame.body.to_vec());
                }
            }

            prop_assert_eq!(decoded_bodies, bodies);
        }
    }
}
