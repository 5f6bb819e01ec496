//! The simulator's binds, and its store-and-forward queue: what is not acknowledged is sent again.

use std::collections::{BTreeMap, VecDeque};

use serde::Serialize;
use tokio::sync::mpsc;

use crate::network::smpp::codes::{command, status};
use crate::network::smpp::frame::{Frame, SequenceNumbers};

/// How many deliveries one bind may leave unacknowledged.
const WINDOW: usize = 100;
/// Past this many waiting deliveries the oldest are dropped.
const MAX_WAITING: usize = 1_000_000;

struct Bind {
    receives: bool,
    /// Dropping it closes the connection.
    output: mpsc::Sender<Frame>,
    sequence: SequenceNumbers,
    unacknowledged: BTreeMap<u32, Frame>,
}

/// What the control API shows of the binds.
#[derive(Clone, Default, Serialize)]
pub struct Counts {
    pub bind_attempts: u64,
    pub unbinds: u64,
    pub enquire_links: u64,
    pub acknowledged: u64,
    pub refused_for_now: u64,
    pub refused_for_good: u64,
}

#[derive(Default)]
pub struct Binds {
    binds: BTreeMap<u64, Bind>,
    /// Each with the bind that it should not go to.
    waiting: VecDeque<(Frame, Option<u64>)>,
    pub counts: Counts,
}

impl Binds {
    pub fn add(
        &mut self,
        id: u64,
        bind_command: u32,
        output: mpsc::Sender<Frame>,
        sequence: SequenceNumbers,
    ) {
        let receives = bind_command != command::BIND_TRANSMITTER;
        self.binds.insert(
            id,
            Bind {
                receives,
                output,
                sequence,
                unacknowledged: BTreeMap::new(),
            },
        );
        self.forward();
    }

    pub fn remove(&mut self, id: u64) {
        for frame in self
            .binds
            .remove(&id)
            .into_iter()
            .flat_map(|bind| bind.unacknowledged.into_values().rev())
        {
            self.waiting.push_front((frame, None));
        }
        self.forward();
    }

    pub fn ids(&self) -> Vec<u64> {
        self.binds.keys().copied().collect()
    }

    /// How many deliveries have not been acknowledged yet.
    pub fn pending(&self) -> usize {
        self.waiting.len()
            + self
                .binds
                .values()
                .map(|bind| bind.unacknowledged.len())
                .sum::<usize>()
    }

    /// Sends a PDU on one bind. A peer that has stopped reading loses its bind.
    pub fn send(&mut self, id: u64, frame: Frame) {
        if self
            .binds
            .get(&id)
            .is_some_and(|bind| bind.output.try_send(frame).is_err())
        {
            self.remove(id);
        }
    }

    /// Queues a `deliver_sm` or `data_sm` for any bind that receives.
    pub fn deliver(&mut self, frame: Frame, avoid: Option<u64>) {
        if self.waiting.len() >= MAX_WAITING {
            self.waiting.pop_front();
        }
        self.waiting.push_back((frame, avoid));
        self.forward();
    }

    /// Takes a response, and returns the delivery if it should be tried again later.
    pub fn acknowledge(&mut self, id: u64, response: &Frame) -> Option<Frame> {
        let frame = self
            .binds
            .get_mut(&id)?
            .unacknowledged
            .remove(&response.sequence)?;
        self.forward();
        *match response.status {
            status::ESME_ROK => &mut self.counts.acknowledged,
            status::ESME_RX_T_APPN => &mut self.counts.refused_for_now,
            _ => &mut self.counts.refused_for_good,
        } += 1;
        (response.status == status::ESME_RX_T_APPN).then_some(frame)
    }

    fn forward(&mut self) {
        while let Some((_, avoid)) = self.waiting.front()
            && let open = self
                .binds
                .iter_mut()
                .filter(|(_, bind)| bind.receives && bind.unacknowledged.len() < WINDOW)
            && let Some((_, bind)) =
                open.min_by_key(|(id, bind)| (Some(**id) == *avoid, bind.unacknowledged.len()))
            && let Some((frame, _)) = self.waiting.pop_front()
        {
            let frame = Frame {
                sequence: bind.sequence.allocate(),
                ..frame
            };
            bind.unacknowledged.insert(frame.sequence, frame.clone());
            // If the connection is gone, its session removes the bind and the delivery is queued again.
            let _ = bind.output.try_send(frame);
        }
    }
}
