//! Partners and their routes, in the tables and in the directory that caches them.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use super::connection::Connection;
use super::database::{Topic, Transaction};
use super::key::Key;
use super::sql::{Row, cells, json};
use super::{Settings, Store, StoreError, subscribers};
use crate::model::id::Id;
use crate::model::messaging::directory::Directory;
use crate::model::messaging::subscription::{Subscription, SubscriptionKind};
use crate::model::partner::{Partner, PartnerId};

/// How long the nodes can learn of a change by itself. One that has missed more reads the whole directory.
const CHANGES_KEPT: Duration = Duration::from_hours(1);

/// Reads the key file, or creates it for an empty database, and makes sure that it is this database's.
pub async fn open_key(connection: &mut Connection, path: &Path) -> Result<Key, StoreError> {
    const CHECK: &str = "cluster:check";
    let sealed = connection
        .run(
            "SELECT id FROM partners UNION ALL SELECT digits FROM subscribers LIMIT 1",
            &[],
        )
        .await?;
    let check = match connection.is_postgres() {
        true => {
            connection
                .run(
                    "SELECT key_check FROM cluster WHERE key_check IS NOT NULL",
                    &[],
                )
                .await?
        }
        false => Vec::new(),
    };
    let key = Key::load(path, sealed.is_empty() && check.is_empty())?;
    check_key(connection, &key).await?;
    match check.first() {
        Some(row) => key.open_json(CHECK, row.get(0)?)?,
        None if connection.is_postgres() => {
            connection
                .run(
                    "UPDATE cluster SET key_check = $1",
                    &cells![key.seal_json(CHECK, &())?],
                )
                .await?;
        }
        None => {}
    }
    Ok(key)
}

pub async fn check_key(connection: &mut Connection, key: &Key) -> Result<(), StoreError> {
    let partner = connection
        .run(
            "SELECT id, since, secrets, profile FROM partners LIMIT 1",
            &[],
        )
        .await?;
    partner
        .first()
        .map(|row| read_partner(key, row))
        .transpose()?;
    let subscriber = connection
        .run(
            "SELECT number, record, secrets FROM subscribers LIMIT 1",
            &[],
        )
        .await?;
    subscriber
        .first()
        .map(|row| subscribers::read(key, row))
        .transpose()
        .map(drop)
}

fn read_partner(key: &Key, row: &Row) -> Result<Arc<Partner>, StoreError> {
    let id: PartnerId = row.get::<&str>(0)?.into();
    Ok(Arc::new(Partner {
        secrets: key.open_json(&id, row.get(2)?)?,
        id,
        since: row.id(1)?,
        profile: row.json(3)?,
    }))
}

pub async fn load(
    connection: &mut Connection,
    key: &Key,
    settings: &Settings,
) -> Result<Directory, StoreError> {
    let mut directory = Directory::new(
        settings
            .channel
            .as_ref()
            .map(|channel| channel.number.clone()),
    );
    for row in connection
        .run("SELECT id, since, secrets, profile FROM partners", &[])
        .await?
    {
        directory.put_partner(read_partner(key, &row)?);
    }
    for row in connection.run("SELECT route FROM routes", &[]).await? {
        directory.put_route(Arc::new(row.json(0)?));
    }
    Ok(directory)
}

/// The kind of change that is about the jobs for the phone that it names, or about all.
pub const RECALL: &str = "recall";

/// Tells the other nodes, if there can be any, and returns the change's id.
pub async fn log_change(
    store: &Store,
    connection: &mut Connection,
    [partner, kind, name]: [&str; 3],
) -> Result<Option<Id>, StoreError> {
    const LOG: &str = "WITH old AS (DELETE FROM changes WHERE id < $5) INSERT INTO changes VALUES ($1, $2, $3, $4)";
    if !connection.is_postgres() {
        return Ok(None);
    }
    let id = store.new_ids(1);
    connection
        .run(
            LOG,
            &cells![
                id,
                partner,
                kind,
                name,
                Id::first_at(id.made_at() - CHANGES_KEPT)
            ],
        )
        .await?;
    connection
        .script(Topic::Directory.statement(store.run))
        .await
        .map(|_| Some(id))
}

