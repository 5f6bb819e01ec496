//! Subscriptions and off-line registrations (TR 102 397-4-2, 6.1.6, 6.1.7 and 6.1.9).

use std::sync::Arc;

use super::{Mmm, check_length};
use crate::model::fault::{Fault, FaultKind, quoted};
use crate::model::messaging::directory::Directory;
use crate::model::messaging::notification::Target;
use crate::model::messaging::subscription::{Slot, Subscription, SubscriptionKind};
use crate::model::partner::Partner;
use crate::model::partner::keyword::Keyword;
use crate::model::sms::address::Address;
use crate::service::partners::check_name;

/// Each receipt is compared with all of its partner's receipt subscriptions.
const MAX_RECEIPT_SUBSCRIPTIONS: usize = 1000;

/// A subscription or a registration as it was asked for. The fields are those of [`Route`].
#[derive(Default)]
pub struct NewSubscription {
    /// `None` gets a fresh id.
    pub name: Option<String>,
    pub numbers: Vec<String>,
    pub criteria: String,
    pub target: Option<Target>,
    pub replies: bool,
    pub client_correlator: Option<String>,
}

impl Mmm {
    /// `startSmsNotification` and `startDeliveryReceiptNotification`. A repeat under one `client_correlator` gives the
    /// subscription that the first made.
    pub async fn subscribe(
        &self,
        partner: &Partner,
        kind: SubscriptionKind,
        new: NewSubscription,
    ) -> Result<Arc<Subscription>, Fault> {
        let is_unnamed = new.name.is_none();
        let mut route = self.checked_route(partner, kind, new)?;
        let provisioning = self.store.provision().await?;
        if is_unnamed {
            // Only now is an id sure to be no other node's.
            Arc::make_mut(&mut route).name = self.store.new_ids(1).to_string();
        }
        if let Some(first) = self.admit(&self.store.directory(), &route)? {
            return Ok(first);
        }
        provisioning.put_route(route.clone()).await?;
        Ok(route)
    }

    /// Creates or replaces an off-line registration, and says whether it is new. Its unread messages stay.
    pub async fn register(
        &self,
        partner: &Partner,
        new: NewSubscription,
    ) -> Result<(Arc<Subscription>, bool), Fault> {
        check_name("registration", new.name.as_deref().unwrap_or_default())?;
        let route = self.checked_route(partner, SubscriptionKind::Registration, new)?;
        let provisioning = self.store.provision().await?;
        let is_new = self.route(partner, route.kind, &route.name).is_err();
        check_free(&self.store.directory(), &route)?;
        provisioning.put_route(route.clone()).await?;
        Ok((route, is_new))
    }

    /// Ends a subscription or a registration. Notifications that are already queued still go out.
    pub async fn remove_route(
        &self,
        partner: &Partner,
        kind: SubscriptionKind,
        name: &str,
    ) -> Result<(), Fault> {
        let provisioning = self.store.provision().await?;
        Ok(provisioning
            .delete_route(&*self.route(partner, kind, name)?)
            .await?)
    }

    pub fn route(
        &self,
        partner: &Partner,
        kind: SubscriptionKind,
        name: &str,
    ) -> Result<Arc<Subscription>, Fault> {
        let part = if kind == SubscriptionKind::Registration {
            "registrationIdentifier"
        } else {
            "correlator"
        };
        self.store
            .directory()
            .route(&partner.id, kind, name)
            .cloned()
            .ok_or_else(|| Fault::unknown(part, name))
    }

    pub fn routes(&self, partner: &Partner, kind: SubscriptionKind) -> Vec<Arc<Subscription>> {
        self.store
            .directory()
            .routes(&partner.id, kind)
            .cloned()
            .collect()
    }

    fn checked_route(
        &self,
        partner: &Partner,
        kind: SubscriptionKind,
        new: NewSubscription,
    ) -> Result<Arc<Subscription>, Fault> {
        let (mut numbers, criteria): (Vec<Address>, String) = if kind == SubscriptionKind::Receipts
        {
            self.check_receipts()?;
            let senders = new
                .numbers
                .iter()
                .map(|written| self.sender(partner, Some(written)));
            (
                senders.collect::<Result<_, _>>()?,
                receipt_filter(&new.criteria)?,
            )
        } else if new.numbers.is_empty() {
            return Err(Fault::missing("smsServiceActivationNumber"));
        } else {
            Keyword::parse(&new.criteria).map_err(|why| Fault::invalid("criteria", why))?;
            let numbers = new
                .numbers
                .iter()
                .map(|written| self.service_number(partner, written));
            (
                numbers.collect::<Result<_, _>>()?,
                new.criteria.trim().to_owned(),
            )
        };
        numbers.sort_by(|left, right| left.bare().cmp(right.bare()));
        numbers.dedup();
        let name = new.name.unwrap_or_default();
        check_length("correlator", &name)?;
        new.client_correlator
            .as_ref()
            .map(|key| check_length("clientCorrelator", key))
            .transpose()?;
        let target = new
            .target
            .map(|target| self.target("reference", target))
            .transpose()?;
        let (partner, replies, client_correlator) =
            (partner.id.clone(), new.replies, new.client_correlator);
        Ok(Arc::new(Subscription {
            partner,
            kind,
            name,
            numbers,
            criteria,
            target,
            replies,
            client_correlator,
        }))
    }

