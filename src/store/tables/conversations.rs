//! The table `conversations`: which partner last wrote to a phone from a service number. Only
//! partners that take replies on that number are recorded.

use std::collections::{BTreeMap, HashMap};

use crate::model::partner::PartnerId;
use crate::model::sms::address::Address;
use crate::model::time::Timestamp;
use crate::store::StoreError;
use crate::store::db::{Connection, params, statements};

statements! {
    SAVE: BulkStatement("number text, phone text, partner text, expires_at bigint") = "
        INSERT INTO conversations ({columns}) SELECT * FROM {rows} WHERE true
        ON CONFLICT (number, phone)
        DO UPDATE SET partner = excluded.partner, expires_at = excluded.expires_at";

    FIND: BulkStatement("number text, phone text, at bigint") = "
        SELECT c.number, c.phone, c.partner FROM {rows} CROSS JOIN conversations c
        WHERE c.number = r.number AND c.phone = r.phone AND c.expires_at > r.at";

    DELETE_EXPIRED_ON_SQLITE: Statement on Sqlite = "
        DELETE FROM conversations WHERE (number, phone) IN (
            SELECT number, phone FROM conversations WHERE expires_at < :now LIMIT :limit)
        RETURNING 1";

    /// `ctid` is a row's place in the table, which cannot change while the row is locked.
    DELETE_EXPIRED_ON_POSTGRES: Statement on Postgres = "
        DELETE FROM conversations WHERE ctid IN (
            SELECT ctid FROM conversations WHERE expires_at < :now LIMIT :limit
            FOR UPDATE SKIP LOCKED)
        RETURNING 1";
}

/// A service number and a phone. Only their digits count, whatever type of number the SMSC gave.
#[derive(PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Conversation {
    number: String,
    phone: String,
}

impl Conversation {
    pub fn between(number: &Address, phone: &Address) -> Self {
        Self {
            number: number.bare().to_owned(),
            phone: phone.bare().to_owned(),
        }
    }
}

/// Records which partner last wrote to each phone from each service number. That partner gets the
/// phone's replies until `expires_at`.
pub async fn save(
    connection: &Connection,
    last_senders: &BTreeMap<Conversation, PartnerId>,
    expires_at: Timestamp,
) -> Result<(), StoreError> {
    let mut rows = Vec::new();
    for (Conversation { number, phone }, partner) in last_senders {
        rows.push(params! { number, phone, partner, expires_at });
    }
    connection.run_bulk(&SAVE, rows).await?;
    Ok(())
}

/// Returns the partner that last wrote in each of `conversations` that has not expired.
pub async fn last_senders(
    connection: &Connection,
    conversations: Vec<Conversation>,
    now: Timestamp,
) -> Result<HashMap<Conversation, PartnerId>, StoreError> {
    let mut rows = Vec::new();
    for Conversation { number, phone } in conversations {
        rows.push(params! { number, phone, at: now });
    }
    let found = connection.run_bulk(&FIND, rows).await?;

    let found = found.readable_rows(|row| {
        let conversation = Conversation {
            number: row.get("number")?,
            phone: row.get("phone")?,
        };
        Ok((conversation, row.get("partner")?))
    });
    Ok(found.into_iter().collect())
}

/// Deletes up to `limit` expired conversations, and returns how many.
pub async fn delete_expired(
    connection: &Connection,
    now: Timestamp,
    limit: usize,
) -> Result<usize, StoreError> {
    let statement = if connection.is_postgres() {
        &DELETE_EXPIRED_ON_POSTGRES
    } else {
        &DELETE_EXPIRED_ON_SQLITE
    };
    let deleted = connection.run(statement, params! { now, limit }).await?;
    Ok(deleted.len())
}
