//! The core as an SMSC link sees it: jobs to take, and things to report.

use tokio::sync::watch;

use super::NextJob;
use super::{Commit, JobResult, Mmm};
use crate::model::id::Id;
use crate::model::messaging::receipt::Receipt;
use crate::model::routing::{JobRequest, LinkState, RoutingTable};
use crate::model::sms::assembly::InboundSms;

impl Mmm {
    /// Whoever takes a job must report an answer for each part, or release it.
    pub fn take_job(&self, asker: JobRequest) -> NextJob {
        self.store.take_job(asker)
    }

    pub fn change_link(&self, smsc: &str, change: impl FnOnce(&mut LinkState)) {
        self.store.change_link(smsc, change);
    }

    pub fn reroute(&self, routes: RoutingTable) {
        self.store.reroute(routes);
    }

    /// Changes whenever there may be a new job.
    pub fn job_arrivals(&self) -> watch::Receiver<()> {
        self.store.job_arrivals()
    }

    pub fn report(&self, job: Id, report: JobResult) -> Commit<()> {
        self.store.report(job, report)
    }

    pub fn receipt(&self, receipt: Receipt) -> Commit<()> {
        self.store.receipt(receipt)
    }

    pub fn receive(&self, sms: InboundSms) -> Commit<()> {
        self.store.receive(sms)
    }
}
