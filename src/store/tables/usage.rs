//! The table `usage`: running totals of messages and parts, by day, partner, outcome and tariff.

use std::collections::BTreeMap;

use crate::model::partner::PartnerId;
use crate::model::partner::usage::{Tariff, Usage};
use crate::model::time::Day;
use crate::store::db::{Connection, Row, json, params, statements};
use crate::store::{Store, StoreError};

/// A special value of the column `outcome`. Its rows count the parts that were accepted on each
/// day, for the daily quota.
pub const QUOTA_OUTCOME: &str = "quota";

statements! {
    ADD: BulkStatement(
        "day bigint, partner text, outcome text, tariff text, messages bigint, parts bigint"
    ) = "
        INSERT INTO usage ({columns}) SELECT * FROM {rows} WHERE true
        ON CONFLICT (day, partner, outcome, tariff) DO UPDATE
        SET messages = usage.messages + excluded.messages, parts = usage.parts + excluded.parts";

    QUOTA_USED: BulkStatement("day bigint, partner text") = "
        SELECT u.partner, u.parts FROM {rows} CROSS JOIN usage u
        WHERE u.day = r.day AND u.partner = r.partner AND u.outcome = 'quota'";

    REPORT: Statement = "
        SELECT day, partner, outcome, NULLIF(tariff, '') AS tariff_json, messages, parts FROM usage
        WHERE day BETWEEN :first AND :last AND partner = COALESCE(:partner, partner)
        AND outcome <> 'quota' AND messages > 0
        ORDER BY day, partner, outcome, tariff LIMIT :limit";

    WAITING: Statement = "
        SELECT partner, CAST(SUM(messages) AS BIGINT) AS waiting FROM usage
        WHERE outcome = 'waiting' GROUP BY partner HAVING SUM(messages) > 0 ORDER BY waiting DESC";
}

/// The primary key of a row of `usage`.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct UsageKey {
    pub day: Day,
    pub partner: PartnerId,
    pub outcome: &'static str,
    pub tariff: Option<Tariff>,
}

/// The amounts to add to a row of `usage`. They are negative when messages move on to another
/// outcome.
#[derive(Default, PartialEq)]
pub struct UsageDelta {
    pub messages: i64,
    pub parts: i64,
}

pub async fn add(
    connection: &mut Connection,
    deltas: &BTreeMap<UsageKey, UsageDelta>,
) -> Result<(), StoreError> {
    let mut rows = Vec::new();
    for (key, delta) in deltas {
        if *delta == UsageDelta::default() {
            continue;
        }
        // The tariff is part of the primary key, so "none" is an empty string and not NULL.
        let tariff = match &key.tariff {
            Some(tariff) => json(tariff)?,
            None => String::new(),
        };
        rows.push(params! {
            day: key.day,
            partner: &key.partner,
            outcome: key.outcome,
            tariff,
            messages: delta.messages,
            parts: delta.parts,
        });
    }
    connection.run_bulk(&ADD, rows).await?;
    Ok(())
}

/// Returns how many parts of its quota each of `partners` has used on `day`, if it has used any.
pub async fn quota_used(
    connection: &mut Connection,
    partners: Vec<&PartnerId>,
    day: Day,
) -> Result<Vec<(PartnerId, usize)>, StoreError> {
    let mut rows = Vec::with_capacity(partners.len());
    for partner in partners {
        rows.push(params! { day, partner });
    }
    let used = connection.run_bulk(&QUOTA_USED, rows).await?;
    used.all(|row| Ok((row.get("partner")?, row.get("parts")?)))
}

/// Reads a total to which negative amounts are added, and reports a negative total as 0.
///
/// A total goes below zero if retention deletes its row while the messages in it are unfinished.
pub(super) fn read_running_total(row: &Row, column: &str) -> Result<usize, StoreError> {
    if row.get::<i64>(column)? < 0 {
        return Ok(0);
    }
    row.get(column)
}

impl Store {
    /// Returns up to `limit` rows from the day `first` to the day `last`, by day and partner.
    pub async fn usage(
        &self,
        first: Day,
        last: Day,
        partner: Option<&str>,
        limit: usize,
    ) -> Result<Vec<Usage>, StoreError> {
        let period = params! { first, last, partner, limit };
        let rows = self.readers().run(&REPORT, period).await?;
        rows.all(|row| {
            let tariff: Option<Tariff> = row.json("tariff_json")?;
            Ok(Usage {
                day: row.get("day")?,
                partner: row.get("partner")?,
                outcome: row.get("outcome")?,
                tariff: tariff.unwrap_or_default(),
                messages: row.get("messages")?,
                parts: read_running_total(row, "parts")?,
            })
        })
    }

    /// Returns each partner that has recipients waiting for an SMSC, with the number of those
    /// recipients, largest first.
    pub async fn waiting_by_partner(&self) -> Result<Vec<(String, usize)>, StoreError> {
        let rows = self.readers().run(&WAITING, params! {}).await?;
        rows.all(|row| Ok((row.get("partner")?, row.get("waiting")?)))
    }
}
