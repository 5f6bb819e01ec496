//! What the SIP server needs to answer a call: finding and authenticating the subscriber, choosing
//! the greeting, and turning the recording into a message.

use std::net::IpAddr;

use super::throttle::ThrottleKey;
use super::{Voicemail, VoicemailError};
use crate::model::audio::Codec;
use crate::model::audio::recording::Recording;
use crate::model::secret::Secret;
use crate::model::sms::address::Address;
use crate::model::time::Timestamp;
use crate::model::voicemail::entity::MediaFile;
use crate::model::voicemail::greeting::{self, GreetingType};
use crate::model::voicemail::render::files_to_serve;
use crate::model::voicemail::subscriber::Subscriber;
use crate::model::voicemail::{Deposit, Folder, Mail, MessageContext};

impl Voicemail {
    /// The key that signs the nonces of SIP digest challenges. All nodes have the same key, so a
    /// phone can answer one node's challenge at another node.
    pub fn sip_nonce_key(&self) -> [u8; 32] {
        self.store.derive_key("sip nonce")
    }

    /// Records a SIP digest response until `expires_at`, so that it cannot be replayed on any
    /// node. Returns whether this is its first use.
    pub async fn record_digest_use(
        &self,
        digest: &str,
        expires_at: Timestamp,
    ) -> Result<bool, VoicemailError> {
        let key = format!("*sip:{digest}");
        Ok(self.engine.use_nonce(key, expires_at).await?)
    }

    /// Finds the subscriber that a SIP URI names, given the URI in normalised form as `identity`
    /// and its user part as `number`.
    ///
    /// A subscriber with that international number comes first, so that no configured identity can
    /// take over another subscriber's MSISDN. Next comes the subscriber who has the identity, and
    /// last the subscriber with that short number.
    pub async fn find_sip_account(
        &self,
        identity: Option<&str>,
        number: Option<&str>,
    ) -> Result<Option<Subscriber>, VoicemailError> {
        let by_number = match number {
            Some(written) => self.find_subscriber(written).await?,
            None => None,
        };
        if let Some(subscriber) = &by_number
            && matches!(subscriber.number, Address::International(_))
        {
            return Ok(by_number);
        }

        if let Some(uri) = identity
            && let Some(digits) = self.store.identity_owner(uri).await?
        {
            return Ok(self.store.subscriber(&digits).await?);
        }
        Ok(by_number)
    }

    /// Returns whether the client at `peer` knows the subscriber's SIP password. `verify` is given
    /// the password, and checks the client's digest response against it.
    ///
    /// Wrong guesses slow down later ones. A subscriber without a SIP password never passes.
    pub async fn verify_sip_password(
        &self,
        subscriber: &Subscriber,
        peer: IpAddr,
        verify: impl FnOnce(&Secret) -> bool,
    ) -> Result<bool, VoicemailError> {
        let password = &subscriber.secrets.sip_password;
        let key = ThrottleKey::for_sip_password(&subscriber.number, peer);
        let is_correct = || verify(password) && !password.expose().is_empty();
        self.throttle.check(key, is_correct).await
    }

    /// Returns the audio samples that a caller hears before the beep.
    ///
    /// These are the subscriber's own greeting if one is active. Otherwise they are the
    /// `default_greeting`, after the subscriber's recorded name (voice signature) if there is one.
    pub async fn greeting_to_play(
        &self,
        number: &Address,
        is_busy: bool,
        default_greeting: &[i16],
    ) -> Result<Vec<i16>, VoicemailError> {
        let mut greetings = self.list_folder(number, Folder::Greetings).await?;
        greetings.retain(|greeting| playable_audio(&greeting.mail).is_some());
        let Some(chosen) = greeting::choose(&greetings, is_busy) else {
            return Ok(default_greeting.to_vec());
        };
        let Some(audio) = playable_audio(&chosen.mail) else {
            return Ok(default_greeting.to_vec());
        };

        let mut samples = self
            .with_media(chosen.id, move |media| audio.decode(media))
            .await?
            .unwrap_or_default();
        if samples.is_empty() || chosen.mail.greeting == Some(GreetingType::Signature) {
            samples.extend(default_greeting);
        }
        Ok(samples)
    }

    /// Turns a call's recording into a message, with the caller and the other headers of
    /// `envelope`. If nobody spoke, the message is an empty call capture: a record of the call,
    /// without audio. The message gets a unique Message-ID.
    pub async fn deposit_from_recording(
        &self,
        envelope: Mail,
        recording: Recording,
    ) -> Result<Deposit, VoicemailError> {
        let parser = self.deposit_parser();
        let encode = move || match recording.finish() {
            Some(wav) => parser.parse_sound_file("audio/wav", &wav),
            None => Ok(Deposit::default()),
        };
        let recorded = self
            .run_blocking(encode)
            .await?
            .map_err(VoicemailError::Invalid)?;

        let context = if recorded.media.is_empty() {
            MessageContext::EmptyCall
        } else {
            MessageContext::Voice
        };
        let unique: u128 = rand::random();
        let mail = Mail {
            context,
            message_id: Some(format!("{unique:032x}@{}", self.settings().domain)),
            date: Timestamp::now(),
            attachments: recorded.mail.attachments,
            ..envelope
        };
        Ok(Deposit {
            mail,
            media: recorded.media,
        })
    }
}

/// Returns a greeting's audio, if it is in a codec that can be decoded for playing in a call.
fn playable_audio(greeting: &Mail) -> Option<MediaFile> {
    let parts = files_to_serve(&greeting.all_attachments(), &[Codec::Pcm]);
    parts.into_iter().next().filter(MediaFile::is_decodable)
}
