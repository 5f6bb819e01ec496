//! What the simulator does with `submit_sm` and `query_sm`. It reads them strictly, as an SMSC would.

use std::collections::VecDeque;
use std::time::Duration;

use bytes::BytesMut;
use rusmpp::decode::DecodeWithLength;
use rusmpp::pdus::SubmitSm;
use rusmpp::tlvs::TlvValue;
use serde::Serialize;

use super::quirks::{
    Ids, LongMessages, Query, Quirks, RefusalForm, ReportedParts, Validity, use_one,
};
use super::session::later;
use super::{Shared, Smsc, deliver};
use crate::model::sms::assembly::Fragment;
use crate::model::sms::udh::Concatenation;
use crate::network::smpp::codes::{esm_class, status};
use crate::network::smpp::frame::{FieldReader, Frame};

const CUTS_THE_BIND: &str = "15555550199";
const DELIVERED: u8 = 2;
const ENROUTE: u8 = 1;

/// What becomes of a message.
#[derive(Clone, Copy)]
enum Fate {
    /// It reaches this `message_state`, and a receipt says so.
    Reported(u8),
    /// Only a query finds out.
    Unreported(u8),
    Refused(u32),
}

/// The numbers of fixed outcome. Every other is delivered.
fn fate(to: &str, part: u8) -> Fate {
    match to {
        "15555550191" => Fate::Reported(5),
        "15555550192" => Fate::Reported(3),
        "15555550193" => Fate::Refused(status::ESME_RINVDSTADR),
        "15555550194" => Fate::Reported(7),
        "15555550195" => Fate::Unreported(DELIVERED),
        "15555550196" => Fate::Unreported(ENROUTE),
        "15555550197" if part == 2 => Fate::Reported(5),
        "15555550198" => Fate::Refused(status::ESME_RMSGQFUL),
        _ => Fate::Reported(DELIVERED),
    }
}

#[derive(Clone, Serialize)]
pub struct Party {
    pub ton: u8,
    pub npi: u8,
    pub address: String,
}

/// A `submit_sm` as it came, for the control API.
#[derive(Clone, Serialize)]
pub struct Submit {
    pub bind: u64,
    pub from: Party,
    pub to: Party,
    pub esm_class: u8,
    pub protocol_id: u8,
    pub service_type: String,
    pub replace: u8,
    pub validity: String,
    pub registered_delivery: u8,
    pub data_coding: u8,
    #[serde(with = "hex")]
    pub user_data: Vec<u8>,
    pub in_payload: bool,
    pub sar: Option<Concatenation>,
    /// The `command_status` of its answer, if it got one.
    pub status: Option<u32>,
    pub id: Option<String>,
    #[serde(skip)]
    state: u8,
}

#[derive(Default, Serialize)]
pub struct Traffic {
    #[serde(skip)]
    pub recent: VecDeque<Submit>,
    submits: u64,
    queries: u64,
    #[serde(skip)]
    unanswered: usize,
    /// The most submits that ever waited for their answer at once.
    most_unanswered: usize,
}

impl Submit {
    fn read(bind: u64, frame: &Frame) -> Option<Self> {
        let (pdu, _) = <SubmitSm as DecodeWithLength>::decode(
            &mut BytesMut::from(&frame.body[..]),
            frame.body.len(),
        )
        .ok()?;
        let (mut payload, mut reference, mut total, mut number) = (None, 0, 0, 0);
        for value in pdu.tlvs().iter().filter_map(|tlv| tlv.value()) {
            match value {
                TlvValue::MessagePayload(value) => payload = Some(value.value.to_vec()),
                TlvValue::SarMsgRefNum(value) => reference = *value,
                TlvValue::SarTotalSegments(value) => total = *value,
                TlvValue::SarSegmentSeqnum(value) => number = *value,
                _ => {}
            }
        }
        let party = |ton: u8, npi: u8, address: &str| Party {
            ton,
            npi,
            address: address.to_owned(),
        };
        Some(Self {
            bind,
            from: party(
                pdu.source_addr_ton.into(),
                pdu.source_addr_npi.into(),
                pdu.source_addr.as_str(),
            ),
            to: party(
                pdu.dest_addr_ton.into(),
                pdu.dest_addr_npi.into(),
                pdu.destination_addr.as_str(),
            ),
            esm_class: pdu.esm_class.into(),
            protocol_id: pdu.protocol_id,
            service_type: pdu.service_type.value().as_str().to_owned(),
            replace: pdu.replace_if_present_flag.into(),
            validity: pdu.validity_period.as_str().to_owned(),
            registered_delivery: pdu.registered_delivery.into(),
            data_coding: pdu.data_coding.into(),
            in_payload: payload.is_some(),
            user_data: payload.unwrap_or_else(|| pdu.short_message().to_vec()),
            sar: Concatenation::new(reference, total, number),
            status: None,
            id: None,
            state: ENROUTE,
        })
    }

