//! This node's one connection that writes, and its transactions.

use std::collections::BTreeSet;
use std::fs::File;
use std::ops::{Deref, DerefMut};
use std::sync::Arc;
use std::time::Duration;

use sqlx::postgres::PgListener;
use tokio::sync::{Mutex, MutexGuard};
use tokio::time::timeout;

use super::StoreError;
use super::connection::{Connection, Readers};
use super::location::{self, Location, PATIENCE, USE_LOCK};
use super::sql::{Cell, Row};
use crate::model::id::{Id, Ids};

/// The advisory lock under which the nodes' transactions take turns.
const WRITE_LOCK: i64 = USE_LOCK + 1;
const CHANNEL: &str = "parlayd";

/// What one node tells the others with a commit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Topic {
    Directory,
    /// Rows wait that this node cannot serve.
    Work,
    Watchers,
}

impl Topic {
    pub fn statement(self, run: Id) -> String {
        format!("NOTIFY {CHANNEL}, '{run} {self:?}';")
    }
}

#[derive(Default)]
struct Slot {
    connection: Option<Connection>,
    /// A transaction was begun and not committed.
    unfinished: bool,
    begun: u64,
}

impl Slot {
    /// Undoes what is unfinished, or else gives the connection up.
    async fn roll_back(&mut self) {
        if std::mem::take(&mut self.unfinished)
            && let Some(mut connection) = self.connection.take()
            && matches!(
                timeout(PATIENCE, connection.run("ROLLBACK", &[])).await,
                Ok(Ok(_))
            )
        {
            self.connection = Some(connection);
        }
    }
}

pub struct Database {
    location: Location,
    run: Id,
    /// Its queue is fair, so the group commit cannot starve other writes.
    writer: Arc<Mutex<Slot>>,
    pub ids: parking_lot::Mutex<Ids>,
    pub readers: Readers,
    _lock: Option<File>,
}

impl Database {
    pub async fn open(location: Location, run: Id) -> Result<Self, StoreError> {
        let (_lock, readers) = (location.lock_file()?, location.readers());
        let database = Self {
            location,
            run,
            writer: Arc::default(),
            ids: Default::default(),
            readers,
            _lock,
        };
        let mut connection = database.location.connect().await?;
        if database.is_shared() {
            location::lock_session(
                &mut connection,
                format!("SELECT pg_advisory_lock_shared({USE_LOCK})"),
            )
            .await?;
        }
        database.location.migrate(&mut connection, None).await?;
        database.writer.lock().await.connection = Some(database.connect().await?);
        connection.close().await?;
        Ok(database)
    }

    /// Whether other nodes may use it too.
    pub fn is_shared(&self) -> bool {
        matches!(self.location, Location::Postgres(_))
    }

    async fn connect(&self) -> Result<Connection, StoreError> {
        let (mut connection, run) = (self.location.connect().await?, self.run);
        if self.is_shared() {
            // The time-out frees the write lock of a node that hangs, before the others give up waiting for it.
            let session = format!(
                "SET idle_in_transaction_session_timeout = '3s'; SELECT pg_advisory_lock_shared({USE_LOCK}), pg_advisory_lock_shared({run})"
            );
            location::lock_session(&mut connection, session).await?;
        }
        Ok(connection)
    }

