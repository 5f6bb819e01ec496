//! Requests that get no response, because they time out or because the bind ends.
//!
//! An unanswered submit may or may not have reached the phone. The `unanswered` setting chooses
//! between sending it again and leaving the delivery uncertain.

use std::collections::HashSet;

use tokio::time::Instant;

use super::{PartResult, SentRequest, TimedOutSubmit, Window};
use crate::model::messaging::delivery::{DeliveryEvent, PartOutcome};
use crate::model::messaging::incident::IncidentKind;
use crate::model::routing::AttemptEnd;
use crate::network::smpp::settings::UnansweredPolicy;

/// After this many unanswered submits of one part, the gateway gives up. The part's outcome is left
/// unknown, since any of those submits may have reached the phone.
const MAX_TIMEOUTS: u8 = 3;
/// A message is not sent again once this many binds have been lost while it was unanswered.
const MAX_INTERRUPTIONS: u8 = 5;
/// How many timed-out submits are remembered in case their response still comes.
const MAX_TIMED_OUT_SUBMITS: usize = 1024;

/// Why a bind has ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum BindEnd {
    /// The gateway is stopping the link.
    Stopped,
    /// The connection has failed, or the SMSC has closed it or has sent `unbind`.
    Lost,
}

impl Window<'_> {
    /// Whether a request has timed out with no PDU at all from the SMSC since it was sent.
    ///
    /// The connection may be dead, so the session sends no more requests until a PDU arrives.
    pub fn is_smsc_silent(&self) -> bool {
        self.is_smsc_silent
    }

    /// Notes that the SMSC has sent a PDU of any kind, and so is not silent.
    pub fn on_pdu_received(&mut self) {
        self.is_smsc_silent = false;
    }

    /// When the oldest request in flight times out.
    pub fn next_response_deadline(&self) -> Option<Instant> {
        let oldest = self.in_flight.front()?;
        Some(oldest.sent_at + self.link.settings.response_timeout)
    }

    /// Ends or requeues the requests that have had no response within `response_timeout`.
    ///
    /// `last_received_at` is when the SMSC last sent any PDU.
    pub fn expire_requests(&mut self, now: Instant, last_received_at: Instant) {
        let timeout = self.link.settings.response_timeout;
        let has_timed_out = |sent: &mut SentRequest| now >= sent.sent_at + timeout;

        while let Some(sent) = self.in_flight.pop_front_if(has_timed_out) {
            if last_received_at <= sent.sent_at {
                self.is_smsc_silent = true;
            }

            if sent.request.is_query() {
                self.expire_query(&sent, now);
            } else {
                self.expire_submit(sent);
            }
        }
    }

    /// Handles a submit that has timed out, and remembers it in case a late response comes.
    fn expire_submit(&mut self, sent: SentRequest) {
        // Copy the message's SMSC and part count first, because `resend_or_give_up` may remove the
        // job that holds them from the window.
        let active = self.jobs.get(&sent.request.delivery_id);
        let assignment = active.map(|active| active.prepared.assignment.clone());
        let detail = "the SMSC did not answer a submit_sm within response_timeout";
        self.record_incident(
            &sent.request,
            IncidentKind::UnansweredPdu,
            detail.to_owned(),
        );
        self.resend_or_give_up(&sent);

        if self.timed_out.len() == MAX_TIMED_OUT_SUBMITS {
            self.timed_out.pop_front();
        }
        if let Some(assignment) = assignment {
            self.timed_out
                .push_back(TimedOutSubmit { sent, assignment });
        }
    }

    /// Queues an unanswered submit again, or reports its outcome as unknown.
    fn resend_or_give_up(&mut self, sent: &SentRequest) {
        self.link.metrics.submits_unanswered.inc();
        let mut request = sent.request.clone();
        request.timeouts += 1;

        let may_resend = self.link.settings.unanswered == UnansweredPolicy::Resend;
        if may_resend && request.timeouts < MAX_TIMEOUTS {
            self.requeue(request);
        } else {
            let detail = "the SMSC did not answer the submit";
            self.complete(sent, PartResult::with_detail(PartOutcome::Unknown, detail));
        }
    }

    /// Ends the window when its bind has ended.
    ///
    /// Releases every unfinished job to the outbox, and waits until all results are committed.
    pub async fn close(mut self, end: BindEnd) {
        self.interrupt_requests_in_flight(end);

        for mut active in std::mem::take(&mut self.jobs).into_values() {
            if !active.is_being_released() {
                active.end = AttemptEnd::Returned;
            }
            self.end_job(&active);
        }

        for commit in self.committing {
            // A commit fails here only if the daemon is stopping. The error is ignored, because the
            // daemon takes the unfinished jobs up again at its next start.
            let _ = commit.await;
        }
    }

    /// Treats the requests in flight as unanswered, and counts the lost bind against their messages
    /// and their phones.
    fn interrupt_requests_in_flight(&mut self, end: BindEnd) {
        let mut interrupted = HashSet::new();
        let mut phones = HashSet::new();

        for sent in std::mem::take(&mut self.in_flight) {
            if sent.request.is_query() {
                if end == BindEnd::Lost {
                    self.interrupt_query(&sent);
                }
                continue;
            }
            let delivery_id = sent.request.delivery_id;
            let Some(active) = self.jobs.get_mut(&delivery_id) else {
                continue;
            };

            let earlier_interruptions = active.prepared.job.delivery.interruptions;
            phones.insert(active.prepared.job.to.clone());
            if active.is_suspect {
                active.end = AttemptEnd::Refused;
            }

            if earlier_interruptions + 1 >= MAX_INTERRUPTIONS {
                let detail = "the bind was lost each time that it was submitted";
                self.complete(&sent, PartResult::with_detail(PartOutcome::Unknown, detail));
            } else {
                interrupted.insert(delivery_id);
                self.resend_or_give_up(&sent);
            }
        }

        self.link.refusals.lock().count_lost_bind(phones);

        // A message counts one interruption, however many of its parts were in flight.
        for delivery_id in interrupted {
            self.report_event(delivery_id, DeliveryEvent::Interrupted);
        }
    }
}
