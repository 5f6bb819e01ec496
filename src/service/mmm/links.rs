//! The core as an SMSC link sees it: jobs to take, and things to report.

use tokio::sync::watch;

use super::{Commit, Mmm, Report};
use crate::model::assembly::InboundSms;
use crate::model::delivery::Work;
use crate::model::id::Id;
use crate::model::message::Job;
use crate::model::receipt::Receipt;
use crate::store::Via;

impl Mmm {
    /// The next job for a link to `smsc`. Whoever takes it must report an answer for each part, or release it.
    pub fn take_job(&self, smsc: &str, may_query: bool) -> Option<Job> {
        let known = |name: &str| self.smscs.iter().find(|known| known.name == name);
        self.store.take_job(|work, via| match (work, via) {
            (Work::Query, _) => may_query && via == Via::Only(smsc),
            (Work::Submit, Via::Any) => true,
            (Work::Submit, Via::AnyWithReceipts) => {
                known(smsc).is_some_and(|own| own.has_receipts) || self.check_receipts().is_err()
            }
            // What an SMSC left half sent when it went from the configuration starts over at any other.
            (Work::Submit, Via::Only(name)) => name == smsc || known(name).is_none(),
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
