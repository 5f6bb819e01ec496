//! The table `usage`: running totals of messages and parts, by day, partner, outcome and tariff.
//!
//! On PostgreSQL a commit does not touch those totals, because the nodes would wait for each
//! other's row locks. It appends to `usage_changes`, and each node *folds* its rows from there into
//! `usage` every few seconds. Queries add up both tables, so they are always exact.

use std::collections::BTreeMap;

use crate::model::id::{Id, NodeId};
use crate::model::partner::PartnerId;
use crate::model::partner::usage::{Tariff, Usage};
use crate::model::time::Day;
use crate::store::db::{Connection, Row, json, params, statements};
use crate::store::{Store, StoreError};

/// A special value of the column `outcome`. Its rows count the parts that were accepted on each
/// day, for the daily quota.
pub const QUOTA_OUTCOME: &str = "quota";

/// The SQL for a table of all usage, whether or not it has been folded yet.
macro_rules! all_usage {
    () => {
        "(SELECT day, partner, outcome, tariff, messages, parts FROM usage
          UNION ALL SELECT day, partner, outcome, tariff, messages, parts FROM usage_changes)
         AS all_usage"
    };
}
pub(super) use all_usage;

/// The statement that adds to `usage` the rows of `usage_changes` for which `$condition` holds.
macro_rules! fold_where {
    ($condition:literal) => {
        concat!(
            "INSERT INTO usage (day, partner, outcome, tariff, messages, parts)
             SELECT day, partner, outcome, tariff, SUM(messages), SUM(parts) FROM usage_changes
             WHERE ",
            $condition,
            " GROUP BY day, partner, outcome, tariff
             ON CONFLICT (day, partner, outcome, tariff) DO UPDATE
             SET messages = usage.messages + excluded.messages,
                 parts = usage.parts + excluded.parts"
        )
    };
}

statements! {
    ADD: BulkStatement(
        "day bigint, partner text, outcome text, tariff text, messages bigint, parts bigint"
    ) = "
        INSERT INTO usage ({columns}) SELECT * FROM {rows} WHERE true
        ON CONFLICT (day, partner, outcome, tariff) DO UPDATE
        SET messages = usage.messages + excluded.messages, parts = usage.parts + excluded.parts";

    APPEND: BulkStatement(
        "id bigint, node bigint, day bigint, partner text, outcome text, tariff text,
         messages bigint, parts bigint"
    ) = "INSERT INTO usage_changes ({columns}) SELECT * FROM {rows}";

    FOLD_OWN: Statement = fold_where!("id > :after AND node = :node");
    DELETE_OWN: Statement = "DELETE FROM usage_changes WHERE id > :after AND node = :node";

    FOLD_ABANDONED: Statement = fold_where!("node NOT IN (SELECT id FROM nodes)");
    DELETE_ABANDONED: Statement =
        "DELETE FROM usage_changes WHERE node NOT IN (SELECT id FROM nodes)";

    REPORT: Statement = concat!(
        "SELECT day, partner, outcome, NULLIF(tariff, '') AS tariff_json,
             CAST(SUM(messages) AS BIGINT) AS messages, CAST(SUM(parts) AS BIGINT) AS parts
         FROM ", all_usage!(), "
         WHERE day BETWEEN :first AND :last AND partner = COALESCE(:partner, partner)
         AND outcome <> 'quota'
         GROUP BY day, partner, outcome, tariff HAVING SUM(messages) > 0
         ORDER BY day, partner, outcome, tariff LIMIT :limit"
    );

    WAITING: Statement = concat!(
        "SELECT partner, CAST(SUM(messages) AS BIGINT) AS waiting FROM ", all_usage!(), "
         WHERE outcome = 'waiting' GROUP BY partner HAVING SUM(messages) > 0 ORDER BY waiting DESC"
    );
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

/// Adds a transaction's changes to the usage.
pub async fn add(
    connection: &Connection,
    store: &Store,
    deltas: &BTreeMap<UsageKey, UsageDelta>,
) -> Result<(), StoreError> {
    let mut totals = Vec::new();
    let mut changes = Vec::new();
    for (key, delta) in deltas {
        if *delta == UsageDelta::default() {
            continue;
        }
        let UsageKey { day, outcome, .. } = *key;
        let UsageDelta { messages, parts } = *delta;
        let partner = &key.partner;
        // The tariff is part of the primary key, so "none" is an empty string and not NULL.
        let tariff = match &key.tariff {
            Some(tariff) => json(tariff)?,
            None => String::new(),
        };

        if store.is_shared() {
            let id: Id = store.new_id();
            let node = store.node();
            changes.push(params! { id, node, day, partner, outcome, tariff, messages, parts });
        } else {
            totals.push(params! { day, partner, outcome, tariff, messages, parts });
        }
    }
    connection.run_bulk(&ADD, totals).await?;
    connection.run_bulk(&APPEND, changes).await?;
    Ok(())
}

/// Moves a node's own rows of `usage_changes` into `usage`. The caller must hold
/// `LockClass::Totals`.
///
/// The node's rows up to the id `after` must have been moved already. Starting after them spares a
/// scan of the deleted rows, which the table keeps while a backup is running.
pub(super) async fn fold_own(
    connection: &Connection,
    node: NodeId,
    after: Id,
) -> Result<(), StoreError> {
    connection.run(&FOLD_OWN, params! { after, node }).await?;
    connection.run(&DELETE_OWN, params! { after, node }).await?;
    Ok(())
}

/// Moves into `usage` the changes of every node that has no row in `nodes`. The transaction must be
/// exclusive.
pub async fn fold_abandoned(connection: &Connection) -> Result<(), StoreError> {
    connection.run(&FOLD_ABANDONED, params! {}).await?;
    connection.run(&DELETE_ABANDONED, params! {}).await?;
    Ok(())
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
