//! Messages from phones: joining their parts and routing them.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::conversations::pair;
use super::round::{Round, SWEEP_LIMIT};
use super::sql::{SetSql, cells, json, sound};
use super::{Commit, Store, StoreError};
use crate::model::messaging::mailbox::INBOX;
use crate::model::messaging::message::InboundMessage;
use crate::model::messaging::notification::Notification;
use crate::model::messaging::subscription::{Subscription, SubscriptionKind};
use crate::model::partner::Paradigm;
use crate::model::sms::address::Address;
use crate::model::sms::assembly::{Assembly, InboundSms, JoinedMessage};
use crate::model::sms::udh::Concatenation;

impl Store {
    pub fn receive(&self, sms: InboundSms) -> Commit<()> {
        self.queue.add(|batch| batch.inbound.push(sms))
    }
}

/// A message that is ready to be routed.
pub type Whole = (Address, Address, JoinedMessage);

/// A message with the routes that get it, which are all one partner's.
#[derive(Clone)]
pub struct Routed {
    pub from: Address,
    pub to: Address,
    pub joined: JoinedMessage,
    pub routes: Vec<Arc<Subscription>>,
    /// It was a voicemail command, and so has been dealt with even if no partner hears it.
    pub is_obeyed: bool,
}

/// The parts of one message may come by different binds and SMSCs, so neither is in its name.
fn assembly_name(sms: &InboundSms, part: Concatenation) -> String {
    format!(
        "{}/{}/{}/{}",
        sms.to.bare(),
        part.reference,
        part.total,
        sms.from
    )
}

