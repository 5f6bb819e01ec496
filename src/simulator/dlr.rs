//! Building the simulator's delivery receipts (DLRs), in each of the formats that SMSCs use.

use super::deliver_pdu::{DeliverPdu, push_tlv};
use super::quirks::DlrFormat;
use super::submit::Submit;
use crate::model::time::Timestamp;
use crate::network::smpp::codes::{esm_class, message_state, tag};
use crate::network::smpp::frame::Frame;

/// The reply-path and messaging-mode bits of `esm_class`, which the reader of a DLR must ignore.
const UNRELATED_ESM_CLASS_BITS: u8 = 0x83;

/// Builds a DLR which reports that a submitted part has reached the `message_state` in `state`.
pub fn build(submit: &Submit, message_id: &str, state: u8, format: DlrFormat) -> Frame {
    let stat = message_state::name(state);
    let date = Timestamp::now().utc().format("%y%m%d%H%M");
    let text = match format {
        DlrFormat::Both | DlrFormat::Text => format!(
            "id:{message_id} sub:001 dlvrd:001 submit date:{date} done date:{date} \
             stat:{stat} err:000 text:"
        ),
        // The quoted text imitates another DLR, to mislead a parser that reads past `Text:`.
        DlrFormat::SloppyText => format!(
            "ID:{message_id} Done Date:20{date}59 STAT:{} ERR:n/a Text:id:9 stat:REJECTD",
            stat.to_lowercase()
        ),
        DlrFormat::Tlv | DlrFormat::DataSm => String::new(),
    };

    let mut tlvs = Vec::new();
    if matches!(format, DlrFormat::Both | DlrFormat::Tlv | DlrFormat::DataSm) {
        let c_string = format!("{message_id}\0");
        push_tlv(&mut tlvs, tag::RECEIPTED_MESSAGE_ID, c_string.as_bytes());
        push_tlv(&mut tlvs, tag::MESSAGE_STATE, &[state]);
    }

    let mut pdu = DeliverPdu {
        source: &submit.to,
        destination: &submit.from,
        esm_class: esm_class::DELIVERY_RECEIPT,
        data_coding: 0,
        short_message: text.as_bytes(),
        tlvs: &tlvs,
    };
    if format == DlrFormat::SloppyText {
        pdu.esm_class |= UNRELATED_ESM_CLASS_BITS;
    }

    if format == DlrFormat::DataSm {
        pdu.to_data_sm()
    } else {
        pdu.to_deliver_sm()
    }
}
