//! One attempt at a callback, behind the address guard.

use std::net::SocketAddr;
use std::time::Duration;

use reqwest::StatusCode;
use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use reqwest::header::CONTENT_TYPE;

use super::Settings;
use crate::model::endpoint::Guard;
use crate::model::notification::Callback;
use crate::model::partner::Partner;
use crate::model::time::Timestamp;
use crate::web::{rest, soap};

/// An answer is read, up to this size, only so that its connection can be used again.
const MAX_ANSWER: usize = 64 * 1024;
/// Shorter than most servers keep an idle connection, so that one is seldom closed under a request.
const IDLE: Duration = Duration::from_secs(4);

#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error("{0}")]
    Unreachable(String),
    #[error("the endpoint answered {}{}", .0, if .0.is_redirection() { ", and redirects are not followed" } else { "" })]
    Refused(StatusCode),
}

/// Gives the connector only addresses that the guard passes, so what is checked is what is called.
struct GuardedResolver(Guard);

impl Resolve for GuardedResolver {
    fn resolve(&self, name: Name) -> Resolving {
        let guard = self.0.clone();
        Box::pin(async move {
            let found = tokio::net::lookup_host((name.as_str(), 0)).await?;
            let (passed, refused): (Vec<SocketAddr>, Vec<SocketAddr>) =
                found.partition(|found| guard.check(found.ip()).is_ok());
            if let Some(refused) = refused.first().filter(|_| passed.is_empty()) {
                guard.check(refused.ip())?;
            }
            Ok(Box::new(passed.into_iter()) as Addrs)
        })
    }
}

pub struct Client {
    http: reqwest::Client,
    guard: Guard,
}

impl Client {
    pub fn new(settings: &Settings) -> anyhow::Result<Self> {
        let guard = Guard::allowing(&settings.allow_networks);
        // A proxy would resolve names out of the guard's sight.
        let http = reqwest::Client::builder()
            .tls_backend_preconfigured(crate::tls::client(settings.tls_ca_file.as_deref())?)
            .dns_resolver(GuardedResolver(guard.clone()))
            .no_proxy()
            .redirect(reqwest::redirect::Policy::none())
            .timeout(settings.timeout)
            .pool_idle_timeout(IDLE)
            .http1_title_case_headers()
            .user_agent(concat!("parlayd/", env!("CARGO_PKG_VERSION")))
            .build()?;
        Ok(Self { http, guard })
    }

    /// Any 2xx is success, whatever its body.
    pub async fn post(&self, callback: &Callback, partner: &Partner) -> Result<(), Failure> {
        // Checked again, since the allowed networks may have changed since it was stored.
        let url = self.guard.endpoint(&callback.target.endpoint).map_err(Failure::Unreachable)?;
        let (now, id) = (Timestamp::now(), format!("evt_{}", callback.id));
        let (request, (media_type, body)) = match rest::Syntax::from_style(&callback.target.style) {
            Some(syntax) => (self.http.post(url), rest::notification::write(callback, syntax)),
            None => {
                (self.http.post(url).header("SOAPAction", "\"\""), soap::notification::write(callback, partner, now))
            }
        };
        let request = request
            .header(CONTENT_TYPE, media_type)
            .header("webhook-signature", partner.secrets.signing.sign(&id, now, body.as_bytes()))
            .header("webhook-timestamp", now.seconds())
            .header("webhook-id", id);
        let mut response = request.body(body).send().await.map_err(unreachable)?;
        let mut read = 0;
        while read <= MAX_ANSWER
            && let Ok(Some(chunk)) = response.chunk().await
        {
            read += chunk.len();
        }
        if response.status().is_success() { Ok(()) } else { Err(Failure::Refused(response.status())) }
    }
}

/// The innermost cause. The outer ones repeat the URL, which may hold secrets.
fn unreachable(error: reqwest::Error) -> Failure {
    if error.is_timeout() {
        return Failure::Unreachable("the endpoint did not answer in time".to_owned());
    }
    Failure::Unreachable(anyhow::Error::new(error.without_url()).root_cause().to_string())
}
