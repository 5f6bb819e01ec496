//! Storing accepted sends, and reading them back.

use std::collections::HashMap;

use super::deliveries::{Entry, Origin};
use super::round::Round;
use super::sql::{Cell, Row, SetSql, cells, json, sound};
use super::{Store, StoreError};
use crate::model::id::Id;
use crate::model::messaging::delivery::Delivery;
use crate::model::messaging::mailbox::{OUTBOX, SENT};
use crate::model::messaging::message::{Content, Job};
use crate::model::messaging::request::{
    Admission, Details, Idempotency, NewRequest, Recipient, StoredRequest,
};
use crate::model::partner::Partner;
use crate::model::partner::usage::Tariff;
use crate::model::sms::address::Address;

/// The owner of the sealed content of a STATUS, which holds passwords.
pub fn sealed_for(request: Id) -> String {
    format!("request:{request}")
}

impl Store {
    /// Returns once the request is on disk, or is refused.
    pub async fn accept(&self, request: NewRequest) -> Result<Admission, StoreError> {
        self.queue.add_send(request)?.await
    }

    /// Each recipient of one of the partner's requests, in order. Empty if it has no such request.
    pub async fn recipients(
        &self,
        partner: &Partner,
        request: Id,
    ) -> Result<Vec<Recipient>, StoreError> {
        const SELECT: &str = "SELECT d.written, d.number, d.state FROM requests q
            JOIN deliveries d ON d.id >= q.id AND d.id < q.id + q.recipients
            WHERE q.id = $1 AND q.partner = $2 AND q.id > $3 ORDER BY d.id";
        let rows = self
            .database
            .readers
            .run(SELECT, &cells![request, &partner.id, partner.since])
            .await?;
        let read = |row: &Row| {
            Ok(Recipient {
                written: row.get(0)?,
                number: row.maybe_address(1)?,
                delivery: row.json(2)?,
            })
        };
        rows.iter().map(read).collect()
    }

    pub async fn request(
        &self,
        partner: &Partner,
        id: Id,
    ) -> Result<Option<StoredRequest>, StoreError> {
        const SELECT: &str =
            "SELECT sender, account, receipt, charging, content, details FROM requests
            WHERE id = $1 AND partner = $2 AND id > $3";
        let rows = self
            .database
            .readers
            .run(SELECT, &cells![id, &partner.id, partner.since])
            .await?;
        let Some(row) = rows.first() else {
            return Ok(None);
        };
        let (content, details): (Content, Option<Details>) = (row.json(4)?, row.json(5)?);
        let Details {
            client_correlator,
            original,
        } = details.unwrap_or_default();
        let (sender, account, receipt, charging) =
            (row.address(0)?, row.address(1)?, row.json(2)?, row.json(3)?);
        let (payload, recipients) = (
            original.unwrap_or_else(|| content.into()),
            self.recipients(partner, id).await?,
        );
        Ok(Some(StoredRequest {
            id,
            sender,
            account,
            payload,
            receipt,
            charging,
            client_correlator,
            recipients,
        }))
    }

    pub async fn request_with_key(
        &self,
        partner: &Partner,
        key: &str,
    ) -> Result<Option<Id>, StoreError> {
        const SELECT: &str = "SELECT id FROM requests WHERE client_key = $1";
        let rows = self
            .database
            .readers
            .run(SELECT, &cells![Idempotency::key(partner, key)])
            .await?;
        rows.first().map(|row| row.id(0)).transpose()
    }

    /// The partner's requests under one sender, newest first.
    pub async fn request_ids(
        &self,
        partner: &Partner,
        account: &Address,
        before: Id,
        limit: usize,
    ) -> Result<Vec<Id>, StoreError> {
        const SELECT: &str =
            "SELECT id FROM requests WHERE partner = $1 AND account = $2 AND id > $3 AND id < $4
            ORDER BY id DESC LIMIT $5";
        let rows = self
            .database
            .readers
            .run(
                SELECT,
                &cells![&partner.id, account, partner.since, before, limit],
            )
            .await?;
        rows.iter().map(|row| row.id(0)).collect()
    }
}

