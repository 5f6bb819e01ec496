//! Checking that a key file belongs to a database.

use std::path::Path;

use super::partners::read_partner;
use super::subscribers::read_subscriber;
use crate::store::StoreError;
use crate::store::db::{Connection, Key, params, statements};

/// The name that is authenticated with the encrypted value in `cluster.key_check`: the `owner`
/// argument of `Key::seal`.
const CHECK_OWNER: &str = "cluster:check";

statements! {
    ANY_SECRET: Statement =
        "SELECT id FROM partners UNION ALL SELECT digits FROM subscribers LIMIT 1";
    ANY_PARTNER: Statement = "SELECT id, since, secrets, profile FROM partners LIMIT 1";
    ANY_SUBSCRIBER: Statement = "SELECT number, record, secrets FROM subscribers LIMIT 1";
    READ_CHECK: Statement on Postgres = "SELECT key_check FROM cluster WHERE key_check IS NOT NULL";
    WRITE_CHECK: Statement on Postgres = "UPDATE cluster SET key_check = :sealed";
}

/// Reads the key file, or creates it if the database has no secrets yet. Fails if the key is not
/// this database's.
///
/// On PostgreSQL the first node seals an empty value into `cluster.key_check`. A node with another
/// key is then refused even before any partner or subscriber exists.
pub async fn open_key(connection: &mut Connection, path: &Path) -> Result<Key, StoreError> {
    let has_secrets = !connection.run(&ANY_SECRET, params! {}).await?.is_empty();
    let mut check: Option<String> = None;
    if connection.is_postgres() {
        let rows = connection.run(&READ_CHECK, params! {}).await?;
        check = rows.first(|row| row.get("key_check"))?;
    }

    let key = if has_secrets || check.is_some() {
        Key::load(path)?
    } else {
        Key::load_or_create(path)?
    };
    verify(connection, &key).await?;

    if let Some(sealed) = check {
        key.unseal::<()>(CHECK_OWNER, &sealed)?;
    } else if connection.is_postgres() {
        let sealed = key.seal(CHECK_OWNER, &())?;
        connection.run(&WRITE_CHECK, params! { sealed }).await?;
    }
    Ok(key)
}

/// Fails unless `key` unseals one partner's and one subscriber's secrets, where there are any.
pub async fn verify(connection: &mut Connection, key: &Key) -> Result<(), StoreError> {
    let partners = connection.run(&ANY_PARTNER, params! {}).await?;
    partners.first(|row| read_partner(row, key))?;

    let subscribers = connection.run(&ANY_SUBSCRIBER, params! {}).await?;
    subscribers.first(|row| read_subscriber(row, key))?;
    Ok(())
}
