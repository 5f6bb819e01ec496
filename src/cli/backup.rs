//! `parlayd backup`, `restore`, `skip-uids` and `move`. They open the database themselves, and need
//! no daemon.
//!
//! A backup is a folder with an SQLite database and the key that unseals the secrets in it.

use std::fs::{self, File};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow, ensure};
use clap::{Args, Subcommand};
use indicatif::{ProgressBar, ProgressStyle};
use serde_json::json;

use super::ConfigFile;
use super::terminal::Table;
use crate::config::Config;
use crate::store::Location;
use crate::store::upkeep::copy::{self, Copied, Purpose};

const BACKUP_DATABASE_FILE: &str = "parlayd.db";
const BACKUP_KEY_FILE: &str = "secret.key";

#[derive(Args)]
pub struct CommonOptions {
    #[command(flatten)]
    file: ConfigFile,
    /// Print the counts as JSON, for scripts
    #[arg(long)]
    json: bool,
}

#[derive(Subcommand)]
pub enum Command {
    /// Copy the database and its key into a new folder, while the daemon serves
    Backup {
        folder: PathBuf,
        #[command(flatten)]
        common: CommonOptions,
    },
    /// Restore the configured database, which must be empty, and its key file from a backup
    Restore {
        folder: PathBuf,
        #[command(flatten)]
        common: CommonOptions,
    },
    /// After restoring the database with another tool, skip the voicemail UIDs that may have been
    /// used since the backup
    SkipUids {
        #[command(flatten)]
        file: ConfigFile,
    },
    /// Copy the database of a stopped daemon into an empty database, for example from SQLite to
    /// PostgreSQL
    Move {
        /// The new database, such as postgres://USER:PASSWORD@HOST/NAME
        #[arg(
            long,
            value_name = "URL",
            env = "PARLAYD_MOVE_TO",
            hide_env_values = true
        )]
        to: String,
        #[command(flatten)]
        common: CommonOptions,
    },
}

impl Command {
    pub async fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Backup { folder, common } => {
                let (database, key_file) = Config::load_store(&common.file.config)?;
                let tables = back_up(&database, &key_file, &folder).await?;
                common.print_counts(&tables, "It holds the key: keep it as safe as the server.");
            }
            Self::Restore { folder, common } => {
                let (database, key_file) = Config::load_store(&common.file.config)?;
                let tables = restore(&folder, &database, &key_file).await?;
                common.print_counts(&tables, "Now start the daemon.");
            }
            Self::SkipUids { file } => {
                let (database, _) = Config::load_store(&file.config)?;
                copy::skip_used_uids(&database)
                    .await
                    .context("no UIDs were skipped")?;
                say!("New voicemails will get UIDs that no phone has seen. Now start the daemon.");
            }
            Self::Move { to, common } => {
                let (database, key_file) = Config::load_store(&common.file.config)?;
                let target = Location::try_from(to).map_err(|error| anyhow!("--to: {error}"))?;
                let tables = copy(&database, &target, &key_file, Purpose::Move).await?;
                common.print_counts(
                    &tables,
                    "Now set `database` to the new one, keep the key file, and start the daemon.",
                );
            }
        }
        Ok(())
    }
}

impl CommonOptions {
    /// Prints how many rows of each table were copied. `advice` tells a person what to do next.
    fn print_counts(&self, tables: &[Copied], advice: &str) {
        let rows: usize = tables.iter().map(|table| table.rows).sum();
        if self.json {
            say!("{:#}", json!({ "rows": rows, "tables": tables }));
            return;
        }

        let counts = Table::new(tables)
            .column("table", |copied| &copied.table)
            .column("rows", |copied| copied.rows);
        say!("{counts}\n\nCopied {rows} rows, and the counts agree. {advice}");
    }
}

