//! A subscriber's phone, and things to deposit.

use std::cell::Cell;

use base64::prelude::{BASE64_STANDARD, Engine};

use super::*;

pub const USER: &str = "15555550101@vvm.example.net";
pub const CALLER: &str = "+15555550102";
pub const ANDROID: &str = "Activate:pv=11;ct=Google.Pixel_8_Pro.14";

impl Setup {
    /// Turns voicemail on, with these further keys of its section.
    pub fn voicemail(self, lines: &str) -> Self {
        let usual = "[voicemail]\ndomain = 'vvm.example.net'\nhost = 'mail.example.net'\nsms_number = '9990'\n\
                     imap_listen = '127.0.0.1:0'\nsmtp_listen = '127.0.0.1:0'";
        self.config(usual).config(&format!("[voicemail]\n{lines}"))
    }
}

pub struct Phone<'a> {
    world: &'a World,
    pub number: &'a str,
    pub password: String,
    /// How many of its SMS the test has seen.
    read: Cell<usize>,
}

impl World {
    pub fn phone<'a>(&'a self, number: &'a str) -> Phone<'a> {
        Phone {
            world: self,
            number,
            password: String::new(),
            read: Cell::new(0),
        }
    }

    /// Creates a subscriber with the PIN 2580.
    pub async fn subscriber<'a>(&'a self, number: &'a str, fields: Value) -> Phone<'a> {
        self.phone(number).put(fields).await.ok();
        self.phone(number)
    }

    pub async fn activated<'a>(&'a self, number: &'a str, command: &str) -> Phone<'a> {
        let phone = self.subscriber(number, json!({})).await;
        Phone {
            password: field(&phone.command(command).await, "pw"),
            ..phone
        }
    }

    pub async fn imap(&self) -> Imap {
        Imap::greeted(Lines::connect(&self.address("imap")).await).await
    }
}

impl Phone<'_> {
    pub fn user(&self) -> String {
        format!("{}@vvm.example.net", &self.number[1..])
    }

    pub async fn admin(&self, method: &str, path: &str, body: Value) -> Reply {
        self.world
            .admin(method, &format!("/subscribers/{}{path}", self.number), body)
            .await
    }

    pub async fn put(&self, fields: Value) -> Reply {
        self.admin("PUT", "", merged(json!({"pin": "2580"}), fields))
            .await
    }

    pub async fn state(&self) -> Value {
        self.admin("GET", "", Value::Null).await.ok().json()["phone"]["state"].take()
    }

    pub async fn messages(&self) -> Vec<Value> {
        serde_json::from_value(
            self.admin("GET", "/messages", Value::Null)
                .await
                .ok()
                .json()["items"]
                .take(),
        )
        .unwrap()
    }

    /// Sends an SMS to the voicemail number, and returns the next one that comes.
    pub async fn command(&self, text: &str) -> String {
        self.world
            .smsc
            .deliver(json!({"from": self.number, "to": "9990", "text": text}))
            .await;
        self.next().await
    }

    /// The first SMS that the test has not seen.
    pub async fn next(&self) -> String {
        let index = self.read.replace(self.read.get() + 1);
        wait_for("an SMS", async || {
            self.world
                .smsc
                .handset(self.number)
                .await
                .into_iter()
                .nth(index)
        })
        .await
    }

    /// Proves that no SMS is under way: the answer to a command that is sent now is the next.
    pub async fn assert_silence(&self) {
        assert_contains(&self.command("STATUS").await, ":STATUS:");
    }

    pub async fn upload(
        &self,
        path: &str,
        media_type: &str,
        body: impl Into<reqwest::Body>,
    ) -> Reply {
        let url = self
            .world
            .admin_url(&format!("/admin/v1/subscribers/{}{path}", self.number));
        Reply::of(
            self.world
                .http
                .post(url)
                .bearer_auth(TOKEN)
                .header("content-type", media_type)
                .body(body),
        )
        .await
    }

    /// Deposits two seconds from `CALLER`, and returns the UID.
    pub async fn deposit(&self) -> u64 {
        self.upload(
            &format!("/messages?from={CALLER}"),
            "audio/wav",
            wav(8000, 2),
        )
        .await
        .ok()
        .json()["uid"]
            .as_u64()
            .unwrap()
    }

    pub async fn media(&self, path: &str) -> Vec<u8> {
        let url = self
            .world
            .admin_url(&format!("/admin/v1/subscribers/{}{path}", self.number));
        self.world
            .http
            .get(url)
            .bearer_auth(TOKEN)
            .send()
            .await
            .unwrap()
            .error_for_status()
            .unwrap()
            .bytes()
            .await
            .unwrap()
            .into()
    }

    pub async fn imap(&self, folder: &str) -> Imap {
        let mut imap = self.world.imap().await;
        assert_eq!(
            imap.authenticate(&self.user(), &self.password).await,
            "a OK login successful\r\n"
        );
        imap.ok(&format!("SELECT {folder}")).await;
        imap
    }

    pub async fn smtp(&self) -> Smtp {
        let mut smtp = Smtp::connect(self.world).await;
        assert_contains(
            &smtp.authenticate(&self.user(), &self.password).await,
            "235 ",
        );
        smtp
    }
}

