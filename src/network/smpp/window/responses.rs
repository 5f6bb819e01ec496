//! Handling `submit_sm_resp` and `generic_nack`: accept the part, try it again, or fail it.

use anyhow::bail;
use tokio::time::Instant;

use super::{PartResult, Request, SentRequest, Window};
use crate::model::messaging::delivery::DeliveryEvent;
use crate::model::messaging::incident::{Incident, IncidentKind};
use crate::model::messaging::smsc_id;
use crate::model::routing::AttemptEnd;
use crate::model::sms::alphabet::Charset;
use crate::network::smpp::codes::{command, status};
use crate::network::smpp::frame::{FieldReader, Frame};

/// After the SMSC has throttled one request this many times, its message goes back to the outbox,
/// so that other partners' messages get their turn.
const MAX_THROTTLED_ATTEMPTS: u8 = 3;
/// `ESME_RTHROTTLED` is taken to be about one phone, and not about the link, once the SMSC has
/// given it for that phone this many times while accepting other phones' messages in between.
const THROTTLED_PHONE_EVIDENCE: u32 = 2;
/// Why the bind is given up after `ESME_RINVBNDSTS`.
const NOT_BOUND: &str = "the SMSC no longer considers the connection bound";

impl Window<'_> {
    /// Handles a response or a `generic_nack`.
    ///
    /// The sequence number alone identifies the request, and the header alone says whether it
    /// succeeded, since an error may come with or without a body. Fails if the response shows that
    /// the connection must be bound again.
    pub fn handle_response(&mut self, response: &Frame, now: Instant) -> anyhow::Result<()> {
        match self.take_in_flight(response.sequence) {
            Some(sent) if sent.request.is_query() => {
                self.handle_query_response(&sent, response, now);
            }
            Some(sent) => self.handle_submit_response(sent, response, now)?,
            None if response.status == status::ESME_RINVBNDSTS => bail!(NOT_BOUND),
            // The session has already counted an `enquire_link_resp` as a sign of life.
            None if response.command == command::ENQUIRE_LINK_RESP => {}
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

    fn handle_submit_response(
        &mut self,
        sent: SentRequest,
        response: &Frame,
        now: Instant,
    ) -> anyhow::Result<()> {
        if response.is_acceptance() {
            self.accept(&sent, response, now);
        } else if self.is_transient(response.status) {
            self.retry(sent.request, response.status, now)?;
        } else {
            self.fail_with_status(&sent, response.status);
        }
        Ok(())
    }

    fn accept(&mut self, sent: &SentRequest, response: &Frame, now: Instant) {
        self.link.update_pacer(|pacer| pacer.reset_back_off(now));
        self.link.metrics.submits_accepted.inc();
        if let Some(active) = self.jobs.get(&sent.request.delivery_id) {
            let phone = &active.prepared.job.to;
            self.link.refusals.lock().count_acceptance(phone);
        }

        let message_id = read_message_id(response);
        if message_id.is_none() && self.link.settings.receipts {
            let detail = "the SMSC accepted a submit_sm without giving a message id, \
                          so no receipt can be matched to it";
            self.record_incident(&sent.request, IncidentKind::DamagedPdu, detail.to_owned());
        }
        self.complete(sent, PartResult::accepted(message_id));
    }

    /// Handles a response that matches no request in flight. If it accepts a submit that has timed
    /// out, the acceptance still counts.
    fn handle_late_response(&mut self, response: &Frame) {
        let index = self
            .timed_out
            .iter()
            .position(|submit| submit.sent.sequence == response.sequence);
        let submit = match index {
            Some(index) if response.is_acceptance() => self.timed_out.remove(index),
            _ => None,
        };
        let Some(submit) = submit else {
            let detail = format!(
                "ignored a {} with {}, because no request was waiting for it",
                command::name(response.command),
                status::describe(response.status)
            );
            self.link
                .record_incident(Incident::new(IncidentKind::IgnoredPdu, detail));
            return;
        };

        let result = PartResult::accepted(read_message_id(response));
        self.report_part(&submit.sent, submit.assignment, result);

        // If the accepted part is queued to be sent again, the phone would get it twice.
        let accepted = &submit.sent.request;
        self.cancel_queued(|queued| {
            queued.delivery_id == accepted.delivery_id && queued.operation == accepted.operation
        });
    }

    /// Whether a submit that was refused with this `command_status` may succeed later.
    fn is_transient(&self, command_status: u32) -> bool {
        match command_status {
            status::ESME_RTHROTTLED
            | status::ESME_RSYSERR
            | status::ESME_RMSGQFUL
            | status::ESME_RX_T_APPN
            | status::ESME_RINVBNDSTS => true,
            // A refusal with ESME_ROK is a `generic_nack` that gives no reason.
            status::ESME_ROK => true,
            other => self.link.settings.retry_statuses.contains(&other),
        }
    }

    /// Handles a transient error for a submit. The cause is either the link, which then pauses, or
    /// the message's phone, which then rests while other messages go on.
    ///
    /// Fails if the error shows that the connection must be bound again.
    fn retry(
        &mut self,
        mut request: Request,
        command_status: u32,
        now: Instant,
    ) -> anyhow::Result<()> {
        let Some(active) = self.jobs.get_mut(&request.delivery_id) else {
            return Ok(());
        };
        self.link.metrics.submits_retried.inc();
        let refusal = self
            .link
            .refusals
            .lock()
            .count_refusal(&active.prepared.job.to);

        let is_link_throttled = command_status == status::ESME_RTHROTTLED
            && refusal.times_singled_out < THROTTLED_PHONE_EVIDENCE;
        if is_link_throttled || refusal.is_link_wide {
            self.link.update_pacer(|pacer| pacer.back_off(now));
        }

        if is_link_throttled {
            request.refusals += 1;
            let is_smsc_refusing = self.link.pacer.lock().is_smsc_refusing();
            if request.refusals < MAX_THROTTLED_ATTEMPTS && !is_smsc_refusing {
                self.requeue(request);
                return Ok(());
            }
            active.end = AttemptEnd::Returned;
        } else {
            active.end = AttemptEnd::Refused;
        }

        let status = status::describe(command_status);
        let deferred = DeliveryEvent::Deferred(format!("the SMSC put it off with {status}"));
        self.report_event(request.delivery_id, deferred);
        self.finish_request(request.delivery_id);

        if command_status == status::ESME_RINVBNDSTS && refusal.times_singled_out == 0 {
            bail!(NOT_BOUND);
        }
        Ok(())
    }

    pub(super) fn fail_with_status(&mut self, sent: &SentRequest, command_status: u32) {
        let status = status::describe(command_status);
        self.fail(sent, format!("the SMSC refused with {status}"));
    }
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
