//! Erasing what is stored about one phone's SMS.

use super::deliveries::Ledger;
use super::retention::{delete_messages, forget_numbers};
use super::round::Round;
use super::sql::{SetSql, cells, id_rows, ids, sound};
use super::{Store, StoreError};
use crate::model::id::Id;
use crate::model::messaging::delivery::Event;
use crate::model::messaging::notification::Notification;
use crate::model::messaging::search::SearchFilter;
use crate::model::sms::address::Address;

const STEP: usize = 500;
/// What stands in the place of an erased recipient among others.
const ERASED: &str = "erased";

#[derive(Default)]
pub struct Erased {
    pub sent: usize,
    pub received: usize,
    pub callbacks: usize,
}

impl Store {
    /// If it is cut short, another call does the rest.
    pub async fn erase(&self, phone: &Address) -> Result<Erased, StoreError> {
        let mut erased = Erased::default();
        for (is_inbound, count) in [(false, &mut erased.sent), (true, &mut erased.received)] {
            let filter = SearchFilter {
                number: Some(phone.clone()),
                is_inbound: Some(is_inbound),
                ..SearchFilter::default()
            };
            let mut before = Id(i64::MAX);
            while let found = self.candidates(&filter, before, STEP).await?
                && let Some(last) = found.last()
            {
                erased.callbacks += self.erase_step(&found, is_inbound, phone).await?;
                (*count, before) = (*count + found.len(), *last);
            }
        }
        erased.callbacks += self.erase_callbacks(phone, &[]).await?;
        let mut transaction = self.database.begin().await?;
        for (sql, key) in [
            (
                "DELETE FROM conversations WHERE phone = $1",
                phone.bare().to_owned(),
            ),
            (
                "DELETE FROM assemblies WHERE sender = $1",
                phone.to_string(),
            ),
            (
                "DELETE FROM orphan_receipts WHERE receipt LIKE $1",
                format!("%\"{}\"%", phone.bare()),
            ),
        ] {
            transaction.run(sql, &cells![key]).await?;
        }
        // A short code's digits may stand in the trail by chance.
        if matches!(phone, Address::International(_)) {
            const AUDIT: &str = "UPDATE audit SET action = replace(action, $1, $3), result = NULL WHERE action LIKE $2 OR result LIKE $2";
            transaction
                .run(
                    AUDIT,
                    &cells![phone.bare(), format!("%{}%", phone.bare()), ERASED],
                )
                .await?;
        }
        let recall = self.recall(&mut transaction, None).await?;
        transaction.commit().await?;
        drop(transaction);
        self.spread(recall).await;
        Ok(erased)
    }

    async fn erase_step(
        &self,
        found: &[Id],
        is_inbound: bool,
        phone: &Address,
    ) -> Result<usize, StoreError> {
        static BLANK: SetSql = SetSql::new(
            "id, name",
            "UPDATE deliveries SET written = r.name, number = NULL FROM {rows} WHERE deliveries.id = r.id RETURNING request_id",
        );
        static LEFT_EMPTY: SetSql = SetSql::new(
            "id",
            "SELECT q.id, q.recipients FROM {rows} CROSS JOIN requests q WHERE q.id = r.id AND NOT EXISTS (
                 SELECT 1 FROM deliveries d WHERE d.id >= q.id AND d.id < q.id + q.recipients AND d.number IS NOT NULL)",
        );
        let (sent, received) = if is_inbound {
            (&[][..], found)
        } else {
            (found, &[][..])
        };
        let callbacks = if is_inbound {
            0
        } else {
            self.erase_callbacks(phone, sent).await?
        };
        let mut transaction = self.begin().await?;
        let (mut round, mut ledger) = (
            Round::open(self, &mut transaction).await?,
            Ledger::default(),
        );
        round.load(&mut ledger, sent.to_vec()).await?;
        for (id, entry) in &mut ledger {
            if !entry.withdraw(*id, self) {
                // A link may be submitting it.
                entry.delivery.interruptions |= 1;
            }
            entry.origin.written = ERASED.to_owned();
            entry.apply(Event::Stopped("the recipient's data was erased"), round.now);
        }
        round.save(ledger).await?;
        forget_numbers(round.connection, sent).await?;
        let mut requests = ids(&round
            .connection
            .run_set(&BLANK, sent.iter().map(|id| cells![*id, ERASED]).collect())
            .await?);
        requests.sort_unstable();
        requests.dedup();
        let empty = round
            .connection
            .run_set(&LEFT_EMPTY, id_rows(&requests))
            .await?;
        let each = sound(&empty, |row| Ok((row.id(0)?, row.count(1)?))).into_iter();
        let gone: Vec<Id> = each
            .flat_map(|(id, count)| (0..count).map(move |index| id.plus(index)))
            .collect();
        delete_messages(round.connection, &gone, &ids(&empty), received).await?;
        let recall = self.recall(round.connection, None).await?;
        let outcomes = round.finish().await?;
        self.conclude(&mut transaction, &outcomes).await?;
        outcomes.record(self, false);
        drop(transaction);
        self.spread(recall).await;
        Ok(callbacks)
    }

    /// Drops the callbacks that hold a message from the phone, or a receipt for one of `sent`.
    async fn erase_callbacks(&self, phone: &Address, sent: &[Id]) -> Result<usize, StoreError> {
        const SELECT: &str = "SELECT id, news FROM callbacks WHERE id > $1 ORDER BY id LIMIT 5000";
        let (mut after, mut count) = (Id(0), 0);
        while let page = sound(
            &self.database.readers.run(SELECT, &cells![after]).await?,
            |row| Ok((row.id(0)?, row.json::<Notification>(1)?)),
        ) && let Some((last, _)) = page.last()
        {
            for (id, news) in &page {
                let is_about_it = match news {
                    Notification::Reception(message) => message.from == *phone,
                    Notification::Receipt {
                        address, delivery, ..
                    } => {
                        address.trim_start_matches(|c: char| !c.is_ascii_digit()) == phone.bare()
                            || delivery.is_some_and(|id| sent.contains(&id))
                    }
                };
                if is_about_it {
                    count += self
                        .database
                        .change(
                            "DELETE FROM callbacks WHERE id = $1 RETURNING id",
                            &cells![*id],
                        )
                        .await?
                        .len();
                }
            }
            after = *last;
        }
        Ok(count)
    }
}
