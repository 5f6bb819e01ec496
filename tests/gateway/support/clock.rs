//! A wall clock that a test can set for one daemon, through Debian's libfaketime.

use std::path::PathBuf;

pub use chrono::TimeDelta;

const OFFSET_FILE: &str = "offset";

/// A wall clock that runs at a settable offset from the machine's. Give it to a daemon with
/// [`Setup::clock`](super::Setup::clock) or
/// [`PeerSetup::clock`](super::peer::PeerSetup::clock).
///
/// The daemon's monotonic clock is left alone, as it is when a real clock is set.
pub struct FakeClock {
    folder: tempfile::TempDir,
}

/// The path of the library's variant for programs with threads.
fn library_path() -> PathBuf {
    std::fs::read_dir("/usr/lib")
        .unwrap()
        .map(|entry| entry.unwrap().path().join("faketime/libfaketimeMT.so.1"))
        .find(|path| path.exists())
        .expect("libfaketime is not installed")
}

impl FakeClock {
    /// A clock that is ahead by `offset`, or behind if `offset` is negative.
    pub fn new(offset: TimeDelta) -> Self {
        let clock = Self {
            folder: tempfile::tempdir().unwrap(),
        };
        clock.set_offset(offset);
        clock
    }

    /// Steps the clock. The daemon's next reading has the new offset from the machine's clock.
    pub fn set_offset(&self, offset: TimeDelta) {
        // The file is replaced by renaming, so that the daemon never reads half of it.
        let draft = self.folder.path().join("draft");
        std::fs::write(&draft, format!("{:+.3}\n", offset.as_seconds_f64())).unwrap();
        std::fs::rename(draft, self.folder.path().join(OFFSET_FILE)).unwrap();
    }

    /// The environment variables that make a program use this clock.
    pub fn variables(&self) -> Vec<(String, String)> {
        let library = library_path();
        let offset_file = self.folder.path().join(OFFSET_FILE);
        let variables = [
            ("LD_PRELOAD", library.to_str().unwrap()),
            ("FAKETIME_TIMESTAMP_FILE", offset_file.to_str().unwrap()),
            ("FAKETIME_NO_CACHE", "1"),
            ("FAKETIME_DONT_FAKE_MONOTONIC", "1"),
            ("NO_FAKE_STAT", "1"),
        ];
        variables
            .map(|(name, value)| (name.to_owned(), value.to_owned()))
            .into()
    }
}

/// Removes the shared memory that libfaketime leaves behind when a process is killed.
pub(super) fn remove_faketime_files(pid: u32) {
    for name in ["faketime_shm", "sem.faketime_sem"] {
        let _ = std::fs::remove_file(format!("/dev/shm/{name}_{pid}"));
    }
}
