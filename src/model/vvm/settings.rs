//! The `[voicemail]` section. The channel, the mailbox and both listeners read it.

use std::net::SocketAddr;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use ipnet::IpNet;
use serde::Deserialize;

use crate::model::audio::Codec;
use crate::model::voicemail::quota::Quota;
use crate::model::voicemail::subscriber::WaitingSms;

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub domain: String,
    pub host: String,
    pub sms_number: String,
    /// What a subscriber dials to hear voicemail. The default is `sms_number`.
    pub tui_number: Option<String>,
    pub imap_listen: SocketAddr,
    pub imaps_listen: Option<SocketAddr>,
    pub smtp_listen: SocketAddr,
    /// The ports that phones are told, where they are not those listened on.
    pub imap_port: Option<u16>,
    pub smtp_port: Option<u16>,
    pub tls_certificate_file: Option<PathBuf>,
    pub tls_key_file: Option<PathBuf>,
    pub pbx_networks: Vec<IpNet>,
    pub max_connections: usize,
    /// IMAP sessions of one subscriber.
    pub max_sessions: usize,
    #[serde(with = "humantime_serde")]
    pub idle_timeout: Duration,
    pub max_message_bytes: usize,
    pub max_message_seconds: u32,
    pub max_greeting_seconds: u32,
    pub max_signature_seconds: u32,
    pub min_pin_length: usize,
    pub max_pin_length: usize,
    pub languages: Vec<String>,
    #[serde(with = "humantime_serde")]
    pub retention: Duration,
    /// An activation ends when its phone has been silent this long.
    #[serde(with = "humantime_serde")]
    pub lapse_after: Duration,
    pub tutorial: bool,
    /// `gm`: what the tutorial asks to be recorded.
    pub tutorial_recordings: Recordings,
    pub accept_activations: bool,
    pub require_initialized: bool,
    pub known_clients_only: bool,
    pub login_with_pin: bool,
    /// `rs`: where someone who is not provisioned can subscribe.
    pub signup_url: Option<String>,
    pub waiting_sms: WaitingSms,
    pub quota: Quota,
    pub client: Vec<ClientType>,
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
            max_message_bytes: 10 << 20,
            max_message_seconds: 600,
            max_greeting_seconds: 60,
            max_signature_seconds: 10,
            min_pin_length: 4,
            max_pin_length: 10,
            languages: vec!["eng".to_owned()],
            retention: Duration::from_hours(30 * 24),
            lapse_after: Duration::from_hours(30 * 24),
            tutorial: false,
            tutorial_recordings: Recordings::Neither,
            accept_activations: true,
            require_initialized: false,
            known_clients_only: false,
            login_with_pin: false,
            signup_url: None,
            waiting_sms: WaitingSms::default(),
            quota: Quota::default(),
            client: Vec::new(),
        }
    }
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Recordings {
    Neither,
    Greeting,
    Signature,
    Both,
}

/// A `[[voicemail.client]]` section. The defaults suit Android; the switches that are off give the standard's forms.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ClientType {
    /// It applies to each `ct` that starts with this, in any case.
    pub starts_with: String,
    pub protocol_id: u8,
    pub replace: bool,
    /// For SYNC about the inbox, SYNC about greetings, and STATUS. An SMS replaces only one of its own service type.
    pub service_types: [String; 3],
    /// Plain text, whatever port the phone names.
    pub as_text: bool,
    /// `srv=1:` or `srv=2:`.
    pub server_prefix: bool,
    /// `st="R"`.
    pub quote_status: bool,
    /// Forwards and reports hold a `message/rfc822` part.
    pub nested_messages: bool,
    /// Quotas are in seconds and pages, not in messages.
    pub quota_in_seconds: bool,
    /// What it plays, the best first, until a session says otherwise.
    pub codecs: Vec<Codec>,
}

impl Default for ClientType {
    fn default() -> Self {
        Self {
            starts_with: String::new(),
            protocol_id: 64,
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
    /// The first section that applies to a `ct`.
    pub fn known_client(&self, kind: &str) -> Option<&ClientType> {
        let kind = kind.to_lowercase();
        self.client
            .iter()
            .find(|client| kind.starts_with(&client.starts_with.to_lowercase()))
    }

    pub fn client_type(&self, kind: &str) -> ClientType {
        self.known_client(kind).cloned().unwrap_or_default()
    }

    pub fn admits_client(&self, kind: &str) -> bool {
        !self.known_clients_only || self.known_client(kind).is_some()
    }

    pub fn pin_lengths(&self) -> RangeInclusive<usize> {
        self.min_pin_length..=self.max_pin_length
    }
}
