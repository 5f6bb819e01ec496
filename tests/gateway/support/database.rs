use std::path::Path;

use sqlx::{AssertSqlSafe, Connection, Executor, PgConnection, SqliteConnection};

/// A database for one test.
pub struct Database {
    pub url: String,
}

/// Keeps the daemon from writing for as long as it lives.
pub enum Lock {
    Sqlite(SqliteConnection),
    Postgres(PgConnection),
}

impl Lock {
    pub async fn release(self) {
        match self {
            Self::Sqlite(connection) => connection.close().await.unwrap(),
            Self::Postgres(connection) => connection.close().await.unwrap(),
        }
    }
}

impl Database {
    pub async fn create(folder: &Path) -> Self {
        let Ok(server) = std::env::var("PARLAYD_TEST_POSTGRES") else {
            return Self {
                url: format!("sqlite://{}/data/parlayd.db", folder.display()),
            };
        };
        Self::on(&server).await
    }

    /// A new one on a PostgreSQL server.
    pub async fn on(server: &str) -> Self {
        let name = format!("parlayd_test_{}", rand::random::<u64>());
        let mut connection = PgConnection::connect(server).await.unwrap();
        connection
            .execute(AssertSqlSafe(format!("CREATE DATABASE {name}")))
            .await
            .unwrap();
        let mut url = url::Url::parse(server).unwrap();
        url.set_path(&name);
        Self { url: url.into() }
    }

    /// The one text column of a query, for what no API shows.
    pub async fn texts(&self, sql: &'static str) -> Vec<String> {
        if self.url.starts_with("sqlite") {
            sqlx::query_scalar(sql)
                .fetch_all(&mut SqliteConnection::connect(&self.url).await.unwrap())
                .await
                .unwrap()
        } else {
            sqlx::query_scalar(sql)
                .fetch_all(&mut PgConnection::connect(&self.url).await.unwrap())
                .await
                .unwrap()
        }
    }

    pub async fn run(&self, sql: &str) {
        let sql = AssertSqlSafe(sql.to_owned());
        if self.url.starts_with("sqlite") {
            SqliteConnection::connect(&self.url)
                .await
                .unwrap()
                .execute(sql)
                .await
                .unwrap();
        } else {
            PgConnection::connect(&self.url)
                .await
                .unwrap()
                .execute(sql)
                .await
                .unwrap();
        }
    }

    /// Everything in which a voicemail password or a PIN might be stored.
    pub async fn voicemail_rows(&self) -> String {
        self.texts(
            "SELECT content || COALESCE(sealed, '') FROM requests UNION ALL SELECT record || secrets FROM subscribers",
        )
        .await
        .concat()
    }

    pub async fn lock(&self) -> Lock {
        if self.url.starts_with("sqlite") {
            let mut connection = SqliteConnection::connect(&self.url).await.unwrap();
            connection.execute("BEGIN IMMEDIATE").await.unwrap();
            Lock::Sqlite(connection)
        } else {
            let mut connection = PgConnection::connect(&self.url).await.unwrap();
            connection
                .execute("BEGIN; LOCK TABLE assemblies, requests, inbound IN EXCLUSIVE MODE")
                .await
                .unwrap();
            Lock::Postgres(connection)
        }
    }
}
