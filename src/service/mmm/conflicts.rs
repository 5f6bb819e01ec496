//! Checking a new subscription against the subscriptions that exist.
//!
//! Call these checks inside a provisioning transaction. The `Directory` (the in-memory copy of all
//! partners and subscriptions) cannot change while that transaction is open, so the results of the
//! checks are still true when the subscription is stored.

use std::sync::Arc;

use super::Mmm;
use crate::model::fault::{Fault, FaultKind, quoted};
use crate::model::messaging::directory::Directory;
use crate::model::messaging::subscription::{MatchKey, Subscription, SubscriptionKind};

/// How many receipt subscriptions one partner may hold. The limit is low because each receipt is
/// compared with every receipt subscription of its partner.
const MAX_RECEIPT_SUBSCRIPTIONS: usize = 1000;

impl Mmm {
    /// Checks that a subscription's name is free, that its partner may hold another subscription,
    /// and that no existing subscription takes the same messages or receipts.
    pub(super) fn check_can_add(
        &self,
        directory: &Directory,
        new: &Subscription,
    ) -> Result<(), Fault> {
        // Subscriptions to messages and subscriptions to receipts share one set of correlators.
        for kind in [SubscriptionKind::Messages, SubscriptionKind::Receipts] {
            if directory
                .subscription(&new.partner, kind, &new.name)
                .is_some()
            {
                return Err(duplicate_correlator(&new.name, "reference"));
            }
        }

        let is_for_receipts = new.kind == SubscriptionKind::Receipts;
        let limit = if is_for_receipts {
            MAX_RECEIPT_SUBSCRIPTIONS
        } else {
            self.settings.max_subscriptions
        };
        if directory.subscriptions(&new.partner, new.kind).len() >= limit {
            let detail = format!("a partner may hold {limit} such subscriptions; stop one first");
            return Err(FaultKind::NotAllowed.with(&["subscriptions"], detail));
        }

        if is_for_receipts {
            check_receipt_filter_is_free(directory, new)?;
        }
        check_no_overlap(directory, new)
    }
}

/// Returns the subscription that an earlier request with the same `clientCorrelator` made.
///
/// Fails with SVC0005 if that request asked for something else.
pub(super) fn find_repeated(
    directory: &Directory,
    new: &Subscription,
) -> Result<Option<Arc<Subscription>>, Fault> {
    let Some(key) = &new.client_correlator else {
        return Ok(None);
    };
    let Some(earlier) = directory
        .subscriptions(&new.partner, new.kind)
        .find(|existing| existing.client_correlator.as_ref() == Some(key))
    else {
        return Ok(None);
    };

    let is_repeat = earlier.numbers == new.numbers
        && earlier.criteria == new.criteria
        && earlier.target == new.target;
    if !is_repeat {
        return Err(duplicate_correlator(key, "clientCorrelator"));
    }
    Ok(Some(earlier.clone()))
}

/// Fails with SVC0008 if, on any number of `new`, another subscription takes the same messages.
pub(super) fn check_no_overlap(directory: &Directory, new: &Subscription) -> Result<(), Fault> {
    // The partner may have been deleted since its request was authenticated.
    if directory.partner(&new.partner).is_none() {
        return Err(Fault::unknown("partner", &new.partner));
    }

    for number in &new.numbers {
        if let Some((key, holder)) = directory.find_overlap(new, number) {
            let taken = describe_match_key(&key, new);
            let holder = describe_holder(&holder, new);
            return Err(FaultKind::Overlap.with(
                &["criteria"],
                format_args!("{taken} is already taken on {number}, by {holder}"),
            ));
        }
    }
    Ok(())
}

/// Fails with SVC0008 if the partner already has a receipt subscription with the same filter.
fn check_receipt_filter_is_free(directory: &Directory, new: &Subscription) -> Result<(), Fault> {
    for existing in directory.subscriptions(&new.partner, SubscriptionKind::Receipts) {
        if existing.numbers == new.numbers && existing.criteria == new.criteria {
            let detail = format!(
                "the subscription {} already takes these receipts",
                quoted(&existing.name)
            );
            return Err(FaultKind::Overlap.with(&["filterCriteria"], detail));
        }
    }
    Ok(())
}

fn describe_match_key(key: &MatchKey, new: &Subscription) -> String {
    match key {
        MatchKey::Keyword(keyword) | MatchKey::Command(_, keyword) if keyword.is_catch_all() => {
            "the catch-all (empty criteria)".to_owned()
        }
        MatchKey::Keyword(_) | MatchKey::Command(..) => {
            format!("the keyword {}", quoted(&new.criteria))
        }
        MatchKey::RepliesTo(_) => "the place for this partner's replies".to_owned(),
    }
}

/// Describes, for a fault, the existing subscription that conflicts with `new`. The description
/// discloses nothing about another partner.
fn describe_holder(holder: &Subscription, new: &Subscription) -> String {
    if holder.partner != new.partner {
        return "another partner".to_owned();
    }
    format!(
        "this partner's {} {}",
        holder.kind.name(),
        quoted(&holder.name)
    )
}

fn duplicate_correlator(value: &str, part: &str) -> Fault {
    let detail = format!(
        "correlator {} belongs to another subscription that is still live",
        quoted(value)
    );
    FaultKind::DuplicateCorrelator.with(&[value, part], detail)
}