impl Round<'_> {
    pub async fn receive(&mut self, batch: &[InboundSms]) -> Result<(), StoreError> {
        static LOAD: SetSql = SetSql::new(
            "name",
            "SELECT a.name, a.state FROM {rows} CROSS JOIN assemblies a WHERE a.name = r.name",
        );
        static SAVE: SetSql = SetSql::new(
            "name, sender, number, due_at, state",
            "INSERT INTO assemblies ({columns}) SELECT * FROM {rows} WHERE true
             ON CONFLICT (name) DO UPDATE SET due_at = excluded.due_at, state = excluded.state",
        );
        let names = batch
            .iter()
            .filter_map(|sms| Some(cells![assembly_name(sms, sms.part?)]))
            .collect();
        let rows = self.connection.run_set(&LOAD, names).await?;
        let mut stored: BTreeMap<String, Assembly> =
            sound(&rows, |row| Ok((row.get(0)?, row.json(1)?)))
                .into_iter()
                .collect();
        let (mut touched, mut whole) = (BTreeMap::new(), Vec::new());
        for sms in batch {
            let joined = match sms.part {
                None => Some(JoinedMessage {
                    text: sms.fragment.text(),
                    complete: true,
                    has_start: true,
                    port: sms.fragment.port,
                }),
                Some(part) => {
                    let entry = touched.entry(assembly_name(sms, part));
                    let (_, assembly) = entry
                        .or_insert_with_key(|name| (sms, stored.remove(name).unwrap_or_default()));
                    assembly.add(part, sms.fragment.clone())
                }
            };
            whole.extend(joined.map(|joined| (sms.from.clone(), sms.to.clone(), joined)));
        }
        let due_at = self.now + self.store.settings.reassembly_timeout;
        let rows = touched
            .into_iter()
            .map(|(name, (sms, state))| cells![name, &sms.from, &sms.to, due_at, json(&state)]);
        self.connection.run_set(&SAVE, rows.collect()).await?;
        self.route(whole).await
    }

    /// Hands over what came of the messages that have waited too long for a part.
    pub async fn give_up_assemblies(&mut self) -> Result<(), StoreError> {
        const TAKE: &str = "DELETE FROM assemblies
            WHERE name IN (SELECT name FROM assemblies WHERE due_at <= $1 ORDER BY due_at LIMIT $2)
            RETURNING sender, number, state";
        // The time that the daemon was down does not count: the SMSC may be holding the missing parts.
        if self.now < self.store.run.made_at() + self.store.settings.reassembly_timeout {
            return Ok(());
        }
        let rows = self
            .connection
            .run(TAKE, &cells![self.now, SWEEP_LIMIT])
            .await?;
        self.swept(rows.len());
        let due = sound(&rows, |row| {
            Ok((row.address(0)?, row.address(1)?, row.json::<Assembly>(2)?))
        });
        let whole = due
            .into_iter()
            .filter_map(|(from, to, mut assembly)| Some((from, to, assembly.give_up()?)));
        self.route(whole.collect()).await
    }

    async fn route(&mut self, messages: Vec<Whole>) -> Result<(), StoreError> {
        let store = self.store;
        let (commands, messages): (Vec<Whole>, Vec<Whole>) = messages
            .into_iter()
            .partition(|(_, to, _)| store.directory().is_voicemail_number(to));
        let writers = self
            .last_writers(
                messages
                    .iter()
                    .map(|(from, to, _)| pair(to, from))
                    .collect(),
            )
            .await?;
        let by_keyword = |(from, to, joined): Whole| {
            let (directory, writer) = (store.directory(), writers.get(&pair(&to, &from)));
            let routes = match joined.has_start {
                true => directory.matching(&to, &joined.text, writer),
                false if directory.sole_listener(&to).is_some() => {
                    directory.matching(&to, "", writer)
                }
                // Its keyword is lost, so it could be for any of the number's partners.
                false => Vec::new(),
            };
            Routed {
                from,
                to,
                joined,
                routes,
                is_obeyed: false,
            }
        };
        let mut routed: Vec<Routed> = messages.into_iter().map(by_keyword).collect();
        self.heed(&mut routed).await?;
        if let Some(channel) = store.channel() {
            routed.extend(self.obey(channel, commands).await?);
        }
        self.hand_over(routed).await
    }

    async fn hand_over(&mut self, messages: Vec<Routed>) -> Result<(), StoreError> {
        static INSERT: SetSql = SetSql::new(
            "id, partner, registration, sender, number, received_at, content",
            "INSERT INTO inbound ({columns}) SELECT * FROM {rows}",
        );
        let mut rows = Vec::new();
        for Routed {
            from,
            to,
            joined: JoinedMessage { text, complete, .. },
            routes,
            is_obeyed,
        } in messages
        {
            let directory = self.store.directory();
            // The partner hears its number in the form in which it asked for it, whatever type the SMSC gave it.
            let asked = routes
                .iter()
                .flat_map(|route| &route.numbers)
                .find(|number| number.is_same(&to))
                .cloned();
            let (id, to) = (self.store.new_ids(1), asked.unwrap_or(to));
            // A number that one partner has to itself is that partner's mailbox. What matches nothing stays unread.
            let owner = routes.first().map_or_else(
                || directory.sole_listener(&to),
                |route| directory.partner(&route.partner),
            );
            let mailbox = owner.filter(|owner| owner.profile.paradigm == Paradigm::Mailbox);
            mailbox
                .iter()
                .for_each(|owner| self.file(id, &owner.id, INBOX, !routes.is_empty()));
            let partner = owner
                .filter(|_| mailbox.is_some() || !routes.is_empty())
                .map(|owner| owner.id.to_string());
            owner
                .filter(|_| partner.is_some())
                .into_iter()
                .for_each(|owner| self.count_received(&owner.id));
            let poller = routes
                .iter()
                .find(|route| route.kind == SubscriptionKind::Registration);
            let registration = poller.map(|route| route.name.clone());
            rows.push(cells![
                id,
                partner,
                registration,
                from.to_string(),
                to.to_string(),
                self.now,
                json(&text)
            ]);
            self.outcomes.incomplete += usize::from(!complete);
            if routes.is_empty() && !is_obeyed {
                self.outcomes.unmatched.push((id, to));
                continue;
            }
            self.outcomes.routed += 1;
            let message = InboundMessage {
                id,
                from,
                to,
                text,
                received_at: self.now,
            };
            for route in routes {
                self.notify(
                    &route.partner,
                    route.target.clone(),
                    Notification::Reception(message.clone()),
                );
            }
        }
        self.connection.run_set(&INSERT, rows).await.map(drop)
    }
}
