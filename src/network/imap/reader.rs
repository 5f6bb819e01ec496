//! Reads IMAP commands and their literals, within size limits.

use imap_codec::CommandCodec;
use imap_codec::fragmentizer::{FragmentInfo, Fragmentizer};
use imap_codec::imap_types::IntoStatic;
use imap_codec::imap_types::command::CommandBody;
use imap_codec::imap_types::core::LiteralMode;

use super::NOT_ALLOWED;
use super::tui::TuiCommand;
use crate::network::socket::{MailSocket, SessionEnd};

/// The size limit of a command, not counting its literals. The same limit applies separately to the
/// command's literals, except in an APPEND after login.
pub const MAX_COMMAND_BYTES: usize = 16 * 1024;

/// The IMAP commands that visual voicemail supports (OMTP VVM, 1.1, table 1).
const SUPPORTED_COMMANDS: [&str; 22] = [
    "APPEND",
    "AUTHENTICATE",
    "CAPABILITY",
    "CHECK",
    "CLOSE",
    "EXAMINE",
    "EXPUNGE",
    "FETCH",
    "GETMETADATA",
    "GETQUOTAROOT",
    "GETQUOTA",
    "LIST",
    "LOGIN",
    "LOGOUT",
    "NOOP",
    "SEARCH",
    "SELECT",
    "SETMETADATA",
    "STARTTLS",
    "STATUS",
    "STORE",
    "UID",
];

/// A command from the client, without its tag.
pub enum Command {
    Standard(CommandBody<'static>),
    /// One of OMTP's own commands, which the IMAP parser does not know.
    Tui {
        command: TuiCommand,
        arguments: String,
    },
    /// A command that is malformed, unsupported or too large, with the response to send.
    Rejected {
        response: String,
    },
}

/// How far a command was read.
#[derive(Clone, Copy, PartialEq, Eq)]
enum ReadOutcome {
    Complete,
    /// The client announced a literal that is too large, and is waiting for permission to send it.
    LiteralTooLarge,
}

/// Splits a client's input into commands, and buffers any input that the client has pipelined.
pub struct CommandReader {
    fragmentizer: Fragmentizer,
    read_buffer: Vec<u8>,
    /// How many bytes have been received that belong to no finished command.
    pending_bytes: usize,
}

impl Default for CommandReader {
    fn default() -> Self {
        Self {
            // The size limit depends on the command, so `CommandReader` enforces the limit instead
            // of the fragmentizer.
            fragmentizer: Fragmentizer::without_max_message_size(),
            read_buffer: Vec::new(),
            pending_bytes: 0,
        }
    }
}

impl CommandReader {
    /// Reads the next command, and returns its tag (`*` if it has none) and the command.
    pub async fn read_command(
        &mut self,
        socket: &mut MailSocket,
        max_append_bytes: usize,
    ) -> Result<(String, Command), SessionEnd> {
        let outcome = self.read_to_command_end(socket, max_append_bytes).await?;

        let tag = self.fragmentizer.decode_tag();
        let tag = tag.map(|tag| tag.as_ref().to_owned());
        let command = if tag.is_none() {
            rejected("BAD a command starts with a tag")
        } else if outcome == ReadOutcome::LiteralTooLarge {
            let limit = self.literal_limit(max_append_bytes);
            rejected(format!("NO [TOOBIG] the limit is {limit} bytes"))
        } else {
            self.parse_command()
        };

        let was_large = self.fragmentizer.message_bytes().len() > MAX_COMMAND_BYTES;
        if outcome == ReadOutcome::LiteralTooLarge {
            self.fragmentizer.skip_message();
        } else if was_large && self.pending_bytes == 0 {
            // Free the buffer that has grown to hold an uploaded greeting.
            *self = Self::default();
        }

        Ok((tag.unwrap_or_else(|| "*".to_owned()), command))
    }

    /// Reads the client's line in an AUTHENTICATE exchange, without its line ending.
    pub async fn read_sasl_line(&mut self, socket: &mut MailSocket) -> Result<Vec<u8>, SessionEnd> {
        let max_literal_bytes = 0;
        match self.read_to_command_end(socket, max_literal_bytes).await? {
            ReadOutcome::Complete => Ok(self.fragmentizer.message_bytes().trim_ascii().to_vec()),
            ReadOutcome::LiteralTooLarge => {
                Err(SessionEnd::Error("a literal has no place here".to_owned()))
            }
        }
    }

