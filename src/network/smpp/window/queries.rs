//! The rules that keep `query_sm` from getting in the way of MT messages.
//!
//! Many SMSCs do not support queries, and some ignore them or close the connection. So a link sends
//! a query only when it has no message to submit, and pauses its queries when one goes unanswered.

use std::time::Duration;

use tokio::time::Instant;

use super::{PartResult, Request, SentRequest, Window};
use crate::model::messaging::incident::IncidentKind;
use crate::model::routing::AttemptEnd;
use crate::network::smpp::codes::{message_state, status};
use crate::network::smpp::frame::{FieldReader, Frame};
use crate::network::smpp::receipt_text;

/// One slot of the window in this many may hold a `query_sm`. The rest are kept for MT messages.
const SLOTS_PER_QUERY: usize = 10;
/// Until the SMSC has answered a query, messages wait this long behind one. If the SMSC closes the
/// connection on the query, no `submit_sm` is then left without a response.
const TRIAL_QUERY_WAIT: Duration = Duration::from_millis(500);
/// The first pause in queries after a query has timed out, in multiples of `response_timeout`.
const PAUSE_IN_TIMEOUTS: u32 = 4;
/// The first pause in queries after the bind was lost while a query was unanswered.
const PAUSE_AFTER_LOST_BIND: Duration = Duration::from_mins(10);
/// The pause in queries after the SMSC has answered a query with `ESME_RTHROTTLED`.
const PAUSE_AFTER_THROTTLING: Duration = Duration::from_secs(5);

impl Window<'_> {
    /// How many of the window's slots queries may hold.
    pub(super) fn slots_for_queries(&self) -> usize {
        self.link.settings.window.div_ceil(SLOTS_PER_QUERY)
    }

    /// Whether the requests in flight allow the window to take a job to query.
    pub(super) fn has_room_for_query(&self, does_smsc_answer_queries: bool) -> bool {
        if !does_smsc_answer_queries {
            return self.in_flight.is_empty();
        }
        self.count_in_flight(Request::is_query) < self.slots_for_queries()
    }

    /// If the oldest request in flight is a query, returns until when other requests wait for it.
    /// It applies while the SMSC has not shown that it answers queries.
    pub(super) fn trial_query_ends_at(&self) -> Option<Instant> {
        let oldest = self.in_flight.front()?;
        if !oldest.request.is_query() {
            return None;
        }
        Some(oldest.sent_at + TRIAL_QUERY_WAIT)
    }

    pub(super) fn handle_query_response(
        &mut self,
        sent: &SentRequest,
        response: &Frame,
        now: Instant,
    ) {
        self.link.pacer.lock().count_answered_query();

        if response.is_acceptance() {
            self.complete(sent, read_query_result(response));
        } else if response.status == status::ESME_RTHROTTLED {
            // Only queries pause, because an SMSC may have a lower limit for them than for submits.
            self.link
                .pacer
                .lock()
                .pause_queries_until(now + PAUSE_AFTER_THROTTLING);
            if let Some(active) = self.jobs.get_mut(&sent.request.delivery_id) {
                active.end = AttemptEnd::Returned;
            }
            self.finish_request(sent.request.delivery_id);
        } else {
            self.fail_with_status(sent, response.status);
        }
    }

    /// Fails a query that has had no response within `response_timeout`, and pauses queries.
    pub(super) fn expire_query(&mut self, sent: &SentRequest, now: Instant) {
        let first_pause = self.link.settings.response_timeout * PAUSE_IN_TIMEOUTS;
        self.fail_unanswered_query(sent, "the SMSC did not answer", first_pause, now);
    }

    /// Fails a query that was unanswered when the bind was lost, and pauses queries.
    pub(super) fn interrupt_query(&mut self, sent: &SentRequest) {
        let why = "the bind was lost before the SMSC answered";
        self.fail_unanswered_query(sent, why, PAUSE_AFTER_LOST_BIND, Instant::now());
    }

    fn fail_unanswered_query(
        &mut self,
        sent: &SentRequest,
        why: &str,
        first_pause: Duration,
        now: Instant,
    ) {
        let pause = self.link.pacer.lock().back_off_queries(first_pause, now);
        let detail = format!(
            "a query_sm failed: {why}; this link sends no query for {}; \
             set query_rate = 0 if the SMSC does not support queries",
            humantime::format_duration(pause)
        );
        self.record_incident(&sent.request, IncidentKind::UnansweredPdu, detail);

        let delivery_id = sent.request.delivery_id;
        self.cancel_queued(|request| request.delivery_id == delivery_id);
        self.fail(sent, why.to_owned());
    }
}

/// Reads the `message_state` and the `error_code` of a `query_sm_resp`.
fn read_query_result(response: &Frame) -> PartResult {
    let mut fields = FieldReader::new(&response.body);
    let _message_id = fields.read_c_string();
    let _final_date = fields.read_c_string();
    let state = fields.read_u8().unwrap_or(message_state::UNKNOWN);

    let name = message_state::name(state);
    let detail = match fields.read_u8() {
        None | Some(0) => format!("the SMSC answered a query with {name}"),
        Some(code) => format!("the SMSC answered a query with {name}, network error {code}"),
    };
    PartResult::with_detail(receipt_text::outcome_of_state(state), detail)
}
