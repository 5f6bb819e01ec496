//! A PostgreSQL server of a test's own, which it may stop. It needs the server's programs, where Debian has them.

use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::process::Command;

use super::*;

pub struct Postgres {
    folder: tempfile::TempDir,
    port: u16,
}

impl Postgres {
    pub fn programs() -> Option<PathBuf> {
        let versions = std::fs::read_dir("/usr/lib/postgresql")
            .ok()?
            .map(|entry| entry.unwrap().path().join("bin"));
        versions
            .filter(|programs| programs.join("initdb").exists())
            .max()
    }

    pub async fn start() -> Self {
        Self::start_in(&std::env::temp_dir()).await
    }

    pub async fn start_in(parent: &Path) -> Self {
        // Below the ports that the system hands out, so that nothing takes it while the server is down.
        let port = std::iter::repeat_with(|| rand::random_range(20_000..30_000))
            .find(|port| std::net::TcpListener::bind(("127.0.0.1", *port)).is_ok());
        let server = Self {
            folder: tempfile::tempdir_in(parent).unwrap(),
            port: port.unwrap(),
        };
        std::fs::set_permissions(&server.folder, std::fs::Permissions::from_mode(0o777)).unwrap();
        finish(server.command(
            "initdb",
            "-A trust -U postgres -E UTF8 --locale=C --no-sync -D data",
        ))
        .await
        .says("Success");
        server.up().await;
        server
    }

    /// The server refuses to run as root.
    fn command(&self, program: &str, arguments: &str) -> Command {
        let program = Self::programs()
            .expect("PostgreSQL is not installed")
            .join(program);
        let is_root = self.folder.path().metadata().unwrap().uid() == 0;
        let mut command = if is_root {
            Command::new("runuser")
        } else {
            Command::new("env")
        };
        command
            .args(if is_root {
                &["-u", "postgres", "--"][..]
            } else {
                &[]
            })
            .arg(program);
        command.args(arguments.split(' ')).current_dir(&self.folder);
        command
    }

    pub async fn up(&self) {
        wait_until("PostgreSQL to start", async || {
            if finish(self.command("pg_ctl", "status -D data")).await.ok {
                return true;
            }
            let mut command = self.command("pg_ctl", "start -w -D data -l log -o");
            command.arg(format!(
                "-p {} -k '' -c listen_addresses=127.0.0.1 -c max_wal_size=128MB",
                self.port
            ));
            finish(command).await.ok
        })
        .await;
    }

    /// Stops it as a crash would, if it runs.
    pub async fn down(&self) {
        finish(self.command("pg_ctl", "stop -w -m immediate -D data")).await;
    }

    pub fn address(&self) -> String {
        format!("127.0.0.1:{}", self.port)
    }

    /// The URL of a new database.
    pub async fn database(&self) -> String {
        Database::on(&format!("postgres://postgres@{}/postgres", self.address()))
            .await
            .url
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        let _ = self
            .command("pg_ctl", "stop -w -m immediate -D data")
            .output();
    }
}