    /// Reads until the fragmentizer holds a whole command, or until the client announces a literal
    /// that would take the command over its limit.
    async fn read_to_command_end(
        &mut self,
        socket: &mut MailSocket,
        max_append_bytes: usize,
    ) -> Result<ReadOutcome, SessionEnd> {
        let mut literal_bytes = 0;

        let outcome = loop {
            let Some(fragment) = self.fragmentizer.progress() else {
                if self.pending_bytes > MAX_COMMAND_BYTES + literal_bytes {
                    let reason = format!("a command may have {MAX_COMMAND_BYTES} bytes");
                    return Err(SessionEnd::Error(reason));
                }
                self.read_more(socket).await?;
                continue;
            };

            if let FragmentInfo::Line {
                announcement: Some(literal),
                ..
            } = fragment
            {
                literal_bytes += literal.length as usize;
                let limit = self.literal_limit(max_append_bytes);
                let is_too_large = literal_bytes > limit;

                match literal.mode {
                    LiteralMode::Sync if is_too_large => break ReadOutcome::LiteralTooLarge,
                    LiteralMode::Sync => socket.write("+ go ahead\r\n").await?,
                    // A client sends a non-synchronising literal without waiting for permission, so
                    // only closing the connection can stop an oversized literal.
                    LiteralMode::NonSync if is_too_large => {
                        let reason = format!("a literal may have {limit} bytes");
                        return Err(SessionEnd::Error(reason));
                    }
                    LiteralMode::NonSync => {}
                }
            }

            if self.fragmentizer.is_message_complete() {
                break ReadOutcome::Complete;
            }
        };

        let command_bytes = self.fragmentizer.message_bytes().len();
        self.pending_bytes = self.pending_bytes.saturating_sub(command_bytes);
        Ok(outcome)
    }

    async fn read_more(&mut self, socket: &mut MailSocket) -> Result<(), SessionEnd> {
        socket.read(&mut self.read_buffer).await?;
        self.pending_bytes += self.read_buffer.len();
        self.fragmentizer.enqueue_bytes(&self.read_buffer);
        self.read_buffer.clear();
        Ok(())
    }

    /// Returns how many bytes the literals of the current command may have in total. Only APPEND,
    /// which uploads a greeting, may be large.
    fn literal_limit(&self, max_append_bytes: usize) -> usize {
        let command = self.fragmentizer.message_bytes();
        let name = command.split(|byte| *byte == b' ').nth(1);
        if name.is_some_and(|name| name.eq_ignore_ascii_case(b"APPEND")) {
            max_append_bytes
        } else {
            max_append_bytes.min(MAX_COMMAND_BYTES)
        }
    }

    /// Parses the complete command that the fragmentizer holds.
    fn parse_command(&self) -> Command {
        let bytes = self.fragmentizer.message_bytes();
        let text = String::from_utf8_lossy(&bytes[..bytes.len().min(MAX_COMMAND_BYTES)]);
        let mut after_tag = text.trim_end().splitn(3, ' ').skip(1);
        let name = after_tag.next().unwrap_or_default().to_ascii_uppercase();
        let arguments = after_tag.next().unwrap_or_default();

        if let Some(command) = TuiCommand::from_name(&name) {
            return Command::Tui {
                command,
                arguments: arguments.to_owned(),
            };
        }
        if !SUPPORTED_COMMANDS.contains(&name.as_str()) {
            return rejected(NOT_ALLOWED);
        }

        match self.fragmentizer.decode_message(&CommandCodec::default()) {
            Ok(command) => Command::Standard(command.body.into_static()),
            // OMTP VVM (1.1.5 and 1.1.9) gives the error texts of GETMETADATA and SETMETADATA.
            Err(_) if name == "GETMETADATA" => rejected("BAD GETMETADATA invalid command"),
            Err(_) if name == "SETMETADATA" => rejected("BAD invalid parameter"),
            Err(_) => rejected(format!("BAD the arguments of {name} are not valid")),
        }
    }
}

fn rejected(response: impl Into<String>) -> Command {
    Command::Rejected {
        response: response.into(),
    }
}
