//! The tables `subscribers` and `identities`: the owners of voicemail boxes, and their SIP URIs.
//!
//! A subscriber's key is `digits`: the MSISDN without its plus.

use std::collections::BTreeMap;

use crate::model::sms::address::Address;
use crate::model::time::Timestamp;
use crate::model::voicemail::subscriber::Subscriber;
use crate::store::db::{Connection, Key, Param, Row, json, params, statements};
use crate::store::{Store, StoreError};

statements! {
    LOAD: BulkStatement("digits text") = "
        SELECT s.number, s.record, s.secrets FROM {rows} CROSS JOIN subscribers s
        WHERE s.digits = r.digits";

    SAVE: BulkStatement("digits text, number text, active_at bigint, record text, secrets text") = "
        INSERT INTO subscribers ({columns}) SELECT * FROM {rows} WHERE true
        ON CONFLICT (digits) DO UPDATE
        SET active_at = excluded.active_at, record = excluded.record, secrets = excluded.secrets";

    FIND: Statement = "SELECT number, record, secrets FROM subscribers WHERE digits = :digits";

    PAGE: Statement = "
        SELECT number, record, secrets FROM subscribers
        WHERE digits > :after ORDER BY digits LIMIT :limit";

    INACTIVE: Statement = "
        SELECT digits FROM subscribers WHERE active_at < :since ORDER BY active_at LIMIT :limit";

    IDENTITY_OWNER: Statement = "SELECT digits FROM identities WHERE uri = :uri";

    CLEAR_IDENTITIES: BulkStatement("digits text") = "
        DELETE FROM identities WHERE digits IN (SELECT * FROM {rows})";

    INSERT_IDENTITIES: BulkStatement("uri text, digits text") = "
        INSERT INTO identities ({columns}) SELECT * FROM {rows} WHERE true ON CONFLICT DO NOTHING";

    IDENTITY_CONFLICTS: BulkStatement("uri text, digits text") = "
        SELECT r.uri AS uri, r.digits AS wanted_by FROM {rows} CROSS JOIN identities i
        WHERE i.uri = r.uri AND i.digits <> r.digits";

    DELETE_MEDIA: Statement = "
        DELETE FROM voicemail_media WHERE id IN (SELECT id FROM voicemails WHERE digits = :digits)";
    DELETE_MESSAGES: Statement = "DELETE FROM voicemails WHERE digits = :digits";
    DELETE_IDENTITIES: Statement = "DELETE FROM identities WHERE digits = :digits";
    DELETE: Statement = "DELETE FROM subscribers WHERE digits = :digits";
}

/// Subscribers by the digits of their numbers.
pub type Subscribers = BTreeMap<String, Subscriber>;

/// Returns the name that binds a subscriber's encrypted secrets to their row: the `owner` argument
/// of `Key::seal`.
///
/// A partner's secrets are bound to its id, which cannot contain a colon, so the two kinds of name
/// never collide.
fn seal_owner(number: &Address) -> String {
    format!("subscriber:{}", number.bare())
}

/// Reads the columns `number`, `record` and `secrets`.
pub(super) fn read_subscriber(row: &Row, key: &Key) -> Result<Subscriber, StoreError> {
    let number: Address = row.get("number")?;
    let sealed: String = row.get("secrets")?;
    Ok(Subscriber {
        secrets: key.unseal(&seal_owner(&number), &sealed)?,
        record: row.json("record")?,
        number,
    })
}

/// Loads the subscribers that exist among `numbers`, which are given as digits.
pub async fn load(
    connection: &mut Connection,
    key: &Key,
    numbers: Vec<&str>,
) -> Result<Subscribers, StoreError> {
    let mut rows = Vec::with_capacity(numbers.len());
    for digits in numbers {
        rows.push(params! { digits });
    }
    let found = connection.run_bulk(&LOAD, rows).await?;

    let mut subscribers = Subscribers::new();
    for subscriber in found.readable_rows(|row| read_subscriber(row, key)) {
        subscribers.insert(subscriber.number.bare().to_owned(), subscriber);
    }
    Ok(subscribers)
}

