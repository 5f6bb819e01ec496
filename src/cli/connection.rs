//! The options with which a command finds the admin API of a running daemon.

use std::path::PathBuf;

use anyhow::Context;
use clap::Args;
use reqwest::Url;

use super::ConfigFile;
use super::client::{Client, local_url};
use super::terminal::Output;
use crate::config::Config;
use crate::model::secret::Secret;
use crate::tls::{self, Trust};

#[derive(Args)]
#[command(next_help_heading = "Reaching the daemon")]
pub struct Connection {
    #[command(flatten)]
    file: ConfigFile,
    /// The admin listener's URL [default: from the configuration file]
    #[arg(long, global = true, env = "PARLAYD_ADMIN_URL")]
    url: Option<Url>,
    /// The admin token [default: from the configuration file]
    #[arg(
        long,
        global = true,
        env = "PARLAYD_ADMIN_TOKEN",
        hide_env_values = true
    )]
    token: Option<String>,
    /// PEM certificates to trust for --url, besides the system's
    #[arg(
        long,
        global = true,
        value_name = "FILE",
        env = "PARLAYD_ADMIN_CA_FILE"
    )]
    ca_file: Option<PathBuf>,
    /// A PEM file with a client certificate and its key
    #[arg(
        long,
        global = true,
        value_name = "FILE",
        env = "PARLAYD_ADMIN_IDENTITY_FILE"
    )]
    identity_file: Option<PathBuf>,
    /// Print the API's JSON, for scripts
    #[arg(long, global = true)]
    json: bool,
}

impl Connection {
    /// Creates a client of the admin API. `--url` and `--token` override the configuration file,
    /// which is not read at all if both are given.
    pub fn open(&self) -> anyhow::Result<Client> {
        let authorities = Trust::Authorities(self.ca_file.as_deref());
        if let (Some(url), Some(token)) = (&self.url, &self.token) {
            return self.create_client(url.clone(), Secret::new(token), authorities);
        }

        let needs_token = self.token.is_none();
        let settings = Config::load_admin(&self.file.config, needs_token)
            .context("give --config, or both --url and --token")?;
        let token = match &self.token {
            Some(token) => Secret::new(token),
            None => settings.token.clone(),
        };
        if let Some(url) = &self.url {
            return self.create_client(url.clone(), token, authorities);
        }

        let http_url = local_url(settings.listen)?;
        let Some(certificate) = &settings.tls_certificate_file else {
            return self.create_client(http_url, token, authorities);
        };

        // The daemon's certificate is for its public name, not for the address on which it
        // listens. So the client accepts exactly that certificate instead of checking the name.
        let https_url = http_url.as_str().replacen("http", "https", 1).parse()?;
        self.create_client(https_url, token, Trust::PinnedCertificate(certificate))
    }

    fn create_client(&self, url: Url, token: Secret, trust: Trust) -> anyhow::Result<Client> {
        // One file holds both the client's certificate and its key.
        let identity = self.identity_file.as_deref().map(|file| (file, file));
        Client::with_tls(url, token, tls::client_config_with(trust, identity)?)
    }

    /// Prints a command's output: as JSON with `--json`, and otherwise as text.
    pub fn print(&self, output: &Output) {
        if self.json {
            say!("{:#}", output.json);
        } else {
            say!("{}", output.text);
        }
    }
}