    fn service_number(&self, partner: &Partner, written: &str) -> Result<Address, Fault> {
        let number = self.country.number(written).map_err(|error| {
            Fault::invalid(
                "smsServiceActivationNumber",
                format_args!("cannot listen on {}: {error}", quoted(written)),
            )
        })?;
        if self.store.directory().is_voicemail_number(&number) {
            return self.channel(partner).map(|channel| channel.number.clone());
        }
        let own = partner
            .profile
            .numbers
            .iter()
            .find(|own| own.is_same(&number))
            .cloned();
        own.ok_or_else(|| {
            FaultKind::NotAllowed.with(
                &["number"],
                format_args!("{number} is not one of this partner's numbers"),
            )
        })
    }

    /// Checks a new subscription against those that are live, and returns the one that it repeats.
    fn admit(
        &self,
        directory: &Directory,
        route: &Subscription,
    ) -> Result<Option<Arc<Subscription>>, Fault> {
        let duplicate = |value: &str, part: &str| {
            let detail = format!(
                "correlator {} belongs to another subscription that is still live",
                quoted(value)
            );
            FaultKind::DuplicateCorrelator.with(&[value, part], detail)
        };
        let own = || directory.routes(&route.partner, route.kind);
        if let Some(key) = &route.client_correlator
            && let Some(first) =
                own().find(|held| held.client_correlator == route.client_correlator)
        {
            let is_repeat = (&first.numbers, &first.criteria, &first.target)
                == (&route.numbers, &route.criteria, &route.target);
            return if is_repeat {
                Ok(Some(first.clone()))
            } else {
                Err(duplicate(key, "clientCorrelator"))
            };
        }
        if [SubscriptionKind::Subscription, SubscriptionKind::Receipts]
            .iter()
            .any(|kind| {
                directory
                    .route(&route.partner, *kind, &route.name)
                    .is_some()
            })
        {
            return Err(duplicate(&route.name, "reference"));
        }
        let for_receipts = route.kind == SubscriptionKind::Receipts;
        let most = if for_receipts {
            MAX_RECEIPT_SUBSCRIPTIONS
        } else {
            self.settings.max_subscriptions
        };
        if own().len() >= most {
            let detail = format!("a partner may hold {most} such subscriptions; stop one first");
            return Err(FaultKind::NotAllowed.with(&["subscriptions"], detail));
        }
        if for_receipts
            && let Some(held) = own()
                .find(|held| (&held.numbers, &held.criteria) == (&route.numbers, &route.criteria))
        {
            let detail = format!(
                "the subscription {} already takes these receipts",
                quoted(&held.name)
            );
            return Err(FaultKind::Overlap.with(&["filterCriteria"], detail));
        }
        check_free(directory, route).map(|()| None)
    }
}

/// To be called while provisioning, so that the answer holds until the route is stored.
fn check_free(directory: &Directory, route: &Subscription) -> Result<(), Fault> {
    directory
        .partner(&route.partner)
        .ok_or_else(|| Fault::unknown("partner", &route.partner))?;
    let overlap = route
        .numbers
        .iter()
        .find_map(|number| Some((number, directory.overlap(route, number)?)));
    let Some((number, (slot, holder))) = overlap else {
        return Ok(());
    };
    let taken = match slot {
        Slot::Keyword(keyword) | Slot::Command(_, keyword) if keyword.is_catch_all() => {
            "the catch-all (empty criteria)".to_owned()
        }
        Slot::Keyword(_) | Slot::Command(..) => format!("the keyword {}", quoted(&route.criteria)),
        Slot::RepliesTo(_) => "the place for this partner's replies".to_owned(),
    };
    let by = match holder.partner == route.partner {
        true => format!(
            "this partner's {} {}",
            holder.kind.name(),
            quoted(&holder.name)
        ),
        false => "another partner".to_owned(),
    };
    Err(FaultKind::Overlap.with(
        &["criteria"],
        format_args!("{taken} is already taken on {number}, by {by}"),
    ))
}

/// The digits with which a recipient's international number must start.
fn receipt_filter(written: &str) -> Result<String, Fault> {
    let mut digits = written
        .trim()
        .trim_start_matches("tel:")
        .trim_end_matches('*')
        .to_owned();
    digits.retain(|c| !matches!(c, '+' | '-' | ' '));
    let fits = digits.len() <= 20 && digits.bytes().all(|byte| byte.is_ascii_digit());
    let detail = format!(
        "filterCriteria {} is not the first digits of an international number",
        quoted(written)
    );
    fits.then_some(digits)
        .ok_or_else(|| Fault::invalid("filterCriteria", detail))
}
