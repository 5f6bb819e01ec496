//! How the simulator handles MT messages: it responds to `submit_sm`, sends the DLRs, passes the
//! message to a handset, and answers `query_sm`.

use std::collections::VecDeque;
use std::time::Duration;

use serde::Serialize;

use super::binds::{BindId, BindPreference};
use super::mistreatment::{self, PduKind, Subject};
use super::quirks::{MessageIdFormat, QueryHandling, Quirks, RefusalFormat, ReportedParts};
use super::submit::Submit;
use super::test_numbers::{self, SubmitOutcome};
use super::{SharedSmsc, Smsc, dlr, held, run_after};
use crate::model::sms::assembly::Fragment;
use crate::model::sms::udh::Concatenation;
use crate::network::smpp::codes::{esm_class, message_state, registered_delivery, status};
use crate::network::smpp::frame::{FieldReader, Frame};

/// Message ids count up from here, so that they differ between decimal and hexadecimal.
const MESSAGE_ID_BASE: i64 = 0x2000_00A0;
/// With `reorder_answers`, how much later than usual every other submit gets its response.
const REORDER_DELAY_MS: u64 = 30;

/// The simulator's record of MT traffic. The counts are part of `GET /state`.
#[derive(Default, Serialize)]
pub struct MtTraffic {
    /// The most recent submits, oldest first.
    #[serde(skip)]
    pub recent_submits: VecDeque<Submit>,
    submits: u64,
    queries: u64,
    /// How many submits are waiting for a delayed response.
    #[serde(skip)]
    unanswered: usize,
    /// The highest value that `unanswered` has had, which shows the size of the ESME's window.
    most_unanswered: usize,
}

/// The PDUs that the simulator sends because of one submit.
struct Replies {
    response: Frame,
    dlrs: Vec<Frame>,
}

pub fn handle_submit_sm(shared: &SharedSmsc, smsc: &mut Smsc, bind: BindId, request: &Frame) {
    let Some(mut submit) = Submit::decode(bind, request) else {
        let nack = request.generic_nack(status::ESME_RINVMSGLEN);
        smsc.binds.send(bind, nack);
        return;
    };
    smsc.traffic.submits += 1;

    let subject = subject_of(PduKind::SubmitSm, Some(&submit));
    if let Some(rule) = mistreatment::find(&smsc.quirks.mistreat, &subject) {
        submit.status = rule.refusal_status();
        rule.apply(&mut smsc.binds, bind, request);
    } else if submit.to.address == test_numbers::DROPS_THE_BIND {
        smsc.binds.remove(bind);
    } else if smsc.quirks.ignore_next > 0 {
        smsc.quirks.ignore_next -= 1;
    } else {
        let replies = process(smsc, &mut submit, request);
        send_replies(shared, smsc, bind, replies);
    }

    if smsc.traffic.recent_submits.len() >= smsc.history_limit {
        smsc.traffic.recent_submits.pop_front();
    }
    smsc.traffic.recent_submits.push_back(submit);
}

/// Refuses or accepts a submit, records the result in it, and gives a delivered part to its phone.
fn process(smsc: &mut Smsc, submit: &mut Submit, request: &Frame) -> Replies {
    let has_udh = submit.esm_class & esm_class::UDHI != 0;
    let (fragment, udh_concatenation) = Fragment::read(
        &submit.user_data,
        has_udh,
        submit.data_coding,
        smsc.quirks.alphabet.into(),
    );
    let concatenation = udh_concatenation.or(submit.sar);
    let part_number = concatenation.map_or(1, |part| part.number);

    let outcome = match find_refusal(&mut smsc.quirks, submit, udh_concatenation) {
        Some(command_status) => SubmitOutcome::Refused(command_status),
        None => test_numbers::outcome_for(&submit.to.address, part_number),
    };
    submit.message_state = match outcome {
        SubmitOutcome::Reported(state) | SubmitOutcome::Unreported(state) => state,
        SubmitOutcome::Refused(command_status) => {
            submit.status = Some(command_status);
            return Replies {
                response: build_refusal(request, command_status, smsc.quirks.refusal_form),
                dlrs: Vec::new(),
            };
        }
    };

    smsc.last_message_id = match smsc.quirks.next_id.take() {
        Some(number) => i64::from(number) - MESSAGE_ID_BASE,
        None => smsc.last_message_id + 1,
    };
    let number = (MESSAGE_ID_BASE + smsc.last_message_id).unsigned_abs();
    let id = MessageId::new(smsc.quirks.ids, number);
    let response = request.response(status::ESME_ROK, format!("{}\0", id.in_response));
    submit.status = Some(status::ESME_ROK);
    submit.message_id = Some(id.in_response);

    if submit.message_state == message_state::DELIVERED {
        smsc.handsets
            .receive(submit, fragment, concatenation, smsc.history_limit);
    }

    let dlrs = match outcome {
        SubmitOutcome::Reported(_) => build_dlrs(&smsc.quirks, submit, &id.in_dlr, part_number),
        SubmitOutcome::Unreported(_) | SubmitOutcome::Refused(_) => Vec::new(),
    };
    Replies { response, dlrs }
}