    /// Starts a write. What an earlier one left unfinished is rolled back, and a dead connection is replaced.
    pub async fn begin(&self) -> Result<Transaction<'_>, StoreError> {
        let mut slot = self.writer.lock().await;
        slot.roll_back().await;
        let connection = match slot.connection.take() {
            Some(connection) => connection,
            None => self.connect().await?,
        };
        (slot.unfinished, slot.begun) = (true, slot.begun + 1);
        let mut transaction = Transaction {
            database: self,
            slot,
            connection: Some(connection),
            shared: None,
            topics: BTreeSet::new(),
        };
        if self.is_shared() {
            transaction.shared = Some(
                timeout(PATIENCE * 2, self.take_turn(&mut transaction))
                    .await
                    .map_err(|_| StoreError::TimedOut)??,
            );
        } else {
            transaction.run("BEGIN IMMEDIATE", &[]).await?;
        }
        Ok(transaction)
    }

    async fn take_turn(&self, connection: &mut Connection) -> Result<Shared, StoreError> {
        let begin = format!(
            "BEGIN ISOLATION LEVEL READ COMMITTED; SELECT pg_advisory_xact_lock({WRITE_LOCK});
             SELECT last_id, (SELECT COALESCE(MAX(id), 0) FROM changes), (SELECT COUNT(*) FROM nodes WHERE id = {}) FROM cluster",
            self.run
        );
        let rows = connection.script(begin).await?;
        let row = rows
            .get(1)
            .ok_or_else(|| StoreError::Damaged("the table cluster is empty".to_owned()))?;
        self.ids.lock().skip(row.id(0)?);
        Ok(Shared {
            last_id: row.id(0)?,
            last_change: row.id(1)?,
            is_member: row.count(2)? > 0,
        })
    }

    /// Runs one statement as a transaction of its own.
    pub async fn change(
        &self,
        sql: &'static str,
        cells: &[Cell<'_>],
    ) -> Result<Vec<Row>, StoreError> {
        let mut transaction = self.begin().await?;
        let rows = transaction.run(sql, cells).await?;
        transaction.commit().await?;
        Ok(rows)
    }

    pub async fn listen(&self) -> Result<Listener, StoreError> {
        let Readers::Postgres(pool) = &self.readers else {
            return Err(StoreError::NotCommitted);
        };
        let listen = async {
            let mut listener = PgListener::connect_with(pool).await?;
            listener.listen(CHANNEL).await?;
            Ok(Listener {
                listener,
                run: self.run.to_string(),
            })
        };
        timeout(Duration::from_secs(1), listen)
            .await
            .map_err(|_| StoreError::TimedOut)?
    }

    pub async fn close(&self) -> Result<(), StoreError> {
        self.readers.close().await;
        match self.writer.lock().await.connection.take() {
            Some(connection) => connection.close().await,
            None => Ok(()),
        }
    }
}

pub struct Listener {
    listener: PgListener,
    run: String,
}

impl Listener {
    /// What another node says next. Safe to cancel.
    pub async fn next(&mut self) -> Result<Topic, StoreError> {
        loop {
            let notice = self
                .listener
                .try_recv()
                .await?
                .ok_or(StoreError::TimedOut)?;
            let Some((_, said)) = notice
                .payload()
                .split_once(' ')
                .filter(|(from, _)| *from != self.run)
            else {
                continue;
            };
            if let Some(topic) = [Topic::Directory, Topic::Work, Topic::Watchers]
                .into_iter()
                .find(|topic| format!("{topic:?}") == said)
            {
                return Ok(topic);
            }
        }
    }
}

/// What a transaction on a shared database learns when its turn comes.
#[derive(Clone, Copy)]
pub struct Shared {
    last_id: Id,
    pub last_change: Id,
    pub is_member: bool,
}

/// The right to write. It lasts until the value is dropped, so caches can be updated in step with the commit.
pub struct Transaction<'a> {
    database: &'a Database,
    slot: MutexGuard<'a, Slot>,
    /// Present until `drop` puts it back.
    connection: Option<Connection>,
    pub shared: Option<Shared>,
    topics: BTreeSet<Topic>,
}

impl Transaction<'_> {
    pub fn announce(&mut self, topic: Topic) {
        self.topics.insert(topic);
    }

    /// Its place among all that have written to the database, which is known only where no other node can.
    pub fn number(&self) -> Option<u64> {
        self.shared.is_none().then_some(self.slot.begun)
    }

    /// Returns once the commit is synced.
    pub async fn commit(&mut self) -> Result<(), StoreError> {
        if let Some(shared) = self.shared {
            let (last_id, run) = (self.database.ids.lock().last(), self.database.run);
            let ids = (last_id > shared.last_id)
                .then(|| format!("UPDATE cluster SET last_id = {last_id};"));
            let notices = self.topics.iter().map(|topic| topic.statement(run));
            let script = ids.into_iter().chain(notices).collect::<String>() + "COMMIT";
            self.script(script).await?;
        } else {
            self.run("COMMIT", &[]).await?;
        }
        self.slot.unfinished = false;
        Ok(())
    }
}

impl Deref for Transaction<'_> {
    type Target = Connection;

    fn deref(&self) -> &Connection {
        self.connection.as_ref().expect("taken only by drop")
    }
}

impl DerefMut for Transaction<'_> {
    fn deref_mut(&mut self) -> &mut Connection {
        self.connection.as_mut().expect("taken only by drop")
    }
}

impl Drop for Transaction<'_> {
    fn drop(&mut self) {
        self.slot.connection = self.connection.take();
        if self.slot.unfinished {
            // Its locks would hold up other nodes until this one's next write.
            let writer = self.database.writer.clone();
            tokio::spawn(async move { writer.lock().await.roll_back().await });
        }
    }
}
