//! The configuration file. Each part owns its settings; this gathers and checks them.

mod rules;
mod source;

use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow};
use serde::Deserialize;

use self::source::Source;
use crate::model::routing::RouteConfig;
use crate::model::secret::Secret;
use crate::model::sms::address::Country;
use crate::model::vvm;
use crate::network::{sip, smpp};
use crate::service::mmm;
use crate::service::operations::Retention;
use crate::store::Location;
use crate::tls;
use crate::{logging, web};

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Config {
    #[serde(default)]
    pub database: Location,
    #[serde(default = "default_key_file")]
    pub secret_key_file: PathBuf,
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
    /// What the console calls this daemon. The default is its host's name and its admin port.
    pub node: Option<String>,
    /// What only a start can change, by section.
    #[serde(skip)]
    pub fixed: toml::Table,
    pub voicemail: Option<vvm::settings::Settings>,
    pub sip: Option<sip::Settings>,
}

fn default_key_file() -> PathBuf {
    "data/secret.key".into()
}

impl Config {
    /// An error names the file, the line, the key and the fix.
    pub fn load(path: &Path) -> anyhow::Result<Self> {
        Self::parse(&read(path)?, path)
    }

    /// Reads `text` as if it were the file at `path`.
    pub fn parse(text: &str, path: &Path) -> anyhow::Result<Self> {
        let source = Source::parse(text, path, |_, _| true)?;
        let mut config: Self = source.deserialize()?;
        config.resolve_paths(path.parent().unwrap_or(Path::new("")));
        config.fixed = text.parse()?;
        config
            .fixed
            .retain(|section, _| !matches!(section, "smsc" | "route"));
        for section in config
            .fixed
            .iter_mut()
            .filter_map(|(_, section)| section.as_table_mut())
        {
            section.retain(|key, _| !key.starts_with("tls_"));
        }
        let problems: Vec<String> = rules::check(&config)
            .iter()
            .map(|(key, fix)| source.locate(key, fix))
            .collect();
        if problems.is_empty() {
            Ok(config)
        } else {
            Err(anyhow!(problems.join("\n")))
        }
    }

    /// Only `[admin]`, so that a client of the admin API needs none of the file's other variables.
    pub fn load_admin(path: &Path, needs_token: bool) -> anyhow::Result<web::admin::Settings> {
        Ok(Self::load_part(path, |section, key| {
            section == "admin" && (needs_token || key != Some("token"))
        })?
        .admin)
    }

    /// Only the database and the key file.
    pub fn load_store(path: &Path) -> anyhow::Result<(Location, PathBuf)> {
        Self::load_part(path, |key, _| matches!(key, "database" | "secret_key_file"))
            .map(|config| (config.database, config.secret_key_file))
    }

    fn load_part(
        path: &Path,
        is_wanted: impl Fn(&str, Option<&str>) -> bool,
    ) -> anyhow::Result<Self> {
        let mut config: Self = Source::parse(&read(path)?, path, is_wanted)?.deserialize()?;
        config.resolve_paths(path.parent().unwrap_or(Path::new("")));
        Ok(config)
    }

    /// The TLS of each section that can have it.
    pub fn tls(&self) -> Vec<(&'static str, tls::Files<'_>)> {
        macro_rules! files {
            ($section:expr, $authorities:expr, $client_optional:expr) => {
                tls::Files {
                    certificate: $section.tls_certificate_file.as_deref(),
                    key: $section.tls_key_file.as_deref(),
                    client_authorities: $authorities,
                    client_optional: $client_optional,
                }
            };
        }
        let Self { http, admin, .. } = self;
        let web = [
            (
                "http",
                files!(
                    http,
                    http.tls_client_ca_file.as_deref(),
                    http.tls_client_optional
                ),
            ),
            (
                "admin",
                files!(
                    admin,
                    admin.tls_client_ca_file.as_deref(),
                    admin.tls_client_optional
                ),
            ),
        ];
        web.into_iter()
            .chain(
                self.voicemail
                    .iter()
                    .map(|own| ("voicemail", files!(own, None, false))),
            )
            .collect()
    }

    /// The commented file that `parlayd init` writes.
    pub fn template(token: &Secret) -> String {
        include_str!("parlayd.toml").replace("{token}", token.expose())
    }

    fn resolve_paths(&mut self, folder: &Path) {
        let database = if let Location::Sqlite(path) = &mut self.database {
            Some(path)
        } else {
            None
        };
        let authorities = self.smsc.iter_mut().map(|smsc| smsc.tls_ca_file.as_mut());
        let paths = [
            database,
            Some(&mut self.secret_key_file),
            self.callbacks.tls_ca_file.as_mut(),
        ];
        let voicemail = self
            .voicemail
            .iter_mut()
            .flat_map(|own| [own.tls_certificate_file.as_mut(), own.tls_key_file.as_mut()]);
        let greeting = self.sip.iter_mut().map(|sip| sip.greeting_file.as_mut());
        let (http, admin) = (&mut self.http, &mut self.admin);
        let web = [
            &mut http.tls_certificate_file,
            &mut http.tls_key_file,
            &mut http.tls_client_ca_file,
        ];
        let web = web.into_iter().chain([
            &mut admin.tls_certificate_file,
            &mut admin.tls_key_file,
            &mut admin.tls_client_ca_file,
        ]);
        for path in paths
            .into_iter()
            .chain(web.map(Option::as_mut))
            .chain(authorities)
            .chain(voicemail)
            .chain(greeting)
            .flatten()
        {
            *path = folder.join(&path);
        }
    }
}

fn read(path: &Path) -> anyhow::Result<String> {
    let bytes = std::fs::read(path)
        .with_context(|| format!("cannot read {} (`parlayd init` writes one)", path.display()))?;
    let (encoding, mark) =
        encoding_rs::Encoding::for_bom(&bytes).unwrap_or((encoding_rs::UTF_8, 0));
    let text = encoding
        .decode_without_bom_handling_and_without_replacement(&bytes[mark..])
        .filter(|text| !text.contains('\0'));
    Ok(text
        .with_context(|| format!("{} is not UTF-8 text; save it as UTF-8", path.display()))?
        .into_owned())
}
