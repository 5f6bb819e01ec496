//! SIP subscriptions and registrations. The table is the notifier's outbox.

use super::sql::{Row, SetSql, cells, json, sound};
use super::{MailboxTx, Store, StoreError};
use crate::model::mwi::watcher::{REVOKED, Watch, Watcher};
use crate::model::time::Timestamp;

macro_rules! select {
    ($rest:literal) => {
        concat!(
            "SELECT w.id, w.digits, expires_at, due_at, quiet_until, changed, watch FROM ",
            $rest
        )
    };
}

fn read(row: &Row) -> Result<Watcher, StoreError> {
    Ok(Watcher {
        id: row.get(0)?,
        digits: row.get(1)?,
        expires_at: row.time(2)?,
        due_at: row.maybe_time(3)?,
        quiet_until: row.time(4)?,
        changed: row.count(5)? > 0,
        watch: row.json(6)?,
    })
}

impl Store {
    pub async fn watcher(&self, id: &str) -> Result<Option<Watcher>, StoreError> {
        self.database
            .readers
            .run(select!("watchers w WHERE id = $1"), &cells![id])
            .await?
            .first()
            .map(read)
            .transpose()
    }

    pub async fn watchers_of(&self, digits: &str) -> Result<Vec<Watcher>, StoreError> {
        Ok(sound(
            &self
                .database
                .readers
                .run(select!("watchers w WHERE digits = $1"), &cells![digits])
                .await?,
            read,
        ))
    }

    pub async fn next_watcher_due(&self) -> Result<Option<Timestamp>, StoreError> {
        const NEXT: &str = "SELECT due_at FROM watchers WHERE due_at IS NOT NULL AND COALESCE(node, $1) = $1 ORDER BY due_at LIMIT 1";
        self.database
            .readers
            .run(NEXT, &cells![self.run])
            .await?
            .first()
            .map(|row| row.time(0))
            .transpose()
    }

    /// Returns once a commit may have made a watcher due sooner. It is for one task.
    pub async fn watchers_changed(&self) {
        self.watchers.notified().await;
    }
}

impl MailboxTx<'_> {
    pub async fn watchers_of(&mut self, digits: &str) -> Result<Vec<Watcher>, StoreError> {
        Ok(sound(
            &self
                .transaction
                .run(select!("watchers w WHERE digits = $1"), &cells![digits])
                .await?,
            read,
        ))
    }

    pub async fn watchers(&mut self, ids: Vec<&str>) -> Result<Vec<Watcher>, StoreError> {
        static LOAD: SetSql = SetSql::new(
            "id",
            select!("{rows} CROSS JOIN watchers w WHERE w.id = r.id"),
        );
        Ok(sound(
            &self
                .transaction
                .run_set(&LOAD, ids.into_iter().map(|id| cells![id]).collect())
                .await?,
            read,
        ))
    }

    /// Takes the watchers that are due and are no other node's. Each stays under way until it is saved or removed.
    pub async fn claim_watchers(
        &mut self,
        now: Timestamp,
        limit: usize,
    ) -> Result<Vec<Watcher>, StoreError> {
        const CLAIM: &str = "UPDATE watchers SET due_at = NULL, node = $3
            WHERE id IN (SELECT id FROM watchers WHERE due_at <= $1 AND COALESCE(node, $3) = $3 ORDER BY due_at LIMIT $2)
            RETURNING id, digits, expires_at, due_at, quiet_until, changed, watch";
        Ok(sound(
            &self
                .transaction
                .run(CLAIM, &cells![now, limit, self.store.run])
                .await?,
            read,
        ))
    }

    /// Makes this node the one that sends a watcher's notices.
    pub async fn adopt_watcher(&mut self, id: &str) -> Result<(), StoreError> {
        self.transaction
            .run(
                "UPDATE watchers SET node = $2 WHERE id = $1",
                &cells![id, self.store.run],
            )
            .await
            .map(drop)
    }

    /// Saves some and removes others. Each may be given once.
    pub async fn put_watchers(
        &mut self,
        kept: &[Watcher],
        ended: &[Watcher],
    ) -> Result<(), StoreError> {
        static SAVE: SetSql = SetSql::new(
            "id, digits, expires_at, due_at, quiet_until, changed, watch",
            "INSERT INTO watchers ({columns}) SELECT * FROM {rows} WHERE true ON CONFLICT (id)
             DO UPDATE SET expires_at = excluded.expires_at, due_at = excluded.due_at,
                quiet_until = excluded.quiet_until, changed = excluded.changed, watch = excluded.watch",
        );
        static REMOVE: SetSql = SetSql::new(
            "id",
            "DELETE FROM watchers WHERE id IN (SELECT * FROM {rows})",
        );
        let rows = kept.iter().map(|one| {
            cells![
                &one.id,
                &one.digits,
                one.expires_at,
                one.due_at,
                one.quiet_until,
                one.changed,
                json(&one.watch)
            ]
        });
        self.transaction.run_set(&SAVE, rows.collect()).await?;
        self.wakes_notifier |= kept.iter().any(|one| one.due_at.is_some());
        self.transaction
            .run_set(&REMOVE, ended.iter().map(|one| cells![&one.id]).collect())
            .await
            .map(drop)
    }

    /// Has a subscriber's watchers told of a change.
    pub async fn stir_watchers(&mut self, digits: &str) -> Result<(), StoreError> {
        const STIR: &str = "UPDATE watchers SET changed = 1, due_at = CASE WHEN due_at IS NOT NULL THEN quiet_until END
            WHERE digits = $1 RETURNING id";
        self.wakes_notifier |= !self
            .transaction
            .run(STIR, &cells![digits])
            .await?
            .is_empty();
        Ok(())
    }

    /// Ends some of a subscriber's watchers, with a last notice that tells nothing.
    pub async fn revoke_watchers(
        &mut self,
        digits: &str,
        is_revoked: impl Fn(&Watch) -> bool,
    ) -> Result<(), StoreError> {
        let revoke = |one: Watcher| Watcher {
            expires_at: REVOKED,
            changed: true,
            due_at: one.due_at.map(|_| REVOKED),
            ..one
        };
        let revoked: Vec<Watcher> = self
            .watchers_of(digits)
            .await?
            .into_iter()
            .filter(|one| is_revoked(&one.watch))
            .map(revoke)
            .collect();
        self.put_watchers(&revoked, &[]).await
    }
}
