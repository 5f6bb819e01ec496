//! The only parts of the engine that the SMSC links and the callback sender can reach: taking work
//! from an outbox, and reporting what the network has said. They get these handles from
//! `service::mmm::Mmm`.

use std::sync::Arc;

use tokio::sync::watch;

use super::Engine;
use super::outbox::Claim;
use super::queue::{Commit, JobResult};
use crate::model::id::DeliveryId;
use crate::model::messaging::callback_lane::{CallbackLane, loggable_endpoint};
use crate::model::messaging::delivery::{DeliveryEvent, Work};
use crate::model::messaging::incident::Incident;
use crate::model::messaging::job::Job;
use crate::model::messaging::notification::{AttemptOutcome, Callback};
use crate::model::messaging::receipt::Receipt;
use crate::model::messaging::search::AttemptRecord;
use crate::model::partner::{PartnerId, opt_out};
use crate::model::routing::{
    AttemptEnd, JobRequest, LaneAccess, LinkState, PhoneTurn, QueuedMessage, SmsLane, TakenJob,
};
use crate::model::sms::address::Address;
use crate::model::sms::assembly::InboundSms;
use crate::model::time::Timestamp;
use crate::store::tables::attempts::AttemptRow;

/// The answer to an SMSC link that asks for a job: a message to submit or to query.
pub enum NextJob {
    Job(Box<TakenJob>),
    /// There are messages that this SMSC link could carry, but it is another link's turn, or they
    /// wait for an earlier message to their phone. Ask again soon: that can change even if no new
    /// message arrives.
    NotYet,
    /// Nothing in the outbox is for this SMSC link. Wait for [`LinkHandle::job_arrivals`].
    Nothing,
}

/// An SMSC link's access to the engine.
#[derive(Clone)]
pub struct LinkHandle(Arc<Engine>);

impl LinkHandle {
    pub fn new(engine: Arc<Engine>) -> Self {
        Self(engine)
    }

    /// Takes the next job (a message to submit or to query) from the SMS outbox.
    ///
    /// The SMSC link must then [`report`](Self::report) an answer for each of the job's parts, or
    /// release the job. Until then the job stays reserved for this node. After a submit, the link
    /// must also call [`Self::end_attempt`].
    pub fn take_job(&self, request: JobRequest) -> NextJob {
        let engine = &self.0;
        let now = Timestamp::now();
        let directory = engine.directory();
        let mut routing = engine.routing.lock();
        let mut phones = engine.phone_queues.lock();
        routing.note_request(request);

        let mut is_other_links_turn = false;
        let mut is_phone_busy = false;
        loop {
            let rank_of = |partner: &PartnerId, lane: &SmsLane| {
                if directory.is_suspended(partner) {
                    return None;
                }
                match routing.access(lane, request) {
                    LaneAccess::Granted { rank } => Some(rank),
                    LaneAccess::NotItsTurn => {
                        is_other_links_turn = true;
                        None
                    }
                    LaneAccess::Denied => None,
                }
            };
            let may_take = |partner: &PartnerId, _: &SmsLane, job: &Job| {
                let message = phones.identify(partner, job);
                let must_wait = request.work == Work::Submit
                    && phones.turn(message, request.slots_per_phone, now) == PhoneTurn::Wait;
                is_phone_busy |= must_wait;
                !must_wait
            };
            let Some(claim) = engine.sms_outbox.take_where(rank_of, may_take) else {
                return if is_other_links_turn || is_phone_busy {
                    NextJob::NotYet
                } else {
                    NextJob::Nothing
                };
            };
            let partner = claim.partner;
            let job = claim.item;

            // The recipient may have sent STOP while the message was waiting.
            if job.has_opted_out
                && job.delivery.is_unsent()
                && directory.has_opt_out_rule(&partner, &job.message.sender)
            {
                let stopped =
                    JobResult::Event(Box::new(DeliveryEvent::Stopped(opt_out::OPTED_OUT_REASON)));
                drop(self.report(job.id, stopped));
                continue;
            }

            let mut queued = None;
            if request.work == Work::Submit {
                let message = phones.identify(&partner, &job);
                if phones.turn(message, request.slots_per_phone, now) == PhoneTurn::Postpone {
                    let ready_at = phones.postpone(message, now);
                    drop(self.report(job.id, JobResult::Released(ready_at)));
                    continue;
                }
                phones.start(message, now);
                queued = Some(message);
            }

            if routing.count_job(&claim.lane, request.smsc) {
                engine.sms_outbox.wake_edges();
            }
            return NextJob::Job(Box::new(TakenJob {
                job,
                partner,
                queued,
            }));
        }
    }

