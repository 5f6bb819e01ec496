//! Moving work from an outbox table into memory. The statements are the same for every such table.

use super::StoreError;
use super::key::Key;
use super::outbox::Outbox;
use super::round::Round;
use super::sql::{Connection, Row, SetSql, cells, sound};
use crate::model::id::Id;

pub struct Statements {
    pub release_all: &'static str,
    pub lanes: &'static str,
    pub release: SetSql,
    pub claim: &'static str,
    pub next: &'static str,
    pub load: SetSql,
}

/// The statements for `$table`. `$live` narrows the search for claimed rows; `$load` reads the rows `r` as items.
macro_rules! statements {
    ($table:literal, $live:literal, $load:expr) => {
        $crate::store::claims::Statements {
            release_all: concat!("UPDATE ", $table, " SET claimed_by = NULL WHERE claimed_by IS NOT NULL AND ", $live),
            lanes: concat!(
                "SELECT partner, lane, MIN(ready_at) FROM ",
                $table,
                " WHERE ready_at IS NOT NULL AND claimed_by IS NULL GROUP BY partner, lane"
            ),
            release: $crate::store::sql::SetSql::new(
                "id",
                concat!("UPDATE ", $table, " SET claimed_by = NULL WHERE id IN (SELECT id FROM {rows})"),
            ),
            claim: concat!(
                "UPDATE ",
                $table,
                " SET claimed_by = $1 WHERE id IN (SELECT id FROM ",
                $table,
                " WHERE partner = $2 AND lane = $3 AND ready_at <= $4 AND claimed_by IS NULL
                  ORDER BY ready_at, id LIMIT $5) RETURNING id"
            ),
            next: concat!(
                "SELECT ready_at FROM ",
                $table,
                " WHERE partner = $1 AND lane = $2 AND ready_at IS NOT NULL AND claimed_by IS NULL
                  ORDER BY ready_at LIMIT 1"
            ),
            load: $crate::store::sql::SetSql::new("id", $load),
        }
    };
}
pub(super) use statements;

/// The item of an outbox table, which has the columns `id`, `partner`, `lane`, `ready_at` and `claimed_by`.
pub trait Queued: Sized {
    fn statements() -> &'static Statements;
    /// Reads a row of `load`, whose first column is the id.
    fn read(row: &Row, key: &Key) -> Result<Self, StoreError>;
}

/// Frees what the last run held, and finds the lanes that have work.
pub async fn recover<T: Queued>(connection: &mut Connection, outbox: &Outbox<T>) -> Result<(), StoreError> {
    connection.run(T::statements().release_all, &[]).await?;
    for row in connection.run(T::statements().lanes, &[]).await? {
        outbox.note_stored(&row.get::<&str>(0)?.into(), row.get(1)?, row.time(2)?);
    }
    Ok(())
}

impl Round<'_> {
    pub async fn release_strays<T: Queued>(&mut self, outbox: &Outbox<T>) -> Result<(), StoreError> {
        let strays = outbox.begin().into_iter().map(|id| cells![id]).collect();
        self.connection.run_set(&T::statements().release, strays).await.map(drop)
    }

    /// Claims rows for the lanes that run low.
    pub async fn refill<T: Queued>(&mut self, outbox: &Outbox<T>) -> Result<(), StoreError> {
        let sql = T::statements();
        for want in outbox.wants(self.now) {
            let lane = &*want.lane;
            let claim = cells![self.store.run, &want.partner, lane, self.now, want.room];
            let ids = sound(&self.connection.run(sql.claim, &claim).await?, |row| Ok(cells![row.id(0)?]));
            let rows = self.connection.run_set(&sql.load, ids).await?;
            let mut items: Vec<(Id, T)> = sound(&rows, |row| Ok((row.id(0)?, T::read(row, &self.store.key)?)));
            items.sort_by_key(|(id, _)| *id);
            let next = self.connection.run(sql.next, &cells![&want.partner, lane]).await?;
            outbox.fill(&want, items, next.first().map(|row| row.time(0)).transpose()?);
        }
        Ok(())
    }
}
