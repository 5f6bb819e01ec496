//! An `[[smsc]]` section of the configuration: where the SMSC is, and how it differs from others.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::num::NonZeroU32;
use std::path::PathBuf;
use std::time::Duration;

use serde::Deserialize;

use super::address_rules::{AddressRule, UnknownNumbers};
use super::codes::{npi, ton};
use super::vendor_tlvs::VendorTlv;
use crate::model::messaging::delivery::PartOutcome;
use crate::model::messaging::receipt::{IdForm, ReceiptMatch};
use crate::model::partner::RateScope;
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
    /// One connection, which only sends.
    Transmitter,
    /// One connection, which only receives.
    Receiver,
}

/// The version of SMPP that the gateway names in its binds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
pub enum Version {
    /// SMPP 3.3, which has no transceiver and no TLVs.
    #[serde(rename = "3.3")]
    V3_3,
    #[serde(rename = "3.4")]
    V3_4,
}

/// What a carrier's own word in the `stat` field of a DLR means for the message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ReceiptState {
    Delivered,
    Impossible,
    Uncertain,
    /// The message is still on its way.
    Unchanged,
}

impl From<ReceiptState> for PartOutcome {
    fn from(state: ReceiptState) -> Self {
        match state {
            ReceiptState::Delivered => Self::Delivered,
            ReceiptState::Impossible => Self::Failed,
            ReceiptState::Uncertain => Self::Unknown,
            ReceiptState::Unchanged => Self::Accepted,
        }
    }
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
    /// The IP address of this machine from which to connect. By default the system chooses.
    pub local_address: Option<IpAddr>,
    /// Links with the same account share their message ids. By default it is the link's name.
    pub account: Option<String>,
    pub version: Version,
    pub system_id: String,
    pub password: Secret,
    pub system_type: String,
    pub service_type: String,
    /// In the bind: the addresses for which the gateway wants MO messages.
    pub address_range: String,
    /// In the bind: the type of number of `address_range`.
    pub bind_ton: u8,
    /// In the bind: the numbering plan of `address_range`.
    pub bind_npi: u8,
    pub mode: BindMode,
    pub binds: usize,
    /// The SMPP window size: how many requests each bind may have outstanding. A request counts
    /// from when it is sent until its result is committed to the store.
    pub window: usize,
    /// The most requests a second, over all binds. 0 means no limit.
    pub rate: u32,
    pub rate_scope: RateScope,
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
    /// How long to wait before binding again after the SMSC has refused the credentials.
    #[serde(with = "humantime_serde")]
    pub refused_bind_delay: Duration,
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
    /// The type of number of an alphanumeric sender.
    pub name_ton: u8,
    /// The numbering plan of an alphanumeric sender.
    pub name_npi: u8,
    /// How to rewrite the sender of an MT message.
    pub source_rules: Vec<AddressRule>,
    /// How to rewrite the recipient of an MT message.
    pub destination_rules: Vec<AddressRule>,
    /// How to rewrite both addresses of an MO message before they are read.
    pub inbound_rules: Vec<AddressRule>,
    pub unknown_numbers: UnknownNumbers,
    /// The TLVs to add to each `submit_sm`.
    pub tlvs: Vec<VendorTlv>,
    pub validity_format: ValidityFormat,
    pub unanswered: UnansweredPolicy,
    /// Vendor-specific values of `command_status` that mean "try again later".
    pub retry_statuses: Vec<u32>,
    /// Whether to ask this SMSC for DLRs.
    pub receipts: bool,
    /// How the message id in a DLR relates to the id in `submit_sm_resp`.
    pub message_ids: IdForm,
    pub receipt_match: ReceiptMatch,
    /// The meaning of the carrier's own words in the `stat` field of a DLR.
    pub receipt_states: BTreeMap<String, ReceiptState>,
    /// Whether a `deliver_sm` is a DLR if its text looks like one, although nothing else marks it.
    pub unmarked_receipts: bool,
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
            local_address: None,
            account: None,
            version: Version::V3_4,
            system_id: String::new(),
            password: Secret::default(),
            system_type: String::new(),
            service_type: String::new(),
            address_range: String::new(),
            bind_ton: ton::UNKNOWN,
            bind_npi: npi::UNKNOWN,
            mode: BindMode::Transceiver,
            binds: 1,
            window: 10,
            rate: 0,
            rate_scope: RateScope::Node,
            tls: false,
            tls_ca_file: None,
            tls_server_name: None,
            enquire_link_interval: Duration::from_secs(30),
            response_timeout: Duration::from_secs(30),
            max_rebind_delay: Duration::from_secs(10),
            refused_bind_delay: Duration::from_mins(5),
            alphabet: DefaultAlphabet::Gsm,
            flash_coding: FlashCoding::General,
            shift_tables: Vec::new(),
            replace_punctuation: false,
            inbound_codings: Vec::new(),
            long_messages: LongMessageMethod::Udh,
            short_code_ton: ton::UNKNOWN,
            short_code_npi: npi::ISDN,
            name_ton: ton::ALPHANUMERIC,
            name_npi: npi::UNKNOWN,
            source_rules: Vec::new(),
            destination_rules: Vec::new(),
            inbound_rules: Vec::new(),
            unknown_numbers: UnknownNumbers::Auto,
            tlvs: Vec::new(),
            validity_format: ValidityFormat::Relative,
            unanswered: UnansweredPolicy::Resend,
            retry_statuses: Vec::new(),
            receipts: true,
            message_ids: IdForm::Auto,
            receipt_match: ReceiptMatch::IdAndNumber,
            receipt_states: BTreeMap::new(),
            unmarked_receipts: false,
            one_receipt_for_all_parts: false,
            query_after: Duration::from_mins(10),
            query_rate: 10,
            simulator_url: None,
        }
    }
}

impl Settings {
    /// Returns the SMSC's `rate`, if it is set for the whole cluster.
    pub fn cluster_rate(&self) -> Option<NonZeroU32> {
        match self.rate_scope {
            RateScope::Node => None,
            RateScope::Cluster => NonZeroU32::new(self.rate),
        }
    }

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
            account: settings.account.as_ref().unwrap_or(&settings.name).clone(),
            can_send: settings.mode != BindMode::Receiver,
            has_receipts: settings.receipts,
            is_simulator: settings.simulator_url.is_some(),
            cluster_rate: settings.cluster_rate(),
        }
    }
}
