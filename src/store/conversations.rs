//! Who last wrote to a phone from a number, so that a reply finds its way back.

use std::collections::{BTreeMap, HashMap};

use super::StoreError;
use super::round::{Round, SWEEP_LIMIT};
use super::sql::{SetSql, cells, sound};
use crate::model::partner::PartnerId;
use crate::model::sms::address::Address;

/// The digits of a service number and of a phone.
pub type Pair = (String, String);

pub fn pair(number: &Address, phone: &Address) -> Pair {
    (number.bare().to_owned(), phone.bare().to_owned())
}

impl Round<'_> {
    pub async fn note_conversations(
        &mut self,
        written: BTreeMap<Pair, PartnerId>,
    ) -> Result<(), StoreError> {
        static SAVE: SetSql = SetSql::new(
            "number, phone, partner, expires_at",
            "INSERT INTO conversations ({columns}) SELECT * FROM {rows} WHERE true
             ON CONFLICT (number, phone) DO UPDATE SET partner = excluded.partner, expires_at = excluded.expires_at",
        );
        let until = self.now + self.store.settings.reply_window;
        let rows = written
            .iter()
            .map(|((number, phone), partner)| cells![number, phone, partner, until])
            .collect();
        self.connection.run_set(&SAVE, rows).await.map(drop)
    }

    pub async fn last_writers(
        &mut self,
        pairs: Vec<Pair>,
    ) -> Result<HashMap<Pair, PartnerId>, StoreError> {
        static FIND: SetSql = SetSql::new(
            "number, phone, at",
            "SELECT c.number, c.phone, c.partner FROM {rows} CROSS JOIN conversations c
             WHERE c.number = r.number AND c.phone = r.phone AND c.expires_at > r.at",
        );
        let rows = pairs
            .into_iter()
            .map(|(number, phone)| cells![number, phone, self.now])
            .collect();
        let rows = self.connection.run_set(&FIND, rows).await?;
        Ok(sound(&rows, |row| {
            Ok(((row.get(0)?, row.get(1)?), row.get::<&str>(2)?.into()))
        })
        .into_iter()
        .collect())
    }

    pub async fn expire_conversations(&mut self) -> Result<(), StoreError> {
        const DELETE: &str = "DELETE FROM conversations
            WHERE (number, phone) IN (SELECT number, phone FROM conversations WHERE expires_at < $1 LIMIT $2) RETURNING 1";
        let deleted = self
            .connection
            .run(DELETE, &cells![self.now, SWEEP_LIMIT])
            .await?;
        self.swept(deleted.len());
        Ok(())
    }
}
