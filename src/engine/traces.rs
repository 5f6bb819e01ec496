//! Starting, ending and deleting PDU traces on every node, and storing the PDUs that they record.

use std::sync::Arc;
use std::time::Duration;

use super::trace_recorder::TraceRecorder;
use super::{Engine, cluster};
use crate::model::id::TraceId;
use crate::model::messaging::trace::{Trace, TraceTarget, TracedPdu};
use crate::model::time::Timestamp;
use crate::store::StoreError;
use crate::store::db::Transaction;
use crate::store::tables::traces;

/// How many PDUs one transaction stores, so that a busy trace does not delay the group commit.
const PDUS_PER_STEP: usize = 500;

impl Engine {
    /// The recorder that this node's SMSC links give their PDUs to.
    pub fn trace_recorder(&self) -> &Arc<TraceRecorder> {
        &self.trace_recorder
    }

    /// Starts a trace on every node. Returns `None` if `max_running` traces are running already.
    pub async fn start_trace(
        &self,
        target: TraceTarget,
        duration: Duration,
        max_pdus: usize,
        max_running: usize,
    ) -> Result<Option<Trace>, StoreError> {
        let mut transaction = self.store.begin_exclusive().await?;
        let now = Timestamp::now();
        let existing = traces::all(&mut transaction).await?;
        let running = existing.iter().filter(|trace| trace.is_running(now));
        if running.count() >= max_running {
            return Ok(None);
        }

        let trace = Trace {
            id: self.store.new_id(),
            target,
            started_at: now,
            ends_at: now + duration,
            max_pdus,
            pdus: 0,
        };
        traces::insert(&mut transaction, &trace).await?;
        self.commit_trace_change(transaction).await?;
        Ok(Some(trace))
    }

    /// Ends a trace on every node, if it is running. Its PDUs are kept.
    pub async fn stop_trace(&self, id: TraceId) -> Result<(), StoreError> {
        let mut transaction = self.store.begin_exclusive().await?;
        let existing = traces::all(&mut transaction).await?;
        if let Some(mut trace) = existing.into_iter().find(|trace| trace.id == id) {
            trace.ends_at = trace.ends_at.min(Timestamp::now());
            traces::update(&mut transaction, &trace).await?;
        }
        self.commit_trace_change(transaction).await
    }

    /// Ends a trace on every node, and deletes it with its PDUs.
    pub async fn delete_trace(&self, id: TraceId) -> Result<(), StoreError> {
        let mut transaction = self.store.begin_exclusive().await?;
        traces::delete(&mut transaction, id).await?;
        self.commit_trace_change(transaction).await
    }

    /// Commits a change to the table `traces`, and returns once every node has taken it on. The
    /// transaction must be exclusive, so that no node stores PDUs for a trace that has gone.
    async fn commit_trace_change(
        &self,
        mut transaction: Transaction<'_>,
    ) -> Result<(), StoreError> {
        let current = traces::all(&mut transaction).await?;
        let change = cluster::announce_traces(self, &transaction).await?;
        transaction.commit().await?;
        self.trace_recorder.update(current, 0);
        drop(transaction);

        cluster::wait_for_other_nodes(self, change).await;
        Ok(())
    }

    /// Stores the PDUs that this node has recorded so far. If the store fails, the PDUs wait for
    /// the next call.
    pub async fn save_traced_pdus(&self) -> Result<(), StoreError> {
        let steps = self.trace_recorder.unsaved_count().div_ceil(PDUS_PER_STEP);
        for _ in 0..steps {
            self.save_some_traced_pdus().await?;
        }
        Ok(())
    }

    /// Stores this node's oldest PDUs, and ends each trace that they fill.
    ///
    /// All nodes share a trace's room, so a PDU is dropped if other nodes have filled its trace.
    async fn save_some_traced_pdus(&self) -> Result<(), StoreError> {
        let mut transaction = self.store.begin().await?;
        let unsaved = self.trace_recorder.unsaved(PDUS_PER_STEP);
        let mut current = traces::lock_all(&mut transaction).await?;

        for trace in &mut current {
            let of_trace = unsaved.iter().filter(|pdu| pdu.trace == trace.id);
            let kept: Vec<&TracedPdu> = of_trace.take(trace.room()).collect();
            let Some(last) = kept.last() else {
                continue;
            };

            trace.pdus += kept.len();
            if trace.room() == 0 {
                trace.ends_at = trace.ends_at.min(last.at);
            }
            traces::insert_pdus(&mut transaction, &self.store, &kept).await?;
            traces::update(&mut transaction, trace).await?;
        }
        transaction.commit().await?;

        self.trace_recorder.update(current, unsaved.len());
        Ok(())
    }
}
