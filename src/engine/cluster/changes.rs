//! Keeping each node's in-memory state up to date: the directory (its cache of partners and
//! subscriptions), the outboxes and the running PDU traces.
//!
//! A transaction adds a row to the table `changes` when it changes a partner or a subscription, or
//! when it recalls work, which makes the nodes read their in-memory outbox items again. Each node
//! applies the new rows when its next transaction begins.

use std::time::Duration;

use tokio::time::{sleep, timeout};

use crate::engine::{Engine, Settings};
use crate::model::id::ChangeId;
use crate::model::messaging::directory::Directory;
use crate::model::partner::PartnerId;
use crate::store::db::Connection;
use crate::store::tables::changes::{self, Change, Recall, Subject};
use crate::store::tables::{partners, subscriptions, traces};
use crate::store::{Store, StoreError};

/// How long to wait for the other nodes to apply a change. They are checked every `CHECK_EVERY`.
const WAIT_LIMIT: Duration = Duration::from_secs(2);
const CHECK_EVERY: Duration = Duration::from_millis(2);
/// A node that has had no heartbeat for this long is not waited for.
const ALIVE_WITHIN: Duration = Duration::from_secs(3);

/// Reads all partners and subscriptions.
pub async fn load_directory(
    connection: &mut Connection,
    store: &Store,
    settings: &Settings,
) -> Result<Directory, StoreError> {
    let voicemail_number = settings
        .vvm_channel
        .as_ref()
        .map(|channel| channel.number.clone());
    let mut directory = Directory::new(voicemail_number);
    for partner in partners::all(connection, store.key()).await? {
        directory.put_partner(partner);
    }
    for subscription in subscriptions::all(connection).await? {
        directory.put_subscription(subscription);
    }
    Ok(directory)
}

/// Applies to this node's memory the rows of the table `changes` that it has not seen yet.
pub(super) async fn catch_up(
    engine: &Engine,
    connection: &mut Connection,
) -> Result<(), StoreError> {
    // There are only a few PDU traces, so they are read again after a change of any kind.
    let current_traces = traces::all(connection).await?;
    engine.trace_recorder.update(current_traces, 0);

    let last_seen = *engine.last_change.lock();
    let Some(changes) = changes::after(connection, engine.store.key(), last_seen).await? else {
        // The table `changes` cannot say what this node has missed, so reload all partners and
        // subscriptions, and all outbox items in memory.
        let directory = load_directory(connection, &engine.store, &engine.settings).await?;
        *engine.directory.write() = directory;
        recall_on_this_node(engine, &Recall::Everything);
        return Ok(());
    };

    let mut directory = engine.directory.write();
    for change in changes {
        match change {
            Change::Recall(recall) => recall_on_this_node(engine, &recall),
            Change::Partner { id, current } => {
                // A different `first_id` means that the cached partner was deleted, and perhaps
                // created again under the same name. Remove it with its subscriptions.
                let cached_first_id = directory.partner(&id).map(|partner| partner.first_id);
                if cached_first_id != current.as_ref().map(|partner| partner.first_id) {
                    directory.remove_partner(&id);
                }
                if let Some(partner) = current {
                    directory.put_partner(partner);
                }
            }
            Change::Subscription {
                partner,
                kind,
                name,
                current,
            } => {
                if let Some(cached) = directory.subscription(&partner, kind, &name).cloned() {
                    directory.remove_subscription(&cached);
                }
                if let Some(subscription) = current {
                    directory.put_subscription(subscription);
                }
            }
        }
    }
    Ok(())
}

/// Makes every node drop the outbox items that `recall` selects from memory and read them again,
/// because the transaction makes them out of date. For example, a STOP message affects the SMS that
/// wait for that phone.
///
/// Returns what to pass to [`wait_for_other_nodes`] after the commit.
pub async fn recall(
    engine: &Engine,
    connection: &Connection,
    recall: Recall,
) -> Result<Option<ChangeId>, StoreError> {
    recall_on_this_node(engine, &recall);
    changes::append(connection, &engine.store, Subject::Recall(&recall)).await
}

/// Makes every node read the table `traces` again. Returns what to pass to
/// [`wait_for_other_nodes`] after the commit.
///
/// A node reads the traces after any change, so this logs a change of a partner that cannot exist.
pub async fn announce_traces(
    engine: &Engine,
    connection: &Connection,
) -> Result<Option<ChangeId>, StoreError> {
    let nobody = PartnerId::from("");
    changes::append(connection, &engine.store, Subject::Partner(&nobody)).await
}

pub(super) fn recall_on_this_node(engine: &Engine, recall: &Recall) {
    match recall {
        Recall::Everything => {
            engine.sms_outbox.recall(|_| true);
            engine.callback_outbox.recall(|_| true);
        }
        Recall::JobsFor(phone) => engine.sms_outbox.recall(|job| job.to == *phone),
    }
}

/// Waits briefly until every live node has applied a committed change, so that the caller's next
/// request sees it at any node.
///
/// Drop the transaction first. `change` is `None` on SQLite.
pub async fn wait_for_other_nodes(engine: &Engine, change: Option<ChangeId>) {
    let Some(change) = change else {
        return;
    };
    let wait = async {
        while let Ok(true) = engine.store.is_any_node_behind(change, ALIVE_WITHIN).await {
            sleep(CHECK_EVERY).await;
        }
    };
    // The time-out is harmless: a node that has not applied the change by then does so before it
    // next writes.
    let _ = timeout(WAIT_LIMIT, wait).await;
}
