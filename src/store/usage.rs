//! Usage and quotas, which commit with what they count.

use std::collections::BTreeMap;

use super::deliveries::Origin;
use super::round::Round;
use super::sql::{Row, SetSql, cells, json};
use super::{Store, StoreError};
use crate::model::id::Id;
use crate::model::messaging::delivery::{Delivery, Status};
use crate::model::messaging::request::NewRequest;
use crate::model::partner::PartnerId;
use crate::model::partner::usage::{Tariff, Usage};
use crate::model::time::Day;

const QUOTA: &str = "quota";

/// A round's changes to the messages and the parts, by day, partner, outcome and tariff.
#[derive(Default)]
pub struct Tally(BTreeMap<Heading, (i64, i64)>);

type Heading = (Day, PartnerId, &'static str, Option<Tariff>);

impl Tally {
    fn add(
        &mut self,
        day: Day,
        partner: &PartnerId,
        outcome: &'static str,
        tariff: Option<Tariff>,
        count: i64,
        size: u8,
    ) {
        let (messages, parts) = self
            .0
            .entry((day, partner.clone(), outcome, tariff))
            .or_default();
        (*messages, *parts) = (*messages + count, *parts + count * i64::from(size));
    }
}

impl Round<'_> {
    /// How many parts each partner that has a quota may still send today.
    pub async fn allowances(
        &mut self,
        requests: &[NewRequest],
    ) -> Result<BTreeMap<PartnerId, usize>, StoreError> {
        static USED: SetSql = SetSql::new(
            "day, partner",
            "SELECT u.partner, u.parts FROM {rows} CROSS JOIN usage u WHERE u.day = r.day AND u.partner = r.partner AND u.outcome = 'quota'",
        );
        let quota = |request: &NewRequest| {
            Some((
                request.partner.clone(),
                self.store
                    .directory()
                    .partner(&request.partner)?
                    .profile
                    .quota?
                    .get() as usize,
            ))
        };
        let mut left: BTreeMap<PartnerId, usize> = requests.iter().filter_map(quota).collect();
        let rows = left
            .keys()
            .map(|partner| cells![Day::of(self.now).0, partner])
            .collect();
        for row in self.connection.run_set(&USED, rows).await? {
            if let Some(left) = left.get_mut(row.get::<&str>(0)?) {
                *left = left.saturating_sub(row.count(1)?);
            }
        }
        Ok(left)
    }

    pub fn count_accepted(&mut self, request: &NewRequest, id: Id, deliveries: &[Delivery]) {
        for run in
            deliveries.chunk_by(|one, other| (one.status, one.size) == (other.status, other.size))
        {
            let (first, count) = (&run[0], run.len() as i64);
            let outcome = if first.sandbox {
                "sandbox"
            } else {
                first.status.outcome()
            };
            let tariff = request.charging.as_ref().map(Tariff::from);
            self.tally.add(
                Day::of(id.made_at()),
                &request.partner,
                outcome,
                tariff,
                count,
                first.size,
            );
            self.tally.add(
                Day::of(self.now),
                &request.partner,
                QUOTA,
                None,
                count,
                first.size,
            );
        }
    }

    /// Moves a recipient to its new outcome, on the day on which it was accepted.
    pub fn count_change(&mut self, origin: &Origin, delivery: &Delivery, before: Status) {
        if delivery.size > 0 && !delivery.sandbox {
            for (status, count) in [(before, -1), (delivery.status, 1)] {
                let day = Day::of(origin.request.made_at());
                self.tally.add(
                    day,
                    &origin.partner,
                    status.outcome(),
                    origin.tariff.clone(),
                    count,
                    delivery.size,
                );
            }
        }
    }

    pub fn count_received(&mut self, partner: &PartnerId) {
        self.tally
            .add(Day::of(self.now), partner, "received", None, 1, 0);
    }

    pub async fn save_usage(&mut self) -> Result<(), StoreError> {
        static ADD: SetSql = SetSql::new(
            "day, partner, outcome, tariff, messages, parts",
            "INSERT INTO usage ({columns}) SELECT * FROM {rows} WHERE true ON CONFLICT (day, partner, outcome, tariff)
             DO UPDATE SET messages = usage.messages + excluded.messages, parts = usage.parts + excluded.parts",
        );
        self.outcomes.moved = !self.tally.0.is_empty();
        let changed = self.tally.0.iter().filter(|(_, counts)| **counts != (0, 0));
        let rows = changed.map(|((day, partner, outcome, tariff), (messages, parts))| {
            cells![
                day.0,
                partner,
                *outcome,
                tariff.as_ref().map(json).unwrap_or_default(),
                *messages,
                *parts
            ]
        });
        self.connection
            .run_set(&ADD, rows.collect())
            .await
            .map(drop)
    }
}

impl Store {
    /// At most `limit` rows, by day and partner.
    pub async fn usage(
        &self,
        from: Day,
        to: Day,
        partner: Option<&str>,
        limit: usize,
    ) -> Result<Vec<Usage>, StoreError> {
        const SELECT: &str = "SELECT day, partner, outcome, NULLIF(tariff, ''), messages, parts FROM usage
            WHERE day BETWEEN $1 AND $2 AND partner = COALESCE($3, partner) AND outcome <> 'quota' AND messages > 0
            ORDER BY day, partner, outcome, tariff LIMIT $4";
        let read = |row: &Row| {
            let (day, tariff) = (
                Day(row.get(0)?),
                row.json::<Option<Tariff>>(3)?.unwrap_or_default(),
            );
            Ok(Usage {
                day,
                partner: row.get(1)?,
                outcome: row.get(2)?,
                tariff,
                messages: row.count(4)?,
                parts: row.count(5)?,
            })
        };
        self.database
            .readers
            .run(SELECT, &cells![from.0, to.0, partner, limit])
            .await?
            .iter()
            .map(read)
            .collect()
    }

    /// The partners that have recipients waiting for an SMSC, with how many.
    pub async fn waiting(&self) -> Result<Vec<(String, usize)>, StoreError> {
        const SELECT: &str =
            "SELECT partner, CAST(SUM(messages) AS BIGINT) FROM usage WHERE outcome = 'waiting'
            GROUP BY partner HAVING SUM(messages) > 0 ORDER BY 2 DESC";
        self.database
            .readers
            .run(SELECT, &[])
            .await?
            .iter()
            .map(|row| Ok((row.get(0)?, row.count(1)?)))
            .collect()
    }
}
