//! The code that the IMAP and SMTP servers share: a client's connection with its time-outs,
//! STARTTLS, and the reasons for which a session ends.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{Instant, timeout, timeout_at};
use tokio_util::sync::CancellationToken;
use tracing::Span;

use crate::listen::{Accepted, ConnectionPermit, Stream};
use crate::service::voicemail::{self, Voicemail};

/// The time from connecting within which a client must log in.
const LOGIN_TIMEOUT: Duration = Duration::from_secs(60);
const TLS_HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(60);
/// The time within which a client must accept each chunk of a response.
const WRITE_TIMEOUT: Duration = Duration::from_secs(60);
const CLOSE_TIMEOUT: Duration = Duration::from_secs(1);

const READ_CHUNK_BYTES: usize = 2048;
const WRITE_CHUNK_BYTES: usize = 64 * 1024;

/// A connection is closed after this many failed logins.
pub const MAX_FAILED_LOGINS: u8 = 3;

/// The IMAP and SMTP servers of visual voicemail. The daemon clones it for each connection.
#[derive(Clone)]
pub struct MailServer {
    pub voicemail: Arc<Voicemail>,
    /// The TLS configuration, or `None` if no certificate is configured. Without a certificate
    /// STARTTLS is not advertised, because a phone insists on using STARTTLS once it has been
    /// advertised.
    pub tls: Option<crate::tls::Server>,
}

/// Why the server reads no more commands from a client. The text is sent in the last response.
#[derive(Debug, thiserror::Error)]
pub enum SessionEnd {
    /// The connection is gone, so no last response can be sent.
    #[error("the connection is closed")]
    Closed,
    #[error("idle for too long")]
    Idle,
    #[error("the server is shutting down")]
    ShuttingDown,
    /// The client broke a limit, or the server failed.
    #[error("{0}")]
    Error(String),
}

/// A mail client's connection, with or without TLS. Every wait on it has a time-out.
///
/// It also keeps the listener's [`ConnectionPermit`] up to date, so that a full listener closes
/// only connections on which the server is waiting for the client.
pub struct MailSocket {
    stream: Box<dyn Stream>,
    peer_ip: IpAddr,
    is_tls: bool,
    /// When the client must have logged in. `None` once it has, or if it need not log in.
    login_deadline: Option<Instant>,
    idle_timeout: Duration,
    stop: CancellationToken,
    permit: ConnectionPermit,
}

impl MailSocket {
    pub fn new(accepted: Accepted, server: &MailServer) -> Self {
        Self {
            stream: Box::new(accepted.socket),
            peer_ip: accepted.peer.ip(),
            is_tls: false,
            login_deadline: Some(Instant::now() + LOGIN_TIMEOUT),
            idle_timeout: server.voicemail.settings().idle_timeout,
            stop: accepted.stop,
            permit: accepted.permit,
        }
    }

    pub fn peer_ip(&self) -> IpAddr {
        self.peer_ip
    }

    pub fn is_tls(&self) -> bool {
        self.is_tls
    }

    /// Lets a trusted client stay connected without logging in.
    pub fn waive_login(&mut self) {
        self.login_deadline = None;
    }

    /// Lifts the login deadline, and adds the subscriber's number to the connection's log span.
    pub fn record_login(&mut self, login: &voicemail::Session) {
        self.login_deadline = None;
        Span::current().record("number", tracing::field::display(&login.subscriber.number));
        tracing::debug!("a subscriber logged in");
    }

    /// Waits for more bytes from the client, and appends them to `buffer`.
    pub async fn read(&mut self, buffer: &mut Vec<u8>) -> Result<(), SessionEnd> {
        buffer.reserve(READ_CHUNK_BYTES);
        self.mark_waiting_for_client();

        let idle_deadline = Instant::now() + self.idle_timeout;
        let deadline = match self.login_deadline {
            Some(login_deadline) => login_deadline.min(idle_deadline),
            None => idle_deadline,
        };

        let read = timeout_at(deadline, self.stream.read_buf(buffer));
        let length = self
            .stop
            .run_until_cancelled(read)
            .await
            .ok_or(SessionEnd::ShuttingDown)?
            .map_err(|_elapsed| SessionEnd::Idle)?
            .map_err(|_io_error| SessionEnd::Closed)?;
        if length == 0 {
            return Err(SessionEnd::Closed);
        }

        self.permit.set_busy(true);
        Ok(())
    }

    /// Writes and flushes `text`. A client that stops reading counts as disconnected.
    pub async fn write(&mut self, text: &str) -> Result<(), SessionEnd> {
        for chunk in text.as_bytes().chunks(WRITE_CHUNK_BYTES) {
            self.mark_waiting_for_client();
            let write = async {
                self.stream.write_all(chunk).await?;
                self.stream.flush().await
            };
            let Ok(Ok(())) = timeout(WRITE_TIMEOUT, write).await else {
                return Err(SessionEnd::Closed);
            };
        }

        self.permit.set_busy(true);
        Ok(())
    }

    /// Runs the TLS handshake.
    ///
    /// The caller must discard any input that it has read ahead, because TLS did not protect it.
    pub async fn upgrade_to_tls(&mut self, tls: &crate::tls::Server) -> anyhow::Result<()> {
        self.mark_waiting_for_client();

        let plain = std::mem::replace(&mut self.stream, Box::new(tokio::io::empty()));
        let encrypted = timeout(TLS_HANDSHAKE_TIMEOUT, tls.acceptor().accept(plain))
            .await?
            .context("TLS failed")?;

        self.stream = Box::new(encrypted);
        self.is_tls = true;
        Ok(())
    }

    pub async fn close(mut self) {
        // An error only means that the client closed the connection first.
        let _ = timeout(CLOSE_TIMEOUT, self.stream.shutdown()).await;
    }

    /// Tells the listener that the connection is idle, and so may be evicted when the listener is
    /// full. The idle time restarts only for a client that has logged in or needs no login, so
    /// other clients cannot put off eviction by being active.
    fn mark_waiting_for_client(&self) {
        self.permit.set_busy(false);
        if self.login_deadline.is_none() {
            self.permit.mark_logged_in();
        }
    }
}
