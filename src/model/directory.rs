//! All partners and routes, indexed for the hot path.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use super::address::Address;
use super::keyword::Keyword;
use super::partner::{Partner, PartnerId};
use super::route::{Route, RouteKind};

/// A number's digits and a keyword.
type Slot = (String, Keyword);

/// A route on a number that its partner no longer has is dormant: it gets nothing and blocks nobody.
#[derive(Debug, Default)]
pub struct Directory {
    partners: BTreeMap<PartnerId, Arc<Partner>>,
    routes: HashMap<(PartnerId, RouteKind), BTreeMap<String, Arc<Route>>>,
    slots: HashMap<Slot, Vec<Arc<Route>>>,
}

impl Directory {
    pub fn partner(&self, id: &str) -> Option<&Arc<Partner>> {
        self.partners.get(id)
    }

    pub fn partners(&self) -> impl Iterator<Item = &Arc<Partner>> {
        self.partners.values()
    }

    pub fn put_partner(&mut self, partner: Arc<Partner>) {
        self.partners.insert(partner.id.clone(), partner);
    }

    pub fn remove_partner(&mut self, id: &PartnerId) {
        self.partners.remove(id);
        let routes: Vec<Arc<Route>> = self.all_routes(id).cloned().collect();
        routes.iter().for_each(|route| self.remove_route(route));
    }

    pub fn route(&self, partner: &PartnerId, kind: RouteKind, name: &str) -> Option<&Arc<Route>> {
        self.routes.get(&(partner.clone(), kind))?.get(name)
    }

    /// A partner's routes of one kind, by name.
    pub fn routes(&self, partner: &PartnerId, kind: RouteKind) -> impl Iterator<Item = &Arc<Route>> {
        self.routes.get(&(partner.clone(), kind)).into_iter().flat_map(BTreeMap::values)
    }

    pub fn count_routes(&self, partner: &PartnerId, kind: RouteKind) -> usize {
        self.routes.get(&(partner.clone(), kind)).map_or(0, BTreeMap::len)
    }

    pub fn all_routes(&self, partner: &PartnerId) -> impl Iterator<Item = &Arc<Route>> {
        [RouteKind::Subscription, RouteKind::Registration].into_iter().flat_map(|kind| self.routes(partner, kind))
    }

    pub fn put_route(&mut self, route: Arc<Route>) {
        self.remove_route(&route);
        for slot in slots(&route) {
            self.slots.entry(slot).or_default().push(route.clone());
        }
        self.routes.entry((route.partner.clone(), route.kind)).or_default().insert(route.name.clone(), route);
    }

    pub fn remove_route(&mut self, route: &Route) {
        let named = self.routes.get_mut(&(route.partner.clone(), route.kind));
        let Some(old) = named.and_then(|named| named.remove(&route.name)) else { return };
        for slot in slots(&old) {
            let others = self.slots.remove(&slot).unwrap_or_default().into_iter().filter(|held| !held.is_same(&old));
            let others: Vec<Arc<Route>> = others.collect();
            if !others.is_empty() {
                self.slots.insert(slot, others);
            }
        }
    }

    /// Whether another route already takes what `route` asks for on `number`.
    pub fn overlaps(&self, route: &Route, number: &Address) -> bool {
        self.live(number, route.keyword()).any(|held| !held.is_same(route) && !held.can_share_with(route))
    }

    /// The routes that get a message: those of its first word, or else the catch-all. All are one partner's.
    pub fn matching(&self, number: &Address, text: &str) -> Vec<Arc<Route>> {
        let by_keyword: Vec<Arc<Route>> = self.live(number, Keyword::first_word(text)).cloned().collect();
        if by_keyword.is_empty() { self.live(number, Keyword::default()).cloned().collect() } else { by_keyword }
    }

    fn live(&self, number: &Address, keyword: Keyword) -> impl Iterator<Item = &Arc<Route>> {
        let held = self.slots.get(&(number.bare().to_owned(), keyword)).into_iter().flatten();
        held.filter(|route| self.partner(&route.partner).is_some_and(|partner| partner.profile.listens_on(number)))
    }
}

fn slots(route: &Route) -> impl Iterator<Item = Slot> {
    route.numbers.iter().map(|number| (number.bare().to_owned(), route.keyword()))
}
