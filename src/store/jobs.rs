//! The outbox of the SMSC links: which lane a delivery waits in, and which link takes it.

use std::sync::Arc;

use parking_lot::MutexGuard;
use tokio::sync::watch;

use super::claims::{Queued, Statements, statements};
use super::key::Key;
use super::outbox::Want;
use super::requests::sealed_for;
use super::round::Round;
use super::sql::Row;
use super::{JobResult, Store, StoreError};
use crate::model::messaging::delivery::{Delivery, Event};
use crate::model::messaging::message::{Job, Message};
use crate::model::partner::PartnerId;
use crate::model::partner::opt_out;
use crate::model::routing::{JobRequest, LaneState, LinkState, Routing, RoutingTable};
use crate::model::sms::address::Address;
use crate::model::time::Timestamp;

pub enum NextJob {
    Job(Box<Job>),
    /// There is work, but it is another link's turn. That may change with no arrival.
    NotYet,
    Nothing,
}

impl Store {
    /// Hold it briefly, and never across an `await`.
    pub fn routing(&self) -> MutexGuard<'_, Routing> {
        self.routing.lock()
    }

    /// What waits is sorted again by the new routes.
    pub fn reroute(&self, routes: RoutingTable) {
        self.routing().replace(routes, Timestamp::now());
        self.queue.wake();
        self.jobs.stir();
    }

    pub fn change_link(&self, smsc: &str, change: impl FnOnce(&mut LinkState)) {
        self.routing().change_link(smsc, Timestamp::now(), change);
        self.queue.wake();
        self.jobs.stir();
    }

    pub fn take_job(&self, asker: JobRequest) -> NextJob {
        let (directory, mut routing, mut gave_way) = (self.directory(), self.routing(), false);
        routing.hear(asker);
        loop {
            let claim = self.jobs.take(|partner, lane| {
                if directory.is_suspended(partner) {
                    None
                } else {
                    routing.rank(lane, asker, &mut gave_way)
                }
            });
            let Some(claim) = claim else {
                return if gave_way {
                    NextJob::NotYet
                } else {
                    NextJob::Nothing
                };
            };
            let job = claim.item;
            if job.is_barred
                && job.delivery.is_unsent()
                && directory.heeds_opt_outs(&claim.partner, &job.message.sender)
            {
                drop(self.report(
                    job.id,
                    JobResult::Event(Box::new(Event::Stopped(opt_out::REASON))),
                ));
                continue;
            }
            if routing.count(&claim.lane, asker.smsc) {
                self.jobs.stir();
            }
            return NextJob::Job(Box::new(job));
        }
    }

    pub fn job_arrivals(&self) -> watch::Receiver<()> {
        self.jobs.arrivals()
    }
}

impl Queued for Job {
    fn statements() -> &'static Statements {
        static SQL: Statements = statements!(
            "deliveries",
            "due_at IS NOT NULL",
            "SELECT d.id, d.number, d.state, q.sender, q.content, q.id, q.sealed,
                 (SELECT COUNT(*) FROM opt_outs o WHERE o.partner = d.partner AND o.sender = q.sender AND o.phone = d.number)
             FROM {rows} CROSS JOIN deliveries d CROSS JOIN requests q WHERE d.id = r.id AND q.id = d.request_id"
        );
        &SQL
    }

    fn read(row: &Row, key: &Key) -> Result<Self, StoreError> {
        let content = match row.get(6)? {
            Some(sealed) => key.open_json(&sealed_for(row.id(5)?), sealed)?,
            None => row.json(4)?,
        };
        let (message, is_barred) = (
            Arc::new(Message {
                sender: row.address(3)?,
                content,
            }),
            row.count(7)? > 0,
        );
        Ok(Self {
            id: row.id(0)?,
            request: row.id(5)?,
            to: row.address(1)?,
            delivery: row.json(2)?,
            message,
            is_barred,
        })
    }

    fn gate(store: &Store, now: Timestamp) -> impl Fn(&PartnerId, &str) -> LaneState {
        let (directory, routing) = (store.directory(), store.routing());
        move |partner, lane| {
            if directory.is_suspended(partner) {
                LaneState::Closed
            } else {
                routing.standing(lane, now)
            }
        }
    }

    /// One that is in the wrong lane is given back, which puts it into the right one.
    fn may_go(&self, store: &Store, want: &Want, now: Timestamp) -> bool {
        let is_in_place = store
            .routing()
            .lane(&want.partner, &self.to, &self.delivery, now)
            .as_deref()
            == Some(&*want.lane);
        if !is_in_place {
            drop(store.report(self.id, JobResult::Released(self.id.made_at())));
        }
        is_in_place
    }
}

impl Round<'_> {
    pub fn lane(&self, partner: &str, to: Option<&Address>, delivery: &Delivery) -> Option<String> {
        self.store.routing().lane(partner, to?, delivery, self.now)
    }

    /// Hands a fresh job to the links after the commit, if it can go at once. Returns whether its row is claimed.
    pub fn offer(
        &mut self,
        partner: &PartnerId,
        lane: &str,
        ready_at: Timestamp,
        job: Job,
    ) -> bool {
        if Job::gate(self.store, self.now)(partner, lane) == LaneState::Open {
            return self
                .store
                .jobs
                .offer(partner, lane, ready_at, self.now, (job.id, job));
        }
        self.store.jobs.note_stored(partner, lane, ready_at);
        self.outcomes.left_for_others = true;
        false
    }
}
