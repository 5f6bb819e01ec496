//! PDU headers and fields. Frames are cut by their length alone, so a bad body never costs the alignment.

use bytes::{Buf, BufMut, Bytes, BytesMut};

const HEADER: usize = 16;
/// Room for a full `message_payload` and more.
const MAX_LENGTH: usize = 128 * 1024;
const LAST_SEQUENCE: u32 = 0x7FFF_FFFF;

pub mod command {
    pub const RESPONSE: u32 = 0x8000_0000;
    pub const GENERIC_NACK: u32 = RESPONSE;
    pub const BIND_RECEIVER: u32 = 0x01;
    pub const BIND_TRANSMITTER: u32 = 0x02;
    pub const QUERY_SM: u32 = 0x03;
    pub const SUBMIT_SM: u32 = 0x04;
    pub const DELIVER_SM: u32 = 0x05;
    pub const UNBIND: u32 = 0x06;
    pub const BIND_TRANSCEIVER: u32 = 0x09;
    pub const ENQUIRE_LINK: u32 = 0x15;
    pub const ALERT_NOTIFICATION: u32 = 0x102;
    pub const DATA_SM: u32 = 0x103;
}

pub mod status {
    pub const OK: u32 = 0x00;
    pub const INVALID_LENGTH: u32 = 0x01;
    pub const INVALID_COMMAND: u32 = 0x03;
    pub const NOT_BOUND: u32 = 0x04;
    pub const ALREADY_BOUND: u32 = 0x05;
    pub const SYSTEM_ERROR: u32 = 0x08;
    pub const INVALID_SOURCE: u32 = 0x0A;
    pub const INVALID_DESTINATION: u32 = 0x0B;
    pub const INVALID_PASSWORD: u32 = 0x0E;
    pub const INVALID_SYSTEM_ID: u32 = 0x0F;
    pub const QUEUE_FULL: u32 = 0x14;
    pub const INVALID_ESM_CLASS: u32 = 0x43;
    pub const INVALID_SOURCE_TON: u32 = 0x48;
    pub const INVALID_SOURCE_NPI: u32 = 0x49;
    pub const INVALID_DESTINATION_TON: u32 = 0x50;
    pub const THROTTLED: u32 = 0x58;
    pub const INVALID_VALIDITY: u32 = 0x62;
    pub const TEMPORARY_ERROR: u32 = 0x64;
    pub const PERMANENT_ERROR: u32 = 0x65;
    pub const QUERY_FAILED: u32 = 0x67;

    /// A status for an operator to read, with the setting that bears on it.
    pub fn describe(status: u32) -> String {
        let meaning = match status {
            INVALID_LENGTH | INVALID_ESM_CLASS => {
                ", invalid length or esm_class; see long_messages"
            }
            INVALID_COMMAND => ", command not supported",
            ALREADY_BOUND => ", already bound",
            INVALID_SOURCE => ", invalid source address",
            INVALID_DESTINATION => ", invalid destination address",
            INVALID_PASSWORD => ", invalid password",
            INVALID_SYSTEM_ID => ", invalid system_id",
            INVALID_SOURCE_TON | INVALID_SOURCE_NPI => {
                ", invalid source type; see short_code_ton and short_code_npi"
            }
            INVALID_VALIDITY => ", invalid validity period; see validity_format",
            _ => "",
        };
        format!("status {status:#04x}{meaning}")
    }
}

pub mod tag {
    pub const RECEIPTED_MESSAGE_ID: u16 = 0x001E;
    pub const SAR_REFERENCE: u16 = 0x020C;
    pub const SAR_TOTAL: u16 = 0x020E;
    pub const SAR_NUMBER: u16 = 0x020F;
    pub const MESSAGE_PAYLOAD: u16 = 0x0424;
    pub const MESSAGE_STATE: u16 = 0x0427;
}

/// The bit of `esm_class` that says the user data starts with a header.
pub const HAS_HEADER: u8 = 0x40;
/// The bit of `esm_class` that marks a delivery receipt.
pub const IS_RECEIPT: u8 = 0x04;

