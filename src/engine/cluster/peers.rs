//! What the nodes of a cluster tell each other with their heartbeats.

use crate::engine::Engine;
use crate::model::routing::Node;

impl Engine {
    /// Describes this node, as the operator and the other nodes see it.
    pub fn own_node(&self) -> Node {
        let routing = self.routing.lock();
        let routes = &routing.table().routes;
        Node {
            id: self.store.node(),
            name: self.settings.node_name.clone(),
            version: env!("CARGO_PKG_VERSION").to_owned(),
            started_at: routing.node_started_at,
            links: routing.links().cloned().collect(),
            route_keys: routes.iter().map(|route| route.key.to_string()).collect(),
        }
    }

    /// Takes note of how the other nodes have described themselves, after each of this node's
    /// heartbeats.
    pub(super) fn note_other_nodes(&self, others: Vec<Node>) {
        let route_keys = others.into_iter().flat_map(|node| node.route_keys);
        self.routing.lock().other_nodes_route_keys = route_keys.collect();
    }
}
