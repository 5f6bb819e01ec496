//! A transaction on subscribers and their mailboxes. The SMS and the notices that it causes commit with it.

use super::database::{Topic, Transaction};
use super::round::Round;
use super::{Store, StoreError};
use crate::model::messaging::request::NewRequest;

/// Nothing else writes while this is held, so what is read through it stays true. Dropping it undoes all.
pub struct MailboxTx<'a> {
    pub(super) store: &'a Store,
    pub(super) transaction: Transaction<'a>,
    requests: Vec<NewRequest>,
    pub(super) wakes_notifier: bool,
}

impl Store {
    pub async fn begin_mailbox_tx(&self) -> Result<MailboxTx<'_>, StoreError> {
        Ok(MailboxTx {
            store: self,
            transaction: self.begin().await?,
            requests: Vec::new(),
            wakes_notifier: false,
        })
    }
}

impl MailboxTx<'_> {
    /// For a change so large that working it out takes seconds, which would otherwise look like a node that hangs.
    pub async fn take_time(&mut self) -> Result<(), StoreError> {
        if self.transaction.is_postgres() {
            self.transaction
                .run("SET LOCAL idle_in_transaction_session_timeout = '15s'", &[])
                .await?;
        }
        Ok(())
    }

    pub fn send(&mut self, request: NewRequest) {
        self.requests.push(request);
    }

    pub async fn commit(mut self) -> Result<(), StoreError> {
        let mut round = Round::open(self.store, &mut self.transaction).await?;
        round.insert_requests(&self.requests).await?;
        let outcomes = round.finish().await?;
        if self.wakes_notifier {
            self.transaction.announce(Topic::Watchers);
        }
        self.store
            .conclude(&mut self.transaction, &outcomes)
            .await?;
        self.store.queue.wake();
        if self.wakes_notifier {
            self.store.watchers.notify_one();
        }
        outcomes.record(self.store, false);
        Ok(())
    }
}
