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

        let log = std::fs::File::create(folder.path().join(LOG_FILE)).unwrap();
        let mut command = Command::new("/usr/sbin/pgbouncer");
        if is_root(&folder) {
            // PgBouncer refuses to run as root.
            command.args(["-u", "postgres"]);
        }
        command
            .arg("pgbouncer.ini")
            .current_dir(&folder)
            .stderr(log);
        let mut pooler = Self {
            child: command.spawn().expect("PgBouncer is not installed"),
            port,
            database_url: database_url.to_owned(),
            folder,
        };

        wait_until("PgBouncer to start", async || {
            let has_exited = pooler.child.try_wait().unwrap().is_some();
            assert!(!has_exited, "{}", pooler.log());
            pooler.log().contains("process up")
        })
        .await;
        pooler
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
        // The pooler may have exited already.
        let _ = self.child.kill();
        self.child.wait().unwrap();
    }
}
