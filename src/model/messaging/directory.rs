//! All partners and routes, indexed for the hot path.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use super::subscription::{Slot, Subscription, SubscriptionKind};
use crate::model::partner::keyword::Keyword;
use crate::model::partner::{Partner, PartnerId};
use crate::model::sms::address::Address;

/// A route on a number that its partner no longer has is dormant: it gets nothing and blocks nobody.
#[derive(Debug, Default)]
pub struct Directory {
    voicemail_number: Option<Address>,
    partners: BTreeMap<PartnerId, Arc<Partner>>,
    routes: HashMap<(PartnerId, SubscriptionKind), BTreeMap<String, Arc<Subscription>>>,
    /// By a number's digits.
    slots: HashMap<(String, Slot), Vec<Arc<Subscription>>>,
}

impl Directory {
    pub fn new(voicemail_number: Option<Address>) -> Self {
        Self {
            voicemail_number,
            ..Self::default()
        }
    }

    pub fn is_voicemail_number(&self, number: &Address) -> bool {
        self.voicemail_number
            .as_ref()
            .is_some_and(|own| own.is_same(number))
    }

    pub fn partner(&self, id: &str) -> Option<&Arc<Partner>> {
        self.partners.get(id)
    }

    pub fn partners(&self) -> impl Iterator<Item = &Arc<Partner>> {
        self.partners.values()
    }

    /// The partner that has a number to itself.
    pub fn sole_listener(&self, number: &Address) -> Option<&Arc<Partner>> {
        let mut listeners = self.partners().filter(|partner| {
            partner.profile.listens_on(number) && !self.is_voicemail_number(number)
        });
        listeners.next().filter(|_| listeners.next().is_none())
    }

    pub fn put_partner(&mut self, partner: Arc<Partner>) {
        self.partners.insert(partner.id.clone(), partner);
    }

    pub fn remove_partner(&mut self, id: &PartnerId) {
        self.partners.remove(id);
        let routes: Vec<Arc<Subscription>> = self.all_routes(id).cloned().collect();
        routes.iter().for_each(|route| self.remove_route(route));
    }

    pub fn route(
        &self,
        partner: &PartnerId,
        kind: SubscriptionKind,
        name: &str,
    ) -> Option<&Arc<Subscription>> {
        self.routes.get(&(partner.clone(), kind))?.get(name)
    }

    /// A partner's routes of one kind, by name.
    pub fn routes(
        &self,
        partner: &PartnerId,
        kind: SubscriptionKind,
    ) -> impl ExactSizeIterator<Item = &Arc<Subscription>> {
        self.routes
            .get(&(partner.clone(), kind))
            .map(BTreeMap::values)
            .unwrap_or_default()
    }

    pub fn all_routes(&self, partner: &PartnerId) -> impl Iterator<Item = &Arc<Subscription>> {
        SubscriptionKind::ALL
            .into_iter()
            .flat_map(|kind| self.routes(partner, kind))
    }

    pub fn put_route(&mut self, route: Arc<Subscription>) {
        self.remove_route(&route);
        for place in self.places(&route) {
            self.slots.entry(place).or_default().push(route.clone());
        }
        self.routes
            .entry((route.partner.clone(), route.kind))
            .or_default()
            .insert(route.name.clone(), route);
    }

    pub fn remove_route(&mut self, route: &Subscription) {
        let named = self.routes.get_mut(&(route.partner.clone(), route.kind));
        let Some(old) = named.and_then(|named| named.remove(&route.name)) else {
            return;
        };
        for place in self.places(&old) {
            let mut others = self.slots.remove(&place).unwrap_or_default();
            others.retain(|held| !held.is_same(&old));
            if !others.is_empty() {
                self.slots.insert(place, others);
            }
        }
    }

    /// What `route` asks for on `number` that another route already has, and that route.
    pub fn overlap(
        &self,
        route: &Subscription,
        number: &Address,
    ) -> Option<(Slot, Arc<Subscription>)> {
        route
            .slots(self.is_voicemail_number(number))
            .into_iter()
            .find_map(|slot| {
                let holder = self
                    .live(number, slot.clone())
                    .find(|held| !held.is_same(route) && !held.can_share_with(route));
                Some((slot, holder?.clone()))
            })
    }

