//! Holding back the response to a `deliver_sm` or `data_sm` until its content is on disk.

use std::collections::VecDeque;
use std::pin::Pin;
use std::task::{Context, Poll};

use super::codes::status;
use super::frame::Frame;
use crate::service::mmm::Commit;

/// How many `deliver_sm` PDUs may wait for their commit. Further ones get `ESME_RX_T_APPN`, so
/// that memory is bounded and the session never has to stop reading.
const MAX_PENDING_ACKS: usize = 10_000;

/// The responses to `deliver_sm` and `data_sm` that wait for a commit, oldest first.
#[derive(Default)]
pub struct PendingAcks {
    queue: VecDeque<(Frame, Commit<()>)>,
}

impl PendingAcks {
    pub fn is_empty(&self) -> bool {
        self.queue.is_empty()
    }

    pub fn is_full(&self) -> bool {
        self.queue.len() >= MAX_PENDING_ACKS
    }

    pub fn push(&mut self, ack: Frame, commit: Commit<()>) {
        self.queue.push_back((ack, commit));
    }

    /// Moves the responses whose commit has finished to `ready`.
    ///
    /// If a commit failed, its response becomes `ESME_RX_T_APPN`, so that the SMSC tries again.
    pub fn poll_commits(&mut self, context: &mut Context, ready: &mut Vec<Frame>) {
        while let Some((_, commit)) = self.queue.front_mut()
            && let Poll::Ready(result) = Pin::new(commit).poll(context)
            && let Some((mut ack, _)) = self.queue.pop_front()
        {
            if result.is_err() {
                ack.status = status::ESME_RX_T_APPN;
            }
            ready.push(ack);
        }
    }
}
