//! Building the simulator's delivery receipts (DLRs), in each of the formats that SMSCs use.

use super::deliver_pdu::{DeliverPdu, push_tlv};
use super::quirks::{DlrFormat, Quirks};
use super::submit::Submit;
use crate::model::time::Timestamp;
use crate::network::smpp::codes::{esm_class, message_state, tag};
use crate::network::smpp::frame::Frame;

/// The reply-path and messaging-mode bits of `esm_class`, which the reader of a DLR must ignore.
const UNRELATED_ESM_CLASS_BITS: u8 = 0x83;
/// The first byte of the TLV `network_error_code` for an error of a GSM network.
const GSM_NETWORK: u8 = 3;

/// Builds a DLR which reports that a submitted part has reached the `message_state` in `state`.
pub fn build(submit: &Submit, message_id: &str, state: u8, quirks: &Quirks) -> Frame {
    let format = quirks.receipt_form;
    let stat = quirks
        .receipt_stat
        .as_deref()
        .unwrap_or(message_state::name(state));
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

    let is_failure = matches!(state, message_state::UNDELIVERABLE | message_state::EXPIRED);
    if is_failure && let Some(code) = quirks.network_error {
        let [high, low] = code.to_be_bytes();
        push_tlv(
            &mut tlvs,
            tag::NETWORK_ERROR_CODE,
            &[GSM_NETWORK, high, low],
        );
    }

    let mut source = submit.to.clone();
    if let Some(address) = &quirks.receipt_source {
        source.address.clone_from(address);
    }
    let mut pdu = DeliverPdu {
        source: &source,
        destination: &submit.from,
        esm_class: quirks
            .receipt_esm_class
            .unwrap_or(esm_class::DELIVERY_RECEIPT),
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
