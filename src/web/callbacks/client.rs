//! The HTTP client that makes one attempt at a callback.

use std::time::Duration;

use axum::http::header::{ACCEPT, AUTHORIZATION, CONTENT_TYPE, USER_AGENT};
use axum::http::{HeaderName, HeaderValue, Request, StatusCode, Uri};
use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use hyper_rustls::HttpsConnector;
use hyper_util::client::legacy::Client as HyperClient;
use hyper_util::client::legacy::connect::HttpConnector;
use hyper_util::rt::{TokioExecutor, TokioTimer};
use percent_encoding::percent_decode_str;
use tokio::time::{Instant, timeout_at};

use super::Settings;
use super::resolver::GuardedResolver;
use super::retry_after::RetryAfter;
use crate::model::messaging::notification::{Callback, Notification};
use crate::model::partner::Partner;
use crate::model::partner::endpoint::EndpointGuard;
use crate::model::time::Timestamp;
use crate::web::{rest, soap};

/// The most bytes of a response body that are read in order to reuse the connection.
const MAX_DRAINED_BYTES: usize = 64 * 1024;

/// How long an idle connection is kept. Most servers keep one for longer, so a server seldom
/// closes a connection just as a request is sent on it.
const POOL_IDLE_TIMEOUT: Duration = Duration::from_secs(4);

/// The statuses of an endpoint that is overloaded or down (RFC 6585, 4; RFC 9110, 15.6.3 to
/// 15.6.5). 500 is not among them, because a SOAP fault about one callback has that status.
const UNAVAILABLE: [StatusCode; 4] = [
    StatusCode::TOO_MANY_REQUESTS,
    StatusCode::BAD_GATEWAY,
    StatusCode::SERVICE_UNAVAILABLE,
    StatusCode::GATEWAY_TIMEOUT,
];

const PRODUCT: &str = concat!("parlayd/", env!("CARGO_PKG_VERSION"));
const SOAP_ACTION: HeaderName = HeaderName::from_static("soapaction");
/// The header that marks an inbound (MO) message of which some parts never arrived.
const INCOMPLETE: HeaderName = HeaderName::from_static("parlayd-incomplete");

// The headers of the Standard Webhooks signature scheme.
const WEBHOOK_ID: HeaderName = HeaderName::from_static("webhook-id");
const WEBHOOK_TIMESTAMP: HeaderName = HeaderName::from_static("webhook-timestamp");
const WEBHOOK_SIGNATURE: HeaderName = HeaderName::from_static("webhook-signature");

/// Why an attempt failed. The text is stored as the callback's last error.
#[derive(Debug, thiserror::Error)]
pub enum PostError {
    /// No HTTP response arrived, or the endpoint's address is not allowed.
    #[error("{0}")]
    Unreachable(String),
    #[error("the endpoint answered {0}, and redirects are not followed")]
    Redirected(StatusCode),
    #[error("the endpoint answered {0}")]
    Refused(StatusCode),
    /// The status says that the endpoint cannot take any callback for now, whatever its content.
    #[error("the endpoint answered {0}")]
    Unavailable(StatusCode, RetryAfter),
}

impl PostError {
    fn unreachable(error: impl Into<anyhow::Error>) -> Self {
        Self::Unreachable(error.into().root_cause().to_string())
    }
}

/// An HTTP client that connects only to addresses that its `EndpointGuard` allows: public
/// addresses, and those in `callbacks.allow_networks`.
///
/// The client follows no redirects. It uses no proxy either, because a proxy would resolve names
/// where the guard cannot check the result.
pub struct Client {
    http: HyperClient<HttpsConnector<HttpConnector<GuardedResolver>>, Full<Bytes>>,
    guard: EndpointGuard,
    timeout: Duration,
}

impl Client {
    pub fn new(settings: &Settings) -> anyhow::Result<Self> {
        let guard = EndpointGuard::allowing(&settings.allow_networks);
        let resolver = GuardedResolver {
            guard: guard.clone(),
        };

        let mut tcp = HttpConnector::new_with_resolver(resolver);
        tcp.enforce_http(false);
        tcp.set_nodelay(true);
        tcp.set_connect_timeout(Some(settings.timeout));
        let tls = crate::tls::client_config(settings.tls_ca_file.as_deref())?;

        let http = HyperClient::builder(TokioExecutor::new())
            .pool_timer(TokioTimer::new())
            .pool_idle_timeout(POOL_IDLE_TIMEOUT)
            .http1_title_case_headers(true)
            .build(HttpsConnector::from((tcp, tls)));
        Ok(Self {
            http,
            guard,
            timeout: settings.timeout,
        })
    }

