//! The client of the admin API that the administration commands share.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, bail};
use clap::Args;
use reqwest::{Method, StatusCode, Url};
use serde_json::Value;

use super::ConfigFile;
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
    pub json: bool,
}

impl Connection {
    pub fn open(&self) -> anyhow::Result<Client> {
        let (identity, mut trust) = (
            self.identity_file.as_deref().map(|file| (file, file)),
            Trust::Authorities(self.ca_file.as_deref()),
        );
        let admin;
        let (base, token) = if let (Some(url), Some(token)) = (&self.url, &self.token) {
            (url.clone(), Secret::new(token))
        } else {
            admin = Config::load_admin(&self.file.config, self.token.is_none())
                .context("give --config, or both --url and --token")?;
            let mut url = self
                .url
                .clone()
                .map_or_else(|| local_url(admin.listen), Ok)?;
            // Its certificate is for its public name, and not for the address that it listens on.
            if let Some(certificate) = admin
                .tls_certificate_file
                .as_deref()
                .filter(|_| self.url.is_none())
            {
                (url, trust) = (
                    url.as_str().replacen("http", "https", 1).parse()?,
                    Trust::Exactly(certificate),
                );
            }
            (
                url,
                self.token
                    .as_ref()
                    .map_or_else(|| admin.token.clone(), Secret::new),
            )
        };
        Ok(Client {
            http: http_with(tls::client_with(trust, identity)?)?,
            base,
            token,
        })
    }

    /// Prints `value` as JSON if that was asked for, and otherwise `text`.
    pub fn print(&self, value: &Value, text: &str) {
        if self.json {
            say!("{value:#}")
        } else {
            say!("{text}")
        }
    }
}

pub fn local_url(mut listen: SocketAddr) -> anyhow::Result<Url> {
    if listen.ip().is_unspecified() {
        listen.set_ip(Ipv4Addr::LOCALHOST.into());
    }
    Ok(format!("http://{listen}").parse()?)
}

/// An HTTP client that goes straight to its host.
pub fn http() -> anyhow::Result<reqwest::Client> {
    http_with(tls::client(None)?)
}

fn http_with(tls: rustls::ClientConfig) -> anyhow::Result<reqwest::Client> {
    Ok(reqwest::Client::builder()
        .tls_backend_preconfigured(tls)
        .no_proxy()
        .timeout(Duration::from_secs(60))
        .build()?)
}

/// Waits a little for a daemon that has only just been started. A request that found no listener had no effect.
async fn send_patiently(request: reqwest::RequestBuilder) -> reqwest::Result<reqwest::Response> {
    for attempt in (0..30).filter_map(|_| request.try_clone()) {
        match attempt.send().await {
            Err(error) if error.is_connect() && !error.is_timeout() => {
                tokio::time::sleep(Duration::from_millis(100)).await
            }
            other => return other,
        }
    }
    request.send().await
}

pub struct Client {
    http: reqwest::Client,
    base: Url,
    token: Secret,
}

impl Client {
    pub fn new(base: Url, token: Secret) -> anyhow::Result<Self> {
        Ok(Self {
            http: http()?,
            base,
            token,
        })
    }

    /// Calls `/admin/v1/` followed by the segments of `path`. A problem document becomes the error.
    pub async fn call(
        &self,
        method: Method,
        path: &[&str],
        query: &[(&str, &str)],
        body: Option<&Value>,
    ) -> anyhow::Result<Value> {
        let request = self.request(method, path, query)?;
        self.send(if let Some(body) = body {
            request.json(body)
        } else {
            request
        })
        .await
    }

    pub async fn upload(
        &self,
        path: &[&str],
        query: &[(&str, &str)],
        media_type: &str,
        file: Vec<u8>,
    ) -> anyhow::Result<Value> {
        self.send(
            self.request(Method::POST, path, query)?
                .header("content-type", media_type)
                .body(file),
        )
        .await
    }

