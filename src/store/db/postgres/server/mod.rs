//! A PostgreSQL server as the `database` setting names it, and how to reach it.

mod password_file;
mod settings;
#[cfg(test)]
mod settings_tests;
mod suitability;
mod tls;
mod url;

use std::error::Error;
use std::str::FromStr;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use tokio::task::spawn_blocking;
use tokio::time::timeout;
use tokio_postgres::config::{ChannelBinding, SslMode, TargetSessionAttrs};
use tokio_postgres::error::SqlState;
use tokio_postgres::tls::MakeTlsConnect;
use tokio_postgres::{Client, Config, Socket};
use tokio_postgres_rustls::MakeRustlsConnect;

use self::settings::{Endpoint, Settings};
use self::tls::TlsMode;
use self::url::ENCODING_ADVICE;
use crate::store::StoreError;
use crate::store::db::WAIT_LIMIT;

const KEEPALIVE_IDLE: Duration = Duration::from_secs(5);
const KEEPALIVE_INTERVAL: Duration = Duration::from_secs(2);
const KEEPALIVE_RETRIES: u32 = 3;
/// How long sent data may stay unacknowledged before the system closes the socket. It is longer
/// than a statement may take, because a server that is busy with one does not read the next.
const TCP_USER_TIMEOUT: Duration = Duration::from_secs(20);

/// The half of a connection that owns the socket. It must be polled for the [`Client`] to work.
pub type Driver =
    tokio_postgres::Connection<Socket, <MakeRustlsConnect as MakeTlsConnect<Socket>>::Stream>;

/// A PostgreSQL database with the credentials for it, from parsing a `postgres://` URL.
///
/// Parsing also reads the `PG...` variables and the password file. No error or log line from this
/// type holds a password.
#[derive(Clone)]
pub struct Server {
    settings: Arc<Settings>,
    /// The position of the endpoint that last gave a connection. It is tried first.
    preferred: Arc<AtomicUsize>,
}

impl FromStr for Server {
    type Err = String;

    fn from_str(url: &str) -> Result<Self, String> {
        let settings = Settings::read(url, &|name| std::env::var(name).ok())?;
        Ok(Self {
            settings: Arc::new(settings),
            preferred: Arc::default(),
        })
    }
}

impl Server {
    /// Opens a connection and logs in, within [`WAIT_LIMIT`].
    ///
    /// Several hosts are tried in turn, each for its share of that time, until one accepts writes.
    pub async fn connect(&self) -> Result<(Client, Driver), StoreError> {
        let settings = self.settings.clone();
        let tls = spawn_blocking(move || settings.tls.client_config())
            .await?
            .map_err(|error| StoreError::Connect(error.to_string()))?;
        let tls = MakeRustlsConnect::new(tls);

        let endpoints = &self.settings.endpoints;
        let time_for_each = WAIT_LIMIT.div_f64(endpoints.len() as f64);
        let first = self.preferred.load(Ordering::Relaxed);

        let mut failures = Vec::new();
        for position in (first..endpoints.len()).chain(0..first) {
            let endpoint = &endpoints[position];
            let config = self.config_for(endpoint);
            let cause = match timeout(time_for_each, config.connect(tls.clone())).await {
                Ok(Ok(connection)) => {
                    self.preferred.store(position, Ordering::Relaxed);
                    return Ok(connection);
                }
                Ok(Err(error)) => describe_failure(&error),
                Err(_) => StoreError::TimedOut.to_string(),
            };
            failures.push(format!("{} port {}: {cause}", endpoint.host, endpoint.port));
        }

        let message = if self.settings.may_hold_stray_password {
            format!("cannot connect to PostgreSQL, and the URL has a stray @; {ENCODING_ADVICE}")
        } else {
            format!("cannot connect to PostgreSQL at {}", failures.join("; at "))
        };
        Err(StoreError::Connect(message))
    }

    fn config_for(&self, endpoint: &Endpoint) -> Config {
        let settings = &self.settings;
        let mut config = Config::new();
        config
            .host(&endpoint.host)
            .port(endpoint.port)
            .user(&settings.user)
            .password(endpoint.password.as_deref().unwrap_or_default())
            .application_name("parlayd")
            // Channel binding would fail behind a proxy that decrypts and encrypts again.
            .channel_binding(ChannelBinding::Disable)
            .keepalives_idle(KEEPALIVE_IDLE)
            .keepalives_interval(KEEPALIVE_INTERVAL)
            .keepalives_retries(KEEPALIVE_RETRIES)
            .tcp_user_timeout(TCP_USER_TIMEOUT);

        if let Some(database) = &settings.database {
            config.dbname(database);
        }
        if let Some(options) = &settings.options {
            config.options(options);
        }
        if settings.endpoints.len() > 1 {
            config.target_session_attrs(TargetSessionAttrs::ReadWrite);
        }

        // PostgreSQL offers no TLS on a Unix socket.
        if endpoint.is_unix_socket() {
            config.ssl_mode(SslMode::Disable);
            return config;
        }
        if let Some(address) = settings.address {
            config.hostaddr(address);
        }
        config.ssl_mode(match settings.tls.mode {
            TlsMode::Disable => SslMode::Disable,
            TlsMode::Prefer => SslMode::Prefer,
            TlsMode::Require | TlsMode::VerifyCa | TlsMode::VerifyFull => SslMode::Require,
        });
        config
    }
}

/// Says why a connection failed, with the fix if the cause is a common one.
fn describe_failure(error: &tokio_postgres::Error) -> String {
    if let Some(refusal) = error.as_db_error() {
        let message = refusal.message();
        return match *refusal.code() {
            SqlState::INVALID_PASSWORD => {
                format!("{message}; check the password, and {ENCODING_ADVICE}")
            }
            SqlState::INVALID_CATALOG_NAME => {
                format!("{message}; create it with `createdb --owner USER --encoding UTF8 NAME`")
            }
            _ => message.to_owned(),
        };
    }

    let Some(cause) = error.source() else {
        return error.to_string();
    };
    if is_unknown_issuer(cause) {
        return format!("{cause}; name the file of the certificate's authority in sslrootcert");
    }
    cause.to_string()
}

fn is_unknown_issuer(cause: &(dyn Error + 'static)) -> bool {
    let tls_error = cause
        .downcast_ref::<std::io::Error>()
        .and_then(|error| error.get_ref()?.downcast_ref::<rustls::Error>());
    tls_error == Some(&rustls::CertificateError::UnknownIssuer.into())
}