/// One field of a SYNC or a STATUS.
#[track_caller]
pub fn field(signal: &str, name: &str) -> String {
    let fields = signal
        .split_once("SYNC:")
        .or(signal.split_once("STATUS:"))
        .unwrap()
        .1;
    let value = fields
        .split(';')
        .find_map(|field| field.strip_prefix(name)?.strip_prefix('='));
    value
        .unwrap_or_else(|| panic!("no {name} in {signal}"))
        .to_owned()
}

/// 440 Hz as 16-bit PCM.
pub fn wav(rate: u32, seconds: u32) -> Vec<u8> {
    let sample = |index: u32| {
        ((f64::from(index) * 440.0 * std::f64::consts::TAU / f64::from(rate)).sin() * 9000.0) as i16
    };
    let data: Vec<u8> = (0..rate * seconds)
        .flat_map(|index| sample(index).to_le_bytes())
        .collect();
    let words = |words: &[u32]| {
        words
            .iter()
            .flat_map(|word| word.to_le_bytes())
            .collect::<Vec<u8>>()
    };
    let (size, format) = (
        data.len() as u32,
        words(&[16, 0x0001_0001, rate, rate * 2, 0x0010_0002]),
    );
    [
        b"RIFF",
        &words(&[size + 36])[..],
        b"WAVEfmt ",
        &format,
        b"data",
        &words(&[size]),
        &data,
    ]
    .concat()
}

/// Frames of 12.2 kbit/s.
pub fn amr(seconds: usize) -> Vec<u8> {
    [
        b"#!AMR\n".to_vec(),
        [&[0x3C][..], &[0; 31]].concat().repeat(seconds * 50),
    ]
    .concat()
}

/// A body part, with its headers.
pub fn part(media_type: &str, file: &[u8]) -> String {
    let lines: Vec<String> = file
        .chunks(57)
        .map(|chunk| BASE64_STANDARD.encode(chunk))
        .collect();
    format!(
        "Content-Type: {media_type}\r\nContent-Transfer-Encoding: base64\r\n\r\n{}",
        lines.join("\r\n")
    )
}

/// A multipart with the boundary `name`.
pub fn multipart(name: &str, parts: &[&str]) -> String {
    let parts: String = parts
        .iter()
        .map(|part| format!("--{name}\r\n{part}\r\n"))
        .collect();
    format!("Content-Type: multipart/mixed; boundary=\"{name}\"\r\n\r\n{parts}--{name}--\r\n")
}

/// A message as a phone writes it. Each of `headers` ends with CRLF.
pub fn voice_mail(from: &str, headers: &str, body: &str) -> String {
    format!(
        "From: {from}\r\nDate: Tue, 19 Dec 2006 10:12:09 +0000 (UTC)\r\nMIME-Version: 1.0 (Voice Version 2.0)\r\n\
         Message-Context: voice-message\r\nContent-Duration: 2\r\n{headers}{body}"
    )
}
