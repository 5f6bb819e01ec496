use std::collections::HashMap;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};

use super::{assert_contains, wait_for};

pub fn parlayd(folder: &Path) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_parlayd"));
    command.current_dir(folder).env_clear();
    command
}

/// A command that has ended.
pub struct Finished {
    pub ok: bool,
    pub out: String,
    pub err: String,
}

impl Finished {
    #[track_caller]
    pub fn says(&self, wanted: &str) -> &Self {
        assert!(self.ok, "{}", self.err);
        assert_contains(&self.out, wanted);
        self
    }

    #[track_caller]
    pub fn fails(&self, cause: &str) {
        assert!(!self.ok, "{}", self.out);
        assert_contains(&self.err, cause);
    }
}

pub async fn finish(mut command: Command) -> Finished {
    let output = tokio::task::spawn_blocking(move || command.output())
        .await
        .unwrap()
        .unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    Finished {
        ok: output.status.success(),
        out: text(output.stdout),
        err: text(output.stderr),
    }
}

/// Runs parlayd to its end. The arguments are separated by spaces.
pub async fn run(folder: &Path, arguments: &str) -> Finished {
    let mut command = parlayd(folder);
    command.args(arguments.split(' '));
    finish(command).await
}

pub fn signal(pid: u32, name: &str) {
    assert!(
        Command::new("sh")
            .args(["-c", &format!("kill -{name} {pid}")])
            .status()
            .unwrap()
            .success()
    );
}

/// A server that is killed when the test ends.
pub struct Process {
    pub child: Child,
    /// The `name=address` pairs of its ready line.
    pub addresses: HashMap<String, String>,
}

impl Process {
    pub async fn start(folder: &Path, arguments: &[&str]) -> Self {
        Self::spawn(folder, parlayd(folder).args(arguments)).await
    }

    pub async fn spawn(folder: &Path, command: &mut Command) -> Self {
        let log = std::fs::File::options()
            .create(true)
            .append(true)
            .open(folder.join("log"))
            .unwrap();
        let child = command.stdout(Stdio::piped()).stderr(log).spawn().unwrap();
        let mut process = Self {
            child,
            addresses: HashMap::new(),
        };
        let output = BufReader::new(process.child.stdout.take().unwrap());
        let line = tokio::task::spawn_blocking(move || output.lines().next())
            .await
            .unwrap();
        let line = line
            .unwrap_or_else(|| panic!("{}", std::fs::read_to_string(folder.join("log")).unwrap()))
            .unwrap();
        let pairs = line.split(' ').filter_map(|word| word.split_once('='));
        process.addresses = pairs
            .map(|(name, address)| (name.to_owned(), address.to_owned()))
            .collect();
        process
    }

    pub fn kill(&mut self) {
        let _ = self.child.kill();
        self.child.wait().unwrap();
    }

    pub async fn terminate(&mut self) -> ExitStatus {
        signal(self.child.id(), "TERM");
        wait_for("the process to end", async || {
            self.child.try_wait().unwrap()
        })
        .await
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
    }
}