    /// The status with which a strict SMSC refuses it, if any.
    fn objection(&self, quirks: &Quirks, by_udh: bool) -> Option<u32> {
        let wrong = |party: &Party| match party.address.bytes().all(|byte| byte.is_ascii_digit()) {
            false => (party.ton, party.npi) != (5, 0) || party.address.len() > 11,
            true if party.address.len() > 8 => (party.ton, party.npi) != (1, 1),
            true => quirks.short_code_ton.is_some_and(|ton| ton != party.ton),
        };
        let methods = [
            (LongMessages::Udh, by_udh),
            (LongMessages::Sar, self.sar.is_some()),
            (LongMessages::Payload, self.in_payload),
        ];
        let method = methods
            .into_iter()
            .find_map(|(method, used)| used.then_some(method));
        let validity = match self.validity.chars().last() {
            None => Validity::Omit,
            Some('R') => Validity::Relative,
            Some(_) => Validity::Absolute,
        };
        if wrong(&self.from) {
            Some(status::ESME_RINVSRCTON)
        } else if wrong(&self.to) {
            Some(status::ESME_RINVDSTTON)
        } else if method
            .is_some_and(|method| ![method, LongMessages::Any].contains(&quirks.long_messages))
        {
            Some(status::ESME_RINVESMCLASS)
        } else {
            (![validity, Validity::Any].contains(&quirks.validity))
                .then_some(status::ESME_RINVEXPIRY)
        }
    }
}

/// A message's id as the answer gives it and as its receipt does.
fn ids(form: Ids, count: u64) -> (String, String) {
    let number = 0x2000_00A0 + count;
    let twice = |id: String| (id.clone(), id);
    match form {
        Ids::Decimal => twice(number.to_string()),
        Ids::HexThenDecimal => (format!("{number:X}"), format!("{number:010}")),
        Ids::DecimalThenHex => (number.to_string(), format!("{number:x}")),
        Ids::Padded => (format!("{number:020}"), number.to_string()),
        Ids::MixedCase => (format!("Ab{number:X}"), format!("aB{number:x}")),
        Ids::Uuid => twice(format!("0c1f2a3e-5b6d-4e7f-8a9b-{number:012x}")),
        Ids::Huge => (
            format!("{:x}", u128::from(number) << 70),
            (u128::from(number) << 70).to_string(),
        ),
        Ids::Reused => twice("1".to_owned()),
    }
}

pub fn submit(shared: &Shared, smsc: &mut Smsc, bind: u64, frame: &Frame) {
    let Some(mut submit) = Submit::read(bind, frame) else {
        return smsc
            .binds
            .send(bind, frame.generic_nack(status::ESME_RINVMSGLEN));
    };
    smsc.traffic.submits += 1;
    let quirks = &mut smsc.quirks;
    if submit.to.address == CUTS_THE_BIND {
        smsc.binds.remove(bind);
    } else if !use_one(&mut quirks.ignore_next) {
        let has_header = submit.esm_class & esm_class::UDHI != 0;
        let (fragment, by_udh) = Fragment::read(
            &submit.user_data,
            has_header,
            submit.data_coding,
            quirks.alphabet,
        );
        let part = by_udh.or(submit.sar);
        let number = part.map_or(1, |part| part.number);
        let forced = (!quirks.refuse_next.is_empty()).then(|| quirks.refuse_next.remove(0));
        let refusal = forced
            .filter(|code| *code != status::ESME_ROK)
            .or_else(|| submit.objection(quirks, by_udh.is_some()));
        let fate = refusal.map_or_else(|| fate(&submit.to.address, number), Fate::Refused);
        let (answer, receipts) = decide(smsc, &mut submit, frame, fate, number);
        if submit.state == DELIVERED {
            smsc.handsets.receive(&submit, fragment, part, smsc.memory);
        }
        respond(shared, smsc, bind, answer, receipts);
    }
    if smsc.traffic.recent.len() >= smsc.memory {
        smsc.traffic.recent.pop_front();
    }
    smsc.traffic.recent.push_back(submit);
}

