//! PDU traces: recordings of the SMPP PDUs of one link or one phone.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::model::messaging::trace::{DescribedPdu, StoredPdu, Trace, TraceTarget};
use crate::model::time::Timestamp;

/// What to trace. Give either `smsc` or `number`.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewTrace {
    /// The name of an SMSC link, all of whose PDUs are recorded.
    pub smsc: Option<String>,
    /// A number, whose PDUs on every link are recorded with their responses and receipts.
    #[schema(example = "+15555550101")]
    pub number: Option<String>,
    /// How long the trace runs, up to `24h`. The default is `10m`.
    #[schema(example = "10m")]
    pub duration: Option<String>,
    /// The trace ends early when it has this many PDUs. The default is 1,000.
    #[schema(minimum = 1, maximum = 10000)]
    pub max_pdus: Option<usize>,
}

/// A trace that is running or has ended.
#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = Trace)]
pub struct TraceDocument {
    pub id: String,
    pub smsc: Option<String>,
    pub number: Option<String>,
    /// `running`, `ended`, or `full` if the trace ended because it has `max_pdus` PDUs.
    pub state: String,
    #[schema(format = DateTime)]
    pub started_at: String,
    /// When the trace ends, or when it ended.
    #[schema(format = DateTime)]
    pub ends_at: String,
    /// How many PDUs the trace has recorded.
    pub pdus: usize,
    pub max_pdus: usize,
}

impl From<Trace> for TraceDocument {
    fn from(trace: Trace) -> Self {
        let state = if trace.is_running(Timestamp::now()) {
            "running"
        } else if trace.room() == 0 {
            "full"
        } else {
            "ended"
        };
        let (smsc, number) = match trace.target {
            TraceTarget::Smsc(smsc) => (Some(smsc), None),
            TraceTarget::Number(number) => (None, Some(number.to_string())),
        };

        Self {
            id: trace.id.to_string(),
            smsc,
            number,
            state: state.to_owned(),
            started_at: trace.started_at.rfc3339(),
            ends_at: trace.ends_at.rfc3339(),
            pdus: trace.pdus,
            max_pdus: trace.max_pdus,
        }
    }
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct TraceList {
    pub traces: Vec<TraceDocument>,
}

/// A PDU that a trace has recorded.
#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = TracedPdu)]
pub struct PduEntry {
    pub id: String,
    #[schema(format = DateTime)]
    pub at: String,
    #[serde(flatten)]
    pub pdu: DescribedPdu,
}

impl From<StoredPdu> for PduEntry {
    fn from(stored: StoredPdu) -> Self {
        Self {
            id: stored.id.to_string(),
            at: stored.traced.at.rfc3339(),
            pdu: stored.traced.pdu,
        }
    }
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct PduPage {
    pub pdus: Vec<PduEntry>,
    /// The value to pass as `after` to get the next page. Null if there are no more PDUs so far.
    pub next: Option<String>,
}
