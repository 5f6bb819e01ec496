//! A running daemon with its surroundings: starting, reconfiguring and stopping it.

use std::collections::HashMap;
use std::path::PathBuf;
use std::process::ExitStatus;
use std::sync::{Arc, Mutex};

use tempfile::TempDir;

use super::*;

pub(super) const CONFIG_FILE: &str = "parlayd.toml";
/// The file with the key that encrypts stored secrets, relative to the daemon's folder.
pub const KEY_FILE: &str = "data/secret.key";

/// How much of the daemon's log a failed test prints.
const LOG_TAIL_LINES: usize = 40;
/// Texts that fail a test if the daemon logs them: a panic, an unreadable row, and the secrets.
const FORBIDDEN_IN_LOG: [&str; 5] = [
    "panicked",
    "skipping a row",
    PASSWORD,
    ADMIN_TOKEN,
    SMSC_PASSWORD,
];

/// The daemon under test, with its SMSC, a partner's web server, its database and its folder.
///
/// [`Setup::start`] returns one. Dropping it kills the daemon, and fails the test if the log holds
/// a panic or a secret.
pub struct TestGateway {
    /// The daemon's process, which is `None` while the daemon is stopped.
    daemon: Mutex<Option<Process>>,
    /// The address of each listener, by name. The ports change at each restart.
    addresses: Mutex<HashMap<String, String>>,
    /// The environment variables of the daemon's [`FakeClock`], if it has one.
    clock_variables: Vec<(String, String)>,
    pub smsc: Arc<Simulator>,
    pub endpoint: Arc<Endpoint>,
    pub http: reqwest::Client,
    pub database: Database,
    /// The daemon's working folder, which holds its configuration file, its key and its log.
    pub folder: TempDir,
}

impl TestGateway {
    /// Starts the daemon in a folder that already has a configuration file.
    pub(super) async fn start(
        folder: TempDir,
        clock_variables: Vec<(String, String)>,
        database: Database,
        smsc: Arc<Simulator>,
        endpoint: Arc<Endpoint>,
    ) -> Self {
        let gateway = Self {
            daemon: Mutex::default(),
            addresses: Mutex::default(),
            clock_variables,
            smsc,
            endpoint,
            http: http_client(),
            database,
            folder,
        };
        gateway.restart().await;
        gateway
    }

    /// The full path of a file in the daemon's folder.
    pub fn file_path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Changes the configuration file. The daemon reads it at the next reload or restart.
    pub fn edit_config(&self, change: impl FnOnce(&mut toml::Table)) {
        let path = self.file_path(CONFIG_FILE);
        let mut config = std::fs::read_to_string(&path).unwrap().parse().unwrap();
        change(&mut config);
        std::fs::write(path, config.to_string()).unwrap();
    }

    /// Merges lines of TOML into the configuration file, for the next reload or restart.
    pub fn merge_config(&self, lines: &str) {
        self.edit_config(|config| merge_toml(config, lines.parse().unwrap()));
    }

    /// Sends SIGHUP, and waits for a reload with this outcome: `ok` or `failed`.
    pub async fn reload(&self, outcome: &str) {
        let series = format!("reloads_total{{outcome=\"{outcome}\"}}");
        let before = self.metric(&series).await;
        send_signal(self.pid(), "HUP");
        self.wait_for_metric(&series, before + 1).await;
    }

    /// Runs `parlayd` in the daemon's folder, pointed at the daemon's admin API.
    /// The arguments are separated by spaces.
    pub async fn run_command(&self, arguments: &str) -> CommandOutput {
        let mut command = parlayd_command(self.folder.path());
        command
            .args(arguments.split(' '))
            .env("PARLAYD_ADMIN_URL", self.admin_url(""));
        run_to_end(command).await
    }

    /// The `host:port` of a listener, such as `http`, `admin`, `imap`, `smtp` or `sip`.
    pub fn address(&self, listener: &str) -> String {
        self.addresses.lock().unwrap()[listener].clone()
    }

    /// The URL of a path on the partners' listener.
    pub fn url(&self, path: &str) -> String {
        format!("http://{}{path}", self.address("http"))
    }

    /// The URL of a path on the admin listener.
    pub fn admin_url(&self, path: &str) -> String {
        format!("http://{}{path}", self.address("admin"))
    }

    /// The SOAP client of the partner `app`, which [`Setup::start`] creates.
    pub fn app(&self) -> SoapClient<'_> {
        self.partner("app")
    }

    /// The SOAP client of the partner with this id.
    pub fn partner<'a>(&'a self, id: &'a str) -> SoapClient<'a> {
        SoapClient {
            gateway: self,
            partner: id,
        }
    }

    /// Proves that no message has been accepted or submitted so far, by sending a message and
    /// checking that it is the first.
    pub async fn assert_nothing_was_sent(&self) {
        self.put_partner("witness", json!({})).await.assert_ok();
        let witness = self.partner("witness");
        let parts = send_sms_parts(&[PHONE], "witness");
        let id = witness.call("sendSms", &parts).await.request_id();
        witness.wait_for_status(&id, &[DELIVERED]).await;

        assert_eq!(self.smsc.count("submits").await, 1);
        assert_eq!(self.metric("accepted_total").await, 1);
    }

    /// Everything that the daemon has logged, across restarts.
    pub fn log(&self) -> String {
        std::fs::read_to_string(self.file_path(LOG_FILE)).unwrap()
    }

    pub fn pid(&self) -> u32 {
        self.daemon.lock().unwrap().as_ref().unwrap().pid()
    }

    /// Stops the daemon with SIGKILL, if it is running.
    pub fn kill(&self) {
        // Dropping a `Process` kills it.
        *self.daemon.lock().unwrap() = None;
    }

    /// Stops the daemon with SIGTERM, and waits for it to exit.
    pub async fn terminate(&self) -> ExitStatus {
        let mut daemon = self.daemon.lock().unwrap().take().unwrap();
        daemon.terminate().await
    }

    /// Kills the daemon if it is running, and starts it again.
    pub async fn restart(&self) {
        self.kill();
        let mut command = parlayd_command(self.folder.path());
        command.arg("serve").envs(self.clock_variables.clone());

        let daemon = Process::spawn(self.folder.path(), &mut command).await;
        *self.addresses.lock().unwrap() = daemon.addresses.clone();
        *self.daemon.lock().unwrap() = Some(daemon);
    }
}

impl Drop for TestGateway {
    fn drop(&mut self) {
        let log = self.log();
        if std::thread::panicking() {
            let lines: Vec<&str> = log.lines().collect();
            let tail = &lines[lines.len().saturating_sub(LOG_TAIL_LINES)..];
            eprintln!("{}", tail.join("\n"));
            return;
        }

        for forbidden in FORBIDDEN_IN_LOG {
            assert!(!log.contains(forbidden), "{forbidden} is in the log: {log}");
        }
    }
}
