//! The simulator's HTTP API. It has no authentication: keep it on loopback.

use axum::body::Bytes;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::routing::{get, post};
use axum::{Json, Router};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::Shared;
use super::deliver::Inbound;

type Answer = Result<Json<Value>, (StatusCode, String)>;

pub fn router(smsc: Shared) -> Router {
    Router::new()
        .route("/inbound", post(inbound))
        .route("/handsets/{number}", get(handset))
        .route(
            "/submits",
            get(async |State(smsc): State<Shared>| Json(json!(smsc.lock().traffic.recent))),
        )
        .route("/state", get(state))
        .route(
            "/quirks",
            get(async |State(smsc): State<Shared>| Json(json!(smsc.lock().quirks)))
                .patch(change_quirks),
        )
        .route("/drop", post(drop_binds))
        .with_state(smsc)
}

fn bad_request(why: String) -> (StatusCode, String) {
    (StatusCode::BAD_REQUEST, format!("{why}\n"))
}

/// Reads JSON whatever the media type, so that a bare `curl -d` works.
fn read<T: DeserializeOwned>(body: &[u8]) -> Result<T, (StatusCode, String)> {
    serde_json::from_slice(body).map_err(|error| bad_request(error.to_string()))
}

async fn inbound(State(smsc): State<Shared>, body: Bytes) -> Answer {
    let mut smsc = smsc.lock();
    let pdus = read::<Inbound>(&body)?
        .pdus(smsc.quirks.alphabet)
        .map_err(bad_request)?;
    let parts = pdus.len();
    pdus.into_iter()
        .for_each(|pdu| smsc.binds.deliver(pdu, None));
    Ok(Json(json!({ "parts": parts })))
}

async fn handset(State(smsc): State<Shared>, Path(number): Path<String>) -> Json<Value> {
    Json(json!(smsc.lock().handsets.of(&number)))
}

async fn state(State(smsc): State<Shared>) -> Json<Value> {
    #[derive(serde::Serialize)]
    struct Summary<'a> {
        binds: usize,
        pending: usize,
        #[serde(flatten)]
        counts: &'a super::binds::Counts,
        #[serde(flatten)]
        traffic: &'a super::submit::Traffic,
    }
    let smsc = smsc.lock();
    let (binds, pending) = (smsc.binds.ids().len(), smsc.binds.pending());
    Json(json!(Summary {
        binds,
        pending,
        counts: &smsc.binds.counts,
        traffic: &smsc.traffic
    }))
}

async fn change_quirks(State(smsc): State<Shared>, body: Bytes) -> Answer {
    let mut smsc = smsc.lock();
    smsc.quirks = smsc.quirks.with(read(&body)?).map_err(bad_request)?;
    Ok(Json(json!(smsc.quirks)))
}

async fn drop_binds(State(smsc): State<Shared>) -> Json<Value> {
    let binds = &mut smsc.lock().binds;
    let ids = binds.ids();
    ids.iter().for_each(|id| binds.remove(*id));
    Json(json!({ "dropped": ids.len() }))
}