impl Round<'_> {
    pub async fn insert_requests(&mut self, requests: &[NewRequest]) -> Result<(), StoreError> {
        static KNOWN: SetSql = SetSql::new(
            "client_key",
            "SELECT q.client_key, q.fingerprint, q.id FROM {rows} CROSS JOIN requests q WHERE q.client_key = r.client_key",
        );
        static REQUESTS: SetSql = SetSql::new(
            "id, partner, sender, account, recipients, accepted_at, client_key, fingerprint, receipt, charging, content, details, sealed",
            "INSERT INTO requests ({columns}) SELECT * FROM {rows}",
        );
        static DELIVERIES: SetSql = SetSql::new(
            "id, request_id, partner, written, number, status, changed_at, due_at, lane, ready_at, claimed_by, state",
            "INSERT INTO deliveries ({columns}) SELECT * FROM {rows}",
        );
        let keys = requests
            .iter()
            .filter_map(|request| Some(cells![&request.identity.as_ref()?.key]))
            .collect();
        let rows = self.connection.run_set(&KNOWN, keys).await?;
        let mut known: HashMap<String, (String, Id)> =
            sound(&rows, |row| Ok((row.get(0)?, (row.get(1)?, row.id(2)?))))
                .into_iter()
                .collect();
        let (barred, mut allowances) = (
            self.barred(requests).await?,
            self.allowances(requests).await?,
        );
        let (mut request_rows, mut delivery_rows) = (Vec::new(), Vec::new());
        for request in requests {
            let identity = request.identity.as_ref();
            if let Some((identity, (fingerprint, first))) =
                identity.and_then(|own| Some((own, known.get(&own.key)?)))
            {
                let is_repeat = identity.fingerprint == *fingerprint;
                self.outcomes.requests.push(if is_repeat {
                    Admission::Stored(*first)
                } else {
                    Admission::Conflict
                });
                continue;
            }
            let deliveries: Vec<Delivery> = request
                .recipients
                .iter()
                .map(|one| barred.screen(request, one))
                .collect();
            let needed = deliveries
                .iter()
                .map(|delivery| usize::from(delivery.size))
                .sum();
            if let Some(left) = allowances.get_mut(&request.partner) {
                if needed > *left {
                    self.outcomes.requests.push(Admission::OverQuota {
                        needed,
                        left: *left,
                    });
                    continue;
                }
                *left -= needed;
            }
            let id = self.store.new_ids(request.recipients.len());
            known.extend(identity.map(|own| (own.key.clone(), (own.fingerprint.clone(), id))));
            let content = &request.message.content;
            let masked = if let Content::Signal(signal) = content {
                signal.masked().map(Content::Signal)
            } else {
                None
            };
            request_rows.push(cells![
                id,
                &request.partner,
                &request.message.sender,
                &request.account,
                request.recipients.len(),
                self.now,
                identity.map(|own| &own.key),
                identity.map(|own| &own.fingerprint),
                request.receipt.as_ref().map(json),
                request.charging.as_ref().map(json),
                json(masked.as_ref().unwrap_or(content)),
                (request.details != Details::default()).then(|| json(&request.details)),
                masked
                    .is_some()
                    .then(|| self.store.key.seal_json(&sealed_for(id), content))
                    .transpose()?,
            ]);
            self.count_accepted(request, id, &deliveries);
            for (index, (recipient, delivery)) in
                request.recipients.iter().zip(deliveries).enumerate()
            {
                delivery_rows.push(self.delivery_row(
                    request,
                    id,
                    id.plus(index),
                    recipient,
                    delivery,
                ));
            }
            self.outcomes.requests.push(Admission::Stored(id));
        }
        self.outcomes.accepted += delivery_rows.len();
        self.connection.run_set(&REQUESTS, request_rows).await?;
        self.connection
            .run_set(&DELIVERIES, delivery_rows)
            .await
            .map(drop)
    }

    /// Queues a recipient for the links, or reports at once that it cannot be reached.
    fn delivery_row<'r>(
        &mut self,
        request: &'r NewRequest,
        request_id: Id,
        id: Id,
        recipient: &'r Recipient,
        delivery: Delivery,
    ) -> [Cell<'r>; 12] {
        let (partner, message, now) = (&request.partner, &request.message, self.now);
        let (lane, ready_at) = (
            self.lane(partner, recipient.number.as_ref(), &delivery),
            request.send_at.max(now),
        );
        let origin = || Origin {
            request: request_id,
            partner: partner.clone(),
            sender: message.sender.clone(),
            account: request.account.clone(),
            receipt: request.receipt.clone(),
            written: recipient.written.clone(),
            number: recipient.number.clone(),
            tariff: request.charging.as_ref().map(Tariff::from),
        };
        if delivery.status.is_final() {
            self.reached(id, origin(), &delivery);
        }
        if delivery.in_mailbox {
            self.file(
                id,
                partner,
                if lane.is_some() { OUTBOX } else { SENT },
                true,
            );
        }
        let (status, due_at, state) = (delivery.status.name(), delivery.due_at(), json(&delivery));
        let claimed = lane
            .as_ref()
            .zip(recipient.number.clone())
            .is_some_and(|(lane, to)| {
                let job = Job {
                    id,
                    request: request_id,
                    to,
                    message: message.clone(),
                    delivery: delivery.clone(),
                    is_barred: false,
                };
                self.offer(partner, lane, ready_at, job)
            });
        let (ready_at, claimed_by) = (
            lane.is_some().then_some(ready_at),
            claimed.then_some(self.store.run),
        );
        // What the database keeps of a text with NUL in it differs.
        if let Some(fresh) = self
            .fresh
            .as_mut()
            .filter(|_| claimed && !recipient.written.contains('\0'))
        {
            fresh.keep(id, || {
                Entry::new(origin(), delivery, lane.clone(), ready_at, claimed_by)
            });
        }
        cells![
            id,
            request_id,
            partner,
            &recipient.written,
            recipient.number.as_ref(),
            status,
            now,
            due_at,
            lane,
            ready_at,
            claimed_by,
            state,
        ]
    }
}
