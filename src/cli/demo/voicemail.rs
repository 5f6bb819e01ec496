//! The demo's voicemail steps: a simulated phone activates, is told of a message, and fetches it over IMAP.

use std::net::SocketAddr;

use anyhow::{Context, ensure};
use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;

use super::desk_phone::DeskPhone;
use super::walk::{PHONE, Walk, eventually};
use crate::cli::terminal::plain;
use crate::model::audio::{self, Codec, Sound};
use crate::model::vvm::sms::VvmSms;

pub const SMS_NUMBER: &str = "9990";

/// A phone's IMAP session.
pub struct Imap(BufReader<TcpStream>);

impl Imap {
    /// Connects where a STATUS says, logs in and selects the inbox.
    pub async fn open(status: &VvmSms) -> anyhow::Result<Self> {
        let field = |name| {
            status
                .get(name)
                .with_context(|| format!("the STATUS has no {name}"))
        };
        let address: SocketAddr = format!("{}:{}", field("srv")?, field("ipt")?).parse()?;
        let mut imap = Self(BufReader::new(TcpStream::connect(address).await?));
        imap.call(&format!("LOGIN {} {}", field("u")?, field("pw")?))
            .await?;
        imap.call("SELECT INBOX").await?;
        Ok(imap)
    }

    /// The untagged lines of a command that succeeds.
    pub async fn call(&mut self, command: &str) -> anyhow::Result<Vec<String>> {
        self.0
            .write_all(format!("a {command}\r\n").as_bytes())
            .await?;
        let (mut reader, mut lines) = ((&mut self.0).lines(), Vec::new());
        while let Some(line) = reader.next_line().await? {
            if line.starts_with("a ") {
                ensure!(line.starts_with("a OK"), "IMAP answered {line}");
                return Ok(lines);
            }
            lines.push(line);
        }
        anyhow::bail!("the IMAP server closed the connection")
    }
}

impl Walk {
    /// Returns the STATUS that the phone got.
    pub async fn voicemail(&mut self) -> anyhow::Result<VvmSms> {
        say!(
            "\n7. The operator creates a voicemail box, and the phone activates visual voicemail by SMS."
        );
        self.admin
            .put(&["subscribers", PHONE], &json!({ "pin": "2580" }))
            .await?;
        self.text_from_phone(SMS_NUMBER, "Activate:pv=11;ct=Demo.Phone")
            .await?;
        let status = self.signal("STATUS").await?;
        say!("   the phone gets {status}");

        say!("\n8. A desk phone subscribes to the same mailbox over SIP.");
        let mut desk_phone = DeskPhone::subscribe(self.sip).await?;
        say!("   {}", desk_phone.lamp(false).await?);

        say!("\n9. A caller leaves a message: three seconds of GSM audio.");
        let uid = self.leave_message().await?;
        say!(
            "   the phone gets {}",
            self.signal(&format!("id={uid};")).await?
        );
        say!("   {}", desk_phone.lamp(true).await?);

        say!(
            "\n10. The phone fetches it over IMAP, in a codec that it can play, and so marks it heard."
        );
        let lines = Imap::open(&status)
            .await?
            .call(&format!("UID FETCH {uid} (FLAGS BODY[1])"))
            .await?;
        let file =
            BASE64_STANDARD.decode(lines.get(1..lines.len() - 1).unwrap_or_default().concat())?;
        let sound = Sound::probe(&file)
            .ok()
            .flatten()
            .context("what was fetched is not audio")?;
        ensure!(
            audio::seconds(sound.samples) == 3,
            "the audio has the wrong length"
        );
        say!(
            "   {} bytes of {}, {} seconds",
            file.len(),
            sound.codec.media_type(),
            audio::seconds(sound.samples)
        );
        say!("   {}", desk_phone.lamp(false).await?);
        Ok(status)
    }

    async fn leave_message(&self) -> anyhow::Result<String> {
        let file = Codec::Gsm.encode(&audio::tone(440.0, 3 * audio::RATE as usize));
        let added = self
            .admin
            .upload(
                &["subscribers", PHONE, "messages"],
                &[("from", "+15555550102")],
                "audio/wav",
                file,
            )
            .await?;
        Ok(plain(&added["uid"]))
    }

    /// Waits for the phone to get a signal with this text in it.
    async fn signal(&self, wanted: &str) -> anyhow::Result<VvmSms> {
        eventually(async || {
            let shown: Vec<Value> = self
                .http
                .get(format!("{}/handsets/{PHONE}", self.simulator))
                .send()
                .await?
                .json()
                .await?;
            let text = shown
                .iter()
                .filter_map(|sms| sms["text"].as_str())
                .find(|text| text.starts_with("//VVM") && text.contains(wanted));
            text.map(VvmSms::parse)
                .transpose()
                .map_err(anyhow::Error::msg)
        })
        .await
    }
}
