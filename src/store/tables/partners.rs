//! The table `partners`. A partner's secrets are stored encrypted, and bound to its id.

use std::sync::Arc;

use crate::model::partner::{Partner, PartnerId};
use crate::store::StoreError;
use crate::store::db::{Connection, Key, Row, json, params, statements};

statements! {
    ALL: Statement = "SELECT id, since, secrets, profile FROM partners";

    SAVE: Statement = "
        INSERT INTO partners (id, since, secrets, profile) VALUES (:id, :since, :secrets, :profile)
        ON CONFLICT (id) DO UPDATE SET since = :since, secrets = :secrets, profile = :profile";

    DELETE_ACCOUNT: Statement = "DELETE FROM partners WHERE id = :partner";
    DELETE_SUBSCRIPTIONS: Statement = "DELETE FROM routes WHERE partner = :partner";
    DELETE_MAILBOX: Statement = "DELETE FROM mailbox WHERE partner = :partner";
    DELETE_CONVERSATIONS: Statement = "DELETE FROM conversations WHERE partner = :partner";
    DELETE_OPT_OUTS: Statement = "DELETE FROM opt_outs WHERE partner = :partner";
    DELETE_CALLBACKS: Statement = "DELETE FROM callbacks WHERE partner = :partner";
    DROP_UNPOLLED: Statement = "
        UPDATE inbound SET registration = NULL
        WHERE partner = :partner AND registration IS NOT NULL";
}

/// Reads the columns `id`, `since`, `secrets` and `profile`.
pub(super) fn read_partner(row: &Row, key: &Key) -> Result<Arc<Partner>, StoreError> {
    let id: PartnerId = row.get("id")?;
    let sealed: String = row.get("secrets")?;
    Ok(Arc::new(Partner {
        secrets: key.unseal(&id, &sealed)?,
        id,
        first_id: row.get("since")?,
        profile: row.json("profile")?,
    }))
}

pub async fn all(connection: &mut Connection, key: &Key) -> Result<Vec<Arc<Partner>>, StoreError> {
    let rows = connection.run(&ALL, params! {}).await?;
    rows.all(|row| read_partner(row, key))
}

/// Inserts or replaces a partner.
pub async fn save(
    connection: &mut Connection,
    key: &Key,
    partner: &Partner,
) -> Result<(), StoreError> {
    let row = params! {
        id: &partner.id,
        since: partner.first_id,
        secrets: key.seal(&partner.id, &partner.secrets)?,
        profile: json(&partner.profile)?,
    };
    connection.run(&SAVE, row).await?;
    Ok(())
}

/// Deletes a partner with its subscriptions, mailbox, conversations, opt-out lists and callbacks,
/// and stops its inbound messages from waiting for a poll. Its requests and deliveries stay.
pub async fn delete(connection: &mut Connection, partner: &PartnerId) -> Result<(), StoreError> {
    for statement in [
        &DELETE_ACCOUNT,
        &DELETE_SUBSCRIPTIONS,
        &DELETE_MAILBOX,
        &DELETE_CONVERSATIONS,
        &DELETE_OPT_OUTS,
        &DELETE_CALLBACKS,
        &DROP_UNPOLLED,
    ] {
        connection.run(statement, params! { partner }).await?;
    }
    Ok(())
}
