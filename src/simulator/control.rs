//! The simulator's HTTP control API. It has no authentication, so keep it on a loopback address.

use axum::body::Bytes;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::routing::{get, post};
use axum::{Json, Router};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::binds::{BindCounts, BindPreference};
use super::mo::MoRequest;
use super::mt::MtTraffic;
use super::{SharedSmsc, held};

/// The status and the plain-text body of a refusal.
type Rejection = (StatusCode, String);

pub fn router(smsc: SharedSmsc) -> Router {
    Router::new()
        .route("/inbound", post(send_mo))
        .route("/handsets/{number}", get(show_handset))
        .route("/submits", get(list_submits))
        .route("/state", get(show_state))
        .route("/quirks", get(show_quirks).patch(change_quirks))
        .route("/drop", post(drop_binds))
        .with_state(smsc)
}

fn bad_request(why: String) -> Rejection {
    (StatusCode::BAD_REQUEST, format!("{why}\n"))
}

/// Parses a body as JSON whatever its media type, so that a bare `curl -d` works.
fn parse_json<T: DeserializeOwned>(body: &[u8]) -> Result<T, Rejection> {
    serde_json::from_slice(body).map_err(|error| bad_request(error.to_string()))
}

async fn send_mo(State(smsc): State<SharedSmsc>, body: Bytes) -> Result<Json<Value>, Rejection> {
    let request: MoRequest = parse_json(&body)?;

    let mut smsc = smsc.lock();
    let pdus = request.to_pdus(smsc.quirks.alphabet).map_err(bad_request)?;
    let preference = match request.system_id {
        None => BindPreference::Any,
        Some(system_id) if smsc.binds.has_receiver(&system_id) => {
            BindPreference::SystemId(system_id)
        }
        Some(system_id) => {
            let why = format!("system_id: {system_id:?} has no bind that can receive");
            return Err(bad_request(why));
        }
    };

    let part_count = pdus.len();
    for pdu in pdus {
        smsc.binds.deliver(pdu, preference.clone());
    }
    Ok(Json(json!({ "parts": part_count })))
}

async fn show_handset(State(smsc): State<SharedSmsc>, Path(number): Path<String>) -> Json<Value> {
    Json(json!(smsc.lock().handsets.messages_to(&number)))
}

async fn list_submits(State(smsc): State<SharedSmsc>) -> Json<Value> {
    Json(json!(smsc.lock().traffic.recent_submits))
}

/// The body of `GET /state`.
#[derive(Serialize)]
struct StateSummary<'a> {
    binds: usize,
    /// MO messages and DLRs that have not been acknowledged yet.
    pending: usize,
    #[serde(flatten)]
    counts: &'a BindCounts,
    #[serde(flatten)]
    traffic: &'a MtTraffic,
}

async fn show_state(State(smsc): State<SharedSmsc>) -> Json<Value> {
    let smsc = smsc.lock();
    let summary = StateSummary {
        binds: smsc.binds.ids().len(),
        pending: smsc.binds.pending_count(),
        counts: &smsc.binds.counts,
        traffic: &smsc.traffic,
    };
    Json(json!(summary))
}

async fn show_quirks(State(smsc): State<SharedSmsc>) -> Json<Value> {
    Json(json!(smsc.lock().quirks))
}

async fn change_quirks(
    State(smsc): State<SharedSmsc>,
    body: Bytes,
) -> Result<Json<Value>, Rejection> {
    let changes = parse_json(&body)?;

    let mut smsc = smsc.lock();
    smsc.quirks = smsc.quirks.with_changes(changes).map_err(bad_request)?;
    held::release(&mut smsc);
    Ok(Json(json!(smsc.quirks)))
}

/// Closes every bound connection without an `unbind`.
async fn drop_binds(State(smsc): State<SharedSmsc>) -> Json<Value> {
    let mut smsc = smsc.lock();
    let ids = smsc.binds.ids();
    for id in &ids {
        smsc.binds.remove(*id);
    }
    Json(json!({ "dropped": ids.len() }))
}
