//! Moving work from an outbox table into memory. The statements are the same for every such table.

use super::connection::Readers;
use super::key::Key;
use super::outbox::{Outbox, Want};
use super::round::Round;
use super::sql::{Row, SetSql, cells, sound};
use super::{Store, StoreError};
use crate::model::id::Id;
use crate::model::partner::PartnerId;
use crate::model::routing::LaneState;
use crate::model::time::Timestamp;

pub struct Statements {
    pub free: &'static str,
    /// For SQLite, and for PostgreSQL.
    pub lanes: [&'static str; 2],
    pub release: SetSql,
    pub claim: &'static str,
    pub next: &'static str,
    pub load: SetSql,
}

/// The statements for `$table`. `$live` narrows the search for claimed rows; `$load` reads the rows `r` as items.
macro_rules! statements {
    ($table:literal, $live:literal, $load:expr) => {
        $crate::store::claims::Statements {
            free: concat!(
                "UPDATE ", $table, " SET claimed_by = NULL
                 WHERE claimed_by IS NOT NULL AND claimed_by NOT IN (SELECT id FROM nodes) AND ", $live
            ),
            lanes: [
                concat!(
                    "SELECT partner, lane, MIN(ready_at) FROM ", $table,
                    " WHERE ready_at IS NOT NULL AND claimed_by IS NULL GROUP BY partner, lane"
                ),
                // It is asked every second, so it hops from lane to lane.
                concat!(
                    "WITH RECURSIVE lanes (partner, lane, ready_at) AS (SELECT '', '', 0::bigint UNION ALL
                     SELECT n.* FROM lanes l, LATERAL (SELECT partner, lane, ready_at FROM ", $table,
                    " WHERE ready_at IS NOT NULL AND claimed_by IS NULL AND (partner, lane, ready_at) > (l.partner, l.lane, 9223372036854775807)
                      ORDER BY partner, lane, ready_at LIMIT 1) n) SELECT * FROM lanes WHERE partner <> ''"
                ),
            ],
            release: $crate::store::sql::SetSql::new(
                "id, run",
                concat!("UPDATE ", $table, " SET claimed_by = NULL FROM {rows} WHERE ", $table, ".id = r.id AND claimed_by = r.run"),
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

    /// Says of each lane what this node does with it. It may hold locks.
    fn gate(_: &Store, _: Timestamp) -> impl Fn(&PartnerId, &str) -> LaneState {
        |_, _| LaneState::Open
    }

    /// Whether an item that has been claimed for `want` may go. If not, this deals with it.
    fn may_go(&self, _: &Store, _: &Want, _: Timestamp) -> bool {
        true
    }
}

/// Finds the lanes that have unclaimed rows.
pub async fn discover<T: Queued>(readers: &Readers, outbox: &Outbox<T>) -> Result<(), StoreError> {
    for row in readers
        .run(
            T::statements().lanes[usize::from(matches!(readers, Readers::Postgres(_)))],
            &[],
        )
        .await?
    {
        outbox.note_stored(&row.get::<&str>(0)?.into(), row.get(1)?, row.time(2)?);
    }
    Ok(())
}

impl Round<'_> {
    pub async fn release<T: Queued>(&mut self, ids: Vec<Id>) -> Result<(), StoreError> {
        self.outcomes.left_for_others |= !ids.is_empty();
        if let Some(fresh) = &mut self.fresh {
            ids.iter().for_each(|id| drop(fresh.take(*id)));
        }
        let rows = ids
            .into_iter()
            .map(|id| cells![id, self.store.run])
            .collect();
        self.connection
            .run_set(&T::statements().release, rows)
            .await
            .map(drop)
    }

    /// Gives up the lanes that this node cannot serve, and claims rows for those that run low.
    pub async fn refill<T: Queued>(&mut self, outbox: &Outbox<T>) -> Result<(), StoreError> {
        let (sql, evicted) = (T::statements(), outbox.evict(T::gate(self.store, self.now)));
        self.release::<T>(evicted).await?;
        let wants = outbox.wants(self.now, T::gate(self.store, self.now));
        for want in wants {
            let lane = &*want.lane;
            let claim = cells![self.store.run, &want.partner, lane, self.now, want.room];
            let ids = sound(&self.connection.run(sql.claim, &claim).await?, |row| {
                Ok(cells![row.id(0)?])
            });
            let rows = self.connection.run_set(&sql.load, ids).await?;
            let mut items: Vec<(Id, T)> = sound(&rows, |row| {
                Ok((row.id(0)?, T::read(row, &self.store.key)?))
            });
            items.retain(|(_, item)| item.may_go(self.store, &want, self.now));
            items.sort_by_key(|(id, _)| *id);
            let next = self
                .connection
                .run(sql.next, &cells![&want.partner, lane])
                .await?;
            outbox.fill(
                &want,
                items,
                next.first().map(|row| row.time(0)).transpose()?,
            );
        }
        Ok(())
    }
}
