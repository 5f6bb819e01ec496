//! The tables `subscribers` and `identities`: the owners of voicemail boxes, and their SIP URIs.
//!
//! A subscriber's key is `digits`: the MSISDN without its plus.

use std::collections::{BTreeMap, BTreeSet};

use crate::model::sms::address::Address;
use crate::model::time::Timestamp;
use crate::model::voicemail::subscriber::Subscriber;
use crate::store::db::{Connection, Key, LockClass, Param, Row, Rows, json, params, statements};
use crate::store::{Store, StoreError};

/// A transaction that needs more locks than this takes the one lock on all mailboxes, because
/// PostgreSQL's table of locks is small.
const MAX_SINGLE_LOCKS: usize = 256;

statements! {
    LOAD: BulkStatement("digits text") = "
        SELECT s.number, s.record, s.secrets FROM {rows} CROSS JOIN subscribers s
        WHERE s.digits = r.digits";

    SAVE: BulkStatement("digits text, number text, active_at bigint, record text, secrets text") = "
        INSERT INTO subscribers ({columns}) SELECT * FROM {rows} WHERE true
        ON CONFLICT (digits) DO UPDATE
        SET active_at = excluded.active_at, record = excluded.record, secrets = excluded.secrets";

    EXISTING: BulkStatement("digits text") = "
        SELECT s.digits FROM {rows} CROSS JOIN subscribers s WHERE s.digits = r.digits";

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
        INSERT INTO identities ({columns}) SELECT * FROM {rows}";

    IDENTITY_OWNERS: BulkStatement("uri text") = "
        SELECT i.uri, i.digits FROM {rows} CROSS JOIN identities i WHERE i.uri = r.uri";

    DELETE_MEDIA: BulkStatement("digits text") = "
        DELETE FROM voicemail_media
        WHERE id IN (SELECT id FROM voicemails WHERE digits IN (SELECT * FROM {rows}))";

    DELETE_MESSAGES: BulkStatement("digits text") = "
        DELETE FROM voicemails WHERE digits IN (SELECT * FROM {rows})";

    DELETE: BulkStatement("digits text") = "
        DELETE FROM subscribers WHERE digits IN (SELECT * FROM {rows})";
}

/// Subscribers by the digits of their numbers.
pub type Subscribers = BTreeMap<String, Subscriber>;

/// SIP and tel URIs, each with the digits of the subscriber who has it, or `None` if nobody has.
pub type IdentityOwners = BTreeMap<String, Option<String>>;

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

/// Locks mailboxes, and SIP or tel URIs, until the transaction ends. They need not exist.
///
/// The lock on a mailbox guards its rows in `subscribers`, `identities`, `uids`, `voicemails` and
/// `watchers`. Giving a URI to a subscriber also needs the lock on that URI.
pub async fn lock(
    connection: &Connection,
    mailboxes: &[&str],
    uris: &[&str],
) -> Result<(), StoreError> {
    let keys = [mailboxes, uris].concat();
    if keys.len() > MAX_SINGLE_LOCKS {
        return connection.lock_all(LockClass::AllMailboxes).await;
    }
    connection.lock_shared(LockClass::AllMailboxes).await?;
    connection.lock(LockClass::Mailbox, keys).await
}

fn digits_rows<'a>(numbers: &[&'a str]) -> Vec<[Param<'a>; 1]> {
    numbers.iter().map(|&digits| params! { digits }).collect()
}

fn uri_rows<'a>(uris: &[&'a str]) -> Vec<[Param<'a>; 1]> {
    uris.iter().map(|&uri| params! { uri }).collect()
}

/// Loads the subscribers that exist among `numbers`, which are given as digits.
pub async fn load(
    connection: &Connection,
    key: &Key,
    numbers: &[&str],
) -> Result<Subscribers, StoreError> {
    let found = connection.run_bulk(&LOAD, digits_rows(numbers)).await?;

    let mut subscribers = Subscribers::new();
    for subscriber in found.readable_rows(|row| read_subscriber(row, key)) {
        subscribers.insert(subscriber.number.bare().to_owned(), subscriber);
    }
    Ok(subscribers)
}

/// Inserts or replaces subscribers, but not their SIP and tel URIs. No subscriber may be given
/// twice.
pub async fn save(
    connection: &Connection,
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

/// Looks up who has each of `uris`. Unlike [`Store::identity_owners`], it runs inside the caller's
/// transaction.
pub async fn identity_owners(
    connection: &Connection,
    uris: &[&str],
) -> Result<IdentityOwners, StoreError> {
    let found = connection
        .run_bulk(&IDENTITY_OWNERS, uri_rows(uris))
        .await?;
    read_owners(uris, &found)
}

fn read_owners(uris: &[&str], found: &Rows) -> Result<IdentityOwners, StoreError> {
    let mut owners = IdentityOwners::new();
    for &uri in uris {
        owners.insert(uri.to_owned(), None);
    }
    for row in found.iter() {
        owners.insert(row.get("uri")?, Some(row.get("digits")?));
    }
    Ok(owners)
}

/// Replaces the subscribers' identities (SIP and tel URIs). Fails if another subscriber has one.
pub async fn save_identities(
    connection: &Connection,
    subscribers: &[&Subscriber],
) -> Result<(), StoreError> {
    let mut owners = Vec::with_capacity(subscribers.len());
    let mut identities = Vec::new();
    for subscriber in subscribers {
        let digits = subscriber.number.bare();
        owners.push(params! { digits });
        for uri in &subscriber.record.identities {
            identities.push(params! { uri, digits });
        }
    }

    connection.run_bulk(&CLEAR_IDENTITIES, owners).await?;
    connection.run_bulk(&INSERT_IDENTITIES, identities).await?;
    Ok(())
}

/// Deletes subscribers, given as digits, with all their identities, messages and greetings.
pub async fn delete(connection: &Connection, numbers: &BTreeSet<String>) -> Result<(), StoreError> {
    let numbers: Vec<&str> = numbers.iter().map(String::as_str).collect();
    for statement in [&DELETE_MEDIA, &DELETE_MESSAGES, &CLEAR_IDENTITIES, &DELETE] {
        connection
            .run_bulk(statement, digits_rows(&numbers))
            .await?;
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

    /// Looks up who has each of `uris`.
    pub async fn identity_owners(&self, uris: &[&str]) -> Result<IdentityOwners, StoreError> {
        let found = self
            .readers()
            .run_bulk(&IDENTITY_OWNERS, uri_rows(uris))
            .await?;
        read_owners(uris, &found)
    }

    /// Counts the subscribers that exist among `numbers`, which are given as digits.
    pub async fn count_subscribers(&self, numbers: &[&str]) -> Result<usize, StoreError> {
        let rows = digits_rows(numbers);
        Ok(self.readers().run_bulk(&EXISTING, rows).await?.len())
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
