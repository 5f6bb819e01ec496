//! An SMS whose user data header (UDH), ports, protocol id and coding the partner has chosen.

use serde::{Deserialize, Serialize};

use super::udh;

/// The low-level fields of a send, as the partner gave them. Nothing in it has been checked.
#[derive(Debug, Default)]
pub struct RawFields {
    /// The bytes of the message, already in the coding that `data_coding` names.
    pub data: Vec<u8>,
    /// Whether `data` starts with a user data header, as the UDHI bit of `esm_class` says.
    pub data_has_header: bool,
    /// A user data header that is given apart from `data`, with its length byte.
    pub header: Option<Vec<u8>>,
    pub destination_port: Option<u16>,
    pub source_port: Option<u16>,
    /// `None` means 8-bit data.
    pub data_coding: Option<u8>,
    pub protocol_id: u8,
}

/// A message that is submitted with the partner's own header, protocol id and coding.
///
/// It is stored as JSON, and is hashed into a request's idempotency fingerprint.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RawSms {
    /// The information elements of the user data header, without its length byte.
    #[serde(with = "hex")]
    pub elements: Vec<u8>,
    /// The data after the header.
    #[serde(with = "hex")]
    pub data: Vec<u8>,
    pub data_coding: u8,
    pub protocol_id: u8,
}

impl RawSms {
    /// Checks a partner's fields. The error says what is wrong with them.
    pub fn new(fields: RawFields) -> Result<Self, &'static str> {
        const EIGHT_BIT_DATA: u8 = 0x04;
        const BAD_HEADER: &str = "the user data header is shorter than its length byte says";

        let mut elements = Vec::new();
        if let Some(port) = fields.destination_port {
            elements = udh::ports_element(port, fields.source_port.unwrap_or(0));
        }
        if let Some(header) = &fields.header {
            let (given, _) = udh::split(header).ok_or(BAD_HEADER)?;
            elements.extend(given);
        }
        let mut data = fields.data.as_slice();
        if fields.data_has_header {
            let (given, after_header) = udh::split(data).ok_or(BAD_HEADER)?;
            elements.extend(given);
            data = after_header;
        }

        Ok(Self {
            elements,
            data: data.to_vec(),
            data_coding: fields.data_coding.unwrap_or(EIGHT_BIT_DATA),
            protocol_id: fields.protocol_id,
        })
    }
}
