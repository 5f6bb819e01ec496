//! The phones that have told a sender to stop.

use std::collections::{BTreeSet, HashSet};

use super::connection::Connection;
use super::inbound::Routed;
use super::round::Round;
use super::sql::{SetSql, cells, sound};
use super::{Store, StoreError};
use crate::model::messaging::delivery::Delivery;
use crate::model::messaging::request::{NewRequest, Recipient};
use crate::model::partner::PartnerId;
use crate::model::partner::opt_out::{self, OptedOutPhone};
use crate::model::sms::address::Address;
use crate::model::time::Timestamp;

const BAR: &str =
    "INSERT INTO opt_outs VALUES ($1, $2, $3, $4) ON CONFLICT DO NOTHING RETURNING since";
const FREE: &str =
    "DELETE FROM opt_outs WHERE partner = $1 AND sender = $2 AND phone = $3 RETURNING since";

/// Those of a round's recipients that have opted out, each with the partner and the sender.
pub struct Screen(HashSet<(PartnerId, Address, Address)>);

impl Screen {
    /// The state in which a recipient starts.
    pub fn screen(&self, request: &NewRequest, recipient: &Recipient) -> Delivery {
        let mut delivery = recipient.delivery.clone();
        if let Some(phone) = recipient.number.as_ref().filter(|_| !self.0.is_empty())
            && self.0.contains(&(
                request.partner.clone(),
                request.message.sender.clone(),
                phone.clone(),
            ))
        {
            delivery.rule_out(opt_out::REASON.to_owned());
        }
        delivery
    }
}

impl Store {
    /// In the order of their numbers.
    pub async fn opt_outs(
        &self,
        partner: &PartnerId,
        sender: &Address,
        after: &str,
        limit: usize,
    ) -> Result<Vec<OptedOutPhone>, StoreError> {
        const SELECT: &str = "SELECT phone, since FROM opt_outs WHERE partner = $1 AND sender = $2 AND phone > $3 ORDER BY phone LIMIT $4";
        let rows = self
            .database
            .readers
            .run(SELECT, &cells![partner, sender, after, limit])
            .await?;
        rows.iter()
            .map(|row| {
                Ok(OptedOutPhone {
                    phone: row.address(0)?,
                    since: row.time(1)?,
                })
            })
            .collect()
    }

    /// Returns whether that is a change.
    pub async fn set_opt_out(
        &self,
        partner: &PartnerId,
        sender: &Address,
        phone: &Address,
        is_barred: bool,
    ) -> Result<bool, StoreError> {
        let mut transaction = self.database.begin().await?;
        let changed = bar(&mut transaction, partner, sender, phone, is_barred).await?;
        let recall = self.recall(&mut transaction, Some(phone)).await?;
        transaction.commit().await?;
        drop(transaction);
        self.spread(recall).await;
        Ok(changed)
    }
}

async fn bar(
    connection: &mut Connection,
    partner: &PartnerId,
    sender: &Address,
    phone: &Address,
    is_barred: bool,
) -> Result<bool, StoreError> {
    let row = cells![partner, sender, phone, Timestamp::now()];
    Ok(!if is_barred {
        connection.run(BAR, &row).await?
    } else {
        connection.run(FREE, &row[..3]).await?
    }
    .is_empty())
}

impl Round<'_> {
    pub async fn barred(&mut self, requests: &[NewRequest]) -> Result<Screen, StoreError> {
        static FIND: SetSql = SetSql::new(
            "partner, sender, phone",
            "SELECT o.partner, o.sender, o.phone FROM {rows} CROSS JOIN opt_outs o WHERE o.partner = r.partner AND o.sender = r.sender AND o.phone = r.phone",
        );
        let mut asked = Vec::new();
        for NewRequest {
            partner,
            message,
            recipients,
            ..
        } in requests
        {
            if self
                .store
                .directory()
                .heeds_opt_outs(partner, &message.sender)
            {
                asked.extend(recipients.iter().filter_map(|one| {
                    Some(cells![partner, &message.sender, one.number.as_ref()?])
                }));
            }
        }
        let rows = self.connection.run_set(&FIND, asked).await?;
        Ok(Screen(
            sound(&rows, |row| {
                Ok((row.get::<&str>(0)?.into(), row.address(1)?, row.address(2)?))
            })
            .into_iter()
            .collect(),
        ))
    }

    /// Obeys the stop and start words among `messages`. A partner whose list changes hears of it, whoever has the word
    /// as a keyword.
    pub async fn heed(&mut self, messages: &mut Vec<Routed>) -> Result<(), StoreError> {
        let (store, mut copies) = (self.store, Vec::new());
        for message in messages
            .iter_mut()
            .filter(|message| message.joined.has_start)
        {
            let mut said = Vec::new();
            for partner in store.directory().partners() {
                let rules = partner
                    .profile
                    .opt_out
                    .iter()
                    .filter(|rule| partner.profile.listens_on(&rule.number));
                said.extend(rules.filter_map(|rule| {
                    Some((
                        partner.id.clone(),
                        rule.sender.clone(),
                        rule.says_stop(&message.to, &message.joined.text)?,
                    ))
                }));
            }
            let mut hearers = BTreeSet::new();
            for (partner, sender, is_stop) in said {
                if bar(self.connection, &partner, &sender, &message.from, is_stop).await? {
                    hearers.insert(partner);
                }
            }
            if !hearers.is_empty() {
                store.recall(self.connection, Some(&message.from)).await?;
            }
            message
                .routes
                .iter()
                .for_each(|route| _ = hearers.remove(&route.partner));
            for routes in hearers
                .iter()
                .map(|partner| store.directory().any_routes(partner, &message.to))
            {
                if message.routes.is_empty() {
                    message.routes = routes;
                } else if !routes.is_empty() {
                    copies.push(Routed {
                        routes,
                        ..message.clone()
                    });
                }
            }
        }
        messages.extend(copies);
        Ok(())
    }
}
