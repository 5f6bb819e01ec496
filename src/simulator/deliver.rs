//! The receipts and inbound messages that the simulator sends. They are written byte by byte, so they can be wrong.

use serde::Deserialize;

use super::quirks::{ReceiptForm, choice};
use super::submit::{Party, Submit};
use crate::model::messaging::message::Content;
use crate::model::sms::alphabet::DefaultAlphabet;
use crate::model::sms::segment::{Piece, Segments};
use crate::model::sms::udh::{self, Concatenation};
use crate::model::time::Timestamp;
use crate::network::smpp::codes::{command, esm_class, tag};
use crate::network::smpp::frame::Frame;

const STATES: [&str; 8] = [
    "ENROUTE", "DELIVRD", "EXPIRED", "DELETED", "UNDELIV", "ACCEPTD", "UNKNOWN", "REJECTD",
];
/// A header element that means nothing here: a text format.
const OTHER_ELEMENT: [u8; 5] = [0x0A, 3, 0, 1, 0];

fn tlv(tag: u16, value: &[u8]) -> Vec<u8> {
    [
        &tag.to_be_bytes()[..],
        &(value.len() as u16).to_be_bytes(),
        value,
    ]
    .concat()
}

/// The fields up to `esm_class`.
fn head(from: &Party, to: &Party, esm_class: u8) -> Vec<u8> {
    let party = |party: &Party| [&[party.ton, party.npi], party.address.as_bytes(), &[0]].concat();
    [vec![0], party(from), party(to), vec![esm_class]].concat()
}

fn deliver_sm(head: &[u8], data_coding: u8, user_data: &[u8], tlvs: &[u8]) -> Frame {
    let fields = [0, 0, 0, 0, 0, 0, data_coding, 0, user_data.len() as u8];
    Frame::request(
        command::DELIVER_SM,
        0,
        [head, &fields, user_data, tlvs].concat(),
    )
}

pub fn receipt(submit: &Submit, id: &str, state: u8, form: ReceiptForm) -> Frame {
    let name = STATES.get(usize::from(state) - 1).unwrap_or(&"UNKNOWN");
    let date = Timestamp::now().utc().format("%y%m%d%H%M");
    let text = format!(
        "id:{id} sub:001 dlvrd:001 submit date:{date} done date:{date} stat:{name} err:000 text:"
    );
    let tlvs = [
        tlv(tag::RECEIPTED_MESSAGE_ID, format!("{id}\0").as_bytes()),
        tlv(tag::MESSAGE_STATE, &[state]),
    ]
    .concat();
    let head_with = |esm_class| head(&submit.to, &submit.from, esm_class);
    match form {
        ReceiptForm::Both => deliver_sm(
            &head_with(esm_class::DELIVERY_RECEIPT),
            0,
            text.as_bytes(),
            &tlvs,
        ),
        ReceiptForm::Text => deliver_sm(
            &head_with(esm_class::DELIVERY_RECEIPT),
            0,
            text.as_bytes(),
            &[],
        ),
        ReceiptForm::SloppyText => {
            let text = format!(
                "ID:{id} Done Date:20{date}59 STAT:{} ERR:n/a Text:id:9 stat:REJECTD",
                name.to_lowercase()
            );
            deliver_sm(
                &head_with(esm_class::DELIVERY_RECEIPT | 0x83),
                0,
                text.as_bytes(),
                &[],
            )
        }
        ReceiptForm::Tlv => deliver_sm(&head_with(esm_class::DELIVERY_RECEIPT), 0, &[], &tlvs),
        ReceiptForm::DataSm => Frame::request(
            command::DATA_SM,
            0,
            [head_with(esm_class::DELIVERY_RECEIPT), vec![0, 0], tlvs].concat(),
        ),
    }
}

choice!(Joining: Udh, Udh16, Sar, Payload);
choice!(Damage: None, CutTlv, CutShort);

/// An SMS from a handset, as the control API takes it.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Inbound {
    from: String,
    to: String,
    #[serde(default)]
    text: String,
    /// Instead of `text`: the data of each part in hexadecimal, sent with `data_coding`.
    #[serde(default)]
    hex: Vec<String>,
    data_coding: Option<u8>,
    from_ton: Option<u8>,
    /// Sends `text` as 8-bit data to this application port.
    port: Option<u16>,
    #[serde(default)]
    joining: Joining,
    /// The numbers of the parts to send, in order. By default each once.
    order: Option<Vec<u8>>,
    reference: Option<u8>,
    #[serde(default)]
    other_header: bool,
    #[serde(default)]
    damage: Damage,
}

