//! A subscriber: the owner of a voicemail box.

use std::ops::RangeInclusive;

use rand::distr::{Alphanumeric, SampleString};
use serde::{Deserialize, Serialize};

use super::summary::MessageSummary;
use crate::model::partner::PartnerId;
use crate::model::secret::Secret;
use crate::model::sms::address::Address;
use crate::model::time::Timestamp;

const PASSWORD_LENGTH: usize = 16;
/// The longest SIP or tel URI that can be an identity, without its scheme.
const MAX_IDENTITY_LENGTH: usize = 200;

/// A subscriber as loaded from the store, or made by [`Subscriber::new`].
#[derive(Clone, Debug)]
pub struct Subscriber {
    /// The MSISDN, or a short number such as an extension. Its digits are the store's key.
    pub number: Address,
    pub record: SubscriberRecord,
    pub secrets: Secrets,
}

impl Subscriber {
    /// Makes a subscriber who is provisioned for visual voicemail and has a random password.
    pub fn new(number: Address) -> Self {
        Self {
            number,
            record: SubscriberRecord {
                visual: true,
                ..SubscriberRecord::default()
            },
            secrets: Secrets {
                password: random_password(),
                ..Secrets::default()
            },
        }
    }
}

/// A subscriber's settings and state: everything except the secrets. It is stored as JSON.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct SubscriberRecord {
    /// Whether the subscriber is provisioned for visual voicemail.
    pub visual: bool,
    /// Whether the operator has blocked visual voicemail for the subscriber.
    pub blocked: bool,
    /// The partner whose own platform holds the mailbox, or `None` if this gateway holds it.
    pub hosted_by: Option<PartnerId>,
    /// The subscriber's SIP and tel URIs in normalised form. URIs that only hold the subscriber's
    /// own number need not be listed.
    pub identities: Vec<String>,
    pub language: Option<String>,
    /// Whether the mailbox has been set up, through the telephone user interface (TUI) or by a
    /// change of the PIN.
    pub initialized: bool,
    /// Whether the phone has closed the new user tutorial.
    pub tutorial_done: bool,
    /// When the phone last sent a command or logged in. `None` unless visual voicemail is active.
    #[serde(rename = "active")]
    pub last_active_at: Option<Timestamp>,
    /// The phone's VVM client, as its commands have described it.
    pub client: VvmClient,
    /// The MWI for a phone that registers over SIP but does not subscribe.
    #[serde(rename = "unsolicited")]
    pub unsolicited_mwi: UnsolicitedMwi,
    /// When the MWI SMS is sent. `None` follows `voicemail.waiting_sms` in the configuration.
    #[serde(rename = "waiting_sms")]
    pub mwi_sms: Option<MwiSmsPolicy>,
    /// The message counts of the inbox. If a partner's platform holds the mailbox, these are the
    /// counts that the partner last reported.
    pub summary: MessageSummary,
    /// The count in the last MWI SMS, which the phone's voicemail icon shows.
    #[serde(rename = "icon")]
    pub mwi_count: u8,
}

/// What a phone's VVM client has said about itself in its commands (OMTP VVM 1.2, clause 8.2).
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct VvmClient {
    /// The client type from the `ct` field of the phone's commands, such as
    /// `Google.Pixel_8_Pro.14`.
    #[serde(rename = "kind")]
    pub client_type: String,
    /// The application port for SYNC and STATUS SMS. Without a port they are sent as plain text.
    pub port: Option<u16>,
    /// The client prefix that SYNC and STATUS SMS start with. `None` means `//VVM`.
    pub prefix: Option<String>,
}

/// A subscriber's secrets, which are stored encrypted. An empty secret is one that is not set.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Secrets {
    /// The PIN for the telephone user interface (TUI).
    #[serde(serialize_with = "Secret::serialize_exposed")]
    pub pin: Secret,
    /// The password for IMAP and SMTP. The phone learns it from the STATUS SMS.
    #[serde(serialize_with = "Secret::serialize_exposed")]
    pub password: Secret,
    /// The password for SIP digest authentication.
    #[serde(serialize_with = "Secret::serialize_exposed")]
    pub sip_password: Secret,
}

