//! The IMAP server from which phones fetch their voicemail (OMTP Visual Voicemail 1.2, chapters 1
//! and 3 to 6). Clause numbers in this module refer to that standard.
//!
//! [`Session`] reads commands, and executes those that come before login. The commands that need a
//! login are methods of [`Authenticated`], in one file for each group of commands.

mod append;
mod fetch;
mod flags;
mod folder;
mod login;
mod metadata;
mod quota;
mod reader;
mod search;
mod section;
mod selected;
mod store;
mod structure;
mod tui;

use imap_codec::imap_types::command::CommandBody;
use tracing::Instrument;

use self::reader::{Command, CommandReader};
use self::selected::{Access, Numbering, SelectedFolder};
use super::socket::{MAX_FAILED_LOGINS, MailServer, MailSocket, SessionEnd};
use crate::listen::Accepted;
use crate::model::sms::address::Address;
use crate::model::voicemail::render::RenderOptions;
use crate::model::voicemail::subscriber::Subscriber;
use crate::service::voicemail::{self, Voicemail, VoicemailError};

const NOT_ALLOWED: &str = "NO command not allowed";

/// A command's tagged response, without the tag and line ending, or the reason to end the session.
/// The command writes its untagged responses itself.
type CommandResult = Result<String, SessionEnd>;

/// An error of the voicemail service ends the session with BYE. Answering SEARCH or FETCH with `NO`
/// instead would make a phone delete its own copies of the messages, even after a transient error.
impl From<VoicemailError> for SessionEnd {
    fn from(error: VoicemailError) -> Self {
        Self::Error(error.to_string())
    }
}

/// One client's IMAP session.
struct Session {
    server: MailServer,
    socket: MailSocket,
    reader: CommandReader,
    failed_logins: u8,
    /// The state of the logged-in subscriber. `None` until the client has logged in.
    user: Option<User>,
}

/// The state that a session has only after login.
struct User {
    login: voicemail::Session,
    /// How messages are rendered for this client. SETMETADATA changes the codecs.
    view: RenderOptions,
    selected: Option<SelectedFolder>,
}

/// A session whose client has logged in, borrowed for the execution of one command.
struct Authenticated<'a> {
    voicemail: &'a Voicemail,
    socket: &'a mut MailSocket,
    user: &'a mut User,
}

impl MailServer {
    /// Serves one IMAP connection until it ends. With `implicit_tls`, the connection starts with a
    /// TLS handshake (IMAPS).
    pub async fn serve_imap(self, accepted: Accepted, implicit_tls: bool) -> anyhow::Result<()> {
        let span = tracing::info_span!(
            "imap",
            peer = %accepted.peer,
            number = tracing::field::Empty,
        );

        let serve = async {
            let mut socket = MailSocket::new(accepted, &self);
            if implicit_tls && let Some(tls) = &self.tls {
                socket.upgrade_to_tls(tls).await?;
            }
            Session::new(self, socket).run().await
        };
        serve.instrument(span).await
    }
}

impl Session {
    fn new(server: MailServer, socket: MailSocket) -> Self {
        Self {
            server,
            socket,
            reader: CommandReader::default(),
            failed_logins: 0,
            user: None,
        }
    }

    /// Serves commands, then sends BYE and closes the connection.
    async fn run(mut self) -> anyhow::Result<()> {
        let result = self.serve_until_logout().await;

        // A subscriber may have only so many sessions. Release this session before the client
        // learns that it has ended, so that the client can log in again at once.
        self.user = None;

        match result {
            Ok(tag) => {
                let response = format!("* BYE logging out\r\n{tag} OK LOGOUT completed\r\n");
                self.socket.write(&response).await?;
            }
            Err(SessionEnd::Closed) => {}
            Err(reason) => self.socket.write(&format!("* BYE {reason}\r\n")).await?,
        }
        self.socket.close().await;
        Ok(())
    }

    /// Greets the client and serves its commands until LOGOUT. Returns the tag of the LOGOUT
    /// command, which has yet to be answered.
    async fn serve_until_logout(&mut self) -> Result<String, SessionEnd> {
        let greeting = "* OK parlayd visual voicemail ready\r\n";
        self.socket.write(greeting).await?;

        while self.failed_logins < MAX_FAILED_LOGINS {
            let max_append_bytes = self.max_append_bytes();
            let (tag, command) = self
                .reader
                .read_command(&mut self.socket, max_append_bytes)
                .await?;

            let response = match command {
                Command::Rejected { response } => response,
                Command::Standard(CommandBody::Logout) => return Ok(tag),
                Command::Standard(CommandBody::Capability) => self.capability().await?,
                Command::Standard(CommandBody::StartTLS) if self.can_start_tls() => {
                    self.start_tls(&tag).await?;
                    continue;
                }
                command => self.execute(command).await?,
            };
            self.socket.write(&format!("{tag} {response}\r\n")).await?;
        }

        Err(SessionEnd::Error("too many failed logins".to_owned()))
    }

