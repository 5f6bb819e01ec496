//! A minimal IMAP client, with which the demo's phone fetches its voicemail.

use std::net::SocketAddr;

use anyhow::{Context, bail, ensure};
use base64::prelude::{BASE64_STANDARD, Engine};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

use crate::model::vvm::sms::VvmSms;

/// The tag of every command. One tag is enough, because each command waits for its response.
const TAG: &str = "a";

/// An IMAP session that is logged in and has the inbox selected.
pub struct ImapClient {
    stream: BufReader<TcpStream>,
}

impl ImapClient {
    /// Connects and logs in with the server and the credentials in a visual voicemail STATUS SMS.
    pub async fn log_in(vvm_status: &VvmSms) -> anyhow::Result<Self> {
        let field = |name| {
            vvm_status
                .field(name)
                .with_context(|| format!("the STATUS has no {name}"))
        };
        let host = field("srv")?;
        let port = field("ipt")?;
        let user = field("u")?;
        let password = field("pw")?;

        let server: SocketAddr = format!("{host}:{port}").parse()?;
        let mut client = Self {
            stream: BufReader::new(TcpStream::connect(server).await?),
        };
        client.execute(&format!("LOGIN {user} {password}")).await?;
        client.execute("SELECT INBOX").await?;
        Ok(client)
    }

    /// Returns the audio file of the message with this UID. Fetching marks the message `\Seen`.
    pub async fn fetch_audio(&mut self, uid: &str) -> anyhow::Result<Vec<u8>> {
        let command = format!("UID FETCH {uid} (FLAGS BODY[1])");
        let lines = self.execute(&command).await?;

        // The first and the last line open and close the FETCH response.
        let [_, base64_lines @ .., _] = lines.as_slice() else {
            bail!("what was fetched is not audio");
        };
        Ok(BASE64_STANDARD.decode(base64_lines.concat())?)
    }

    /// Sends a command, and returns the lines before its tagged response, which must be OK.
    async fn execute(&mut self, command: &str) -> anyhow::Result<Vec<String>> {
        let request = format!("{TAG} {command}\r\n");
        self.stream.write_all(request.as_bytes()).await?;

        let mut reader = (&mut self.stream).lines();
        let mut untagged_lines = Vec::new();
        while let Some(line) = reader.next_line().await? {
            if let Some((TAG, result)) = line.split_once(' ') {
                ensure!(result.starts_with("OK"), "IMAP answered {line}");
                return Ok(untagged_lines);
            }
            untagged_lines.push(line);
        }
        bail!("the IMAP server closed the connection")
    }
}
