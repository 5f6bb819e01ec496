//! The commands CAPABILITY, STARTTLS, LOGIN and AUTHENTICATE (OMTP VVM, 1.1.3, 1.1.10, 1.1.7 and
//! 1.1.2).

use super::reader::CommandReader;
use super::{CommandResult, NOT_ALLOWED, Session, User};
use crate::network::digest_md5::Challenge;
use crate::network::socket::SessionEnd;
use crate::service::voicemail::{self, LoginError};

const CANCELLED: &str = "BAD authentication cancelled";

impl Session {
    pub(super) fn can_start_tls(&self) -> bool {
        self.server.tls.is_some() && !self.socket.is_tls() && self.user.is_none()
    }

    pub(super) async fn capability(&mut self) -> CommandResult {
        let tls = if self.can_start_tls() {
            " STARTTLS LOGINDISABLED"
        } else {
            ""
        };
        let line = format!("* CAPABILITY IMAP4rev1 AUTH=DIGEST-MD5{tls} QUOTA METADATA\r\n");

        self.socket.write(&line).await?;
        Ok("OK CAPABILITY completed".to_owned())
    }

    /// Answers STARTTLS and runs the handshake.
    pub(super) async fn start_tls(&mut self, tag: &str) -> Result<(), SessionEnd> {
        let response = format!("{tag} OK begin TLS negotiation\r\n");
        self.socket.write(&response).await?;

        // Discard any commands that were pipelined behind STARTTLS, and so were not encrypted.
        self.reader = CommandReader::default();

        let tls = self.server.tls.as_ref().ok_or(SessionEnd::Closed)?;
        let handshake = self.socket.upgrade_to_tls(tls).await;
        handshake.map_err(|_| SessionEnd::Closed)
    }

    /// Executes LOGIN. LOGIN carries the password in clear text, so the command is refused while
    /// STARTTLS is on offer.
    pub(super) async fn login(&mut self, username: &[u8], password: &[u8]) -> CommandResult {
        if self.can_start_tls() {
            return Ok(NOT_ALLOWED.to_owned());
        }

        let username = String::from_utf8_lossy(username);
        let offered_password = String::from_utf8_lossy(password);
        let result = self
            .server
            .voicemail
            .login(&username, self.socket.peer_ip(), |password| {
                if password.matches(&offered_password) {
                    Some(())
                } else {
                    None
                }
            })
            .await;

        match result {
            Ok((login, ())) => Ok(self.accept_login(login)),
            Err(error) => self.reject_login(&error),
        }
    }

    /// Runs the exchange of AUTHENTICATE, whose only mechanism is DIGEST-MD5.
    pub(super) async fn authenticate(&mut self, mechanism: &str) -> CommandResult {
        if !mechanism.eq_ignore_ascii_case("DIGEST-MD5") {
            return Ok(NOT_ALLOWED.to_owned());
        }

        let challenge = Challenge::new(&self.server.voicemail.settings().domain);
        let Some(line) = self.sasl_step(&challenge.to_base64()).await? else {
            return Ok(CANCELLED.to_owned());
        };
        let Some(response) = challenge.parse_response(&line) else {
            return self.reject_login(&LoginError::InvalidPassword);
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
            Err(error) => return self.reject_login(&error),
        };

        if self.sasl_step(&rspauth).await?.is_none() {
            return Ok(CANCELLED.to_owned());
        }
        Ok(self.accept_login(login))
    }

    /// Sends a SASL challenge, and returns the client's answer, or `None` if the client cancels.
    async fn sasl_step(&mut self, base64: &str) -> Result<Option<Vec<u8>>, SessionEnd> {
        self.socket.write(&format!("+ {base64}\r\n")).await?;

        let line = self.reader.read_sasl_line(&mut self.socket).await?;
        if line == b"*" {
            return Ok(None);
        }
        Ok(Some(line))
    }

    /// Enters the authenticated state, and returns the response to the login.
    fn accept_login(&mut self, login: voicemail::Session) -> String {
        self.socket.record_login(&login);
        self.user = Some(User {
            view: self.server.voicemail.render_options(&login.subscriber),
            login,
            selected: None,
        });
        "OK login successful".to_owned()
    }

    /// Counts a failed login, and returns the response to it.
    fn reject_login(&mut self, error: &LoginError) -> CommandResult {
        self.failed_logins += 1;
        match error {
            // A phone takes NO to mean that its credentials are wrong, so a transient error of the
            // server ends the session instead.
            LoginError::Transient(_) => Err(SessionEnd::Error(error.to_string())),
            _ => Ok(format!("NO {error}")),
        }
    }
}
