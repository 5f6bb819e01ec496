//! The configuration file.
//!
//! Each part of the gateway defines the type of its own section. This module reads the file into
//! those types, and checks the values.

mod source;
mod validation;

use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use encoding_rs::{Encoding, UTF_8};
use serde::Deserialize;

use self::source::{Selection, Source};
use crate::model::routing::RouteConfig;
use crate::model::secret::Secret;
use crate::model::sms::address::Country;
use crate::model::vvm;
use crate::network::{sip, smpp};
use crate::service::mmm;
use crate::service::operations::Retention;
use crate::store::Location;
use crate::{logging, tls, web};

/// The whole configuration. `docs/configuration.md` describes its keys for the operator.
///
/// [`Config::load`] returns it with every `${NAME}` replaced, every path resolved against the
/// file's folder, and every value checked.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Config {
    #[serde(default)]
    pub database: Location,
    /// The file of the key that encrypts the secrets in the database.
    #[serde(default = "default_secret_key_file")]
    pub secret_key_file: PathBuf,
    /// The country that is assumed for phone numbers written without a leading plus.
    #[serde(default)]
    pub country: Country,
    #[serde(default)]
    pub http: web::Settings,
    #[serde(default)]
    pub admin: web::admin::Settings,
    #[serde(default)]
    pub messaging: mmm::Settings,
    #[serde(default)]
    pub callbacks: web::callbacks::Settings,
    #[serde(default)]
    pub log: logging::Settings,
    #[serde(default)]
    pub smsc: Vec<smpp::Settings>,
    #[serde(default)]
    pub route: Vec<RouteConfig>,
    #[serde(default)]
    pub retention: Retention,
    /// This daemon's name in the console. The default is its host name and its admin port.
    pub node: Option<String>,
    /// The settings that only a restart can change, as the file gives them. A reload compares them
    /// with those of the running daemon, to warn of changes that it cannot apply.
    #[serde(skip)]
    pub restart_only_settings: toml::Table,
    pub voicemail: Option<vvm::settings::Settings>,
    pub sip: Option<sip::Settings>,
}

fn default_secret_key_file() -> PathBuf {
    "data/secret.key".into()
}

impl Config {
    /// Reads and checks the file at `path`. An error names the file, the line, the key and the fix.
    pub fn load(path: &Path) -> anyhow::Result<Self> {
        Self::parse(&read_text(path)?, path)
    }

    /// Reads and checks `text` as if it were the file at `path`.
    pub fn parse(text: &str, path: &Path) -> anyhow::Result<Self> {
        let source = Source::parse(text, path, Selection::ALL)?;
        let mut config: Self = source.deserialize()?;
        config.resolve_paths(path);
        config.restart_only_settings = remove_reloadable_settings(text.parse()?);

        let problems = validation::find_problems(&config);
        if !problems.is_empty() {
            let lines: Vec<String> = problems
                .iter()
                .map(|problem| source.describe_problem(&problem.key, &problem.fix))
                .collect();
            bail!(lines.join("\n"));
        }
        Ok(config)
    }

    /// Reads only `[admin]`, and its `token` only if `needs_token`.
    ///
    /// A client of the admin API then needs none of the environment variables that the rest of the
    /// file refers to.
    pub fn load_admin(path: &Path, needs_token: bool) -> anyhow::Result<web::admin::Settings> {
        let selection = Selection {
            top_level_keys: Some(&["admin"]),
            skipped_section_key: if needs_token { None } else { Some("token") },
        };
        Ok(Self::load_selection(path, selection)?.admin)
    }

    /// Reads only `database` and `secret_key_file`.
    pub fn load_store(path: &Path) -> anyhow::Result<(Location, PathBuf)> {
        let selection = Selection {
            top_level_keys: Some(&["database", "secret_key_file"]),
            skipped_section_key: None,
        };
        let config = Self::load_selection(path, selection)?;
        Ok((config.database, config.secret_key_file))
    }

    /// Reads part of the file, without checking the values. All other settings get their defaults.
    fn load_selection(path: &Path, selection: Selection) -> anyhow::Result<Self> {
        let text = read_text(path)?;
        let mut config: Self = Source::parse(&text, path, selection)?.deserialize()?;
        config.resolve_paths(path);
        Ok(config)
    }

