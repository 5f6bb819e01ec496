//! How much of their daily quotas the partners have used.
//!
//! On SQLite that is read from `usage`. In a cluster, several nodes may accept a partner's messages
//! at once. So each commit also adds its parts to the table `quota_counters`, whose constraint
//! fails the commit that would overrun the quota. A counter starts from the day's total in `usage`.

use super::usage::all_usage;
use crate::model::partner::PartnerId;
use crate::model::time::Day;
use crate::store::StoreError;
use crate::store::db::{Connection, LockClass, params, statements};

/// The SQL for the parts that the partner `r.partner` has used on the day `r.day`.
macro_rules! parts_used {
    () => {
        concat!(
            "COALESCE(
                 (SELECT c.used FROM quota_counters c WHERE c.partner = r.partner AND c.day = r.day
                  ORDER BY c.used DESC LIMIT 1),
                 (SELECT SUM(parts)::bigint FROM ",
            all_usage!(),
            " WHERE day = r.day AND partner = r.partner AND outcome = 'quota'), 0)"
        )
    };
}

statements! {
    USED_ON_SQLITE: BulkStatement("day bigint, partner text") on Sqlite = "
        SELECT u.partner, u.parts FROM {rows} CROSS JOIN usage u
        WHERE u.day = r.day AND u.partner = r.partner AND u.outcome = 'quota'";

    USED_ON_POSTGRES: BulkStatement("day bigint, partner text") on Postgres =
        concat!("SELECT r.partner, ", parts_used!(), " AS parts FROM {rows}");

    /// Replaces a partner's counter by a higher one, and deletes its counters of earlier days.
    /// Yesterday's is kept, because another node's clock may not have reached midnight yet.
    ADD: Statement on Postgres = concat!(
        "WITH before AS MATERIALIZED (
             SELECT ", parts_used!(), " AS used FROM (SELECT :partner::text, :day::bigint)
                 AS r (partner, day)),
         replaced AS (
             DELETE FROM quota_counters
             WHERE partner = :partner AND day = :day AND used = (SELECT used FROM before)),
         old AS (DELETE FROM quota_counters WHERE partner = :partner AND day < :day - 1)
         INSERT INTO quota_counters (partner, day, used, quota)
         SELECT :partner, :day, used + :parts, :quota FROM before"
    );

    RESET: Statement on Postgres = "DELETE FROM quota_counters WHERE partner = :partner";
}

/// The parts that one transaction takes from a partner's daily quota.
pub struct QuotaUse {
    pub partner: PartnerId,
    pub parts: usize,
    pub quota: usize,
}

/// Returns how many parts of its quota each of `partners` has used on `day`. A partner that has
/// used none may be left out.
pub async fn used(
    connection: &Connection,
    partners: Vec<&PartnerId>,
    day: Day,
) -> Result<Vec<(PartnerId, usize)>, StoreError> {
    let statement = if connection.is_postgres() {
        &USED_ON_POSTGRES
    } else {
        &USED_ON_SQLITE
    };
    let rows = partners.into_iter().map(|partner| params! { day, partner });
    let used = connection.run_bulk(statement, rows.collect()).await?;
    used.all(|row| Ok((row.get("partner")?, row.get("parts")?)))
}

/// Adds to the partners' counters for `day`. If another node has used so much meanwhile that a
/// quota is overrun, the transaction fails with a [conflict](StoreError::is_conflict).
///
/// Call it before the same parts are added to the usage, and after the transaction's last query, so
/// that the counters are locked for no round trip.
pub async fn add(connection: &Connection, uses: &[QuotaUse], day: Day) -> Result<(), StoreError> {
    if !connection.is_postgres() {
        return Ok(());
    }

    let partners: Vec<&str> = uses.iter().map(|each| &*each.partner).collect();
    connection.lock(LockClass::Quota, partners).await?;
    for QuotaUse {
        partner,
        parts,
        quota,
    } in uses
    {
        let counter = params! { partner, day, parts: *parts, quota: *quota };
        connection.run(&ADD, counter).await?;
    }
    Ok(())
}

/// Deletes a partner's counters when the partner changes. A counter misses whatever is sent while
/// the partner has no quota, so it must start from the usage again.
pub async fn reset(connection: &Connection, partner: &PartnerId) -> Result<(), StoreError> {
    if connection.is_postgres() {
        connection.run(&RESET, params! { partner }).await?;
    }
    Ok(())
}
