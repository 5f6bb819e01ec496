//! Direct access to a test's database, for faults and for facts that no API shows.

use std::path::Path;

use tokio_postgres::{Client, NoTls};

/// The SQLite or PostgreSQL database of one test.
pub struct Database {
    pub url: String,
}

/// A connection whose open transaction keeps the daemon from writing, until it is released.
pub enum WriteLock {
    Sqlite(rusqlite::Connection),
    Postgres(Client),
}

impl WriteLock {
    pub async fn release(self) {
        match self {
            Self::Sqlite(connection) => connection.execute_batch("ROLLBACK").unwrap(),
            Self::Postgres(client) => client.batch_execute("ROLLBACK").await.unwrap(),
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
        let server = connect_to_postgres(server_url).await;
        let create = format!("CREATE DATABASE {name}");
        server.batch_execute(&create).await.unwrap();

        let mut url = url::Url::parse(server_url).unwrap();
        url.set_path(&name);
        Self { url: url.into() }
    }

    fn is_sqlite(&self) -> bool {
        self.url.starts_with("sqlite")
    }

    fn connect_sqlite(&self) -> rusqlite::Connection {
        let connection = rusqlite::Connection::open(&self.url["sqlite://".len()..]).unwrap();
        connection.busy_timeout(super::WAIT_LIMIT).unwrap();
        connection
    }

    /// Runs a query that selects one text column, and returns that column.
    pub async fn query_texts(&self, sql: &str) -> Vec<String> {
        if self.is_sqlite() {
            let connection = self.connect_sqlite();
            let mut statement = connection.prepare(sql).unwrap();
            let texts = statement.query_map([], |row| row.get(0)).unwrap();
            return texts.map(Result::unwrap).collect();
        }
        let client = connect_to_postgres(&self.url).await;
        let rows = client.query(sql, &[]).await.unwrap();
        rows.iter().map(|row| row.get(0)).collect()
    }

    /// Runs statements that return no rows.
    pub async fn execute(&self, sql: &str) {
        if self.is_sqlite() {
            self.connect_sqlite().execute_batch(sql).unwrap();
        } else {
            let client = connect_to_postgres(&self.url).await;
            client.batch_execute(sql).await.unwrap();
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
            let connection = self.connect_sqlite();
            connection.execute_batch("BEGIN IMMEDIATE").unwrap();
            WriteLock::Sqlite(connection)
        } else {
            let client = connect_to_postgres(&self.url).await;
            let sql = "BEGIN; LOCK TABLE assemblies, requests, inbound IN EXCLUSIVE MODE";
            client.batch_execute(sql).await.unwrap();
            WriteLock::Postgres(client)
        }
    }
}

/// Opens a session on PostgreSQL, without TLS. Dropping the client ends the session.
pub async fn connect_to_postgres(url: &str) -> Client {
    let (client, connection) = tokio_postgres::connect(url, NoTls).await.unwrap();
    tokio::spawn(connection);
    client
}

/// The URL of the SQLite file `parlayd.db` in `folder`.
pub fn sqlite_url(folder: &Path) -> String {
    format!("sqlite://{}/parlayd.db", folder.display())
}