/// Inserts or replaces subscribers, but not their SIP and tel URIs. No subscriber may be given
/// twice.
pub async fn save(
    connection: &mut Connection,
    key: &Key,
    subscribers: Vec<&Subscriber>,
) -> Result<(), StoreError> {
    let mut rows = Vec::with_capacity(subscribers.len());
    for Subscriber {
        number,
        record,
        secrets,
    } in subscribers
    {
        // If a partner hosts the mailbox, the phone logs in at that partner and not at parlayd.
        // Such a subscriber gets no `active_at`, and so never counts as inactive.
        let active_at = match record.hosted_by {
            Some(_) => None,
            None => record.last_active_at,
        };
        rows.push(params! {
            digits: number.bare(),
            number,
            active_at,
            record: json(record)?,
            secrets: key.seal(&seal_owner(number), secrets)?,
        });
    }
    connection.run_bulk(&SAVE, rows).await?;
    Ok(())
}

/// A URI that a subscriber asked for, and that belongs to another subscriber.
pub struct IdentityConflict {
    pub uri: String,
    /// The number, as digits, of the subscriber who asked for the URI.
    pub wanted_by: String,
}

/// Replaces the subscribers' identities (SIP and tel URIs), and returns the URIs that were refused
/// because another subscriber has them.
pub async fn save_identities(
    connection: &mut Connection,
    subscribers: &[&Subscriber],
) -> Result<Vec<IdentityConflict>, StoreError> {
    let mut owners = Vec::with_capacity(subscribers.len());
    for subscriber in subscribers {
        owners.push(params! { digits: subscriber.number.bare() });
    }
    connection.run_bulk(&CLEAR_IDENTITIES, owners).await?;
    connection
        .run_bulk(&INSERT_IDENTITIES, identity_rows(subscribers))
        .await?;

    let conflicts = connection
        .run_bulk(&IDENTITY_CONFLICTS, identity_rows(subscribers))
        .await?;
    conflicts.all(|row| {
        Ok(IdentityConflict {
            uri: row.get("uri")?,
            wanted_by: row.get("wanted_by")?,
        })
    })
}

fn identity_rows<'a>(subscribers: &[&'a Subscriber]) -> Vec<[Param<'a>; 2]> {
    let mut rows = Vec::new();
    for subscriber in subscribers {
        for uri in &subscriber.record.identities {
            rows.push(params! { uri, digits: subscriber.number.bare() });
        }
    }
    rows
}

/// Deletes a subscriber, with all identities, messages and greetings.
pub async fn delete(connection: &mut Connection, digits: &str) -> Result<(), StoreError> {
    for statement in [&DELETE_MEDIA, &DELETE_MESSAGES, &DELETE_IDENTITIES, &DELETE] {
        connection.run(statement, params! { digits }).await?;
    }
    Ok(())
}

impl Store {
    pub async fn subscriber(&self, digits: &str) -> Result<Option<Subscriber>, StoreError> {
        let rows = self.readers().run(&FIND, params! { digits }).await?;
        rows.first(|row| read_subscriber(row, &self.key))
    }

    /// Returns the digits of the subscriber who has `uri` as an identity.
    pub async fn identity_owner(&self, uri: &str) -> Result<Option<String>, StoreError> {
        let rows = self.readers().run(&IDENTITY_OWNER, params! { uri }).await?;
        rows.first(|row| row.get("digits"))
    }

    /// Returns subscribers in the order of their digits, starting after `after`.
    pub async fn subscribers_after(
        &self,
        after: &str,
        limit: usize,
    ) -> Result<Vec<Subscriber>, StoreError> {
        let rows = self.readers().run(&PAGE, params! { after, limit }).await?;
        rows.all(|row| read_subscriber(row, &self.key))
    }

    /// Returns the digits of subscribers whose visual voicemail is active, but whose phones have
    /// made no contact since `since`.
    pub async fn inactive_subscribers(
        &self,
        since: Timestamp,
        limit: usize,
    ) -> Result<Vec<String>, StoreError> {
        let rows = self
            .readers()
            .run(&INACTIVE, params! { since, limit })
            .await?;
        rows.all(|row| row.get("digits"))
    }
}
