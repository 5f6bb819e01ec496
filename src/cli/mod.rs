//! The command line.

/// `println!` that does not panic when the reader has gone, as after `| head`.
macro_rules! say {
    ($($argument:tt)*) => {{
        use std::io::Write as _;
        let _ = writeln!(std::io::stdout(), $($argument)*);
    }};
}

mod backup;
mod callback;
mod client;
#[cfg(target_os = "linux")]
mod cores;
mod demo;
mod message;
mod partner;
mod phone;
mod report;
mod simulator;
mod spreadsheet;
mod subscriber;
mod terminal;

use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::pin::pin;
use std::process::ExitCode;

use anyhow::Context;
use clap::{Args, Parser, Subcommand};
use tokio::signal::unix::{SignalKind, signal};

use crate::config::Config;
use crate::daemon::Daemon;
use crate::model::secret::Secret;
use crate::web::openapi::Api;

/// An SMS and voicemail gateway: Parlay X and REST for partners, SMPP to the SMSC, visual voicemail for phones.
#[derive(Parser)]
#[command(version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Args)]
struct ConfigFile {
    /// The configuration file
    #[arg(
        short,
        long,
        global = true,
        value_name = "FILE",
        env = "PARLAYD_CONFIG",
        default_value = "parlayd.toml"
    )]
    config: PathBuf,
}

#[derive(Subcommand)]
enum Command {
    /// Start everything on loopback, walk through the product, and keep serving
    Demo {
        /// Stop after the walk, with a non-zero status if a step failed
        #[arg(long)]
        exit: bool,
    },
    /// Write a commented configuration file with a fresh admin token
    Init(ConfigFile),
    /// Migrate the database and serve until SIGTERM; SIGHUP reloads SMSCs, routes and certificates
    Serve(ConfigFile),
    /// Validate the configuration file
    Check(ConfigFile),
    /// Run the simulated SMSC alone
    Simulator(simulator::Options),
    /// Manage partners and their registrations
    Partner(Box<partner::Options>),
    /// Manage subscribers and their voicemail boxes
    Subscriber(Box<subscriber::Options>),
    /// Find messages, see what happened to one, or erase a number's
    Message(Box<message::Options>),
    /// List and replay failed callbacks
    Callback(callback::Options),
    /// Read on a simulated phone, or text from it
    Phone(phone::Options),
    #[command(flatten)]
    Report(report::Command),
    #[command(flatten)]
    Backup(backup::Command),
    /// Print a shell's completion script
    Completions { shell: clap_complete::Shell },
    /// Print the OpenAPI description of an API
    Openapi {
        #[arg(value_parser = ["partner", "admin"])]
        api: String,
    },
}

/// Runs the command in the process's arguments.
pub fn run() -> ExitCode {
    let command = Cli::parse().command;
    let mut runtime = tokio::runtime::Builder::new_multi_thread();
    #[cfg(target_os = "linux")]
    cores::spread_workers(&mut runtime);
    let result = runtime
        .enable_all()
        .build()
        .map_err(Into::into)
        .and_then(|runtime| {
            let result = runtime.block_on(execute(command));
            // A name look-up that hangs must not hold up the exit.
            runtime.shutdown_background();
            result
        });
    match result {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            let _ = writeln!(std::io::stderr(), "parlayd: {}", describe(&error));
            ExitCode::FAILURE
        }
    }
}

/// An error and its causes, without those that an outer one already quotes.
fn describe(error: &anyhow::Error) -> String {
    let mut causes: Vec<String> = error.chain().map(ToString::to_string).collect();
    causes.dedup_by(|inner, outer| outer.contains(inner.as_str()));
    causes.join(": ")
}

async fn execute(command: Command) -> anyhow::Result<()> {
    match command {
        Command::Demo { exit } => demo::run(exit).await,
        Command::Init(file) => init(&file.config),
        Command::Serve(file) => serve(&file.config).await,
        Command::Check(file) => {
            Config::load(&file.config).map(|_| say!("{} is valid", file.config.display()))
        }
        Command::Simulator(options) => options.run().await,
        Command::Partner(options) => options.run().await,
        Command::Subscriber(options) => options.run().await,
        Command::Callback(options) => options.run().await,
        Command::Message(options) => options.run().await,
        Command::Phone(options) => options.run().await,
        Command::Report(command) => command.run().await,
        Command::Backup(command) => command.run().await,
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(
                shell,
                &mut <Cli as clap::CommandFactory>::command(),
                "parlayd",
                &mut script,
            );
            say!("{}", String::from_utf8_lossy(&script));
            Ok(())
        }
        Command::Openapi { api } => {
            say!(
                "{}",
                if api == "admin" {
                    Api::Admin
                } else {
                    Api::Partner
                }
                .describe()
                .to_pretty_json()?
            );
            Ok(())
        }
    }
}

fn init(path: &Path) -> anyhow::Result<()> {
    anyhow::ensure!(
        !path.exists(),
        "{} exists already; move it away, or give another --config",
        path.display()
    );
    let file = std::fs::File::options()
        .write(true)
        .create_new(true)
        .mode(0o600)
        .open(path);
    let written =
        file.and_then(|mut file| file.write_all(Config::template(&Secret::generate()).as_bytes()));
    written.with_context(|| format!("cannot create {}", path.display()))?;
    say!(
        "Wrote {0}. Set [[smsc]] there, or run `parlayd simulator`; then `parlayd serve --config {0}`.",
        path.display()
    );
    Ok(())
}

async fn serve(path: &Path) -> anyhow::Result<()> {
    let config = Config::load(path)?;
    config.log.install();
    let (stop, mut hang_up) = (stop_signal()?, signal(SignalKind::hangup())?);
    let daemon = Daemon::start(config).await?;
    say!(
        "parlayd is ready:{}",
        daemon
            .listeners
            .iter()
            .map(|(name, address)| format!(" {name}={address}"))
            .collect::<String>()
    );
    let reloader = daemon.reloader.clone();
    let reload = async {
        while hang_up.recv().await.is_some() {
            reloader.reload(path).await;
        }
    };
    daemon
        .run_until(async { _ = futures_util::future::select(pin!(stop), pin!(reload)).await })
        .await
}

/// Resolves at SIGTERM or SIGINT. They are caught from this call on, not from the first poll.
fn stop_signal() -> anyhow::Result<impl Future<Output = ()>> {
    let (mut terminate, mut interrupt) = (
        signal(SignalKind::terminate())?,
        signal(SignalKind::interrupt())?,
    );
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}
