//! `parlayd init`, `check` and `serve`: writing a configuration file, and running the daemon.

use std::fs::File;
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use anyhow::{Context, ensure};
use tokio::signal::unix::{SignalKind, signal};

use super::stop_signal;
use crate::config::Config;
use crate::daemon::Daemon;
use crate::model::secret::Secret;

/// Writes a new configuration file. Only its owner can read it, because it holds the admin token.
pub fn write_config(path: &Path) -> anyhow::Result<()> {
    let shown_path = path.display();
    ensure!(
        !path.exists(),
        "{shown_path} exists already; move it away, or give another --config"
    );

    let text = Config::template(&Secret::generate());
    File::options()
        .write(true)
        .create_new(true)
        .mode(0o600)
        .open(path)
        .and_then(|mut file| file.write_all(text.as_bytes()))
        .with_context(|| format!("cannot create {shown_path}"))?;

    say!(
        "Wrote {shown_path}. Set [[smsc]] there, or run `parlayd simulator`; \
         then `parlayd serve --config {shown_path}`."
    );
    Ok(())
}

pub fn check_config(path: &Path) -> anyhow::Result<()> {
    Config::load(path)?;
    say!("{} is valid", path.display());
    Ok(())
}

/// Runs the daemon until SIGTERM or SIGINT, and reloads its configuration at each SIGHUP.
pub async fn serve(path: &Path) -> anyhow::Result<()> {
    let config = Config::load(path)?;
    config.log.install();

    // The signal handlers are installed first, so that a signal during start-up does not kill the
    // process.
    let stop = stop_signal()?;
    let mut sighup = signal(SignalKind::hangup())?;

    let daemon = Daemon::start(config).await?;
    let addresses: String = daemon
        .listeners
        .iter()
        .map(|(name, address)| format!(" {name}={address}"))
        .collect();
    say!("parlayd is ready:{addresses}");

    let reloader = daemon.reloader.clone();
    let reload_at_each_sighup = async {
        while sighup.recv().await.is_some() {
            reloader.reload(path).await;
        }
    };
    let handle_signals = async {
        tokio::select! {
            biased;
            () = stop => {}
            () = reload_at_each_sighup => {}
        }
    };
    daemon.run_until(handle_signals).await
}