#[derive(Debug, thiserror::Error)]
#[error(
    "the peer sent a PDU length of {0}, so the stream cannot be followed; is the port right, and does it need TLS?"
)]
pub struct BadLength(usize);

#[derive(Clone, Debug)]
pub struct Frame {
    pub command: u32,
    pub status: u32,
    pub sequence: u32,
    pub body: Bytes,
}

impl Frame {
    pub fn request(command: u32, sequence: u32, body: impl Into<Bytes>) -> Self {
        Self {
            command,
            status: status::OK,
            sequence,
            body: body.into(),
        }
    }

    /// The response to this request.
    pub fn response(&self, status: u32, body: impl Into<Bytes>) -> Self {
        Self {
            command: self.command | command::RESPONSE,
            status,
            sequence: self.sequence,
            body: body.into(),
        }
    }

    pub fn nack(&self, status: u32) -> Self {
        Self {
            command: command::GENERIC_NACK,
            status,
            sequence: self.sequence,
            body: Bytes::new(),
        }
    }

    pub fn is_response(&self) -> bool {
        self.command & command::RESPONSE != 0
    }

    /// Takes the first frame off `input`, if all of it is there.
    pub fn cut(input: &mut BytesMut) -> Result<Option<Self>, BadLength> {
        let Some(length) = input
            .first_chunk()
            .map(|length| u32::from_be_bytes(*length) as usize)
        else {
            return Ok(None);
        };
        if !(HEADER..=MAX_LENGTH).contains(&length) {
            return Err(BadLength(length));
        }
        if input.len() < length {
            return Ok(None);
        }
        let mut body = input.split_to(length).freeze();
        body.advance(4);
        Ok(Some(Self {
            command: body.get_u32(),
            status: body.get_u32(),
            sequence: body.get_u32(),
            body,
        }))
    }

    pub fn write(&self, output: &mut BytesMut) {
        for word in [
            (HEADER + self.body.len()) as u32,
            self.command,
            self.status,
            self.sequence,
        ] {
            output.put_u32(word);
        }
        output.put_slice(&self.body);
    }
}

/// Sequence numbers, from 1 to 0x7FFFFFFF and round again.
#[derive(Debug, Default)]
pub struct Sequence(pub u32);

impl Sequence {
    pub fn advance(&mut self) -> u32 {
        self.0 = self.0 % LAST_SEQUENCE + 1;
        self.0
    }
}

/// Reads a body field by field, with no limit on a field's length or characters.
pub struct Fields<'a>(pub &'a [u8]);

impl<'a> Fields<'a> {
    pub fn byte(&mut self) -> Option<u8> {
        self.0.split_off_first().copied()
    }

    /// Up to `length` bytes.
    pub fn bytes(&mut self, length: usize) -> &'a [u8] {
        self.0
            .split_off(..length.min(self.0.len()))
            .unwrap_or_default()
    }

    /// A C string. The end of the body ends it too.
    pub fn string(&mut self) -> &'a [u8] {
        let string = self.bytes(
            self.0
                .iter()
                .position(|byte| *byte == 0)
                .unwrap_or(self.0.len()),
        );
        self.byte();
        string
    }

    pub fn word(&mut self) -> Option<u16> {
        Some(u16::from_be_bytes([self.byte()?, self.byte()?]))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn sequence_numbers_wrap_to_one() {
        let mut sequence = Sequence(LAST_SEQUENCE - 1);
        assert_eq!(
            [sequence.advance(), sequence.advance(), sequence.advance()],
            [LAST_SEQUENCE, 1, 2]
        );
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn frames_come_back_however_the_stream_is_cut(bodies: Vec<Vec<u8>>, step in 1usize..40) {
            let (mut stream, mut input, mut read) = (BytesMut::new(), BytesMut::new(), Vec::new());
            bodies.iter().for_each(|body| Frame::request(command::DELIVER_SM, 1, body.clone()).write(&mut stream));
            for chunk in stream.chunks(step) {
                input.extend_from_slice(chunk);
                read.extend(std::iter::from_fn(|| Frame::cut(&mut input).unwrap()).map(|frame| frame.body.to_vec()));
            }
            prop_assert_eq!(read, bodies);
        }
    }
}
