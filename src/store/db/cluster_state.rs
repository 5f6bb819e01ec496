//! What a transaction on PostgreSQL learns when it begins, and the ids that it may use.
//!
//! Each transaction draws a block of ids from the sequence `id_blocks`. So no two nodes make the
//! same id, no row is rewritten for it, and ids do not depend on any node's clock. A transaction's
//! ids are greater than those of every transaction that began before it.

use std::ops::Range;
use std::time::Duration;

use tokio_postgres::error::SqlState;

use super::connection::Connection;
use super::locks::wait_for_open_transactions;
use super::migrations;
use super::parameter::params;
use super::readers::Readers;
use super::statement::statements;
use crate::model::id::{ChangeId, Id, NodeId};
use crate::model::time::Timestamp;
use crate::store::StoreError;

/// A node refuses to write while its clock differs from the database's by more than this.
pub const MAX_CLOCK_SKEW: Duration = Duration::from_secs(30);

/// How many ids one transaction may use.
const IDS_PER_BLOCK: i64 = 1 << 20;

/// The SQL for the database's clock, in milliseconds since the Unix epoch.
macro_rules! database_now {
    () => {
        "(extract(epoch FROM clock_timestamp()) * 1000)::bigint"
    };
}
pub(in crate::store) use database_now;

statements! {
    READ: Statement on Postgres = concat!(
        "SELECT nextval('id_blocks') + id_offset AS id_block, oldest_writer,
             (SELECT COALESCE(MAX(id), 0) FROM changes) AS last_change,
             (SELECT COUNT(*) FROM nodes WHERE id = :node) AS is_member, ",
        database_now!(), " AS database_time FROM cluster"
    );

    LAST_BLOCK: Statement on Postgres = "
        SELECT COALESCE(pg_sequence_last_value('id_blocks'), 0) + id_offset AS id_block
        FROM cluster";

    SKIP_BLOCKS: Statement on Postgres = "
        UPDATE cluster SET id_offset = GREATEST(id_offset, :last_used - currval('id_blocks'))";
}

/// What a transaction on PostgreSQL reads about the cluster, once it has the write lock.
#[derive(Clone, Copy)]
pub struct ClusterState {
    id_block: i64,
    /// The newest row of `changes`.
    pub last_change: ChangeId,
    /// Whether this node has a row in `nodes`. Another node deletes that row if this node's
    /// heartbeats stop.
    pub is_member: bool,
}

impl ClusterState {
    /// Reads the state, and draws the transaction's ids. Fails if this node must not write, because
    /// its clock is wrong or the schema is too new for it.
    pub(super) async fn read(connection: &Connection, node: NodeId) -> Result<Self, StoreError> {
        let asked_at = Timestamp::now();
        let rows = connection
            .run(&READ, params! { node })
            .await
            .map_err(add_grant_advice)?;
        let answered_at = Timestamp::now();

        let row = rows.single()?;
        check_clock(row.get("database_time")?, asked_at, answered_at)?;
        if row.get::<i64>("oldest_writer")? > migrations::NEWEST {
            return Err(StoreError::SchemaTooNew);
        }
        Ok(Self {
            id_block: row.get("id_block")?,
            last_change: row.get("last_change")?,
            is_member: row.get("is_member")?,
        })
    }

    /// The ids that belong to the transaction.
    pub(super) fn ids(self) -> Range<Id> {
        first_id_of(self.id_block)..first_id_of(self.id_block.saturating_add(1))
    }
}

/// Names the fix if the role may not use the sequence, as after `pg_restore --no-acl`.
fn add_grant_advice(error: StoreError) -> StoreError {
    let is_refused = error.sql_state() == Some(&SqlState::INSUFFICIENT_PRIVILEGE);
    if !is_refused || !error.to_string().contains("id_blocks") {
        return error;
    }
    StoreError::Unsuitable(format!(
        "{error}; its owner can run `GRANT USAGE, SELECT ON SEQUENCE id_blocks TO ROLE`"
    ))
}

fn first_id_of(block: i64) -> Id {
    Id(block.saturating_mul(IDS_PER_BLOCK))
}

/// Compares the database's time with this node's, which was read before and after it.
fn check_clock(
    database_time: Timestamp,
    asked_at: Timestamp,
    answered_at: Timestamp,
) -> Result<(), StoreError> {
    let ahead = asked_at.since(database_time);
    let behind = database_time.since(answered_at);
    let (skew, direction) = if ahead > behind {
        (ahead, "ahead of")
    } else {
        (behind, "behind")
    };

    if skew > MAX_CLOCK_SKEW {
        return Err(StoreError::ClockSkew {
            skew: Duration::from_secs(skew.as_secs()),
            direction,
        });
    }
    Ok(())
}

/// Makes the ids of all later transactions greater than `highest`. The transaction must be
/// exclusive.
pub(super) async fn skip_ids_through(
    connection: &Connection,
    highest: Id,
) -> Result<(), StoreError> {
    let last_used = highest.0 / IDS_PER_BLOCK;
    connection.send(&SKIP_BLOCKS, params! { last_used }).await
}

/// Returns an id above those of all rows that are committed now. Before it returns, every
/// transaction that may use a lower id has ended.
pub(super) async fn settled_id(readers: &Readers) -> Result<Id, StoreError> {
    // A transaction takes the write lock before it draws its block. So any transaction that has one
    // of these blocks, and is still open, is among those that are awaited next.
    let rows = readers.run(&LAST_BLOCK, params! {}).await?;
    let last_block: i64 = rows.single()?.get("id_block")?;

    wait_for_open_transactions(readers).await?;
    Ok(first_id_of(last_block.saturating_add(1)))
}
