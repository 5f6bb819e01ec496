//! `/admin/v1/overview` and `/admin/v1/traffic`: how the gateway is doing.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::State;
use axum::http::StatusCode;
use axum::routing::get;
use axum::{Json, Router};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::problem::{Problem, Query};
use super::{AdminApi, Api};
use crate::model::partner::usage::Traffic;
use crate::model::routing::{BUILT_IN, LinkState, Node};

pub fn router() -> Router<Arc<AdminApi>> {
    Router::new()
        .route("/admin/v1/overview", get(get_overview))
        .route("/admin/v1/traffic", get(get_traffic))
}

#[derive(Serialize, ToSchema)]
pub struct Overview {
    /// The one that answers comes first.
    nodes: Vec<NodeSummary>,
    /// Each node's link to each SMSC.
    links: Vec<Link>,
    /// The partners whose recipients wait for an SMSC.
    waiting: Vec<Waiting>,
    /// As the metric `parlayd_backlog` has it.
    backlog: BTreeMap<&'static str, usize>,
}

#[derive(Serialize, ToSchema)]
pub struct NodeSummary {
    name: String,
    version: String,
    #[schema(format = DateTime)]
    started_at: String,
}

#[derive(Serialize, ToSchema)]
#[schema(as = SmscLink)]
pub struct Link {
    smsc: String,
    node: String,
    /// `up`, `down`, or `throttled` while the SMSC puts everything off.
    state: &'static str,
    /// Those that can send.
    binds: usize,
    #[schema(format = DateTime)]
    since: String,
    /// Why the last bind failed or was lost.
    error: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct Waiting {
    partner: String,
    messages: usize,
}

/// Nodes, links and what waits
#[utoipa::path(get, path = "/admin/v1/overview", tag = "Monitoring", responses((status = 200, description = "As they are now", body = Overview)))]
async fn get_overview(State(api): Api) -> Result<Json<Overview>, Problem> {
    if !api.operations.is_ready() {
        return Err(Problem::new(
            StatusCode::SERVICE_UNAVAILABLE,
            "the store is failing; the log says why",
        ));
    }
    let (mut nodes, mut links) = (Vec::new(), Vec::new());
    for Node {
        id,
        name,
        version,
        links: own,
        ..
    } in api.operations.nodes().await?
    {
        for LinkState {
            smsc,
            binds,
            since,
            error,
            is_refusing,
            ..
        } in own.into_iter().filter(|link| link.smsc != BUILT_IN)
        {
            let state = if binds == 0 {
                "down"
            } else if is_refusing {
                "throttled"
            } else {
                "up"
            };
            links.push(Link {
                smsc,
                node: name.clone(),
                state,
                binds,
                since: since.rfc3339(),
                error,
            });
        }
        nodes.push(NodeSummary {
            name,
            version,
            started_at: id.made_at().rfc3339(),
        });
    }
    links.sort_by(|one, other| one.smsc.cmp(&other.smsc));
    let waiting = api
        .operations
        .waiting()
        .await?
        .into_iter()
        .map(|(partner, messages)| Waiting { partner, messages })
        .collect();
    Ok(Json(Overview {
        nodes,
        links,
        waiting,
        backlog: api.operations.backlog().await?.into(),
    }))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct Range {
    /// The default is `10m`.
    #[param(pattern = "^(10m|1h|24h)$")]
    range: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct Point {
    #[schema(format = DateTime)]
    at: String,
    #[serde(flatten)]
    traffic: Traffic,
}

#[derive(Serialize, ToSchema)]
pub struct Chart {
    /// The seconds that one point stands for.
    step: u64,
    /// Oldest first. The last is still running.
    points: Vec<Point>,
}

/// Traffic, outcomes and backlog over time, of all nodes
#[utoipa::path(get, path = "/admin/v1/traffic", tag = "Monitoring", params(Range), responses((status = 200, description = "The points", body = Chart)))]
async fn get_traffic(State(api): Api, Query(asked): Query<Range>) -> Result<Json<Chart>, Problem> {
    let (step, count) = match asked.range.as_deref().unwrap_or("10m") {
        "10m" => (10, 60),
        "1h" => (60, 60),
        "24h" => (1800, 48),
        _ => return Err(Problem::bad_request("range must be 10m, 1h or 24h")),
    };
    let points = api
        .operations
        .traffic(Duration::from_secs(step), count)
        .await?;
    Ok(Json(Chart {
        step,
        points: points
            .into_iter()
            .map(|(at, traffic)| Point {
                at: at.rfc3339(),
                traffic,
            })
            .collect(),
    }))
}
