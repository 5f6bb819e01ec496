//! Decoding and checking a `submit_sm`, as strictly as a real SMSC would.

use std::collections::BTreeMap;

use bytes::BytesMut;
use rusmpp::decode::DecodeWithLength;
use rusmpp::encode::Length;
use rusmpp::pdus::SubmitSm;
use rusmpp::tlvs::{Tlv, TlvValue};
use serde::Serialize;

use super::binds::BindId;
use super::quirks::{AcceptedLongMessages, AcceptedValidity, Quirks};
use crate::model::sms::udh::Concatenation;
use crate::network::smpp::codes::{message_state, npi, status, ton};
use crate::network::smpp::frame::{FieldReader, Frame};

const MAX_ALPHANUMERIC_LENGTH: usize = 11;
/// A number with more digits than this is taken for an MSISDN.
const MAX_SHORT_CODE_LENGTH: usize = 8;

/// A source or destination address, with its type of number and numbering plan.
#[derive(Clone, Serialize)]
pub struct SmppAddress {
    pub ton: u8,
    pub npi: u8,
    pub address: String,
}

impl SmppAddress {
    /// Whether the type of number and the numbering plan are right for this kind of address.
    fn is_valid(&self, quirks: &Quirks) -> bool {
        let is_numeric = self.address.bytes().all(|byte| byte.is_ascii_digit());

        if !is_numeric {
            self.ton == ton::ALPHANUMERIC
                && self.npi == npi::UNKNOWN
                && self.address.len() <= MAX_ALPHANUMERIC_LENGTH
        } else if self.address.len() > MAX_SHORT_CODE_LENGTH {
            self.ton == quirks.number_ton.unwrap_or(ton::INTERNATIONAL) && self.npi == npi::ISDN
        } else {
            quirks.short_code_ton.is_none_or(|ton| ton == self.ton)
        }
    }
}

/// A `submit_sm` as it arrived, and what became of it. `GET /submits` lists these.
#[derive(Clone, Serialize)]
pub struct Submit {
    pub bind: BindId,
    pub from: SmppAddress,
    pub to: SmppAddress,
    pub esm_class: u8,
    pub protocol_id: u8,
    pub service_type: String,
    #[serde(rename = "replace")]
    pub replace_if_present_flag: u8,
    #[serde(rename = "validity")]
    pub validity_period: String,
    pub registered_delivery: u8,
    pub data_coding: u8,
    #[serde(with = "hex")]
    pub user_data: Vec<u8>,
    /// Whether the user data came in `message_payload` rather than in `short_message`.
    #[serde(rename = "in_payload")]
    pub is_in_payload: bool,
    /// The values of the `sar_*` TLVs.
    pub sar: Option<Concatenation>,
    /// The value of each TLV in hexadecimal, by its tag as in `0x1400`.
    pub tlvs: BTreeMap<String, String>,
    /// The `command_status` of the response, or `None` if the submit got no response.
    pub status: Option<u32>,
    /// The id in the response, if the submit was accepted.
    #[serde(rename = "id")]
    pub message_id: Option<String>,
    /// The state that `query_sm` reports.
    #[serde(skip)]
    pub message_state: u8,
}

