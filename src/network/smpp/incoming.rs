//! Reading `deliver_sm` and `data_sm`. An SMSC repeats a refused PDU for days, so whatever can be read is used.

use super::Settings;
use super::frame::{Fields, Frame, HAS_HEADER, IS_RECEIPT, command, tag};
use super::receipt_text::{self, ReceiptText};
use crate::model::messaging::delivery::Outcome;
use crate::model::messaging::receipt::Receipt;
use crate::model::sms::address::{Address, Country};
use crate::model::sms::alphabet::Charset;
use crate::model::sms::assembly::{Fragment, InboundSms};
use crate::model::sms::udh::Concatenation;
use crate::model::time::Timestamp;

const TON_INTERNATIONAL: u8 = 1;
const TON_ALPHANUMERIC: u8 = 5;
const MESSAGE_TYPE: u8 = 0x3C;
const INTERMEDIATE_NOTIFICATION: u8 = 0x20;
/// The longest address or error text that is kept.
const MAX_FIELD: usize = 64;

#[derive(Debug)]
pub enum Incoming {
    Message(InboundSms),
    Receipt(Receipt),
    /// A receipt that only says that the message is on its way.
    Progress,
}

/// The fields that the two PDUs share.
#[derive(Default)]
struct Pdu<'a> {
    source: (u8, &'a [u8]),
    destination: (u8, &'a [u8]),
    esm_class: u8,
    data_coding: u8,
    user_data: &'a [u8],
    receipted_id: Option<&'a [u8]>,
    state: Option<u8>,
    sar: (Option<u16>, Option<u8>, Option<u8>),
    damaged: bool,
}

/// What the PDU says, and whether it was damaged; or why nothing can be made of it.
pub fn read(
    frame: &Frame,
    settings: &Settings,
    country: Country,
) -> Result<(Incoming, bool), &'static str> {
    let pdu = Pdu::parse(frame).ok_or("it ends before its message")?;
    let (fragment, part) = Fragment::read(
        pdu.user_data,
        pdu.esm_class & HAS_HEADER != 0,
        pdu.data_coding,
        settings.alphabet,
    );
    // Text alone never makes a receipt, since any phone could write it.
    let is_receipt = pdu.esm_class & IS_RECEIPT != 0
        || pdu.esm_class & MESSAGE_TYPE == INTERMEDIATE_NOTIFICATION
        || (pdu.receipted_id.is_some() && pdu.state.is_some());
    if is_receipt {
        return Ok((
            pdu.receipt(&fragment, settings)
                .ok_or("the receipt has no id or no state")?,
            pdu.damaged,
        ));
    }
    let part = part.or_else(|| Concatenation::new(pdu.sar.0?, pdu.sar.1?, pdu.sar.2?));
    let (from, to) = (
        address(pdu.source, country),
        address(pdu.destination, country),
    );
    Ok((
        Incoming::Message(InboundSms {
            from,
            to,
            fragment,
            part,
        }),
        pdu.damaged,
    ))
}

impl<'a> Pdu<'a> {
    fn parse(frame: &'a Frame) -> Option<Self> {
        let mut fields = Fields(&frame.body);
        let _service_type = fields.string();
        let mut address = || Some((fields.byte()?, fields.byte().map(|_npi| fields.string())?));
        let mut pdu = Self {
            source: address()?,
            destination: address()?,
            esm_class: fields.byte()?,
            ..Self::default()
        };
        if frame.command == command::DATA_SM {
            let _registered_delivery = fields.byte();
            pdu.data_coding = fields.byte()?;
        } else {
            let _protocol_and_priority = fields.bytes(2);
            let _schedule_and_validity = (fields.string(), fields.string());
            let _registered_delivery_and_replace = fields.bytes(2);
            pdu.data_coding = fields.byte()?;
            let _default_message = fields.byte();
            let length = fields.byte()?.into();
            pdu.user_data = fields.bytes(length);
            pdu.damaged = pdu.user_data.len() < length;
        }
        while !fields.0.is_empty() {
            let (Some(tag), Some(length)) = (fields.word(), fields.word()) else {
                pdu.damaged = true;
                break;
            };
            let value = fields.bytes(length.into());
            let whole = value.len() == usize::from(length);
            pdu.damaged |= !whole;
            match (tag, value) {
                (tag::MESSAGE_PAYLOAD, [_, ..]) if whole || pdu.user_data.is_empty() => {
                    pdu.user_data = value
                }
                (tag::RECEIPTED_MESSAGE_ID, [1..=255, ..]) if whole => {
                    pdu.receipted_id = Some(Fields(value).string())
                }
                (tag::MESSAGE_STATE, &[state]) => pdu.state = Some(state),
                (tag::SAR_REFERENCE, &[low]) => pdu.sar.0 = Some(low.into()),
                (tag::SAR_REFERENCE, _) => pdu.sar.0 = Fields(value).word(),
                (tag::SAR_TOTAL, &[total]) => pdu.sar.1 = Some(total),
                (tag::SAR_NUMBER, &[number]) => pdu.sar.2 = Some(number),
                _ => {}
            }
        }
        Some(pdu)
    }

