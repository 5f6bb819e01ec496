//! Partners' subscriptions and off-line registrations. Their table is named `routes`.

use std::sync::Arc;

use crate::model::messaging::subscription::Subscription;
use crate::store::StoreError;
use crate::store::db::{Connection, json, params, statements};

statements! {
    ALL: Statement = "SELECT route FROM routes";

    SAVE: Statement = "
        INSERT INTO routes (partner, kind, name, route) VALUES (:partner, :kind, :name, :route)
        ON CONFLICT (partner, kind, name) DO UPDATE SET route = :route";

    DELETE: Statement =
        "DELETE FROM routes WHERE partner = :partner AND kind = :kind AND name = :name";
}

pub async fn all(connection: &mut Connection) -> Result<Vec<Arc<Subscription>>, StoreError> {
    let rows = connection.run(&ALL, params! {}).await?;
    rows.all(|row| row.json("route"))
}

/// Inserts a subscription, or replaces the partner's subscription of the same kind and name.
pub async fn save(
    connection: &mut Connection,
    subscription: &Subscription,
) -> Result<(), StoreError> {
    let row = params! {
        partner: &subscription.partner,
        kind: subscription.kind.name(),
        name: &subscription.name,
        route: json(subscription)?,
    };
    connection.run(&SAVE, row).await?;
    Ok(())
}

pub async fn delete(
    connection: &mut Connection,
    subscription: &Subscription,
) -> Result<(), StoreError> {
    let key = params! {
        partner: &subscription.partner,
        kind: subscription.kind.name(),
        name: &subscription.name,
    };
    connection.run(&DELETE, key).await?;
    Ok(())
}