    /// The TLS settings of each listener that can have TLS, with the name of its section.
    pub fn listener_tls_files(&self) -> Vec<(&'static str, tls::ListenerFiles<'_>)> {
        let http = tls::ListenerFiles {
            certificate: self.http.tls_certificate_file.as_deref(),
            key: self.http.tls_key_file.as_deref(),
            client_ca: self.http.tls_client_ca_file.as_deref(),
            is_client_certificate_optional: self.http.tls_client_optional,
        };
        let admin = tls::ListenerFiles {
            certificate: self.admin.tls_certificate_file.as_deref(),
            key: self.admin.tls_key_file.as_deref(),
            client_ca: self.admin.tls_client_ca_file.as_deref(),
            is_client_certificate_optional: self.admin.tls_client_optional,
        };
        let mut sections = vec![("http", http), ("admin", admin)];

        if let Some(voicemail) = &self.voicemail {
            let files = tls::ListenerFiles {
                certificate: voicemail.tls_certificate_file.as_deref(),
                key: voicemail.tls_key_file.as_deref(),
                client_ca: None,
                is_client_certificate_optional: false,
            };
            sections.push(("voicemail", files));
        }
        sections
    }

    /// The commented file that `parlayd init` writes, with this admin token.
    pub fn template(token: &Secret) -> String {
        include_str!("parlayd.toml").replace("{token}", token.expose())
    }

    /// Makes every relative path in the settings relative to the folder of `config_file`.
    fn resolve_paths(&mut self, config_file: &Path) {
        let folder = config_file.parent().unwrap_or(Path::new(""));
        let resolve = |path: &mut PathBuf| *path = folder.join(&path);
        let resolve_if_set = |path: &mut Option<PathBuf>| {
            if let Some(path) = path {
                resolve(path);
            }
        };

        if let Location::Sqlite(path) = &mut self.database {
            resolve(path);
        }
        resolve(&mut self.secret_key_file);

        resolve_if_set(&mut self.http.tls_certificate_file);
        resolve_if_set(&mut self.http.tls_key_file);
        resolve_if_set(&mut self.http.tls_client_ca_file);
        resolve_if_set(&mut self.admin.tls_certificate_file);
        resolve_if_set(&mut self.admin.tls_key_file);
        resolve_if_set(&mut self.admin.tls_client_ca_file);
        resolve_if_set(&mut self.callbacks.tls_ca_file);

        for smsc in &mut self.smsc {
            resolve_if_set(&mut smsc.tls_ca_file);
        }
        if let Some(voicemail) = &mut self.voicemail {
            resolve_if_set(&mut voicemail.tls_certificate_file);
            resolve_if_set(&mut voicemail.tls_key_file);
        }
        if let Some(sip) = &mut self.sip {
            resolve_if_set(&mut sip.greeting_file);
        }
    }
}

/// Removes what a reload can change: the SMSCs, the routes, and every section's `tls_*` keys.
fn remove_reloadable_settings(mut settings: toml::Table) -> toml::Table {
    settings.retain(|key, _| !matches!(key, "smsc" | "route"));
    for (_, value) in &mut settings {
        if let Some(section) = value.as_table_mut() {
            section.retain(|key, _| !key.starts_with("tls_"));
        }
    }
    settings
}

/// Reads a file as UTF-8, or as UTF-16 if it starts with that encoding's byte order mark.
fn read_text(path: &Path) -> anyhow::Result<String> {
    let bytes = std::fs::read(path)
        .with_context(|| format!("cannot read {} (`parlayd init` writes one)", path.display()))?;

    let (encoding, bom_length) = Encoding::for_bom(&bytes).unwrap_or((UTF_8, 0));
    match encoding.decode_without_bom_handling_and_without_replacement(&bytes[bom_length..]) {
        // UTF-16 without a byte order mark can pass for UTF-8 that is full of NULs.
        Some(text) if !text.contains('\0') => Ok(text.into_owned()),
        _ => bail!("{} is not UTF-8 text; save it as UTF-8", path.display()),
    }
}
