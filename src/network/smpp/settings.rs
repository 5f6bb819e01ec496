//! An `[[smsc]]` section: where the SMSC is, and its quirks.

use std::path::PathBuf;
use std::time::Duration;

use serde::Deserialize;

use crate::model::messaging::receipt::IdForm;
use crate::model::routing::Smsc;
use crate::model::secret::Secret;
use crate::model::sms::alphabet::DefaultAlphabet;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Mode {
    Transceiver,
    /// A transmitter and a receiver for each bind.
    Separate,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum LongMessages {
    Udh,
    Sar,
    Payload,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ValidityFormat {
    Relative,
    Absolute,
    Omit,
}

/// What becomes of a part that the SMSC never answered.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Unanswered {
    Resend,
    Uncertain,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    pub name: String,
    pub address: String,
    pub system_id: String,
    pub password: Secret,
    pub system_type: String,
    pub service_type: String,
    pub mode: Mode,
    pub binds: usize,
    pub window: usize,
    /// PDUs a second over all binds. 0 is no limit.
    pub rate: u32,
    pub tls: bool,
    pub tls_ca_file: Option<PathBuf>,
    pub tls_server_name: Option<String>,
    #[serde(with = "humantime_serde")]
    pub enquire_link_interval: Duration,
    #[serde(with = "humantime_serde")]
    pub response_timeout: Duration,
    #[serde(with = "humantime_serde")]
    pub max_rebind_delay: Duration,
    pub alphabet: DefaultAlphabet,
    pub long_messages: LongMessages,
    pub short_code_ton: u8,
    pub short_code_npi: u8,
    pub validity_format: ValidityFormat,
    pub unanswered: Unanswered,
    /// Vendor statuses that mean "try again".
    pub retry_statuses: Vec<u32>,
    pub receipts: bool,
    pub message_ids: IdForm,
    pub one_receipt_for_all_parts: bool,
    #[serde(with = "humantime_serde")]
    pub query_after: Duration,
    /// Queries a second. 0 turns `query_sm` off.
    pub query_rate: u32,
    /// The control API, if this SMSC is `parlayd simulator`.
    pub simulator_url: Option<String>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            name: String::new(),
            address: String::new(),
            system_id: String::new(),
            password: Secret::default(),
            system_type: String::new(),
            service_type: String::new(),
            mode: Mode::Transceiver,
            binds: 1,
            window: 10,
            rate: 0,
            tls: false,
            tls_ca_file: None,
            tls_server_name: None,
            enquire_link_interval: Duration::from_secs(30),
            response_timeout: Duration::from_secs(30),
            max_rebind_delay: Duration::from_secs(10),
            alphabet: DefaultAlphabet::Gsm,
            long_messages: LongMessages::Udh,
            short_code_ton: 0,
            short_code_npi: 1,
            validity_format: ValidityFormat::Relative,
            unanswered: Unanswered::Resend,
            retry_statuses: Vec::new(),
            receipts: true,
            message_ids: IdForm::Auto,
            one_receipt_for_all_parts: false,
            query_after: Duration::from_mins(10),
            query_rate: 10,
            simulator_url: None,
        }
    }
}

impl From<&Settings> for Smsc {
    fn from(settings: &Settings) -> Self {
        Self {
            name: settings.name.clone(),
            has_receipts: settings.receipts,
            is_simulator: settings.simulator_url.is_some(),
        }
    }
}
