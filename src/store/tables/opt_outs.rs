//! The table `opt_outs`: the phones that have sent STOP to one of a partner's senders.

use std::collections::HashSet;

use crate::model::partner::PartnerId;
use crate::model::partner::opt_out::OptedOutPhone;
use crate::model::sms::address::Address;
use crate::model::time::Timestamp;
use crate::store::db::{Connection, params, statements};
use crate::store::{Store, StoreError};

statements! {
    INSERT: Statement = "
        INSERT INTO opt_outs (partner, sender, phone, since)
        VALUES (:partner, :sender, :phone, :since) ON CONFLICT DO NOTHING
        RETURNING since";

    DELETE: Statement = "
        DELETE FROM opt_outs WHERE partner = :partner AND sender = :sender AND phone = :phone
        RETURNING since";

    FIND: BulkStatement("partner text, sender text, phone text") = "
        SELECT o.partner, o.sender, o.phone FROM {rows} CROSS JOIN opt_outs o
        WHERE o.partner = r.partner AND o.sender = r.sender AND o.phone = r.phone";

    PAGE: Statement = "
        SELECT phone, since FROM opt_outs
        WHERE partner = :partner AND sender = :sender AND phone > :after
        ORDER BY phone LIMIT :limit";
}

/// Identifies an opt-out: a phone, and the partner's sender address from which the phone may have
/// opted out.
#[derive(PartialEq, Eq, Hash)]
pub struct OptOutKey {
    pub partner: PartnerId,
    pub sender: Address,
    pub phone: Address,
}

/// Adds the phone to the sender's list, or removes it. Returns whether the list has changed.
pub async fn set(
    connection: &Connection,
    key: &OptOutKey,
    is_opted_out: bool,
) -> Result<bool, StoreError> {
    let OptOutKey {
        partner,
        sender,
        phone,
    } = key;
    let changed = if is_opted_out {
        let row = params! { partner, sender, phone, since: Timestamp::now() };
        connection.run(&INSERT, row).await?
    } else {
        connection
            .run(&DELETE, params! { partner, sender, phone })
            .await?
    };
    Ok(!changed.is_empty())
}

/// Returns those of `keys` whose phone has opted out.
pub async fn find(
    connection: &Connection,
    keys: &[OptOutKey],
) -> Result<HashSet<OptOutKey>, StoreError> {
    let mut rows = Vec::with_capacity(keys.len());
    for OptOutKey {
        partner,
        sender,
        phone,
    } in keys
    {
        rows.push(params! { partner, sender, phone });
    }
    let found = connection.run_bulk(&FIND, rows).await?;

    let found = found.readable_rows(|row| {
        Ok(OptOutKey {
            partner: row.get("partner")?,
            sender: row.get("sender")?,
            phone: row.get("phone")?,
        })
    });
    Ok(found.into_iter().collect())
}

impl Store {
    /// Returns the phones that have opted out from a sender, by number, starting after `after`.
    pub async fn opt_outs(
        &self,
        partner: &PartnerId,
        sender: &Address,
        after: &str,
        limit: usize,
    ) -> Result<Vec<OptedOutPhone>, StoreError> {
        let page = params! { partner, sender, after, limit };
        let rows = self.readers().run(&PAGE, page).await?;
        rows.all(|row| {
            Ok(OptedOutPhone {
                phone: row.get("phone")?,
                since: row.get("since")?,
            })
        })
    }
}
