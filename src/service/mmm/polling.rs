//! Polling an off-line registration for mobile-originated (MO) messages (TR 102 397-4-2, 6.1.8).

use super::Mmm;
use crate::model::fault::Fault;
use crate::model::id::InboundId;
use crate::model::messaging::inbound_message::InboundMessage;
use crate::model::messaging::subscription::SubscriptionKind;
use crate::model::partner::Partner;
use crate::model::time::Timestamp;
use crate::store::tables::inbound::Selection;

/// Options that select the MO messages which a poll returns. The default is the behaviour of SOAP's
/// `getReceivedSms`: return the oldest messages, up to `max_batch`, and remove them.
#[derive(Default)]
pub struct PollOptions {
    pub newest_first: bool,
    /// How many messages to return. `max_batch` is both the default and the maximum.
    pub limit: Option<usize>,
    /// Whether the returned messages stay on the registration, for the next poll to return again.
    pub keep_messages: bool,
}

/// What becomes of a message that a poll has returned.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum AfterPoll {
    /// The message stays on the registration, for the next poll to return again.
    Keep,
    /// No later poll returns the message.
    Remove,
}

impl Mmm {
    /// `getReceivedSms`: returns up to a limit of the MO messages that wait on a registration,
    /// which is a subscription that the operator provisions and the partner polls.
    pub async fn poll_received(
        &self,
        partner: &Partner,
        registration: &str,
        options: &PollOptions,
    ) -> Result<Vec<InboundMessage>, Fault> {
        let registration =
            self.subscription(partner, SubscriptionKind::Registration, registration)?;
        let limit = self.batch_size(options.limit);
        let selection = if options.newest_first {
            Selection::Newest(limit)
        } else {
            Selection::Oldest(limit)
        };

        let remove = !options.keep_messages;
        Ok(self.store.poll(&registration, selection, remove).await?)
    }

    /// Returns the MO message with the given id, from those that wait on an off-line registration.
    pub async fn poll_received_by_id(
        &self,
        partner: &Partner,
        registration: &str,
        message_id: &str,
        after_poll: AfterPoll,
    ) -> Result<InboundMessage, Fault> {
        let registration =
            self.subscription(partner, SubscriptionKind::Registration, registration)?;
        let unknown = || Fault::unknown("messageId", message_id);
        let id: InboundId = message_id.parse().map_err(|_| unknown())?;

        let remove = after_poll == AfterPoll::Remove;
        let mut messages = self
            .store
            .poll(&registration, Selection::One(id), remove)
            .await?;
        messages.pop().ok_or_else(unknown)
    }

    /// Counts the MO messages that wait on an off-line registration for the partner to poll them.
    pub async fn count_received(
        &self,
        partner: &Partner,
        registration: &str,
    ) -> Result<usize, Fault> {
        let registration =
            self.subscription(partner, SubscriptionKind::Registration, registration)?;
        Ok(self.store.count_waiting(&registration).await?)
    }

    /// Makes the MO messages that a partner has polled or deleted from a registration wait there
    /// again, for the operator. Returns how many messages that was.
    ///
    /// Only the messages that were received from `since` on, and are still retained, are requeued.
    /// A message that parlayd 0.2 handed out is never requeued, because that release did not record
    /// the message's registration.
    pub async fn requeue_polled(
        &self,
        partner: &str,
        registration: &str,
        since: Timestamp,
    ) -> Result<usize, Fault> {
        let account = self.engine.directory().partner(partner).cloned();
        let account = account.ok_or_else(|| Fault::unknown("partner", partner))?;
        let registration =
            self.subscription(&account, SubscriptionKind::Registration, registration)?;

        Ok(self.store.requeue_polled(&registration, since).await?)
    }
}
