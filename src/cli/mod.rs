//! The command line.
//!
//! The commands that administer a running daemon are clients of its admin API. They take the
//! options of [`connection::Connection`], and print an [`terminal::Output`] as text or as JSON.
//!
//! The `///` comments on clap's commands and arguments are the text of `--help`.

/// A `println!` that does not panic when standard output has been closed, as it is by `| head`.
macro_rules! say {
    ($($argument:tt)*) => {{
        use std::io::Write as _;
        let _ = writeln!(std::io::stdout(), $($argument)*);
    }};
}

mod backup;
mod callback;
mod client;
mod connection;
#[cfg(target_os = "linux")]
mod cores;
mod demo;
mod incident;
mod message;
mod migrate;
mod partner;
mod phone;
mod report;
mod serve;
mod simulator;
mod spreadsheet;
mod subscriber;
mod terminal;
mod trace;

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, CommandFactory, Parser, Subcommand};
use tokio::signal::unix::{SignalKind, signal};

use crate::logging;
use crate::web::admin::describe_admin_api;
use crate::web::describe_partner_api;

/// An SMS and voicemail gateway: Parlay X and REST for partners, SMPP to the SMSC, visual
/// voicemail for phones.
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
    /// Start everything on loopback, give a tour of the product, and keep serving
    Demo {
        /// Exit after the tour, with a non-zero status if a step failed
        #[arg(long)]
        exit: bool,
    },
    /// Write a commented configuration file with a fresh admin token
    Init(ConfigFile),
    /// Migrate the database and serve until SIGTERM; SIGHUP reloads SMSCs, routes and certificates
    Serve(ConfigFile),
    /// Validate the configuration file
    Check(ConfigFile),
    /// Migrate the database and exit, for a daemon whose role may not change the schema
    Migrate(migrate::Options),
    /// Run the simulated SMSC alone
    Simulator(simulator::Options),
    /// Manage partners and their registrations
    Partner(Box<partner::Options>),
    /// Manage subscribers and their voicemail boxes
    Subscriber(Box<subscriber::Options>),
    /// Find messages, show a timeline, hand out polled messages again, or erase a phone's data
    Message(Box<message::Options>),
    /// List and replay failed callbacks
    Callback(callback::Options),
    /// List whatever was refused, ignored or unmatched, such as unmatched receipts
    #[command(alias = "incident")]
    Incidents(incident::Options),
    /// Record and show the SMPP PDUs of one link or one number
    Trace(trace::Options),
    /// Read or send the SMS of a simulated phone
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

/// Runs the command that the process's arguments name. An error is printed to standard error.
pub fn run() -> ExitCode {
    match run_on_new_runtime(Cli::parse().command) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            let _ = writeln!(std::io::stderr(), "parlayd: {}", describe_error(&error));
            ExitCode::FAILURE
        }
    }
}

fn run_on_new_runtime(command: Command) -> anyhow::Result<()> {
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    #[cfg(target_os = "linux")]
    cores::pin_workers_to_cores(&mut builder);
    let runtime = builder.enable_all().build()?;

    let result = runtime.block_on(execute(command));

    // The runtime is shut down without waiting. Dropping it would wait for its blocking tasks, and
    // a DNS look-up can hang.
    runtime.shutdown_background();
    result
}

/// Joins an error and its causes, leaving out a cause that the error before it already quotes.
fn describe_error(error: &anyhow::Error) -> String {
    let mut messages: Vec<String> = error.chain().map(ToString::to_string).collect();
    messages.dedup_by(|cause, outer| outer.contains(cause.as_str()));
    messages.join(": ")
}

async fn execute(command: Command) -> anyhow::Result<()> {
    match command {
        Command::Demo { exit } => demo::run(exit).await,
        Command::Init(file) => serve::write_config(&file.config),
        Command::Serve(file) => serve::serve(&file.config).await,
        Command::Check(file) => serve::check_config(&file.config),
        Command::Migrate(options) => options.run().await,
        Command::Simulator(options) => options.run().await,
        Command::Partner(options) => options.run().await,
        Command::Subscriber(options) => options.run().await,
        Command::Callback(options) => options.run().await,
        Command::Message(options) => options.run().await,
        Command::Incidents(options) => options.run().await,
        Command::Trace(options) => options.run().await,
        Command::Phone(options) => options.run().await,
        Command::Report(command) => command.run().await,
        Command::Backup(command) => {
            log_warnings();
            command.run().await
        }
        Command::Completions { shell } => {
            print_completions(shell);
            Ok(())
        }
        Command::Openapi { api } => print_openapi(&api),
    }
}

/// Prints the store's warnings to standard error, for a command that opens the database itself.
fn log_warnings() {
    let settings = logging::Settings {
        level: logging::Verbosity::Warn,
        format: logging::Format::Text,
    };
    settings.install();
}

fn print_completions(shell: clap_complete::Shell) {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Cli::command(), "parlayd", &mut script);
    say!("{}", String::from_utf8_lossy(&script));
}

fn print_openapi(api_name: &str) -> anyhow::Result<()> {
    let api = if api_name == "admin" {
        describe_admin_api()
    } else {
        describe_partner_api()
    };
    say!("{}", api.document.to_pretty_json()?);
    Ok(())
}

/// Returns a future that resolves at SIGTERM or SIGINT.
///
/// The signals are caught from this call on, even if the future is first polled much later.
fn stop_signal() -> anyhow::Result<impl Future<Output = ()>> {
    let mut sigterm = signal(SignalKind::terminate())?;
    let mut sigint = signal(SignalKind::interrupt())?;
    Ok(async move {
        tokio::select! {
            _ = sigterm.recv() => {}
            _ = sigint.recv() => {}
        }
    })
}
