//! `/admin/v1/overview` and `/admin/v1/traffic`: the gateway's state now and over time.

use std::num::NonZeroU32;
use std::sync::Arc;
use std::time::Duration;

use axum::Json;
use axum::extract::State;
use serde::Deserialize;
use utoipa::IntoParams;

use super::ApiState;
use super::extract::Query;
use super::problem::Problem;
use crate::api_types::monitoring::{
    NodeSummary, Overview, PartnerBacklog, RateShare, SmscLink, TrafficChart, TrafficPoint,
};
use crate::model::partner::Partner;
use crate::model::routing::{BUILT_IN, LinkState, Node, RateClaims};
use crate::service::operations::sizes_by_queue;

/// Show the nodes, their SMSC links and the queue sizes
#[utoipa::path(
    get,
    path = "/admin/v1/overview",
    tag = "Monitoring",
    responses((status = 200, description = "As they are now", body = Overview))
)]
pub async fn get_overview(State(api): ApiState) -> Result<Json<Overview>, Problem> {
    if !api.operations.is_ready() {
        return Err(Problem::unavailable(
            "the store is failing; the log says why",
        ));
    }

    let nodes = api.operations.nodes().await?;
    let waiting = api.operations.waiting_by_partner().await?;
    let backlog = api.operations.backlog().await?;

    Ok(Json(Overview {
        nodes: nodes.iter().map(describe_node).collect(),
        links: describe_links(&nodes),
        rate_shares: describe_rate_shares(&nodes, &api.partners.all()),
        waiting: waiting
            .into_iter()
            .map(|(partner, messages)| PartnerBacklog { partner, messages })
            .collect(),
        backlog: sizes_by_queue(&backlog)
            .into_iter()
            .map(|(queue, size)| (queue.to_owned(), size))
            .collect(),
    }))
}

fn describe_node(node: &Node) -> NodeSummary {
    NodeSummary {
        name: node.name.clone(),
        version: node.version.clone(),
        started_at: node.started_at.rfc3339(),
    }
}

/// Lists the links of all nodes, sorted by SMSC. Links to the built-in simulator are left out.
fn describe_links(nodes: &[Node]) -> Vec<SmscLink> {
    let mut links = Vec::new();
    for node in nodes {
        for link in node.links.iter().filter(|link| link.smsc != BUILT_IN) {
            links.push(SmscLink {
                smsc: link.smsc.clone(),
                node: node.name.clone(),
                state: link_state_name(link).to_owned(),
                binds: link.binds,
                since: link.since.rfc3339(),
                error: link.error.clone(),
            });
        }
    }
    links.sort_by(|left, right| left.smsc.cmp(&right.smsc));
    links
}

/// Lists each node's share of each rate that is set for the whole cluster: first the SMSCs' rates
/// and then the partners' rates, each sorted by name.
fn describe_rate_shares(nodes: &[Node], partners: &[Arc<Partner>]) -> Vec<RateShare> {
    let describe =
        |kind: &str, name: &str, rate: NonZeroU32, node: &Node, claims: &RateClaims| RateShare {
            kind: kind.to_owned(),
            name: name.to_owned(),
            node: node.name.clone(),
            rate: rate.get(),
            share: claims.held_per_second(name, rate),
        };

    let mut shares = Vec::new();
    for node in nodes {
        for link in &node.links {
            if let Some(rate) = link.cluster_rate {
                shares.push(describe("smsc", &link.smsc, rate, node, &node.smsc_rates));
            }
        }
    }
    shares.sort_by(|left, right| left.name.cmp(&right.name));

    for partner in partners {
        let Some(rate) = partner.profile.cluster_rate() else {
            continue;
        };
        for node in nodes {
            let claims = &node.partner_rates;
            shares.push(describe("partner", &partner.id, rate, node, claims));
        }
    }
    shares
}

fn link_state_name(link: &LinkState) -> &'static str {
    if link.binds == 0 {
        "down"
    } else if link.is_refusing {
        "throttled"
    } else {
        "up"
    }
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct TrafficQuery {
    /// The period that the chart covers. The default is `10m`.
    #[param(pattern = "^(10m|1h|24h)$")]
    range: Option<String>,
}

/// Traffic, outcomes and backlog over time, of all nodes
#[utoipa::path(
    get,
    path = "/admin/v1/traffic",
    tag = "Monitoring",
    params(TrafficQuery),
    responses((status = 200, description = "The points", body = TrafficChart))
)]
pub async fn get_traffic(
    State(api): ApiState,
    Query(query): Query<TrafficQuery>,
) -> Result<Json<TrafficChart>, Problem> {
    let (step, point_count) = match query.range.as_deref().unwrap_or("10m") {
        "10m" => (Duration::from_secs(10), 60),
        "1h" => (Duration::from_mins(1), 60),
        "24h" => (Duration::from_mins(30), 48),
        _ => return Err(Problem::bad_request("range must be 10m, 1h or 24h")),
    };

    let intervals = api.operations.traffic(step, point_count).await?;
    let points = intervals.into_iter().map(|(start, traffic)| TrafficPoint {
        at: start.rfc3339(),
        counts: traffic,
    });
    Ok(Json(TrafficChart {
        step: step.as_secs(),
        points: points.collect(),
    }))
}
