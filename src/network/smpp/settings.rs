//! An `[[smsc]]` section of the configuration: where the SMSC is, and how it differs from others.

use std::path::PathBuf;
use std::time::Duration;

use serde::Deserialize;

use super::codes::{npi, ton};
use crate::model::messaging::receipt::IdForm;
use crate::model::routing::Smsc;
use crate::model::secret::Secret;
use crate::model::sms::alphabet::DefaultAlphabet;
use crate::model::sms::encoding::{CodingOverride, Encoding, FlashCoding, Language};

/// Whether each of a link's `binds` is one transceiver, or a transmitter and a receiver.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum BindMode {
    /// One connection, which both sends and receives.
    Transceiver,
    /// Two connections: a transmitter and a receiver.
    Separate,
}

/// How an MT message that does not fit one SMS is submitted.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum LongMessageMethod {
    /// The message is sent in parts, each with a concatenation element in its user data header.
    Udh,
    /// The message is sent in parts, each with the `sar_*` TLVs.
    Sar,
    /// The message is sent whole, in the `message_payload` TLV, and the SMSC splits it.
    Payload,
}

/// How `validity_period` is written in `submit_sm`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ValidityFormat {
    Relative,
    Absolute,
    /// `validity_period` is left empty, so the SMSC's default applies.
    Omit,
}

/// What to do about a `submit_sm` that gets no response.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum UnansweredPolicy {
    /// Send the unanswered `submit_sm` again, at the risk that the phone gets the SMS twice.
    Resend,
    /// Mark the delivery uncertain without resending, at the risk that the phone never gets the
    /// SMS.
    Uncertain,
}

/// The settings of one SMSC link. `docs/smsc.md` describes them for the operator.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    /// Names the SMSC in routes, metrics and logs. DLRs are matched to messages under this name.
    pub name: String,
    /// The SMSC's `host:port`.
    pub address: String,
    pub system_id: String,
    pub password: Secret,
    pub system_type: String,
    pub service_type: String,
    pub mode: BindMode,
    pub binds: usize,
    /// The SMPP window size: how many requests each bind may have outstanding. A request counts
    /// from when it is sent until its result is committed to the store.
    pub window: usize,
    /// The most requests a second, over all binds. 0 means no limit.
    pub rate: u32,
    pub tls: bool,
    /// Certificate authorities to trust besides the system's.
    pub tls_ca_file: Option<PathBuf>,
    /// The name that the SMSC's certificate must have, if it is not the host in `address`.
    pub tls_server_name: Option<String>,
    /// How long the SMSC may send nothing before it is sent `enquire_link`.
    #[serde(with = "humantime_serde")]
    pub enquire_link_interval: Duration,
    /// The time limit for a bind, for a write, and for the response to any request.
    #[serde(with = "humantime_serde")]
    pub response_timeout: Duration,
    #[serde(with = "humantime_serde")]
    pub max_rebind_delay: Duration,
    /// What `data_coding` 0 means at this SMSC, in both MT and MO messages.
    pub alphabet: DefaultAlphabet,
    /// The `data_coding` of a flash message.
    pub flash_coding: FlashCoding,
    /// The languages whose national shift tables an MT text may use, if they save parts.
    pub shift_tables: Vec<Language>,
    /// Whether curly quotes and dashes are replaced, if that keeps an MT text out of UCS-2.
    pub replace_punctuation: bool,
    /// Corrections for MO messages that the SMSC gives the wrong `data_coding`.
    pub inbound_codings: Vec<CodingOverride>,
    pub long_messages: LongMessageMethod,
    pub short_code_ton: u8,
    pub short_code_npi: u8,
    pub validity_format: ValidityFormat,
    pub unanswered: UnansweredPolicy,
    /// Vendor-specific values of `command_status` that mean "try again later".
    pub retry_statuses: Vec<u32>,
    /// Whether to ask this SMSC for DLRs.
    pub receipts: bool,
    /// How the message id in a DLR relates to the id in `submit_sm_resp`.
    pub message_ids: IdForm,
    /// Whether the DLR of one part of a long message stands for all its parts.
    pub one_receipt_for_all_parts: bool,
    /// How long to wait for a DLR before sending `query_sm`.
    #[serde(with = "humantime_serde")]
    pub query_after: Duration,
    /// The most queries a second. 0 turns `query_sm` off.
    pub query_rate: u32,
    /// The URL of the control API, if this SMSC is `parlayd simulator`.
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
            mode: BindMode::Transceiver,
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
            flash_coding: FlashCoding::General,
            shift_tables: Vec::new(),
            replace_punctuation: false,
            inbound_codings: Vec::new(),
            long_messages: LongMessageMethod::Udh,
            short_code_ton: ton::UNKNOWN,
            short_code_npi: npi::ISDN,
            validity_format: ValidityFormat::Relative,
            unanswered: UnansweredPolicy::Resend,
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

impl Settings {
    /// How this SMSC encodes text.
    pub fn encoding(&self) -> Encoding<'_> {
        Encoding {
            alphabet: self.alphabet,
            flash_coding: self.flash_coding,
            shift_tables: &self.shift_tables,
            replace_punctuation: self.replace_punctuation,
            inbound_codings: &self.inbound_codings,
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
