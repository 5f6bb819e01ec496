//! The tour's voicemail steps: the phone activates visual voicemail (VVM), is notified of a new
//! message, and fetches it over IMAP. A desk phone shows the same mailbox's MWI over SIP.

use anyhow::{Context, ensure};
use serde_json::json;

use super::desk_phone::{DeskPhone, MwiState};
use super::imap::ImapClient;
use super::tour::{PHONE_MSISDN, Tour, wait_for_message};
use crate::cli::terminal::display_value;
use crate::model::audio::{self, Codec, Sound};
use crate::model::vvm::sms::VvmSms;

/// The number to which phones send VVM commands such as Activate.
pub const VVM_SMS_NUMBER: &str = "9990";

const CALLER_MSISDN: &str = "+15555550102";
/// The length of the caller's message, which is a plain tone.
const MESSAGE_SECONDS: u32 = 3;
const TONE_HERTZ: f64 = 440.0;

impl Tour {
    /// Creates the subscriber and activates VVM from the phone. Returns the STATUS SMS.
    pub async fn activate_visual_voicemail(&self) -> anyhow::Result<VvmSms> {
        let subscriber = json!({ "pin": "2580" });
        self.admin
            .put(&["subscribers", PHONE_MSISDN], &subscriber)
            .await?;

        self.send_from_phone(VVM_SMS_NUMBER, "Activate:pv=11;ct=Demo.Phone")
            .await?;

        let vvm_status = self.wait_for_vvm_sms("STATUS").await?;
        say!("   the phone gets {vvm_status}");
        Ok(vvm_status)
    }

    /// Subscribes a desk phone to the mailbox, which is still empty.
    pub async fn subscribe_to_mwi(&self) -> anyhow::Result<DeskPhone> {
        let mut desk_phone = DeskPhone::subscribe(self.sip_address).await?;
        desk_phone.expect_notify(MwiState::Off).await?;
        Ok(desk_phone)
    }

    /// Deposits a voicemail through the admin API, and checks that both the mobile phone and the
    /// SIP desk phone are notified. Returns the message's UID.
    pub async fn leave_voicemail(&self, desk_phone: &mut DeskPhone) -> anyhow::Result<String> {
        let sample_count = (MESSAGE_SECONDS * audio::SAMPLE_RATE) as usize;
        let file = Codec::Gsm.encode(&audio::tone(TONE_HERTZ, sample_count));
        let path = ["subscribers", PHONE_MSISDN, "messages"];
        let query = [("from", CALLER_MSISDN)];
        let deposited = self.admin.upload(&path, &query, "audio/wav", file).await?;
        let uid = display_value(&deposited["uid"]);

        let sync = self.wait_for_vvm_sms(&format!("id={uid};")).await?;
        say!("   the phone gets {sync}");

        desk_phone.expect_notify(MwiState::On).await?;
        Ok(uid)
    }

    /// Waits until the phone has received a VVM SMS that contains `wanted`, and returns that SMS.
    async fn wait_for_vvm_sms(&self, wanted: &str) -> anyhow::Result<VvmSms> {
        wait_for_message(async || {
            for sms in self.phone_inbox().await? {
                let text = sms["text"].as_str().unwrap_or_default();
                if text.starts_with("//VVM") && text.contains(wanted) {
                    let vvm_sms = VvmSms::parse(text).map_err(anyhow::Error::msg)?;
                    return Ok(Some(vvm_sms));
                }
            }
            Ok(None)
        })
        .await
    }
}

/// Fetches the message over IMAP, and checks its audio and that the desk phone's MWI turns off.
pub async fn fetch_voicemail(
    vvm_status: &VvmSms,
    uid: &str,
    desk_phone: &mut DeskPhone,
) -> anyhow::Result<()> {
    let mut imap = ImapClient::log_in(vvm_status).await?;
    let file = imap.fetch_audio(uid).await?;

    let sound = Sound::probe(&file)
        .ok()
        .flatten()
        .context("what was fetched is not audio")?;
    let seconds = audio::seconds(sound.samples);
    ensure!(seconds == MESSAGE_SECONDS, "the audio has the wrong length");
    say!(
        "   {} bytes of {}, {seconds} seconds",
        file.len(),
        sound.codec.media_type()
    );

    desk_phone.expect_notify(MwiState::Off).await
}
