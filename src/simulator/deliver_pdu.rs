//! Encoding the simulator's `deliver_sm` and `data_sm` PDUs.
//!
//! They are written byte by byte, without an SMPP library, so that they can be invalid on purpose.

use super::submit::SmppAddress;
use crate::network::smpp::codes::command;
use crate::network::smpp::frame::Frame;

/// A PDU gets its real sequence number when a bind is chosen for it.
const UNASSIGNED_SEQUENCE: u32 = 0;

/// The fields of a `deliver_sm` or `data_sm` that the simulator varies.
pub struct DeliverPdu<'a> {
    pub source: &'a SmppAddress,
    pub destination: &'a SmppAddress,
    pub esm_class: u8,
    pub data_coding: u8,
    pub short_message: &'a [u8],
    /// Encoded TLVs, as [`push_tlv`] writes them.
    pub tlvs: &'a [u8],
}

impl DeliverPdu<'_> {
    pub fn to_deliver_sm(&self) -> Frame {
        let mut body = self.encode_up_to_esm_class();
        body.extend([
            0, // protocol_id
            0, // priority_flag
            0, // schedule_delivery_time, empty
            0, // validity_period, empty
            0, // registered_delivery
            0, // replace_if_present_flag
            self.data_coding,
            0, // sm_default_msg_id
            self.short_message.len() as u8,
        ]);
        body.extend_from_slice(self.short_message);
        body.extend_from_slice(self.tlvs);
        Frame::request(command::DELIVER_SM, UNASSIGNED_SEQUENCE, body)
    }

    /// Builds a `deliver_sm` whose body ends after `esm_class`, before any of the message.
    pub fn to_truncated_deliver_sm(&self) -> Frame {
        let body = self.encode_up_to_esm_class();
        Frame::request(command::DELIVER_SM, UNASSIGNED_SEQUENCE, body)
    }

    /// Builds a `data_sm`, which has no `short_message`.
    pub fn to_data_sm(&self) -> Frame {
        let mut body = self.encode_up_to_esm_class();
        body.push(0); // registered_delivery
        body.push(self.data_coding);
        body.extend_from_slice(self.tlvs);
        Frame::request(command::DATA_SM, UNASSIGNED_SEQUENCE, body)
    }

    /// Encodes the fields that `deliver_sm` and `data_sm` both begin with.
    fn encode_up_to_esm_class(&self) -> Vec<u8> {
        let mut body = vec![0]; // service_type, empty
        for address in [self.source, self.destination] {
            body.extend([address.ton, address.npi]);
            body.extend_from_slice(address.address.as_bytes());
            body.push(0);
        }
        body.push(self.esm_class);
        body
    }
}

/// Appends one TLV to `tlvs`.
pub fn push_tlv(tlvs: &mut Vec<u8>, tag: u16, value: &[u8]) {
    tlvs.extend(tag.to_be_bytes());
    tlvs.extend((value.len() as u16).to_be_bytes());
    tlvs.extend_from_slice(value);
}