impl Submit {
    /// Decodes a `submit_sm` that arrived on `bind`. Returns `None` if the PDU is malformed.
    pub fn decode(bind: BindId, frame: &Frame) -> Option<Self> {
        let mut body = BytesMut::from(&frame.body[..]);
        let (pdu, _) = <SubmitSm as DecodeWithLength>::decode(&mut body, frame.body.len()).ok()?;

        let mut payload = None;
        let mut sar_reference = 0;
        let mut sar_total = 0;
        let mut sar_number = 0;
        for value in pdu.tlvs().iter().filter_map(|tlv| tlv.value()) {
            match value {
                TlvValue::MessagePayload(value) => payload = Some(value.value.to_vec()),
                TlvValue::SarMsgRefNum(value) => sar_reference = *value,
                TlvValue::SarTotalSegments(value) => sar_total = *value,
                TlvValue::SarSegmentSeqnum(value) => sar_number = *value,
                _ => {}
            }
        }

        Some(Self {
            bind,
            from: SmppAddress {
                ton: pdu.source_addr_ton.into(),
                npi: pdu.source_addr_npi.into(),
                address: pdu.source_addr.as_str().to_owned(),
            },
            to: SmppAddress {
                ton: pdu.dest_addr_ton.into(),
                npi: pdu.dest_addr_npi.into(),
                address: pdu.destination_addr.as_str().to_owned(),
            },
            esm_class: pdu.esm_class.into(),
            protocol_id: pdu.protocol_id,
            service_type: pdu.service_type.value().as_str().to_owned(),
            replace_if_present_flag: pdu.replace_if_present_flag.into(),
            validity_period: pdu.validity_period.as_str().to_owned(),
            registered_delivery: pdu.registered_delivery.into(),
            data_coding: pdu.data_coding.into(),
            is_in_payload: payload.is_some(),
            user_data: payload.unwrap_or_else(|| pdu.short_message().to_vec()),
            sar: Concatenation::new(sar_reference, sar_total, sar_number),
            tlvs: read_tlvs(&frame.body, pdu.tlvs()),
            status: None,
            message_id: None,
            message_state: message_state::ENROUTE,
        })
    }

    /// Checks the submit against what this SMSC accepts. The error is the `command_status` with
    /// which to refuse it.
    ///
    /// `udh_concatenation` is the concatenation element of the user data header, if there is one.
    pub fn validate(
        &self,
        quirks: &Quirks,
        udh_concatenation: Option<Concatenation>,
    ) -> Result<(), u32> {
        if !self.from.is_valid(quirks) {
            return Err(status::ESME_RINVSRCTON);
        }
        if !self.to.is_valid(quirks) {
            return Err(status::ESME_RINVDSTTON);
        }

        if quirks.only_version_3_3 && !self.tlvs.is_empty() {
            return Err(status::ESME_ROPTPARNOTALLWD);
        }
        let has_tlv = |tag: &u16| self.tlvs.contains_key(&tag_name(*tag));
        if !quirks.required_tlvs.iter().all(has_tlv) {
            return Err(status::ESME_RMISSINGOPTPARAM);
        }

        if quirks.long_messages != AcceptedLongMessages::Any
            && let Some(method) = self.long_message_method(udh_concatenation)
            && method != quirks.long_messages
        {
            return Err(status::ESME_RINVESMCLASS);
        }
        if quirks.validity != AcceptedValidity::Any && self.validity_format() != quirks.validity {
            return Err(status::ESME_RINVEXPIRY);
        }
        Ok(())
    }

    /// Which way of submitting a long message this PDU uses, or `None` for a single SMS.
    fn long_message_method(
        &self,
        udh_concatenation: Option<Concatenation>,
    ) -> Option<AcceptedLongMessages> {
        if udh_concatenation.is_some() {
            Some(AcceptedLongMessages::Udh)
        } else if self.sar.is_some() {
            Some(AcceptedLongMessages::Sar)
        } else if self.is_in_payload {
            Some(AcceptedLongMessages::Payload)
        } else {
            None
        }
    }

    fn validity_format(&self) -> AcceptedValidity {
        match self.validity_period.chars().last() {
            None => AcceptedValidity::Omit,
            Some('R') => AcceptedValidity::Relative,
            Some(_) => AcceptedValidity::Absolute,
        }
    }
}

/// Reads the bytes of the TLVs with which a PDU's body ends. `decoded` are the same TLVs as rusmpp
/// has read them, and give their lengths.
fn read_tlvs(body: &[u8], decoded: &[Tlv]) -> BTreeMap<String, String> {
    let total_length: usize = decoded.iter().map(Length::length).sum();
    let mut fields = FieldReader::new(&body[body.len().saturating_sub(total_length)..]);

    let mut tlvs = BTreeMap::new();
    while let Some(tag) = fields.read_u16()
        && let Some(length) = fields.read_u16()
    {
        let value = fields.read_bytes(length.into());
        tlvs.insert(tag_name(tag), hex::encode(value));
    }
    tlvs
}

fn tag_name(tag: u16) -> String {
    format!("{tag:#06x}")
}
