//! The charts of traffic, which are stored a moment after what they count.

use std::time::Duration;

use super::round::Outcomes;
use super::sql::{Row, cells};
use super::{Store, StoreError};
use crate::model::messaging::delivery::Status;
use crate::model::partner::usage::Traffic;
use crate::model::time::Timestamp;

/// The length of one point of the charts, in milliseconds.
const SLOT: i64 = 10_000;
const CHARTS_KEPT: Duration = Duration::from_hours(25);

impl Store {
    pub(super) fn chart(&self, outcomes: &Outcomes) {
        let reached = |status| {
            outcomes
                .reached
                .iter()
                .filter(|reached| **reached == status)
                .count()
        };
        let traffic = Traffic {
            accepted: outcomes.accepted,
            received: outcomes.routed + outcomes.unmatched.len(),
            delivered: reached(Status::DeliveredToTerminal),
            failed: reached(Status::DeliveryImpossible),
            uncertain: reached(Status::DeliveryUncertain),
            waiting: 0,
        };
        if outcomes.moved || traffic != Traffic::default() {
            self.traffic.lock().get_or_insert_default().extend(&traffic);
        }
    }

    /// Stores what has happened since the last call, and returns whether anything has.
    pub async fn save_traffic(&self) -> Result<bool, StoreError> {
        const ADD: &str = "INSERT INTO traffic VALUES ($1, $2, $3, $4, $5, $6,
                (SELECT COALESCE(SUM(messages), 0) FROM usage WHERE outcome = 'waiting'))
            ON CONFLICT (start) DO UPDATE SET accepted = traffic.accepted + $2, received = traffic.received + $3,
                delivered = traffic.delivered + $4, failed = traffic.failed + $5, uncertain = traffic.uncertain + $6,
                waiting = excluded.waiting";
        let Some(Traffic {
            accepted,
            received,
            delivered,
            failed,
            uncertain,
            ..
        }) = self.traffic.lock().take()
        else {
            return Ok(false);
        };
        let (mut transaction, now) = (self.database.begin().await?, Timestamp::now());
        transaction
            .run(
                "DELETE FROM usage WHERE outcome = 'waiting' AND messages = 0",
                &[],
            )
            .await?;
        transaction
            .run(
                "DELETE FROM traffic WHERE start < $1",
                &cells![now - CHARTS_KEPT],
            )
            .await?;
        transaction
            .run(
                ADD,
                &cells![
                    now.0 - now.0 % SLOT,
                    accepted,
                    received,
                    delivered,
                    failed,
                    uncertain
                ],
            )
            .await?;
        transaction.commit().await.map(|()| true)
    }

    /// The slots from `from` on in which something happened, and the last before.
    pub async fn traffic(&self, from: Timestamp) -> Result<Vec<(Timestamp, Traffic)>, StoreError> {
        const SELECT: &str = "SELECT start, accepted, received, delivered, failed, uncertain, waiting FROM traffic
            WHERE start >= COALESCE((SELECT MAX(start) FROM traffic WHERE start < $1), $1) ORDER BY start";
        let read = |row: &Row| {
            let [accepted, received, delivered, failed, uncertain, waiting] =
                [1, 2, 3, 4, 5, 6].map(|index| row.count(index).unwrap_or(0));
            Ok((
                row.time(0)?,
                Traffic {
                    accepted,
                    received,
                    delivered,
                    failed,
                    uncertain,
                    waiting,
                },
            ))
        };
        self.database
            .readers
            .run(SELECT, &cells![from])
            .await?
            .iter()
            .map(read)
            .collect()
    }
}
