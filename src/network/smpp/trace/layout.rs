//! Splitting the body of any PDU into its named fields and its TLVs, as far as the body allows.

use self::FieldType::{Flags, Integer, Password, ShortMessage, Text};
use crate::network::smpp::codes::{command, esm_class, tag};
use crate::network::smpp::frame::{FieldReader, Frame};

/// The `command_id` of `outbind` (SMPP 3.4, clause 5.1.2.1).
const OUTBIND: u32 = 0x0B;
/// How many of a PDU's TLVs are read. The rest of the body counts as undecoded.
const MAX_TLVS: usize = 32;

/// How a mandatory parameter is written in a PDU, and so how it is shown.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FieldType {
    /// One octet that is a number.
    Integer,
    /// One octet whose bits have separate meanings.
    Flags,
    /// A C-Octet String.
    Text,
    /// A C-Octet String that must not be shown.
    Password,
    /// As many octets as the field before it, `sm_length`, says.
    ShortMessage,
}

/// The names and types of a PDU's mandatory parameters, in order.
type Layout = &'static [(&'static str, FieldType)];

/// The body of each bind request (SMPP 3.4, clauses 4.1.1, 4.1.3 and 4.1.5).
const BIND: Layout = &[
    ("system_id", Text),
    ("password", Password),
    ("system_type", Text),
    ("interface_version", Flags),
    ("addr_ton", Integer),
    ("addr_npi", Integer),
    ("address_range", Text),
];

/// The body of `submit_sm` and of `deliver_sm` (SMPP 3.4, clauses 4.4.1 and 4.6.1).
const SHORT_MESSAGE: Layout = &[
    ("service_type", Text),
    ("source_addr_ton", Integer),
    ("source_addr_npi", Integer),
    ("source_addr", Text),
    ("dest_addr_ton", Integer),
    ("dest_addr_npi", Integer),
    ("destination_addr", Text),
    ("esm_class", Flags),
    ("protocol_id", Integer),
    ("priority_flag", Integer),
    ("schedule_delivery_time", Text),
    ("validity_period", Text),
    ("registered_delivery", Flags),
    ("replace_if_present_flag", Integer),
    ("data_coding", Flags),
    ("sm_default_msg_id", Integer),
    ("sm_length", Integer),
    ("short_message", ShortMessage),
];

/// The body of `data_sm` (SMPP 3.4, clause 4.7.1).
const DATA_SM: Layout = &[
    ("service_type", Text),
    ("source_addr_ton", Integer),
    ("source_addr_npi", Integer),
    ("source_addr", Text),
    ("dest_addr_ton", Integer),
    ("dest_addr_npi", Integer),
    ("destination_addr", Text),
    ("esm_class", Flags),
    ("registered_delivery", Flags),
    ("data_coding", Flags),
];

/// The body of `query_sm` (SMPP 3.4, clause 4.8.1).
const QUERY_SM: Layout = &[
    ("message_id", Text),
    ("source_addr_ton", Integer),
    ("source_addr_npi", Integer),
    ("source_addr", Text),
];

/// The body of `query_sm_resp` (SMPP 3.4, clause 4.8.2).
const QUERY_SM_RESP: Layout = &[
    ("message_id", Text),
    ("final_date", Text),
    ("message_state", Integer),
    ("error_code", Integer),
];

/// The body of `alert_notification` (SMPP 3.4, clause 4.12.1).
const ALERT_NOTIFICATION: Layout = &[
    ("source_addr_ton", Integer),
    ("source_addr_npi", Integer),
    ("source_addr", Text),
    ("esme_addr_ton", Integer),
    ("esme_addr_npi", Integer),
    ("esme_addr", Text),
];

/// Returns the layout of a PDU's body, or `None` for a PDU that has no body or is not known.
fn layout_of(frame: &Frame) -> Option<Layout> {
    use command::{BIND_RECEIVER, BIND_TRANSCEIVER, BIND_TRANSMITTER, DELIVER_SM, SUBMIT_SM};

    let request = frame.command & !command::RESPONSE;
    let layout: Layout = match (request, frame.is_response()) {
        (BIND_RECEIVER | BIND_TRANSMITTER | BIND_TRANSCEIVER, false) => BIND,
        (BIND_RECEIVER | BIND_TRANSMITTER | BIND_TRANSCEIVER, true) => &[("system_id", Text)],
        (OUTBIND, false) => &[("system_id", Text), ("password", Password)],
        (SUBMIT_SM | DELIVER_SM, false) => SHORT_MESSAGE,
        (command::DATA_SM, false) => DATA_SM,
        (SUBMIT_SM | DELIVER_SM | command::DATA_SM, true) => &[("message_id", Text)],
        (command::QUERY_SM, false) => QUERY_SM,
        (command::QUERY_SM, true) => QUERY_SM_RESP,
        (command::ALERT_NOTIFICATION, false) => ALERT_NOTIFICATION,
        _ => return None,
    };
    Some(layout)
}

