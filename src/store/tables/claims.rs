//! Claiming and releasing the rows of an outbox table.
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

use crate::model::id::{IdType, NodeId};
use crate::model::partner::PartnerId;
use crate::model::time::Timestamp;
use crate::store::db::{BulkStatement, Connection, FromColumn, Key, Row, Statement, params};
use crate::store::{Store, StoreError};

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

                // A cluster's nodes run this every second. So it reads one index entry for each
                // lane, by jumping past the greatest possible `ready_at` of the previous lane.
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

                CLAIM: Statement = concat!(
                    "UPDATE ", stringify!($table), " SET claimed_by = :node WHERE id IN (
                         SELECT id FROM ", stringify!($table), "
                         WHERE partner = :partner AND lane = :lane
                         AND ready_at <= :now AND claimed_by IS NULL
                         ORDER BY ready_at, id LIMIT :limit)
                     RETURNING id"
                );

                NEXT_READY: Statement = concat!(
                    "SELECT ready_at FROM ", stringify!($table), "
                     WHERE partner = :partner AND lane = :lane
                     AND ready_at IS NOT NULL AND claimed_by IS NULL
                     ORDER BY ready_at LIMIT 1"
                );
            }

            /// This table's statements, completed by the one that reads its rows.
            pub fn with_load(load: &'static BulkStatement) -> OutboxStatements {
                OutboxStatements {
                    release_abandoned: &RELEASE_ABANDONED,
                    lanes_on_sqlite: &LANES_ON_SQLITE,
                    lanes_on_postgres: &LANES_ON_POSTGRES,
                    release: &RELEASE,
                    claim: &CLAIM,
                    next_ready: &NEXT_READY,
                    load,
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
    /// Takes ids, and returns the rows that [`OutboxRow::read`] reads.
    load: &'static BulkStatement,
}

/// A piece of work that waits in an outbox table.
pub trait OutboxRow: Sized {
    type Id: IdType;
    /// `Display` writes the lane as it is stored.
    type Lane: Clone + PartialEq + Display + FromColumn;

    fn statements() -> OutboxStatements;

    fn id(&self) -> Self::Id;

    fn read(row: &Row, key: &Key) -> Result<Self, StoreError>;
}

/// A lane in which an unclaimed row is ready at `ready_at`.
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

/// Claims for this node up to `limit` rows of a lane that are ready, and returns them by id.
pub async fn claim<T: OutboxRow>(
    connection: &mut Connection,
    store: &Store,
    partner: &PartnerId,
    lane: &T::Lane,
    now: Timestamp,
    limit: usize,
) -> Result<Vec<T>, StoreError> {
    let statements = T::statements();
    let selection = params! { node: store.node(), partner, lane: lane.to_string(), now, limit };
    let claimed = connection.run(statements.claim, selection).await?;

    let ids = claimed.readable_rows(|row| Ok(params! { id: row.get::<T::Id>("id")? }));
    let rows = connection.run_bulk(statements.load, ids).await?;
    let mut items = rows.readable_rows(|row| T::read(row, store.key()));
    items.sort_by_key(T::id);
    Ok(items)
}

/// Returns when the next unclaimed row of a lane is ready, or `None` if the lane has none.
pub async fn next_ready_at<T: OutboxRow>(
    connection: &mut Connection,
    partner: &PartnerId,
    lane: &T::Lane,
) -> Result<Option<Timestamp>, StoreError> {
    let lane = params! { partner, lane: lane.to_string() };
    let rows = connection.run(T::statements().next_ready, lane).await?;
    rows.first(|row| row.get("ready_at"))
}

/// Releases the claims that `node` has on the rows `ids`.
pub async fn release<T: OutboxRow>(
    connection: &mut Connection,
    node: NodeId,
    ids: &[T::Id],
) -> Result<(), StoreError> {
    let rows = ids.iter().map(|&id| params! { id, node }).collect();
    connection.run_bulk(T::statements().release, rows).await?;
    Ok(())
}

/// Releases the claims of every node that has no row in `nodes`.
pub async fn release_abandoned<T: OutboxRow>(
    connection: &mut Connection,
) -> Result<(), StoreError> {
    connection
        .run(T::statements().release_abandoned, params! {})
        .await?;
    Ok(())
}

impl Store {
    /// Returns each lane that has unclaimed rows, with the time of its earliest row.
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
}
