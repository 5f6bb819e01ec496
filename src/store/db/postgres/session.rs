//! One connection to PostgreSQL, on which statements are pipelined and every wait has a deadline.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::{BoxFuture, join, poll_fn};
use parking_lot::Mutex;
use tokio::sync::mpsc;
use tokio::task::unconstrained;
use tokio::time::timeout;
use tokio_postgres::error::{Severity, SqlState};
use tokio_postgres::types::{ToSql, Type};
use tokio_postgres::{AsyncMessage, Client, Row, RowStream};
use tokio_util::task::AbortOnDropHandle;

use super::argument::Argument;
use super::server::Server;
use crate::store::StoreError;

/// If the server has not answered for this long, the link to it is taken to be dead.
const ANSWER_DEADLINE: Duration = Duration::from_secs(15);
/// The deadline for statements that rewrite or read a whole database.
const LIFTED_DEADLINE: Duration = Duration::from_hours(24);
/// How long to wait for the server to take note of a session's end.
const CLOSE_DEADLINE: Duration = Duration::from_secs(1);
/// How many statements may be sent ahead of their answers.
const MAX_UNANSWERED: usize = 64;
/// How many notifications wait to be read. Later ones are dropped.
const MAX_NOTIFICATIONS: usize = 64;

type Answer<T> = Result<T, tokio_postgres::Error>;

/// A connection to PostgreSQL. Dropping it closes the socket, which rolls back any transaction.
///
/// The server runs statements in the order in which they are sent. [`Self::send`] does not wait for
/// its statement, so any number of writes share a round trip with the next statement that does.
pub struct Session {
    client: Arc<Client>,
    /// The task that reads and writes the socket.
    driver: AbortOnDropHandle<()>,
    /// The prepared statements, by the address of their SQL text.
    prepared: Mutex<HashMap<usize, tokio_postgres::Statement>>,
    /// The statements that have been sent without waiting, oldest first.
    unanswered: Mutex<Vec<BoxFuture<'static, Answer<u64>>>>,
    /// The payloads of the NOTIFY commands that this session has heard.
    notifications: mpsc::Receiver<String>,
    deadline: Duration,
    is_broken: AtomicBool,
}

impl Session {
    /// Connects and logs in. The caller sets the deadline.
    pub async fn open(server: &Server) -> Result<Self, StoreError> {
        let (client, mut connection) = server.connect().await?;

        let (notification_tx, notifications) = mpsc::channel(MAX_NOTIFICATIONS);
        let driver = tokio::spawn(async move {
            // After an error the loop ends, and every statement fails as `ConnectionLost`.
            while let Some(Ok(message)) = poll_fn(|context| connection.poll_message(context)).await
            {
                if let AsyncMessage::Notification(notification) = message {
                    let _ = notification_tx.try_send(notification.payload().to_owned());
                }
            }
        });

        Ok(Self {
            client: Arc::new(client),
            driver: AbortOnDropHandle::new(driver),
            prepared: Mutex::default(),
            unanswered: Mutex::default(),
            notifications,
            deadline: ANSWER_DEADLINE,
            is_broken: AtomicBool::new(false),
        })
    }

    /// Whether the session is of no more use: its link is closed or silent, or it cannot write.
    pub fn is_broken(&self) -> bool {
        self.is_broken.load(Ordering::Relaxed) || self.client.is_closed()
    }

    /// Lets this session's statements take hours, as a migration or a backup may. A dead link is
    /// then noticed only by TCP's keep-alives.
    pub async fn lift_deadline(&mut self) -> Result<(), StoreError> {
        self.script("SET statement_timeout = 0").await?;
        self.deadline = LIFTED_DEADLINE;
        Ok(())
    }

    /// Returns the prepared form of `sql`. Only its first use in a session costs a round trip.
    pub async fn prepare(
        &self,
        sql: &'static str,
        arguments: &[Argument],
    ) -> Result<tokio_postgres::Statement, StoreError> {
        let address = sql.as_ptr().addr();
        if let Some(prepared) = self.prepared.lock().get(&address) {
            return Ok(prepared.clone());
        }

        let types: Vec<Type> = arguments.iter().map(|each| each.sql_type.clone()).collect();
        let prepared = self.answer(self.client.prepare_typed(sql, &types)).await?;
        self.prepared.lock().insert(address, prepared.clone());
        Ok(prepared)
    }

