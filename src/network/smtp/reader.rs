//! Reads SMTP command lines and message data, within size limits.
//!
//! A bare line feed also ends a line, because PBXs send their mail that way.

use crate::network::socket::{MailSocket, SessionEnd};

const MAX_COMMAND_BYTES: usize = 8192;
/// A message that is too large is read to its end and discarded, so that the client can be told why
/// it was refused. Beyond this many times the size limit, the connection is closed instead.
const DISCARD_FACTOR: usize = 8;

/// Splits a client's input into lines, and buffers any input that the client has pipelined.
#[derive(Default)]
pub struct LineReader {
    buffer: Vec<u8>,
    /// How many bytes at the start of `buffer` have already been returned.
    consumed: usize,
}

impl LineReader {
    /// Reads one command line, including its line ending.
    pub async fn read_command(&mut self, socket: &mut MailSocket) -> Result<Vec<u8>, SessionEnd> {
        let line = self.read_chunk(socket).await?;
        if !line.ends_with(b"\n") {
            let reason = format!("a command may have {MAX_COMMAND_BYTES} bytes");
            return Err(SessionEnd::Error(reason));
        }
        Ok(line.to_vec())
    }

    /// Reads the message that follows DATA, up to the line that is a single dot, and undoes the
    /// dot-stuffing. Returns `None` if the message is larger than `max_bytes`.
    pub async fn read_message(
        &mut self,
        socket: &mut MailSocket,
        max_bytes: usize,
    ) -> Result<Option<Vec<u8>>, SessionEnd> {
        let mut message = Vec::new();
        let mut total_bytes = 0;
        let mut is_line_start = true;

        while total_bytes <= max_bytes.saturating_mul(DISCARD_FACTOR) {
            let mut chunk = self.read_chunk(socket).await?;
            if is_line_start {
                if matches!(chunk, b".\r\n" | b".\n") {
                    let fits = total_bytes <= max_bytes;
                    return Ok(fits.then_some(message));
                }
                chunk = chunk.strip_prefix(b".").unwrap_or(chunk);
            }

            is_line_start = chunk.ends_with(b"\n");
            total_bytes += chunk.len();
            if total_bytes <= max_bytes {
                message.extend_from_slice(chunk);
            }
        }

        let reason = format!("the message is larger than the limit of {max_bytes} bytes");
        Err(SessionEnd::Error(reason))
    }

    /// Returns the next line, including its line ending. If [`MAX_COMMAND_BYTES`] arrive without a
    /// line ending, returns the part of the line that has arrived.
    async fn read_chunk(&mut self, socket: &mut MailSocket) -> Result<&[u8], SessionEnd> {
        loop {
            let start = self.consumed;
            let unread = &self.buffer[start..];
            let length = match unread.iter().position(|byte| *byte == b'\n') {
                Some(line_feed) => line_feed + 1,
                None if unread.len() >= MAX_COMMAND_BYTES => unread.len(),
                None => {
                    self.buffer.drain(..start);
                    self.consumed = 0;
                    socket.read(&mut self.buffer).await?;
                    continue;
                }
            };

            self.consumed += length;
            return Ok(&self.buffer[start..self.consumed]);
        }
    }
}
