//! The `[voicemail]` section of the configuration. The SMS channel, the voicemail service and the
//! IMAP and SMTP servers all read it.

use std::net::SocketAddr;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use ipnet::IpNet;
use serde::Deserialize;

use crate::model::audio::Codec;
use crate::model::voicemail::quota::Quota;
use crate::model::voicemail::subscriber::MwiSmsPolicy;

/// The protocol id of a type 0 SMS, which a phone acknowledges but never shows or stores.
const TYPE_0_PROTOCOL_ID: u8 = 64;

/// The `[voicemail]` section. `docs/voicemail.md` describes each key for the operator.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// The domain of subscribers' mail addresses, which are also their user names.
    pub domain: String,
    /// The host name or IP address that phones are told to connect to (`srv` in STATUS).
    pub host: String,
    /// The number to which phones send their commands, and from which they get SYNC and STATUS.
    pub sms_number: String,
    /// The number that a subscriber dials to hear voicemail. The default is `sms_number`.
    pub tui_number: Option<String>,
    pub imap_listen: SocketAddr,
    /// The listener for IMAP with implicit TLS.
    pub imaps_listen: Option<SocketAddr>,
    pub smtp_listen: SocketAddr,
    /// The IMAP port that phones are told to connect to, if it is not the port of `imap_listen`.
    pub imap_port: Option<u16>,
    /// The SMTP port that phones are told to connect to, if it is not the port of `smtp_listen`.
    pub smtp_port: Option<u16>,
    pub tls_certificate_file: Option<PathBuf>,
    pub tls_key_file: Option<PathBuf>,
    /// The networks from which mail may be deposited over SMTP without a login.
    pub pbx_networks: Vec<IpNet>,
    pub max_connections: usize,
    /// The most logins that one subscriber may have open on a node.
    pub max_sessions: usize,
    /// How long an IMAP or SMTP client that has logged in may stay silent.
    #[serde(with = "humantime_serde")]
    pub idle_timeout: Duration,
    pub max_message_bytes: usize,
    pub max_message_seconds: u32,
    pub max_greeting_seconds: u32,
    /// The longest voice signature, which is the subscriber's recorded name.
    pub max_signature_seconds: u32,
    pub min_pin_length: usize,
    pub max_pin_length: usize,
    /// The languages that a subscriber may choose (`lang` in STATUS).
    pub languages: Vec<String>,
    /// How long a message is kept.
    #[serde(with = "humantime_serde")]
    pub retention: Duration,
    /// Visual voicemail is deactivated for a phone that has sent no command and has not logged in
    /// for this long.
    #[serde(with = "humantime_serde")]
    pub lapse_after: Duration,
    /// Whether a subscriber who activates stays New until the phone closes the new user tutorial.
    pub tutorial: bool,
    pub tutorial_recordings: TutorialRecordings,
    /// Whether phones may activate visual voicemail. Phones that are already active are not
    /// affected.
    pub accept_activations: bool,
    /// Whether a mailbox must have been initialised before its phone may activate or log in.
    pub require_initialized: bool,
    /// Whether a phone is refused unless some `[[voicemail.client]]` section applies to it.
    pub known_clients_only: bool,
    /// Whether the PIN serves as the IMAP and SMTP password. STATUS then carries no password.
    pub login_with_pin: bool,
    /// Where someone who is not provisioned can subscribe (`rs` in STATUS).
    pub signup_url: Option<String>,
    /// When the MWI SMS is sent to subscribers who have no setting of their own for it.
    #[serde(rename = "waiting_sms")]
    pub mwi_sms: MwiSmsPolicy,
    pub quota: Quota,
    /// The `[[voicemail.client]]` sections.
    #[serde(rename = "client")]
    pub client_types: Vec<ClientType>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            domain: String::new(),
            host: String::new(),
            sms_number: String::new(),
            tui_number: None,
            imap_listen: ([127, 0, 0, 1], 1143).into(),
            imaps_listen: None,
            smtp_listen: ([127, 0, 0, 1], 2525).into(),
            imap_port: None,
            smtp_port: None,
            tls_certificate_file: None,
            tls_key_file: None,
            pbx_networks: Vec::new(),
            max_connections: 10_000,
            max_sessions: 5,
            idle_timeout: Duration::from_mins(30),
            max_message_bytes: 10 * 1024 * 1024,
            max_message_seconds: 600,
            max_greeting_seconds: 60,
            max_signature_seconds: 10,
            min_pin_length: 4,
            max_pin_length: 10,
            languages: vec!["eng".to_owned()],
            retention: Duration::from_hours(30 * 24),
            lapse_after: Duration::from_hours(30 * 24),
            tutorial: false,
            tutorial_recordings: TutorialRecordings::Neither,
            accept_activations: true,
            require_initialized: false,
            known_clients_only: false,
            login_with_pin: false,
            signup_url: None,
            mwi_sms: MwiSmsPolicy::default(),
            quota: Quota::default(),
            client_types: Vec::new(),
        }
    }
}