/// Returns the `command_status` with which to refuse a submit under the simulator's quirks (its
/// behaviour switches), or `None` if they do not refuse it.
///
/// This uses up one entry of `refuse_next`.
fn find_refusal(
    quirks: &mut Quirks,
    submit: &Submit,
    udh_concatenation: Option<Concatenation>,
) -> Option<u32> {
    if !quirks.refuse_next.is_empty() {
        let forced_status = quirks.refuse_next.remove(0);
        if forced_status != status::ESME_ROK {
            return Some(forced_status);
        }
    }
    submit.validate(quirks, udh_concatenation).err()
}

fn build_refusal(request: &Frame, command_status: u32, format: RefusalFormat) -> Frame {
    match format {
        RefusalFormat::HeaderOnly => request.response(command_status, ""),
        RefusalFormat::WithBody => request.response(command_status, "0\0"),
        RefusalFormat::GenericNack => request.generic_nack(command_status),
    }
}

/// Builds the DLRs of an accepted part, in the order in which they are sent.
fn build_dlrs(quirks: &Quirks, submit: &Submit, message_id: &str, part_number: u8) -> Vec<Frame> {
    let is_requested = submit.registered_delivery & registered_delivery::FINAL_RECEIPT != 0;
    let is_reported_part = match quirks.reported_parts {
        ReportedParts::All => true,
        ReportedParts::First => part_number == 1,
        ReportedParts::None => false,
    };
    if !is_requested || !is_reported_part {
        return Vec::new();
    }

    let build = |state| dlr::build(submit, message_id, state, quirks);
    let mut dlrs = Vec::new();
    if quirks.intermediate_receipts {
        dlrs.push(build(message_state::ACCEPTED));
        dlrs.push(build(message_state::ENROUTE));
    }
    dlrs.push(build(submit.message_state));
    if quirks.repeat_receipts {
        dlrs.push(build(submit.message_state));
    }
    dlrs
}

/// Sends a submit's response and DLRs, in the order and with the delays that the quirks ask for.
fn send_replies(shared: &SharedSmsc, smsc: &mut Smsc, bind: BindId, replies: Replies) {
    let Replies { response, dlrs } = replies;
    let quirks = &smsc.quirks;

    let mut response_delay_ms = quirks.answer_delay_ms;
    if quirks.reorder_answers && smsc.traffic.submits % 2 == 1 {
        response_delay_ms = response_delay_ms.saturating_add(REORDER_DELAY_MS);
    }
    let response_delay = Duration::from_millis(response_delay_ms);
    let dlr_delay = Duration::from_millis(quirks.receipt_delay_ms);
    let preference = if quirks.receipt_on_other_bind {
        BindPreference::AnyExcept(bind)
    } else {
        BindPreference::Any
    };

    let send_dlrs = move |smsc: &mut Smsc| {
        let deliver = move |smsc: &mut Smsc| {
            for dlr in dlrs {
                smsc.binds.deliver(dlr, preference.clone());
            }
        };
        held::send_unless(|quirks| quirks.hold_receipts, smsc, deliver);
    };
    let send_response = move |smsc: &mut Smsc| {
        smsc.traffic.unanswered -= 1;
        smsc.binds.send(bind, response);
    };

    smsc.traffic.unanswered += 1;
    smsc.traffic.most_unanswered = smsc.traffic.most_unanswered.max(smsc.traffic.unanswered);

    let is_response_held = |quirks: &Quirks| quirks.hold_answers;
    if quirks.receipt_first {
        send_dlrs(smsc);
        run_after(response_delay, shared, smsc, move |smsc| {
            held::send_unless(is_response_held, smsc, send_response);
        });
    } else {
        let shared_for_dlrs = shared.clone();
        let send_both = move |smsc: &mut Smsc| {
            send_response(smsc);
            run_after(dlr_delay, &shared_for_dlrs, smsc, send_dlrs);
        };
        run_after(response_delay, shared, smsc, move |smsc| {
            held::send_unless(is_response_held, smsc, send_both);
        });
    }
}

