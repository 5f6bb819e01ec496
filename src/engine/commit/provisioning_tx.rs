//! A transaction that changes a partner or a subscription, both in the store and in the in-memory
//! cache (the directory).

use std::sync::Arc;

use crate::engine::{Engine, cluster};
use crate::model::messaging::directory::Directory;
use crate::model::messaging::subscription::Subscription;
use crate::model::partner::{Partner, PartnerId};
use crate::store::StoreError;
use crate::store::db::{Access, Transaction};
use crate::store::tables::changes::{self, Subject};
use crate::store::tables::{partners, quota_counters, subscriptions};

/// The sole right to change partners and subscriptions, from [`Engine::begin_provisioning`].
///
/// While this value lives, the directory (the cache of partners and subscriptions) is up to date
/// and no node can change it. So a check against the directory, such as for overlapping keywords,
/// stays true until the change is made. Each method makes one change, commits it, and returns once
/// every live node has applied it.
pub struct ProvisioningTx<'a> {
    engine: &'a Engine,
    transaction: Transaction<'a>,
}

impl Engine {
    /// Waits until no other node writes, and starts a change to a partner or a subscription.
    pub async fn begin_provisioning(&self) -> Result<ProvisioningTx<'_>, StoreError> {
        Ok(ProvisioningTx {
            engine: self,
            transaction: cluster::begin_with(self, Access::Exclusive).await?,
        })
    }
}

impl ProvisioningTx<'_> {
    /// Creates or replaces a partner.
    pub async fn put_partner(mut self, partner: Arc<Partner>) -> Result<(), StoreError> {
        partners::save(&mut self.transaction, self.engine.store.key(), &partner).await?;
        quota_counters::reset(&self.transaction, &partner.id).await?;
        self.commit(Subject::Partner(&partner.id), |directory| {
            directory.put_partner(partner.clone())
        })
        .await
    }

    /// Deletes a partner with its subscriptions, mailbox, opt-out lists and waiting callbacks.
    /// Messages that it has already sent still go out.
    pub async fn delete_partner(mut self, id: &PartnerId) -> Result<(), StoreError> {
        partners::delete(&mut self.transaction, id).await?;
        quota_counters::reset(&self.transaction, id).await?;
        self.commit(Subject::Partner(id), |directory| {
            directory.remove_partner(id)
        })
        .await
    }

    /// Creates or replaces a subscription.
    pub async fn put_subscription(
        mut self,
        subscription: Arc<Subscription>,
    ) -> Result<(), StoreError> {
        subscriptions::save(&mut self.transaction, &subscription).await?;
        self.commit(Subject::Subscription(&subscription), |directory| {
            directory.put_subscription(subscription.clone())
        })
        .await
    }

    pub async fn delete_subscription(
        mut self,
        subscription: &Subscription,
    ) -> Result<(), StoreError> {
        subscriptions::delete(&mut self.transaction, subscription).await?;
        self.commit(Subject::Subscription(subscription), |directory| {
            directory.remove_subscription(subscription)
        })
        .await
    }

    /// Logs the change for the other nodes, commits, and makes the same change in memory.
    async fn commit(
        self,
        subject: Subject<'_>,
        update_cache: impl FnOnce(&mut Directory),
    ) -> Result<(), StoreError> {
        let Self {
            engine,
            mut transaction,
        } = self;
        let change = changes::append(&transaction, &engine.store, subject).await?;
        transaction.commit().await?;

        // Update the cache before the transaction is dropped, so that the next transaction sees the
        // change.
        update_cache(&mut engine.directory.write());
        if let Some(change) = change {
            *engine.last_change.lock() = change;
        }
        // Suspending or resuming a partner stops or restarts its queues in the SMS outbox, and the
        // writer task must act on that.
        engine.queue.wake_writer();
        drop(transaction);

        cluster::wait_for_other_nodes(engine, change).await;
        Ok(())
    }
}
