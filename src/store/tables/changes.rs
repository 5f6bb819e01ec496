//! The table `changes`: a log from which the nodes of a cluster update what they have in memory.
//!
//! A row names what has changed. The new value is read from its own table. Only PostgreSQL has this
//! table. Its ids count up by one, in the order of the commits.

use std::sync::Arc;

use super::partners::read_partner;
use crate::model::id::ChangeId;
use crate::model::messaging::subscription::{Subscription, SubscriptionKind};
use crate::model::partner::{Partner, PartnerId};
use crate::model::sms::address::Address;
use crate::store::db::{Connection, Key, LockClass, Row, Topic, params, statements};
use crate::store::{Store, StoreError};

/// How many rows of `changes` are kept. A node that is further behind loads all partners and
/// subscriptions again.
const KEPT_ROWS: i64 = 10_000;

/// Values of the column `kind`, besides the names of [`SubscriptionKind`].
const PARTNER_KIND: &str = "";
const RECALL_KIND: &str = "recall";

statements! {
    APPEND: Statement on Postgres = "
        WITH newest AS (SELECT COALESCE(MAX(id), 0) AS id FROM changes),
            old AS (DELETE FROM changes WHERE id <= (SELECT id FROM newest) - :kept_rows)
        INSERT INTO changes (id, partner, kind, name)
        SELECT id + 1, :partner, :kind, :name FROM newest
        RETURNING id";

    FROM_ID: Statement on Postgres = "
        SELECT c.id AS change_id, c.partner, c.kind, c.name,
            p.id, p.since, p.secrets, p.profile, r.route
        FROM changes c
        LEFT JOIN partners p ON p.id = c.partner AND c.kind = ''
        LEFT JOIN routes r ON (r.partner, r.kind, r.name) = (c.partner, c.kind, c.name)
        WHERE c.id >= :first ORDER BY c.id";
}

/// Which outbox items every node must drop from memory and read again from the database.
#[derive(Clone)]
pub enum Recall {
    /// All waiting SMS and callbacks.
    Everything,
    /// The waiting SMS to one phone.
    JobsFor(Address),
}

/// What a new row of the table `changes` is about.
pub enum Subject<'a> {
    Partner(&'a PartnerId),
    Subscription(&'a Subscription),
    Recall(&'a Recall),
}

/// A row of the table `changes`, with the current value of the partner or subscription that it
/// names. `current` is `None` if that has been deleted.
pub enum Change {
    Partner {
        id: PartnerId,
        current: Option<Arc<Partner>>,
    },
    Subscription {
        partner: PartnerId,
        kind: SubscriptionKind,
        name: String,
        current: Option<Arc<Subscription>>,
    },
    Recall(Recall),
}

/// Logs a change and announces it to the other nodes. Returns its id, or `None` on SQLite.
pub async fn append(
    connection: &Connection,
    store: &Store,
    subject: Subject<'_>,
) -> Result<Option<ChangeId>, StoreError> {
    if !connection.is_postgres() {
        return Ok(None);
    }

    let row = match subject {
        Subject::Partner(partner) => {
            params! { kept_rows: KEPT_ROWS, partner, kind: PARTNER_KIND, name: "" }
        }
        Subject::Subscription(subscription) => params! {
            kept_rows: KEPT_ROWS,
            partner: &subscription.partner,
            kind: subscription.kind.name(),
            name: &subscription.name,
        },
        Subject::Recall(Recall::Everything) => {
            params! { kept_rows: KEPT_ROWS, partner: "", kind: RECALL_KIND, name: "" }
        }
        Subject::Recall(Recall::JobsFor(phone)) => {
            params! { kept_rows: KEPT_ROWS, partner: "", kind: RECALL_KIND, name: phone }
        }
    };
    connection.lock_all(LockClass::Changes).await?;
    let appended = connection.run(&APPEND, row).await?;
    connection
        .script(&Topic::Directory.notify_sql(store.node()))
        .await?;
    Ok(Some(appended.single()?.get("id")?))
}

/// Returns the changes after `last_seen`, in order.
///
/// Returns `None` if the log cannot say what has changed: it no longer has `last_seen`, or it has a
/// kind of change that only a newer version knows.
pub async fn after(
    connection: &Connection,
    key: &Key,
    last_seen: ChangeId,
) -> Result<Option<Vec<Change>>, StoreError> {
    let rows = connection
        .run(&FROM_ID, params! { first: last_seen })
        .await?;
    if rows.first(|row| row.get("change_id"))? != Some(last_seen) {
        return Ok(None);
    }

    let mut changes = Vec::new();
    for row in rows.iter().skip(1) {
        match read_change(row, key)? {
            Some(change) => changes.push(change),
            None => return Ok(None),
        }
    }
    Ok(Some(changes))
}

/// Reads a row of `changes`. Returns `None` for an unknown kind of change.
fn read_change(row: &Row, key: &Key) -> Result<Option<Change>, StoreError> {
    let kind: String = row.get("kind")?;

    if kind == RECALL_KIND {
        let phone: Address = row.get("name")?;
        let recall = if phone.bare().is_empty() {
            Recall::Everything
        } else {
            Recall::JobsFor(phone)
        };
        return Ok(Some(Change::Recall(recall)));
    }

    if kind == PARTNER_KIND {
        let current = match row.optional::<PartnerId>("id")? {
            Some(_) => Some(read_partner(row, key)?),
            None => None,
        };
        return Ok(Some(Change::Partner {
            id: row.get("partner")?,
            current,
        }));
    }

    let Some(kind) = SubscriptionKind::ALL
        .into_iter()
        .find(|known| known.name() == kind)
    else {
        tracing::warn!(kind, "another node has logged an unknown kind of change");
        return Ok(None);
    };
    Ok(Some(Change::Subscription {
        partner: row.get("partner")?,
        kind,
        name: row.get("name")?,
        current: row.json("route")?,
    }))
}
