//! Finding messages for the operator.
//!
//! An ordinary index of deliveries by number would make every commit write one more page for each
//! recipient. So numbers are indexed afterwards, in sorted batches, in the table `batch_numbers`. A
//! batch is named by the id of its last delivery. A search by number makes one look-up in each
//! batch, and scans the newest deliveries, which are in no batch yet.

use std::cmp::Reverse;

use super::indexing::IndexStep;
use super::retention::RequestExtent;
use crate::model::id::{DeliveryId, IdType, MessageId};
use crate::model::messaging::delivery::DeliveryStatus;
use crate::model::messaging::message::Content;
use crate::model::messaging::payload::Payload;
use crate::model::messaging::search::{FoundMessage, SearchFilter, SentDetails};
use crate::store::db::{Param, Row, Statement, params, statements};
use crate::store::tables::inbound::InboundContent;
use crate::store::{Store, StoreError};

/// How many deliveries are added at once, as one batch, to the index for searching by phone number.
const BATCH_SIZE: usize = 10_000;

/// The statement that finds the deliveries in `$status`. The status is an SQL literal
/// because each such status has a partial index, which a parameter could not use.
macro_rules! in_status {
    ($status:literal) => {
        concat!(
            "SELECT id FROM deliveries WHERE status = '",
            $status,
            "' AND id < :before AND partner = COALESCE(:partner, partner)
             ORDER BY id DESC LIMIT :limit"
        )
    };
}

statements! {
    END_OF_NEXT_BATCH: Statement = "
        SELECT id FROM deliveries WHERE id > (SELECT COALESCE(MAX(id), 0) FROM batches)
        ORDER BY id LIMIT 1 OFFSET :offset";

    FILL_BATCH: Statement = "
        INSERT INTO batch_numbers (batch, number, id)
        SELECT CAST(:batch AS BIGINT), number, id FROM deliveries
        WHERE id > (SELECT COALESCE(MAX(id), 0) FROM batches) AND id <= :batch
        AND number IS NOT NULL ORDER BY number, id";

    /// Records a new batch of the index of phone numbers, unless another node has added the same
    /// batch first.
    ADD_BATCH: Statement = "
        INSERT INTO batches (id) SELECT CAST(:batch AS BIGINT)
        WHERE :batch > (SELECT COALESCE(MAX(id), 0) FROM batches)";

    /// Finds a delivery by its id or, given the id of a request, all deliveries of that request.
    SENT_BY_ID: Statement = "
        SELECT id FROM deliveries WHERE id >= :id AND id < :before
        AND id < :id + COALESCE((SELECT recipients FROM requests WHERE id = :id), 1)
        ORDER BY id DESC LIMIT :limit";

    SENT_BY_NUMBER: Statement = "
        SELECT id FROM deliveries
        WHERE id > (SELECT COALESCE(MAX(id), 0) FROM batches) AND id < :before AND number = :number
        UNION ALL
        SELECT id FROM (
            SELECT n.id FROM batches b CROSS JOIN batch_numbers n
            WHERE n.batch = b.id AND n.number = :number AND n.id < :before
            ORDER BY b.id DESC, n.id DESC LIMIT :limit) AS indexed
        ORDER BY 1 DESC LIMIT :limit";

    SENT_WAITING: Statement = in_status!("MessageWaiting");
    SENT_TO_NETWORK: Statement = in_status!("DeliveredToNetwork");
    SENT_UNCERTAIN: Statement = in_status!("DeliveryUncertain");
    SENT_IMPOSSIBLE: Statement = in_status!("DeliveryImpossible");

    SENT_ANY: Statement =
        "SELECT id FROM deliveries WHERE id < :before ORDER BY id DESC LIMIT :limit";

    NEXT_ACCOUNT: Statement = "
        SELECT account FROM requests WHERE partner = :partner AND account > :account
        ORDER BY account LIMIT 1";

    REQUESTS_OF_ACCOUNT: Statement = "
        SELECT id, recipients FROM requests
        WHERE partner = :partner AND account = :account AND id < :before
        ORDER BY id DESC LIMIT :limit";

    RECEIVED_BY_ID: Statement =
        "SELECT id FROM inbound WHERE id = :id AND id < :before LIMIT :limit";

    RECEIVED_BY_NUMBER: Statement = "
        SELECT id FROM inbound WHERE sender = :number AND id < :before
        ORDER BY id DESC LIMIT :limit";

    RECEIVED_BY_PARTNER: Statement = "
        SELECT id FROM inbound WHERE partner = :partner AND id < :before
        ORDER BY id DESC LIMIT :limit";

    RECEIVED_ANY: Statement =
        "SELECT id FROM inbound WHERE id < :before ORDER BY id DESC LIMIT :limit";

    LOAD_SENT: BulkStatement("id bigint") = "
        SELECT d.id, d.request_id, d.partner, d.number, d.state, d.ready_at, q.sender, q.content,
            q.accepted_at, COALESCE(d.number, d.written) AS recipient
        FROM {rows} CROSS JOIN deliveries d CROSS JOIN requests q
        WHERE d.id = r.id AND q.id = d.request_id";

    LOAD_RECEIVED: BulkStatement("id bigint") = "
        SELECT i.id, i.partner, i.sender, i.number, i.content, i.registration, i.polled_from,
            i.received_at
        FROM {rows} CROSS JOIN inbound i WHERE i.id = r.id";
}

