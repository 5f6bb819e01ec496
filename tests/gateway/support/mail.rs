//! IMAP and SMTP clients.

use super::*;

pub struct Imap(pub Lines);

impl Imap {
    pub async fn greeted(mut lines: Lines) -> Self {
        assert!(lines.line().await.starts_with("* OK "));
        Self(lines)
    }

    /// Everything up to the tagged line, a continuation or the close, literals included.
    pub async fn answer(&mut self) -> String {
        let mut answer = String::new();
        loop {
            let line = self.0.line().await;
            answer += &line;
            match line
                .strip_suffix("}\r\n")
                .and_then(|start| start.rsplit_once('{'))
            {
                Some((_, length)) => answer += &self.0.exactly(length.parse().unwrap()).await,
                None if line.is_empty() || line.starts_with("a ") || line.starts_with("+ ") => {
                    return answer;
                }
                None => {}
            }
        }
    }

    pub async fn ask(&mut self, command: &str) -> String {
        self.0.write(&format!("a {command}\r\n")).await;
        self.answer().await
    }

    /// The untagged lines of a command that must succeed.
    pub async fn ok(&mut self, command: &str) -> String {
        let answer = self.ask(command).await;
        answer
            .rsplit_once("a OK ")
            .unwrap_or_else(|| panic!("{command}: {answer}"))
            .0
            .to_owned()
    }

    /// Asserts that the answer is this tagged line alone.
    pub async fn says(&mut self, command: &str, wanted: &str) {
        assert_eq!(
            self.ask(command).await,
            format!("a {wanted}\r\n"),
            "{command}"
        );
    }

    pub async fn authenticate(&mut self, user: &str, password: &str) -> String {
        let (response, proof) = digest_md5(
            &self.ask("AUTHENTICATE DIGEST-MD5").await[2..],
            user,
            password,
        );
        self.0.write(&format!("{response}\r\n")).await;
        let answer = self.answer().await;
        if answer != format!("+ {proof}\r\n") {
            return answer;
        }
        self.0.write("\r\n").await;
        self.answer().await
    }

    pub async fn append(&mut self, folder_and_flags: &str, message: &str) -> String {
        let answer = self
            .ask(&format!("APPEND {folder_and_flags} {{{}}}", message.len()))
            .await;
        if !answer.starts_with('+') {
            return answer;
        }
        self.0.write(&format!("{message}\r\n")).await;
        self.answer().await
    }

    /// One section of a message, which is left unseen.
    pub async fn section(&mut self, uid: u32, section: &str) -> String {
        let answer = self
            .ok(&format!("UID FETCH {uid} (UID BODY.PEEK[{section}])"))
            .await;
        let (head, rest) = answer
            .split_once("}\r\n")
            .unwrap_or_else(|| panic!("{answer}"));
        rest[..head.rsplit_once('{').unwrap().1.parse().unwrap()].to_owned()
    }

    pub async fn file(&mut self, uid: u32, section: &str) -> Vec<u8> {
        base64::Engine::decode(
            &base64::prelude::BASE64_STANDARD,
            self.section(uid, section).await.replace("\r\n", ""),
        )
        .unwrap()
    }
}

pub struct Smtp(pub Lines);

impl Smtp {
    pub async fn connect(world: &World) -> Self {
        let mut smtp = Self(Lines::connect(&world.address("smtp")).await);
        assert!(smtp.0.line().await.starts_with("220 "));
        smtp.says("EHLO client.example", "250").await;
        smtp
    }

    pub async fn ask(&mut self, command: &str) -> String {
        self.0.write(&format!("{command}\r\n")).await;
        let mut reply = String::new();
        loop {
            let line = self.0.line().await;
            reply += &line;
            if line.get(3..4) != Some("-") {
                return reply;
            }
        }
    }

    pub async fn says(&mut self, command: &str, start: &str) {
        let reply = self.ask(command).await;
        assert!(reply.starts_with(start), "{command}: {reply}");
    }

    pub async fn authenticate(&mut self, user: &str, password: &str) -> String {
        let (response, proof) = digest_md5(&self.ask("AUTH DIGEST-MD5").await[4..], user, password);
        let reply = self.ask(&response).await;
        if reply == format!("334 {proof}\r\n") {
            self.ask("").await
        } else {
            reply
        }
    }

    /// Returns the reply to the message. Each of `to` is in angle brackets, with its parameters.
    pub async fn send(&mut self, from: &str, to: &[&str], message: &str) -> String {
        self.says(&format!("MAIL FROM:<{from}>"), "250").await;
        for to in to {
            self.says(&format!("RCPT TO:{to}"), "250").await;
        }
        self.says("DATA", "354").await;
        self.ask(&format!("{}\r\n.", message.replace("\n.", "\n..")))
            .await
    }
}
