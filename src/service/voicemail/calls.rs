//! What answering a call takes: finding the account, its greeting, and keeping the message.

use std::net::IpAddr;

use super::{Voicemail, VoicemailError};
use crate::model::audio::Codec;
use crate::model::audio::recording::Recording;
use crate::model::secret::Secret;
use crate::model::sms::address::Address;
use crate::model::time::Timestamp;
use crate::model::voicemail::greeting::{self, GreetingType};
use crate::model::voicemail::render::cuts;
use crate::model::voicemail::subscriber::Subscriber;
use crate::model::voicemail::{Context, Deposit, Folder, Mail};

impl Voicemail {
    /// What seals SIP nonces, so that one node's challenge can be answered at another.
    pub fn nonce_key(&self) -> [u8; 32] {
        self.store.derive_key("sip nonce")
    }

    /// Whether no node has seen this digest before.
    pub async fn is_fresh(&self, digest: &str, until: Timestamp) -> Result<bool, VoicemailError> {
        Ok(self
            .store
            .use_nonce(format!("*sip:{digest}"), until)
            .await?)
    }

    /// The account with this number or this normalised identity. No identity takes a full number from its owner.
    pub async fn account(
        &self,
        identity: Option<&str>,
        number: Option<&str>,
    ) -> Result<Option<Subscriber>, VoicemailError> {
        let by_number = match number {
            Some(written) => self.find_subscriber(written).await?,
            None => None,
        };
        let is_settled = by_number
            .as_ref()
            .is_some_and(|found| matches!(found.number, Address::International(_)));
        let Some(uri) = identity.filter(|_| !is_settled) else {
            return Ok(by_number);
        };
        match self.store.identity_owner(uri).await? {
            Some(digits) => Ok(self.store.subscriber(&digits).await?),
            None => Ok(by_number),
        }
    }

    /// Whether `proves` holds of the subscriber's SIP password. Wrong guesses slow down later ones.
    pub async fn knows_sip_password(
        &self,
        subscriber: &Subscriber,
        peer: IpAddr,
        proves: impl FnOnce(&Secret) -> bool,
    ) -> Result<bool, VoicemailError> {
        let password = &subscriber.secrets.sip_password;
        let judge = || (proves(password) && !password.expose().is_empty()).then_some(());
        Ok(self
            .throttle
            .guess((format!("sip:{}", subscriber.number), Some(peer)), judge)
            .await?
            .is_some())
    }

    /// What a caller hears before the beep: the subscriber's greeting, or else its name and then the `usual` one.
    pub async fn greeting_to_play(
        &self,
        number: &Address,
        busy: bool,
        usual: &[i16],
    ) -> Result<Vec<i16>, VoicemailError> {
        let mut playable = self.folder(number, Folder::Greetings).await?;
        let cut = |mail: &Mail| {
            cuts(&mail.all_attachments(), &[Codec::Pcm])
                .into_iter()
                .next()
                .filter(|cut| cut.decodable())
        };
        playable.retain(|greeting| cut(&greeting.mail).is_some());
        let Some((chosen, cut)) =
            greeting::choose(&playable, busy).and_then(|chosen| Some((chosen, cut(&chosen.mail)?)))
        else {
            return Ok(usual.to_vec());
        };
        let mut own = self
            .with_media(chosen.id, move |media| cut.decode(media))
            .await?
            .unwrap_or_default();
        if own.is_empty() || chosen.mail.greeting == Some(GreetingType::Signature) {
            own.extend(usual);
        }
        Ok(own)
    }

    /// Makes a message of a call. One in which nobody spoke is an empty call.
    pub async fn read_recording(
        &self,
        envelope: Mail,
        recording: Recording,
    ) -> Result<Deposit, VoicemailError> {
        let reader = self.reader();
        let sound = self
            .work(move || {
                recording
                    .finish()
                    .map(|file| reader.sound("audio/wav", &file))
            })
            .await?;
        let Deposit { mail, media } = sound
            .transpose()
            .map_err(VoicemailError::Invalid)?
            .unwrap_or_default();
        let context = if media.is_empty() {
            Context::EmptyCall
        } else {
            Context::Voice
        };
        Ok(Deposit {
            mail: Mail {
                context,
                date: Timestamp::now(),
                attachments: mail.attachments,
                ..envelope
            },
            media,
        })
    }
}
