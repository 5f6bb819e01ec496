//! A PostgreSQL server that belongs to one test, so that the test may stop it.
//!
//! It needs the server's programs, in the place where Debian installs them.

use std::fs::Permissions;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::process::Command;

use super::*;

/// The arguments with which `pg_ctl` stops the server as a crash would.
const STOP_IMMEDIATELY: &str = "stop -w -m immediate -D data";

/// A running server on loopback. Dropping it stops the server and deletes its data.
pub struct Postgres {
    folder: tempfile::TempDir,
    port: u16,
}

/// A free port below the range that the system hands out, so that no other socket is given the
/// port while the server is down.
fn free_low_port() -> u16 {
    loop {
        let port = rand::random_range(20_000..30_000);
        if std::net::TcpListener::bind(("127.0.0.1", port)).is_ok() {
            return port;
        }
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
        Self::start_in(&std::env::temp_dir()).await
    }

    /// Starts a new server whose data is in a temporary folder under `parent`.
    pub async fn start_in(parent: &Path) -> Self {
        let server = Self {
            folder: tempfile::tempdir_in(parent).unwrap(),
            port: free_low_port(),
        };
        std::fs::set_permissions(&server.folder, Permissions::from_mode(0o777)).unwrap();

        let arguments = "-A trust -U postgres -E UTF8 --locale=C --no-sync -D data";
        let initdb = server.command("initdb", arguments);
        run_to_end(initdb).await.assert_prints("Success");

        server.ensure_running().await;
        server
    }

    /// A command for one of the server's programs. PostgreSQL refuses to run as root, so root runs
    /// the program as the user `postgres`.
    fn command(&self, program: &str, arguments: &str) -> Command {
        let programs = Self::programs_folder().expect("PostgreSQL is not installed");
        let program = programs.join(program);
        let is_root = self.folder.path().metadata().unwrap().uid() == 0;

        let mut command = if is_root {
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
        let port = self.port;
        let options =
            format!("-p {port} -k '' -c listen_addresses=127.0.0.1 -c max_wal_size=128MB");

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

    /// Creates a database, and returns its URL.
    pub async fn create_database(&self) -> String {
        let server_url = format!("postgres://postgres@127.0.0.1:{}/postgres", self.port);
        Database::create_on_postgres(&server_url).await.url
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        let _ = self.command("pg_ctl", STOP_IMMEDIATELY).output();
    }
}
