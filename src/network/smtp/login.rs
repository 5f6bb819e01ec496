//! The STARTTLS and AUTH commands.

use smtp_proto::AUTH_DIGEST_MD5;

use super::reader::LineReader;
use super::{CommandResult, Session};
use crate::network::digest_md5::Challenge;
use crate::network::socket::SessionEnd;
use crate::service::voicemail::LoginError;

const CANCELLED: &str = "501 5.7.0 authentication cancelled";

impl Session {
    pub(super) fn can_start_tls(&self) -> bool {
        self.server.tls.is_some() && !self.socket.is_tls()
    }

    /// Answers STARTTLS and runs the handshake. The session forgets everything that it learnt from
    /// the client before TLS (RFC 3207).
    pub(super) async fn start_tls(&mut self) -> Result<(), SessionEnd> {
        self.send_reply("220 2.0.0 begin TLS negotiation").await?;

        self.reader = LineReader::default();
        self.has_greeted = false;
        self.login = None;
        self.envelope = None;

        let tls = self.server.tls.as_ref().ok_or(SessionEnd::Closed)?;
        let handshake = self.socket.upgrade_to_tls(tls).await;
        handshake.map_err(|_| SessionEnd::Closed)
    }

    /// Runs the exchange of the AUTH command. `mechanism` is one of `smtp_proto`'s `AUTH_` values.
    pub(super) async fn authenticate(&mut self, mechanism: u64) -> CommandResult {
        if self.login.is_some() || self.envelope.is_some() {
            return Ok("503 5.5.1 AUTH has no place here".to_owned());
        }
        if mechanism != AUTH_DIGEST_MD5 {
            return Ok("504 5.5.4 only DIGEST-MD5 is supported".to_owned());
        }

        let challenge = Challenge::new(self.domain());
        let Some(line) = self.sasl_step(&challenge.to_base64()).await? else {
            return Ok(CANCELLED.to_owned());
        };
        let Some(response) = challenge.parse_response(&line) else {
            return Ok(self.reject_login(&LoginError::InvalidPassword));
        };

        let result = self
            .server
            .voicemail
            .login(response.username(), self.socket.peer_ip(), |password| {
                response.verify(password)
            })
            .await;
        let (login, rspauth) = match result {
            Ok(verified) => verified,
            Err(error) => return Ok(self.reject_login(&error)),
        };

        if self.sasl_step(&rspauth).await?.is_none() {
            return Ok(CANCELLED.to_owned());
        }
        self.socket.record_login(&login);
        self.login = Some(login);
        Ok("235 2.7.0 digest-md5 authentication successful".to_owned())
    }

    /// Sends a SASL challenge, and returns the client's answer, or `None` if the client cancels.
    async fn sasl_step(&mut self, base64: &str) -> Result<Option<Vec<u8>>, SessionEnd> {
        self.send_reply(&format!("334 {base64}")).await?;

        let line = self.reader.read_command(&mut self.socket).await?;
        if line.trim_ascii() == b"*" {
            return Ok(None);
        }
        Ok(Some(line))
    }

    /// Counts a failed login, and returns the reply to it.
    fn reject_login(&mut self, error: &LoginError) -> String {
        self.failed_logins += 1;
        match error {
            LoginError::Transient(_) | LoginError::TooManySessions => format!("454 4.7.0 {error}"),
            _ => format!("535 5.7.8 {error}"),
        }
    }
}
