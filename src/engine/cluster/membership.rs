//! Joining and leaving a cluster, heartbeats, and taking over from a node that has died.
//!
//! A node's claims on outbox rows, which reserve those rows for it to send, are valid while it has
//! a row in the table `nodes`. Its heartbeat renews that row. When the heartbeats stop, another
//! node deletes the row and releases the claims.

use std::sync::atomic::Ordering;
use std::time::Duration;

use futures_util::try_join;
use tokio::time::{Instant, sleep_until, timeout, timeout_at};

use super::changes::{catch_up, recall_on_this_node};
use super::leases::{CONNECTED_LEASE, DISCONNECTED_LEASE, LeaseWatch};
use super::second_try::retry_orphans_forever;
use crate::engine::{Engine, outbox};
use crate::model::messaging::job::Job;
use crate::model::messaging::notification::Callback;
use crate::store::StoreError;
use crate::store::db::{Access, Connection, Listener, LockClass, Topic, Transaction};
use crate::store::tables::changes::Recall;
use crate::store::tables::nodes::{self, Heartbeat};
use crate::store::tables::{claims, usage, watchers};

const HEARTBEAT_EVERY: Duration = Duration::from_secs(1);

impl Engine {
    /// Whether this node has shared the database with another node at any time since it started.
    pub(in crate::engine) fn has_had_peers(&self) -> bool {
        self.has_had_peers.load(Ordering::Relaxed)
    }
}

/// Starts a transaction in which this node is a member of the cluster, and its directory (the cache
/// of partners and subscriptions) has every change that any node has committed.
///
/// Every transaction that reads the directory or claims outbox rows must be started by this
/// function.
pub async fn begin(engine: &Engine) -> Result<Transaction<'_>, StoreError> {
    begin_with(engine, Access::Shared).await
}

/// Like [`begin`], but `access` says whether other nodes may write meanwhile.
pub async fn begin_with(engine: &Engine, access: Access) -> Result<Transaction<'_>, StoreError> {
    let mut transaction = engine.store.begin_with(access).await?;
    let Some(cluster) = transaction.cluster() else {
        return Ok(transaction);
    };

    if !cluster.is_member {
        tracing::info!(node = engine.settings.node_name, "joining the cluster");
        // If another node has declared this node dead, it has released this node's outbox rows. So
        // drop the copies of those rows from memory.
        recall_on_this_node(engine, &Recall::Everything);
        transaction.skip_sequence_number();
        renew_lease(engine, &transaction).await?;
    }

    if cluster.last_change != *engine.last_change.lock() {
        transaction.skip_sequence_number();
        catch_up(engine, &mut transaction).await?;
        *engine.last_change.lock() = cluster.last_change;
        engine.queue.wake_writer();
    }
    Ok(transaction)
}

/// At start-up, takes over the work of every daemon that has exited, such as this node before a
/// restart.
pub async fn join(engine: &Engine) -> Result<(), StoreError> {
    let mut transaction = begin_with(engine, Access::Exclusive).await?;
    // A node that has only lost its session may use its share of a cluster-wide rate until its
    // lease ends. With such a rate, it is therefore removed only then.
    if transaction.is_postgres() && !engine.has_cluster_rate() {
        let mut exited = nodes::heartbeats(&transaction, engine.store.node()).await?;
        exited.retain(|heartbeat| !heartbeat.is_connected);
        remove_dead_nodes(&transaction, &exited).await?;
    }
    release_abandoned_claims(&mut transaction).await?;
    transaction.commit().await?;
    drop(transaction);

    // A heartbeat gives a node that runs alone its shares of the rates, before the node listens.
    if engine.store.is_shared() {
        heartbeat(engine, &mut LeaseWatch::default()).await?;
    }
    discover_work(engine).await
}

/// At shutdown, hands this node's work to the other nodes at once.
pub async fn leave(engine: &Engine) -> Result<(), StoreError> {
    if !engine.store.is_shared() {
        return Ok(());
    }
    let mut transaction = engine.store.begin_exclusive().await?;
    nodes::delete(&transaction, engine.store.node()).await?;
    release_abandoned_claims(&mut transaction).await?;
    transaction.commit().await
}

/// Does the work that a node has only in a cluster. Never returns.
pub async fn stay_in_cluster(engine: &Engine) {
    if !engine.store.is_shared() {
        return std::future::pending().await;
    }
    tokio::join!(send_heartbeats(engine), retry_orphans_forever(engine));
}

/// Sends this node's heartbeats, and acts on the other nodes' announcements (PostgreSQL NOTIFY).
/// Never returns.
async fn send_heartbeats(engine: &Engine) {
    let mut listener: Option<Listener> = None;
    let mut leases = LeaseWatch::default();
    loop {
        // A failed heartbeat is not logged, because the writer task already logs a failing store.
        let result = timeout(CONNECTED_LEASE, heartbeat(engine, &mut leases)).await;
        let is_healthy = matches!(result, Ok(Ok(())));

        if let Some(connected) = &listener
            && !connected.is_alive().await
        {
            listener = None;
        }
        if listener.is_none() {
            listener = engine.store.listen().await.ok();
        }
        follow_announcements(engine, &mut listener, is_healthy).await;
    }
}

