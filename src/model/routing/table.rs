//! Which SMSCs may carry a message, according to the configuration alone.

use std::collections::BTreeMap;
use std::num::NonZeroU32;
use std::sync::Arc;

use serde::Deserialize;
use sha2::{Digest, Sha256};

use crate::model::sms::address::Address;
use crate::model::sms::prefix::Prefix;

/// The name of the simulator inside the daemon, which serves sandbox partners unless the
/// configuration has a simulator. No configured SMSC can have this name.
pub const BUILT_IN: &str = "(sandbox)";

const SANDBOX_KEY: &str = "sandbox";
/// The index of the sandbox's route in [`RoutingTable::routes`]. The other routes start at
/// `FIRST_REAL_INDEX`.
const SANDBOX_INDEX: usize = 0;
const FIRST_REAL_INDEX: usize = 1;

/// A `[[route]]` section of the configuration.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct RouteConfig {
    /// The recipients that the route is for. Empty means all.
    pub prefixes: Vec<Prefix>,
    /// The partners that the route is for. Empty means all.
    pub partners: Vec<String>,
    /// The SMSCs that share the traffic, each with its weight.
    pub smscs: BTreeMap<String, u32>,
    /// Standby SMSCs, in order. Each is used only while no SMSC before it takes messages.
    pub failover: Vec<String>,
}

/// How closely a route matches a message. The route with the greater value wins. Naming the partner
/// counts for more than the length of the prefix.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Specificity {
    names_partner: bool,
    /// The length of the matching prefix, or `None` if the route has no prefixes.
    prefix_length: Option<usize>,
}

impl RouteConfig {
    /// Whether the route matches every message.
    pub fn is_catch_all(&self) -> bool {
        self.prefixes.is_empty() && self.partners.is_empty()
    }

    /// Returns how closely the route matches a message, or `None` if it does not match.
    fn specificity(&self, partner: &str, to: &Address) -> Option<Specificity> {
        let names_partner = self.partners.iter().any(|named| named == partner);
        if !names_partner && !self.partners.is_empty() {
            return None;
        }

        let prefix_length = self
            .prefixes
            .iter()
            .filter_map(|prefix| prefix.match_length(to))
            .max();
        if prefix_length.is_none() && !self.prefixes.is_empty() {
            return None;
        }
        Some(Specificity {
            names_partner,
            prefix_length,
        })
    }
}

/// What routing needs to know about an SMSC.
#[derive(Clone)]
pub struct Smsc {
    pub name: String,
    /// The account at the carrier. The links of one account share their message ids.
    pub account: String,
    /// False for a link whose binds only receive.
    pub can_send: bool,
    pub has_receipts: bool,
    pub is_simulator: bool,
    /// The SMSC's `rate`, if it is set for the whole cluster.
    pub cluster_rate: Option<NonZeroU32>,
}

/// Which SMSC links belong to the same account at a carrier. A receipt that comes by one link of
/// an account may be about a message that went by any of them.
#[derive(Default)]
pub struct Accounts {
    /// For each link that shares its account, the names of all the account's links, sorted.
    shared: BTreeMap<String, Vec<String>>,
}

impl Accounts {
    fn new(smscs: &[Smsc]) -> Self {
        let mut shared = BTreeMap::new();
        for smsc in smscs {
            let same_account = smscs.iter().filter(|other| other.account == smsc.account);
            let mut names: Vec<String> = same_account.map(|other| other.name.clone()).collect();
            if names.len() > 1 {
                names.sort();
                shared.insert(smsc.name.clone(), names);
            }
        }
        Self { shared }
    }

    /// Lists the links that have the same account as the link `smsc`, that link included.
    pub fn links<'a>(&'a self, smsc: &'a String) -> &'a [String] {
        match self.shared.get(smsc) {
            Some(names) => names,
            None => std::slice::from_ref(smsc),
        }
    }

    /// Returns one name that stands for all the links with the same account as the link `smsc`.
    pub fn representative<'a>(&'a self, smsc: &'a str) -> &'a str {
        let names = self.shared.get(smsc);
        names
            .and_then(|names| names.first())
            .map_or(smsc, String::as_str)
    }
}

/// An SMSC's place in a route.
pub struct RouteMember {
    pub smsc: Smsc,
    /// The SMSC's share of the traffic. With `None`, it takes as much as its window allows.
    pub weight: Option<u32>,
    /// The SMSC's place in the failover order: 0 for the route's main SMSCs, and 1, 2, … for its
    /// standbys.
    pub tier: usize,
}

/// The SMSCs that may carry one class of messages.
pub struct Route {
    /// The key that identifies the route in the name of the queue (lane) of each waiting message.
    ///
    /// The key includes a hash of all routes' prefixes and partners. So when a reload changes which
    /// route a message matches, the old lanes become stale and their messages are routed again.
    pub key: Arc<str>,
    pub members: Vec<RouteMember>,
}

