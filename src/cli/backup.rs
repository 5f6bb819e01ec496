//! `parlayd backup`, `restore` and `move`. They work on the database itself, not through a daemon.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow, ensure};
use clap::{Args, Subcommand};
use indicatif::{ProgressBar, ProgressStyle};
use serde_json::json;

use super::ConfigFile;
use super::terminal::table;
use crate::config::Config;
use crate::store::{self, Copied, Location};

const DATABASE: &str = "parlayd.db";
const KEY: &str = "secret.key";

#[derive(Args)]
pub struct Common {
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
        common: Common,
    },
    /// Fill the configuration's database, which must be empty, and its key file from a backup
    Restore {
        folder: PathBuf,
        #[command(flatten)]
        common: Common,
    },
    /// Copy the database of a stopped daemon into an empty one, as from SQLite to PostgreSQL
    Move {
        /// As postgres://USER:PASSWORD@HOST/NAME
        #[arg(
            long,
            value_name = "URL",
            env = "PARLAYD_MOVE_TO",
            hide_env_values = true
        )]
        to: String,
        #[command(flatten)]
        common: Common,
    },
}

impl Command {
    pub async fn run(self) -> anyhow::Result<()> {
        let (Self::Backup { common, .. }
        | Self::Restore { common, .. }
        | Self::Move { common, .. }) = &self;
        let (database, key_file) = Config::load_store(&common.file.config)?;
        let (copied, advice) = match &self {
            Self::Backup { folder, .. } => (
                back_up(&database, &key_file, folder).await?,
                "It holds the key: keep it as safe as the server.",
            ),
            Self::Restore { folder, .. } => (
                restore(folder, &database, &key_file).await?,
                "Now start the daemon.",
            ),
            Self::Move { to, .. } => {
                let to = Location::try_from(to.clone()).map_err(|why| anyhow!("--to: {why}"))?;
                (
                    copy(&database, &to, &key_file, true).await?,
                    "Now set `database` to the new one, keep the key file, and start the daemon.",
                )
            }
        };
        let (rows, tables) = (
            copied.iter().map(|one| one.rows).sum::<usize>(),
            json!(copied),
        );
        if common.json {
            say!("{:#}", json!({ "rows": rows, "tables": tables }));
        } else {
            say!(
                "{}\n\nCopied {rows} rows, and the counts agree. {advice}",
                table(&tables, &["table", "rows"])
            );
        }
        Ok(())
    }
}

async fn copy(
    from: &Location,
    to: &Location,
    key_file: &Path,
    alone: bool,
) -> anyhow::Result<Vec<Copied>> {
    let bar = ProgressBar::no_length().with_style(ProgressStyle::with_template(
        "{msg:16} {wide_bar} {pos}/{len} rows, {eta} left",
    )?);
    let progress = |table: &str, done: usize, total: usize| {
        bar.set_message(table.to_owned());
        bar.set_length(total as u64);
        bar.set_position(done as u64);
    };
    let copied = store::copy(from, to, key_file, alone, progress).await;
    bar.finish_and_clear();
    copied.context("nothing was copied")
}

/// The folder appears whole or not at all.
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
    let draft = fs::create_dir_all(parent).and_then(|()| {
        tempfile::Builder::new()
            .prefix(".unfinished-backup")
            .tempdir_in(parent)
    });
    let draft = draft.with_context(|| format!("cannot write in {}", parent.display()))?;
    let inner = draft.path().join("backup");
    fs::DirBuilder::new().mode(0o700).create(&inner)?;
    let copied = copy(
        database,
        &Location::Sqlite(inner.join(DATABASE)),
        key_file,
        false,
    )
    .await?;
    fs::remove_file(inner.join(DATABASE).with_added_extension("lock"))?;
    write_key(key_file, &inner.join(KEY))?;
    fs::rename(&inner, &folder)
        .and_then(|()| File::open(parent)?.sync_all())
        .with_context(|| format!("cannot create {}", folder.display()))?;
    Ok(copied)
}

async fn restore(
    folder: &Path,
    database: &Location,
    key_file: &Path,
) -> anyhow::Result<Vec<Copied>> {
    let saved = fs::read(folder.join(KEY))
        .with_context(|| format!("{} is no backup: cannot read its {KEY}", folder.display()))?;
    match fs::read(key_file) {
        Ok(own) => ensure!(
            own.trim_ascii() == saved.trim_ascii(),
            "{} is another key than the backup's; move it away",
            key_file.display()
        ),
        Err(_) => write_key(&folder.join(KEY), key_file)?,
    }
    let copied = copy(
        &Location::Sqlite(folder.join(DATABASE)),
        database,
        key_file,
        false,
    )
    .await;
    copied.with_context(|| format!("cannot restore {}", folder.join(DATABASE).display()))
}

fn write_key(from: &Path, to: &Path) -> anyhow::Result<()> {
    let write = || {
        let (key, to) = (fs::read(from)?, std::path::absolute(to)?);
        let folder = to.parent().unwrap_or(&to);
        fs::create_dir_all(folder)?;
        let mut file = File::options()
            .write(true)
            .create_new(true)
            .mode(0o600)
            .open(&to)?;
        file.write_all(&key)
            .and(file.sync_all())
            .and(File::open(folder)?.sync_all())
    };
    write().with_context(|| format!("cannot copy the key to {}", to.display()))
}