/// Makes a password for IMAP and SMTP. It has only letters and digits, because a phone splits the
/// STATUS SMS at punctuation.
pub fn random_password() -> Secret {
    Secret::new(Alphanumeric.sample_string(&mut rand::rng(), PASSWORD_LENGTH))
}

/// Normalises a SIP or tel URI, so that identities can be compared as strings. Returns `None` for
/// any other scheme, and for a malformed URI.
///
/// Parameters, the port and a number's visual separators are removed, `sips:` becomes `sip:`, and
/// the host is put in lower case.
pub fn normalise_identity(written: &str) -> Option<String> {
    let (scheme, rest) = written.trim().split_once(':')?;
    let is_allowed = |byte: u8| byte.is_ascii_graphic() && !b"<>\",".contains(&byte);
    if rest.len() > MAX_IDENTITY_LENGTH || !rest.bytes().all(is_allowed) {
        return None;
    }

    match scheme.to_ascii_lowercase().as_str() {
        "tel" => {
            let number = without_parameters(rest)?.replace(['-', '.', '(', ')'], "");
            Some(format!("tel:{number}"))
        }
        "sip" | "sips" => {
            let (user, host) = rest.split_once('@')?;
            let user = without_parameters(user)?;
            let host = without_port(without_parameters(host)?).to_ascii_lowercase();
            Some(format!("sip:{user}@{host}"))
        }
        _ => None,
    }
}

/// Cuts a piece of a URI at its parameters or headers. Returns `None` if nothing is left.
fn without_parameters(text: &str) -> Option<&str> {
    let bare = text.split([';', '?']).next()?;
    if bare.is_empty() { None } else { Some(bare) }
}

fn without_port(host_and_port: &str) -> &str {
    match host_and_port.rsplit_once(':') {
        Some((host, port)) if port.parse::<u16>().is_ok() => host,
        _ => host_and_port,
    }
}

/// Why a PIN is refused. The texts are those of OMTP VVM 1.2, clause 3.2, which phones compare
/// exactly.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum PinError {
    #[error("password contains invalid characters")]
    NotDigits,
    #[error("password too short")]
    TooShort,
    #[error("password too long")]
    TooLong,
    /// The PIN is one digit repeated, or is the end of the subscriber's own number.
    #[error("password too weak")]
    TooWeak,
}

/// Checks a new PIN for the subscriber with this number.
pub fn check_pin(
    pin: &str,
    number: &Address,
    lengths: RangeInclusive<usize>,
) -> Result<(), PinError> {
    let is_one_digit_repeated = pin.bytes().min() == pin.bytes().max();
    if !pin.bytes().all(|byte| byte.is_ascii_digit()) {
        Err(PinError::NotDigits)
    } else if pin.len() < *lengths.start() {
        Err(PinError::TooShort)
    } else if pin.len() > *lengths.end() {
        Err(PinError::TooLong)
    } else if is_one_digit_repeated || number.bare().ends_with(pin) {
        Err(PinError::TooWeak)
    } else {
        Ok(())
    }
}

// The MWI for a phone that sends a SIP REGISTER but no SUBSCRIBE: nothing, a NOTIFY outside any
// subscription, or a SIP MESSAGE for a person to read.
/// The message waiting indication for a phone that sends a SIP REGISTER but no SUBSCRIBE: nothing,
/// a NOTIFY outside any subscription, or a SIP MESSAGE for a person to read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = Unsolicited)]
pub enum UnsolicitedMwi {
    #[default]
    None,
    Notify,
    /// The phone is sent a SIP MESSAGE in plain text, for a person to read.
    Message,
}

/// When the SMS that sets the voicemail icon is sent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = WaitingSms)]
pub enum MwiSmsPolicy {
    /// The SMS that sets the voicemail icon is sent only while visual voicemail is not active.
    #[default]
    Inactive,
    Always,
    Never,
}

impl MwiSmsPolicy {
    /// Returns the count that the phone's voicemail icon should show. Where the policy rules out
    /// an MWI SMS the count is 0, which clears an icon that was set earlier.
    pub fn mwi_count(self, new_messages: u32, is_vvm_active: bool) -> u8 {
        let shows_icon = match self {
            Self::Inactive => !is_vvm_active,
            Self::Always => true,
            Self::Never => false,
        };
        if shows_icon {
            u8::try_from(new_messages).unwrap_or(u8::MAX)
        } else {
            0
        }
    }
}