/// The answer to a submit, and its receipts.
fn decide(
    smsc: &Smsc,
    submit: &mut Submit,
    frame: &Frame,
    fate: Fate,
    number: u8,
) -> (Frame, Vec<Frame>) {
    let quirks = &smsc.quirks;
    let state = match fate {
        Fate::Reported(state) | Fate::Unreported(state) => state,
        Fate::Refused(code) => {
            submit.status = Some(code);
            let answer = match quirks.refusal_form {
                RefusalForm::HeaderOnly => frame.response(code, ""),
                RefusalForm::WithBody => frame.response(code, "0\0"),
                RefusalForm::GenericNack => frame.generic_nack(code),
            };
            return (answer, Vec::new());
        }
    };
    let (id, reported_id) = ids(quirks.ids, smsc.first_id + smsc.traffic.submits);
    let reported = matches!(fate, Fate::Reported(_))
        && submit.registered_delivery & 1 != 0
        && (quirks.reported_parts == ReportedParts::All
            || (quirks.reported_parts == ReportedParts::First && number == 1));
    let states = [
        (6, quirks.intermediate_receipts),
        (ENROUTE, quirks.intermediate_receipts),
        (state, true),
        (state, quirks.repeat_receipts),
    ];
    let states = states.into_iter().filter(|(_, wanted)| reported && *wanted);
    let receipts = states
        .map(|(state, _)| deliver::receipt(submit, &reported_id, state, quirks.receipt_form))
        .collect();
    let answer = frame.response(status::ESME_ROK, format!("{id}\0"));
    (submit.status, submit.id, submit.state) = (Some(status::ESME_ROK), Some(id), state);
    (answer, receipts)
}

fn respond(shared: &Shared, smsc: &mut Smsc, bind: u64, answer: Frame, receipts: Vec<Frame>) {
    let quirks = &smsc.quirks;
    let overtaken = quirks.reorder_answers && smsc.traffic.submits % 2 == 1;
    let answer_delay = Duration::from_millis(quirks.answer_delay_ms.saturating_add(if overtaken {
        30
    } else {
        0
    }));
    let receipt_delay = Duration::from_millis(quirks.receipt_delay_ms);
    let (receipt_first, avoid) = (
        quirks.receipt_first,
        quirks.receipt_on_other_bind.then_some(bind),
    );
    let report = move |smsc: &mut Smsc| {
        receipts
            .into_iter()
            .for_each(|receipt| smsc.binds.deliver(receipt, avoid))
    };
    let report = if receipt_first {
        report(smsc);
        None
    } else {
        Some(report)
    };
    smsc.traffic.unanswered += 1;
    smsc.traffic.most_unanswered = smsc.traffic.most_unanswered.max(smsc.traffic.unanswered);
    let again = shared.clone();
    later(shared, smsc, answer_delay, move |smsc| {
        smsc.traffic.unanswered -= 1;
        smsc.binds.send(bind, answer);
        report
            .into_iter()
            .for_each(|report| later(&again, smsc, receipt_delay, report));
    });
}

pub fn query(smsc: &mut Smsc, bind: u64, frame: &Frame) {
    smsc.traffic.queries += 1;
    let id = FieldReader::new(&frame.body).read_c_string();
    let known = smsc
        .traffic
        .recent
        .iter()
        .rev()
        .find(|submit| submit.id.as_ref().is_some_and(|own| own.as_bytes() == id));
    let answer = match (smsc.quirks.query, known) {
        (Query::Ignore, _) => return,
        (Query::NotBound, _) => frame.response(status::ESME_RINVBNDSTS, ""),
        (Query::Answer, Some(submit)) => {
            frame.response(status::ESME_ROK, [id, &[0, 0, submit.state, 0]].concat())
        }
        _ => frame.response(status::ESME_RQUERYFAIL, ""),
    };
    smsc.binds.send(bind, answer);
}
