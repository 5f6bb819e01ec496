//! All SQL, for SQLite and PostgreSQL.
//!
//! Hot changes queue for [`writer`], which applies each kind in one statement and commits once. Other writes are plain
//! transactions on the same connection. Work for the edges waits in an [`outbox`].

mod accounts;
mod audit;
mod callbacks;
mod charts;
mod claims;
mod cluster;
mod commands;
mod connection;
mod conversations;
mod copy;
mod database;
mod deliveries;
mod desk;
mod erasure;
mod fresh;
mod inbound;
mod jobs;
mod key;
mod location;
mod mailbox;
mod migrations;
mod nonces;
mod opt_outs;
mod outbox;
mod polling;
mod receipts;
mod requests;
mod retention;
mod round;
mod search;
mod sessions;
mod sql;
mod sqlite;
mod subscribers;
mod usage;
mod voicemails;
mod watchers;
mod writer;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Mutex, RwLock, RwLockReadGuard};

use self::database::Database;
use self::key::Key;
use self::outbox::Outbox;
use self::writer::Queue;
use crate::metrics::Metrics;
use crate::model::id::Id;
use crate::model::messaging::directory::Directory;
use crate::model::messaging::message::Job;
use crate::model::messaging::notification::Callback;
use crate::model::messaging::vvm_channel::VvmChannel;
use crate::model::partner::usage::Traffic;
use crate::model::routing::{Routing, RoutingTable};
use crate::model::time::Timestamp;

