//! One attempt at a callback, behind the address guard.

use std::net::SocketAddr;
use std::task::{Context, Poll};
use std::time::Duration;

use axum::http::header::{ACCEPT, AUTHORIZATION, CONTENT_TYPE, USER_AGENT};
use axum::http::{HeaderName, HeaderValue, Request, StatusCode, Uri};
use base64::prelude::{BASE64_STANDARD, *};
use bytes::Bytes;
use futures_util::future::BoxFuture;
use http_body_util::{BodyExt, Full};
use hyper_rustls::HttpsConnector;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::client::legacy::connect::dns::Name;
use hyper_util::rt::{TokioExecutor, TokioTimer};
use percent_encoding::percent_decode_str;
use tokio::time::{Instant, timeout_at};

use super::Settings;
use crate::model::messaging::notification::Callback;
use crate::model::partner::Partner;
use crate::model::partner::endpoint::Guard;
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
#[derive(Clone)]
struct GuardedResolver(Guard);

impl tower::Service<Name> for GuardedResolver {
    type Response = std::vec::IntoIter<SocketAddr>;
    type Error = tower::BoxError;
    type Future = BoxFuture<'static, Result<Self::Response, Self::Error>>;

    fn poll_ready(&mut self, _: &mut Context) -> Poll<Result<(), Self::Error>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, name: Name) -> Self::Future {
        let guard = self.0.clone();
        Box::pin(async move {
            let found = tokio::net::lookup_host((name.as_str(), 0)).await?;
            let (passed, refused): (Vec<SocketAddr>, Vec<SocketAddr>) =
                found.partition(|found| guard.check(found.ip()).is_ok());
            if let Some(refused) = refused.first().filter(|_| passed.is_empty()) {
                guard.check(refused.ip())?;
            }
            Ok(passed.into_iter())
        })
    }
}

/// It follows no redirection, and uses no proxy, which would resolve names out of the guard's sight.
pub struct Client {
    http: hyper_util::client::legacy::Client<
        HttpsConnector<HttpConnector<GuardedResolver>>,
        Full<Bytes>,
    >,
    guard: Guard,
    timeout: Duration,
}

impl Client {
    pub fn new(settings: &Settings) -> anyhow::Result<Self> {
        let guard = Guard::allowing(&settings.allow_networks);
        let mut tcp = HttpConnector::new_with_resolver(GuardedResolver(guard.clone()));
        tcp.enforce_http(false);
        tcp.set_nodelay(true);
        tcp.set_connect_timeout(Some(settings.timeout));
        let http = hyper_util::client::legacy::Client::builder(TokioExecutor::new())
            .pool_timer(TokioTimer::new())
            .pool_idle_timeout(IDLE)
            .http1_title_case_headers(true)
            .build((tcp, crate::tls::client(settings.tls_ca_file.as_deref())?).into());
        Ok(Self {
            http,
            guard,
            timeout: settings.timeout,
        })
    }

    /// Any 2xx is success, whatever its body.
    pub async fn post(&self, callback: &Callback, partner: &Partner) -> Result<(), Failure> {
        let unreachable =
            |error: anyhow::Error| Failure::Unreachable(error.root_cause().to_string());
        let (request, deadline) = (
            self.request(callback, partner).map_err(unreachable)?,
            Instant::now() + self.timeout,
        );
        let late = |_| Failure::Unreachable("the endpoint did not answer in time".to_owned());
        let response = timeout_at(deadline, self.http.request(request))
            .await
            .map_err(late)?;
        let (mut response, mut read) = (response.map_err(|error| unreachable(error.into()))?, 0);
        while read <= MAX_ANSWER
            && let Ok(Some(Ok(frame))) = timeout_at(deadline, response.body_mut().frame()).await
        {
            read += frame.data_ref().map_or(0, Bytes::len);
        }
        if response.status().is_success() {
            Ok(())
        } else {
            Err(Failure::Refused(response.status()))
        }
    }

    fn request(
        &self,
        callback: &Callback,
        partner: &Partner,
    ) -> anyhow::Result<Request<Full<Bytes>>> {
        let fixed = HeaderValue::from_static;
        let (uri, credentials) = self.address(&callback.target.endpoint)?;
        let mut request = Request::post(uri).header(
            USER_AGENT,
            fixed(concat!("parlayd/", env!("CARGO_PKG_VERSION"))),
        );
        if let Some(credentials) = credentials {
            request = request.header(
                AUTHORIZATION,
                format!("Basic {}", BASE64_STANDARD.encode(credentials)),
            );
        }
        let (now, id) = (Timestamp::now(), format!("evt_{}", callback.id));
        let (media_type, body) = match rest::Syntax::from_style(&callback.target.style) {
            Some(syntax) => rest::notification::write(callback, syntax),
            None => {
                request = request.header(
                    const { HeaderName::from_static("soapaction") },
                    fixed("\"\""),
                );
                soap::notification::write(callback, partner, now)
            }
        };
        Ok(request
            .header(ACCEPT, fixed("*/*"))
            .header(CONTENT_TYPE, fixed(media_type))
            .header(
                const { HeaderName::from_static("webhook-signature") },
                partner.secrets.signing.sign(&id, now, body.as_bytes()),
            )
            .header(
                const { HeaderName::from_static("webhook-timestamp") },
                now.seconds(),
            )
            .header(const { HeaderName::from_static("webhook-id") }, id)
            .body(body.into())?)
    }

    /// Takes the credentials out of an endpoint, which was normalised when it was stored. A literal address is checked
    /// again, since it passes no resolver and the allowed networks may have changed.
    fn address(&self, endpoint: &str) -> anyhow::Result<(Uri, Option<Vec<u8>>)> {
        let (mut uri, mut credentials): (Uri, _) = (endpoint.parse()?, None);
        if let Some((user, _)) = uri
            .authority()
            .and_then(|authority| authority.as_str().rsplit_once('@'))
        {
            credentials = Some(
                percent_decode_str(user)
                    .chain((!user.contains(':')).then_some(b':'))
                    .collect(),
            );
            uri = endpoint.replacen(&format!("{user}@"), "", 1).parse()?;
        }
        if let Ok(address) = uri
            .host()
            .unwrap_or_default()
            .trim_matches(['[', ']'])
            .parse()
        {
            self.guard.check(address).map_err(anyhow::Error::msg)?;
        }
        Ok((uri, credentials))
    }
}
