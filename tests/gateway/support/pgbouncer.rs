//! Debian's PgBouncer before a test's PostgreSQL server.

use std::process::{Child, Command};

use super::*;

/// A running PgBouncer on loopback. Dropping it kills the pooler.
pub struct PgBouncer {
    child: Child,
    port: u16,
    database_url: String,
    folder: tempfile::TempDir,
}

/// Runs PgBouncer with the configuration in `folder`, and with a new log.
fn spawn_in(folder: &tempfile::TempDir) -> Child {
    let log = std::fs::File::create(folder.path().join(LOG_FILE)).unwrap();
    let mut command = Command::new("/usr/sbin/pgbouncer");
    if is_root(folder) {
        // PgBouncer refuses to run as root.
        command.args(["-u", "postgres"]);
    }
    command.arg("pgbouncer.ini").current_dir(folder).stderr(log);
    command.spawn().expect("PgBouncer is not installed")
}

impl PgBouncer {
    /// Starts a pooler before the server of a database URL, which must be on 127.0.0.1.
    /// `pool_mode` is `session`, `transaction` or `statement`. The pool has PgBouncer's defaults.
    pub async fn start(database_url: &str, pool_mode: &str) -> Self {
        let url = url::Url::parse(database_url).unwrap();
        let server_port = url.port().unwrap();
        let port = free_low_port();
        let folder = folder_for_postgres(&std::env::temp_dir());

        let config = format!(
            "[databases]\n\
             * = host=127.0.0.1 port={server_port}\n\
             [pgbouncer]\n\
             listen_addr = 127.0.0.1\n\
             listen_port = {port}\n\
             unix_socket_dir =\n\
             auth_type = trust\n\
             auth_file = users\n\
             pool_mode = {pool_mode}\n"
        );
        let users = format!("\"{}\" \"\"\n", url.username());
        std::fs::write(folder.path().join("pgbouncer.ini"), config).unwrap();
        std::fs::write(folder.path().join("users"), users).unwrap();

        let mut pooler = Self {
            child: spawn_in(&folder),
            port,
            database_url: database_url.to_owned(),
            folder,
        };
        pooler.wait_until_up().await;
        pooler
    }

    /// Kills the pooler, and starts it again on the same port.
    pub async fn restart(&mut self) {
        self.kill();
        self.child = spawn_in(&self.folder);
        self.wait_until_up().await;
    }

    async fn wait_until_up(&mut self) {
        wait_until("PgBouncer to start", async || {
            let has_exited = self.child.try_wait().unwrap().is_some();
            assert!(!has_exited, "{}", self.log());
            self.log().contains("process up")
        })
        .await;
    }

    fn kill(&mut self) {
        // The pooler may have exited already.
        let _ = self.child.kill();
        self.child.wait().unwrap();
    }

    /// The database's URL through the pooler.
    pub fn url(&self) -> String {
        url_with_port(&self.database_url, self.port)
    }

    pub fn log(&self) -> String {
        std::fs::read_to_string(self.folder.path().join(LOG_FILE)).unwrap()
    }
}

impl Drop for PgBouncer {
    fn drop(&mut self) {
        self.kill();
    }
}
