//! PDU traces: recordings of the SMPP PDUs of one link or one phone, which the operator switches
//! on for a limited time.

use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use utoipa::ToSchema;

use crate::model::id::{TraceId, TracedPduId};
use crate::model::sms::address::Address;
use crate::model::time::Timestamp;

/// Which PDUs a trace records.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum TraceTarget {
    /// Every PDU on the binds of the SMSC link with this name.
    Smsc(String),
    /// The PDUs to and from a number on any link, with their responses and receipts.
    Number(Address),
}

/// One trace, whether it is running or has ended.
#[derive(Clone, Debug)]
pub struct Trace {
    pub id: TraceId,
    pub target: TraceTarget,
    pub started_at: Timestamp,
    /// When the trace ends, or when it ended.
    pub ends_at: Timestamp,
    /// The trace ends early when it has recorded this many PDUs.
    pub max_pdus: usize,
    /// How many PDUs have been stored for the trace.
    pub pdus: usize,
}

impl Trace {
    /// How many more PDUs the trace may record.
    pub fn room(&self) -> usize {
        self.max_pdus.saturating_sub(self.pdus)
    }

    pub fn is_running(&self, now: Timestamp) -> bool {
        now < self.ends_at && self.room() > 0
    }
}

/// Which way a PDU travels.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum PduDirection {
    ToSmsc,
    FromSmsc,
}

// The type is stored as JSON, and is also published as it is by the admin API.
/// An SMPP PDU, decoded field by field. Passwords and codes are masked with `*`.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct DescribedPdu {
    /// The node that sent or received the PDU.
    pub node: String,
    pub smsc: String,
    /// The number of the TCP connection, among those that the node has made for the link.
    pub connection: u32,
    pub direction: PduDirection,
    /// The name of the PDU's `command_id`.
    #[schema(example = "submit_sm")]
    pub command: String,
    /// The PDU's `command_status`, with its name if SMPP defines one.
    #[schema(example = "0x00000000 ESME_ROK")]
    pub status: String,
    pub sequence: u32,
    /// The PDU's `command_length`.
    pub length: usize,
    /// The mandatory parameters by their SMPP names, in the PDU's order. A user data header is
    /// under `udh`. Bytes that could not be decoded are counted under `undecoded`.
    #[schema(value_type = Object)]
    pub fields: Map<String, Value>,
    pub tlvs: Vec<DescribedTlv>,
}

/// An optional parameter (TLV) of a PDU.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct DescribedTlv {
    #[schema(example = "0x001E")]
    pub tag: String,
    /// The TLV's name. Null if SMPP does not define the tag.
    pub name: Option<String>,
    pub length: usize,
    pub value: String,
}

/// A PDU that a trace has recorded.
#[derive(Clone, Debug)]
pub struct TracedPdu {
    pub trace: TraceId,
    pub at: Timestamp,
    pub pdu: DescribedPdu,
}

/// A PDU that a trace has recorded, with the id of its row in the store.
pub struct StoredPdu {
    pub id: TracedPduId,
    pub traced: TracedPdu,
}
