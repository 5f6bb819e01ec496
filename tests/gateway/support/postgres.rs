//! A PostgreSQL server that belongs to one test, so that the test may stop it.
//!
//! It needs the server's programs, in the place where Debian installs them.

use std::fs::Permissions;
use std::io::Write;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::Mutex;

use tempfile::TempDir;
use tokio::sync::OnceCell;
use tokio_postgres::{NoTls, SimpleQueryMessage};

use super::*;

/// The arguments with which `pg_ctl` stops the server as a crash would.
const STOP_IMMEDIATELY: &str = "stop -w -m immediate -D data";

/// A tar archive of a new data folder. Unpacking it takes a fraction of the time of `initdb`.
static NEW_DATA_FOLDER: OnceCell<Vec<u8>> = OnceCell::const_new();

/// The ports that [`free_low_port`] has returned. Their servers may be down at the moment.
static TAKEN_PORTS: Mutex<Vec<u16>> = Mutex::new(Vec::new());

/// A running server on loopback. Dropping it stops the server and deletes its data.
pub struct Postgres {
    folder: TempDir,
    port: u16,
}

/// A free port below the range that the system hands out, so that no other socket is given the
/// port while the server is down.
pub(super) fn free_low_port() -> u16 {
    let mut taken = TAKEN_PORTS.lock().unwrap();
    loop {
        let port = rand::random_range(20_000..30_000);
        if !taken.contains(&port) && std::net::TcpListener::bind(("127.0.0.1", port)).is_ok() {
            taken.push(port);
            return port;
        }
    }
}

/// A temporary folder under `parent`, in which the user `postgres` may write.
pub(super) fn folder_for_postgres(parent: &Path) -> TempDir {
    let folder = tempfile::tempdir_in(parent).unwrap();
    std::fs::set_permissions(&folder, Permissions::from_mode(0o777)).unwrap();
    folder
}

/// Whether the tests run as root, judging by the owner of a folder that they have created.
pub(super) fn is_root(folder: &TempDir) -> bool {
    folder.path().metadata().unwrap().uid() == 0
}

/// A URL with its port replaced.
pub fn url_with_port(url: &str, port: u16) -> String {
    let mut url = url::Url::parse(url).unwrap();
    url.set_port(Some(port)).unwrap();
    url.into()
}

/// A test's own session on a PostgreSQL database, which can keep a transaction open.
pub struct PostgresSession {
    client: tokio_postgres::Client,
}

impl PostgresSession {
    pub async fn open(url: &str) -> Self {
        let (client, connection) = tokio_postgres::connect(url, NoTls).await.unwrap();
        tokio::spawn(connection);
        Self { client }
    }

    pub async fn execute(&self, sql: &str) {
        self.client.batch_execute(sql).await.unwrap();
    }

    /// Runs a query, and returns its first column as text. NULL becomes the empty text.
    pub async fn query_texts(&self, sql: &str) -> Vec<String> {
        let mut texts = Vec::new();
        for message in self.client.simple_query(sql).await.unwrap() {
            if let SimpleQueryMessage::Row(row) = message {
                texts.push(row.get(0).unwrap_or_default().to_owned());
            }
        }
        texts
    }
}

impl Postgres {
    /// The folder with the programs of the newest installed server, if there is one.
    pub fn programs_folder() -> Option<PathBuf> {
        let versions = std::fs::read_dir("/usr/lib/postgresql").ok()?;
        versions
            .map(|version| version.unwrap().path().join("bin"))
            .filter(|programs| programs.join("initdb").exists())
            .max()
    }

    pub async fn start() -> Self {
        Self::start_with("").await
    }

    /// Starts a new server, with these lines added to its `postgresql.conf`.
    pub async fn start_with(settings: &str) -> Self {
        Self::create(&std::env::temp_dir(), settings).await
    }

    /// Starts a new server whose data is in a temporary folder under `parent`.
    pub async fn start_in(parent: &Path) -> Self {
        Self::create(parent, "").await
    }

    fn without_data(parent: &Path) -> Self {
        Self {
            folder: folder_for_postgres(parent),
            port: free_low_port(),
        }
    }

    async fn create(parent: &Path, settings: &str) -> Self {
        let server = Self::without_data(parent);
        let archive = NEW_DATA_FOLDER.get_or_init(Self::run_initdb).await;
        let mut tar = Command::new("tar")
            .arg("-xf-")
            .current_dir(&server.folder)
            .stdin(Stdio::piped())
            .spawn()
            .unwrap();
        tar.stdin.take().unwrap().write_all(archive).unwrap();
        assert!(tar.wait().unwrap().success());

        let path = server.folder().join("data/postgresql.conf");
        let mut config = std::fs::File::options().append(true).open(path).unwrap();
        writeln!(config, "max_wal_size = 128MB\n{settings}").unwrap();

        server.ensure_running().await;
        server
    }

