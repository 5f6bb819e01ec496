//! The SMTP server through which voicemail is deposited (OMTP Visual Voicemail 1.2, chapter 2).
//!
//! A client is either a subscriber's phone, which logs in, or a PBX in a trusted network. The
//! server delivers only to its own mailboxes, and relays nothing.

mod login;
mod reader;
mod transaction;

use smtp_proto::{Error, Request};
use tracing::Instrument;

use self::reader::LineReader;
use self::transaction::Envelope;
use super::socket::{MAX_FAILED_LOGINS, MailServer, MailSocket, SessionEnd};
use crate::listen::Accepted;
use crate::service::voicemail;

/// The reply to a command, without its final line ending, or the reason to end the session.
type CommandResult = Result<String, SessionEnd>;

/// One client's SMTP session.
struct Session {
    server: MailServer,
    socket: MailSocket,
    reader: LineReader,
    /// Whether the client is in `voicemail.pbx_networks`, and so may deposit without logging in.
    is_pbx: bool,
    /// Whether the client has sent EHLO or HELO.
    has_greeted: bool,
    failed_logins: u8,
    /// The subscriber who has logged in, if any.
    login: Option<voicemail::Session>,
    /// The mail transaction in progress, from MAIL until DATA or RSET.
    envelope: Option<Envelope>,
}

impl MailServer {
    /// Serves one SMTP connection until it ends.
    pub async fn serve_smtp(self, accepted: Accepted) -> anyhow::Result<()> {
        let span = tracing::info_span!(
            "smtp",
            peer = %accepted.peer,
            number = tracing::field::Empty,
        );
        Session::new(self, accepted).run().instrument(span).await
    }
}

impl Session {
    fn new(server: MailServer, accepted: Accepted) -> Self {
        let mut socket = MailSocket::new(accepted, &server);

        let pbx_networks = &server.voicemail.settings().pbx_networks;
        let is_pbx = pbx_networks
            .iter()
            .any(|network| network.contains(&socket.peer_ip()));
        if is_pbx {
            socket.waive_login();
        }

        Self {
            server,
            socket,
            reader: LineReader::default(),
            is_pbx,
            has_greeted: false,
            failed_logins: 0,
            login: None,
            envelope: None,
        }
    }

    /// Serves commands, then sends the last reply and closes the connection.
    async fn run(mut self) -> anyhow::Result<()> {
        let result = self.serve_until_quit().await;

        // A subscriber may have only so many sessions. Release this session before the client
        // learns that it has ended, so that the client can log in again at once.
        self.login = None;

        match result {
            Ok(()) => self.send_reply("221 2.0.0 goodbye").await?,
            Err(SessionEnd::Closed) => {}
            Err(reason) => self.send_reply(&format!("421 4.3.0 {reason}")).await?,
        }
        self.socket.close().await;
        Ok(())
    }

    async fn serve_until_quit(&mut self) -> Result<(), SessionEnd> {
        let banner = format!("220 {} ESMTP parlayd", self.domain());
        self.send_reply(&banner).await?;

        while self.failed_logins < MAX_FAILED_LOGINS {
            let line = self.reader.read_command(&mut self.socket).await?;
            let reply = match Request::parse(&mut line.iter()) {
                Ok(Request::Quit) => return Ok(()),
                Ok(Request::StartTls) if self.can_start_tls() => {
                    self.start_tls().await?;
                    continue;
                }
                Ok(Request::Ehlo { .. }) => self.ehlo(),
                Ok(Request::Helo { .. }) => self.helo(),
                Ok(Request::Auth { .. } | Request::Mail { .. }) if !self.has_greeted => {
                    "503 5.5.1 send EHLO first".to_owned()
                }
                Ok(Request::Auth { mechanism, .. }) => self.authenticate(mechanism).await?,
                Ok(Request::Mail { from }) => self.mail_from(&from.address, from.size).await?,
                Ok(Request::Rcpt { to }) => self.rcpt_to(&to.address, to.flags).await,
                Ok(Request::Data) => self.data().await?,
                Ok(Request::Rset) => {
                    self.envelope = None;
                    "250 2.0.0 OK".to_owned()
                }
                Ok(Request::Noop { .. }) => "250 2.0.0 OK".to_owned(),
                Ok(Request::Help { .. }) => {
                    "214 2.0.0 this server takes voicemail for its own subscribers".to_owned()
                }
                Ok(Request::Vrfy { .. }) => "252 2.1.5 send the message to find out".to_owned(),
                Ok(_) => "502 5.5.1 the command is not available".to_owned(),
                Err(error) => syntax_error_reply(&error).to_owned(),
            };
            self.send_reply(&reply).await?;
        }

        Err(SessionEnd::Error("too many failed logins".to_owned()))
    }

    async fn send_reply(&mut self, reply: &str) -> Result<(), SessionEnd> {
        self.socket.write(&format!("{reply}\r\n")).await
    }

    /// The mail domain of this server's mailboxes.
    fn domain(&self) -> &str {
        &self.server.voicemail.settings().domain
    }

    fn max_message_bytes(&self) -> usize {
        self.server.voicemail.settings().max_message_bytes
    }

    fn helo(&mut self) -> String {
        self.has_greeted = true;
        self.envelope = None;
        format!("250 {}", self.domain())
    }

    fn ehlo(&mut self) -> String {
        self.has_greeted = true;
        self.envelope = None;

        let mut reply = format!(
            "250-{}\r\n\
             250-DSN\r\n\
             250-8BITMIME\r\n\
             250-PIPELINING\r\n\
             250-ENHANCEDSTATUSCODES\r\n\
             250-AUTH DIGEST-MD5\r\n",
            self.domain()
        );
        if self.can_start_tls() {
            reply += "250-STARTTLS\r\n";
        }
        reply += &format!("250 SIZE {}", self.max_message_bytes());
        reply
    }
}

fn syntax_error_reply(error: &Error) -> &'static str {
    match error {
        Error::UnknownCommand | Error::NeedsMoreData { .. } => "500 5.5.2 the command is not known",
        Error::InvalidSenderAddress | Error::InvalidRecipientAddress => {
            "501 5.1.3 the address is not valid"
        }
        _ => "501 5.5.4 the arguments are not valid",
    }
}
