//! Which SMSCs may carry a message, by the configuration alone.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use serde::Deserialize;
use sha2::{Digest, Sha256};

use crate::model::sms::address::Address;
use crate::model::sms::prefix::Prefix;

/// A `[[route]]` section.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct RouteConfig {
    /// Empty is any.
    pub prefixes: Vec<Prefix>,
    pub partners: Vec<String>,
    /// With their weights.
    pub smscs: BTreeMap<String, u32>,
    /// Each is used only while none before it takes messages.
    pub failover: Vec<String>,
}

impl RouteConfig {
    pub fn is_catch_all(&self) -> bool {
        self.prefixes.is_empty() && self.partners.is_empty()
    }

    /// How well it fits: naming the partner counts most, then the longer prefix.
    fn fit(&self, partner: &str, to: &Address) -> Option<(bool, Option<usize>)> {
        let is_named = self.partners.iter().any(|named| named == partner);
        let digits = self
            .prefixes
            .iter()
            .filter_map(|prefix| prefix.fit(to))
            .max();
        let fits = (is_named || self.partners.is_empty())
            && (digits.is_some() || self.prefixes.is_empty());
        fits.then_some((is_named, digits))
    }
}

/// What routing needs to know of an SMSC.
#[derive(Clone)]
pub struct Smsc {
    pub name: String,
    pub has_receipts: bool,
    pub is_simulator: bool,
}

pub struct Member {
    pub smsc: Smsc,
    /// `None` takes as much as its window allows.
    pub weight: Option<u32>,
    /// 0, or its place in the failover.
    pub tier: usize,
}

/// The SMSCs of one route.
pub struct Route {
    /// It stands in the lane of each waiting message. It changes when the rules would sort messages otherwise, so that
    /// those are sorted again.
    pub key: String,
    pub members: Vec<Member>,
}

/// The simulator in the daemon, which the sandbox has unless one is configured. No other SMSC can have this name.
pub const BUILT_IN: &str = "(sandbox)";
const SANDBOX: &str = "sandbox";

pub struct RoutingTable {
    pub smscs: Vec<Smsc>,
    rules: Vec<RouteConfig>,
    /// The sandbox, then one for each rule; or without rules, one for all.
    pub courses: Vec<Route>,
}

impl RoutingTable {
    pub fn new(mut smscs: Vec<Smsc>, rules: Vec<RouteConfig>) -> Self {
        let equals = |smscs: Vec<&Smsc>| {
            smscs
                .into_iter()
                .map(|smsc| Member {
                    smsc: smsc.clone(),
                    weight: None,
                    tier: 0,
                })
                .collect()
        };
        // Beside a real SMSC, a simulator gets real messages only by a rule.
        let is_trial = smscs.iter().all(|smsc| smsc.is_simulator);
        let usual = equals(
            smscs
                .iter()
                .filter(|smsc| is_trial || !smsc.is_simulator)
                .collect(),
        );
        if !smscs.iter().any(|smsc| smsc.is_simulator) {
            smscs.push(Smsc {
                name: BUILT_IN.to_owned(),
                has_receipts: true,
                is_simulator: true,
            });
        }
        let sandbox = equals(
            smscs
                .iter()
                .filter(|smsc| smsc.is_simulator)
                .take(1)
                .collect(),
        );
        let mut courses = vec![Route {
            key: SANDBOX.to_owned(),
            members: sandbox,
        }];
        if rules.is_empty() {
            courses.push(Route {
                key: String::new(),
                members: usual,
            });
        }
        let criteria: Vec<_> = rules
            .iter()
            .map(|rule| (&rule.prefixes, &rule.partners))
            .collect();
        let edition = hex::encode(&Sha256::digest(serde_json::json!(criteria).to_string())[..4]);
        for (index, rule) in rules.iter().enumerate() {
            let first = rule
                .smscs
                .iter()
                .map(|(name, weight)| (name, Some(*weight), 0));
            let named = first.chain(
                rule.failover
                    .iter()
                    .zip(1..)
                    .map(|(name, tier)| (name, None, tier)),
            );
            let members = named.filter_map(|(name, weight, tier)| {
                Some(Member {
                    smsc: smscs.iter().find(|smsc| smsc.name == *name)?.clone(),
                    weight,
                    tier,
                })
            });
            courses.push(Route {
                key: format!("{edition}.{index}"),
                members: members.collect(),
            });
        }
        Self {
            smscs,
            rules,
            courses,
        }
    }

    /// Of equally fitting rules the first counts. The configuration makes sure that one fits.
    pub fn course(&self, partner: &str, to: &Address, is_sandbox: bool) -> &Route {
        let fits = self
            .rules
            .iter()
            .enumerate()
            .filter_map(|(index, rule)| Some((rule.fit(partner, to)?, Reverse(index))));
        &self.courses[if is_sandbox {
            0
        } else {
            1 + fits.max().map_or(0, |(_, index)| index.0)
        }]
    }

    /// Whether a partner may ask for receipts.
    pub fn has_receipts(&self) -> bool {
        self.courses[1..]
            .iter()
            .flat_map(|course| &course.members)
            .any(|member| member.smsc.has_receipts)
    }
}
