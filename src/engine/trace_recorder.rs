//! One node's part of the PDU traces: which traces are running, and the PDUs that it has recorded
//! but not yet stored.

use std::collections::HashSet;
use std::sync::atomic::{AtomicBool, Ordering};

use parking_lot::Mutex;

use crate::model::id::TraceId;
use crate::model::messaging::trace::{DescribedPdu, Trace, TraceTarget, TracedPdu};
use crate::model::time::Timestamp;

/// Where the SMSC links record PDUs for the running traces.
///
/// The engine has one recorder, and keeps it in step with the table `traces`. A link asks
/// [`Self::is_on`] for each PDU, which takes no lock. A trace never holds more PDUs in memory than
/// it has room for.
pub struct TraceRecorder {
    node_name: String,
    is_on: AtomicBool,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    running: Vec<RunningTrace>,
    /// The recorded PDUs that are not in the store yet, oldest first.
    unsaved: Vec<TracedPdu>,
}

struct RunningTrace {
    /// The trace, whose count of PDUs includes those that this node has not stored yet.
    trace: Trace,
    /// The SMSCs' ids for the traced number's messages, by which receipts and queries are found.
    message_ids: HashSet<String>,
}

impl TraceRecorder {
    pub(super) fn new(node_name: String) -> Self {
        Self {
            node_name,
            is_on: AtomicBool::new(false),
            state: Mutex::default(),
        }
    }

    pub fn node_name(&self) -> &str {
        &self.node_name
    }

    /// Whether any trace may be running.
    pub fn is_on(&self) -> bool {
        self.is_on.load(Ordering::Relaxed)
    }

    /// Returns the running traces that a PDU belongs to: those whose target it concerns, and those
    /// that have remembered one of `message_ids`.
    pub fn traces_for(
        &self,
        concerns: impl Fn(&TraceTarget) -> bool,
        message_ids: &[String],
    ) -> Vec<TraceId> {
        let now = Timestamp::now();
        let mut state = self.state.lock();
        state.running.retain(|entry| entry.trace.is_running(now));
        self.is_on
            .store(!state.running.is_empty(), Ordering::Relaxed);

        let mut traces = Vec::new();
        for entry in &state.running {
            let has_id = message_ids.iter().any(|id| entry.message_ids.contains(id));
            if has_id || concerns(&entry.trace.target) {
                traces.push(entry.trace.id);
            }
        }
        traces
    }

    /// Records a PDU in each of `traces` that is still running. A trace of a number also remembers
    /// `new_message_id`, the id that the PDU gives to a submitted message.
    pub fn record(&self, traces: &[TraceId], pdu: &DescribedPdu, new_message_id: Option<&str>) {
        let at = Timestamp::now();
        let mut state = self.state.lock();
        let State { running, unsaved } = &mut *state;

        for entry in running {
            if !traces.contains(&entry.trace.id) || !entry.trace.is_running(at) {
                continue;
            }
            entry.trace.pdus += 1;
            unsaved.push(TracedPdu {
                trace: entry.trace.id,
                at,
                pdu: pdu.clone(),
            });

            if let TraceTarget::Number(_) = entry.trace.target
                && let Some(id) = new_message_id
            {
                entry.message_ids.insert(id.to_owned());
            }
        }
    }

    pub(super) fn unsaved_count(&self) -> usize {
        self.state.lock().unsaved.len()
    }

    /// Returns copies of the oldest PDUs that are not in the store yet.
    pub(super) fn unsaved(&self, limit: usize) -> Vec<TracedPdu> {
        let state = self.state.lock();
        state.unsaved.iter().take(limit).cloned().collect()
    }

    /// Takes on the rows of the table `traces`, and forgets the oldest `saved_count` PDUs, which
    /// those rows already count.
    ///
    /// The caller must hold a transaction, so that the rows cannot be out of date.
    pub(super) fn update(&self, traces: Vec<Trace>, saved_count: usize) {
        let now = Timestamp::now();
        let mut state = self.state.lock();
        let saved_count = saved_count.min(state.unsaved.len());
        state.unsaved.drain(..saved_count);

        let mut before = std::mem::take(&mut state.running);
        for mut trace in traces {
            let unsaved = state.unsaved.iter().filter(|pdu| pdu.trace == trace.id);
            trace.pdus += unsaved.count();
            if !trace.is_running(now) {
                continue;
            }

            let message_ids = match before.iter_mut().find(|old| old.trace.id == trace.id) {
                Some(old) => std::mem::take(&mut old.message_ids),
                None => HashSet::new(),
            };
            state.running.push(RunningTrace { trace, message_ids });
        }
        self.is_on
            .store(!state.running.is_empty(), Ordering::Relaxed);
    }
}
