//! Which number and which message a PDU is about, for the trace of a number.

use super::layout::Pdu;
use super::user_data;
use crate::model::messaging::trace::PduDirection;
use crate::model::sms::address::{Address, Country};
use crate::model::sms::encoding::Encoding;
use crate::network::smpp::codes::{command, tag};
use crate::network::smpp::frame::FieldReader;

/// The fewest digits that count as an MSISDN without its country code or area code.
const MIN_LOCAL_DIGITS: usize = 7;
/// How many last digits every spelling of an MSISDN has in common.
const COMMON_DIGITS: usize = 4;
/// How many bytes of a message id are compared. SMPP 3.4, clause 5.2.23, allows 64.
const MAX_ID_LENGTH: usize = 128;

/// Whether a PDU's source or destination is `number`, in any spelling.
pub fn has_address(pdu: &Pdu, number: &Address, country: Country) -> bool {
    ["source_addr", "destination_addr"]
        .into_iter()
        .any(|name| is_spelling_of(pdu.field(name), number, country))
}

/// Whether an address in a PDU stands for `number`.
///
/// The type of number is ignored, because SMSCs often get it wrong. An MSISDN may be written in
/// international or national form, or after a routing prefix.
pub fn is_spelling_of(address: &[u8], number: &Address, country: Country) -> bool {
    let digits: String = address
        .iter()
        .filter(|byte| byte.is_ascii_digit())
        .map(|byte| char::from(*byte))
        .collect();
    let Address::International(msisdn) = number else {
        return digits == number.bare();
    };

    // Most PDUs are about other numbers, and this test spares them the parsing below.
    if !digits.ends_with(&msisdn[msisdn.len().saturating_sub(COMMON_DIGITS)..]) {
        return false;
    }

    let significant = digits.trim_start_matches('0');
    let is_national = significant.len() >= MIN_LOCAL_DIGITS && msisdn.ends_with(significant);
    is_national || digits.ends_with(msisdn) || country.parse_number(&digits).as_ref() == Ok(number)
}

/// Returns the normalised id that an SMSC's response gives to a submitted message.
pub fn new_message_id(direction: PduDirection, pdu: &Pdu) -> Option<String> {
    let is_submit_response = pdu.command == command::SUBMIT_SM | command::RESPONSE;
    if direction == PduDirection::FromSmsc && is_submit_response {
        normalize(pdu.field("message_id"))
    } else {
        None
    }
}

/// Returns the normalised ids that `submit_sm_resp` may have given to the message that a receipt
/// or a `query_sm` is about. Some SMSCs write an id in decimal in one PDU and in hexadecimal in the
/// other.
pub fn reported_message_ids(pdu: &Pdu, encoding: Encoding) -> Vec<String> {
    let mut written = Vec::new();
    if pdu.command == command::QUERY_SM {
        written.push(normalize(pdu.field("message_id")));
    }
    if pdu.is_receipt() {
        let in_tlv = pdu.tlv(tag::RECEIPTED_MESSAGE_ID).unwrap_or_default();
        written.push(normalize(FieldReader::new(in_tlv).read_c_string()));

        let in_text = user_data::receipt_id(pdu, encoding).unwrap_or_default();
        written.push(normalize(in_text.as_bytes()));
    }

    let mut ids = Vec::new();
    for id in written.into_iter().flatten() {
        if let Ok(number) = id.parse::<u128>() {
            ids.push(format!("{number:x}"));
        }
        if let Ok(number) = u128::from_str_radix(&id, 16) {
            ids.push(number.to_string());
        }
        ids.push(id);
    }
    ids
}

/// Returns a message id in lower case and without padding, or `None` if nothing is left of it.
fn normalize(id: &[u8]) -> Option<String> {
    let id = String::from_utf8_lossy(&id[..id.len().min(MAX_ID_LENGTH)]).to_ascii_lowercase();
    let unpadded = id.trim().trim_start_matches("0x").trim_start_matches('0');
    if unpadded.is_empty() {
        return None;
    }
    Some(unpadded.to_owned())
}
