//! Direct access to a test's database, for faults and for facts that no API shows.

use std::path::Path;

use sqlx::{AssertSqlSafe, Connection, Executor, PgConnection, SqliteConnection};

/// The SQLite or PostgreSQL database of one test.
pub struct Database {
    pub url: String,
}

/// A connection whose open transaction keeps the daemon from writing, until it is released.
pub enum WriteLock {
    Sqlite(SqliteConnection),
    Postgres(PgConnection),
}

impl WriteLock {
    pub async fn release(self) {
        match self {
            Self::Sqlite(connection) => connection.close().await.unwrap(),
            Self::Postgres(connection) => connection.close().await.unwrap(),
        }
    }
}

impl Database {
    /// A new database on the server that `PARLAYD_TEST_POSTGRES` names. Without that variable, a
    /// SQLite file under `folder`, which the daemon will create.
    pub async fn create(folder: &Path) -> Self {
        match std::env::var("PARLAYD_TEST_POSTGRES") {
            Ok(server_url) => Self::create_on_postgres(&server_url).await,
            Err(_) => Self {
                url: sqlite_url(&folder.join("data")),
            },
        }
    }

    /// Creates a database with a random name on a PostgreSQL server.
    pub async fn create_on_postgres(server_url: &str) -> Self {
        let name = format!("parlayd_test_{}", rand::random::<u64>());
        let mut connection = PgConnection::connect(server_url).await.unwrap();
        let create = AssertSqlSafe(format!("CREATE DATABASE {name}"));
        connection.execute(create).await.unwrap();

        let mut url = url::Url::parse(server_url).unwrap();
        url.set_path(&name);
        Self { url: url.into() }
    }

    fn is_sqlite(&self) -> bool {
        self.url.starts_with("sqlite")
    }

    async fn connect_sqlite(&self) -> SqliteConnection {
        SqliteConnection::connect(&self.url).await.unwrap()
    }

    async fn connect_postgres(&self) -> PgConnection {
        PgConnection::connect(&self.url).await.unwrap()
    }

    /// Runs a query that selects one text column, and returns that column.
    pub async fn query_texts(&self, sql: &'static str) -> Vec<String> {
        let rows = if self.is_sqlite() {
            let mut connection = self.connect_sqlite().await;
            sqlx::query_scalar(sql).fetch_all(&mut connection).await
        } else {
            let mut connection = self.connect_postgres().await;
            sqlx::query_scalar(sql).fetch_all(&mut connection).await
        };
        rows.unwrap()
    }

    /// Runs statements that return no rows.
    pub async fn execute(&self, sql: &str) {
        let sql = AssertSqlSafe(sql.to_owned());
        if self.is_sqlite() {
            self.connect_sqlite().await.execute(sql).await.unwrap();
        } else {
            self.connect_postgres().await.execute(sql).await.unwrap();
        }
    }

    /// The joined text of every column in which a voicemail password or a PIN might be stored.
    pub async fn voicemail_rows(&self) -> String {
        let sql = "SELECT content || COALESCE(sealed, '') FROM requests \
                   UNION ALL SELECT record || secrets FROM subscribers";
        self.query_texts(sql).await.concat()
    }

    /// Blocks the daemon's commits of MT and MO messages, until the lock is released.
    pub async fn lock(&self) -> WriteLock {
        if self.is_sqlite() {
            let mut connection = self.connect_sqlite().await;
            connection.execute("BEGIN IMMEDIATE").await.unwrap();
            WriteLock::Sqlite(connection)
        } else {
            let mut connection = self.connect_postgres().await;
            let sql = "BEGIN; LOCK TABLE assemblies, requests, inbound IN EXCLUSIVE MODE";
            connection.execute(sql).await.unwrap();
            WriteLock::Postgres(connection)
        }
    }
}

/// The URL of the SQLite file `parlayd.db` in `folder`.
pub fn sqlite_url(folder: &Path) -> String {
    format!("sqlite://{}/parlayd.db", folder.display())
}
