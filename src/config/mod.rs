//! The configuration file. Each part owns its settings; this gathers and checks them.

mod rules;
mod source;

use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow};
use serde::Deserialize;

use self::source::Source;
use crate::model::address::Country;
use crate::model::secret::Secret;
use crate::model::vvm;
use crate::network::{sip, smpp};
use crate::service::mmm;
use crate::store::Location;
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
        let source = Source::parse(text, path, None)?;
        let mut config: Self = source.deserialize()?;
        config.resolve_paths(path.parent().unwrap_or(Path::new("")));
        let problems: Vec<String> = rules::check(&config).iter().map(|(key, fix)| source.locate(key, fix)).collect();
        if problems.is_empty() { Ok(config) } else { Err(anyhow!(problems.join("\n"))) }
    }

    /// Only `[admin]`, so that a client of the admin API needs none of the file's other variables.
    pub fn load_admin(path: &Path) -> anyhow::Result<web::admin::Settings> {
        Ok(Source::parse(&read(path)?, path, Some("admin"))?.deserialize::<Self>()?.admin)
    }

    /// The commented file that `parlayd init` writes.
    pub fn template(token: &Secret) -> String {
        include_str!("parlayd.toml").replace("{token}", token.expose())
    }

    fn resolve_paths(&mut self, folder: &Path) {
        let database = if let Location::Sqlite(path) = &mut self.database { Some(path) } else { None };
        let authorities = self.smsc.iter_mut().map(|smsc| smsc.tls_ca_file.as_mut());
        let paths = [database, Some(&mut self.secret_key_file), self.callbacks.tls_ca_file.as_mut()];
        let voicemail =
            self.voicemail.iter_mut().flat_map(|own| [own.tls_certificate_file.as_mut(), own.tls_key_file.as_mut()]);
        let greeting = self.sip.iter_mut().map(|sip| sip.greeting_file.as_mut());
        for path in paths.into_iter().chain(authorities).chain(voicemail).chain(greeting).flatten() {
            *path = folder.join(&path);
        }
    }
}

fn read(path: &Path) -> anyhow::Result<String> {
    let bytes =
        std::fs::read(path).with_context(|| format!("cannot read {} (`parlayd init` writes one)", path.display()))?;
    let (encoding, mark) = encoding_rs::Encoding::for_bom(&bytes).unwrap_or((encoding_rs::UTF_8, 0));
    let text = encoding
        .decode_without_bom_handling_and_without_replacement(&bytes[mark..])
        .filter(|text| !text.contains('\0'));
    Ok(text.with_context(|| format!("{} is not UTF-8 text; save it as UTF-8", path.display()))?.into_owned())
}