    /// Every page of a list whose items are in the field `list`.
    pub async fn all_pages(
        &self,
        path: &[&str],
        list: &str,
        query: &[(&str, &str)],
    ) -> anyhow::Result<Value> {
        let (mut all, mut after) = (Vec::new(), None::<String>);
        loop {
            let mut page = self
                .call(
                    Method::GET,
                    path,
                    &[query, &given(&[("after", &after)])].concat(),
                    None,
                )
                .await?;
            all.append(page[list].as_array_mut().unwrap_or(&mut Vec::new()));
            after = page["next"].as_str().map(str::to_owned);
            if after.is_none() {
                return Ok(serde_json::json!({ list: all }));
            }
        }
    }

    pub async fn download(
        &self,
        path: &[&str],
        query: &[(&str, &str)],
    ) -> anyhow::Result<bytes::Bytes> {
        self.fetch(self.request(Method::GET, path, query)?).await
    }

    fn request(
        &self,
        method: Method,
        path: &[&str],
        query: &[(&str, &str)],
    ) -> anyhow::Result<reqwest::RequestBuilder> {
        let mut url = self.base.clone();
        url.path_segments_mut()
            .ok()
            .context("--url must be an http:// or https:// URL")?
            .pop_if_empty()
            .extend(["admin", "v1"])
            .extend(path);
        Ok(self
            .http
            .request(method, url)
            .query(query)
            .bearer_auth(self.token.expose()))
    }

    async fn send(&self, request: reqwest::RequestBuilder) -> anyhow::Result<Value> {
        let bytes = self.fetch(request).await?;
        let answer = serde_json::from_slice(if bytes.is_empty() { b"{}" } else { &bytes });
        answer
            .ok()
            .with_context(|| format!("{} is not the admin API", self.base))
    }

    async fn fetch(&self, request: reqwest::RequestBuilder) -> anyhow::Result<bytes::Bytes> {
        let response = send_patiently(request).await.map_err(|error| {
            let cause = anyhow::Error::new(error).root_cause().to_string();
            let hints = [
                ("CertificateRequired", "give a client certificate with --identity-file"),
                ("CaUsedAsEndEntity", "its certificate is marked as an authority; docs/configuration.md shows how to make one that is not"),
                ("another certificate", "has the daemon been reloaded since that file changed?"),
                ("certificate", "see --ca-file"),
            ];
            let hint = hints.iter().find(|(sign, _)| cause.contains(sign)).map_or("is `parlayd serve` running?", |(_, hint)| hint);
            anyhow::anyhow!("cannot reach the admin API at {} ({cause}); {hint}", self.base)
        })?;
        let status = response.status();
        if status.is_success() {
            return Ok(response.bytes().await?);
        }
        let answer: Value = response
            .json()
            .await
            .ok()
            .with_context(|| format!("{} is not the admin API ({status})", self.base))?;
        match status {
            StatusCode::UNAUTHORIZED => {
                bail!(
                    "the daemon refused the admin token; --token and PARLAYD_ADMIN_TOKEN go before the file's"
                )
            }
            _ => bail!("{}", answer["detail"].as_str().unwrap_or(status.as_str())),
        }
    }

    pub async fn get(&self, path: &[&str]) -> anyhow::Result<Value> {
        self.call(Method::GET, path, &[], None).await
    }

    pub async fn put(&self, path: &[&str], body: &Value) -> anyhow::Result<Value> {
        self.call(Method::PUT, path, &[], Some(body)).await
    }

    pub async fn delete(&self, path: &[&str]) -> anyhow::Result<Value> {
        self.call(Method::DELETE, path, &[], None).await
    }
}

/// The query of those flags that were given.
pub fn given<'a>(flags: &[(&'a str, &'a Option<String>)]) -> Vec<(&'a str, &'a str)> {
    flags
        .iter()
        .filter_map(|(name, value)| Some((*name, value.as_deref()?)))
        .collect()
}
