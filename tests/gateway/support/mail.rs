//! IMAP and SMTP clients.

use base64::prelude::{BASE64_STANDARD, Engine};

use super::*;

/// An IMAP client, which gives every command the tag `a`.
pub struct ImapClient {
    pub connection: LineStream,
}

/// The length of the IMAP literal that a line announces, as `{12}` at its end does.
fn literal_length(line: &str) -> Option<usize> {
    let (_, length) = line.strip_suffix("}\r\n")?.rsplit_once('{')?;
    Some(length.parse().unwrap())
}

impl ImapClient {
    /// Reads the server's greeting from a new connection.
    pub async fn read_greeting(mut connection: LineStream) -> Self {
        assert!(connection.read_line().await.starts_with("* OK "));
        Self { connection }
    }

    /// Reads up to and including the tagged line or a continuation request, or until the server
    /// closes the connection. Literals are included.
    pub async fn read_response(&mut self) -> String {
        let Self { connection } = self;
        let mut response = String::new();
        loop {
            let line = connection.read_line().await;
            response += &line;
            if let Some(length) = literal_length(&line) {
                response += &connection.read_exactly(length).await;
            } else if line.is_empty() || line.starts_with("a ") || line.starts_with("+ ") {
                return response;
            }
        }
    }

    /// Sends a line that has no tag added, and reads the response.
    async fn send_line(&mut self, line: &str) -> String {
        self.connection.write(&format!("{line}\r\n")).await;
        self.read_response().await
    }

    /// Sends a command, and returns the whole response.
    pub async fn command(&mut self, command: &str) -> String {
        self.send_line(&format!("a {command}")).await
    }

    /// Sends a command that must succeed, and returns the untagged lines of the response.
    pub async fn assert_ok(&mut self, command: &str) -> String {
        let response = self.command(command).await;
        let Some((untagged, _)) = response.rsplit_once("a OK ") else {
            panic!("{command}: {response}");
        };
        untagged.to_owned()
    }

    /// Sends a command, and asserts that the whole response is the tag followed by `wanted`.
    pub async fn assert_reply(&mut self, command: &str, wanted: &str) {
        let response = self.command(command).await;
        assert_eq!(response, format!("a {wanted}\r\n"), "{command}");
    }

    /// Logs in with DIGEST-MD5, and returns the server's last response.
    pub async fn authenticate(&mut self, user: &str, password: &str) -> String {
        let challenge = self.command("AUTHENTICATE DIGEST-MD5").await;
        let digest = DigestMd5::answer(&challenge["+ ".len()..], user, password);

        let response = self.send_line(&digest.response).await;
        if response != format!("+ {}\r\n", digest.expected_rspauth) {
            return response;
        }
        self.send_line("").await
    }

    /// Uploads a message with APPEND, and returns the server's last response.
    pub async fn append(&mut self, folder_and_flags: &str, message: &str) -> String {
        let command = format!("APPEND {folder_and_flags} {{{}}}", message.len());
        let response = self.command(&command).await;
        if !response.starts_with('+') {
            return response;
        }
        self.send_line(message).await
    }

    /// Fetches one section of a message, without marking the message as seen.
    pub async fn fetch_section(&mut self, uid: u32, section: &str) -> String {
        let command = format!("UID FETCH {uid} (UID BODY.PEEK[{section}])");
        let response = self.assert_ok(&command).await;

        let Some((head, from_literal)) = response.split_once("}\r\n") else {
            panic!("{response}");
        };
        let (_, length) = head.rsplit_once('{').unwrap();
        from_literal[..length.parse().unwrap()].to_owned()
    }

    /// Fetches a section that is in Base64, and decodes it.
    pub async fn fetch_attachment(&mut self, uid: u32, section: &str) -> Vec<u8> {
        let encoded = self.fetch_section(uid, section).await.replace("\r\n", "");
        BASE64_STANDARD.decode(encoded).unwrap()
    }
}

/// An SMTP client.
pub struct SmtpClient {
    pub connection: LineStream,
}

impl SmtpClient {
    /// Connects, reads the greeting and sends EHLO. It does not log in.
    pub async fn connect(gateway: &TestGateway) -> Self {
        let mut connection = LineStream::connect(&gateway.address("smtp")).await;
        assert!(connection.read_line().await.starts_with("220 "));

        let mut smtp = Self { connection };
        smtp.assert_reply("EHLO client.example", "250").await;
        smtp
    }

    /// Sends a command, and returns all lines of the reply.
    pub async fn command(&mut self, command: &str) -> String {
        let Self { connection } = self;
        connection.write(&format!("{command}\r\n")).await;

        let mut reply = String::new();
        loop {
            let line = connection.read_line().await;
            reply += &line;
            // Every line of a reply except the last has a hyphen after its code.
            if line.get(3..4) != Some("-") {
                return reply;
            }
        }
    }

    /// Sends a command, and asserts that the reply starts with `prefix`.
    pub async fn assert_reply(&mut self, command: &str, prefix: &str) {
        let reply = self.command(command).await;
        assert!(reply.starts_with(prefix), "{command}: {reply}");
    }

    /// Logs in with DIGEST-MD5, and returns the server's last reply.
    pub async fn authenticate(&mut self, user: &str, password: &str) -> String {
        let challenge = self.command("AUTH DIGEST-MD5").await;
        let digest = DigestMd5::answer(&challenge["334 ".len()..], user, password);

        let reply = self.command(&digest.response).await;
        if reply != format!("334 {}\r\n", digest.expected_rspauth) {
            return reply;
        }
        self.command("").await
    }

    /// Sends a message, and returns the reply to its data. Each recipient is written as in
    /// `RCPT TO`: in angle brackets, followed by any parameters.
    pub async fn send(&mut self, from: &str, recipients: &[&str], message: &str) -> String {
        self.assert_reply(&format!("MAIL FROM:<{from}>"), "250")
            .await;
        for recipient in recipients {
            self.assert_reply(&format!("RCPT TO:{recipient}"), "250")
                .await;
        }
        self.assert_reply("DATA", "354").await;

        let dot_stuffed = message.replace("\n.", "\n..");
        self.command(&format!("{dot_stuffed}\r\n.")).await
    }
}