impl Route {
    /// A route over which `smscs` share the traffic without weights.
    fn unweighted<'a>(key: &str, smscs: impl Iterator<Item = &'a Smsc>) -> Self {
        let members = smscs.map(|smsc| RouteMember {
            smsc: smsc.clone(),
            weight: None,
            tier: 0,
        });
        Self {
            key: key.into(),
            members: members.collect(),
        }
    }

    fn configured(key: &str, config: &RouteConfig, smscs: &[Smsc]) -> Self {
        let mut members = Vec::new();
        let mut add = |name: &str, weight, tier| {
            if let Some(smsc) = smscs.iter().find(|smsc| smsc.name == name) {
                members.push(RouteMember {
                    smsc: smsc.clone(),
                    weight,
                    tier,
                });
            }
        };
        for (name, weight) in &config.smscs {
            add(name, Some(*weight), 0);
        }
        for (tier, name) in (1..).zip(&config.failover) {
            add(name, None, tier);
        }
        Self {
            key: key.into(),
            members,
        }
    }

    /// Lists the route's SMSCs that may carry a message, each with its index in [`Self::members`].
    ///
    /// A message that needs receipts goes to an SMSC that gives none only if no SMSC of the route
    /// gives receipts.
    pub fn eligible_members(
        &self,
        needs_receipts: bool,
    ) -> impl Iterator<Item = (usize, &RouteMember)> {
        let only_with_receipts = needs_receipts && self.has_receipts();
        let members = self.members.iter().enumerate();
        members.filter(move |(_, member)| member.smsc.has_receipts || !only_with_receipts)
    }

    fn has_receipts(&self) -> bool {
        self.members.iter().any(|member| member.smsc.has_receipts)
    }
}

/// The configured SMSCs and routes. A reload replaces the whole table.
pub struct RoutingTable {
    pub smscs: Vec<Smsc>,
    pub accounts: Arc<Accounts>,
    configs: Vec<RouteConfig>,
    /// The route for sandbox partners, followed by one route for each `[[route]]` section in
    /// `configs`. If `configs` is empty, a second route carries all traffic outside the sandbox.
    pub routes: Vec<Route>,
}

impl RoutingTable {
    pub fn new(mut smscs: Vec<Smsc>, configs: Vec<RouteConfig>) -> Self {
        // Where there is a real SMSC, a simulator gets real traffic only if a route names it.
        let has_real_smsc = smscs.iter().any(|smsc| smsc.can_send && !smsc.is_simulator);
        let default_smscs = smscs
            .iter()
            .filter(|smsc| smsc.can_send && (!smsc.is_simulator || !has_real_smsc));
        let default_route = Route::unweighted("", default_smscs);

        if !smscs.iter().any(|smsc| smsc.is_simulator) {
            smscs.push(Smsc {
                name: BUILT_IN.to_owned(),
                account: BUILT_IN.to_owned(),
                can_send: true,
                has_receipts: true,
                is_simulator: true,
                cluster_rate: None,
            });
        }
        let first_simulator = smscs.iter().filter(|smsc| smsc.is_simulator).take(1);
        let mut routes = vec![Route::unweighted(SANDBOX_KEY, first_simulator)];

        if configs.is_empty() {
            routes.push(default_route);
        }
        let hash = hash_of_criteria(&configs);
        for (index, config) in configs.iter().enumerate() {
            routes.push(Route::configured(
                &format!("{hash}.{index}"),
                config,
                &smscs,
            ));
        }
        Self {
            accounts: Arc::new(Accounts::new(&smscs)),
            smscs,
            configs,
            routes,
        }
    }

    /// Returns the most specific route for a message. Among equals, the first in the file wins.
    ///
    /// The configuration's checks make sure that some route matches every message.
    pub fn route_for(&self, partner: &str, to: &Address, is_sandbox: bool) -> &Route {
        if is_sandbox {
            return &self.routes[SANDBOX_INDEX];
        }

        let mut best_index = 0;
        let mut best = None;
        for (index, config) in self.configs.iter().enumerate() {
            let specificity = config.specificity(partner, to);
            if specificity > best {
                best = specificity;
                best_index = index;
            }
        }
        &self.routes[FIRST_REAL_INDEX + best_index]
    }

    /// Whether `smsc` is configured, and has binds that send.
    pub fn can_send(&self, smsc: &str) -> bool {
        self.smscs
            .iter()
            .any(|known| known.name == smsc && known.can_send)
    }

    /// Returns the index in [`Self::routes`] of the route with `key`.
    pub fn index_of(&self, key: &str) -> Option<usize> {
        self.routes.iter().position(|route| *route.key == *key)
    }

    /// Whether any SMSC outside the sandbox gives receipts, so that partners may ask for them.
    pub fn has_receipts(&self) -> bool {
        self.routes[FIRST_REAL_INDEX..]
            .iter()
            .any(Route::has_receipts)
    }
}

/// Hashes the prefixes and the partners of all routes, which together decide the route of a
/// message. The hash is stored in the names of the outbox's queues (lanes).
fn hash_of_criteria(configs: &[RouteConfig]) -> String {
    let criteria: Vec<_> = configs
        .iter()
        .map(|config| (&config.prefixes, &config.partners))
        .collect();
    let digest = Sha256::digest(serde_json::json!(criteria).to_string());
    hex::encode(&digest[..4])
}
