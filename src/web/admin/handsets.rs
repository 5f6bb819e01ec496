//! `/admin/v1/handsets`: the simulator's phones, whether it is built in or runs elsewhere.

use std::sync::Arc;
use std::time::Duration;

use axum::body::to_bytes;
use axum::extract::State;
use axum::http::{Method, Request, StatusCode};
use axum::routing::get;
use axum::{Json, Router};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use tower::ServiceExt;
use utoipa::ToSchema;

use super::problem::{Body, Path, Problem};
use super::subscribers::Number;
use super::{AdminApi, Api};
use crate::model::vvm::sms as signal;
use crate::model::vvm::sms::VvmSms;

pub struct Handsets {
    built_in: Router,
    url: Mutex<Option<String>>,
    http: reqwest::Client,
}

impl Handsets {
    /// `built_in` is the control API of the simulator in this process.
    pub fn new(built_in: Router) -> anyhow::Result<Self> {
        let builder =
            reqwest::Client::builder().tls_backend_preconfigured(crate::tls::client(None)?);
        Ok(Self {
            built_in,
            url: Mutex::default(),
            http: builder.no_proxy().timeout(Duration::from_secs(5)).build()?,
        })
    }

    /// `None` is the one that is built in.
    pub fn point_at(&self, url: Option<String>) {
        *self.url.lock() = url;
    }

    async fn call(&self, method: Method, path: &str, body: Value) -> Result<Value, Problem> {
        let url = self.url.lock().clone();
        let ask = async {
            if let Some(url) = url {
                let response = self
                    .http
                    .request(method, format!("{}{path}", url.trim_end_matches('/')))
                    .json(&body)
                    .send()
                    .await?;
                return anyhow::Ok((response.status(), response.bytes().await?));
            }
            let response = self
                .built_in
                .clone()
                .oneshot(
                    Request::builder()
                        .method(method)
                        .uri(path)
                        .body(body.to_string())?,
                )
                .await?;
            Ok((
                response.status(),
                to_bytes(response.into_body(), usize::MAX).await?,
            ))
        };
        let away = |why: &dyn std::fmt::Display| {
            Problem::new(
                StatusCode::SERVICE_UNAVAILABLE,
                format!("the simulator does not answer at simulator_url: {why}"),
            )
        };
        match ask.await.map_err(|error| away(error.root_cause()))? {
            (StatusCode::OK, bytes) => serde_json::from_slice(&bytes).map_err(|error| away(&error)),
            (StatusCode::BAD_REQUEST, bytes) => {
                Err(Problem::bad_request(String::from_utf8_lossy(&bytes).trim()))
            }
            (status, _) => Err(away(&status)),
        }
    }
}

pub fn router() -> Router<Arc<AdminApi>> {
    Router::new().route(
        "/admin/v1/handsets/{number}/messages",
        get(read_handset).post(text_from_handset),
    )
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct HandsetMessage {
    from: String,
    /// Null for 8-bit data.
    text: Option<String>,
    #[schema(format = DateTime)]
    received_at: String,
}

#[derive(Serialize, ToSchema)]
pub struct HandsetInbox {
    messages: Vec<HandsetMessage>,
}

/// Read what a simulated phone has received, oldest first
#[utoipa::path(get, path = "/admin/v1/handsets/{number}/messages", tag = "Simulator", params(Number),
    responses((status = 200, description = "Its messages", body = HandsetInbox)))]
async fn read_handset(
    State(api): Api,
    Path(path): Path<Number>,
) -> Result<Json<HandsetInbox>, Problem> {
    let shown = api
        .handsets
        .call(
            Method::GET,
            &format!("/handsets/{}", api.mmm.phone(&path.number)?),
            Value::Null,
        )
        .await?;
    let mut messages: Vec<HandsetMessage> = serde_json::from_value(shown).unwrap_or_default();
    for text in messages
        .iter_mut()
        .filter_map(|message| message.text.as_mut())
        .filter(|text| signal::is_signalling(text))
    {
        *text = VvmSms::parse(text)
            .map(|signal| signal.masked().unwrap_or(signal).to_string())
            .unwrap_or_default();
    }
    Ok(Json(HandsetInbox { messages }))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(example = json!({"to": "55501", "text": "JOIN"}))]
pub struct HandsetText {
    to: String,
    text: String,
}

/// Text from a simulated phone
///
/// It is routed like any other inbound message.
#[utoipa::path(post, path = "/admin/v1/handsets/{number}/messages", tag = "Simulator", params(Number), request_body = HandsetText,
    responses((status = 204, description = "The simulator has it")))]
async fn text_from_handset(
    State(api): Api,
    Path(path): Path<Number>,
    Body(sms): Body<HandsetText>,
) -> Result<StatusCode, Problem> {
    let sms = json!({ "from": api.mmm.phone(&path.number)?, "to": api.mmm.phone(sms.to.trim())?, "text": sms.text });
    api.handsets
        .call(Method::POST, "/inbound", sms)
        .await
        .map(|_| StatusCode::NO_CONTENT)
}
