//! The IMAP server of OMTP Visual Voicemail 1.2 (chapters 1 and 3 to 6).

mod account;
mod append;
mod fetch;
mod folder;
mod input;
mod login;
mod search;
mod store;
mod structure;

use imap_codec::imap_types::command::CommandBody;

use self::folder::Selected;
use self::input::{Input, Request};
use super::socket::{End, MailServer, Socket};
use crate::listen::Accepted;
use crate::model::voicemail::render::View;
use crate::service::voicemail::{self, Voicemail, VoicemailError};

const NOT_ALLOWED: &str = "NO command not allowed";

/// A command's tagged answer, without its tag.
type Answer = Result<String, End>;

/// A `NO` to SEARCH or FETCH makes a phone delete its own copies, so a passing fault ends the session instead.
impl From<VoicemailError> for End {
    fn from(refusal: VoicemailError) -> Self {
        Self::Fault(refusal.to_string())
    }
}

/// A client that has logged in.
struct User {
    session: voicemail::Session,
    view: View,
    selected: Option<Selected>,
}

struct Session {
    server: MailServer,
    socket: Socket,
    input: Input,
    failed_logins: u8,
    user: Option<User>,
}

/// What a command of a logged-in client works with.
struct Call<'a> {
    voicemail: &'a Voicemail,
    socket: &'a mut Socket,
    user: &'a mut User,
}

impl MailServer {
    pub async fn imap(self, guest: Accepted, implicit_tls: bool) -> anyhow::Result<()> {
        let mut socket = Socket::new(guest, &self);
        if let Some(tls) = self.tls.as_ref().filter(|_| implicit_tls) {
            socket.secure(tls).await?;
        }
        let mut session = Session {
            server: self,
            socket,
            input: Input::default(),
            failed_logins: 0,
            user: None,
        };
        let ended = session.run().await;
        // The session's place is free before the client can know that it has ended.
        session.user = None;
        match ended {
            Ok(logout) => {
                session
                    .socket
                    .write(&format!(
                        "* BYE logging out\r\n{logout} OK LOGOUT completed\r\n"
                    ))
                    .await?
            }
            Err(End::Closed) => {}
            Err(end) => session.socket.write(&format!("* BYE {end}\r\n")).await?,
        }
        session.socket.close().await;
        Ok(())
    }
}

impl Session {
    /// Returns the tag of LOGOUT.
    async fn run(&mut self) -> Result<String, End> {
        self.socket
            .write("* OK parlayd visual voicemail ready\r\n")
            .await?;
        loop {
            let largest = self
                .user
                .as_ref()
                .map(|_| self.server.voicemail.settings().max_message_bytes);
            let (tag, request) = self.input.next(&mut self.socket, largest).await?;
            let answer = match request {
                Request::Refused(answer) => answer,
                Request::Standard(CommandBody::Logout) => return Ok(tag),
                Request::Standard(CommandBody::Capability) => self.capability().await?,
                Request::Standard(CommandBody::StartTLS) if self.can_start_tls() => {
                    self.start_tls(&tag).await?;
                    continue;
                }
                request => self.execute(request).await?,
            };
            self.socket.write(&format!("{tag} {answer}\r\n")).await?;
            self.check_failed_logins()?;
        }
    }

    async fn execute(&mut self, request: Request) -> Answer {
        let Some(user) = &mut self.user else {
            return match request {
                Request::Standard(CommandBody::Noop) => Ok("OK NOOP completed".to_owned()),
                Request::Standard(CommandBody::Login { username, password }) => {
                    self.login(username.as_ref(), password.declassify().as_ref())
                        .await
                }
                Request::Standard(CommandBody::Authenticate { mechanism, .. }) => {
                    self.authenticate(mechanism.as_ref()).await
                }
                _ => Ok(NOT_ALLOWED.to_owned()),
            };
        };
        let mut call = Call {
            voicemail: &self.server.voicemail,
            socket: &mut self.socket,
            user,
        };
        call.voicemail
            .confirm(&call.user.session)
            .await
            .map_err(|error| End::Fault(error.to_string()))?;
        match request {
            Request::Standard(command) => call.execute(command).await,
            Request::Custom(command, arguments) => Ok(call.custom(command, &arguments).await),
            Request::Refused(answer) => Ok(answer),
        }
    }
}

impl Call<'_> {
    async fn execute(&mut self, command: CommandBody<'static>) -> Answer {
        match command {
            CommandBody::Select { mailbox, .. } => self.select(&mailbox, false).await,
            CommandBody::Examine { mailbox, .. } => self.select(&mailbox, true).await,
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
            CommandBody::GetQuota { root } => self.quota(root.as_ref()).await,
            CommandBody::GetQuotaRoot { mailbox } => self.quota_root(&mailbox).await,
            CommandBody::GetMetadata {
                options, entries, ..
            } => {
                self.get_metadata(!options.is_empty(), entries.as_ref())
                    .await
            }
            CommandBody::SetMetadata { entry_values, .. } => {
                Ok(self.set_metadata(entry_values.as_ref()))
            }
            CommandBody::Noop => self
                .report_changes()
                .await
                .map(|()| "OK NOOP completed".to_owned()),
            _ if self.user.selected.is_none() => Ok(NOT_ALLOWED.to_owned()),
            CommandBody::Check => self
                .report_changes()
                .await
                .map(|()| "OK CHECK completed".to_owned()),
            CommandBody::Expunge => self.expunge().await,
            CommandBody::Close => self.close().await,
            CommandBody::Search {
                charset,
                criteria,
                uid,
            } => {
                self.search(charset.as_ref().map(AsRef::as_ref), criteria.as_ref(), uid)
                    .await
            }
            CommandBody::Fetch {
                sequence_set,
                macro_or_item_names,
                uid,
                ..
            } => self.fetch(&sequence_set, &macro_or_item_names, uid).await,
            CommandBody::Store {
                sequence_set,
                kind,
                response,
                flags,
                uid,
                ..
            } => self.store(&sequence_set, kind, response, &flags, uid).await,
            _ => Ok(NOT_ALLOWED.to_owned()),
        }
    }

    fn number(&self) -> &crate::model::sms::address::Address {
        &self.user.session.subscriber.number
    }
}
