//! Interpreting a `deliver_sm` or `data_sm` as an MO message or a delivery receipt (DLR), by the
//! settings of the link that it came on.

use super::address_rules::{AddressRule, UnknownNumbers};
use super::codes::{esm_class, message_state, ton};
use super::deliver_pdu::{DeliverPdu, RawAddress};
use super::frame::Frame;
use super::receipt_text::{self, ReceiptText};
use super::settings::Settings;
use crate::model::messaging::delivery::PartOutcome;
use crate::model::messaging::receipt::Receipt;
use crate::model::sms::address::{Address, Country};
use crate::model::sms::alphabet::Charset;
use crate::model::sms::assembly::{Fragment, InboundSms};
use crate::model::time::Timestamp;

/// The most characters that are kept of an address, or of one field of a DLR's text.
const MAX_FIELD_LENGTH: usize = 64;

/// What a `deliver_sm` or `data_sm` carries.
#[derive(Debug)]
pub enum Incoming {
    /// An SMS from a phone, or one part of a long one.
    MoMessage {
        sms: InboundSms,
        /// The destination as it came, to read in other ways if no partner has `sms.to`. It is
        /// `None` if there is no other way to read it.
        written_destination: Option<WrittenDestination>,
    },
    Dlr {
        receipt: Receipt,
        /// The DLR's state, if neither the gateway nor `receipt_states` knows it.
        unknown_state: Option<String>,
    },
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
/// `country` is the country whose national numbers the SMSC may send.
pub fn decode(frame: &Frame, settings: &Settings, country: Country) -> Result<Decoded, String> {
    let pdu = DeliverPdu::parse(frame).ok_or("it ends before its message")?;
    let has_udh = pdu.esm_class & esm_class::UDHI != 0;
    let (fragment, udh_concatenation) =
        Fragment::read(pdu.user_data, has_udh, pdu.data_coding, settings.encoding());

    let dlr = if is_marked_as_dlr(&pdu) {
        Some(read_dlr(&pdu, &fragment, settings)?)
    } else if may_be_dlr(&pdu, settings) {
        read_dlr(&pdu, &fragment, settings).ok()
    } else {
        None
    };
    let content = dlr.unwrap_or_else(|| {
        let to = read_address(&pdu.destination, settings, country);
        Incoming::MoMessage {
            written_destination: WrittenDestination::new(&pdu.destination, &to, country),
            sms: InboundSms {
                from: read_address(&pdu.source, settings, country),
                to,
                fragment,
                part: udh_concatenation.or_else(|| pdu.sar_concatenation()),
            },
        }
    });

    Ok(Decoded {
        content,
        is_damaged: pdu.is_damaged,
    })
}

/// Whether `esm_class` or the TLVs say that a PDU is a DLR.
fn is_marked_as_dlr(pdu: &DeliverPdu) -> bool {
    let message_type = pdu.esm_class & esm_class::MESSAGE_TYPE_MASK;
    let has_dlr_tlvs = pdu.receipted_message_id.is_some() && pdu.message_state.is_some();

    message_type & esm_class::DELIVERY_RECEIPT != 0
        || message_type == esm_class::INTERMEDIATE_NOTIFICATION
        || has_dlr_tlvs
}

/// Whether a PDU that is not marked as a DLR is one all the same, if it gives an id and a state.
///
/// Any phone can write a text that looks like a DLR. So unless the operator allows it, the PDU must
/// also have something that an ordinary MO message lacks: a message type, or a DLR's TLV.
fn may_be_dlr(pdu: &DeliverPdu, settings: &Settings) -> bool {
    settings.unmarked_receipts
        || pdu.esm_class & esm_class::MESSAGE_TYPE_MASK != 0
        || pdu.receipted_message_id.is_some()
        || pdu.message_state.is_some()
}

/// Reads a PDU as a DLR. The error says that it gives no message id or no state.
///
/// Each of the two is taken from its TLV if there is one, and otherwise from the text.
fn read_dlr(
    pdu: &DeliverPdu,
    fragment: &Fragment,
    settings: &Settings,
) -> Result<Incoming, String> {
    // Most SMSCs write a DLR's text in ASCII whatever `data_coding` says, so that is tried first.
    let mut text = ReceiptText::parse(pdu.user_data);
    if text.id.is_none() {
        text = ReceiptText::parse(fragment.text().as_bytes());
    }

    let source = sanitize(pdu.source.value);
    let message_id = match (pdu.receipted_message_id, text.id) {
        (Some(id), _) => Charset::Latin1.decode(id),
        (None, Some(id)) => id,
        (None, None) => return Err(format!("the receipt from {source:?} has no id")),
    };
    let id = sanitize(message_id.as_bytes());
    let Some(state) = read_state(pdu, text.stat.as_deref(), settings) else {
        return Err(format!(
            "the receipt with id {id} from {source:?} has no state"
        ));
    };
    if state.outcome == Some(PartOutcome::Accepted) {
        return Ok(Incoming::IntermediateDlr);
    }

    let mut detail = format!("the SMSC reported {}", state.name);
    if let Some(error) = &text.err {
        detail += " err:";
        detail += &sanitize(error.as_bytes());
    }
    if let Some(error) = &pdu.network_error {
        detail += &format!(", {error}");
    }

    let receipt = Receipt {
        smsc: settings.name.clone(),
        keys: settings.message_ids.candidate_keys(&message_id),
        addresses: [source, sanitize(pdu.destination.value)],
        outcome: state.outcome.unwrap_or(PartOutcome::Unknown),
        detail,
        received_at: Timestamp::now(),
        id,
        matching: settings.receipt_match,
    };
    let unknown_state = if state.outcome.is_none() {
        Some(state.name)
    } else {
        None
    };
    Ok(Incoming::Dlr {
        receipt,
        unknown_state,
    })
}

/// The state that a DLR reports.
struct ReportedState {
    /// The SMSC's word or number for the state.
    name: String,
    /// What the state means for the message, or `None` if that is not known.
    outcome: Option<PartOutcome>,
}

/// Reads a DLR's state from the first of these that has it: a word of `receipt_states`, a value of
/// the TLV `message_state` that SMPP 3.4 defines, the text's `stat`, and any other such value.
fn read_state(pdu: &DeliverPdu, stat: Option<&str>, settings: &Settings) -> Option<ReportedState> {
    let configured = |word: &str| {
        let mut states = settings.receipt_states.iter();
        let (_, state) = states.find(|(known, _)| known.eq_ignore_ascii_case(word))?;
        Some(PartOutcome::from(*state))
    };

    let is_defined = |state| (message_state::ENROUTE..=message_state::REJECTED).contains(&state);
    let is_stat_configured = stat.is_some_and(|stat| configured(stat).is_some());
    let name = match (pdu.message_state, stat) {
        (Some(state), _) if is_defined(state) && !is_stat_configured => {
            message_state::name(state).to_owned()
        }
        (_, Some(stat)) => sanitize(stat.as_bytes()),
        (Some(state), None) => state.to_string(),
        // A network error without any state means that the message has failed.
        (None, None) if pdu.network_error.is_some() => "FAILED".to_owned(),
        (None, None) => return None,
    };
    let outcome = configured(&name).or_else(|| receipt_text::outcome_of_stat(&name));
    Some(ReportedState { name, outcome })
}

/// Interprets an address of an MO message as an MSISDN or a short code, if it can be one.
///
/// The type of number is only a hint: SMSCs also label short codes and national numbers as
/// international.
fn read_address(raw: &RawAddress, settings: &Settings, country: Country) -> Address {
    let mut written = sanitize(raw.value);
    if let Some(rule) = AddressRule::find(&settings.inbound_rules, &written)
        && let Some(rewritten) = rule.rewrite(&written)
    {
        written = rewritten;
    }

    let number = match (raw.ton, settings.unknown_numbers) {
        (ton::ALPHANUMERIC, _) if !written.starts_with('+') => None,
        (ton::INTERNATIONAL, _) | (ton::UNKNOWN, UnknownNumbers::International) => {
            country.parse_claimed_international(&written).ok()
        }
        (ton::UNKNOWN, UnknownNumbers::National) => country.parse_claimed_national(&written).ok(),
        _ => country.parse_number(&written).ok(),
    };
    number.unwrap_or_else(|| Address::from(written))
}

/// The destination of an MO message as the SMSC wrote it, before the link's rules and the type of
/// number (TON) were applied.
#[derive(Debug)]
pub struct WrittenDestination {
    written: String,
    country: Country,
}

impl WrittenDestination {
    /// Returns `None` if the destination's `first_reading` is a short code with exactly the digits
    /// that came, because every other reading would be the same.
    fn new(raw: &RawAddress, first_reading: &Address, country: Country) -> Option<Self> {
        if let Address::Short(digits) = first_reading
            && digits.as_bytes() == raw.value
            && raw.ton != ton::ALPHANUMERIC
        {
            return None;
        }
        Some(Self {
            written: sanitize(raw.value),
            country,
        })
    }

    /// Lists the other readings of the destination: the digits as they came, which a partner may
    /// have as a long short code, and the number as a partner would have written it.
    pub fn readings(self) -> impl Iterator<Item = Address> {
        let as_partner_writes = self.country.parse_number(&self.written).ok();
        std::iter::once(Address::from(self.written)).chain(as_partner_writes)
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
    use crate::network::smpp::codes::command;

    /// The body of a `deliver_sm` from +15555550101 to 55501, with the text "hi".
    const MO_BODY: &[u8] = b"\0\x01\x0115555550101\0\0\x0155501\0\0\0\0\0\0\0\0\0\0\x02hi";

    fn decode_deliver_sm(body: Vec<u8>) -> Result<Decoded, String> {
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
            let Incoming::MoMessage { sms, .. } = decoded.content else {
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
                && let Incoming::MoMessage { sms, .. } = decoded.content
            {
                prop_assert!(sms.from.bare().chars().count() <= MAX_FIELD_LENGTH);
                prop_assert!(!sms.to.bare().contains('\0'));
            }
        }
    }
}
