//! The rule that a SIP or tel URI belongs to only one subscriber.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::changes::{CheckedChange, labelled};
use crate::store::tables::subscribers::IdentityOwners;

/// The URIs that changes cannot have, by the index of each change.
pub(super) type Conflicts = BTreeMap<usize, Vec<String>>;

fn owner_of<'a>(owners: &'a IdentityOwners, uri: &str) -> Option<&'a str> {
    owners.get(uri)?.as_deref()
}

/// Finds the URIs that would have two owners if all `changes` were made. `owners` says who has each
/// of the URIs that the changes ask for.
///
/// A URI may pass from one subscriber to another, whichever change comes first.
pub(super) fn find_conflicts(changes: &[CheckedChange], owners: &IdentityOwners) -> Conflicts {
    let mut replacing_identities = HashSet::new();
    let mut new_owners: HashMap<&str, &str> = HashMap::new();
    for change in changes {
        let digits = change.number.bare();
        if change.identities.is_some() {
            replacing_identities.insert(digits);
        }
        for uri in change.wanted_uris() {
            if owner_of(owners, uri) == Some(digits) {
                new_owners.insert(uri, digits);
            }
        }
    }

    let mut conflicts = Conflicts::new();
    for (index, change) in changes.iter().enumerate() {
        let digits = change.number.bare();
        for uri in change.wanted_uris() {
            let new_owner = match owner_of(owners, uri) {
                Some(owner) if !replacing_identities.contains(owner) => owner,
                _ => *new_owners.entry(uri).or_insert(digits),
            };
            if new_owner != digits {
                conflicts.entry(index).or_default().push(uri.clone());
            }
        }
    }
    conflicts
}

/// Returns an error message for each conflict.
pub(super) fn describe_conflicts(changes: &[CheckedChange], conflicts: &Conflicts) -> Vec<String> {
    let mut problems = Vec::new();
    for (index, change) in changes.iter().enumerate() {
        for uri in conflicts.get(&index).into_iter().flatten() {
            let problem = format!("the identity {uri} is another subscriber's");
            problems.push(labelled(change.label.as_deref(), problem));
        }
    }
    problems
}

/// Returns the changes that free each URI which `changes` pass to another subscriber.
///
/// Once the returned changes are made, `changes` can be made in any order without a conflict.
pub(super) fn freeing_changes(
    changes: &[CheckedChange],
    owners: &IdentityOwners,
) -> Vec<CheckedChange> {
    let mut former_owners = HashSet::new();
    for change in changes {
        for uri in change.wanted_uris() {
            if let Some(owner) = owner_of(owners, uri)
                && owner != change.number.bare()
            {
                former_owners.insert(owner);
            }
        }
    }

    let mut freeing = Vec::new();
    for change in changes {
        let digits = change.number.bare();
        if former_owners.contains(digits) {
            let mut kept = change.wanted_uris().to_vec();
            kept.retain(|uri| owner_of(owners, uri) == Some(digits));
            freeing.push(CheckedChange::of_identities(change.number.clone(), kept));
        }
    }
    freeing
}