/// A mandatory parameter. The bytes of a C-Octet String are without their NUL.
pub struct Field<'a> {
    pub name: &'static str,
    pub field_type: FieldType,
    pub bytes: &'a [u8],
}

pub struct Tlv<'a> {
    pub tag: u16,
    pub value: &'a [u8],
}

/// A PDU's body in pieces. Nothing in it is masked yet.
pub struct Pdu<'a> {
    /// The PDU's `command_id`.
    pub command: u32,
    /// The mandatory parameters. They stop where the body does.
    pub fields: Vec<Field<'a>>,
    pub tlvs: Vec<Tlv<'a>>,
    /// How many bytes at the end of the body are neither a known field nor a whole TLV.
    pub undecoded_length: usize,
}

impl<'a> Pdu<'a> {
    pub fn split(frame: &'a Frame) -> Self {
        let mut pdu = Self {
            command: frame.command,
            fields: Vec::new(),
            tlvs: Vec::new(),
            undecoded_length: frame.body.len(),
        };
        let Some(layout) = layout_of(frame) else {
            return pdu;
        };

        let mut reader = FieldReader::new(&frame.body);
        for &(name, field_type) in layout {
            if reader.is_at_end() {
                break;
            }
            let bytes = match field_type {
                Integer | Flags => reader.read_bytes(1),
                Text | Password => reader.read_c_string(),
                ShortMessage => reader.read_bytes(pdu.octet("sm_length").into()),
            };
            pdu.fields.push(Field {
                name,
                field_type,
                bytes,
            });
        }

        let mut rest = reader.read_bytes(frame.body.len());
        while pdu.tlvs.len() < MAX_TLVS
            && let Some((tlv, after)) = split_tlv(rest)
        {
            pdu.tlvs.push(tlv);
            rest = after;
        }
        pdu.undecoded_length = rest.len();
        pdu
    }

    /// The bytes of a mandatory parameter, which are empty if the PDU lacks it.
    pub fn field(&self, name: &str) -> &'a [u8] {
        let field = self.fields.iter().find(|field| field.name == name);
        field.map(|field| field.bytes).unwrap_or_default()
    }

    /// The value of a mandatory parameter of one octet, which is 0 if the PDU lacks it.
    pub fn octet(&self, name: &str) -> u8 {
        self.field(name).first().copied().unwrap_or_default()
    }

    pub fn tlv(&self, tag: u16) -> Option<&'a [u8]> {
        let tlv = self.tlvs.iter().find(|tlv| tlv.tag == tag)?;
        Some(tlv.value)
    }

    /// Whether `esm_class` or the TLVs mark the PDU as a delivery receipt (DLR) or another report
    /// (SMPP 3.4, clause 5.2.12).
    pub fn is_receipt(&self) -> bool {
        let is_from_smsc = matches!(self.command, command::DELIVER_SM | command::DATA_SM);
        let has_report_type = self.octet("esm_class") & esm_class::MESSAGE_TYPE_MASK != 0;
        let has_receipt_tlvs =
            self.tlv(tag::RECEIPTED_MESSAGE_ID).is_some() && self.tlv(tag::MESSAGE_STATE).is_some();
        is_from_smsc && (has_report_type || has_receipt_tlvs)
    }
}

/// Splits the first TLV from `bytes` (SMPP 3.4, clause 3.2.4.1). Returns `None` if it is not whole.
fn split_tlv(bytes: &[u8]) -> Option<(Tlv<'_>, &[u8])> {
    let (tag, rest) = bytes.split_first_chunk()?;
    let (length, rest) = rest.split_first_chunk()?;
    let (value, rest) = rest.split_at_checked(u16::from_be_bytes(*length).into())?;

    let tag = u16::from_be_bytes(*tag);
    Some((Tlv { tag, value }, rest))
}
