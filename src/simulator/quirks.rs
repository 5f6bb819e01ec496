//! The switches that make the simulator behave, and misbehave, as real SMSCs do.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::mistreatment::Mistreatment;
use crate::model::sms::alphabet::DefaultAlphabet;

/// The simulator's switches. The default is a well-behaved SMSC that accepts every valid PDU.
///
/// `--quirk NAME=VALUE` and `PATCH /quirks` set the fields by name.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Quirks {
    pub ids: MessageIdFormat,
    pub receipt_form: DlrFormat,
    /// The time from a `submit_sm_resp` to the DLRs of that part.
    pub receipt_delay_ms: u64,
    /// Sends a part's DLRs before its `submit_sm_resp`.
    pub receipt_first: bool,
    /// Sends DLRs on another bind than the submit came on, if there is one.
    pub receipt_on_other_bind: bool,
    /// Reports ACCEPTD and ENROUTE before the final state.
    pub intermediate_receipts: bool,
    /// Sends each final DLR twice.
    pub repeat_receipts: bool,
    /// When set, the source address of every DLR, in place of the message's recipient.
    pub receipt_source: Option<String>,
    /// When set, the `esm_class` of every DLR.
    pub receipt_esm_class: Option<u8>,
    /// When set, the `stat` in the text of every DLR.
    pub receipt_stat: Option<String>,
    /// When set, a DLR that reports a failure has this GSM error in the TLV `network_error_code`.
    pub network_error: Option<u16>,
    /// When set, the number in the next message id. The ids after it count up from there.
    pub next_id: Option<u32>,
    pub reported_parts: ReportedParts,
    pub query: QueryHandling,
    /// The time from a `submit_sm` to its response.
    pub answer_delay_ms: u64,
    /// Holds back each `submit_sm_resp` until this quirk is switched off.
    pub hold_answers: bool,
    /// Holds back each DLR until this quirk is switched off.
    pub hold_receipts: bool,
    /// Delays the response to every other submit, so that the next response overtakes it.
    pub reorder_answers: bool,
    /// The `command_status` of each of the next submits. With 0, that submit is handled as usual.
    pub refuse_next: Vec<u32>,
    pub refusal_form: RefusalFormat,
    /// How many of the next submits get no response.
    pub ignore_next: u32,
    /// Keeps connections open, but ignores every PDU.
    pub silent: bool,
    /// The PDUs that the simulator always mistreats, and how. The first rule that matches applies.
    pub mistreat: Vec<Mistreatment>,
    /// How many of the next binds are refused with `ESME_RALYBND`.
    pub refuse_binds: u32,
    /// What `data_coding` 0 means.
    pub alphabet: DefaultAlphabet,
    pub long_messages: AcceptedLongMessages,
    pub validity: AcceptedValidity,
    /// When set, the only type of number that is accepted for a short code.
    pub short_code_ton: Option<u8>,
    /// When set, the only type of number that is accepted for an MSISDN, in place of 1.
    pub number_ton: Option<u8>,
    /// The tags of the TLVs that every `submit_sm` must have.
    pub required_tlvs: Vec<u16>,
    /// Refuses what SMPP 3.3 lacks: a bind that names a later version, a transceiver, and TLVs.
    pub only_version_3_3: bool,
    /// On a new bind, the simulator's first request has the `sequence_number` that follows this
    /// value.
    pub sequence_from: u32,
}

impl Quirks {
    /// Returns these quirks with some fields changed. The error names the field that is wrong.
    pub fn with_changes(&self, changes: Map<String, Value>) -> Result<Self, String> {
        let mut fields = serde_json::to_value(self).map_err(|error| error.to_string())?;
        for (name, value) in changes {
            fields[name] = value;
        }
        serde_path_to_error::deserialize(fields).map_err(|error| error.to_string())
    }
}

/// How a message id is written in `submit_sm_resp`, and then in the DLR.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum MessageIdFormat {
    #[default]
    Decimal,
    HexThenDecimal,
    DecimalThenHex,
    /// The id has leading zeros in `submit_sm_resp`, and none in the DLR.
    Padded,
    /// The id has letters whose case differs between `submit_sm_resp` and the DLR.
    MixedCase,
    Uuid,
    /// The id is a number of over 64 bits: hexadecimal in `submit_sm_resp`, and decimal in the DLR.
    Huge,
    /// Every message has the same id.
    Reused,
}

/// Where a DLR carries its message id and state.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum DlrFormat {
    /// The DLR has the message id and the state in both its text and its TLVs.
    #[default]
    Both,
    Text,
    /// The DLR has the message id and the state in a text with missing fields and unusual letter
    /// case. Unrelated `esm_class` bits are set too.
    SloppyText,
    Tlv,
    /// The DLR is a `data_sm`, with the message id and the state in its TLVs.
    DataSm,
}

/// Which parts of a message get a DLR.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ReportedParts {
    #[default]
    All,
    First,
    None,
}

/// What the simulator does with `query_sm`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum QueryHandling {
    #[default]
    Answer,
    /// Answers `query_sm` with `ESME_RQUERYFAIL`.
    Refuse,
    /// Answers `query_sm` with `ESME_RINVBNDSTS`.
    NotBound,
    Ignore,
    /// Closes the connection without a response.
    HangUp,
}

/// The PDU that refuses a submit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum RefusalFormat {
    /// A `submit_sm_resp` without a body.
    #[default]
    HeaderOnly,
    /// A `submit_sm_resp` that has a message id despite its error.
    WithBody,
    GenericNack,
}

/// Which way of submitting a long message is accepted. The others get `ESME_RINVESMCLASS`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum AcceptedLongMessages {
    #[default]
    Any,
    Udh,
    Sar,
    Payload,
}

/// Which format of `validity_period` is accepted. The others get `ESME_RINVEXPIRY`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum AcceptedValidity {
    #[default]
    Any,
    Relative,
    Absolute,
    Omit,
}
