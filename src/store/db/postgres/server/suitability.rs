//! The checks of a server and its database that come before parlayd first writes to it.

use std::future::poll_fn;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Notify;
use tokio::time::{Instant, timeout};
use tokio_postgres::{AsyncMessage, Client, SimpleQueryMessage, SimpleQueryRow};
use tracing::warn;

use super::Server;
use crate::store::StoreError;
use crate::store::db::WAIT_LIMIT;

/// The encodings that can store any text. With SQL_ASCII the server keeps UTF-8 as it is.
const USABLE_ENCODINGS: [&str; 2] = ["UTF8", "SQL_ASCII"];
/// How long the check for a pooler waits for its notification before it sends another.
const NOTIFY_INTERVAL: Duration = Duration::from_millis(100);

const READ_SETTINGS: &str = "
    SELECT current_setting('server_encoding') AS encoding,
        current_setting('transaction_read_only') AS read_only,
        current_setting('fsync') AS fsync,
        current_setting('synchronous_commit') AS synchronous_commit,
        current_setting('synchronous_standby_names') AS standbys";

impl Server {
    /// Fails if parlayd cannot work on this database, and logs the settings that risk its data.
    pub async fn check_suitability(&self) -> Result<(), StoreError> {
        for warning in &self.settings.warnings {
            warn!("{warning}");
        }

        let first = Probe::open(self).await?;
        check_settings(&first.query(READ_SETTINGS).await?)?;

        let second = Probe::open(self).await?;
        if !keeps_sessions(&first, &second).await? {
            return Err(StoreError::Unsuitable(
                "the database is behind a connection pooler in transaction or statement mode, \
                 which cannot keep parlayd's locks; set pool_mode = session in PgBouncer, or \
                 connect to PostgreSQL directly"
                    .to_owned(),
            ));
        }
        Ok(())
    }
}

fn check_settings(row: &SimpleQueryRow) -> Result<(), StoreError> {
    let setting = |name: &str| row.try_get(name).map(Option::unwrap_or_default);

    let encoding = setting("encoding")?;
    if !USABLE_ENCODINGS.contains(&encoding) {
        return Err(StoreError::Unsuitable(format!(
            "the database's encoding is {encoding}, which cannot store every message; make a new \
             database with `createdb --encoding UTF8 --locale C --template template0 NAME`, and \
             copy any data with `parlayd move`"
        )));
    }
    if setting("read_only")? == "on" {
        return Err(StoreError::Unsuitable(
            "the database is read-only; if the server is a standby, connect to its primary"
                .to_owned(),
        ));
    }

    if setting("fsync")? == "off" {
        warn!("PostgreSQL has fsync = off, so a power failure can lose or corrupt any data");
    }
    if setting("synchronous_commit")? == "local" && !setting("standbys")?.is_empty() {
        warn!(
            "PostgreSQL has synchronous_commit = local, so commits do not wait for the standby, \
             and a failover can lose acknowledged messages"
        );
    }
    Ok(())
}

/// Returns whether each connection keeps one server process to itself between its transactions.
///
/// The proof is a notification that reaches an idle connection. A pooler that shares processes has
/// none linked to an idle client, so it cannot deliver one. Such a pooler usually shows itself at
/// once as well, by giving two connections the same process, or one connection two processes.
async fn keeps_sessions(listener: &Probe, notifier: &Probe) -> Result<bool, StoreError> {
    let channel = format!("parlayd_probe_{}", rand::random::<u64>());
    let listen = format!("LISTEN {channel}");
    let notify = format!("NOTIFY {channel}");

    let listening_process = listener.process_that_runs(&listen).await?;
    let notifying_process = notifier.process_that_runs(&notify).await?;
    if notifying_process == listening_process {
        return Ok(false);
    }

    let deadline = Instant::now() + WAIT_LIMIT;
    loop {
        let arrival = listener.notifications.notified();
        if timeout(NOTIFY_INTERVAL, arrival).await.is_ok() {
            return Ok(true);
        }
        if listener.client.is_closed() {
            return Err(StoreError::ConnectionLost);
        }
        if Instant::now() > deadline
            || notifier.process_that_runs(&notify).await? != notifying_process
        {
            return Ok(false);
        }
    }
}

/// A connection for the checks. It changes no setting and prepares no statement, because a pooler
/// may pass its server process on to other programs.
struct Probe {
    client: Client,
    notifications: Arc<Notify>,
}

impl Probe {
    async fn open(server: &Server) -> Result<Self, StoreError> {
        let (client, mut driver) = server.connect().await?;
        let notifications = Arc::new(Notify::new());

        let arrivals = notifications.clone();
        tokio::spawn(async move {
            while let Some(Ok(message)) = poll_fn(|context| driver.poll_message(context)).await {
                if matches!(message, AsyncMessage::Notification(_)) {
                    arrivals.notify_one();
                }
            }
        });
        Ok(Self {
            client,
            notifications,
        })
    }

    /// Runs `sql`, and returns its first row.
    async fn query(&self, sql: &str) -> Result<SimpleQueryRow, StoreError> {
        for message in timeout(WAIT_LIMIT, self.client.simple_query(sql)).await?? {
            if let SimpleQueryMessage::Row(row) = message {
                return Ok(row);
            }
        }
        Err(StoreError::Misuse(format!("no row came from {sql}")))
    }

    /// Runs `command`, and returns the id of the server process that ran it.
    async fn process_that_runs(&self, command: &str) -> Result<String, StoreError> {
        let sql = format!("{command}; SELECT pg_backend_pid()");
        let row = self.query(&sql).await?;
        Ok(row.try_get(0)?.unwrap_or_default().to_owned())
    }
}
