//! Claiming and releasing the rows of an outbox table. A node claims a row to load it into memory
//! and send it, and no other node takes the row until it is released.
//!
//! `deliveries` and `callbacks` are both outbox tables. They share these columns, and so these
//! statements:
//!
//! | Column | Meaning |
//! |---|---|
//! | `partner`, `lane` | The queue that the row waits in |
//! | `ready_at` | When the row's work may start. NULL if it has no work |
//! | `claimed_by` | The node that has the row in memory. NULL if it waits in the table only |

use std::fmt::Display;
use std::time::Duration;

use futures_util::try_join;

use crate::model::id::{IdType, NodeId};
use crate::model::partner::PartnerId;
use crate::model::sms::address::Address;
use crate::model::time::Timestamp;
use crate::store::db::{BulkStatement, Connection, FromColumn, Key, Row, Statement, params};
use crate::store::{Store, StoreError};

/// How soon a node tries again to claim rows that another node had locked.
const RETRY_LOCKED_AFTER: Duration = Duration::from_millis(20);

/// Declares a module, named like `$table`, with the outbox statements for that table.
///
/// `$unfinished` is a condition that every claimed row meets. It lets SQLite use an index.
macro_rules! outbox_statements {
    ($table:ident, $unfinished:literal) => {
        pub(in crate::store) mod $table {
            use super::OutboxStatements;
            use crate::store::db::{BulkStatement, statements};

            statements! {
                RELEASE_ABANDONED: Statement = concat!(
                    "UPDATE ", stringify!($table), " SET claimed_by = NULL
                     WHERE claimed_by IS NOT NULL AND claimed_by NOT IN (SELECT id FROM nodes)
                     AND ", $unfinished
                );

                LANES_ON_SQLITE: Statement on Sqlite = concat!(
                    "SELECT partner, lane, MIN(ready_at) AS ready_at FROM ", stringify!($table),
                    " WHERE ready_at IS NOT NULL AND claimed_by IS NULL GROUP BY partner, lane"
                );

                // Lists the queues (lanes) that have unclaimed rows. Each node of a cluster runs
                // this every second, so it reads only one index entry for each lane, by jumping
                // past the greatest possible `ready_at` of the previous lane.
                LANES_ON_POSTGRES: Statement on Postgres = concat!(
                    "WITH RECURSIVE lanes (partner, lane, ready_at) AS (
                         SELECT '', '', 0::bigint
                         UNION ALL
                         SELECT n.* FROM lanes l, LATERAL (
                             SELECT partner, lane, ready_at FROM ", stringify!($table), "
                             WHERE ready_at IS NOT NULL AND claimed_by IS NULL
                             AND (partner, lane, ready_at)
                                 > (l.partner, l.lane, 9223372036854775807)
                             ORDER BY partner, lane, ready_at LIMIT 1) n)
                     SELECT * FROM lanes WHERE partner <> ''"
                );

                RELEASE: BulkStatement("id bigint, node bigint") = concat!(
                    "UPDATE ", stringify!($table), " SET claimed_by = NULL FROM {rows}
                     WHERE ", stringify!($table), ".id = r.id AND claimed_by = r.node"
                );

                // A row that another node is claiming is skipped.
                CLAIM: Statement = concat!(
                    "UPDATE ", stringify!($table), " SET claimed_by = :node WHERE id IN (
                         SELECT id FROM ", stringify!($table), "
                         WHERE partner = :partner AND lane = :lane
                         AND ready_at <= :now AND claimed_by IS NULL
                         ORDER BY ready_at, id LIMIT :limit [[FOR NO KEY UPDATE SKIP LOCKED]])
                     RETURNING id"
                );

                NEXT_READY: Statement = concat!(
                    "SELECT ready_at FROM ", stringify!($table), "
                     WHERE partner = :partner AND lane = :lane
                     AND ready_at IS NOT NULL AND claimed_by IS NULL
                     ORDER BY ready_at LIMIT 1"
                );
            }

            /// Returns this table's outbox statements, together with `load`, the statement that
            /// reads its rows by id.
            pub fn with_load(load: &'static BulkStatement) -> OutboxStatements {
                OutboxStatements {
                    release_abandoned: &RELEASE_ABANDONED,
                    lanes_on_sqlite: &LANES_ON_SQLITE,
                    lanes_on_postgres: &LANES_ON_POSTGRES,
                    release: &RELEASE,
                    claim: &CLAIM,
                    next_ready: &NEXT_READY,
                    load,
                    pauses: None,
                }
            }
        }
    };
}

outbox_statements!(deliveries, "due_at IS NOT NULL");
outbox_statements!(callbacks, "true");

/// The statements of one outbox table.
pub struct OutboxStatements {
    release_abandoned: &'static Statement,
    lanes_on_sqlite: &'static Statement,
    lanes_on_postgres: &'static Statement,
    release: &'static BulkStatement,
    claim: &'static Statement,
    next_ready: &'static Statement,
    /// The statement that selects rows by id, with the columns that [`OutboxRow::read`] needs.
    load: &'static BulkStatement,
    /// The statement that lists the paused queues (lanes), if the table's lanes can be paused.
    pauses: Option<&'static Statement>,
}