/// Acts on the other nodes' announcements (PostgreSQL NOTIFY), and returns when it is time for the
/// next heartbeat.
async fn follow_announcements(engine: &Engine, listener: &mut Option<Listener>, is_healthy: bool) {
    let next_heartbeat = Instant::now() + HEARTBEAT_EVERY;
    let look_for_work = async || {
        if is_healthy {
            // A failure is ignored, because the search for unclaimed work is repeated after the
            // next heartbeat.
            let _ = timeout(HEARTBEAT_EVERY, discover_work(engine)).await;
        }
    };

    // An announcement can be lost, so check for due SIP watchers and unclaimed work after every
    // heartbeat.
    engine.watchers_changed.notify_one();
    look_for_work().await;

    while let Some(connected) = listener {
        match timeout_at(next_heartbeat, connected.next()).await {
            Err(_) => return,
            Ok(Err(_)) => *listener = None,
            Ok(Ok(_)) if Instant::now() >= next_heartbeat => return,
            // A partner or other cached state has changed. Return for an early heartbeat, which
            // applies the change and confirms it to the node that made it.
            Ok(Ok(Topic::Directory)) => return,
            Ok(Ok(Topic::Work)) => look_for_work().await,
            Ok(Ok(Topic::Watchers)) => engine.watchers_changed.notify_one(),
        }
    }
    sleep_until(next_heartbeat).await;
}

/// Renews this node's lease, and takes over from the nodes whose leases have run out.
async fn heartbeat(engine: &Engine, leases: &mut LeaseWatch) -> Result<(), StoreError> {
    let this_node = engine.store.node();

    let mut transaction = begin(engine).await?;
    transaction.lock_all(LockClass::Heartbeats).await?;
    engine.prepare_heartbeat(DISCONNECTED_LEASE);
    renew_lease(engine, &transaction).await?;
    let (others, heartbeats) = try_join!(
        nodes::others(&transaction, this_node),
        nodes::heartbeats(&transaction, this_node),
    )?;
    let dead = leases.find_dead(heartbeats, Instant::now().into_std());
    for heartbeat in &dead {
        nodes::disconnect(&transaction, heartbeat.node).await?;
    }
    transaction.commit().await?;
    drop(transaction);

    if !others.is_empty() {
        engine.has_had_peers.store(true, Ordering::Relaxed);
    }
    engine.note_other_nodes(others);
    if !dead.is_empty() {
        take_over(engine, &dead).await?;
    }
    Ok(())
}

/// Takes over the work of the nodes whose leases have run out.
///
/// The transaction is exclusive, so that no node claims a row while it is being removed.
async fn take_over(engine: &Engine, dead: &[Heartbeat]) -> Result<(), StoreError> {
    let mut transaction = begin_with(engine, Access::Exclusive).await?;
    remove_dead_nodes(&transaction, dead).await?;
    release_abandoned_claims(&mut transaction).await?;
    transaction.commit().await
}

async fn renew_lease(engine: &Engine, connection: &Connection) -> Result<(), StoreError> {
    let last_change = *engine.last_change.lock();
    nodes::heartbeat(connection, &engine.own_node(), last_change).await
}

/// Removes the nodes whose last heartbeats are `dead`, unless they have had another since.
async fn remove_dead_nodes(connection: &Connection, dead: &[Heartbeat]) -> Result<(), StoreError> {
    for heartbeat in dead {
        if let Some(node) = nodes::delete_dead(connection, heartbeat).await? {
            tracing::warn!(node, "taking over the work of a node that has gone");
        }
    }
    Ok(())
}

/// Releases the outbox rows and SIP watchers held by any node that has no row in `nodes`, and
/// totals the usage that it has counted. On SQLite that table is empty, so all rows are released.
async fn release_abandoned_claims(transaction: &mut Transaction<'_>) -> Result<(), StoreError> {
    claims::release_abandoned::<Job>(transaction).await?;
    claims::release_abandoned::<Callback>(transaction).await?;
    watchers::release_abandoned(transaction).await?;
    usage::fold_abandoned(transaction).await?;
    transaction.announce(Topic::Work);
    transaction.announce(Topic::Watchers);
    Ok(())
}

/// Finds the outbox queues (lanes) that have rows which no node has claimed, and wakes the writer
/// task to claim them.
async fn discover_work(engine: &Engine) -> Result<(), StoreError> {
    outbox::discover_lanes::<Job>(engine).await?;
    outbox::discover_lanes::<Callback>(engine).await?;
    engine.queue.wake_writer();
    Ok(())
}
