//! The table `requests`: each accepted send, with the content that its recipients share.
//!
//! A request's deliveries have consecutive ids, starting at the request's own id.
//!
//! A partner's queries also compare ids with `Partner::first_id`. That hides the requests of a
//! deleted partner from a new partner of the same name.

use std::collections::HashMap;

use crate::model::id::RequestId;
use crate::model::messaging::message::Content;
use crate::model::messaging::request::{
    Idempotency, NewRequest, Recipient, RequestDetails, StoredRequest,
};
use crate::model::partner::Partner;
use crate::model::sms::address::Address;
use crate::model::time::Timestamp;
use crate::store::db::{Connection, Key, json, params, statements};
use crate::store::{Store, StoreError};

statements! {
    INSERT: BulkStatement(
        "id bigint, partner text, sender text, account text, recipients bigint,
         accepted_at bigint, client_key text, fingerprint text, receipt text, charging text,
         content text, details text, sealed text"
    ) = "INSERT INTO requests ({columns}) SELECT * FROM {rows}";

    FIND_BY_KEYS: BulkStatement("client_key text") = "
        SELECT q.client_key, q.fingerprint, q.id FROM {rows} CROSS JOIN requests q
        WHERE q.client_key = r.client_key";

    FIND_BY_KEY: Statement = "SELECT id FROM requests WHERE client_key = :client_key";

    FIND: Statement = "
        SELECT sender, account, receipt, charging, content, details FROM requests
        WHERE id = :id AND partner = :partner AND id > :since";

    /// Writing `d.id + 0` keeps PostgreSQL from reading all deliveries for the sake of their order.
    RECIPIENTS: Statement = "
        SELECT d.written, d.number, d.state
        FROM requests q JOIN deliveries d ON d.id >= q.id AND d.id < q.id + q.recipients
        WHERE q.id = :id AND q.partner = :partner AND q.id > :since ORDER BY d.id[[ + 0]]";

    PAGE: Statement = "
        SELECT id FROM requests
        WHERE partner = :partner AND account = :account AND id > :since AND id < :before
        ORDER BY id DESC LIMIT :limit";
}

/// Returns the name that binds a request's encrypted content to its row: the `owner` argument of
/// `Key::seal`.
pub(super) fn seal_owner(request: RequestId) -> String {
    format!("request:{request}")
}

/// Inserts requests under their ids.
///
/// A voicemail STATUS holds passwords. Its `content` is stored masked, and the whole text is stored
/// encrypted in `sealed`.
///
/// If another node has just used one of the idempotency keys, the transaction fails with a
/// [conflict](StoreError::is_conflict).
pub async fn insert(
    connection: &Connection,
    key: &Key,
    mut requests: Vec<(RequestId, &NewRequest)>,
    now: Timestamp,
) -> Result<(), StoreError> {
    // Two nodes that insert the same keys must do so in the same order, or they could deadlock.
    if connection.is_postgres() {
        requests.sort_by_key(|(_, request)| request.idempotency.as_ref().map(|used| &used.key));
    }

    let mut rows = Vec::with_capacity(requests.len());
    for (id, request) in requests {
        let content = &request.message.content;
        let masked = match content {
            Content::VvmSms(sms) => sms.masked().map(Content::VvmSms),
            _ => None,
        };
        let sealed = match masked {
            Some(_) => Some(key.seal(&seal_owner(id), content)?),
            None => None,
        };
        let details = if request.details == RequestDetails::default() {
            None
        } else {
            Some(json(&request.details)?)
        };
        let idempotency = request.idempotency.as_ref();

        rows.push(params! {
            id,
            partner: &request.partner,
            sender: &request.message.sender,
            account: &request.listed_sender,
            recipients: request.recipients.len(),
            accepted_at: now,
            client_key: idempotency.map(|idempotency| &idempotency.key),
            fingerprint: idempotency.map(|idempotency| &idempotency.fingerprint),
            receipt: request.receipt_target.as_ref().map(json).transpose()?,
            charging: request.charging.as_ref().map(json).transpose()?,
            content: json(masked.as_ref().unwrap_or(content))?,
            details,
            sealed,
        });
    }
    connection.run_bulk(&INSERT, rows).await?;
    Ok(())
}

/// The request that first used an idempotency key.
pub struct KeyUse {
    pub request: RequestId,
    pub fingerprint: String,
}

/// Returns those of the idempotency keys that have been used, each with its first use.
pub async fn find_by_keys(
    connection: &Connection,
    keys: Vec<&str>,
) -> Result<HashMap<String, KeyUse>, StoreError> {
    let mut rows = Vec::with_capacity(keys.len());
    for client_key in keys {
        rows.push(params! { client_key });
    }
    let found = connection.run_bulk(&FIND_BY_KEYS, rows).await?;

    let found = found.readable_rows(|row| {
        let first_use = KeyUse {
            request: row.get("id")?,
            fingerprint: row.get("fingerprint")?,
        };
        Ok((row.get("client_key")?, first_use))
    });
    Ok(found.into_iter().collect())
}

impl Store {
    /// Returns the recipients of a partner's request, in order, or none if it has no such request.
    pub async fn recipients(
        &self,
        partner: &Partner,
        id: RequestId,
    ) -> Result<Vec<Recipient>, StoreError> {
        let request = params! { id, partner: &partner.id, since: partner.first_id };
        let rows = self.readers().run(&RECIPIENTS, request).await?;
        rows.all(|row| {
            Ok(Recipient {
                written: row.get("written")?,
                number: row.optional("number")?,
                delivery: row.json("state")?,
            })
        })
    }

    /// Returns one of a partner's requests, with its recipients.
    pub async fn request(
        &self,
        partner: &Partner,
        id: RequestId,
    ) -> Result<Option<StoredRequest>, StoreError> {
        let request = params! { id, partner: &partner.id, since: partner.first_id };
        let rows = self.readers().run(&FIND, request).await?;
        let Some(row) = rows.iter().next() else {
            return Ok(None);
        };

        let content: Content = row.json("content")?;
        let details: Option<RequestDetails> = row.json("details")?;
        let RequestDetails {
            client_correlator,
            original,
        } = details.unwrap_or_default();
        Ok(Some(StoredRequest {
            id,
            sender: row.get("sender")?,
            listed_sender: row.get("account")?,
            payload: original.unwrap_or_else(|| content.into()),
            receipt_target: row.json("receipt")?,
            charging: row.json("charging")?,
            client_correlator,
            recipients: self.recipients(partner, id).await?,
        }))
    }

    /// Returns the request that a partner made with an idempotency key.
    pub async fn request_with_key(
        &self,
        partner: &Partner,
        key: &str,
    ) -> Result<Option<RequestId>, StoreError> {
        let client_key = Idempotency::scoped_key(partner, key);
        let rows = self
            .readers()
            .run(&FIND_BY_KEY, params! { client_key })
            .await?;
        rows.first(|row| row.get("id"))
    }

    /// Returns a partner's requests under one sender that are older than `before`, newest first.
    pub async fn request_ids(
        &self,
        partner: &Partner,
        account: &Address,
        before: RequestId,
        limit: usize,
    ) -> Result<Vec<RequestId>, StoreError> {
        let page =
            params! { partner: &partner.id, account, since: partner.first_id, before, limit };
        let rows = self.readers().run(&PAGE, page).await?;
        rows.all(|row| row.get("id"))
    }
}
