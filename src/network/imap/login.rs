//! CAPABILITY, STARTTLS, LOGIN and AUTHENTICATE.

use super::input::Input;
use super::{Answer, NOT_ALLOWED, Session, User};
use crate::network::digest_md5::Challenge;
use crate::network::socket::{End, MAX_FAILED_LOGINS};
use crate::service::voicemail::{self, LoginError};

const SUCCESS: &str = "OK login successful";

impl Session {
    pub(super) fn can_start_tls(&self) -> bool {
        self.server.tls.is_some() && !self.socket.is_secure && self.user.is_none()
    }

    pub(super) async fn capability(&mut self) -> Answer {
        let tls = if self.can_start_tls() {
            " STARTTLS LOGINDISABLED"
        } else {
            ""
        };
        self.socket
            .write(&format!(
                "* CAPABILITY IMAP4rev1 AUTH=DIGEST-MD5{tls} QUOTA METADATA\r\n"
            ))
            .await?;
        Ok("OK CAPABILITY completed".to_owned())
    }

    pub(super) async fn start_tls(&mut self, tag: &str) -> Result<(), End> {
        self.socket
            .write(&format!("{tag} OK begin TLS negotiation\r\n"))
            .await?;
        self.input = Input::default();
        self.socket
            .secure(self.server.tls.as_ref().ok_or(End::Closed)?)
            .await
            .map_err(|_| End::Closed)
    }

    pub(super) async fn login(&mut self, user: &[u8], password: &[u8]) -> Answer {
        if self.can_start_tls() {
            return Ok(NOT_ALLOWED.to_owned());
        }
        let (user, offered) = (
            String::from_utf8_lossy(user),
            String::from_utf8_lossy(password),
        );
        match self
            .server
            .voicemail
            .login(&user, self.socket.peer, |password| {
                password.matches(&offered).then_some(())
            })
            .await
        {
            Ok((session, ())) => self.enter(session),
            Err(error) => self.refuse(&error),
        }
    }

    pub(super) async fn authenticate(&mut self, mechanism: &str) -> Answer {
        const CANCELLED: &str = "BAD authentication cancelled";
        if !mechanism.eq_ignore_ascii_case("DIGEST-MD5") {
            return Ok(NOT_ALLOWED.to_owned());
        }
        let challenge = Challenge::new(&self.server.voicemail.settings().domain);
        let Some(line) = self.exchange(&challenge.encoded()).await? else {
            return Ok(CANCELLED.to_owned());
        };
        let Some(response) = challenge.response(&line) else {
            return self.refuse(&LoginError::InvalidPassword);
        };
        match self
            .server
            .voicemail
            .login(response.user(), self.socket.peer, |password| {
                response.verify(password)
            })
            .await
        {
            Ok((session, proof)) if self.exchange(&proof).await?.is_some() => self.enter(session),
            Ok(_) => Ok(CANCELLED.to_owned()),
            Err(error) => self.refuse(&error),
        }
    }

    /// Sends a continuation, and returns the client's line unless it cancels.
    async fn exchange(&mut self, encoded: &str) -> Result<Option<Vec<u8>>, End> {
        self.socket.write(&format!("+ {encoded}\r\n")).await?;
        Ok(Some(self.input.line(&mut self.socket).await?).filter(|line| line != b"*"))
    }

    fn enter(&mut self, session: voicemail::Session) -> Answer {
        self.socket.login_deadline = None;
        self.user = Some(User {
            view: self.server.voicemail.view(&session.subscriber),
            session,
            selected: None,
        });
        Ok(SUCCESS.to_owned())
    }

    fn refuse(&mut self, error: &LoginError) -> Answer {
        self.failed_logins += 1;
        // A phone takes NO for a verdict on its credentials.
        if matches!(error, LoginError::Passing(_)) {
            Err(End::Fault(error.to_string()))
        } else {
            Ok(format!("NO {error}"))
        }
    }

    pub(super) fn check_failed_logins(&self) -> Result<(), End> {
        if self.failed_logins < MAX_FAILED_LOGINS {
            Ok(())
        } else {
            Err(End::Fault("too many failed logins".to_owned()))
        }
    }
}
