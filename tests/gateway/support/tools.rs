//! Running programs that we did not write.

use std::process::Command;

use super::*;

/// The full path of a script in `tests/clients`.
pub fn client_script(name: &str) -> String {
    format!("{}/tests/clients/{name}", env!("CARGO_MANIFEST_DIR"))
}

/// A command that runs a script of `tests/clients`, whose environment says where the gateway is.
pub fn client_command(gateway: &TestGateway, interpreter: &str, script: &str) -> Command {
    let mut command = Command::new(interpreter);
    command
        .arg(client_script(script))
        .current_dir(&gateway.folder)
        .env("GATEWAY", gateway.url(""))
        .env("ADMIN", gateway.admin_url(""))
        .env("ADMIN_TOKEN", ADMIN_TOKEN)
        .env("SIMULATOR", gateway.smsc.url(""))
        .env("PASSWORD", PASSWORD)
        .env("ENDPOINT", gateway.endpoint.url(""))
        .env("no_proxy", "127.0.0.1")
        .env("PYTHONDONTWRITEBYTECODE", "1");
    command
}

/// Runs a script of `tests/clients` to its end. See [`client_command`].
pub async fn run_client(gateway: &TestGateway, interpreter: &str, script: &str) -> CommandOutput {
    run_to_end(client_command(gateway, interpreter, script)).await
}

/// Runs a shell command line in the daemon's folder.
pub async fn shell(gateway: &TestGateway, line: &str) -> CommandOutput {
    let mut command = Command::new("sh");
    command
        .args(["-c", line])
        .current_dir(&gateway.folder)
        .env("no_proxy", "127.0.0.1");
    run_to_end(command).await
}

/// The length in seconds and the strongest frequency in hertz of an audio file in the daemon's
/// folder, as SoX measures them.
pub async fn measure_with_sox(gateway: &TestGateway, file: &str) -> (f64, f64) {
    let command = format!("sox {file} -n channels 1 rate 8000 stat -freq");
    let report = shell(gateway, &command).await.stderr;

    let seconds = report
        .lines()
        .find_map(|line| line.strip_prefix("Length (seconds):"))
        .unwrap_or_else(|| panic!("{report}"));
    let strongest = report
        .lines()
        .filter_map(SpectrumBin::parse)
        .max_by(|left, right| left.power.total_cmp(&right.power))
        .unwrap();
    (seconds.trim().parse().unwrap(), strongest.frequency)
}

/// One line of the spectrum that `sox stat -freq` prints.
struct SpectrumBin {
    frequency: f64,
    power: f64,
}

impl SpectrumBin {
    fn parse(line: &str) -> Option<Self> {
        let (frequency, power) = line.split_once(' ')?;
        Some(Self {
            frequency: frequency.parse().ok()?,
            power: power.trim().parse().ok()?,
        })
    }
}
