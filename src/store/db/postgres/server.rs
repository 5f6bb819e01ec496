//! A PostgreSQL server's address and credentials, and connecting to it.

use std::str::FromStr;

use tokio_postgres::tls::NoTlsStream;
use tokio_postgres::{Client, Config, Connection, NoTls, Socket};

use crate::store::StoreError;

/// A PostgreSQL database, as a `postgres://` URL names it.
#[derive(Clone)]
pub struct Server(Config);

impl FromStr for Server {
    type Err = String;

    fn from_str(url: &str) -> Result<Self, String> {
        let mut config = Config::from_str(url).map_err(|error| error.to_string())?;
        config.application_name("parlayd");
        Ok(Self(config))
    }
}

impl Server {
    /// Connects and logs in. The caller sets the deadline, and must poll the `Connection`.
    pub async fn connect(&self) -> Result<(Client, Connection<Socket, NoTlsStream>), StoreError> {
        Ok(self.0.connect(NoTls).await?)
    }
}