    /// The size limit of an APPEND. Only a client that has logged in may send a whole message.
    fn max_append_bytes(&self) -> usize {
        if self.user.is_some() {
            self.server.voicemail.settings().max_message_bytes
        } else {
            reader::MAX_COMMAND_BYTES
        }
    }

    /// Executes a command whose meaning depends on whether the client has logged in.
    async fn execute(&mut self, command: Command) -> CommandResult {
        let Some(user) = &mut self.user else {
            return self.execute_before_login(command).await;
        };

        let voicemail = &self.server.voicemail;
        let still_valid = voicemail.revalidate_session(&user.login).await;
        still_valid.map_err(|error| SessionEnd::Error(error.to_string()))?;

        let mut session = Authenticated {
            voicemail,
            socket: &mut self.socket,
            user,
        };
        match command {
            Command::Standard(body) => session.execute(body).await,
            Command::Tui { command, arguments } => {
                Ok(session.execute_tui_command(command, &arguments).await)
            }
            Command::Rejected { response } => Ok(response),
        }
    }

    async fn execute_before_login(&mut self, command: Command) -> CommandResult {
        match command {
            Command::Standard(CommandBody::Noop) => Ok("OK NOOP completed".to_owned()),
            Command::Standard(CommandBody::Login { username, password }) => {
                let password = password.declassify();
                self.login(username.as_ref(), password.as_ref()).await
            }
            Command::Standard(CommandBody::Authenticate { mechanism, .. }) => {
                self.authenticate(mechanism.as_ref()).await
            }
            _ => Ok(NOT_ALLOWED.to_owned()),
        }
    }
}

impl Authenticated<'_> {
    async fn execute(&mut self, command: CommandBody<'static>) -> CommandResult {
        match command {
            CommandBody::Select { mailbox, .. } => self.select(&mailbox, Access::ReadWrite).await,
            CommandBody::Examine { mailbox, .. } => self.select(&mailbox, Access::ReadOnly).await,
            CommandBody::List {
                reference,
                mailbox_wildcard,
            } => self.list(&reference, &mailbox_wildcard).await,
            CommandBody::Status {
                mailbox,
                item_names,
            } => self.status(&mailbox, &item_names).await,
            CommandBody::Append {
                mailbox,
                flags,
                message,
                ..
            } => self.append(&mailbox, &flags, message).await,
            CommandBody::GetQuota { root } => self.get_quota(root.as_ref()).await,
            CommandBody::GetQuotaRoot { mailbox } => self.get_quota_root(&mailbox).await,
            CommandBody::GetMetadata {
                options, entries, ..
            } => self.get_metadata(&options, entries.as_ref()).await,
            CommandBody::SetMetadata { entry_values, .. } => {
                Ok(self.set_metadata(entry_values.as_ref()))
            }
            CommandBody::Noop => {
                self.report_changes().await?;
                Ok("OK NOOP completed".to_owned())
            }
            command if self.user.selected.is_some() => self.execute_in_folder(command).await,
            _ => Ok(NOT_ALLOWED.to_owned()),
        }
    }

    /// Executes a command that needs a selected folder.
    async fn execute_in_folder(&mut self, command: CommandBody<'static>) -> CommandResult {
        match command {
            CommandBody::Check => {
                self.report_changes().await?;
                Ok("OK CHECK completed".to_owned())
            }
            CommandBody::Expunge => self.expunge().await,
            CommandBody::Close => self.close().await,
            CommandBody::Search {
                charset,
                criteria,
                uid,
            } => {
                let charset = charset.as_ref().map(AsRef::as_ref);
                let numbering = Numbering::of_command(uid);
                self.search(charset, criteria.as_ref(), numbering).await
            }
            CommandBody::Fetch {
                sequence_set,
                macro_or_item_names: items,
                uid,
                ..
            } => {
                let numbering = Numbering::of_command(uid);
                self.fetch(&sequence_set, numbering, &items).await
            }
            CommandBody::Store {
                sequence_set,
                kind,
                response,
                flags,
                uid,
                ..
            } => {
                let numbering = Numbering::of_command(uid);
                self.store(&sequence_set, numbering, kind, &flags, response)
                    .await
            }
            _ => Ok(NOT_ALLOWED.to_owned()),
        }
    }

    fn subscriber(&self) -> &Subscriber {
        &self.user.login.subscriber
    }

    /// The number of the subscriber who has logged in, which identifies the mailbox.
    fn msisdn(&self) -> &Address {
        &self.subscriber().number
    }
}