    /// Makes a new data folder, and returns it as a tar archive.
    async fn run_initdb() -> Vec<u8> {
        let server = Self::without_data(&std::env::temp_dir());
        let arguments = "-A trust -U postgres -E UTF8 --locale=C --no-sync -D data";
        let initdb = server.command("initdb", arguments);
        run_to_end(initdb).await.assert_prints("Success");

        let mut tar = Command::new("tar");
        tar.args(["-cf-", "data"]).current_dir(&server.folder);
        let output = tar.output().unwrap();
        assert!(output.status.success());
        output.stdout
    }

    pub fn port(&self) -> u16 {
        self.port
    }

    /// The folder that holds the server's data folder `data`, and its log file `log`.
    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    /// The URL of the database `postgres`, for the superuser.
    pub fn url(&self) -> String {
        format!("postgres://postgres@127.0.0.1:{}/postgres", self.port)
    }

    /// A command for one of the server's programs, with its arguments separated by spaces.
    /// PostgreSQL refuses to run as root, so root runs the program as the user `postgres`.
    pub fn command(&self, program: &str, arguments: &str) -> Command {
        let programs = Self::programs_folder().expect("PostgreSQL is not installed");
        let program = programs.join(program);

        let mut command = if is_root(&self.folder) {
            let mut runuser = Command::new("runuser");
            runuser.args(["-u", "postgres", "--"]).arg(program);
            runuser
        } else {
            Command::new(program)
        };
        command.args(arguments.split(' ')).current_dir(&self.folder);
        command
    }

    /// Starts the server unless it is running, and waits until it is.
    pub async fn ensure_running(&self) {
        let options = format!("-p {} -k '' -c listen_addresses=127.0.0.1", self.port);

        wait_until("PostgreSQL to start", async || {
            if run_to_end(self.command("pg_ctl", "status -D data"))
                .await
                .succeeded
            {
                return true;
            }
            let mut start = self.command("pg_ctl", "start -w -D data -l log -o");
            start.arg(&options);
            run_to_end(start).await.succeeded
        })
        .await;
    }

    /// Stops the server as a crash would, if it is running.
    pub async fn crash(&self) {
        run_to_end(self.command("pg_ctl", STOP_IMMEDIATELY)).await;
    }

    /// Ends the server's sessions and shuts it down cleanly, as an operator would.
    pub async fn stop(&self) {
        let stop = self.command("pg_ctl", "stop -w -m fast -D data");
        run_to_end(stop).await.assert_success();
    }

    /// Creates a database, and returns its URL.
    pub async fn create_database(&self) -> String {
        Database::create_on_postgres(&self.url()).await.url
    }

    /// Runs statements as the superuser, in the database `postgres`.
    pub async fn execute(&self, sql: &str) {
        PostgresSession::open(&self.url()).await.execute(sql).await;
    }

    /// Runs a query as the superuser in the database `postgres`, and returns its first column.
    pub async fn query_texts(&self, sql: &str) -> Vec<String> {
        let session = PostgresSession::open(&self.url()).await;
        session.query_texts(sql).await
    }

    /// Changes a setting of the running server, and waits until new sessions have it. `value` must
    /// be spelt as `SHOW` prints it.
    pub async fn set(&self, name: &str, value: &str) {
        let session = PostgresSession::open(&self.url()).await;
        let alter = format!("ALTER SYSTEM SET {name} = '{value}'");
        session.execute(&alter).await;
        session.execute("SELECT pg_reload_conf()").await;

        wait_until(&format!("{name} to be {value}"), async || {
            self.query_texts(&format!("SHOW {name}")).await == [value]
        })
        .await;
    }

    /// Starts a read-only copy of this server, which follows it by streaming replication.
    pub async fn start_standby(&self) -> Self {
        self.set("wal_keep_size", "64MB").await;
        let standby = Self::without_data(&std::env::temp_dir());
        let arguments = format!("-d {} -D data -R -c fast --no-sync", self.url());
        let backup = standby.command("pg_basebackup", &arguments);
        run_to_end(backup).await.assert_success();

        // A standby that is promoted must not wait for the standbys of the server that it copied.
        let path = standby.folder().join("data/postgresql.auto.conf");
        let mut config = std::fs::File::options().append(true).open(path).unwrap();
        writeln!(config, "synchronous_standby_names = ''").unwrap();

        standby.ensure_running().await;
        standby
    }

    /// Starts a standby, and makes every commit on this server wait until the standby has it.
    pub async fn start_synchronous_standby(&self) -> Self {
        let standby = self.start_standby().await;
        self.set("synchronous_standby_names", "*").await;

        wait_until("the standby to be synchronous", async || {
            let sql = "SELECT sync_state FROM pg_stat_replication";
            self.query_texts(sql).await == ["sync"]
        })
        .await;
        standby
    }

    /// Makes this standby a primary, and waits until it accepts writes.
    pub async fn promote(&self) {
        let promote = self.command("pg_ctl", "promote -w -D data");
        run_to_end(promote).await.assert_success();
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        let _ = self.command("pg_ctl", STOP_IMMEDIATELY).output();
    }
}
