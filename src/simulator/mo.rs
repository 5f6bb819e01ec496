//! Building the PDUs of an MO message: an SMS that a simulated phone sends to the ESME.

use serde::Deserialize;

use super::deliver_pdu::{DeliverPdu, push_tlv};
use super::submit::SmppAddress;
use crate::model::messaging::message::Content;
use crate::model::sms::alphabet::DefaultAlphabet;
use crate::model::sms::segment::{Segment, Segments};
use crate::model::sms::udh::{self, Concatenation};
use crate::network::smpp::codes::{esm_class, npi, tag, ton};
use crate::network::smpp::frame::Frame;

/// The maximum length in bytes of each part in the `hex` field of `POST /inbound`.
const MAX_HEX_PART_LENGTH: usize = 200;
/// These bits are set in a 16-bit concatenation reference, so that it does not fit in 8 bits.
const WIDE_REFERENCE_BITS: u16 = 0x1200;
/// A UDH element for text formatting, which the gateway must skip.
const UNRELATED_UDH_ELEMENT: [u8; 5] = [0x0A, 3, 0, 1, 0];
/// A vendor's TLV that announces nine bytes and has one.
const TRUNCATED_TLV: [u8; 5] = [0x14, 0x01, 0x00, 0x09, 0x01];

/// The body of `POST /inbound`: an MO message, and how the SMSC is to present it.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct MoRequest {
    from: String,
    to: String,
    #[serde(default)]
    text: String,
    /// Instead of `text`: the data of each part in hexadecimal, sent with `data_coding`.
    #[serde(default)]
    hex: Vec<String>,
    data_coding: Option<u8>,
    /// The `esm_class` of each PDU, in place of the one that the message needs. With the UDHI bit,
    /// each part of `hex` starts with a user data header of its own.
    esm_class: Option<u8>,
    /// Encoded TLVs, in hexadecimal, that are added to each PDU.
    #[serde(default, with = "hex")]
    tlvs: Vec<u8>,
    /// When set, `from` is sent exactly as written, with this type of number.
    from_ton: Option<u8>,
    /// Sends `text` as 8-bit data to this application port.
    port: Option<u16>,
    #[serde(default, rename = "joining")]
    long_message_method: LongMessageMethod,
    /// The numbers of the parts to send, in order. By default, each part is sent once.
    order: Option<Vec<u8>>,
    /// The concatenation reference. By default it is random.
    reference: Option<u8>,
    /// Puts an unrelated element into the user data header of each part.
    #[serde(default, rename = "other_header")]
    has_unrelated_udh_element: bool,
    #[serde(default)]
    damage: Damage,
    /// When set, the `system_id` of the ESME that should get the message.
    pub system_id: Option<String>,
}

/// How an MO message that does not fit one SMS is sent.
#[derive(Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
enum LongMessageMethod {
    /// The message is sent in parts, with an 8-bit reference in the user data header.
    #[default]
    Udh,
    /// The message is sent in parts, with a 16-bit reference in the user data header.
    Udh16,
    /// The message is sent in parts, with the `sar_*` TLVs.
    Sar,
    /// The message is sent whole, in the `message_payload` TLV.
    Payload,
}

/// How each PDU is damaged on purpose.
#[derive(Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Damage {
    #[default]
    None,
    /// The PDU ends in the middle of a TLV. The message can still be read.
    CutTlv,
    /// The PDU ends before the message begins.
    CutShort,
}

impl MoRequest {
    /// Builds a `deliver_sm` for each part to send. The error says what is wrong with the request.
    pub fn to_pdus(&self, alphabet: DefaultAlphabet) -> Result<Vec<Frame>, String> {
        let mut segments = self.content()?.segments(None, alphabet.into());
        let mut total =
            u8::try_from(segments.count()).map_err(|_| "the message needs more than 255 parts")?;
        if self.long_message_method == LongMessageMethod::Payload {
            segments = segments.merged();
            total = 1;
        }

        let mut reference = u16::from(self.reference.unwrap_or_else(rand::random));
        if self.long_message_method != LongMessageMethod::Udh {
            reference |= WIDE_REFERENCE_BITS;
        }

        let part_numbers = self.order.clone().unwrap_or_else(|| (1..=total).collect());
        let mut pdus = Vec::new();
        for number in part_numbers {
            if !(1..=total).contains(&number) {
                return Err(format!("order: the message has parts 1 to {total}"));
            }
            let concatenation = Concatenation::new(reference, total, number);
            pdus.push(self.build_part(&segments, number, concatenation));
        }
        Ok(pdus)
    }