    /// TLVs first, the text as a fallback.
    fn receipt(&self, fragment: &Fragment, settings: &Settings) -> Option<Incoming> {
        // The text is plain ASCII at most SMSCs, whatever data_coding says.
        let mut fields = ReceiptText::parse(self.user_data);
        if fields.id.is_none() {
            fields = ReceiptText::parse(fragment.text().as_bytes());
        }
        let id = self
            .receipted_id
            .map(|id| Charset::Latin1.decode(id))
            .or(fields.id)?;
        let by_code = self
            .state
            .map(receipt_text::state)
            .map(|(name, outcome)| (name.to_owned(), outcome));
        let (state, outcome) = by_code.or_else(|| {
            fields
                .state
                .map(|word| (word.clone(), receipt_text::outcome(&word)))
        })?;
        if outcome == Outcome::Accepted {
            return Some(Incoming::Progress);
        }
        let error = fields
            .error
            .map(|error| format!(" err:{error}"))
            .unwrap_or_default();
        Some(Incoming::Receipt(Receipt {
            smsc: settings.name.clone(),
            keys: settings.message_ids.keys(&id),
            addresses: [text(self.source.1), text(self.destination.1)],
            outcome,
            detail: text(format!("the SMSC reported {state}{error}").as_bytes()),
            received_at: Timestamp::now(),
        }))
    }
}

fn text(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len().min(MAX_FIELD));
    text.extend(
        Charset::Binary
            .decode(bytes)
            .trim()
            .chars()
            .filter(|c| !c.is_control())
            .take(MAX_FIELD),
    );
    text
}

/// The type of number is a hint only: short codes come as "international", and so do national forms.
fn address((ton, bytes): (u8, &[u8]), country: Country) -> Address {
    let written = text(bytes);
    let number = match ton {
        TON_ALPHANUMERIC if !written.starts_with('+') => None,
        TON_INTERNATIONAL => country.said_to_be_international(&written).ok(),
        _ => country.number(&written).ok(),
    };
    number.unwrap_or_else(|| Address::from(written))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const HEAD: &[u8] = b"\0\x01\x0115555550101\0\0\x0155501\0\0\0\0\0\0\0\0\0\0\x02hi";

    fn deliver(body: Vec<u8>) -> Result<(Incoming, bool), &'static str> {
        read(
            &Frame::request(command::DELIVER_SM, 1, body),
            &Settings::default(),
            Country::default(),
        )
    }

    proptest! {
        #![proptest_config(crate::model::seeded())]

        #[test]
        fn trailing_rubbish_never_costs_the_message(rubbish in prop::collection::vec(0x30u8.., 1..40)) {
            let Ok((Incoming::Message(sms), true)) = deliver([HEAD, &rubbish].concat()) else { panic!("not salvaged") };
            prop_assert_eq!((sms.from.to_string(), sms.fragment.text()), ("+15555550101".into(), "hi".into()));
        }

        #[test]
        fn any_damage_is_read_or_refused_within_bounds(at in 0..HEAD.len(), bytes: Vec<u8>, keep: bool) {
            let body = [&HEAD[..at], &bytes, if keep { &HEAD[at..] } else { &[] }].concat();
            if let Ok((Incoming::Message(sms), _)) = deliver(body) {
                prop_assert!(sms.from.bare().chars().count() <= MAX_FIELD && !sms.to.bare().contains('\0'));
            }
        }
    }
}