pub use self::copy::{Copied, copy};
pub use self::deliveries::JobResult;
pub use self::desk::MailboxTx;
pub use self::erasure::Erased;
pub use self::jobs::NextJob;
pub use self::location::Location;
pub use self::outbox::Claim;
pub use self::polling::Selection;
pub use self::retention::Purge;
pub use self::writer::Commit;

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("{}", plainly(.0))]
    Database(sqlx::Error),
    #[error("{0}")]
    Sqlite(#[from] rusqlite::Error),
    #[error("cannot migrate the database: {0}")]
    Migration(#[from] sqlx::migrate::MigrateError),
    #[error("another parlayd is using this database; stop it first")]
    InUse,
    #[error("{0}: {1}")]
    File(PathBuf, std::io::Error),
    #[error("the key file {0} {1}")]
    Key(PathBuf, &'static str),
    #[error("{0}")]
    Copy(String),
    #[error("a stored value is damaged: {0}")]
    Damaged(String),
    #[error("the database did not answer in time")]
    TimedOut,
    #[error("the change could not be committed")]
    NotCommitted,
    #[error("too many changes are waiting to be committed")]
    Overloaded,
}

/// Without the line of PostgreSQL's source, which would read like one of the configuration.
fn plainly(error: &sqlx::Error) -> String {
    error
        .as_database_error()
        .map_or_else(|| error.to_string(), |cause| cause.message().to_owned())
}

impl From<sqlx::Error> for StoreError {
    fn from(error: sqlx::Error) -> Self {
        Self::Database(error)
    }
}

pub struct Settings {
    pub location: Location,
    /// What the operator calls this daemon.
    pub node: String,
    pub key_file: PathBuf,
    /// How long a long inbound message waits for its next part.
    pub reassembly_timeout: Duration,
    /// How long a receipt waits for the answer that gives its id.
    pub orphan_timeout: Duration,
    /// How long after a message an answer from its recipient counts as a reply.
    pub reply_window: Duration,
    /// `None` when voicemail is off.
    pub channel: Option<Arc<VvmChannel>>,
}

pub struct Store {
    settings: Settings,
    database: Database,
    key: Key,
    /// Marks the outbox rows that this process holds in memory.
    run: Id,
    /// The last change to a shared directory that the cache has.
    seen: Mutex<Id>,
    /// Lock it after the directory, and before an outbox.
    routing: Mutex<Routing>,
    /// What the charts do not have yet.
    traffic: Mutex<Option<Traffic>>,
    directory: RwLock<Directory>,
    queue: Queue,
    jobs: Outbox<Job>,
    callbacks: Outbox<Callback>,
    /// Wakes the notifier.
    watchers: tokio::sync::Notify,
    metrics: Arc<Metrics>,
}

impl Store {
    /// Migrates the database and takes back the work of the last run. Nothing is committed before [`Self::start_writer`].
    pub async fn open(
        settings: Settings,
        routes: RoutingTable,
        metrics: Arc<Metrics>,
    ) -> Result<Self, StoreError> {
        // Nodes that start in the same millisecond differ in the counter.
        let run = Id::first_at(Timestamp::now()).plus(rand::random_range(0..1 << 22));
        let database = Database::open(settings.location.clone(), run).await?;
        let mut transaction = database.begin().await?;
        let key = accounts::open_key(&mut transaction, &settings.key_file).await?;
        let directory = accounts::load(&mut transaction, &key, &settings).await?;
        let highest = highest_id(&mut transaction).await?;
        database.ids.lock().skip(highest);
        let seen = transaction
            .shared
            .map(|shared| shared.last_change)
            .unwrap_or_default();
        transaction.commit().await?;
        drop(transaction);
        let queue = Queue::default();
        let store = Self {
            settings,
            database,
            key,
            run,
            seen: Mutex::new(seen),
            routing: Mutex::new(Routing::new(routes, Timestamp::now())),
            traffic: Mutex::default(),
            directory: RwLock::new(directory),
            jobs: Outbox::new(queue.waker()),
            callbacks: Outbox::new(queue.waker()),
            queue,
            watchers: Default::default(),
            metrics,
        };
        store.join().await?;
        Ok(store)
    }

    /// The cache of partners and routes. Hold it briefly, and never across an `await`.
    pub fn directory(&self) -> RwLockReadGuard<'_, Directory> {
        self.directory.read()
    }

    pub fn channel(&self) -> Option<&VvmChannel> {
        self.settings.channel.as_deref()
    }

    /// A secret that all nodes share, and that is for one purpose only.
    pub fn derive_key(&self, purpose: &str) -> [u8; 32] {
        self.key.derive(purpose)
    }

    pub fn metrics(&self) -> &Metrics {
        &self.metrics
    }

    /// The first of `count` fresh, consecutive ids.
    pub fn new_ids(&self, count: usize) -> Id {
        self.database.ids.lock().take(count, Timestamp::now())
    }

    /// The size of each queue, by name.
    pub async fn backlog(&self) -> Result<[(&'static str, usize); 3], StoreError> {
        const COUNT: &str = "SELECT
            (SELECT COUNT(*) FROM deliveries WHERE ready_at IS NOT NULL AND claimed_by IS NULL),
            (SELECT COUNT(*) FROM callbacks WHERE ready_at IS NOT NULL AND claimed_by IS NULL),
            (SELECT COUNT(*) FROM callbacks WHERE ready_at IS NULL)";
        let rows = self.database.readers.run(COUNT, &[]).await?;
        let count = |index| rows.first().map_or(Ok(0), |row| row.count(index));
        Ok([
            ("sms", count(0)? + self.jobs.held()),
            ("callbacks", count(1)? + self.callbacks.held()),
            ("parked_callbacks", count(2)?),
        ])
    }
}

async fn highest_id(connection: &mut connection::Connection) -> Result<Id, StoreError> {
    const HIGHEST: &str = "SELECT COALESCE(MAX(id), 0) FROM (
        SELECT MAX(id) AS id FROM deliveries UNION ALL SELECT MAX(id) FROM inbound UNION ALL
        SELECT MAX(id) FROM callbacks UNION ALL SELECT MAX(id) FROM orphan_receipts UNION ALL
        SELECT MAX(id) FROM audit UNION ALL SELECT MAX(id) FROM batches UNION ALL
        SELECT MAX(id) FROM voicemails UNION ALL SELECT MAX(since) FROM partners) AS highest";
    connection
        .run(HIGHEST, &[])
        .await?
        .first()
        .map_or(Ok(Id::default()), |row| row.id(0))
}
