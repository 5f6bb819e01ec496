//! What an operator's monitoring asks.

use std::time::Duration;

use super::Operations;
use crate::model::fault::Fault;
use crate::model::partner::usage::Traffic;
use crate::model::routing::Node;
use crate::model::time::Timestamp;

impl Operations {
    /// Whether sends can be accepted. No SMSC is needed for that, since messages queue.
    pub fn is_ready(&self) -> bool {
        self.store.is_working()
    }

    /// The metrics as text. While the store cannot be read, the backlog keeps its last values.
    pub async fn metrics(&self) -> String {
        let metrics = self.store.metrics();
        for (queue, size) in self.backlog().await.into_iter().flatten() {
            metrics
                .backlog
                .get_or_create(&[("queue", queue)])
                .set(size as i64);
        }
        metrics.ready.set(i64::from(self.is_ready()));
        metrics.render()
    }

    pub async fn backlog(&self) -> Result<[(&'static str, usize); 3], Fault> {
        Ok(self.store.backlog().await?)
    }

    /// The partners whose recipients wait for an SMSC, with how many, the most first.
    pub async fn waiting(&self) -> Result<Vec<(String, usize)>, Fault> {
        Ok(self.store.waiting().await?)
    }

    /// This one first.
    pub async fn nodes(&self) -> Result<Vec<Node>, Fault> {
        Ok([self.store.own_node()]
            .into_iter()
            .chain(self.store.other_nodes().await?)
            .collect())
    }

    /// The last `count` steps of time, oldest first. The last one is still running.
    pub async fn traffic(
        &self,
        step: Duration,
        count: usize,
    ) -> Result<Vec<(Timestamp, Traffic)>, Fault> {
        let step = step.as_millis() as i64;
        let first = (Timestamp::now().0 / step + 1 - count as i64) * step;
        let (mut slots, mut waiting) = (
            self.store
                .traffic(Timestamp(first))
                .await?
                .into_iter()
                .peekable(),
            0,
        );
        let point = |index: i64| {
            let (start, mut sum) = (
                first + index * step,
                Traffic {
                    waiting,
                    ..Traffic::default()
                },
            );
            while let Some((at, slot)) = slots.next_if(|(at, _)| at.0 < start + step) {
                sum.extend(&if at.0 < first {
                    Traffic {
                        waiting: slot.waiting,
                        ..Traffic::default()
                    }
                } else {
                    slot
                });
            }
            waiting = sum.waiting;
            (Timestamp(start), sum)
        };
        Ok((0..count as i64).map(point).collect())
    }
}
