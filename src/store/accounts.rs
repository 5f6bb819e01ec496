//! Partners and their routes, in the tables and in the directory that caches them.

use std::sync::Arc;

use super::database::Transaction;
use super::key::Key;
use super::sql::{Connection, cells, json};
use super::{Settings, Store, StoreError, subscribers};
use crate::model::directory::Directory;
use crate::model::partner::{Partner, PartnerId};
use crate::model::route::Route;

pub async fn load(connection: &mut Connection, settings: &Settings) -> Result<(Key, Directory), StoreError> {
    let partners = connection.run("SELECT id, since, secrets, profile FROM partners", &[]).await?;
    let subscriber = connection.run("SELECT number, record, secrets FROM subscribers LIMIT 1", &[]).await?;
    let key = Key::load(&settings.key_file, partners.is_empty() && subscriber.is_empty())?;
    subscriber.first().map(|row| subscribers::read(&key, row)).transpose()?;
    let mut directory = Directory::new(settings.channel.as_ref().map(|channel| channel.number.clone()));
    for row in partners {
        let id: PartnerId = row.get::<&str>(0)?.into();
        let secrets = key.open_json(&id, row.get(2)?)?;
        directory.put_partner(Arc::new(Partner { id, since: row.id(1)?, secrets, profile: row.json(3)? }));
    }
    for row in connection.run("SELECT route FROM routes", &[]).await? {
        directory.put_route(Arc::new(row.json(0)?));
    }
    Ok((key, directory))
}

/// The sole right to change the directory. What is checked against the directory while this is held stays true until
/// the change is made.
pub struct Provisioning<'a> {
    store: &'a Store,
    transaction: Transaction<'a>,
}

impl Store {
    pub async fn provision(&self) -> Result<Provisioning<'_>, StoreError> {
        Ok(Provisioning { store: self, transaction: self.database.begin().await? })
    }
}

impl Provisioning<'_> {
    pub async fn put_partner(mut self, partner: Arc<Partner>) -> Result<(), StoreError> {
        const PUT: &str = "INSERT INTO partners (id, since, secrets, profile) VALUES ($1, $2, $3, $4)
            ON CONFLICT (id) DO UPDATE SET since = $2, secrets = $3, profile = $4";
        let secrets = self.store.key.seal_json(&partner.id, &partner.secrets)?;
        self.transaction.run(PUT, &cells![&partner.id, partner.since, secrets, json(&partner.profile)]).await?;
        self.commit(|directory| directory.put_partner(partner)).await
    }

    /// Removes the account and all that waits for it. Messages that it has sent still go out.
    pub async fn delete_partner(mut self, id: &PartnerId) -> Result<(), StoreError> {
        for sql in [
            "DELETE FROM partners WHERE id = $1",
            "DELETE FROM routes WHERE partner = $1",
            "DELETE FROM mailbox WHERE partner = $1",
            "DELETE FROM conversations WHERE partner = $1",
            "DELETE FROM callbacks WHERE partner = $1",
            "UPDATE inbound SET registration = NULL WHERE partner = $1 AND registration IS NOT NULL",
        ] {
            self.transaction.run(sql, &cells![id]).await?;
        }
        self.commit(|directory| directory.remove_partner(id)).await
    }

    pub async fn put_route(mut self, route: Arc<Route>) -> Result<(), StoreError> {
        const PUT: &str = "INSERT INTO routes (partner, kind, name, route) VALUES ($1, $2, $3, $4)
            ON CONFLICT (partner, kind, name) DO UPDATE SET route = $4";
        self.transaction.run(PUT, &cells![&route.partner, route.kind.name(), &route.name, json(&route)]).await?;
        self.commit(|directory| directory.put_route(route)).await
    }

    pub async fn delete_route(mut self, route: &Route) -> Result<(), StoreError> {
        const DELETE: &str = "DELETE FROM routes WHERE partner = $1 AND kind = $2 AND name = $3";
        self.transaction.run(DELETE, &cells![&route.partner, route.kind.name(), &route.name]).await?;
        self.commit(|directory| directory.remove_route(route)).await
    }

    async fn commit(mut self, change: impl FnOnce(&mut Directory)) -> Result<(), StoreError> {
        self.transaction.commit().await?;
        change(&mut self.store.directory.write());
        Ok(())
    }
}
