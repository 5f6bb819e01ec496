//! A PDU's header, fields and TLVs as the operator sees them in a trace.
//!
//! Bytes that may hold a password or a code are shown only as masked text, or else only counted.

use std::fmt::Debug;

use rusmpp::tlvs::TlvTag;
use rusmpp::{CommandId, CommandStatus};
use serde_json::{Map, Value};

use super::layout::{Field, FieldType, Pdu, Tlv};
use super::mask::{self, Position};
use super::user_data::{self, not_shown};
use crate::model::messaging::trace::{DescribedTlv, PduDirection};
use crate::model::sms::encoding::Encoding;
use crate::network::smpp::frame::FieldReader;

/// The longest C-Octet String that SMPP 3.4 allows in a mandatory parameter (clause 4.7.1). A
/// longer string means that the PDU is damaged, and the string may then be message text.
const MAX_STRING_LENGTH: usize = 65;
/// The longest value of a TLV that is shown, other than `message_payload`.
const MAX_TLV_LENGTH: usize = 256;
/// The longest value of an unknown TLV from an SMSC that is shown in hexadecimal. Such a value is
/// too short for a code.
const MAX_OPAQUE_LENGTH: usize = 3;

/// The body of a PDU, with its secrets masked.
pub struct Body {
    pub fields: Map<String, Value>,
    pub tlvs: Vec<DescribedTlv>,
}

/// Returns the name of a `command_id`, such as `submit_sm`, or its number if SMPP has no name.
pub fn command(command_id: u32) -> String {
    match CommandId::from(command_id) {
        CommandId::Other(_) => format!("{command_id:#010X}"),
        known => smpp_name(known),
    }
}

/// Returns a `command_status` with its name, such as `0x00000058 ESME_RTHROTTLED`.
pub fn status(status: u32) -> String {
    match CommandStatus::from(status) {
        CommandStatus::Other(_) => format!("{status:#010X}"),
        known => format!("{status:#010X} {}", smpp_name(known).to_uppercase()),
    }
}

/// Turns the name of one of rusmpp's variants, such as `SubmitSm`, into SMPP's `submit_sm`.
fn smpp_name(variant: impl Debug) -> String {
    let mut name = String::new();
    for character in format!("{variant:?}").chars() {
        if character.is_ascii_uppercase() && !name.is_empty() {
            name.push('_');
        }
        name.push(character.to_ascii_lowercase());
    }
    name
}

pub fn body(pdu: &Pdu, direction: PduDirection, encoding: Encoding) -> Body {
    let mut fields = Map::new();
    // Describes a `short_message` or a `message_payload`, and adds its header to the fields.
    let describe_user_data = |bytes: &[u8], fields: &mut Map<String, Value>| {
        let described = user_data::describe(pdu, bytes, encoding);
        if let Some(header) = described.header {
            fields.insert("udh".to_owned(), header.into());
        }
        described.text
    };

    for field in &pdu.fields {
        let value = match field.field_type {
            FieldType::Integer => pdu.octet(field.name).into(),
            FieldType::Flags => format!("{:#04X}", pdu.octet(field.name)).into(),
            FieldType::Text | FieldType::Password => describe_string(field).into(),
            FieldType::ShortMessage => describe_user_data(field.bytes, &mut fields).into(),
        };
        fields.insert(field.name.to_owned(), value);
    }

    let mut tlvs = Vec::new();
    for tlv in &pdu.tlvs {
        let tag = TlvTag::from(tlv.tag);
        let value = match tag {
            TlvTag::MessagePayload => describe_user_data(tlv.value, &mut fields),
            _ => describe_tlv_value(tlv, direction),
        };
        let name = match tag {
            TlvTag::Other(_) => None,
            known => Some(smpp_name(known)),
        };
        tlvs.push(DescribedTlv {
            tag: format!("{:#06X}", tlv.tag),
            name,
            length: tlv.value.len(),
            value,
        });
    }

    if pdu.undecoded_length > 0 {
        let undecoded = not_shown(pdu.undecoded_length);
        fields.insert("undecoded".to_owned(), undecoded.into());
    }
    Body { fields, tlvs }
}

fn describe_string(field: &Field) -> String {
    if field.field_type == FieldType::Password && !field.bytes.is_empty() {
        mask::HIDDEN.to_owned()
    } else if field.bytes.len() > MAX_STRING_LENGTH {
        not_shown(field.bytes.len())
    } else {
        escape(field.bytes)
    }
}

/// Describes the value of any TLV but `message_payload` (SMPP 3.4, clause 5.3.2).
fn describe_tlv_value(tlv: &Tlv, direction: PduDirection) -> String {
    let value = tlv.value;
    if value.len() > MAX_TLV_LENGTH {
        return not_shown(value.len());
    }
    let string = value.strip_suffix(b"\0").unwrap_or(value);
    let is_text = !string.is_empty() && string.iter().all(|byte| matches!(byte, b' '..=b'~'));

    match (TlvTag::from(tlv.tag), value) {
        (_, []) => String::new(),
        (TlvTag::ReceiptedMessageId, _) => escape(FieldReader::new(value).read_c_string()),
        (TlvTag::NetworkErrorCode, &[network, high, low]) => {
            let code = u16::from_be_bytes([high, low]);
            format!("network type {network}, error {code}")
        }

        // The vendor's TLVs in a submit come from the link's configuration, not from a message.
        (TlvTag::Other(_), _) if direction == PduDirection::ToSmsc && is_text => escape(value),
        (TlvTag::Other(_), _) if direction == PduDirection::ToSmsc => hexadecimal(value),
        (TlvTag::Other(_), _) if value.len() <= MAX_OPAQUE_LENGTH => hexadecimal(value),

        (_, &[number]) => number.to_string(),
        (_, &[high, low]) => u16::from_be_bytes([high, low]).to_string(),
        (TlvTag::QosTimeToLive, &[first, second, third, fourth]) => {
            u32::from_be_bytes([first, second, third, fourth]).to_string()
        }
        _ if is_text => mask::text(&escape(string), Position::WHOLE),
        _ => not_shown(value.len()),
    }
}

/// Shows printable ASCII as it is, and any other byte as `\xNN`.
fn escape(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len());
    for &byte in bytes {
        match byte {
            b' '..=b'~' => text.push(char::from(byte)),
            _ => text.push_str(&format!("\\x{byte:02X}")),
        }
    }
    text
}

fn hexadecimal(bytes: &[u8]) -> String {
    format!("0x{}", hex::encode_upper(bytes))
}