    /// Lets the next message to a phone go, once the link has ended its attempt at `message`. If
    /// that message is unfinished, returns the time with which the link must release it.
    pub fn end_attempt(&self, message: QueuedMessage, end: AttemptEnd) -> Option<Timestamp> {
        self.0
            .phone_queues
            .lock()
            .end(message, end, Timestamp::now())
    }

    /// Records, for the operator, something that the link has refused or ignored.
    pub fn record_incident(&self, incident: Incident) {
        self.0.record_incident(incident);
    }

    /// Whether `number` is a partner's service number or the voicemail number.
    pub fn is_service_number(&self, number: &Address) -> bool {
        let directory = self.0.directory();
        directory.is_voicemail_number(number)
            || directory
                .partners()
                .any(|partner| partner.profile.listens_on(number))
    }

    /// Returns a receiver that changes whenever the SMS outbox may have something new for a link.
    pub fn job_arrivals(&self) -> watch::Receiver<()> {
        self.0.sms_outbox.arrivals()
    }

    /// Reports the result of a job that the SMSC link has taken. A report is never refused: while
    /// the store is failing, it stays queued.
    pub fn report(&self, job: DeliveryId, result: JobResult) -> Commit<()> {
        self.0.queue.add_job_result(job, result)
    }

    /// Hands over a delivery receipt (DLR). Acknowledge it to the SMSC only after the commit.
    pub fn receipt(&self, receipt: Receipt) -> Commit<()> {
        self.0.queue.add(|batch| batch.receipts.push(receipt))
    }

    /// Hands over an SMS from a phone (MO). Acknowledge it to the SMSC only after the commit.
    pub fn receive(&self, sms: InboundSms) -> Commit<()> {
        self.0.queue.add(|batch| batch.inbound.push(sms))
    }

    /// Changes the state of an SMSC link, which may change which outbox queues this node can send.
    pub fn change_link(&self, smsc: &str, change: impl FnOnce(&mut LinkState)) {
        let engine = &self.0;
        engine
            .routing
            .lock()
            .change_link(smsc, Timestamp::now(), change);
        engine.queue.wake_writer();
        engine.sms_outbox.wake_edges();
    }
}

/// The callback sender's access to the engine.
#[derive(Clone)]
pub struct CallbackHandle(Arc<Engine>);

impl CallbackHandle {
    pub fn new(engine: Arc<Engine>) -> Self {
        Self(engine)
    }

    /// Takes the next callback from an outbox queue (lane) for which `has_room` is true.
    ///
    /// The sender must then [`record an attempt`](Self::record_attempt). Until then the callback
    /// stays reserved for this node.
    pub fn take_callback(
        &self,
        has_room: impl Fn(&PartnerId, &CallbackLane) -> bool,
    ) -> Option<Claim<Callback>> {
        // No queue of callbacks has priority over another, so all get the rank 0.
        self.0.callback_outbox.take(|partner, lane| {
            if has_room(partner, lane) {
                Some(0)
            } else {
                None
            }
        })
    }

    /// Returns a receiver that changes whenever there may be a new callback.
    pub fn callback_arrivals(&self) -> watch::Receiver<()> {
        self.0.callback_outbox.arrivals()
    }

    /// Records how an attempt at a callback ended. The record is never refused: while the store is
    /// failing, it stays queued.
    pub fn record_attempt(&self, callback: &Callback, attempt: AttemptOutcome) -> Commit<()> {
        let row = AttemptRow {
            subject: callback.notification.message_id(),
            record: AttemptRecord {
                at: Timestamp::now(),
                callback: callback.id,
                endpoint: loggable_endpoint(&callback.target.endpoint),
                attempt,
            },
        };
        self.0.queue.add(|batch| batch.callback_attempts.push(row))
    }
}
