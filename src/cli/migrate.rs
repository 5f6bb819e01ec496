//! `parlayd migrate`: migrating the database's schema without starting a daemon.

use anyhow::anyhow;
use clap::Args;

use super::ConfigFile;
use crate::config::Config;
use crate::logging;
use crate::store::Location;

#[derive(Args)]
pub struct Options {
    /// The database's URL with its owner's login, in place of the configuration file's `database`
    #[arg(
        long,
        value_name = "URL",
        env = "PARLAYD_MIGRATE_DATABASE",
        hide_env_values = true
    )]
    database: Option<String>,
    #[command(flatten)]
    file: ConfigFile,
}

impl Options {
    pub async fn run(self) -> anyhow::Result<()> {
        let location = match self.database {
            Some(url) => Location::try_from(url).map_err(|error| anyhow!("--database: {error}"))?,
            None => Config::load_store(&self.file.config)?.0,
        };
        logging::Settings::default().install();

        let migrated = location.migrate().await?;
        if migrated.from == migrated.to {
            say!("The database has schema {} already.", migrated.to);
        } else {
            say!(
                "Migrated the database from schema {} to schema {}.",
                migrated.from,
                migrated.to
            );
        }
        Ok(())
    }
}
