//! The simulator's binds, and its store-and-forward queue of MO messages and DLRs.
//!
//! Like a real SMSC, the simulator sends a `deliver_sm` again until the ESME has acknowledged it.

use std::collections::{BTreeMap, VecDeque};
use std::net::IpAddr;

use serde::Serialize;
use tokio::sync::mpsc;

use crate::network::smpp::codes::{command, status};
use crate::network::smpp::frame::{FieldReader, Frame, SequenceNumbers};

/// How many `deliver_sm` and `data_sm` PDUs one bind may leave unacknowledged.
const WINDOW: usize = 100;
/// How many PDUs may wait for a bind. Beyond this, the oldest are dropped.
const MAX_WAITING: usize = 1_000_000;

/// Identifies a bind: the number of the bind attempt that created it.
pub type BindId = u64;

struct Bind {
    system_id: String,
    can_receive: bool,
    /// The PDUs to write to the connection. Dropping this sender closes the connection.
    output: mpsc::Sender<Frame>,
    sequence_numbers: SequenceNumbers,
    /// The PDUs that wait for the ESME's response, by sequence number.
    unacknowledged: BTreeMap<u32, Frame>,
}

/// Which binds should get an MO message or a DLR. If none of them has room in its window, the PDU
/// goes to another bind.
#[derive(Clone)]
pub enum BindPreference {
    Any,
    AnyExcept(BindId),
    SystemId(String),
}

impl BindPreference {
    fn includes(&self, id: BindId, bind: &Bind) -> bool {
        match self {
            Self::Any => true,
            Self::AnyExcept(avoided) => id != *avoided,
            Self::SystemId(system_id) => bind.system_id == *system_id,
        }
    }
}

/// An MO message or a DLR that waits for a bind.
struct WaitingPdu {
    frame: Frame,
    preference: BindPreference,
}

/// Counts of what ESMEs have done, for `GET /state` of the control API.
#[derive(Clone, Default, Serialize)]
pub struct BindCounts {
    pub bind_attempts: u64,
    pub unbinds: u64,
    pub enquire_links: u64,
    /// MO messages and DLRs that were answered with `ESME_ROK`.
    pub acknowledged: u64,
    /// MO messages and DLRs that were answered with `ESME_RX_T_APPN`.
    #[serde(rename = "refused_for_now")]
    pub refused_temporarily: u64,
    /// MO messages and DLRs that were answered with any other error.
    #[serde(rename = "refused_for_good")]
    pub refused_permanently: u64,
    pub last_bind: Option<BindRequest>,
}

/// The fields of a bind request, other than its credentials, and where it came from.
#[derive(Clone, Serialize)]
pub struct BindRequest {
    pub pdu: String,
    pub interface_version: u8,
    pub ton: u8,
    pub npi: u8,
    pub address_range: String,
    pub peer: Option<IpAddr>,
}

#[derive(Default)]
pub struct Binds {
    binds: BTreeMap<BindId, Bind>,
    waiting: VecDeque<WaitingPdu>,
    pub counts: BindCounts,
}

impl Binds {
    pub fn add(
        &mut self,
        id: BindId,
        request: &Frame,
        output: mpsc::Sender<Frame>,
        sequence_numbers: SequenceNumbers,
    ) {
        let system_id = FieldReader::new(&request.body).read_c_string();
        let bind = Bind {
            system_id: String::from_utf8_lossy(system_id).into_owned(),
            can_receive: request.command != command::BIND_TRANSMITTER,
            output,
            sequence_numbers,
            unacknowledged: BTreeMap::new(),
        };
        self.binds.insert(id, bind);
        self.forward_waiting();
    }

    /// Closes a bind. Its unacknowledged PDUs go back to the front of the queue, in their order.
    pub fn remove(&mut self, id: BindId) {
        if let Some(bind) = self.binds.remove(&id) {
            for frame in bind.unacknowledged.into_values().rev() {
                self.waiting.push_front(WaitingPdu {
                    frame,
                    preference: BindPreference::Any,
                });
            }
        }
        self.forward_waiting();
    }

    pub fn ids(&self) -> Vec<BindId> {
        self.binds.keys().copied().collect()
    }

    /// Whether an ESME with this `system_id` has a bind on which it can receive.
    pub fn has_receiver(&self, system_id: &str) -> bool {
        let mut binds = self.binds.values();
        binds.any(|bind| bind.can_receive && bind.system_id == system_id)
    }

    /// How many MO messages and DLRs have not been acknowledged yet, whether sent or not.
    pub fn pending_count(&self) -> usize {
        let sent = self.binds.values().map(|bind| bind.unacknowledged.len());
        self.waiting.len() + sent.sum::<usize>()
    }

    /// Sends a PDU on one bind. If the ESME has stopped reading, the bind is closed instead.
    pub fn send(&mut self, id: BindId, frame: Frame) {
        if let Some(bind) = self.binds.get(&id)
            && bind.output.try_send(frame).is_err()
        {
            self.remove(id);
        }
    }

    /// Queues a `deliver_sm` or `data_sm` for a bind that can receive.
    pub fn deliver(&mut self, frame: Frame, preference: BindPreference) {
        if self.waiting.len() >= MAX_WAITING {
            self.waiting.pop_front();
        }
        self.waiting.push_back(WaitingPdu { frame, preference });
        self.forward_waiting();
    }

    /// Handles the ESME's response to a `deliver_sm` or `data_sm`.
    ///
    /// Returns the original PDU if the ESME has asked for it to be sent again later.
    pub fn handle_response(&mut self, id: BindId, response: &Frame) -> Option<Frame> {
        let bind = self.binds.get_mut(&id)?;
        let request = bind.unacknowledged.remove(&response.sequence)?;
        self.forward_waiting();

        match response.status {
            status::ESME_ROK => {
                self.counts.acknowledged += 1;
                None
            }
            status::ESME_RX_T_APPN => {
                self.counts.refused_temporarily += 1;
                Some(request)
            }
            _ => {
                self.counts.refused_permanently += 1;
                None
            }
        }
    }

    /// Sends waiting PDUs, each on the least busy bind, until no bind has room in its window.
    fn forward_waiting(&mut self) {
        while let Some(WaitingPdu { preference, .. }) = self.waiting.front() {
            let least_busy = self
                .binds
                .iter_mut()
                .filter(|(_, bind)| bind.can_receive && bind.unacknowledged.len() < WINDOW)
                .min_by_key(|(id, bind)| {
                    let is_avoided = !preference.includes(**id, bind);
                    (is_avoided, bind.unacknowledged.len())
                });
            let Some((_, bind)) = least_busy else {
                return;
            };
            let Some(WaitingPdu { mut frame, .. }) = self.waiting.pop_front() else {
                return;
            };

            frame.sequence = bind.sequence_numbers.allocate();
            bind.unacknowledged.insert(frame.sequence, frame.clone());
            // If the connection has closed, its session removes the bind, which requeues the PDU.
            let _ = bind.output.try_send(frame);
        }
    }
}
