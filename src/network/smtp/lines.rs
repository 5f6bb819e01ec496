//! Reading command lines and message data within limits. A bare line feed ends a line too, as PBXs write it.

use crate::network::socket::{End, Socket};

const MAX_COMMAND: usize = 8192;
/// How many times the limit is read and thrown away, so that the client can be told why it was refused.
const DISCARD_FACTOR: usize = 8;

#[derive(Default)]
pub struct Lines {
    buffer: Vec<u8>,
    /// How much of it has been used.
    start: usize,
}

impl Lines {
    /// The next line with its end, or `longest` bytes or more of it.
    async fn piece(&mut self, socket: &mut Socket, longest: usize) -> Result<&[u8], End> {
        loop {
            let (from, rest) = (self.start, &self.buffer[self.start..]);
            if let Some(length) = rest
                .iter()
                .position(|byte| *byte == b'\n')
                .map(|at| at + 1)
                .or((rest.len() >= longest).then_some(rest.len()))
            {
                self.start += length;
                return Ok(&self.buffer[from..self.start]);
            }
            self.buffer.drain(..std::mem::take(&mut self.start));
            socket.read(&mut self.buffer).await?;
        }
    }

    pub async fn command(&mut self, socket: &mut Socket) -> Result<Vec<u8>, End> {
        let line = self.piece(socket, MAX_COMMAND).await?;
        line.ends_with(b"\n")
            .then(|| line.to_vec())
            .ok_or_else(|| End::Fault(format!("a command may have {MAX_COMMAND} bytes")))
    }

    /// Reads up to the line that is a dot. `None` if the message is larger than `limit`.
    pub async fn data(
        &mut self,
        socket: &mut Socket,
        limit: usize,
    ) -> Result<Option<Vec<u8>>, End> {
        let (mut message, mut size, mut at_start) = (Vec::new(), 0, true);
        while size <= limit.saturating_mul(DISCARD_FACTOR) {
            let piece = self.piece(socket, MAX_COMMAND).await?;
            let piece = match piece {
                b".\r\n" | b".\n" if at_start => return Ok((size <= limit).then_some(message)),
                [b'.', rest @ ..] if at_start => rest,
                _ => piece,
            };
            (size, at_start) = (size + piece.len(), piece.ends_with(b"\n"));
            if size <= limit {
                message.extend_from_slice(piece);
            }
        }
        Err(End::Fault(format!(
            "the message is larger than the limit of {limit} bytes"
        )))
    }
}
