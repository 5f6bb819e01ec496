//! The SMTP server for deposits (OMTP 1.2, chapter 2). It delivers to its own mailboxes and relays nowhere.

mod lines;
mod transaction;

use smtp_proto::{AUTH_DIGEST_MD5, Error, Request};

use self::lines::Lines;
use self::transaction::Envelope;
use super::digest_md5::Challenge;
use super::socket::{End, MAX_FAILED_LOGINS, MailServer, Socket};
use crate::listen::Accepted;
use crate::service::voicemail::{self, LoginError};

/// A reply without its line end.
type Reply = Result<String, End>;

struct Session {
    server: MailServer,
    socket: Socket,
    lines: Lines,
    /// It comes from `voicemail.pbx_networks`.
    is_pbx: bool,
    greeted: bool,
    failed_logins: u8,
    user: Option<voicemail::Session>,
    envelope: Option<Envelope>,
}

impl MailServer {
    pub async fn smtp(self, guest: Accepted) -> anyhow::Result<()> {
        let is_pbx = self
            .voicemail
            .settings()
            .pbx_networks
            .iter()
            .any(|network| network.contains(&guest.peer.ip()));
        let mut socket = Socket::new(guest, &self);
        socket.login_deadline = socket.login_deadline.filter(|_| !is_pbx);
        let mut session = Session {
            server: self,
            socket,
            lines: Lines::default(),
            is_pbx,
            greeted: false,
            failed_logins: 0,
            user: None,
            envelope: None,
        };
        let ended = session.run().await;
        session.user = None;
        match ended {
            Ok(()) => session.reply("221 2.0.0 goodbye").await?,
            Err(End::Closed) => {}
            Err(end) => session.reply(&format!("421 4.3.0 {end}")).await?,
        }
        session.socket.close().await;
        Ok(())
    }
}

impl Session {
    async fn reply(&mut self, reply: &str) -> Result<(), End> {
        self.socket.write(&format!("{reply}\r\n")).await
    }

    /// Returns at QUIT.
    async fn run(&mut self) -> Result<(), End> {
        self.reply(&format!(
            "220 {} ESMTP parlayd",
            self.server.voicemail.settings().domain
        ))
        .await?;
        while self.failed_logins < MAX_FAILED_LOGINS {
            let line = self.lines.command(&mut self.socket).await?;
            let reply = match Request::parse(&mut line.iter()) {
                Ok(Request::Quit) => return Ok(()),
                Ok(Request::Ehlo { .. }) => self.greet(true),
                Ok(Request::Helo { .. }) => self.greet(false),
                Ok(Request::Noop { .. }) => "250 2.0.0 OK".to_owned(),
                Ok(Request::Help { .. }) => {
                    "214 2.0.0 this server takes voicemail for its own subscribers".to_owned()
                }
                Ok(Request::Vrfy { .. }) => "252 2.1.5 send the message to find out".to_owned(),
                Ok(Request::Rset) => {
                    self.envelope = None;
                    "250 2.0.0 OK".to_owned()
                }
                Ok(Request::StartTls) if self.can_start_tls() => {
                    self.start_tls().await?;
                    continue;
                }
                Ok(Request::Auth { .. } | Request::Mail { .. }) if !self.greeted => {
                    "503 5.5.1 send EHLO first".to_owned()
                }
                Ok(Request::Auth { mechanism, .. }) => self.authenticate(mechanism).await?,
                Ok(Request::Mail { from }) => self.mail(&from.address, from.size).await?,
                Ok(Request::Rcpt { to }) => self.recipient(&to.address, to.flags).await,
                Ok(Request::Data) => self.data().await?,
                Ok(_) => "502 5.5.1 the command is not available".to_owned(),
                Err(Error::UnknownCommand | Error::NeedsMoreData { .. }) => {
                    "500 5.5.2 the command is not known".to_owned()
                }
                Err(Error::InvalidSenderAddress | Error::InvalidRecipientAddress) => {
                    "501 5.1.3 the address is not valid".to_owned()
                }
                Err(_) => "501 5.5.4 the arguments are not valid".to_owned(),
            };
            self.reply(&reply).await?;
        }
        Err(End::Fault("too many failed logins".to_owned()))
    }

    fn can_start_tls(&self) -> bool {
        self.server.tls.is_some() && !self.socket.is_secure
    }

    fn greet(&mut self, extended: bool) -> String {
        (self.greeted, self.envelope) = (true, None);
        let settings = self.server.voicemail.settings();
        if !extended {
            return format!("250 {}", settings.domain);
        }
        let (size, tls) = (
            settings.max_message_bytes,
            if self.can_start_tls() {
                "250-STARTTLS\r\n"
            } else {
                ""
            },
        );
        let always = "250-DSN\r\n250-8BITMIME\r\n250-PIPELINING\r\n250-ENHANCEDSTATUSCODES\r\n250-AUTH DIGEST-MD5";
        format!(
            "250-{}\r\n{always}\r\n{tls}250 SIZE {size}",
            settings.domain
        )
    }

    /// All that was learnt before is forgotten (RFC 3207).
    async fn start_tls(&mut self) -> Result<(), End> {
        self.reply("220 2.0.0 begin TLS negotiation").await?;
        (self.lines, self.greeted, self.user, self.envelope) =
            (Lines::default(), false, None, None);
        self.socket
            .secure(self.server.tls.as_ref().ok_or(End::Closed)?)
            .await
            .map_err(|_| End::Closed)
    }

    async fn authenticate(&mut self, mechanism: u64) -> Reply {
        const CANCELLED: &str = "501 5.7.0 authentication cancelled";
        if self.user.is_some() || self.envelope.is_some() {
            return Ok("503 5.5.1 AUTH has no place here".to_owned());
        }
        if mechanism != AUTH_DIGEST_MD5 {
            return Ok("504 5.5.4 only DIGEST-MD5 is supported".to_owned());
        }
        let challenge = Challenge::new(&self.server.voicemail.settings().domain);
        let Some(line) = self.exchange(&challenge.encoded()).await? else {
            return Ok(CANCELLED.to_owned());
        };
        let login = match challenge.response(&line) {
            Some(response) => {
                self.server
                    .voicemail
                    .login(response.user(), self.socket.peer, |password| {
                        response.verify(password)
                    })
                    .await
            }
            None => Err(LoginError::InvalidPassword),
        };
        self.failed_logins += u8::from(login.is_err());
        Ok(match login {
            Ok((user, proof)) if self.exchange(&proof).await?.is_some() => {
                (self.user, self.socket.login_deadline) = (Some(user), None);
                "235 2.7.0 digest-md5 authentication successful".to_owned()
            }
            Ok(_) => CANCELLED.to_owned(),
            Err(error @ (LoginError::Passing(_) | LoginError::TooManySessions)) => {
                format!("454 4.7.0 {error}")
            }
            Err(error) => format!("535 5.7.8 {error}"),
        })
    }

    /// Sends a challenge, and returns the client's line unless it cancels.
    async fn exchange(&mut self, encoded: &str) -> Result<Option<Vec<u8>>, End> {
        self.reply(&format!("334 {encoded}")).await?;
        Ok(Some(self.lines.command(&mut self.socket).await?)
            .filter(|line| line.trim_ascii() != b"*"))
    }
}
