//! The HTTP client of the admin API that the commands share.

use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use anyhow::{Context, anyhow, bail};
use bytes::Bytes;
use reqwest::header::CONTENT_TYPE;
use reqwest::{Method, RequestBuilder, Response, StatusCode, Url};
use serde::Serialize;
use serde_json::{Value, json};

use crate::api_types::problem::ProblemDocument;
use crate::api_types::read_document;
use crate::model::secret::Secret;
use crate::tls;

const REQUEST_TIMEOUT: Duration = Duration::from_secs(60);
const CONNECT_RETRIES: usize = 30;
const CONNECT_RETRY_DELAY: Duration = Duration::from_millis(100);

/// The names and values of a query string, not yet escaped.
pub type Query<'a> = [(&'a str, &'a str)];

/// A client of one daemon's admin API. Commands get one from `Connection::open`.
///
/// Each method takes the segments of the path after `/admin/v1/`, and escapes them. An error
/// response becomes an error with the `detail` of its problem document.
///
/// Request bodies are the documents of [`crate::api_types`]. A response is returned as JSON, so
/// that `--json` can print all of it, and a command reads its document with [`read_document`].
pub struct Client {
    http: reqwest::Client,
    base_url: Url,
    token: Secret,
}

impl Client {
    /// Creates a client that trusts the system's certificate authorities.
    pub fn new(base_url: Url, token: Secret) -> anyhow::Result<Self> {
        Self::with_tls(base_url, token, tls::client_config(None)?)
    }

    pub fn with_tls(
        base_url: Url,
        token: Secret,
        tls: rustls::ClientConfig,
    ) -> anyhow::Result<Self> {
        Ok(Self {
            http: http_client_with_tls(tls)?,
            base_url,
            token,
        })
    }

    pub async fn get(&self, path: &[&str]) -> anyhow::Result<Value> {
        self.get_with_query(path, &[]).await
    }

    pub async fn get_with_query(&self, path: &[&str], query: &Query<'_>) -> anyhow::Result<Value> {
        let request = self.request(Method::GET, path)?.query(query);
        self.send_for_json(request).await
    }

    /// Gets every page of a list, and returns them as one page. `items_field` is the field of a
    /// page that holds its items.
    pub async fn get_all_pages(
        &self,
        path: &[&str],
        query: &Query<'_>,
        items_field: &str,
    ) -> anyhow::Result<Value> {
        let mut items = Vec::new();
        let mut page = self.get_with_query(path, query).await?;
        loop {
            if let Some(Value::Array(page_items)) = page.get_mut(items_field) {
                items.append(page_items);
            }
            let Some(next) = page["next"].as_str() else {
                return Ok(json!({ items_field: items }));
            };
            let next_query = [query, &[("after", next)]].concat();
            page = self.get_with_query(path, &next_query).await?;
        }
    }

    /// Gets a response that is a file instead of JSON.
    pub async fn download(&self, path: &[&str], query: &Query<'_>) -> anyhow::Result<Bytes> {
        let request = self.request(Method::GET, path)?.query(query);
        self.send(request).await
    }

    pub async fn put(&self, path: &[&str], body: &impl Serialize) -> anyhow::Result<Value> {
        let request = self.request(Method::PUT, path)?.json(body);
        self.send_for_json(request).await
    }

    pub async fn patch(&self, path: &[&str], body: &impl Serialize) -> anyhow::Result<Value> {
        let request = self.request(Method::PATCH, path)?.json(body);
        self.send_for_json(request).await
    }

    pub async fn post(&self, path: &[&str], body: &impl Serialize) -> anyhow::Result<Value> {
        let request = self.request(Method::POST, path)?.json(body);
        self.send_for_json(request).await
    }

    pub async fn post_without_body(
        &self,
        path: &[&str],
        query: &Query<'_>,
    ) -> anyhow::Result<Value> {
        let request = self.request(Method::POST, path)?.query(query);
        self.send_for_json(request).await
    }

    /// Posts a file instead of JSON.
    pub async fn upload(
        &self,
        path: &[&str],
        query: &Query<'_>,
        media_type: &str,
        file: Vec<u8>,
    ) -> anyhow::Result<Value> {
        let request = self
            .request(Method::POST, path)?
            .query(query)
            .header(CONTENT_TYPE, media_type)
            .body(file);
        self.send_for_json(request).await
    }

