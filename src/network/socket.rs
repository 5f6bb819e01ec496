//! A client's connection to the IMAP or the SMTP server: time-outs, STARTTLS, and the end at shutdown.

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use crate::listen::{Accepted, ConnectionPermit, Stream};
use anyhow::Context;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::{Instant, timeout, timeout_at};
use tokio_util::sync::CancellationToken;

use crate::service::voicemail::Voicemail;

/// For a handshake, for taking a piece of an answer, and for logging in.
const PATIENCE: Duration = Duration::from_secs(60);
const WRITE_STEP: usize = 64 * 1024;
/// A connection ends after this many failed logins.
pub const MAX_FAILED_LOGINS: u8 = 3;

/// What both servers need.
#[derive(Clone)]
pub struct MailServer {
    pub voicemail: Arc<Voicemail>,
    /// Only with a certificate, since a phone insists on STARTTLS once it is advertised.
    pub tls: Option<crate::tls::Server>,
}

/// Why no more will be read, in words for the client.
#[derive(Debug, thiserror::Error)]
pub enum End {
    #[error("the connection is closed")]
    Closed,
    #[error("idle for too long")]
    Idle,
    #[error("the server is shutting down")]
    Stopping,
    #[error("{0}")]
    Fault(String),
}

pub struct Socket {
    stream: Box<dyn Stream>,
    pub peer: IpAddr,
    pub is_secure: bool,
    /// Until the client has logged in, or is trusted: by when it must have.
    pub login_deadline: Option<Instant>,
    idle_timeout: Duration,
    stop: CancellationToken,
    seat: ConnectionPermit,
}

impl Socket {
    pub fn new(
        Accepted {
            socket,
            peer,
            stop,
            seat,
        }: Accepted,
        server: &MailServer,
    ) -> Self {
        let (idle_timeout, login_deadline) = (
            server.voicemail.settings().idle_timeout,
            Some(Instant::now() + PATIENCE),
        );
        Self {
            stream: Box::new(socket),
            peer: peer.ip(),
            is_secure: false,
            login_deadline,
            idle_timeout,
            stop,
            seat,
        }
    }

    fn begin_waiting(&self) {
        self.seat.set_busy(false);
        if self.login_deadline.is_none() {
            self.seat.renew();
        }
    }

    /// Reads more into `input`.
    pub async fn read(&mut self, input: &mut Vec<u8>) -> Result<(), End> {
        input.reserve(2048);
        self.begin_waiting();
        let idle = Instant::now() + self.idle_timeout;
        let reading = timeout_at(
            self.login_deadline
                .map_or(idle, |deadline| deadline.min(idle)),
            self.stream.read_buf(input),
        );
        match self.stop.run_until_cancelled(reading).await {
            None => Err(End::Stopping),
            Some(Err(_)) => Err(End::Idle),
            Some(Ok(Ok(0) | Err(_))) => Err(End::Closed),
            Some(Ok(Ok(_))) => {
                self.seat.set_busy(true);
                Ok(())
            }
        }
    }

    pub async fn write(&mut self, text: &str) -> Result<(), End> {
        for piece in text.as_bytes().chunks(WRITE_STEP) {
            self.begin_waiting();
            let writing = async {
                self.stream
                    .write_all(piece)
                    .await
                    .and(self.stream.flush().await)
            };
            timeout(PATIENCE, writing)
                .await
                .ok()
                .and_then(Result::ok)
                .ok_or(End::Closed)?;
        }
        self.seat.set_busy(true);
        Ok(())
    }

    /// The caller must drop what it has read ahead, since that was not protected.
    pub async fn secure(&mut self, tls: &crate::tls::Server) -> anyhow::Result<()> {
        self.begin_waiting();
        let plain = std::mem::replace(&mut self.stream, Box::new(tokio::io::empty()));
        self.stream = Box::new(
            timeout(PATIENCE, tls.acceptor().accept(plain))
                .await?
                .context("TLS failed")?,
        );
        self.is_secure = true;
        Ok(())
    }

    pub async fn close(mut self) {
        // The client may have left first.
        let _ = timeout(Duration::from_secs(1), self.stream.shutdown()).await;
    }
}
