//! The core as an SMSC link sees it: jobs to take, and things to report.

use tokio::sync::watch;

use super::{Commit, Mmm, Report};
use crate::model::assembly::InboundSms;
use crate::model::delivery::Work;
use crate::model::id::Id;
use crate::model::message::Job;
use crate::model::receipt::Receipt;

impl Mmm {
    /// The next job for a link to `smsc`. Whoever takes it must report an answer for each part, or release it.
    pub fn take_job(&self, smsc: &str, may_query: bool) -> Option<Job> {
        let is_gone = |name: &str| self.smscs.iter().all(|smsc| smsc.name != name);
        self.store.take_job(|work, tied_to| match work {
            Work::Submit => tied_to.is_none_or(|name| name == smsc || is_gone(name)),
            Work::Query => may_query && tied_to == Some(smsc),
        })
    }

    /// Changes whenever there may be a new job.
    pub fn job_arrivals(&self) -> watch::Receiver<()> {
        self.store.job_arrivals()
    }

    pub fn report(&self, job: Id, report: Report) -> Commit<()> {
        self.store.report(job, report)
    }

    pub fn receipt(&self, receipt: Receipt) -> Commit<()> {
        self.store.receipt(receipt)
    }

    pub fn receive(&self, sms: InboundSms) -> Commit<()> {
        self.store.receive(sms)
    }
}
