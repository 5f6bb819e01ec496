//! Running `parlayd` and other programs, either to their end or as servers.

use std::collections::HashMap;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};

use super::{assert_contains, remove_faketime_files, wait_for};

/// The file in a server's folder that takes its standard error.
pub(super) const LOG_FILE: &str = "log";

/// A command that runs the `parlayd` binary in `folder`, with an empty environment.
pub fn parlayd_command(folder: &Path) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_parlayd"));
    command.current_dir(folder).env_clear();
    command
}

/// The result of a command that has ended.
pub struct CommandOutput {
    /// Whether the exit status was 0.
    pub succeeded: bool,
    pub stdout: String,
    pub stderr: String,
}

impl CommandOutput {
    /// Asserts that the command succeeded.
    #[track_caller]
    pub fn assert_success(&self) -> &Self {
        assert!(self.succeeded, "{}\n{}", self.stdout, self.stderr);
        self
    }

    /// Asserts that the command succeeded, and that its standard output contains `wanted`.
    #[track_caller]
    pub fn assert_prints(&self, wanted: &str) -> &Self {
        self.assert_success();
        assert_contains(&self.stdout, wanted);
        self
    }

    /// Asserts that the command failed, and that its standard error contains `cause`.
    #[track_caller]
    pub fn assert_fails_with(&self, cause: &str) {
        assert!(!self.succeeded, "{}", self.stdout);
        assert_contains(&self.stderr, cause);
    }
}

/// Runs a command to its end, without blocking the servers that run on the test's own thread.
pub async fn run_to_end(mut command: Command) -> CommandOutput {
    let running = tokio::task::spawn_blocking(move || command.output());
    let output = running.await.unwrap().unwrap();
    CommandOutput {
        succeeded: output.status.success(),
        stdout: String::from_utf8(output.stdout).unwrap(),
        stderr: String::from_utf8(output.stderr).unwrap(),
    }
}

/// Runs `parlayd` in `folder` to its end. The arguments are separated by spaces.
pub async fn run_parlayd(folder: &Path, arguments: &str) -> CommandOutput {
    let mut command = parlayd_command(folder);
    command.args(arguments.split(' '));
    run_to_end(command).await
}

/// Sends a signal, named without its `SIG` prefix, to a process.
pub fn send_signal(pid: u32, name: &str) {
    let status = Command::new("sh")
        .args(["-c", &format!("kill -{name} {pid}")])
        .status();
    assert!(status.unwrap().success());
}

/// A running `parlayd` server, either the daemon or the simulator. Dropping it kills the server.
pub struct Process {
    child: Child,
    /// The `listener=address` pairs of the line that the server prints when it is ready.
    pub addresses: HashMap<String, String>,
}

impl Process {
    /// Starts `parlayd` in `folder`, and waits until it is ready.
    pub async fn start(folder: &Path, arguments: &[&str]) -> Self {
        Self::spawn(folder, parlayd_command(folder).args(arguments)).await
    }

    /// Starts `command`, with its log in `folder`, and waits until it is ready.
    pub async fn spawn(folder: &Path, command: &mut Command) -> Self {
        let log_path = folder.join(LOG_FILE);
        let log = std::fs::File::options()
            .create(true)
            .append(true)
            .open(&log_path)
            .unwrap();
        let mut process = Self {
            child: command.stdout(Stdio::piped()).stderr(log).spawn().unwrap(),
            addresses: HashMap::new(),
        };

        let stdout = BufReader::new(process.child.stdout.take().unwrap());
        let reading = tokio::task::spawn_blocking(move || stdout.lines().next());
        let Some(ready_line) = reading.await.unwrap() else {
            // The server has exited, and its log says why.
            panic!("{}", std::fs::read_to_string(log_path).unwrap());
        };

        process.addresses = ready_line
            .unwrap()
            .split(' ')
            .filter_map(|word| word.split_once('='))
            .map(|(listener, address)| (listener.to_owned(), address.to_owned()))
            .collect();
        process
    }

    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    /// Sends SIGTERM, and waits for the server to exit.
    pub async fn terminate(&mut self) -> ExitStatus {
        send_signal(self.pid(), "TERM");
        wait_for("the process to end", async || {
            self.child.try_wait().unwrap()
        })
        .await
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        remove_faketime_files(self.pid());
        // The server may have exited already.
        let _ = self.child.kill();
        self.child.wait().unwrap();
    }
}