    /// Returns the content to send: 8-bit data for the application port if `port` is set, or else
    /// the parts in `hex` if there are any, or else `text`.
    fn content(&self) -> Result<Content, String> {
        let mut segments = Vec::new();
        for part in &self.hex {
            segments.push(Segment {
                elements: Vec::new(),
                data: hex::decode(part).map_err(|error| format!("hex: {error}"))?,
            });
        }
        let is_too_long = |segment: &Segment| segment.data.len() > MAX_HEX_PART_LENGTH;
        if segments.iter().any(is_too_long) {
            return Err(format!(
                "hex: a part may have {MAX_HEX_PART_LENGTH} bytes at most"
            ));
        }

        if let Some(port) = self.port {
            segments = Segment::split_binary(&udh::ports_element(port, 0), self.text.as_bytes());
        }

        if segments.is_empty() {
            Ok(Content::Text(self.text.clone()))
        } else {
            Ok(Content::Binary(segments))
        }
    }

    /// Builds the `deliver_sm` of one part. Parts are numbered from 1.
    fn build_part(
        &self,
        segments: &Segments,
        number: u8,
        concatenation: Option<Concatenation>,
    ) -> Frame {
        let mut tlvs = self.tlvs.clone();
        let mut udh_concatenation = None;
        if self.long_message_method != LongMessageMethod::Sar {
            udh_concatenation = concatenation;
        } else if let Some(sar) = concatenation {
            let reference = sar.reference.to_be_bytes();
            push_tlv(&mut tlvs, tag::SAR_MSG_REF_NUM, &reference);
            push_tlv(&mut tlvs, tag::SAR_TOTAL_SEGMENTS, &[sar.total]);
            push_tlv(&mut tlvs, tag::SAR_SEGMENT_SEQNUM, &[sar.number]);
        }

        let index = usize::from(number) - 1;
        let (mut user_data, mut has_udh) = segments.user_data(index, udh_concatenation);
        if self.has_unrelated_udh_element {
            user_data = prepend_unrelated_element(&user_data, has_udh);
            has_udh = true;
        }

        if self.long_message_method == LongMessageMethod::Payload {
            push_tlv(&mut tlvs, tag::MESSAGE_PAYLOAD, &user_data);
            user_data.clear();
        }
        if self.damage == Damage::CutTlv {
            tlvs.extend(TRUNCATED_TLV);
        }

        let needed_esm_class = if has_udh { esm_class::UDHI } else { 0 };
        let pdu = DeliverPdu {
            source: &self.source_address(),
            destination: &infer_address(&self.to),
            esm_class: self.esm_class.unwrap_or(needed_esm_class),
            data_coding: self.data_coding.unwrap_or(segments.data_coding),
            short_message: &user_data,
            tlvs: &tlvs,
        };
        if self.damage == Damage::CutShort {
            pdu.to_truncated_deliver_sm()
        } else {
            pdu.to_deliver_sm()
        }
    }

    fn source_address(&self) -> SmppAddress {
        let mut source = infer_address(&self.from);
        if let Some(ton) = self.from_ton {
            source.ton = ton;
            source.address.clone_from(&self.from);
        }
        source
    }
}

/// Chooses the type of number and the numbering plan from how an address is written.
fn infer_address(written: &str) -> SmppAddress {
    let address = |ton, npi, address: &str| SmppAddress {
        ton,
        npi,
        address: address.to_owned(),
    };

    if let Some(digits) = written.strip_prefix('+') {
        address(ton::INTERNATIONAL, npi::ISDN, digits)
    } else if written.bytes().all(|byte| byte.is_ascii_digit()) {
        address(ton::UNKNOWN, npi::ISDN, written)
    } else {
        address(ton::ALPHANUMERIC, npi::UNKNOWN, written)
    }
}

/// Puts [`UNRELATED_UDH_ELEMENT`] first in the user data header, creating the header if need be.
fn prepend_unrelated_element(user_data: &[u8], has_udh: bool) -> Vec<u8> {
    let mut elements = UNRELATED_UDH_ELEMENT.to_vec();
    let mut data = user_data;
    if has_udh && let Some((existing_elements, after_header)) = udh::split(user_data) {
        elements.extend_from_slice(existing_elements);
        data = after_header;
    }
    [&udh::header(&elements), data].concat()
}
