//! Decoding `deliver_sm` and `data_sm`, which carry MO messages and delivery receipts (DLRs).
//!
//! An SMSC repeats a refused PDU for days, so a damaged PDU is used as far as it can be read.

use super::codes::{command, esm_class, message_state, tag, ton};
use super::frame::{FieldReader, Frame};
use super::receipt_text::{self, ReceiptText};
use super::settings::Settings;
use crate::model::messaging::delivery::PartOutcome;
use crate::model::messaging::receipt::Receipt;
use crate::model::sms::address::{Address, Country};
use crate::model::sms::alphabet::Charset;
use crate::model::sms::assembly::{Fragment, InboundSms};
use crate::model::sms::udh::Concatenation;
use crate::model::time::Timestamp;

/// The most characters that are kept of an address, or of a DLR's description.
const MAX_FIELD_LENGTH: usize = 64;

/// What a `deliver_sm` or `data_sm` carries.
#[derive(Debug)]
pub enum Incoming {
    /// An SMS from a phone, or one part of a long one.
    MoMessage(InboundSms),
    Dlr(Receipt),
    /// A DLR that only says that the message is still on its way, and so changes nothing.
    IntermediateDlr,
}

#[derive(Debug)]
pub struct Decoded {
    pub content: Incoming,
    /// Whether a field was cut short, so that `content` is only what could be salvaged.
    pub is_damaged: bool,
}

/// Decodes a `deliver_sm` or `data_sm`. The error says why none of it can be used.
///
/// `country` is the one whose national numbers the SMSC may send.
pub fn decode(
    frame: &Frame,
    settings: &Settings,
    country: Country,
) -> Result<Decoded, &'static str> {
    let pdu = DeliverPdu::parse(frame).ok_or("it ends before its message")?;
    let has_udh = pdu.esm_class & esm_class::UDHI != 0;
    let (fragment, udh_concatenation) =
        Fragment::read(pdu.user_data, has_udh, pdu.data_coding, settings.encoding());

    let content = if pdu.is_dlr() {
        pdu.to_dlr(&fragment, settings)
            .ok_or("the receipt has no id or no state")?
    } else {
        Incoming::MoMessage(InboundSms {
            from: pdu.source.normalize(country),
            to: pdu.destination.normalize(country),
            fragment,
            part: udh_concatenation.or_else(|| pdu.sar_concatenation()),
        })
    };

    Ok(Decoded {
        content,
        is_damaged: pdu.is_damaged,
    })
}

/// The fields of a `deliver_sm` or `data_sm` that the gateway uses.
#[derive(Default)]
struct DeliverPdu<'a> {
    source: RawAddress<'a>,
    destination: RawAddress<'a>,
    esm_class: u8,
    data_coding: u8,
    /// The message's bytes: from `message_payload` if the PDU has it, or else from `short_message`.
    user_data: &'a [u8],
    receipted_message_id: Option<&'a [u8]>,
    message_state: Option<u8>,
    sar_msg_ref_num: Option<u16>,
    sar_total_segments: Option<u8>,
    sar_segment_seqnum: Option<u8>,
    is_damaged: bool,
}

impl<'a> DeliverPdu<'a> {
    /// Parses the body of a `deliver_sm` or `data_sm`. Returns `None` if the body ends before the
    /// user data begins.
    fn parse(frame: &'a Frame) -> Option<Self> {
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
            // The reference should have two bytes, but one is accepted too.
            (tag::SAR_MSG_REF_NUM, &[reference]) => self.sar_msg_ref_num = Some(reference.into()),
            (tag::SAR_MSG_REF_NUM, _) => self.sar_msg_ref_num = FieldReader::new(value).read_u16(),
            (tag::SAR_TOTAL_SEGMENTS, &[total]) => self.sar_total_segments = Some(total),
            (tag::SAR_SEGMENT_SEQNUM, &[number]) => self.sar_segment_seqnum = Some(number),
            _ => {}
        }
        Some(())
    }

    fn sar_concatenation(&self) -> Option<Concatenation> {
        Concatenation::new(
            self.sar_msg_ref_num?,
            self.sar_total_segments?,
            self.sar_segment_seqnum?,
        )
    }

    /// Whether `esm_class` or the TLVs mark this PDU as a DLR.
    ///
    /// Text that looks like a DLR is not enough, since any phone could send such a text.
    fn is_dlr(&self) -> bool {
        let message_type = self.esm_class & esm_class::MESSAGE_TYPE_MASK;
        let has_dlr_tlvs = self.receipted_message_id.is_some() && self.message_state.is_some();

        message_type & esm_class::DELIVERY_RECEIPT != 0
            || message_type == esm_class::INTERMEDIATE_NOTIFICATION
            || has_dlr_tlvs
    }

    /// Reads this PDU as a DLR. Returns `None` if it gives no message id or no state.
    ///
    /// Each of the two is taken from its TLV if there is one, and otherwise from the text.
    fn to_dlr(&self, fragment: &Fragment, settings: &Settings) -> Option<Incoming> {
        // Most SMSCs write a DLR's text in ASCII whatever `data_coding` says, so the raw bytes are
        // parsed first.
        let mut text = ReceiptText::parse(self.user_data);
        if text.id.is_none() {
            text = ReceiptText::parse(fragment.text().as_bytes());
        }

        let message_id = match self.receipted_message_id {
            Some(id) => Charset::Latin1.decode(id),
            None => text.id?,
        };
        let state_name;
        let outcome;
        if let Some(state) = self.message_state {
            state_name = message_state::name(state);
            outcome = receipt_text::outcome_of_state(state);
        } else {
            state_name = text.stat.as_deref()?;
            outcome = receipt_text::outcome_of_stat(state_name);
        }
        if outcome == PartOutcome::Accepted {
            return Some(Incoming::IntermediateDlr);
        }

        let detail = match &text.err {
            Some(error) => format!("the SMSC reported {state_name} err:{error}"),
            None => format!("the SMSC reported {state_name}"),
        };
        Some(Incoming::Dlr(Receipt {
            smsc: settings.name.clone(),
            keys: settings.message_ids.candidate_keys(&message_id),
            addresses: [
                sanitize(self.source.value),
                sanitize(self.destination.value),
            ],
            outcome,
            detail: sanitize(detail.as_bytes()),
            received_at: Timestamp::now(),
        }))
    }
}

