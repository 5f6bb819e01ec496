//! `parlayd subscriber import`: creating or changing the subscribers in a CSV file, all or none.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{anyhow, ensure};
use clap::Args;
use indicatif::{ProgressBar, ProgressStyle};
use serde_json::Value;

use super::read_file;
use crate::api_types::read_document;
use crate::api_types::subscriber::{ImportCounts, SubscriberDocument, SubscriberImport};
use crate::cli::client::Client;
use crate::cli::spreadsheet;
use crate::cli::terminal::Output;

/// A file with more rows than this is first checked in chunks of this size, to show progress.
const ROWS_PER_CHECK: usize = 2000;
/// The dry run that checks a large file in chunks stops once the daemon has refused this many
/// chunks.
const MAX_REFUSED_CHUNKS: usize = 3;
const PROGRESS_TICK: Duration = Duration::from_millis(200);

#[derive(Args)]
pub struct ImportOptions {
    file: PathBuf,
    /// Check the file, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// The file's encoding, if it is not UTF-8 or UTF-16
    #[arg(long)]
    encoding: Option<String>,
    /// A column of the file to ignore; repeatable
    #[arg(long, value_name = "COLUMN")]
    ignore: Vec<String>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum ImportMode {
    /// The daemon checks the rows and counts what would change, but saves nothing.
    DryRun,
    Save,
}

/// Sends `rows` to the daemon as one import. The response is an [`ImportCounts`].
pub async fn post_import(
    client: &Client,
    rows: &[SubscriberDocument],
    mode: ImportMode,
) -> anyhow::Result<Value> {
    let import = SubscriberImport {
        subscribers: rows.to_vec(),
        dry_run: mode == ImportMode::DryRun,
    };
    client.post(&["subscriber-imports"], &import).await
}

pub async fn import_file(client: &Client, options: &ImportOptions) -> anyhow::Result<Output> {
    let json = read_and_import(client, options)
        .await
        .map_err(|error| anyhow!("{} was not imported:\n{error:#}", options.file.display()))?;

    let counts: ImportCounts = read_document(&json)?;
    let text = if options.dry_run {
        format!(
            "A dry run, which changed nothing. It would create {} and update {}.",
            counts.created, counts.updated
        )
    } else {
        format!("Created {} and updated {}.", counts.created, counts.updated)
    };
    Ok(Output::new(json, text))
}

async fn read_and_import(client: &Client, options: &ImportOptions) -> anyhow::Result<Value> {
    let contents = read_file(&options.file)?;
    let encoding = options.encoding.as_deref();
    let rows = spreadsheet::read_subscribers(&contents, encoding, &options.ignore)?;
    let mode = if options.dry_run {
        ImportMode::DryRun
    } else {
        ImportMode::Save
    };

    let style = ProgressStyle::with_template("{msg:9} {wide_bar} {pos}/{len} rows, {elapsed}")?;
    let progress = ProgressBar::new(rows.len() as u64).with_style(style);
    let result = check_and_import(client, &rows, mode, &progress).await;
    progress.finish_and_clear();
    result
}

/// Checks a large file chunk by chunk, and then sends the whole file as one atomic change.
async fn check_and_import(
    client: &Client,
    rows: &[SubscriberDocument],
    mode: ImportMode,
    progress: &ProgressBar,
) -> anyhow::Result<Value> {
    if rows.len() > ROWS_PER_CHECK {
        progress.set_message("checking");
        check_in_chunks(client, rows, progress).await?;
    }

    progress.set_message(match mode {
        ImportMode::DryRun => "comparing",
        ImportMode::Save => "saving",
    });
    progress.enable_steady_tick(PROGRESS_TICK);
    post_import(client, rows, mode).await
}

async fn check_in_chunks(
    client: &Client,
    rows: &[SubscriberDocument],
    progress: &ProgressBar,
) -> anyhow::Result<()> {
    let mut problems = Vec::new();
    for chunk in rows.chunks(ROWS_PER_CHECK) {
        if let Err(error) = post_import(client, chunk, ImportMode::DryRun).await {
            problems.push(error.to_string());
        }
        progress.inc(chunk.len() as u64);

        if problems.len() >= MAX_REFUSED_CHUNKS {
            break;
        }
    }

    // A failure that is not about a row, such as a wrong token, is the same for every chunk.
    problems.dedup();
    ensure!(problems.is_empty(), problems.join("\n"));
    Ok(())
}
