//! What the nodes of a cluster tell each other with their heartbeats.

use super::rates::claims_of;
use crate::engine::Engine;
use crate::model::routing::Node;

impl Engine {
    /// Describes this node, as the operator and the other nodes see it.
    pub fn own_node(&self) -> Node {
        let smsc_rates = claims_of(self.smsc_rate_shares());
        let partner_rates = claims_of(self.partner_rate_shares());

        let routing = self.routing.lock();
        let routes = &routing.table().routes;
        Node {
            id: self.store.node(),
            name: self.settings.node_name.clone(),
            version: env!("CARGO_PKG_VERSION").to_owned(),
            started_at: routing.node_started_at,
            links: routing.links().cloned().collect(),
            route_keys: routes.iter().map(|route| route.key.to_string()).collect(),
            smsc_rates,
            partner_rates,
        }
    }

    /// Takes note of how the other nodes have described themselves, after each of this node's
    /// heartbeats.
    pub(super) fn note_other_nodes(&self, others: Vec<Node>) {
        self.renew_rate_shares(&others);

        let route_keys = others.into_iter().flat_map(|node| node.route_keys);
        self.routing.lock().other_nodes_route_keys = route_keys.collect();
    }
}
