//! What a link does with an SMSC's bytes, for [`crate::fuzz`].

use bytes::BytesMut;

use super::frame::{Frame, command};
use super::{Settings, incoming};
use crate::model::messaging::receipt::IdForm;

pub fn frames(input: &[u8]) {
    let mut stream = BytesMut::from(input);
    while let Ok(Some(frame)) = Frame::cut(&mut stream) {
        read(&frame);
    }
    for command in [command::DELIVER_SM, command::DATA_SM] {
        read(&Frame::request(command, 1, input.to_vec()));
    }
}

/// The input is the text of a receipt.
pub fn receipt(input: &[u8]) {
    let text = &input[..input.len().min(255)];
    let head = b"\0\x01\x0115555550101\0\0\x0155501\0\x04\0\0\0\0\0\0\0\0";
    read(&Frame::request(
        command::DELIVER_SM,
        1,
        [head, &[text.len() as u8][..], text].concat(),
    ));
    for form in [IdForm::Auto, IdForm::HexThenDecimal, IdForm::DecimalThenHex] {
        assert!(
            form.keys(&String::from_utf8_lossy(input))
                .iter()
                .all(|key| (1..=128).contains(&key.len()))
        );
    }
}

fn read(frame: &Frame) {
    if let Ok((incoming::Incoming::Message(sms), _)) =
        incoming::read(frame, &Settings::default(), Default::default())
    {
        sms.fragment.text();
    }
}
