//! Subscriptions, off-line registrations and polling (TR 102 397-4-2, 6.1.6 to 6.1.9).

use std::sync::Arc;

use super::Mmm;
use crate::model::address::Address;
use crate::model::fault::{Fault, FaultKind, quoted};
use crate::model::keyword::Keyword;
use crate::model::message::InboundMessage;
use crate::model::notification::Target;
use crate::model::partner::Partner;
use crate::model::route::{Route, RouteKind};
use crate::service::partners::check_name;

/// A subscription or a registration as it was asked for.
pub struct NewRoute {
    pub name: String,
    pub numbers: Vec<String>,
    pub criteria: String,
    pub target: Option<Target>,
}

impl Mmm {
    /// `startSmsNotification`
    pub async fn subscribe(&self, partner: &Partner, new: NewRoute) -> Result<Arc<Route>, Fault> {
        let route = self.checked_route(partner, RouteKind::Subscription, new)?;
        let provisioning = self.store.provision().await?;
        if self.route(partner, route.kind, &route.name).is_ok() {
            let detail = format!("correlator {} belongs to a subscription that is still live", quoted(&route.name));
            return Err(FaultKind::DuplicateCorrelator.with(&[&route.name, "reference"], detail));
        }
        let most = self.settings.max_subscriptions;
        if self.store.directory().count_routes(&partner.id, route.kind) >= most {
            let detail = format!("a partner may hold {most} subscriptions; stop one first");
            return Err(FaultKind::NotAllowed.with(&["subscriptions"], detail));
        }
        self.check_free(&route)?;
        provisioning.put_route(route.clone()).await?;
        Ok(route)
    }

    /// Creates or replaces an off-line registration, and says whether it is new. Its unread messages stay.
    pub async fn register(&self, partner: &Partner, new: NewRoute) -> Result<(Arc<Route>, bool), Fault> {
        check_name("registration", &new.name)?;
        let route = self.checked_route(partner, RouteKind::Registration, new)?;
        let provisioning = self.store.provision().await?;
        let is_new = self.route(partner, route.kind, &route.name).is_err();
        self.check_free(&route)?;
        provisioning.put_route(route.clone()).await?;
        Ok((route, is_new))
    }

    /// `stopSmsNotification`, and the end of a registration. Notifications that are already queued still go out.
    pub async fn remove_route(&self, partner: &Partner, kind: RouteKind, name: &str) -> Result<(), Fault> {
        let provisioning = self.store.provision().await?;
        Ok(provisioning.delete_route(&*self.route(partner, kind, name)?).await?)
    }

    pub fn route(&self, partner: &Partner, kind: RouteKind, name: &str) -> Result<Arc<Route>, Fault> {
        let part = if kind == RouteKind::Registration { "registrationIdentifier" } else { "correlator" };
        self.store.directory().route(&partner.id, kind, name).cloned().ok_or_else(|| Fault::unknown(part, name))
    }

    pub fn routes(&self, partner: &Partner, kind: RouteKind) -> Vec<Arc<Route>> {
        self.store.directory().routes(&partner.id, kind).cloned().collect()
    }

    /// `getReceivedSms`: the oldest messages of a registration, which no later call returns again.
    pub async fn take_received(&self, partner: &Partner, registration: &str) -> Result<Vec<InboundMessage>, Fault> {
        let route = self.route(partner, RouteKind::Registration, registration)?;
        Ok(self.store.take_inbound(&partner.id, &route.name, self.settings.max_batch).await?)
    }

    fn checked_route(&self, partner: &Partner, kind: RouteKind, new: NewRoute) -> Result<Arc<Route>, Fault> {
        let numbers = new.numbers.iter().map(|written| self.service_number(partner, written));
        let mut numbers = numbers.collect::<Result<Vec<Address>, Fault>>()?;
        numbers.sort_by(|left, right| left.bare().cmp(right.bare()));
        numbers.dedup();
        Keyword::parse(&new.criteria).map_err(|why| Fault::invalid("criteria", why))?;
        let target = new.target.map(|target| self.target("reference", target)).transpose()?;
        let criteria = new.criteria.trim().to_owned();
        Ok(Arc::new(Route { partner: partner.id.clone(), kind, name: new.name, numbers, criteria, target }))
    }

    fn service_number(&self, partner: &Partner, written: &str) -> Result<Address, Fault> {
        let number = self.country.number(written).map_err(|error| {
            Fault::invalid("smsServiceActivationNumber", format_args!("cannot listen on {}: {error}", quoted(written)))
        })?;
        let own = partner.profile.numbers.iter().find(|own| own.is_same(&number)).cloned();
        own.ok_or_else(|| {
            FaultKind::NotAllowed.with(&["number"], format_args!("{number} is not one of this partner's numbers"))
        })
    }

    /// To be called while provisioning, so that the answer holds until the route is stored.
    fn check_free(&self, route: &Route) -> Result<(), Fault> {
        let directory = self.store.directory();
        directory.partner(&route.partner).ok_or_else(|| Fault::unknown("partner", &route.partner))?;
        let Some(number) = route.numbers.iter().find(|number| directory.overlaps(route, number)) else { return Ok(()) };
        let taken = if route.keyword().is_catch_all() {
            "the catch-all (empty criteria)".to_owned()
        } else {
            format!("the keyword {}", quoted(&route.criteria))
        };
        Err(FaultKind::Overlap.with(&["criteria"], format_args!("{taken} is already taken on {number}")))
    }
}
