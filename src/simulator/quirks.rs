//! The switches that make the simulator behave as real SMSCs do. `docs/simulator.md` describes each.

use serde::{Deserialize, Serialize};

use crate::model::sms::alphabet::DefaultAlphabet;

macro_rules! choice {
    ($name:ident: $default:ident $(, $other:ident)+) => {
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
        #[serde(rename_all = "snake_case")]
        pub enum $name {
            #[default]
            $default,
            $($other),+
        }
    };
}
pub(super) use choice;

choice!(Ids: Decimal, HexThenDecimal, DecimalThenHex, Padded, MixedCase, Uuid, Huge, Reused);
choice!(ReceiptForm: Both, Text, SloppyText, Tlv, DataSm);
choice!(ReportedParts: All, First, None);
choice!(Query: Answer, Refuse, NotBound, Ignore);
choice!(RefusalForm: HeaderOnly, WithBody, GenericNack);
choice!(LongMessages: Any, Udh, Sar, Payload);
choice!(Validity: Any, Relative, Absolute, Omit);

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Quirks {
    pub ids: Ids,
    pub receipt_form: ReceiptForm,
    pub receipt_delay_ms: u64,
    pub receipt_first: bool,
    pub receipt_on_other_bind: bool,
    pub intermediate_receipts: bool,
    pub repeat_receipts: bool,
    pub reported_parts: ReportedParts,
    pub query: Query,
    pub answer_delay_ms: u64,
    pub reorder_answers: bool,
    /// The statuses of the next submits, used up one by one. 0 lets one through.
    pub refuse_next: Vec<u32>,
    pub refusal_form: RefusalForm,
    /// How many of the next submits get no answer.
    pub ignore_next: u32,
    pub silent: bool,
    /// How many of the next binds are refused as already bound.
    pub refuse_binds: u32,
    pub alphabet: DefaultAlphabet,
    pub long_messages: LongMessages,
    pub validity: Validity,
    /// The only type of number accepted for a short code.
    pub short_code_ton: Option<u8>,
    /// The sequence number before the first that a new bind is sent.
    pub sequence_from: u32,
}

impl Quirks {
    /// These quirks with the fields of a JSON object changed.
    pub fn with(
        &self,
        changes: serde_json::Map<String, serde_json::Value>,
    ) -> Result<Self, String> {
        let mut fields = serde_json::to_value(self).map_err(|error| error.to_string())?;
        changes
            .into_iter()
            .for_each(|(name, value)| fields[name] = value);
        serde_path_to_error::deserialize(fields).map_err(|error| error.to_string())
    }
}

/// Uses up one of a counted quirk, and returns whether there was one.
pub fn use_one(left: &mut u32) -> bool {
    let any = *left > 0;
    *left -= u32::from(any);
    any
}
