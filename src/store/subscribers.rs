//! The owners of voicemail boxes.

use std::collections::BTreeMap;

use super::connection::Connection;
use super::key::Key;
use super::sql::{Row, SetSql, cells, json};
use super::{MailboxTx, Store, StoreError};
use crate::model::time::Timestamp;
use crate::model::voicemail::subscriber::Subscriber;

/// By their digits.
pub type Subscribers = BTreeMap<String, Subscriber>;

/// No partner's name has a colon, so a sealed value cannot pass from one kind of row to the other.
fn owner(digits: &str) -> String {
    format!("subscriber:{digits}")
}

/// Reads `number, record, secrets`.
pub fn read(key: &Key, row: &Row) -> Result<Subscriber, StoreError> {
    let number = row.address(0)?;
    Ok(Subscriber {
        secrets: key.open_json(&owner(number.bare()), row.get(2)?)?,
        record: row.json(1)?,
        number,
    })
}

pub async fn load(
    store: &Store,
    connection: &mut Connection,
    digits: Vec<&str>,
) -> Result<Subscribers, StoreError> {
    static LOAD: SetSql = SetSql::new(
        "digits",
        "SELECT s.number, s.record, s.secrets FROM {rows} CROSS JOIN subscribers s WHERE s.digits = r.digits",
    );
    let rows = connection
        .run_set(
            &LOAD,
            digits.into_iter().map(|digits| cells![digits]).collect(),
        )
        .await?;
    let all = super::sql::sound(&rows, |row| read(&store.key, row));
    Ok(all
        .into_iter()
        .map(|subscriber| (subscriber.number.bare().to_owned(), subscriber))
        .collect())
}

/// Each may be given once.
pub async fn save(
    store: &Store,
    connection: &mut Connection,
    subscribers: Vec<&Subscriber>,
) -> Result<(), StoreError> {
    static SAVE: SetSql = SetSql::new(
        "digits, number, active_at, record, secrets",
        "INSERT INTO subscribers ({columns}) SELECT * FROM {rows} WHERE true ON CONFLICT (digits)
         DO UPDATE SET active_at = excluded.active_at, record = excluded.record, secrets = excluded.secrets",
    );
    let mut rows = Vec::new();
    for Subscriber {
        number,
        record,
        secrets,
    } in subscribers
    {
        rows.push(cells![
            number.bare(),
            number,
            // A hosted phone logs in elsewhere, so its silence here means nothing.
            record.active.filter(|_| record.hosted_by.is_none()),
            json(record),
            store.key.seal_json(&owner(number.bare()), secrets)?
        ]);
    }
    connection.run_set(&SAVE, rows).await.map(drop)
}

impl Store {
    async fn select_subscribers(
        &self,
        sql: &'static str,
        cells: &[super::sql::Cell<'_>],
    ) -> Result<Vec<Subscriber>, StoreError> {
        self.database
            .readers
            .run(sql, cells)
            .await?
            .iter()
            .map(|row| read(&self.key, row))
            .collect()
    }

    pub async fn subscriber(&self, digits: &str) -> Result<Option<Subscriber>, StoreError> {
        const SELECT: &str = "SELECT number, record, secrets FROM subscribers WHERE digits = $1";
        Ok(self
            .select_subscribers(SELECT, &cells![digits])
            .await?
            .pop())
    }

    /// The digits of the subscriber who has this identity.
    pub async fn identity_owner(&self, uri: &str) -> Result<Option<String>, StoreError> {
        let rows = self
            .database
            .readers
            .run("SELECT digits FROM identities WHERE uri = $1", &cells![uri])
            .await?;
        rows.first().map(|row| row.get(0)).transpose()
    }

    /// In the order of their digits.
    pub async fn subscribers_after(
        &self,
        digits: &str,
        limit: usize,
    ) -> Result<Vec<Subscriber>, StoreError> {
        const SELECT: &str = "SELECT number, record, secrets FROM subscribers WHERE digits > $1 ORDER BY digits LIMIT $2";
        self.select_subscribers(SELECT, &cells![digits, limit])
            .await
    }

    /// The digits of active subscribers whose phones have not been heard from since `time`.
    pub async fn silent_subscribers(
        &self,
        time: Timestamp,
        limit: usize,
    ) -> Result<Vec<String>, StoreError> {
        const SELECT: &str =
            "SELECT digits FROM subscribers WHERE active_at < $1 ORDER BY active_at LIMIT $2";
        self.database
            .readers
            .run(SELECT, &cells![time, limit])
            .await?
            .iter()
            .map(|row| row.get(0))
            .collect()
    }
}

impl MailboxTx<'_> {
    pub async fn subscribers(&mut self, digits: Vec<&str>) -> Result<Subscribers, StoreError> {
        load(self.store, &mut self.transaction, digits).await
    }

    pub async fn subscriber(&mut self, digits: &str) -> Result<Option<Subscriber>, StoreError> {
        Ok(self.subscribers(vec![digits]).await?.into_values().next())
    }

    /// Saves all but their identities.
    pub async fn save_subscribers(
        &mut self,
        subscribers: Vec<&Subscriber>,
    ) -> Result<(), StoreError> {
        save(self.store, &mut self.transaction, subscribers).await
    }

    /// Saves their identities, and returns those that another has, each with the digits of who asked for it.
    pub async fn save_identities(
        &mut self,
        subscribers: &[&Subscriber],
    ) -> Result<Vec<(String, String)>, StoreError> {
        static CLEAR: SetSql = SetSql::new(
            "digits",
            "DELETE FROM identities WHERE digits IN (SELECT * FROM {rows})",
        );
        static INSERT: SetSql = SetSql::new(
            "uri, digits",
            "INSERT INTO identities ({columns}) SELECT * FROM {rows} WHERE true ON CONFLICT DO NOTHING",
        );
        static TAKEN: SetSql = SetSql::new(
            "uri, digits",
            "SELECT r.uri, r.digits FROM {rows} CROSS JOIN identities i WHERE i.uri = r.uri AND i.digits <> r.digits",
        );
        let pairs = || {
            subscribers
                .iter()
                .flat_map(|one| {
                    one.record
                        .identities
                        .iter()
                        .map(|uri| cells![uri, one.number.bare()])
                })
                .collect()
        };
        self.transaction
            .run_set(
                &CLEAR,
                subscribers
                    .iter()
                    .map(|one| cells![one.number.bare()])
                    .collect(),
            )
            .await?;
        self.transaction.run_set(&INSERT, pairs()).await?;
        self.transaction
            .run_set(&TAKEN, pairs())
            .await?
            .iter()
            .map(|row| Ok((row.get(0)?, row.get(1)?)))
            .collect()
    }

    /// With all its messages and greetings.
    pub async fn delete_subscriber(&mut self, digits: &str) -> Result<(), StoreError> {
        for sql in [
            "DELETE FROM voicemail_media WHERE id IN (SELECT id FROM voicemails WHERE digits = $1)",
            "DELETE FROM voicemails WHERE digits = $1",
            "DELETE FROM identities WHERE digits = $1",
            "DELETE FROM subscribers WHERE digits = $1",
        ] {
            self.transaction.run(sql, &cells![digits]).await?;
        }
        self.revoke_watchers(digits, |_| true).await
    }
}
