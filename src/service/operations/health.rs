//! The figures for monitoring: readiness, metrics, backlog, nodes and traffic.

use std::time::Duration;

use super::{Backlog, Operations};
use crate::model::fault::Fault;
use crate::model::partner::usage::Traffic;
use crate::model::routing::Node;
use crate::model::time::Timestamp;

/// Pairs each count of a backlog with its queue's name in the metrics and in the admin API.
pub fn sizes_by_queue(backlog: &Backlog) -> [(&'static str, usize); 3] {
    [
        ("sms", backlog.sms),
        ("callbacks", backlog.callbacks),
        ("parked_callbacks", backlog.parked_callbacks),
    ]
}

impl Operations {
    /// Returns whether sends can be accepted. That needs the store but no SMSC, because accepted
    /// messages queue in the store.
    pub fn is_ready(&self) -> bool {
        self.engine.is_working()
    }

    /// Renders the metrics as text for Prometheus.
    ///
    /// While the store cannot be read, the backlog gauges keep their last values.
    pub async fn render_metrics(&self) -> String {
        let metrics = self.engine.metrics();

        if let Ok(backlog) = self.backlog().await {
            for (queue, size) in sizes_by_queue(&backlog) {
                metrics
                    .backlog
                    .get_or_create(&[("queue", queue)])
                    .set(size as i64);
            }
        }
        metrics.ready.set(i64::from(self.is_ready()));

        metrics.render()
    }

    /// Counts the SMS and the callbacks that wait to be sent.
    pub async fn backlog(&self) -> Result<Backlog, Fault> {
        Ok(self.engine.backlog().await?)
    }

    /// Counts each partner's recipients that wait for an SMSC. The largest count comes first.
    pub async fn waiting_by_partner(&self) -> Result<Vec<(String, usize)>, Fault> {
        Ok(self.store.waiting_by_partner().await?)
    }

    /// Lists the nodes of the cluster, starting with this node.
    pub async fn nodes(&self) -> Result<Vec<Node>, Fault> {
        let mut nodes = vec![self.engine.own_node()];
        nodes.extend(self.store.other_nodes().await?);
        Ok(nodes)
    }

    /// Sums the traffic of the last `count` periods of length `step`, for a chart.
    ///
    /// Returns each period's start and its traffic, oldest first. The last period has not ended.
    pub async fn traffic(
        &self,
        step: Duration,
        count: usize,
    ) -> Result<Vec<(Timestamp, Traffic)>, Fault> {
        let step_millis = step.as_millis() as i64;
        let current_period = Timestamp::now().0 / step_millis;
        let chart_start = Timestamp((current_period + 1 - count as i64) * step_millis);
        let mut samples = self
            .store
            .traffic(chart_start)
            .await?
            .into_iter()
            .peekable();

        // The number of waiting recipients is a level, not a count of events. It carries over from
        // the last sample before the chart, and through each period that has no sample.
        let mut waiting = 0;
        while let Some((_, sample)) = samples.next_if(|(time, _)| *time < chart_start) {
            waiting = sample.waiting;
        }

        let mut periods = Vec::new();
        let mut period_start = chart_start;
        for _ in 0..count {
            let period_end = period_start + step;
            let mut sum = Traffic {
                waiting,
                ..Traffic::default()
            };
            while let Some((_, sample)) = samples.next_if(|(time, _)| *time < period_end) {
                sum.extend(&sample);
            }

            waiting = sum.waiting;
            periods.push((period_start, sum));
            period_start = period_end;
        }
        Ok(periods)
    }
}
