//! Reading a row of `deliveries` as a [`Job`]: a message for an SMSC link to submit or to query.

use std::sync::Arc;

use super::claims::{self, OutboxRow, OutboxStatements};
use super::requests::seal_owner;
use crate::model::id::DeliveryId;
use crate::model::messaging::job::Job;
use crate::model::messaging::message::Message;
use crate::model::routing::SmsLane;
use crate::store::StoreError;
use crate::store::db::{Key, Row, statements};

statements! {
    LOAD: BulkStatement("id bigint") = "
        SELECT d.id, d.request_id, d.number, d.state, q.sender, q.content, q.sealed, q.accepted_at,
            (SELECT COUNT(*) FROM opt_outs o
             WHERE o.partner = d.partner AND o.sender = q.sender AND o.phone = d.number)
                AS has_opted_out
        FROM {rows} CROSS JOIN deliveries d CROSS JOIN requests q
        WHERE d.id = r.id AND q.id = d.request_id";
}

impl OutboxRow for Job {
    type Id = DeliveryId;
    type Lane = SmsLane;

    fn statements() -> OutboxStatements {
        claims::deliveries::with_load(&LOAD)
    }

    fn id(&self) -> DeliveryId {
        self.id
    }

    fn read(row: &Row, key: &Key) -> Result<Self, StoreError> {
        let request = row.get("request_id")?;
        let content = match row.optional::<String>("sealed")? {
            Some(sealed) => key.unseal(&seal_owner(request), &sealed)?,
            None => row.json("content")?,
        };
        Ok(Self {
            id: row.get("id")?,
            request,
            accepted_at: row.get("accepted_at")?,
            to: row.get("number")?,
            delivery: row.json("state")?,
            message: Arc::new(Message {
                sender: row.get("sender")?,
                content,
            }),
            has_opted_out: row.get("has_opted_out")?,
        })
    }
}
