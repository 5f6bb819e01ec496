//! Reading the fields of a `deliver_sm` or `data_sm`.
//!
//! An SMSC repeats a refused PDU for days, so a damaged PDU is used as far as it can be read.

use std::fmt;

use super::codes::{command, tag};
use super::frame::{FieldReader, Frame};
use crate::model::sms::udh::Concatenation;

/// The fields of a `deliver_sm` or `data_sm` that the gateway uses.
#[derive(Default)]
pub struct DeliverPdu<'a> {
    pub source: RawAddress<'a>,
    pub destination: RawAddress<'a>,
    pub esm_class: u8,
    pub data_coding: u8,
    /// The message's bytes: from `message_payload` if the PDU has it, or else from `short_message`.
    pub user_data: &'a [u8],
    pub receipted_message_id: Option<&'a [u8]>,
    pub message_state: Option<u8>,
    pub network_error: Option<NetworkError>,
    sar_msg_ref_num: Option<u16>,
    sar_total_segments: Option<u8>,
    sar_segment_seqnum: Option<u8>,
    pub is_damaged: bool,
}

impl<'a> DeliverPdu<'a> {
    /// Parses the body of a `deliver_sm` or `data_sm`. Returns `None` if the body ends before the
    /// user data begins.
    pub fn parse(frame: &'a Frame) -> Option<Self> {
        let mut fields = FieldReader::new(&frame.body);
        let _service_type = fields.read_c_string();
        let mut pdu = Self {
            source: RawAddress::read(&mut fields)?,
            destination: RawAddress::read(&mut fields)?,
            esm_class: fields.read_u8()?,
            ..Self::default()
        };

        if frame.command == command::DATA_SM {
            let _registered_delivery = fields.read_u8();
            pdu.data_coding = fields.read_u8()?;
        } else {
            let _protocol_id = fields.read_u8();
            let _priority_flag = fields.read_u8();
            let _schedule_delivery_time = fields.read_c_string();
            let _validity_period = fields.read_c_string();
            let _registered_delivery = fields.read_u8();
            let _replace_if_present_flag = fields.read_u8();
            pdu.data_coding = fields.read_u8()?;
            let _sm_default_msg_id = fields.read_u8();
            let sm_length = usize::from(fields.read_u8()?);
            pdu.user_data = fields.read_bytes(sm_length);
            pdu.is_damaged = pdu.user_data.len() < sm_length;
        }

        while !fields.is_at_end() {
            if pdu.read_tlv(&mut fields).is_none() {
                pdu.is_damaged = true;
                break;
            }
        }
        Some(pdu)
    }

    /// Reads one TLV. Returns `None` if the body ends inside its tag or its length.
    fn read_tlv(&mut self, fields: &mut FieldReader<'a>) -> Option<()> {
        let tag = fields.read_u16()?;
        let length = usize::from(fields.read_u16()?);
        let value = fields.read_bytes(length);
        let is_complete = value.len() == length;
        if !is_complete {
            self.is_damaged = true;
        }

        match (tag, value) {
            // A truncated payload is used only if there is no `short_message` to fall back on.
            (tag::MESSAGE_PAYLOAD, [_, ..]) if is_complete || self.user_data.is_empty() => {
                self.user_data = value;
            }
            // An id that starts with NUL is empty, and counts as absent.
            (tag::RECEIPTED_MESSAGE_ID, &[first, ..]) if is_complete && first != 0 => {
                self.receipted_message_id = Some(FieldReader::new(value).read_c_string());
            }
            (tag::MESSAGE_STATE, &[state]) => self.message_state = Some(state),
            (tag::NETWORK_ERROR_CODE, &[network, high, low]) if [high, low] != [0, 0] => {
                let code = u16::from_be_bytes([high, low]);
                self.network_error = Some(NetworkError { network, code });
            }
            // The reference should have two bytes, but one is accepted too.
            (tag::SAR_MSG_REF_NUM, &[reference]) => self.sar_msg_ref_num = Some(reference.into()),
            (tag::SAR_MSG_REF_NUM, _) => self.sar_msg_ref_num = FieldReader::new(value).read_u16(),
            (tag::SAR_TOTAL_SEGMENTS, &[total]) => self.sar_total_segments = Some(total),
            (tag::SAR_SEGMENT_SEQNUM, &[number]) => self.sar_segment_seqnum = Some(number),
            _ => {}
        }
        Some(())
    }

    pub fn sar_concatenation(&self) -> Option<Concatenation> {
        Concatenation::new(
            self.sar_msg_ref_num?,
            self.sar_total_segments?,
            self.sar_segment_seqnum?,
        )
    }
}

/// An address as the SMSC wrote it.
#[derive(Default)]
pub struct RawAddress<'a> {
    pub ton: u8,
    pub value: &'a [u8],
}

impl<'a> RawAddress<'a> {
    fn read(fields: &mut FieldReader<'a>) -> Option<Self> {
        let ton = fields.read_u8()?;
        let _npi = fields.read_u8()?;
        let value = fields.read_c_string();
        Some(Self { ton, value })
    }
}

/// The value of the TLV `network_error_code` (SMPP 3.4, 5.3.2.31): why the mobile network could
/// not deliver a message.
pub struct NetworkError {
    /// The kind of network, in whose list of errors `code` is.
    network: u8,
    code: u16,
}

impl fmt::Display for NetworkError {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let Self { network, code } = self;
        match network {
            1 => write!(formatter, "ANSI-136 network error {code}"),
            2 => write!(formatter, "IS-95 network error {code}"),
            3 => write!(formatter, "GSM network error {code}"),
            _ => write!(formatter, "network error {code} of type {network}"),
        }
    }
}
