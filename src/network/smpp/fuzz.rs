//! Fuzz targets for the code that reads an SMSC's bytes. [`crate::fuzz`] lists and runs them.

use bytes::BytesMut;

use super::codes::command;
use super::frame::Frame;
use super::incoming::{self, Incoming};
use super::settings::Settings;
use crate::model::messaging::receipt::IdForm;
use crate::model::messaging::smsc_id;
use crate::model::sms::address::Country;

/// The body of a `deliver_sm` that is a DLR, up to but without `sm_length`.
const DLR_BODY_START: &[u8] = b"\0\x01\x0115555550101\0\0\x0155501\0\x04\0\0\0\0\0\0\0\0";

/// Reads the input as a stream of PDUs, and then as the body of a `deliver_sm` and a `data_sm`.
pub fn frames(input: &[u8]) {
    let mut stream = BytesMut::from(input);
    while let Ok(Some(frame)) = Frame::decode(&mut stream) {
        decode_pdu(&frame);
    }

    for command in [command::DELIVER_SM, command::DATA_SM] {
        decode_pdu(&Frame::request(command, 1, input.to_vec()));
    }
}

/// Reads the input as the text of a DLR, and then as a message id.
pub fn receipt(input: &[u8]) {
    let sm_length = u8::try_from(input.len()).unwrap_or(u8::MAX);
    let short_message = &input[..usize::from(sm_length)];
    let body = [DLR_BODY_START, &[sm_length], short_message].concat();
    decode_pdu(&Frame::request(command::DELIVER_SM, 1, body));

    let message_id = String::from_utf8_lossy(input);
    for form in [IdForm::Auto, IdForm::HexThenDecimal, IdForm::DecimalThenHex] {
        for key in form.candidate_keys(&message_id) {
            assert!((1..=smsc_id::MAX_ID_CHARS).contains(&key.len()));
        }
    }
}

fn decode_pdu(frame: &Frame) {
    if let Ok(decoded) = incoming::decode(frame, &Settings::default(), Country::default())
        && let Incoming::MoMessage { sms, .. } = decoded.content
    {
        sms.fragment.text();
    }
}