/// Copies one database into another that is empty, and shows a progress bar meanwhile.
async fn copy(
    from: &Location,
    to: &Location,
    key_file: &Path,
    purpose: Purpose,
) -> anyhow::Result<Vec<Copied>> {
    let style = ProgressStyle::with_template("{msg:16} {wide_bar} {pos}/{len} rows, {eta} left")?;
    let progress_bar = ProgressBar::no_length().with_style(style);
    let show_progress = |table: &str, rows_done: usize, rows_in_all: usize| {
        progress_bar.set_message(table.to_owned());
        progress_bar.set_length(rows_in_all as u64);
        progress_bar.set_position(rows_done as u64);
    };

    let result = copy::copy(from, to, key_file, purpose, show_progress).await;

    progress_bar.finish_and_clear();
    result.context("nothing was copied")
}

/// Writes a backup into the new folder `folder`.
///
/// The backup is written in a temporary folder beside it and then renamed, so `folder` is either
/// complete or absent.
async fn back_up(
    database: &Location,
    key_file: &Path,
    folder: &Path,
) -> anyhow::Result<Vec<Copied>> {
    ensure!(
        !folder.exists(),
        "{} exists already; name a new folder",
        folder.display()
    );
    let folder = std::path::absolute(folder)?;
    let parent = folder.parent().context("name a new folder")?;

    let temporary = create_temporary_folder(parent)
        .with_context(|| format!("cannot write in {}", parent.display()))?;
    let unfinished = temporary.path().join("backup");
    fs::DirBuilder::new().mode(0o700).create(&unfinished)?;

    let database_file = unfinished.join(BACKUP_DATABASE_FILE);
    let target = Location::Sqlite(database_file.clone());
    let tables = copy(database, &target, key_file, Purpose::Backup).await?;
    fs::remove_file(database_file.with_added_extension("lock"))?;
    copy_key(key_file, &unfinished.join(BACKUP_KEY_FILE))?;

    fs::rename(&unfinished, &folder)
        .and_then(|()| sync_folder(parent))
        .with_context(|| format!("cannot create {}", folder.display()))?;
    Ok(tables)
}

fn create_temporary_folder(parent: &Path) -> io::Result<tempfile::TempDir> {
    fs::create_dir_all(parent)?;
    tempfile::Builder::new()
        .prefix(".unfinished-backup")
        .tempdir_in(parent)
}

/// Fills an empty database from the backup in `folder`. An existing key file is never replaced:
/// it must hold the backup's key.
async fn restore(
    folder: &Path,
    database: &Location,
    key_file: &Path,
) -> anyhow::Result<Vec<Copied>> {
    let backup_key_file = folder.join(BACKUP_KEY_FILE);
    let backup_key = fs::read(&backup_key_file).with_context(|| {
        let folder = folder.display();
        format!("{folder} is no backup: cannot read its {BACKUP_KEY_FILE}")
    })?;
    match fs::read(key_file) {
        Ok(existing_key) => ensure!(
            existing_key.trim_ascii() == backup_key.trim_ascii(),
            "{} is another key than the backup's; move it away",
            key_file.display()
        ),
        Err(_) => copy_key(&backup_key_file, key_file)?,
    }

    let database_file = folder.join(BACKUP_DATABASE_FILE);
    let source = Location::Sqlite(database_file.clone());
    copy(&source, database, key_file, Purpose::Restore)
        .await
        .with_context(|| format!("cannot restore {}", database_file.display()))
}

fn copy_key(from: &Path, to: &Path) -> anyhow::Result<()> {
    fs::read(from)
        .and_then(|key| write_private_file(to, &key))
        .with_context(|| format!("cannot copy the key to {}", to.display()))
}

/// Creates a file that only its owner can read, and syncs the file and its folder to disk.
fn write_private_file(path: &Path, contents: &[u8]) -> io::Result<()> {
    let path = std::path::absolute(path)?;
    let folder = path.parent().unwrap_or(&path);
    fs::create_dir_all(folder)?;

    let mut file = File::options()
        .write(true)
        .create_new(true)
        .mode(0o600)
        .open(&path)?;
    file.write_all(contents)?;
    file.sync_all()?;
    sync_folder(folder)
}

/// Makes the creation or renaming of a file in `folder` survive a power failure.
fn sync_folder(folder: &Path) -> io::Result<()> {
    File::open(folder)?.sync_all()
}
