//! The Multi-Media Messaging (MMM) core: the rules that run inside a commit.
//!
//! A change of state and the work that it causes are committed together. A receipt (DLR), for
//! example, is matched, changes its delivery's status and queues the partner's callback in one
//! transaction. So those rules cannot live in a service, and they are here.
//!
//! Each module imports only those below it in this table.
//!
//! | Module | Job |
//! |---|---|
//! | [`commit`] | The kinds of transaction: the group commit, mailboxes, provisioning, erasure |
//! | [`traces`] | Starting and ending PDU traces, and storing their PDUs |
//! | [`inbound`] | MO messages: reassembly, first-word routing, STOP words, voicemail commands |
//! | [`outbound`] | MT messages: accepting, quota, the SMSC's answers, receipts, deadlines |
//! | [`batch`] | [`batch::BatchTx`], the transaction in which those rules run |
//! | [`cluster`] | Heartbeats, takeover, and keeping each node's memory up to date |
//! | [`handles`] | What SMSC links and the callback sender may do |
//! | [`incidents`] | The record of whatever was refused, ignored or unmatched |
//! | [`outbox`] | The queues of work that waits for an SMSC link or the callback sender |
//! | [`queue`] | The changes that wait for the next group commit |
//! | [`trace_recorder`] | The running PDU traces, and the PDUs that are not stored yet |

mod batch;
mod clock_steps;
mod cluster;
mod commit;
mod handles;
mod inbound;
mod incidents;
mod outbound;
mod outbox;
mod queue;
mod trace_recorder;
mod traces;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::{Duration, Instant};

use parking_lot::{Mutex, RwLock, RwLockReadGuard};
use tokio::sync::Notify;

pub use self::commit::{Erased, MailboxScope, MailboxTx};
pub use self::handles::{CallbackHandle, LinkHandle, NextJob};
pub use self::outbox::Claim;
use self::outbox::Outbox;
use self::queue::WriteQueue;
pub use self::queue::{Commit, JobResult};
pub use self::trace_recorder::TraceRecorder;
use crate::metrics::Metrics;
use crate::model::id::ChangeId;
use crate::model::messaging::directory::Directory;
use crate::model::messaging::incident_limiter::IncidentLimiter;
use crate::model::messaging::job::Job;
use crate::model::messaging::notification::Callback;
use crate::model::messaging::vvm_channel::VvmChannel;
use crate::model::partner::usage::Traffic;
use crate::model::routing::{PhoneQueues, Routing, RoutingTable};
use crate::model::time::Timestamp;
use crate::store::tables::deliveries::Backlog;
use crate::store::{Store, StoreError, tables};

/// How often a node stores the incidents and the traced PDUs that it has in memory.
pub const DIAGNOSTICS_SAVE_INTERVAL: Duration = Duration::from_secs(1);

pub struct Settings {
    /// The operator's name for this daemon.
    pub node_name: String,
    /// How long a long inbound message waits for its next part.
    pub reassembly_timeout: Duration,
    /// How long an unmatched receipt waits for the `submit_sm_resp` that gives its message id.
    pub orphan_timeout: Duration,
    /// For how long after a partner's message an SMS from its recipient counts as a reply.
    pub reply_window: Duration,
    /// The channel for visual voicemail SMS, or `None` when voicemail is off.
    pub vvm_channel: Option<Arc<VvmChannel>>,
}

/// One node's Multi-Media Messaging (MMM) core: the store, and the state in memory that changes in
/// step with it.
///
/// The daemon makes one with [`Engine::open`], starts its writer task, and shares it among the
/// services. The engine guarantees that:
///
/// - a caller hears of success only after the change is synced to disk;
/// - an SMSC link or the callback sender gets work only after the commit that caused it;
/// - only one transaction writes at a time on this node. Other nodes of a cluster write at the same
///   time, so a transaction locks whatever it reads and then changes.
///
/// Locks are taken in this order: `directory`, `routing`, `phone_queues`, an outbox. None is held
/// across an `await`.
pub struct Engine {
    settings: Settings,
    store: Arc<Store>,
    metrics: Arc<Metrics>,
    opened_at: Instant,
    /// The cache of all partners and subscriptions. It changes only during a transaction.
    directory: RwLock<Directory>,
    /// The last row of the table `changes` that this node has applied.
    last_change: Mutex<ChangeId>,
    has_had_peers: AtomicBool,
    routing: Mutex<Routing>,
    /// The phones that the links are submitting to, or that an SMSC has recently refused.
    phone_queues: Mutex<PhoneQueues>,
    rates: cluster::ClusterRates,
    queue: WriteQueue,
    sms_outbox: Outbox<Job>,
    callback_outbox: Outbox<Callback>,
    /// Wakes the SIP notifier, which reads the NOTIFYs that are due from the table `watchers`.
    watchers_changed: Notify,
    /// The counts that have yet to be added to the console's charts.
    unsaved_traffic: Mutex<Option<Traffic>>,
    /// The recent incidents. No other lock is taken while this one is held.
    incidents: Mutex<IncidentLimiter>,
    trace_recorder: Arc<TraceRecorder>,
}