/// Brings the cache up to what other nodes have changed.
pub async fn catch_up(store: &Store, connection: &mut Connection) -> Result<(), StoreError> {
    const CHANGES: &str = "SELECT p.id, p.since, p.secrets, p.profile, c.id, c.partner, c.kind, c.name, r.route
        FROM changes c LEFT JOIN partners p ON p.id = c.partner AND c.kind = ''
        LEFT JOIN routes r ON (r.partner, r.kind, r.name) = (c.partner, c.kind, c.name) WHERE c.id >= $1 ORDER BY c.id";
    let seen = *store.seen.lock();
    let rows = connection.run(CHANGES, &cells![seen]).await?;
    if rows.first().map(|row| row.id(4)).transpose()? != Some(seen) {
        let directory = load(connection, &store.key, &store.settings).await?;
        *store.directory.write() = directory;
        store.recall_here(None);
        return Ok(());
    }
    let mut directory = store.directory.write();
    for row in &rows[1..] {
        let (id, kind): (PartnerId, &str) = (row.get::<&str>(5)?.into(), row.get(6)?);
        if kind == RECALL {
            store.recall_here(Some(&row.address(7)?).filter(|phone| !phone.bare().is_empty()));
            continue;
        }
        if let Some(kind) = SubscriptionKind::ALL
            .into_iter()
            .find(|known| known.name() == kind)
        {
            if let Some(old) = directory.route(&id, kind, row.get(7)?).cloned() {
                directory.remove_route(&old);
            }
            row.json::<Option<Arc<Subscription>>>(8)?
                .into_iter()
                .for_each(|route| directory.put_route(route));
            continue;
        }
        let partner = row
            .get::<Option<&str>>(0)?
            .map(|_| read_partner(&store.key, row))
            .transpose()?;
        if directory.partner(&id).map(|old| old.since) != partner.as_ref().map(|new| new.since) {
            directory.remove_partner(&id);
        }
        partner
            .into_iter()
            .for_each(|partner| directory.put_partner(partner));
    }
    Ok(())
}

/// The sole right to change the directory. What is checked against the directory while this is held stays true until
/// the change is made.
pub struct Provisioning<'a> {
    store: &'a Store,
    transaction: Transaction<'a>,
}

impl Store {
    pub async fn provision(&self) -> Result<Provisioning<'_>, StoreError> {
        Ok(Provisioning {
            store: self,
            transaction: self.begin().await?,
        })
    }
}

impl Provisioning<'_> {
    pub async fn put_partner(mut self, partner: Arc<Partner>) -> Result<(), StoreError> {
        const PUT: &str =
            "INSERT INTO partners (id, since, secrets, profile) VALUES ($1, $2, $3, $4)
            ON CONFLICT (id) DO UPDATE SET since = $2, secrets = $3, profile = $4";
        let secrets = self.store.key.seal_json(&partner.id, &partner.secrets)?;
        self.transaction
            .run(
                PUT,
                &cells![&partner.id, partner.since, secrets, json(&partner.profile)],
            )
            .await?;
        self.commit([&partner.id, "", ""], |directory| {
            directory.put_partner(partner.clone())
        })
        .await
    }

    /// Removes the account and all that waits for it. Messages that it has sent still go out.
    pub async fn delete_partner(mut self, id: &PartnerId) -> Result<(), StoreError> {
        for sql in [
            "DELETE FROM partners WHERE id = $1",
            "DELETE FROM routes WHERE partner = $1",
            "DELETE FROM mailbox WHERE partner = $1",
            "DELETE FROM conversations WHERE partner = $1",
            "DELETE FROM opt_outs WHERE partner = $1",
            "DELETE FROM callbacks WHERE partner = $1",
            "UPDATE inbound SET registration = NULL WHERE partner = $1 AND registration IS NOT NULL",
        ] {
            self.transaction.run(sql, &cells![id]).await?;
        }
        self.commit([id, "", ""], |directory| directory.remove_partner(id))
            .await
    }

    pub async fn put_route(mut self, route: Arc<Subscription>) -> Result<(), StoreError> {
        const PUT: &str = "INSERT INTO routes (partner, kind, name, route) VALUES ($1, $2, $3, $4)
            ON CONFLICT (partner, kind, name) DO UPDATE SET route = $4";
        self.transaction
            .run(
                PUT,
                &cells![&route.partner, route.kind.name(), &route.name, json(&route)],
            )
            .await?;
        self.commit(
            [&route.partner, route.kind.name(), &route.name],
            |directory| directory.put_route(route.clone()),
        )
        .await
    }

    pub async fn delete_route(mut self, route: &Subscription) -> Result<(), StoreError> {
        const DELETE: &str = "DELETE FROM routes WHERE partner = $1 AND kind = $2 AND name = $3";
        self.transaction
            .run(
                DELETE,
                &cells![&route.partner, route.kind.name(), &route.name],
            )
            .await?;
        self.commit(
            [&route.partner, route.kind.name(), &route.name],
            |directory| directory.remove_route(route),
        )
        .await
    }

    /// Returns once every node has the change.
    async fn commit(
        self,
        subject: [&str; 3],
        change: impl FnOnce(&mut Directory),
    ) -> Result<(), StoreError> {
        let Self {
            store,
            mut transaction,
        } = self;
        let logged = log_change(store, &mut transaction, subject).await?;
        transaction.commit().await?;
        change(&mut store.directory.write());
        // A partner that is no longer suspended has lanes to fill.
        store.queue.wake();
        logged.into_iter().for_each(|id| *store.seen.lock() = id);
        drop(transaction);
        store.spread(logged).await;
        Ok(())
    }
}
