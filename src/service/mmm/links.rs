//! The core as an SMSC link sees it: jobs to take, and things to report.

use tokio::sync::watch;

use super::Taken;
use super::{Commit, Mmm, Report};
use crate::model::assembly::InboundSms;
use crate::model::id::Id;
use crate::model::receipt::Receipt;
use crate::model::routing::{Asker, LinkState, Table};

impl Mmm {
    /// Whoever takes a job must report an answer for each part, or release it.
    pub fn take_job(&self, asker: Asker) -> Taken {
        self.store.take_job(asker)
    }

    pub fn change_link(&self, smsc: &str, change: impl FnOnce(&mut LinkState)) {
        self.store.change_link(smsc, change);
    }

    pub fn reroute(&self, routes: Table) {
        self.store.reroute(routes);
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