/// An address as the SMSC wrote it.
#[derive(Default)]
struct RawAddress<'a> {
    ton: u8,
    value: &'a [u8],
}

impl<'a> RawAddress<'a> {
    fn read(fields: &mut FieldReader<'a>) -> Option<Self> {
        let ton = fields.read_u8()?;
        let _npi = fields.read_u8()?;
        let value = fields.read_c_string();
        Some(Self { ton, value })
    }

    /// Interprets the address as an MSISDN or a short code if it can be one.
    ///
    /// The type of number is only a hint: SMSCs also label short codes and national numbers as
    /// international.
    fn normalize(&self, country: Country) -> Address {
        let written = sanitize(self.value);
        let number = match self.ton {
            ton::ALPHANUMERIC if !written.starts_with('+') => None,
            ton::INTERNATIONAL => country.parse_claimed_international(&written).ok(),
            _ => country.parse_number(&written).ok(),
        };
        number.unwrap_or_else(|| Address::from(written))
    }
}

/// Turns bytes from the SMSC into text that is safe to store: trimmed, without control characters,
/// and of bounded length.
fn sanitize(bytes: &[u8]) -> String {
    let decoded = Charset::Binary.decode(bytes);
    let printable = decoded.trim().chars().filter(|c| !c.is_control());

    let mut text = String::with_capacity(bytes.len().min(MAX_FIELD_LENGTH));
    text.extend(printable.take(MAX_FIELD_LENGTH));
    text
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// The body of a `deliver_sm` from +15555550101 to 55501, with the text "hi".
    const MO_BODY: &[u8] = b"\0\x01\x0115555550101\0\0\x0155501\0\0\0\0\0\0\0\0\0\0\x02hi";

    fn decode_deliver_sm(body: Vec<u8>) -> Result<Decoded, &'static str> {
        let frame = Frame::request(command::DELIVER_SM, 1, body);
        decode(&frame, &Settings::default(), Country::default())
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn an_mo_message_is_salvaged_despite_trailing_rubbish(
            rubbish in prop::collection::vec(0x30u8.., 1..40),
        ) {
            let decoded = decode_deliver_sm([MO_BODY, &rubbish].concat()).unwrap();

            prop_assert!(decoded.is_damaged);
            let Incoming::MoMessage(sms) = decoded.content else {
                panic!("not an MO message");
            };
            prop_assert_eq!(sms.from.to_string(), "+15555550101");
            prop_assert_eq!(sms.fragment.text(), "hi");
        }

        #[test]
        fn any_damage_is_read_or_refused_within_bounds(
            offset in 0..MO_BODY.len(),
            inserted: Vec<u8>,
            keeps_tail: bool,
        ) {
            let mut body = [&MO_BODY[..offset], &inserted].concat();
            if keeps_tail {
                body.extend_from_slice(&MO_BODY[offset..]);
            }

            if let Ok(decoded) = decode_deliver_sm(body)
                && let Incoming::MoMessage(sms) = decoded.content
            {
                prop_assert!(sms.from.bare().chars().count() <= MAX_FIELD_LENGTH);
                prop_assert!(!sms.to.bare().contains('\0'));
            }
        }
    }
}
