//! Starting and stopping subscriptions and off-line registrations (TR 102 397-4-2, 6.1.6, 6.1.7
//! and 6.1.9).
//!
//! The rules on which subscriptions can exist side by side are in `conflicts.rs`. The `Directory`
//! matches messages to subscriptions.

use std::sync::Arc;

use super::conflicts::{check_no_overlap, find_repeated};
use super::send::suggest_reused_correlator;
use super::{Mmm, check_key};
use crate::model::fault::{Fault, FaultKind, quoted};
use crate::model::id::Id;
use crate::model::messaging::directory::Directory;
use crate::model::messaging::notification::CallbackTarget;
use crate::model::messaging::subscription::{Subscription, SubscriptionKind};
use crate::model::partner::keyword::Keyword;
use crate::model::partner::{Partner, Relaxation};
use crate::model::sms::address::Address;
use crate::service::partners::check_name;

/// The longest prefix by which a receipt subscription may filter recipients.
const MAX_FILTER_DIGITS: usize = 20;

/// A subscription or a registration as it was requested. Nothing in it has been checked.
///
/// [`Subscription`] describes the fields.
#[derive(Default)]
pub struct NewSubscription {
    /// The subscription's name. With `None`, the gateway uses a new id as the name.
    pub name: Option<String>,
    pub numbers: Vec<String>,
    pub criteria: String,
    pub target: Option<CallbackTarget>,
    pub takes_replies: bool,
    pub client_correlator: Option<String>,
}

impl Mmm {
    /// Starts a subscription: `startSmsNotification` (TR 102 397-4-2, 6.1.6) or
    /// `startDeliveryReceiptNotification`.
    ///
    /// A request that repeats an earlier one under the same `client_correlator` returns the
    /// subscription that the earlier request made.
    pub async fn subscribe(
        &self,
        partner: &Partner,
        kind: SubscriptionKind,
        requested: NewSubscription,
    ) -> Result<Arc<Subscription>, Fault> {
        let needs_name = requested.name.is_none();
        let mut subscription = self.validate_subscription(partner, kind, requested)?;

        let provisioning = self.engine.begin_provisioning().await?;
        if needs_name {
            // A new id is unique across nodes only when it is taken inside a write transaction.
            subscription.name = self.store.new_id::<Id>().to_string();
        }

        {
            let directory = self.engine.directory();
            if let Some(earlier) = find_earlier(&directory, partner, &subscription)? {
                return Ok(earlier);
            }
            self.check_can_add(&directory, &subscription)?;
        }

        let subscription = Arc::new(subscription);
        provisioning.put_subscription(subscription.clone()).await?;
        Ok(subscription)
    }

    /// Creates or replaces an off-line registration, which keeps MO messages for `getReceivedSms`
    /// (TR 102 397-4-2, 6.1.8). Returns the registration, and whether it is new.
    ///
    /// A registration that is replaced keeps the messages that the partner has not yet polled.
    pub async fn put_registration(
        &self,
        partner: &Partner,
        requested: NewSubscription,
    ) -> Result<(Arc<Subscription>, bool), Fault> {
        let kind = SubscriptionKind::Registration;
        let name = requested.name.as_deref().unwrap_or_default();
        check_name("registration", name)?;
        let registration = Arc::new(self.validate_subscription(partner, kind, requested)?);

        let provisioning = self.engine.begin_provisioning().await?;
        let is_new = self
            .subscription(partner, kind, &registration.name)
            .is_err();
        check_no_overlap(&self.engine.directory(), &registration)?;
        provisioning.put_subscription(registration.clone()).await?;
        Ok((registration, is_new))
    }

    /// Ends a subscription (`stopSmsNotification`; TR 102 397-4-2, 6.1.9) or an off-line
    /// registration.
    ///
    /// Notifications that are already queued are still sent.
    pub async fn remove_subscription(
        &self,
        partner: &Partner,
        kind: SubscriptionKind,
        name: &str,
    ) -> Result<(), Fault> {
        let provisioning = self.engine.begin_provisioning().await?;
        let subscription = self.subscription(partner, kind, name)?;
        provisioning.delete_subscription(&subscription).await?;
        Ok(())
    }

    /// Looks up one of the partner's subscriptions or registrations by name.
    pub fn subscription(
        &self,
        partner: &Partner,
        kind: SubscriptionKind,
        name: &str,
    ) -> Result<Arc<Subscription>, Fault> {
        let part = match kind {
            SubscriptionKind::Registration => "registrationIdentifier",
            SubscriptionKind::Messages | SubscriptionKind::Receipts => "correlator",
        };
        self.engine
            .directory()
            .subscription(&partner.id, kind, name)
            .cloned()
            .ok_or_else(|| Fault::unknown(part, name))
    }