fn party(written: &str, ton: Option<u8>) -> Party {
    let (usual, address) = match written.strip_prefix('+') {
        Some(digits) => (1, digits),
        None if written.bytes().all(|byte| byte.is_ascii_digit()) => (0, written),
        None => (5, written),
    };
    // With a type of its own, the address goes exactly as written.
    Party {
        ton: ton.unwrap_or(usual),
        npi: u8::from(usual != 5),
        address: ton.map_or(address, |_| written).to_owned(),
    }
}

impl Inbound {
    pub fn pdus(&self, alphabet: DefaultAlphabet) -> Result<Vec<Frame>, String> {
        let piece = |data: &String| {
            hex::decode(data).map(|data| Piece {
                elements: Vec::new(),
                data,
            })
        };
        let pieces: Vec<Piece> = self
            .hex
            .iter()
            .map(piece)
            .collect::<Result<_, _>>()
            .map_err(|error| format!("hex: {error}"))?;
        if pieces.iter().any(|piece| piece.data.len() > 200) {
            return Err("hex: a part may have 200 bytes at most".to_owned());
        }
        let pieces = self.port.map_or(pieces, |port| {
            Piece::cut(&udh::ports(port, 0), self.text.as_bytes())
        });
        let content = if pieces.is_empty() {
            Content::Text(self.text.clone())
        } else {
            Content::Binary(pieces)
        };
        let segments = content.segments(None, alphabet);
        let total =
            u8::try_from(segments.count()).map_err(|_| "the message needs more than 255 parts")?;
        let (segments, total) = if self.joining == Joining::Payload {
            (segments.merged(), 1)
        } else {
            (segments, total)
        };
        let high = if self.joining == Joining::Udh {
            0
        } else {
            0x1200
        };
        let reference = high | u16::from(self.reference.unwrap_or_else(rand::random));
        let numbers = self.order.clone().unwrap_or_else(|| (1..=total).collect());
        if numbers.iter().any(|number| !(1..=total).contains(number)) {
            return Err(format!("order: the message has parts 1 to {total}"));
        }
        Ok(numbers
            .into_iter()
            .map(|number| {
                self.pdu(
                    &segments,
                    number,
                    Concatenation::new(reference, total, number),
                )
            })
            .collect())
    }

    fn pdu(&self, segments: &Segments, number: u8, part: Option<Concatenation>) -> Frame {
        let by_sar = self.joining == Joining::Sar;
        let (mut user_data, mut has_header) =
            segments.user_data(usize::from(number) - 1, part.filter(|_| !by_sar));
        if self.other_header {
            let (elements, data) = has_header
                .then(|| udh::split(&user_data))
                .flatten()
                .unwrap_or((&[], &user_data));
            (user_data, has_header) = (
                [&udh::header(&[&OTHER_ELEMENT, elements].concat()), data].concat(),
                true,
            );
        }
        let mut tlvs = Vec::new();
        if let Some(part) = part.filter(|_| by_sar) {
            tlvs.extend(tlv(tag::SAR_MSG_REF_NUM, &part.reference.to_be_bytes()));
            tlvs.extend(
                [
                    tlv(tag::SAR_TOTAL_SEGMENTS, &[part.total]),
                    tlv(tag::SAR_SEGMENT_SEQNUM, &[part.number]),
                ]
                .concat(),
            );
        }
        if self.joining == Joining::Payload {
            tlvs.extend(tlv(tag::MESSAGE_PAYLOAD, &std::mem::take(&mut user_data)));
        }
        if self.damage == Damage::CutTlv {
            tlvs.extend([0x14, 0x01, 0x00, 0x09, 0x01]);
        }
        let head = head(
            &party(&self.from, self.from_ton),
            &party(&self.to, None),
            if has_header { esm_class::UDHI } else { 0 },
        );
        let mut frame = deliver_sm(
            &head,
            self.data_coding.unwrap_or(segments.data_coding),
            &user_data,
            &tlvs,
        );
        if self.damage == Damage::CutShort {
            frame.body.truncate(head.len());
        }
        frame
    }
}