impl OutboxStatements {
    /// Adds the statement that lists the queues (lanes) that are paused at `:now`, with the columns
    /// of a [`LanePause`].
    pub(super) fn with_pauses(self, pauses: &'static Statement) -> Self {
        Self {
            pauses: Some(pauses),
            ..self
        }
    }
}

/// A piece of work that waits in an outbox table.
pub trait OutboxRow: Sized {
    type Id: IdType;
    /// The name of the queue that a row waits in. Its `Display` form is stored in the column
    /// `lane`.
    type Lane: Clone + PartialEq + Display + FromColumn;

    fn statements() -> OutboxStatements;

    fn id(&self) -> Self::Id;

    /// Returns the phone for whose earlier items in the same queue (lane) this item waits, or
    /// `None` if the outbox may hand it out in parallel with any other item.
    fn ordered_by(&self) -> Option<&Address> {
        None
    }

    fn read(row: &Row, key: &Key) -> Result<Self, StoreError>;
}

/// An outbox queue (lane) with a row that no node has claimed, and that may be sent from `ready_at`
/// on.
pub struct ReadyLane<T: OutboxRow> {
    pub partner: PartnerId,
    pub lane: T::Lane,
    pub ready_at: Timestamp,
}

impl<T: OutboxRow> ReadyLane<T> {
    pub(super) fn read(row: &Row) -> Result<Self, StoreError> {
        Ok(Self {
            partner: row.get("partner")?,
            lane: row.get("lane")?,
            ready_at: row.get("ready_at")?,
        })
    }
}

/// An outbox queue (lane) from which nothing may be sent before `until`.
pub struct LanePause<T: OutboxRow> {
    pub partner: PartnerId,
    pub lane: T::Lane,
    pub until: Timestamp,
}

impl<T: OutboxRow> LanePause<T> {
    pub(super) fn read(row: &Row) -> Result<Self, StoreError> {
        Ok(Self {
            partner: row.get("partner")?,
            lane: row.get("lane")?,
            until: row.get("paused_until")?,
        })
    }
}

/// The rows that a node has claimed from an outbox queue (lane).
pub struct Claimed<T> {
    /// The claimed rows, in the order of their ids.
    pub items: Vec<T>,
    /// When the queue's next unclaimed row may be sent, or `None` if the queue has no such row.
    pub next_ready_at: Option<Timestamp>,
}

/// Marks up to `limit` ready rows of an outbox queue (lane) as claimed by this node, and loads
/// them.
pub async fn claim<T: OutboxRow>(
    connection: &Connection,
    store: &Store,
    partner: &PartnerId,
    lane: &T::Lane,
    now: Timestamp,
    limit: usize,
) -> Result<Claimed<T>, StoreError> {
    let statements = T::statements();
    let lane = &lane.to_string();
    let selection = params! { node: store.node(), partner, lane, now, limit };
    let claimed = connection.run(statements.claim, selection).await?;

    let ids = claimed.readable_rows(|row| Ok(params! { id: row.get::<T::Id>("id")? }));
    let (rows, next) = try_join!(
        connection.run_bulk(statements.load, ids),
        connection.run(statements.next_ready, params! { partner, lane }),
    )?;

    let mut items = rows.readable_rows(|row| T::read(row, store.key()));
    items.sort_by_key(T::id);

    // A ready row that was passed over although there was room is locked by another node, which is
    // most likely claiming it. Asking again at once would only find it locked again.
    let mut next_ready_at = next.first(|row| row.get("ready_at"))?;
    if claimed.len() < limit && next_ready_at.is_some_and(|time| time <= now) {
        next_ready_at = Some(now + RETRY_LOCKED_AFTER);
    }
    Ok(Claimed {
        items,
        next_ready_at,
    })
}

/// Clears `claimed_by` in those of the rows `ids` that `node` holds, so that any node may take
/// them.
pub async fn release<T: OutboxRow>(
    connection: &Connection,
    node: NodeId,
    ids: &[T::Id],
) -> Result<(), StoreError> {
    let rows = ids.iter().map(|&id| params! { id, node }).collect();
    connection.run_bulk(T::statements().release, rows).await?;
    Ok(())
}

/// Clears `claimed_by` in the outbox rows held by any node that has no row in `nodes`.
pub async fn release_abandoned<T: OutboxRow>(connection: &Connection) -> Result<(), StoreError> {
    connection
        .run(T::statements().release_abandoned, params! {})
        .await?;
    Ok(())
}

impl Store {
    /// Returns each outbox queue (lane) with rows that no node has claimed, and the earliest
    /// `ready_at` among those rows.
    pub async fn ready_lanes<T: OutboxRow>(&self) -> Result<Vec<ReadyLane<T>>, StoreError> {
        let statements = T::statements();
        let statement = if self.is_shared() {
            statements.lanes_on_postgres
        } else {
            statements.lanes_on_sqlite
        };
        let rows = self.readers().run(statement, params! {}).await?;
        rows.all(ReadyLane::read)
    }

    /// Returns the outbox queues (lanes) that are paused at `now`.
    pub async fn lane_pauses<T: OutboxRow>(
        &self,
        now: Timestamp,
    ) -> Result<Vec<LanePause<T>>, StoreError> {
        let Some(statement) = T::statements().pauses else {
            return Ok(Vec::new());
        };
        let rows = self.readers().run(statement, params! { now }).await?;
        rows.all(LanePause::read)
    }
}
