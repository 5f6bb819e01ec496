//! The PDU trace: describing the PDUs of a link for the operator, while a trace is switched on.
//!
//! | File | Job |
//! |---|---|
//! | `layout` | Splitting any PDU into its named fields and its TLVs |
//! | `select` | Which number and which message a PDU is about |
//! | `describe` | A PDU's fields as the operator sees them |
//! | `user_data` | The header and the text of a message or a receipt |
//! | `mask` | Masking the passwords and codes in a text |

mod describe;
mod layout;
mod mask;
mod secret_names;
mod select;
#[cfg(test)]
mod tests;
mod user_data;

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use self::layout::Pdu;
use super::frame::Frame;
use super::settings::Settings;
use crate::model::id::TraceId;
pub use crate::model::messaging::trace::PduDirection as Direction;
use crate::model::messaging::trace::{DescribedPdu, TraceTarget};
use crate::model::sms::address::Country;
use crate::model::sms::encoding::Encoding;
use crate::service::mmm::{Mmm, TraceRecorder};

/// How many traced requests of one connection can wait for their responses. Beyond this, the
/// oldest request is forgotten.
const MAX_OPEN_REQUESTS: usize = 1024;
/// The length of a PDU's header (SMPP 3.4, clause 3.2).
const HEADER_LENGTH: usize = 16;

/// The tracing of one link. Each of the link's connections gets a [`BindTracer`] from it.
pub struct LinkTracer {
    link: Arc<TracedLink>,
    connections_made: AtomicU32,
}

/// What the tracers of one link's connections share.
struct TracedLink {
    recorder: Arc<TraceRecorder>,
    settings: Settings,
    /// The country whose national numbers the SMSC may use.
    country: Country,
}

impl LinkTracer {
    pub fn new(mmm: &Mmm, settings: &Settings) -> Self {
        let link = TracedLink {
            recorder: mmm.trace_recorder(),
            settings: settings.clone(),
            country: mmm.country(),
        };
        Self {
            link: Arc::new(link),
            connections_made: AtomicU32::new(0),
        }
    }

    /// Returns the tracer for a new connection.
    pub fn for_connection(&self) -> BindTracer {
        let earlier = self.connections_made.fetch_add(1, Ordering::Relaxed);
        BindTracer {
            link: self.link.clone(),
            connection: earlier.wrapping_add(1),
            open_requests: VecDeque::new(),
        }
    }
}

/// Sees every PDU of one connection, from the bind request on.
pub struct BindTracer {
    link: Arc<TracedLink>,
    connection: u32,
    /// The traced requests that have had no response, oldest first. A response names no number, so
    /// it goes to the traces of its request.
    open_requests: VecDeque<OpenRequest>,
}

struct OpenRequest {
    direction: Direction,
    sequence: u32,
    traces: Vec<TraceId>,
}

impl BindTracer {
    /// Records a PDU in the traces that it belongs to. While no trace is running, this costs one
    /// atomic load.
    pub fn observe(&mut self, direction: Direction, frame: &Frame) {
        if self.link.recorder.is_on() {
            self.trace(direction, frame);
        }
    }

    fn trace(&mut self, direction: Direction, frame: &Frame) {
        let pdu = Pdu::split(frame);
        let mut traces = self.traces_for(direction, &pdu);
        if frame.is_response() {
            traces.extend(self.close_request(direction, frame.sequence));
        }
        if traces.is_empty() {
            return;
        }

        let described = self.describe(direction, frame, &pdu);
        let new_message_id = select::new_message_id(direction, &pdu);
        let recorder = &self.link.recorder;
        recorder.record(&traces, &described, new_message_id.as_deref());

        if !frame.is_response() {
            if self.open_requests.len() >= MAX_OPEN_REQUESTS {
                self.open_requests.pop_front();
            }
            self.open_requests.push_back(OpenRequest {
                direction,
                sequence: frame.sequence,
                traces,
            });
        }
    }

    /// Returns the running traces that a PDU belongs to by its link, its addresses or the id of the
    /// message that it reports on.
    fn traces_for(&self, direction: Direction, pdu: &Pdu) -> Vec<TraceId> {
        let link = &self.link;
        let concerns = |target: &TraceTarget| match target {
            TraceTarget::Smsc(name) => *name == link.settings.name,
            TraceTarget::Number(number) => select::has_address(pdu, number, link.country),
        };
        let message_ids = select::reported_message_ids(pdu, self.encoding(direction));
        link.recorder.traces_for(concerns, &message_ids)
    }

    /// Forgets the request that a response answers, and returns the request's traces.
    fn close_request(&mut self, response_direction: Direction, sequence: u32) -> Vec<TraceId> {
        let is_answered = |request: &OpenRequest| {
            request.sequence == sequence && request.direction != response_direction
        };
        let index = self.open_requests.iter().position(is_answered);
        let request = index.and_then(|index| self.open_requests.remove(index));
        request.map(|request| request.traces).unwrap_or_default()
    }

    fn describe(&self, direction: Direction, frame: &Frame, pdu: &Pdu) -> DescribedPdu {
        let body = describe::body(pdu, direction, self.encoding(direction));
        DescribedPdu {
            node: self.link.recorder.node_name().to_owned(),
            smsc: self.link.settings.name.clone(),
            connection: self.connection,
            direction,
            command: describe::command(frame.command),
            status: describe::status(frame.status),
            sequence: frame.sequence,
            length: HEADER_LENGTH + frame.body.len(),
            fields: body.fields,
            tlvs: body.tlvs,
        }
    }

    /// How the text of a PDU is encoded. The corrections of `inbound_codings` apply only to what
    /// the SMSC sends.
    fn encoding(&self, direction: Direction) -> Encoding<'_> {
        let mut encoding = self.link.settings.encoding();
        if direction == Direction::ToSmsc {
            encoding.inbound_codings = &[];
        }
        encoding
    }
}