    /// The routes that get a message, all of one partner: those of its first word, or else the one for replies of the
    /// partner that last wrote to its sender, or else the catch-all.
    pub fn matching(
        &self,
        number: &Address,
        text: &str,
        last_writer: Option<&PartnerId>,
    ) -> Vec<Arc<Subscription>> {
        let word = Some(Keyword::first_word(text)).filter(|word| !word.is_catch_all());
        let slots = [
            word.map(Slot::Keyword),
            last_writer.cloned().map(Slot::RepliesTo),
            Some(Slot::Keyword(Keyword::default())),
        ];
        let mut found = slots
            .into_iter()
            .flatten()
            .map(|slot| self.live(number, slot).cloned().collect::<Vec<_>>());
        found.find(|routes| !routes.is_empty()).unwrap_or_default()
    }

    /// The routes of each partner that hears a message to the voicemail number. For a subscriber with a `host` that is
    /// the host alone; for any other, those that have the number among their own.
    pub fn hearing(&self, text: &str, host: Option<&PartnerId>) -> Vec<Vec<Arc<Subscription>>> {
        let Some(number) = &self.voicemail_number else {
            return Vec::new();
        };
        let hears = |partner: &&Arc<Partner>| {
            host.map_or_else(
                || partner.profile.listens_on(number),
                |host| *host == partner.id,
            )
        };
        let routes = |partner: &Arc<Partner>| {
            let slots = [Keyword::first_word_of_command(text), Keyword::default()]
                .map(|word| Slot::Command(partner.id.clone(), word));
            slots
                .into_iter()
                .map(|slot| self.live(number, slot).cloned().collect::<Vec<_>>())
                .find(|routes| !routes.is_empty())
        };
        self.partners().filter(hears).filter_map(routes).collect()
    }

    /// The routes by which a partner hears of a message that its keywords would not bring it: its catch-all or its
    /// place for replies, or else its first keyword's.
    pub fn any_routes(&self, partner: &PartnerId, number: &Address) -> Vec<Arc<Subscription>> {
        let listens = |route: &&Arc<Subscription>| {
            route.kind != SubscriptionKind::Receipts
                && route.numbers.iter().any(|own| own.is_same(number))
        };
        let first = self
            .all_routes(partner)
            .filter(listens)
            .min_by_key(|route| (!route.criteria.is_empty(), !route.replies));
        let slot = first.and_then(|route| route.slots(false).pop());
        slot.into_iter()
            .flat_map(|slot| self.live(number, slot))
            .filter(|route| route.partner == *partner)
            .cloned()
            .collect()
    }

    pub fn is_suspended(&self, partner: &str) -> bool {
        self.partner(partner)
            .is_some_and(|partner| partner.profile.suspended)
    }

    pub fn heeds_opt_outs(&self, partner: &str, sender: &Address) -> bool {
        self.partner(partner)
            .is_some_and(|partner| partner.profile.opt_out_of(sender).is_some())
    }

    /// A message that reached no real phone must not draw that phone's replies away from another partner.
    pub fn takes_replies(&self, partner: &PartnerId, number: &Address, is_sandbox: bool) -> bool {
        self.live(number, Slot::RepliesTo(partner.clone()))
            .next()
            .is_some()
            && (!is_sandbox || self.sole_listener(number).is_some())
    }

    /// The subscription that takes a receipt: the one with the longest filter, and of those one that names the sender.
    pub fn receipts(
        &self,
        partner: &PartnerId,
        senders: [&Address; 2],
        recipient: Option<&Address>,
    ) -> Option<&Arc<Subscription>> {
        let fits = |route: &&Arc<Subscription>| {
            recipient
                .map_or("", Address::bare)
                .starts_with(&route.criteria)
                && route
                    .numbers
                    .iter()
                    .all(|wanted| senders.iter().any(|sender| sender.is_same(wanted)))
        };
        self.routes(partner, SubscriptionKind::Receipts)
            .filter(fits)
            .max_by_key(|route| (route.criteria.len(), route.numbers.len()))
    }

    fn live(&self, number: &Address, slot: Slot) -> impl Iterator<Item = &Arc<Subscription>> {
        let held = self
            .slots
            .get(&(number.bare().to_owned(), slot))
            .into_iter()
            .flatten();
        let may_listen = |partner: &Arc<Partner>| {
            if self.is_voicemail_number(number) {
                partner.profile.voicemail
            } else {
                partner.profile.listens_on(number)
            }
        };
        held.filter(move |route| self.partner(&route.partner).is_some_and(may_listen))
    }

    fn places(&self, route: &Subscription) -> Vec<(String, Slot)> {
        let slots = |number: &Address| route.slots(self.is_voicemail_number(number));
        route
            .numbers
            .iter()
            .flat_map(|number| {
                slots(number)
                    .into_iter()
                    .map(|slot| (number.bare().to_owned(), slot))
            })
            .collect()
    }
}
