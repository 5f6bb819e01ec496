//! Running programs that we did not write.

use std::process::Command;

use super::*;

pub async fn shell(world: &World, line: &str) -> Finished {
    let mut command = Command::new("sh");
    command
        .args(["-c", line])
        .current_dir(&world.folder)
        .env("no_proxy", "127.0.0.1");
    finish(command).await
}

/// A file's length in seconds, and its strongest frequency.
pub async fn sox_measures(world: &World, name: &str) -> (f64, f64) {
    let report = shell(
        world,
        &format!("sox {name} -n channels 1 rate 8000 stat -freq"),
    )
    .await
    .err;
    let seconds = report
        .lines()
        .find_map(|line| line.strip_prefix("Length (seconds):"))
        .unwrap_or_else(|| panic!("{report}"));
    let bins = report.lines().filter_map(|line| {
        let (frequency, power) = line.split_once(' ')?;
        Some((
            frequency.parse::<f64>().ok()?,
            power.trim().parse::<f64>().ok()?,
        ))
    });
    (
        seconds.trim().parse().unwrap(),
        bins.max_by(|one, other| one.1.total_cmp(&other.1))
            .unwrap()
            .0,
    )
}
