//! Storing accepted sends, and reading their status back.

use super::deliveries::lane;
use super::round::Round;
use super::sql::{SetSql, cells, json};
use super::{Store, StoreError};
use crate::model::delivery::Delivery;
use crate::model::id::Id;
use crate::model::message::{Job, NewRequest};
use crate::model::notification::News;
use crate::model::partner::Partner;

impl Store {
    /// Returns the request's id once it is on disk.
    pub async fn accept(&self, request: NewRequest) -> Result<Id, StoreError> {
        self.queue.add_send(request)?.await
    }

    /// Each recipient of one of the partner's requests, as written and in order. Empty if it has no such request.
    pub async fn recipients(&self, partner: &Partner, request: Id) -> Result<Vec<(String, Delivery)>, StoreError> {
        const SELECT: &str = "SELECT d.written, d.state FROM requests q
            JOIN deliveries d ON d.id >= q.id AND d.id < q.id + q.recipients
            WHERE q.id = $1 AND q.partner = $2 AND q.id > $3 ORDER BY d.id";
        let rows = self.database.readers.run(SELECT, &cells![request, &partner.id, partner.since]).await?;
        rows.iter().map(|row| Ok((row.get(0)?, row.json(1)?))).collect()
    }
}

impl Round<'_> {
    pub async fn insert_requests(&mut self, requests: &[NewRequest]) -> Result<(), StoreError> {
        static REQUESTS: SetSql = SetSql::new(
            "id, partner, sender, recipients, accepted_at, receipt, charging, content",
            "INSERT INTO requests (id, partner, sender, recipients, accepted_at, receipt, charging, content)
             SELECT * FROM {rows}",
        );
        static DELIVERIES: SetSql = SetSql::new(
            "id, request_id, partner, written, number, status, changed_at, due_at, lane, ready_at, claimed_by, state",
            "INSERT INTO deliveries
                 (id, request_id, partner, written, number, status, changed_at, due_at, lane, ready_at, claimed_by, state)
             SELECT * FROM {rows}",
        );
        let (store, now) = (self.store, self.now);
        let (mut request_rows, mut delivery_rows) = (Vec::new(), Vec::new());
        for request in requests {
            let (partner, message) = (&request.partner, &request.message);
            let request_id = store.new_ids(request.recipients.len());
            let ready_at = request.send_at.max(now);
            request_rows.push(cells![
                request_id,
                partner,
                &message.sender,
                request.recipients.len(),
                now,
                request.receipt.as_ref().map(json),
                request.charging.as_ref().map(json),
                json(&message.content),
            ]);
            for (index, recipient) in request.recipients.iter().enumerate() {
                let (id, delivery) = (request_id.plus(index), &recipient.delivery);
                let lane = lane(delivery);
                let claimed = lane.as_ref().zip(recipient.number.clone()).is_some_and(|(lane, to)| {
                    let job = Job { id, to, message: message.clone(), delivery: delivery.clone() };
                    store.jobs.offer(partner, lane, ready_at, now, (id, job))
                });
                if delivery.status.is_final() {
                    self.outcomes.reached.push(delivery.status);
                    let address = recipient.written.clone();
                    let news = News::Receipt { request: request_id, address, status: delivery.status };
                    self.notify(partner, request.receipt.clone(), news);
                }
                let ready_at = lane.is_some().then_some(ready_at);
                delivery_rows.push(cells![
                    id,
                    request_id,
                    partner,
                    &recipient.written,
                    recipient.number.as_ref(),
                    delivery.status.name(),
                    now,
                    delivery.due_at(),
                    lane,
                    ready_at,
                    claimed.then_some(store.run),
                    json(delivery),
                ]);
            }
            self.outcomes.requests.push(request_id);
        }
        self.outcomes.accepted = delivery_rows.len();
        self.connection.run_set(&REQUESTS, request_rows).await?;
        self.connection.run_set(&DELIVERIES, delivery_rows).await.map(drop)
    }
}
