//! Reading commands within limits. The three custom commands are caught before the standard parser sees them.

use imap_codec::CommandCodec;
use imap_codec::fragmentizer::{FragmentInfo, Fragmentizer};
use imap_codec::imap_types::IntoStatic;
use imap_codec::imap_types::command::CommandBody;
use imap_codec::imap_types::core::LiteralMode;

use super::NOT_ALLOWED;
use super::account::Custom;
use crate::network::socket::{End, Socket};

/// A command without its literals, and the literals of a client that has not logged in.
const MAX_LINE: usize = 16 * 1024;
/// Table 1.
const ALLOWED: &str = "APPEND AUTHENTICATE CAPABILITY CHECK CLOSE EXAMINE EXPUNGE FETCH GETMETADATA GETQUOTAROOT GETQUOTA LIST LOGIN \
    LOGOUT NOOP SEARCH SELECT SETMETADATA STARTTLS STATUS STORE UID";

pub enum Request {
    Standard(CommandBody<'static>),
    Custom(Custom, String),
    /// With its answer.
    Refused(String),
}

pub struct Input {
    fragments: Fragmentizer,
    buffer: Vec<u8>,
    /// Bytes that have come and belong to no finished command.
    held: usize,
}

impl Default for Input {
    fn default() -> Self {
        Self {
            fragments: Fragmentizer::without_max_message_size(),
            buffer: Vec::new(),
            held: 0,
        }
    }
}

impl Input {
    /// The next command with its tag. `largest` limits literals once the client has logged in.
    pub async fn next(
        &mut self,
        socket: &mut Socket,
        largest: Option<usize>,
    ) -> Result<(String, Request), End> {
        let largest = largest.unwrap_or(MAX_LINE);
        let is_whole = self.read(socket, largest).await?;
        let largest = self.limit(largest);
        let tag = self
            .fragments
            .decode_tag()
            .map(|tag| tag.as_ref().to_owned());
        let request = match &tag {
            None => Request::Refused("BAD a command starts with a tag".to_owned()),
            Some(_) if is_whole => self.decode(),
            Some(_) => Request::Refused(format!("NO [TOOBIG] the limit is {largest} bytes")),
        };
        if !is_whole {
            self.fragments.skip_message();
        } else if self.held == 0 && self.fragments.message_bytes().len() > MAX_LINE {
            // Gives back the memory of a greeting.
            *self = Self::default();
        }
        Ok((tag.unwrap_or_else(|| "*".to_owned()), request))
    }

    /// Only a greeting may be large.
    fn limit(&self, largest: usize) -> usize {
        let name = self
            .fragments
            .message_bytes()
            .split(|byte| *byte == b' ')
            .nth(1);
        if name.is_some_and(|name| name.eq_ignore_ascii_case(b"APPEND")) {
            largest
        } else {
            largest.min(MAX_LINE)
        }
    }

    /// One line of an authentication exchange.
    pub async fn line(&mut self, socket: &mut Socket) -> Result<Vec<u8>, End> {
        match self.read(socket, 0).await? {
            true => Ok(self.fragments.message_bytes().trim_ascii().to_vec()),
            false => Err(End::Fault("a literal has no place here".to_owned())),
        }
    }

    /// Reads to the end of a command, or returns false at a literal that would take it over `largest`.
    async fn read(&mut self, socket: &mut Socket, largest: usize) -> Result<bool, End> {
        let mut literals = 0;
        loop {
            let Some(fragment) = self.fragments.progress() else {
                if self.held > MAX_LINE + literals {
                    return Err(End::Fault(format!("a command may have {MAX_LINE} bytes")));
                }
                socket.read(&mut self.buffer).await?;
                self.held += self.buffer.len();
                self.fragments.enqueue_bytes(&self.buffer);
                self.buffer.clear();
                continue;
            };
            let mut is_refused = false;
            if let FragmentInfo::Line {
                announcement: Some(literal),
                ..
            } = fragment
            {
                literals += literal.length as usize;
                let largest = self.limit(largest);
                is_refused = literals > largest;
                match (literal.mode, is_refused) {
                    (LiteralMode::Sync, false) => socket.write("+ go ahead\r\n").await?,
                    (LiteralMode::NonSync, true) => {
                        return Err(End::Fault(format!("a literal may have {largest} bytes")));
                    }
                    _ => {}
                }
            }
            if is_refused || self.fragments.is_message_complete() {
                self.held = self
                    .held
                    .saturating_sub(self.fragments.message_bytes().len());
                return Ok(!is_refused);
            }
        }
    }

    fn decode(&self) -> Request {
        let bytes = self.fragments.message_bytes();
        let start = String::from_utf8_lossy(&bytes[..bytes.len().min(MAX_LINE)]);
        let mut words = start.trim_end().splitn(3, ' ').skip(1);
        let (name, arguments) = (
            words.next().unwrap_or_default().to_ascii_uppercase(),
            words.next().unwrap_or_default(),
        );
        if let Some(command) = Custom::named(&name) {
            return Request::Custom(command, arguments.to_owned());
        }
        match self.fragments.decode_message(&CommandCodec::default()) {
            _ if !ALLOWED.split(' ').any(|allowed| allowed == name) => {
                Request::Refused(NOT_ALLOWED.to_owned())
            }
            Ok(command) => Request::Standard(command.body.into_static()),
            Err(_) => Request::Refused(match name.as_str() {
                "GETMETADATA" => "BAD GETMETADATA invalid command".to_owned(),
                "SETMETADATA" => "BAD invalid parameter".to_owned(),
                _ => format!("BAD the arguments of {name} are not valid"),
            }),
        }
    }
}
