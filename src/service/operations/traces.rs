//! PDU traces as the operator uses them: starting, ending, reading and deleting them.

use std::collections::BTreeSet;
use std::time::Duration;

use humantime::format_duration;
use tokio::time::sleep;

use super::{Operations, Retention};
use crate::engine::DIAGNOSTICS_SAVE_INTERVAL;
use crate::model::fault::{Fault, quoted};
use crate::model::id::TracedPduId;
use crate::model::messaging::trace::{StoredPdu, Trace, TraceTarget};
use crate::model::time::Timestamp;
use crate::store::StoreError;

const DEFAULT_DURATION: Duration = Duration::from_mins(10);
const MAX_DURATION: Duration = Duration::from_hours(24);
const DEFAULT_MAX_PDUS: usize = 1000;
const MAX_PDUS: usize = 10_000;
/// How many traces may run at the same time.
const MAX_RUNNING: usize = 10;
/// How many traces that have ended are kept.
const MAX_ENDED: usize = 20;
/// How long a trace is kept after its end, unless `retention.messages` is shorter.
const MAX_AGE: Duration = Duration::from_hours(7 * 24);
const PURGE_INTERVAL: Duration = Duration::from_mins(1);

impl Operations {
    /// Starts a trace on every node. It ends after `duration`, or when it has `max_pdus` PDUs.
    pub async fn start_trace(
        &self,
        target: TraceTarget,
        duration: Option<Duration>,
        max_pdus: Option<usize>,
    ) -> Result<Trace, Fault> {
        let duration = duration.unwrap_or(DEFAULT_DURATION);
        if !(Duration::from_secs(1)..=MAX_DURATION).contains(&duration) {
            return Err(Fault::invalid(
                "duration",
                format_args!(
                    "duration must be from 1s to {}",
                    format_duration(MAX_DURATION)
                ),
            ));
        }
        let max_pdus = max_pdus.unwrap_or(DEFAULT_MAX_PDUS);
        if !(1..=MAX_PDUS).contains(&max_pdus) {
            return Err(Fault::invalid(
                "max_pdus",
                format_args!("max_pdus must be from 1 to {MAX_PDUS}"),
            ));
        }
        if let TraceTarget::Smsc(name) = &target {
            self.check_link_exists(name).await?;
        }

        let started = self
            .engine
            .start_trace(target, duration, max_pdus, MAX_RUNNING)
            .await?;
        started.ok_or_else(|| {
            Fault::invalid(
                "trace",
                format_args!("{MAX_RUNNING} traces are running already; stop one first"),
            )
        })
    }

    /// Fails unless some node has a link of this name, so that a misspelt name is not mistaken for
    /// a link without traffic.
    async fn check_link_exists(&self, name: &str) -> Result<(), Fault> {
        let links = self.nodes().await?.into_iter().flat_map(|node| node.links);
        let names: BTreeSet<String> = links.map(|link| link.smsc).collect();
        if names.contains(name) {
            return Ok(());
        }

        let names = Vec::from_iter(names).join(", ");
        Err(Fault::invalid(
            "smsc",
            format_args!("no SMSC link is named {}; there are {names}", quoted(name)),
        ))
    }

    /// Lists the traces, newest first.
    pub async fn traces(&self) -> Result<Vec<Trace>, Fault> {
        self.save_traced_pdus().await;
        Ok(self.store.traces().await?)
    }

    pub async fn trace(&self, id: &str) -> Result<Trace, Fault> {
        let traces = self.traces().await?;
        let found = traces.into_iter().find(|trace| id.parse() == Ok(trace.id));
        found.ok_or_else(|| Fault::unknown("trace", id))
    }

    /// Returns up to `limit` of a trace's PDUs, from those that were stored after the PDU `after`.
    pub async fn traced_pdus(
        &self,
        trace: &Trace,
        after: TracedPduId,
        limit: usize,
    ) -> Result<Vec<StoredPdu>, Fault> {
        Ok(self.store.traced_pdus(trace.id, after, limit).await?)
    }

    /// Ends a trace early, and returns it. A trace that has ended already is left as it is.
    pub async fn stop_trace(&self, id: &str) -> Result<Trace, Fault> {
        let trace = self.trace(id).await?;
        self.engine.stop_trace(trace.id).await?;
        self.trace(id).await
    }

    /// Deletes a trace with its PDUs, whether or not it is running.
    pub async fn delete_trace(&self, id: &str) -> Result<(), Fault> {
        let trace = self.trace(id).await?;
        Ok(self.engine.delete_trace(trace.id).await?)
    }

    /// Stores this node's latest PDUs. A failure is no error for the caller, because a store that
    /// cannot be written may still be read, and the PDUs wait for the next attempt.
    async fn save_traced_pdus(&self) {
        if let Err(error) = self.engine.save_traced_pdus().await {
            tracing::debug!(%error, "cannot store the traced PDUs");
        }
    }

    pub(super) async fn save_traced_pdus_forever(&self) {
        loop {
            sleep(DIAGNOSTICS_SAVE_INTERVAL).await;
            self.save_traced_pdus().await;
        }
    }

    /// Deletes the ended traces that are too old or too many. Traces hold message text, so they are
    /// kept no longer than messages.
    pub(super) async fn purge_traces_forever(&self, retention: Retention) {
        let max_age = retention.messages.unwrap_or(MAX_AGE).min(MAX_AGE);
        loop {
            if let Err(error) = self.purge_traces(max_age).await {
                tracing::debug!(%error, "cannot delete old traces");
            }
            sleep(max_age.clamp(DIAGNOSTICS_SAVE_INTERVAL, PURGE_INTERVAL)).await;
        }
    }

    async fn purge_traces(&self, max_age: Duration) -> Result<(), StoreError> {
        let now = Timestamp::now();
        let mut ended = self.store.traces().await?;
        ended.retain(|trace| !trace.is_running(now));
        ended.sort_by_key(|trace| now.since(trace.ends_at));

        for (index, trace) in ended.iter().enumerate() {
            if index >= MAX_ENDED || now.since(trace.ends_at) > max_age {
                self.engine.delete_trace(trace.id).await?;
            }
        }
        Ok(())
    }
}