    /// Posts a callback to its endpoint. Any 2xx status is success, whatever the response's body.
    pub async fn post(&self, callback: &Callback, partner: &Partner) -> Result<(), PostError> {
        let request = self
            .build_request(callback, partner)
            .map_err(PostError::unreachable)?;

        let deadline = Instant::now() + self.timeout;
        let Ok(result) = timeout_at(deadline, self.http.request(request)).await else {
            let reason = "the endpoint did not answer in time";
            return Err(PostError::Unreachable(reason.to_owned()));
        };
        let mut response = result.map_err(PostError::unreachable)?;
        drain(response.body_mut(), deadline).await;

        match response.status() {
            status if status.is_success() => Ok(()),
            status if status.is_redirection() => Err(PostError::Redirected(status)),
            status if UNAVAILABLE.contains(&status) => {
                let retry_after = RetryAfter::read(response.headers(), Timestamp::now());
                Err(PostError::Unavailable(status, retry_after))
            }
            status => Err(PostError::Refused(status)),
        }
    }

    /// Builds the signed HTTP request of a callback, as REST or SOAP according to the format stored
    /// with the callback's URL.
    fn build_request(
        &self,
        callback: &Callback,
        partner: &Partner,
    ) -> anyhow::Result<Request<Full<Bytes>>> {
        let endpoint = Endpoint::parse(&callback.target.endpoint)?;
        self.check_literal_address(&endpoint.uri)?;

        let mut request =
            Request::post(endpoint.uri).header(USER_AGENT, HeaderValue::from_static(PRODUCT));
        if let Some(authorization) = endpoint.authorization {
            request = request.header(AUTHORIZATION, authorization);
        }
        if let Notification::Reception(message) = &callback.notification
            && message.is_incomplete
        {
            request = request.header(INCOMPLETE, HeaderValue::from_static("true"));
        }

        let now = Timestamp::now();
        let (media_type, body) = match rest::Syntax::from_style(&callback.target.style) {
            Some(syntax) => rest::notification::write(callback, partner, syntax)?,
            None => {
                request = request.header(SOAP_ACTION, HeaderValue::from_static("\"\""));
                soap::notification::write(callback, partner, now)
            }
        };

        let event_id = format!("evt_{}", callback.id);
        let signing_secret = &partner.secrets.signing;
        let signature = signing_secret.sign(&event_id, now, body.as_bytes());
        Ok(request
            .header(ACCEPT, HeaderValue::from_static("*/*"))
            .header(CONTENT_TYPE, HeaderValue::from_static(media_type))
            .header(WEBHOOK_SIGNATURE, signature)
            .header(WEBHOOK_TIMESTAMP, now.seconds())
            .header(WEBHOOK_ID, event_id)
            .body(body.into())?)
    }

    /// Refuses a URL whose host is an IP address that callbacks may not reach. Such a host bypasses
    /// the DNS resolver, which makes this check for host names.
    ///
    /// The address was checked when the endpoint was stored, but the allowed networks may have
    /// changed since.
    fn check_literal_address(&self, uri: &Uri) -> anyhow::Result<()> {
        let host = uri.host().unwrap_or_default().trim_matches(['[', ']']);
        if let Ok(address) = host.parse() {
            self.guard
                .check_address(address)
                .map_err(anyhow::Error::msg)?;
        }
        Ok(())
    }
}

/// A partner's callback URL, with any `user:password@` taken out of it.
struct Endpoint {
    uri: Uri,
    /// The HTTP Basic `Authorization` header that carries the URL's credentials.
    authorization: Option<String>,
}

impl Endpoint {
    /// Parses a URL that was normalised when it was stored.
    fn parse(url: &str) -> anyhow::Result<Self> {
        let uri: Uri = url.parse()?;
        let authority = uri.authority().map_or("", |authority| authority.as_str());
        let Some((user_info, _host)) = authority.rsplit_once('@') else {
            return Ok(Self {
                uri,
                authorization: None,
            });
        };

        let mut credentials: Vec<u8> = percent_decode_str(user_info).collect();
        // HTTP Basic needs the colon even when there is no password.
        if !user_info.contains(':') {
            credentials.push(b':');
        }

        Ok(Self {
            uri: url.replacen(&format!("{user_info}@"), "", 1).parse()?,
            authorization: Some(format!("Basic {}", BASE64_STANDARD.encode(credentials))),
        })
    }
}

/// Reads and discards a response body, so that its connection can be used again.
async fn drain(body: &mut Incoming, deadline: Instant) {
    let mut drained = 0;
    while drained <= MAX_DRAINED_BYTES
        && let Ok(Some(Ok(frame))) = timeout_at(deadline, body.frame()).await
    {
        drained += frame.data_ref().map_or(0, Bytes::len);
    }
}
