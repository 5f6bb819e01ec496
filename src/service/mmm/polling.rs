//! Polling an off-line registration (TR 102 397-4-2, 6.1.8).

use super::Mmm;
use crate::model::fault::Fault;
use crate::model::messaging::message::InboundMessage;
use crate::model::messaging::subscription::SubscriptionKind;
use crate::model::partner::Partner;
use crate::store::Selection;

#[derive(Default)]
pub struct Poll {
    pub newest_first: bool,
    pub limit: Option<usize>,
    /// Leave the messages for the next poll too.
    pub leave: bool,
}

impl Mmm {
    /// `getReceivedSms`
    pub async fn received(
        &self,
        partner: &Partner,
        registration: &str,
        poll: &Poll,
    ) -> Result<Vec<InboundMessage>, Fault> {
        let (route, limit) = (
            self.route(partner, SubscriptionKind::Registration, registration)?,
            self.batch(poll.limit),
        );
        let selection = if poll.newest_first {
            Selection::Newest(limit)
        } else {
            Selection::Oldest(limit)
        };
        Ok(self.store.poll(&route, selection, !poll.leave).await?)
    }

    /// One message that waits. With `take` it waits no longer.
    pub async fn received_one(
        &self,
        partner: &Partner,
        registration: &str,
        id: &str,
        take: bool,
    ) -> Result<InboundMessage, Fault> {
        let (route, unknown) = (
            self.route(partner, SubscriptionKind::Registration, registration)?,
            || Fault::unknown("messageId", id),
        );
        self.store
            .poll(
                &route,
                Selection::One(id.parse().map_err(|_| unknown())?),
                take,
            )
            .await?
            .pop()
            .ok_or_else(unknown)
    }

    pub async fn count_received(
        &self,
        partner: &Partner,
        registration: &str,
    ) -> Result<usize, Fault> {
        Ok(self
            .store
            .count_waiting(&*self.route(partner, SubscriptionKind::Registration, registration)?)
            .await?)
    }
}