impl Store {
    /// Adds the next `BATCH_SIZE` deliveries to the index for searching by phone number, if that
    /// many are not yet indexed.
    pub async fn index_numbers(&self) -> Result<IndexStep, StoreError> {
        let offset = BATCH_SIZE - 1;
        let rows = self
            .readers()
            .run(&END_OF_NEXT_BATCH, params! { offset })
            .await?;
        let Some(batch) = rows.first(|row| row.get::<DeliveryId>("id"))? else {
            return Ok(IndexStep::UpToDate);
        };

        // An open transaction may still add a message with a lower id.
        self.wait_for_open_transactions().await?;
        let Some(mut transaction) = self.try_begin_index_change().await? else {
            return Ok(IndexStep::Busy);
        };
        transaction.run(&FILL_BATCH, params! { batch }).await?;
        transaction.run(&ADD_BATCH, params! { batch }).await?;
        transaction.commit().await?;
        Ok(IndexStep::Added)
    }

    /// Returns the newest messages before `before` that may match `filter`.
    ///
    /// Only the filter's most selective criterion is applied, through its index. The caller must
    /// check each message against the whole filter.
    pub async fn search_candidates(
        &self,
        filter: &SearchFilter,
        before: MessageId,
        limit: usize,
    ) -> Result<Vec<MessageId>, StoreError> {
        let before = self.page_start(before).await?;

        let mut ids = Vec::new();
        if filter.is_inbound != Some(true) {
            ids.extend(self.sent_candidates(filter, before, limit).await?);
        }
        // An inbound message has no delivery status.
        if filter.is_inbound != Some(false) && filter.status.is_none() {
            ids.extend(self.received_candidates(filter, before, limit).await?);
        }

        ids.sort_unstable_by_key(|id| Reverse(*id));
        ids.truncate(limit);
        Ok(ids)
    }

    async fn sent_candidates(
        &self,
        filter: &SearchFilter,
        before: MessageId,
        limit: usize,
    ) -> Result<Vec<MessageId>, StoreError> {
        if let Some(id) = filter.id {
            return self.ids(&SENT_BY_ID, params! { id, before, limit }).await;
        }
        if let Some(number) = &filter.number {
            return self
                .ids(&SENT_BY_NUMBER, params! { number, before, limit })
                .await;
        }

        let partner = filter.partner.as_deref();
        if let Some(statement) = filter.status.and_then(by_status) {
            return self
                .ids(statement, params! { partner, before, limit })
                .await;
        }
        match partner {
            Some(partner) => self.sent_by_partner(partner, before, limit).await,
            None => self.ids(&SENT_ANY, params! { before, limit }).await,
        }
    }