/// What the new user tutorial asks the subscriber to record (`gm` in STATUS).
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum TutorialRecordings {
    Neither,
    Greeting,
    Signature,
    Both,
}

/// A `[[voicemail.client]]` section: how one type of phone is served.
///
/// The defaults suit Android. Where Android differs from OMTP VVM 1.2, a setting that is off by
/// default gives the standard's form.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ClientType {
    /// The section applies to each phone whose `ct` field starts with this, ignoring case.
    pub starts_with: String,
    /// The SMPP `protocol_id` of a SYNC or STATUS that fits in one SMS.
    pub protocol_id: u8,
    /// Whether an SMS replaces an earlier one that the SMSC has not yet delivered.
    pub replace: bool,
    /// The SMPP `service_type` for a SYNC about the inbox, for a SYNC about greetings, and for a
    /// STATUS. An SMS replaces only an SMS of the same service type.
    pub service_types: [String; 3],
    /// Whether SYNC and STATUS are sent as plain text, even if the phone names a port.
    pub as_text: bool,
    /// Whether `srv` starts with its address type: `1:` for an IP address, `2:` for a host name.
    pub server_prefix: bool,
    /// Whether the state is written in quotes, as in `st="R"`.
    pub quote_status: bool,
    /// Whether a forward or a report encloses its original as a `message/rfc822` part.
    pub nested_messages: bool,
    /// Whether quotas are reported in seconds and pages, instead of in messages.
    pub quota_in_seconds: bool,
    /// The codecs that the phone plays, the preferred one first. An IMAP session may name others
    /// with SETMETADATA.
    pub codecs: Vec<Codec>,
}

impl Default for ClientType {
    fn default() -> Self {
        Self {
            starts_with: String::new(),
            protocol_id: TYPE_0_PROTOCOL_ID,
            replace: true,
            service_types: ["VMN", "VMG", "VMS"].map(str::to_owned),
            as_text: false,
            server_prefix: false,
            quote_status: false,
            nested_messages: false,
            quota_in_seconds: false,
            codecs: vec![Codec::Amr, Codec::G711a, Codec::G711u, Codec::Pcm],
        }
    }
}

impl Settings {
    /// Returns the settings for a phone that sent this `ct` (client type) field: the
    /// `[[voicemail.client]]` section that applies to it, or else the defaults.
    pub fn client_type(&self, ct: &str) -> ClientType {
        self.find_client_type(ct).cloned().unwrap_or_default()
    }

    /// Returns whether a phone that sent this `ct` field may activate and log in.
    pub fn admits_client(&self, ct: &str) -> bool {
        !self.known_clients_only || self.find_client_type(ct).is_some()
    }

    /// The numbers of digits that a PIN may have.
    pub fn pin_lengths(&self) -> RangeInclusive<usize> {
        self.min_pin_length..=self.max_pin_length
    }

    /// Finds the first `[[voicemail.client]]` section that applies to a `ct` field.
    fn find_client_type(&self, ct: &str) -> Option<&ClientType> {
        let ct = ct.to_lowercase();
        self.client_types
            .iter()
            .find(|section| ct.starts_with(&section.starts_with.to_lowercase()))
    }
}
