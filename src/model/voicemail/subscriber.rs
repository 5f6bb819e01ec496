//! The owner of a voicemail box.

use serde::{Deserialize, Serialize};

use super::summary::Summary;
use crate::model::partner::PartnerId;
use crate::model::secret::Secret;
use crate::model::sms::address::Address;
use crate::model::time::Timestamp;

#[derive(Clone, Debug)]
pub struct Subscriber {
    pub number: Address,
    pub record: Record,
    pub secrets: Secrets,
}

/// Everything about a subscriber that may be read back.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Record {
    /// Provisioned for visual voicemail.
    pub visual: bool,
    pub blocked: bool,
    /// The partner whose own platform holds the mailbox.
    pub hosted_by: Option<PartnerId>,
    /// Normalised SIP and tel URIs, besides those made of the number.
    pub identities: Vec<String>,
    pub language: Option<String>,
    /// The mailbox was set up through the telephone interface.
    pub initialized: bool,
    pub tutorial_done: bool,
    /// While visual voicemail is active: when the phone was last heard from.
    pub active: Option<Timestamp>,
    /// What the phone last said of itself.
    pub client: Client,
    pub unsolicited: Unsolicited,
    /// In the place of `voicemail.waiting_sms`.
    pub waiting_sms: Option<WaitingSms>,
    /// The counts of its inbox, or those that its host has reported.
    pub summary: Summary,
    /// The count that the last message-waiting SMS gave.
    pub icon: u8,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Client {
    /// `ct`
    pub kind: String,
    /// `None` is plain text.
    pub port: Option<u16>,
    pub prefix: Option<String>,
}

/// Stored sealed. An empty one is not set.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Secrets {
    /// For the telephone interface.
    #[serde(serialize_with = "Secret::serialize_exposed")]
    pub pin: Secret,
    /// For IMAP and SMTP. The phone learns it by SMS.
    #[serde(serialize_with = "Secret::serialize_exposed")]
    pub password: Secret,
    #[serde(serialize_with = "Secret::serialize_exposed")]
    pub sip_password: Secret,
}

impl Subscriber {
    pub fn new(number: Address) -> Self {
        // Letters and digits only, since a phone splits the SMS at punctuation.
        let password = Secret::new(rand::distr::SampleString::sample_string(
            &rand::distr::Alphanumeric,
            &mut rand::rng(),
            16,
        ));
        Self {
            number,
            record: Record {
                visual: true,
                ..Record::default()
            },
            secrets: Secrets {
                password,
                ..Secrets::default()
            },
        }
    }
}

/// The form in which a SIP or tel URI is compared: without parameters, with the host in lower case.
pub fn identity(written: &str) -> Option<String> {
    let (scheme, rest) = written.trim().split_once(':')?;
    let fits = rest.len() <= 200
        && rest
            .bytes()
            .all(|byte| byte.is_ascii_graphic() && !b"<>\",".contains(&byte));
    let bare = |text: &str| {
        text.split([';', '?'])
            .next()
            .filter(|text| fits && !text.is_empty())
            .map(str::to_owned)
    };
    match scheme.to_ascii_lowercase().as_str() {
        "tel" => Some(format!(
            "tel:{}",
            bare(rest)?.replace(['-', '.', '(', ')'], "")
        )),
        "sip" | "sips" => {
            let (user, host) = rest.split_once('@')?;
            let host = bare(host)?.to_ascii_lowercase();
            let host = host
                .rsplit_once(':')
                .filter(|(_, port)| port.parse::<u16>().is_ok())
                .map_or(&*host, |(host, _)| host);
            Some(format!("sip:{}@{host}", bare(user)?))
        }
        _ => None,
    }
}

/// Why a PIN is refused, in the words of OMTP 1.2, 3.2.
pub fn check_pin(
    pin: &str,
    number: &Address,
    (shortest, longest): (usize, usize),
) -> Result<(), &'static str> {
    if !pin.bytes().all(|byte| byte.is_ascii_digit()) {
        Err("password contains invalid characters")
    } else if pin.len() < shortest {
        Err("password too short")
    } else if pin.len() > longest {
        Err("password too long")
    } else if pin.bytes().min() == pin.bytes().max() || number.bare().ends_with(pin) {
        Err(TOO_WEAK)
    } else {
        Ok(())
    }
}

pub const TOO_WEAK: &str = "password too weak";

/// What a phone gets that registers and does not subscribe.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Unsolicited {
    #[default]
    None,
    Notify,
    /// A MESSAGE in plain text.
    Message,
}

/// When the SMS that sets the voicemail icon is sent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum WaitingSms {
    /// While visual voicemail is not active.
    #[default]
    Inactive,
    Always,
    Never,
}

impl WaitingSms {
    /// The count that the phone's icon should show.
    pub fn count(self, new: u32, is_visual: bool) -> u8 {
        let applies = self == Self::Always || (self == Self::Inactive && !is_visual);
        if applies {
            u8::try_from(new).unwrap_or(u8::MAX)
        } else {
            0
        }
    }
}