    /// Returns up to `limit` deliveries for each of a partner's senders. The index of requests is
    /// by partner and sender, so each sender needs a query of its own.
    async fn sent_by_partner(
        &self,
        partner: &str,
        before: MessageId,
        limit: usize,
    ) -> Result<Vec<MessageId>, StoreError> {
        let mut ids = Vec::new();
        let mut account = String::new();
        loop {
            let next = params! { partner, account: &account };
            let rows = self.readers().run(&NEXT_ACCOUNT, next).await?;
            match rows.first(|row| row.get("account"))? {
                Some(next) => account = next,
                None => return Ok(ids),
            }

            let page = params! { partner, account: &account, before, limit };
            let rows = self.readers().run(&REQUESTS_OF_ACCOUNT, page).await?;
            let newest_first = rows
                .readable_rows(RequestExtent::read)
                .into_iter()
                .flat_map(|request| request.deliveries().rev())
                .map(MessageId::from);
            ids.extend(newest_first.filter(|id| *id < before).take(limit));
        }
    }

    async fn received_candidates(
        &self,
        filter: &SearchFilter,
        before: MessageId,
        limit: usize,
    ) -> Result<Vec<MessageId>, StoreError> {
        if let Some(id) = filter.id {
            self.ids(&RECEIVED_BY_ID, params! { id, before, limit })
                .await
        } else if let Some(number) = &filter.number {
            self.ids(&RECEIVED_BY_NUMBER, params! { number, before, limit })
                .await
        } else if let Some(partner) = &filter.partner {
            self.ids(&RECEIVED_BY_PARTNER, params! { partner, before, limit })
                .await
        } else {
            self.ids(&RECEIVED_ANY, params! { before, limit }).await
        }
    }

    /// Runs a query whose rows have the column `id`.
    async fn ids<T: IdType, const N: usize>(
        &self,
        statement: &'static Statement,
        params: [Param<'_>; N],
    ) -> Result<Vec<T>, StoreError> {
        let rows = self.readers().run(statement, params).await?;
        Ok(rows.readable_rows(|row| row.get("id")))
    }

    /// Loads the messages that exist among `ids`, newest first.
    pub async fn messages(&self, ids: &[MessageId]) -> Result<Vec<FoundMessage>, StoreError> {
        let id_rows = || ids.iter().map(|&id| params! { id }).collect();
        let sent = self.readers().run_bulk(&LOAD_SENT, id_rows()).await?;
        let received = self.readers().run_bulk(&LOAD_RECEIVED, id_rows()).await?;

        let mut messages = sent.readable_rows(read_sent);
        messages.extend(received.readable_rows(read_received));
        messages.sort_by_key(|message| Reverse(message.id));
        Ok(messages)
    }
}

/// Returns the statement that finds the deliveries in `status` through an index. Most deliveries
/// end as `DeliveredToTerminal`, so that status needs no index.
fn by_status(status: DeliveryStatus) -> Option<&'static Statement> {
    match status {
        DeliveryStatus::MessageWaiting => Some(&SENT_WAITING),
        DeliveryStatus::DeliveredToNetwork => Some(&SENT_TO_NETWORK),
        DeliveryStatus::DeliveryUncertain => Some(&SENT_UNCERTAIN),
        DeliveryStatus::DeliveryImpossible => Some(&SENT_IMPOSSIBLE),
        DeliveryStatus::DeliveredToTerminal => None,
    }
}

fn read_sent(row: &Row) -> Result<FoundMessage, StoreError> {
    Ok(FoundMessage {
        id: row.get("id")?,
        at: row.get("accepted_at")?,
        partner: row.optional("partner")?,
        phone: row.optional("number")?,
        from: row.get("sender")?,
        to: row.get("recipient")?,
        payload: row.json::<Content>("content")?.into(),
        sent: Some(SentDetails {
            request: row.get("request_id")?,
            delivery: row.json("state")?,
            ready_at: row.optional("ready_at")?,
        }),
        registration: None,
        polled_from: None,
        is_incomplete: false,
        is_answered_command: false,
    })
}

fn read_received(row: &Row) -> Result<FoundMessage, StoreError> {
    let content = InboundContent::read(row)?;
    Ok(FoundMessage {
        id: row.get("id")?,
        at: row.get("received_at")?,
        partner: row.optional("partner")?,
        phone: row.optional("sender")?,
        from: row.get("sender")?,
        to: row.get("number")?,
        payload: Payload::Text(content.text),
        sent: None,
        registration: row.optional("registration")?,
        polled_from: row.optional("polled_from")?,
        is_incomplete: content.is_incomplete,
        is_answered_command: content.is_answered_command,
    })
}
