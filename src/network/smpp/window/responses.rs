//! Handling `submit_sm_resp`, `query_sm_resp` and `generic_nack`: accept, retry or fail.

use anyhow::bail;
use tokio::time::Instant;

use super::{PartResult, Request, SentRequest, Window, delayed_retry_time, head_of_lane};
use crate::model::messaging::delivery::DeliveryEvent;
use crate::model::messaging::smsc_id;
use crate::model::sms::alphabet::Charset;
use crate::model::time::Timestamp;
use crate::network::smpp::codes::{command, message_state, status};
use crate::network::smpp::frame::{FieldReader, Frame};
use crate::network::smpp::receipt_text;

/// After this many transient errors for one request, its job is released to the outbox, so that
/// other partners' messages get their turn.
const MAX_REFUSALS: u8 = 3;

impl Window<'_> {
    /// Handles a response or a `generic_nack`.
    ///
    /// The sequence number alone identifies the request, and the header alone says whether it
    /// succeeded, since an error may come with or without a body. Fails if the response shows that
    /// the connection must be bound again.
    pub fn handle_response(&mut self, response: &Frame, now: Instant) -> anyhow::Result<()> {
        let sent = self.take_in_flight(response.sequence);

        // Some SMSCs answer a query with ESME_RINVBNDSTS only to say that queries are not allowed.
        let is_query = sent.as_ref().is_some_and(|sent| sent.request.is_query());
        if response.status == status::ESME_RINVBNDSTS && !is_query {
            // Failing makes the session close the window. The refused submit has already left
            // `in_flight`, so its job goes back to the outbox and it does not count as unanswered.
            bail!("the SMSC no longer considers the connection bound");
        }

        match sent {
            Some(sent) if is_query => self.handle_query_response(sent, response, now),
            Some(sent) => self.handle_submit_response(sent, response, now),
            None => self.handle_late_response(response),
        }
        Ok(())
    }

    fn take_in_flight(&mut self, sequence: u32) -> Option<SentRequest> {
        let index = self
            .in_flight
            .iter()
            .position(|sent| sent.sequence == sequence)?;
        self.in_flight.remove(index)
    }

    fn handle_submit_response(&mut self, sent: SentRequest, response: &Frame, now: Instant) {
        if is_acceptance(response) {
            self.link.update_pacer(|pacer| pacer.reset_back_off(now));
            self.link.metrics.submits_accepted.inc();
            self.complete(&sent, PartResult::accepted(read_message_id(response)));
        } else if response.status == status::ESME_RTHROTTLED {
            // Throttling is not caused by this message, so the message stays first in its queue.
            self.retry(sent.request, response.status, head_of_lane(), now);
        } else if self.is_transient(response.status) {
            let ready_at = delayed_retry_time(sent.request.delivery_id);
            self.retry(sent.request, response.status, ready_at, now);
        } else {
            self.fail_with_status(&sent, response.status);
        }
    }

    fn handle_query_response(&mut self, sent: SentRequest, response: &Frame, now: Instant) {
        match response.status {
            status::ESME_ROK => self.complete(&sent, read_query_result(response)),
            status::ESME_RTHROTTLED => {
                self.retry(sent.request, response.status, head_of_lane(), now);
            }
            _ => self.fail_with_status(&sent, response.status),
        }
    }

    /// Handles a response that matches no request in flight. If it accepts a submit that has timed
    /// out, the acceptance still counts.
    fn handle_late_response(&mut self, response: &Frame) {
        let index = self
            .timed_out
            .iter()
            .position(|submit| submit.sent.sequence == response.sequence);
        let Some(submit) = index.and_then(|index| self.timed_out.remove(index)) else {
            return;
        };
        if !is_acceptance(response) {
            return;
        }

        let result = PartResult::accepted(read_message_id(response));
        self.report_part(&submit.sent, submit.assignment, result);

        // Cancel any queued resend of the accepted part, or the phone would get the part twice.
        let accepted = &submit.sent.request;
        self.cancel_queued(|queued| {
            queued.delivery_id == accepted.delivery_id && queued.operation == accepted.operation
        });
    }

    /// Whether a submit that was refused with this `command_status` may succeed later.
    fn is_transient(&self, command_status: u32) -> bool {
        match command_status {
            status::ESME_RSYSERR | status::ESME_RMSGQFUL | status::ESME_RX_T_APPN => true,
            // A refusal with ESME_ROK is a `generic_nack` that gives no reason.
            status::ESME_ROK => true,
            other => self.link.settings.retry_statuses.contains(&other),
        }
    }

    /// Pauses the link, and queues a refused request again.
    ///
    /// If retrying has not helped, the job is released to the outbox instead, to be taken again
    /// from `ready_at`.
    fn retry(
        &mut self,
        mut request: Request,
        command_status: u32,
        ready_at: Timestamp,
        now: Instant,
    ) {
        self.link.update_pacer(|pacer| pacer.back_off(now));
        self.link.metrics.submits_retried.inc();
        request.refusals += 1;

        let should_release =
            request.refusals >= MAX_REFUSALS || self.link.pacer.lock().is_smsc_refusing();
        if should_release && let Some(active) = self.jobs.get_mut(&request.delivery_id) {
            active.release_until = Some(ready_at);
            let status = status::describe(command_status);
            let deferred = DeliveryEvent::Deferred(format!("the SMSC put it off with {status}"));
            self.report_event(request.delivery_id, deferred);
            self.finish_request(request.delivery_id);
        } else {
            self.requeue(request);
        }
    }

    fn fail_with_status(&mut self, sent: &SentRequest, command_status: u32) {
        let status = status::describe(command_status);
        self.fail(sent, format!("the SMSC refused with {status}"));
    }
}

/// Whether the response to a submit says that the SMSC has taken the part.
fn is_acceptance(response: &Frame) -> bool {
    response.status == status::ESME_ROK && response.command != command::GENERIC_NACK
}

/// Reads the `message_id` of a `submit_sm_resp`, if it has one.
fn read_message_id(response: &Frame) -> Option<String> {
    let id = FieldReader::new(&response.body).read_c_string();
    if id.is_empty() {
        return None;
    }
    let kept_length = id.len().min(smsc_id::MAX_ID_CHARS);
    Some(Charset::Latin1.decode(&id[..kept_length]))
}

/// Reads the `message_state` of a `query_sm_resp`.
fn read_query_result(response: &Frame) -> PartResult {
    let mut fields = FieldReader::new(&response.body);
    let _message_id = fields.read_c_string();
    let _final_date = fields.read_c_string();
    let state = fields.read_u8().unwrap_or(message_state::UNKNOWN);

    let name = message_state::name(state);
    PartResult::with_detail(
        receipt_text::outcome_of_state(state),
        format!("the SMSC answered a query with {name}"),
    )
}