    pub async fn delete(&self, path: &[&str]) -> anyhow::Result<Value> {
        let request = self.request(Method::DELETE, path)?;
        self.send_for_json(request).await
    }

    fn request(&self, method: Method, path: &[&str]) -> anyhow::Result<RequestBuilder> {
        let mut url = self.base_url.clone();
        url.path_segments_mut()
            .map_err(|()| anyhow!("--url must be an http:// or https:// URL"))?
            .pop_if_empty()
            .extend(["admin", "v1"])
            .extend(path);

        let request = self.http.request(method, url);
        Ok(request.bearer_auth(self.token.expose()))
    }

    /// Sends a request and parses the response. An empty body, as of a 204, is returned as `{}`.
    async fn send_for_json(&self, request: RequestBuilder) -> anyhow::Result<Value> {
        let body = self.send(request).await?;
        if body.is_empty() {
            return Ok(json!({}));
        }
        serde_json::from_slice(&body)
            .ok()
            .with_context(|| format!("{} is not the admin API", self.base_url))
    }

    async fn send(&self, request: RequestBuilder) -> anyhow::Result<Bytes> {
        let response = send_with_connect_retries(request)
            .await
            .map_err(|error| self.explain_unreachable(error))?;

        let status = response.status();
        if status.is_success() {
            return Ok(response.bytes().await?);
        }

        let Ok(json) = response.json::<Value>().await else {
            bail!("{} is not the admin API ({status})", self.base_url);
        };
        if status == StatusCode::UNAUTHORIZED {
            bail!(
                "the daemon refused the admin token; \
                 --token and PARLAYD_ADMIN_TOKEN go before the file's"
            );
        }
        match read_document::<ProblemDocument>(&json) {
            Ok(problem) => bail!("{}", problem.detail),
            Err(_) => bail!("{}", status.as_u16()),
        }
    }

    /// Turns a connection or TLS error into a message that suggests the likely fix.
    fn explain_unreachable(&self, error: reqwest::Error) -> anyhow::Error {
        let cause = anyhow::Error::new(error).root_cause().to_string();
        let hint = if cause.contains("CertificateRequired") {
            "give a client certificate with --identity-file"
        } else if cause.contains("CaUsedAsEndEntity") {
            "its certificate is marked as an authority; \
             docs/configuration.md shows how to make one that is not"
        } else if cause.contains("another certificate") {
            "has the daemon been reloaded since that file changed?"
        } else if cause.contains("certificate") {
            "see --ca-file"
        } else {
            "is `parlayd serve` running?"
        };

        let url = &self.base_url;
        anyhow!("cannot reach the admin API at {url} ({cause}); {hint}")
    }
}

/// Sends a request, and retries for a few seconds while the connection cannot be made, in case
/// the daemon has only just been started. That is safe for any method: the request has not
/// reached the daemon.
async fn send_with_connect_retries(request: RequestBuilder) -> reqwest::Result<Response> {
    for _ in 0..CONNECT_RETRIES {
        let Some(attempt) = request.try_clone() else {
            break;
        };
        match attempt.send().await {
            Err(error) if error.is_connect() && !error.is_timeout() => {
                tokio::time::sleep(CONNECT_RETRY_DELAY).await;
            }
            result => return result,
        }
    }
    request.send().await
}

/// Builds a query from optional command-line flags, leaving out those that were not given.
pub fn query_from_flags<'a>(flags: &[(&'a str, &'a Option<String>)]) -> Vec<(&'a str, &'a str)> {
    let mut query = Vec::new();
    for (name, value) in flags {
        if let Some(value) = value {
            query.push((*name, value.as_str()));
        }
    }
    query
}

/// Returns the `http://` URL at which this machine reaches a listener on the address `listen`.
pub fn local_url(mut listen: SocketAddr) -> anyhow::Result<Url> {
    if listen.ip().is_unspecified() {
        listen.set_ip(Ipv4Addr::LOCALHOST.into());
    }
    Ok(format!("http://{listen}").parse()?)
}

/// Creates a general HTTP client that ignores proxy settings in the environment.
pub fn http_client() -> anyhow::Result<reqwest::Client> {
    http_client_with_tls(tls::client_config(None)?)
}

fn http_client_with_tls(tls: rustls::ClientConfig) -> anyhow::Result<reqwest::Client> {
    Ok(reqwest::Client::builder()
        .tls_backend_preconfigured(tls)
        .no_proxy()
        .timeout(REQUEST_TIMEOUT)
        .build()?)
}