    /// Runs a statement, and returns its rows.
    pub async fn query(
        &self,
        statement: &tokio_postgres::Statement,
        arguments: &[Argument],
    ) -> Result<Vec<Row>, StoreError> {
        let arguments: Vec<&(dyn ToSql + Sync)> = arguments.iter().map(|each| each as _).collect();
        self.answer(self.client.query(statement, &arguments)).await
    }

    /// Runs a statement that is not worth preparing, and returns its rows.
    pub async fn query_once(
        &self,
        sql: &str,
        arguments: &[Argument],
    ) -> Result<Vec<Row>, StoreError> {
        let arguments: Vec<(&(dyn ToSql + Sync), Type)> = arguments
            .iter()
            .map(|each| (each as _, each.sql_type.clone()))
            .collect();
        self.answer(self.client.query_typed(sql, &arguments)).await
    }

    /// Starts a query whose rows are too many to hold in memory.
    pub async fn stream(&self, sql: &str) -> Result<RowStream, StoreError> {
        let no_arguments: [Argument; 0] = [];
        self.answer(self.client.query_raw(sql, no_arguments)).await
    }

    /// Runs statements that have no parameters, in one round trip.
    pub async fn script(&self, sql: &str) -> Result<(), StoreError> {
        self.answer(self.client.batch_execute(sql)).await
    }

    /// Sends a statement without waiting for its answer. If it fails, the next call that waits
    /// returns its error.
    pub async fn send(
        &self,
        statement: tokio_postgres::Statement,
        arguments: Vec<Argument>,
    ) -> Result<(), StoreError> {
        let client = self.client.clone();
        let mut execution = async move { client.execute_raw(&statement, arguments).await }.boxed();

        // tokio-postgres queues a statement for the socket when its future is first polled.
        if let Some(answer) = unconstrained(&mut execution).now_or_never() {
            return self.answer(async { answer.map(drop) }).await;
        }

        let count = {
            let mut unanswered = self.unanswered.lock();
            unanswered.push(execution);
            unanswered.len()
        };
        if count >= MAX_UNANSWERED {
            return self.answer(async { Ok(()) }).await;
        }
        Ok(())
    }

    /// Rolls back the open transaction. Its statements' errors no longer matter, and are dropped.
    pub async fn roll_back(&self) -> Result<(), StoreError> {
        self.unanswered.lock().clear();
        self.script("ROLLBACK").await
    }

    /// Waits for the next notification on a channel that the session listens to. It is safe to
    /// cancel.
    pub async fn notification(&mut self) -> Result<String, StoreError> {
        let payload = self.notifications.recv().await;
        payload.ok_or(StoreError::ConnectionLost)
    }

    /// Tells the server that the session ends, which keeps a complaint out of its log.
    pub async fn close(self) {
        let Self {
            client,
            driver,
            unanswered,
            ..
        } = self;
        drop(unanswered);
        drop(client);
        let _ = timeout(CLOSE_DEADLINE, driver).await;
    }

    /// Sends `request`, and waits for the answers to it and to every statement that was sent
    /// before it. Returns the first error among them.
    async fn answer<T>(&self, request: impl Future<Output = Answer<T>>) -> Result<T, StoreError> {
        if self.is_broken() {
            return Err(StoreError::ConnectionLost);
        }

        let unanswered = std::mem::take(&mut *self.unanswered.lock());
        let earlier_statements = async {
            for execution in unanswered {
                execution.await?;
            }
            Ok(())
        };

        let error = match timeout(self.deadline, join(request, earlier_statements)).await {
            Ok((Ok(answer), Ok(()))) => return Ok(answer),
            Ok((_, Err(error)) | (Err(error), Ok(()))) => error,
            Err(_) => {
                self.is_broken.store(true, Ordering::Relaxed);
                return Err(StoreError::TimedOut);
            }
        };
        if !leaves_session_usable(&error) {
            self.is_broken.store(true, Ordering::Relaxed);
        }
        Err(error.into())
    }
}

/// Whether `error` is only the server's refusal of one statement.
///
/// A session that is refused a write is given up too. It is on a standby, or was opened while the
/// database was read-only, and would stay so after the fault has passed.
fn leaves_session_usable(error: &tokio_postgres::Error) -> bool {
    error.as_db_error().is_some_and(|refusal| {
        refusal.parsed_severity() == Some(Severity::Error)
            && *refusal.code() != SqlState::READ_ONLY_SQL_TRANSACTION
    })
}