pub fn handle_query_sm(smsc: &mut Smsc, bind: BindId, request: &Frame) {
    smsc.traffic.queries += 1;

    // Like a real SMSC, the simulator knows only the newest message that has the queried id.
    let queried_id = FieldReader::new(&request.body).read_c_string();
    let has_queried_id =
        |submit: &&Submit| submit.message_id.as_deref().map(str::as_bytes) == Some(queried_id);
    let submit = smsc.traffic.recent_submits.iter().rfind(has_queried_id);

    let subject = subject_of(PduKind::QuerySm, submit);
    if let Some(rule) = mistreatment::find(&smsc.quirks.mistreat, &subject) {
        rule.apply(&mut smsc.binds, bind, request);
        return;
    }

    let response = match (smsc.quirks.query, submit) {
        (QueryHandling::Answer, Some(submit)) => answer_query(submit, queried_id, request),
        (QueryHandling::Answer | QueryHandling::Refuse, _) => {
            request.response(status::ESME_RQUERYFAIL, "")
        }
        (QueryHandling::NotBound, _) => request.response(status::ESME_RINVBNDSTS, ""),
        (QueryHandling::Ignore, _) => return,
        (QueryHandling::HangUp, _) => return smsc.binds.remove(bind),
    };
    smsc.binds.send(bind, response);
}

/// Describes a request to the rules of the quirk `mistreat`. `submit` is the part that it is about.
pub fn subject_of(pdu: PduKind, submit: Option<&Submit>) -> Subject<'_> {
    Subject {
        pdu,
        phone: submit.map_or("", |submit| &submit.to.address),
        user_data: submit.map_or(&[], |submit| &submit.user_data),
    }
}

/// Builds the `query_sm_resp` that gives the state of a submitted part.
fn answer_query(submit: &Submit, queried_id: &[u8], request: &Frame) -> Frame {
    const END_OF_ID: u8 = 0;
    const EMPTY_FINAL_DATE: u8 = 0;
    const NO_ERROR_CODE: u8 = 0;

    let state = submit.message_state;
    let after_id = [END_OF_ID, EMPTY_FINAL_DATE, state, NO_ERROR_CODE];
    request.response(status::ESME_ROK, [queried_id, &after_id].concat())
}

/// A message id as written in `submit_sm_resp` and as written in the DLR. At many SMSCs these
/// differ.
struct MessageId {
    in_response: String,
    in_dlr: String,
}

impl MessageId {
    fn new(format: MessageIdFormat, number: u64) -> Self {
        let different = |in_response, in_dlr| Self {
            in_response,
            in_dlr,
        };
        let same = |id: String| different(id.clone(), id);

        match format {
            MessageIdFormat::Decimal => same(number.to_string()),
            MessageIdFormat::HexThenDecimal => {
                different(format!("{number:X}"), format!("{number:010}"))
            }
            MessageIdFormat::DecimalThenHex => different(number.to_string(), format!("{number:x}")),
            MessageIdFormat::Padded => different(format!("{number:020}"), number.to_string()),
            MessageIdFormat::MixedCase => {
                different(format!("Ab{number:X}"), format!("aB{number:x}"))
            }
            MessageIdFormat::Uuid => same(format!("0c1f2a3e-5b6d-4e7f-8a9b-{number:012x}")),
            MessageIdFormat::Huge => {
                let beyond_64_bits = u128::from(number) << 70;
                different(format!("{beyond_64_bits:x}"), beyond_64_bits.to_string())
            }
            MessageIdFormat::Reused => same("1".to_owned()),
        }
    }
}
