//! All SQL, for SQLite and PostgreSQL.
//!
//! Hot changes queue for [`writer`], which applies each kind in one statement and commits once. Other writes are plain
//! transactions on the same connection. Work for the edges waits in an [`outbox`].

mod accounts;
mod callbacks;
mod claims;
mod commands;
mod conversations;
mod database;
mod deliveries;
mod desk;
mod inbound;
mod key;
mod mailbox;
mod nonces;
mod outbox;
mod polling;
mod receipts;
mod requests;
mod round;
mod sql;
mod subscribers;
mod voicemails;
mod watchers;
mod writer;

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Mutex, RwLock, RwLockReadGuard};

use self::database::Database;
pub use self::database::Location;
pub use self::deliveries::{Report, Via};
pub use self::desk::Desk;
use self::key::Key;
pub use self::outbox::Claim;
use self::outbox::Outbox;
pub use self::polling::Selection;
pub use self::writer::Commit;
use self::writer::Queue;
use crate::metrics::Metrics;
use crate::model::directory::Directory;
use crate::model::id::{Id, Ids};
use crate::model::message::Job;
use crate::model::notification::Callback;
use crate::model::time::Timestamp;
use crate::model::vvm::channel::Channel;

#[derive(Debug, thiserror::Error)]
pub enum StoreError {
    #[error("{0}")]
    Database(#[from] sqlx::Error),
    #[error("cannot migrate the database: {0}")]
    Migration(#[from] sqlx::migrate::MigrateError),
    #[error("another parlayd is using this database; stop it first")]
    InUse,
    #[error("{0}: {1}")]
    File(PathBuf, std::io::Error),
    #[error("the key file {0} {1}")]
    Key(PathBuf, &'static str),
    #[error("a stored value is damaged: {0}")]
    Damaged(String),
    #[error("the database did not answer in time")]
    TimedOut,
    #[error("the change could not be committed")]
    NotCommitted,
    #[error("too many changes are waiting to be committed")]
    Overloaded,
}

pub struct Settings {
    pub location: Location,
    pub key_file: PathBuf,
    /// How long a long inbound message waits for its next part.
    pub reassembly_timeout: Duration,
    /// How long a receipt waits for the answer that gives its id.
    pub orphan_timeout: Duration,
    /// How long after a message an answer from its recipient counts as a reply.
    pub reply_window: Duration,
    /// `None` when voicemail is off.
    pub channel: Option<Arc<Channel>>,
}

pub struct Store {
    settings: Settings,
    database: Database,
    key: Key,
    /// Marks the outbox rows that this process holds in memory.
    run: Id,
    ids: Mutex<Ids>,
    directory: RwLock<Directory>,
    queue: Queue,
    jobs: Outbox<Job>,
    callbacks: Outbox<Callback>,
    /// Wakes the notifier.
    watchers: tokio::sync::Notify,
    metrics: Arc<Metrics>,
}

impl Store {
    /// Migrates the database and takes back the work of the last run. Nothing is committed until [`Self::write`] runs.
    pub async fn open(settings: Settings, metrics: Arc<Metrics>) -> Result<Self, StoreError> {
        let database = Database::open(settings.location.clone()).await?;
        let mut transaction = database.begin().await?;
        let (key, directory) = accounts::load(&mut transaction, &settings).await?;
        let mut ids = Ids::after(highest_id(&mut transaction).await?);
        let queue = Queue::default();
        let (jobs, callbacks) = (Outbox::new(queue.waker()), Outbox::new(queue.waker()));
        claims::recover(&mut transaction, &jobs).await?;
        claims::recover(&mut transaction, &callbacks).await?;
        transaction.commit().await?;
        drop(transaction);
        let run = ids.take(1, Timestamp::now());
        let (ids, directory) = (Mutex::new(ids), RwLock::new(directory));
        Ok(Self {
            settings,
            database,
            key,
            run,
            ids,
            directory,
            queue,
            jobs,
            callbacks,
            watchers: Default::default(),
            metrics,
        })
    }

    /// The cache of partners and routes. Hold it briefly, and never across an `await`.
    pub fn directory(&self) -> RwLockReadGuard<'_, Directory> {
        self.directory.read()
    }

    pub fn channel(&self) -> Option<&Channel> {
        self.settings.channel.as_deref()
    }

    pub fn metrics(&self) -> &Metrics {
        &self.metrics
    }

    /// Lets the edges take what a committed transaction has queued.
    fn publish(&self) {
        self.jobs.publish();
        self.callbacks.publish();
    }

    /// The first of `count` fresh, consecutive ids.
    pub fn new_ids(&self, count: usize) -> Id {
        self.ids.lock().take(count, Timestamp::now())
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

async fn highest_id(connection: &mut sql::Connection) -> Result<Id, StoreError> {
    const HIGHEST: &str = "SELECT COALESCE(MAX(id), 0) FROM (
        SELECT MAX(id) AS id FROM deliveries UNION ALL SELECT MAX(id) FROM inbound UNION ALL
        SELECT MAX(id) FROM callbacks UNION ALL SELECT MAX(id) FROM orphan_receipts UNION ALL
        SELECT MAX(id) FROM voicemails UNION ALL SELECT MAX(since) FROM partners) AS highest";
    connection.run(HIGHEST, &[]).await?.first().map_or(Ok(Id::default()), |row| row.id(0))
}