impl Engine {
    /// Loads the partners and subscriptions, and takes over the work of daemons that have stopped.
    ///
    /// Queued changes are not committed until [`Self::start_writer`] is called.
    pub async fn open(
        store: Arc<Store>,
        settings: Settings,
        routes: RoutingTable,
        metrics: Arc<Metrics>,
    ) -> Result<Self, StoreError> {
        let mut transaction = store.begin().await?;
        let directory = cluster::load_directory(&mut transaction, &store, &settings).await?;
        let trace_recorder = Arc::new(TraceRecorder::new(settings.node_name.clone()));
        trace_recorder.update(tables::traces::all(&mut transaction).await?, 0);
        let last_change = match transaction.cluster() {
            Some(cluster) => cluster.last_change,
            None => ChangeId::default(),
        };
        transaction.commit().await?;
        drop(transaction);

        let wake_writer = Arc::new(Notify::new());
        let engine = Self {
            settings,
            store,
            metrics,
            opened_at: Instant::now(),
            directory: RwLock::new(directory),
            last_change: Mutex::new(last_change),
            has_had_peers: AtomicBool::new(false),
            routing: Mutex::new(Routing::new(routes, Timestamp::now())),
            phone_queues: Mutex::default(),
            rates: cluster::ClusterRates::default(),
            sms_outbox: Outbox::new(wake_writer.clone()),
            callback_outbox: Outbox::new(wake_writer.clone()),
            queue: WriteQueue::new(wake_writer),
            watchers_changed: Notify::new(),
            unsaved_traffic: Mutex::default(),
            incidents: Mutex::default(),
            trace_recorder,
        };
        cluster::join(&engine).await?;
        Ok(engine)
    }

    /// The store, for queries and for changes that need none of the engine's message handling.
    pub fn store(&self) -> &Arc<Store> {
        &self.store
    }

    pub fn metrics(&self) -> &Metrics {
        &self.metrics
    }

    /// The cache of partners and subscriptions. Hold it briefly, and never across an `await`.
    pub fn directory(&self) -> RwLockReadGuard<'_, Directory> {
        self.directory.read()
    }

    /// The voicemail SMS channel, or `None` when voicemail is off.
    pub fn vvm_channel(&self) -> Option<&VvmChannel> {
        self.settings.vvm_channel.as_deref()
    }

    /// Whether any SMSC gives receipts, so that partners may ask for them.
    pub fn has_receipts(&self) -> bool {
        self.routing.lock().table().has_receipts()
    }

    /// Switches to reloaded routes. Waiting messages are routed again where that is needed.
    pub fn replace_routes(&self, routes: RoutingTable) {
        self.routing.lock().replace(routes, Timestamp::now());
        self.queue.wake_writer();
        self.sms_outbox.wake_edges();
    }

    /// Counts the SMS and callbacks that wait in the outboxes: the rows that no node has claimed,
    /// and the items that this node has in memory.
    pub async fn backlog(&self) -> Result<Backlog, StoreError> {
        let mut backlog = self.store.unclaimed_backlog().await?;
        backlog.sms += self.sms_outbox.len();
        backlog.callbacks += self.callback_outbox.len();
        Ok(backlog)
    }

    /// Adds the traffic since the last call to the console's charts.
    pub async fn save_traffic(&self) -> Result<(), StoreError> {
        let unsaved = self.unsaved_traffic.lock().take();
        let Some(traffic) = unsaved else {
            return Ok(());
        };

        let result = self.store.add_traffic(&traffic).await;
        if result.is_err() {
            let mut unsaved = self.unsaved_traffic.lock();
            unsaved.get_or_insert_default().extend(&traffic);
        }
        result
    }

    /// Stores the incidents and the traced PDUs that this node has in memory.
    pub async fn save_diagnostics(&self) -> Result<(), StoreError> {
        self.save_incidents().await?;
        self.save_traced_pdus().await
    }

    /// Waits until a commit may have made a SIP watcher due sooner. Only one task may wait.
    pub async fn watchers_changed(&self) {
        self.watchers_changed.notified().await;
    }
}
