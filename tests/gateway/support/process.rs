//! Running `parlayd` and other programs, either to their end or as servers.

use std::collections::HashMap;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};

use super::{assert_contains, wait_for};

/// The file in a server's folder that takes its standard error.
pub(super) const LOG_FILE: &str = "log";

/// A command that runs the `parlayd` binary in `folder`, with an empty environment.
// RENAME: parlayd_command
pub fn parlayd(folder: &Path) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_parlayd"));
    command.current_dir(folder).env_clear();
    command
}

/// The result of a command that has ended.
// RENAME: CommandOutput
pub struct Finished {
    /// Whether the exit status was 0.
    // RENAME: succeeded
    pub ok: bool,
    // RENAME: stdout
    pub out: String,
    // RENAME: stderr
    pub err: String,
}

impl Finished {
    /// Asserts that the command succeeded.
    #[track_caller]
    pub fn assert_success(&self) -> &Self {
        assert!(self.ok, "{}\n{}", self.out, self.err);
        self
    }

    /// Asserts that the command succeeded, and that its standard output contains `wanted`.
    #[track_caller]
    // RENAME: assert_prints
    pub fn says(&self, wanted: &str) -> &Self {
        self.assert_success();
        assert_contains(&self.out, wanted);
        self
    }

    /// Asserts that the command failed, and that its standard error contains `cause`.
    #[track_caller]
    // RENAME: assert_fails_with
    pub fn fails(&self, cause: &str) {
        assert!(!self.ok, "{}", self.out);
        assert_contains(&self.err, cause);
    }
}

/// Runs a command to its end, without blocking the servers that run on the test's own thread.
// RENAME: run_to_end
pub async fn finish(mut command: Command) -> Finished {
    let running = tokio::task::spawn_blocking(move || command.output());
    let output = running.await.unwrap().unwrap();
    Finished {
        ok: output.status.success(),
        out: String::from_utf8(output.stdout).unwrap(),
        err: String::from_utf8(output.stderr).unwrap(),
    }
}

/// Runs `parlayd` in `folder` to its end. The arguments are separated by spaces.
// RENAME: run_parlayd
pub async fn run(folder: &Path, arguments: &str) -> Finished {
    let mut command = parlayd(folder);
    command.args(arguments.split(' '));
    finish(command).await
}

/// Sends a signal, named without its `SIG` prefix, to a process.
// RENAME: send_signal
pub fn signal(pid: u32, name: &str) {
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
        Self::spawn(folder, parlayd(folder).args(arguments)).await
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
        signal(self.pid(), "TERM");
        wait_for("the process to end", async || {
            self.child.try_wait().unwrap()
        })
        .await
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // The server may have exited already.
        let _ = self.child.kill();
        self.child.wait().unwrap();
    }
}