    /// Lists the partner's subscriptions of one kind, in the order of their names.
    pub fn subscriptions(
        &self,
        partner: &Partner,
        kind: SubscriptionKind,
    ) -> Vec<Arc<Subscription>> {
        self.engine
            .directory()
            .subscriptions(&partner.id, kind)
            .cloned()
            .collect()
    }

    /// Checks and normalises a requested subscription, without regard to other subscriptions.
    fn validate_subscription(
        &self,
        partner: &Partner,
        kind: SubscriptionKind,
        requested: NewSubscription,
    ) -> Result<Subscription, Fault> {
        let mut numbers = Vec::new();
        let criteria = if kind == SubscriptionKind::Receipts {
            self.check_receipts_supported()?;
            for written in &requested.numbers {
                numbers.push(self.resolve_sender(partner, Some(written))?);
            }
            parse_receipt_filter(&requested.criteria)?
        } else {
            if requested.numbers.is_empty() {
                return Err(Fault::missing("smsServiceActivationNumber"));
            }
            Keyword::parse(&requested.criteria)
                .map_err(|reason| Fault::invalid("criteria", reason))?;
            for written in &requested.numbers {
                numbers.push(self.resolve_service_number(partner, written)?);
            }
            requested.criteria.trim().to_owned()
        };
        numbers.sort_by(|left, right| left.bare().cmp(right.bare()));
        numbers.dedup();

        let name = requested.name.unwrap_or_default();
        check_key("correlator", &name)?;
        if let Some(key) = &requested.client_correlator {
            check_key("clientCorrelator", key)?;
        }
        let target = match requested.target {
            Some(target) => Some(self.validate_target("reference", target)?),
            None => None,
        };

        Ok(Subscription {
            partner: partner.id.clone(),
            kind,
            name,
            numbers,
            criteria,
            target,
            takes_replies: requested.takes_replies,
            client_correlator: requested.client_correlator,
        })
    }

    /// Checks that the partner may listen on a number, and returns the number as it is provisioned.
    fn resolve_service_number(&self, partner: &Partner, written: &str) -> Result<Address, Fault> {
        let number = self.country.parse_number(written).map_err(|error| {
            Fault::invalid(
                "smsServiceActivationNumber",
                format_args!("cannot listen on {}: {error}", quoted(written)),
            )
        })?;

        if self.engine.directory().is_voicemail_number(&number) {
            return Ok(self.vvm_channel(partner)?.number.clone());
        }

        let numbers = &partner.profile.numbers;
        match numbers.iter().find(|granted| granted.is_same(&number)) {
            Some(granted) => Ok(granted.clone()),
            None => Err(FaultKind::NotAllowed.with(
                &["number"],
                format_args!("{number} is not one of this partner's numbers"),
            )),
        }
    }
}

/// Returns the subscription that an earlier request made, if `new` repeats that request under the
/// same `clientCorrelator`.
///
/// Only a partner with the relaxation `reused_correlator` may give different subscriptions the same
/// `clientCorrelator`. Any other partner gets SVC0005 for that.
fn find_earlier(
    directory: &Directory,
    partner: &Partner,
    new: &Subscription,
) -> Result<Option<Arc<Subscription>>, Fault> {
    if new.client_correlator.is_none() || !partner.profile.allows(Relaxation::ReusedCorrelator) {
        return find_repeated(directory, new).map_err(|fault| Fault {
            detail: suggest_reused_correlator(&fault.detail),
            ..fault
        });
    }

    let mut existing = directory.subscriptions(&partner.id, new.kind);
    let identical = existing.find(|earlier| {
        earlier.client_correlator == new.client_correlator
            && earlier.numbers == new.numbers
            && earlier.criteria == new.criteria
            && earlier.target == new.target
    });
    Ok(identical.cloned())
}

/// Reads the `filterCriteria` of a receipt subscription, such as `tel:+44-77*`.
///
/// Returns the digits with which a recipient's international number must start.
fn parse_receipt_filter(written: &str) -> Result<String, Fault> {
    let digits = written
        .trim()
        .trim_start_matches("tel:")
        .trim_end_matches('*')
        .replace(['+', '-', ' '], "");

    if digits.len() > MAX_FILTER_DIGITS || !digits.bytes().all(|byte| byte.is_ascii_digit()) {
        let detail = format!(
            "filterCriteria {} is not the first digits of an international number",
            quoted(written)
        );
        return Err(Fault::invalid("filterCriteria", detail));
    }
    Ok(digits)
}
