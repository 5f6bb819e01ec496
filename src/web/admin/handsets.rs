//! `/admin/v1/handsets`: reading the SMS that a phone behind the simulated SMSC has received, and
//! sending SMS from it.

use std::fmt::Display;
use std::time::Duration;

use axum::body::{Bytes, to_bytes};
use axum::extract::State;
use axum::http::{Method, Request, StatusCode};
use axum::{Json, Router};
use parking_lot::Mutex;
use serde_json::{Value, json};
use tower::ServiceExt;

use super::ApiState;
use super::extract::{JsonBody, NumberPath, Path};
use super::problem::Problem;
use crate::api_types::handset::{HandsetInbox, HandsetMessage, HandsetText};
use crate::model::vvm::sms::{self as vvm_sms, VvmSms};

const SIMULATOR_TIMEOUT: Duration = Duration::from_secs(5);

/// A client of the simulator's control API.
///
/// It calls the simulator that is built into this process, unless the configuration gives the
/// `simulator_url` of one that runs elsewhere.
pub struct SimulatorClient {
    built_in: Router,
    external_url: Mutex<Option<String>>,
    http: reqwest::Client,
}

impl SimulatorClient {
    /// Creates a client of `built_in`, which is the control API of the simulator in this process.
    pub fn new(built_in: Router) -> anyhow::Result<Self> {
        let http = reqwest::Client::builder()
            .tls_backend_preconfigured(crate::tls::client_config(None)?)
            .no_proxy()
            .timeout(SIMULATOR_TIMEOUT)
            .build()?;
        Ok(Self {
            built_in,
            external_url: Mutex::default(),
            http,
        })
    }

    /// Sends later calls to the simulator at `url`, or to the built-in simulator for `None`.
    pub fn set_external_url(&self, url: Option<String>) {
        *self.external_url.lock() = url;
    }

    /// Calls the simulator's control API. A 400 from the simulator is passed on, and any other
    /// failure becomes a 503.
    async fn call(&self, method: Method, path: &str, body: Value) -> Result<Value, Problem> {
        let external_url = self.external_url.lock().clone();
        let response = match external_url {
            Some(url) => self.call_external(&url, method, path, &body).await,
            None => self.call_built_in(method, path, &body).await,
        };
        let (status, body) = response.map_err(|error| simulator_unavailable(error.root_cause()))?;

        match status {
            StatusCode::OK => serde_json::from_slice(&body).map_err(simulator_unavailable),
            StatusCode::BAD_REQUEST => {
                Err(Problem::bad_request(String::from_utf8_lossy(&body).trim()))
            }
            _ => Err(simulator_unavailable(status)),
        }
    }

    async fn call_external(
        &self,
        base_url: &str,
        method: Method,
        path: &str,
        body: &Value,
    ) -> anyhow::Result<(StatusCode, Bytes)> {
        let url = format!("{}{path}", base_url.trim_end_matches('/'));
        let response = self.http.request(method, url).json(body).send().await?;
        Ok((response.status(), response.bytes().await?))
    }

    async fn call_built_in(
        &self,
        method: Method,
        path: &str,
        body: &Value,
    ) -> anyhow::Result<(StatusCode, Bytes)> {
        let request = Request::builder()
            .method(method)
            .uri(path)
            .body(body.to_string())?;
        let response = self.built_in.clone().oneshot(request).await?;

        let status = response.status();
        Ok((status, to_bytes(response.into_body(), usize::MAX).await?))
    }
}

fn simulator_unavailable(cause: impl Display) -> Problem {
    Problem::unavailable(format!(
        "the simulator does not answer at simulator_url: {cause}"
    ))
}

/// Read what a simulated phone has received, oldest first
#[utoipa::path(
    get,
    path = "/admin/v1/handsets/{number}/messages",
    tag = "Simulator",
    params(NumberPath),
    responses((status = 200, description = "Its messages", body = HandsetInbox))
)]
pub async fn read_handset(
    State(api): ApiState,
    Path(path): Path<NumberPath>,
) -> Result<Json<HandsetInbox>, Problem> {
    let msisdn = api.mmm.parse_msisdn(&path.number)?;
    let inbox = api
        .handsets
        .call(Method::GET, &format!("/handsets/{msisdn}"), Value::Null)
        .await?;

    let mut messages: Vec<HandsetMessage> = serde_json::from_value(inbox).unwrap_or_default();
    for message in &mut messages {
        if let Some(text) = &mut message.text
            && vvm_sms::looks_like_vvm_sms(text)
        {
            *text = mask_vvm_passwords(text);
        }
    }
    Ok(Json(HandsetInbox { messages }))
}

/// Masks the passwords in a visual voicemail SMS. An SMS that cannot be parsed is shown as empty,
/// because its passwords cannot be found.
fn mask_vvm_passwords(text: &str) -> String {
    VvmSms::parse(text)
        .map(|sms| sms.masked().unwrap_or(sms).to_string())
        .unwrap_or_default()
}

/// Send an SMS from a simulated phone
///
/// The SMS is routed like any other inbound message.
#[utoipa::path(
    post,
    path = "/admin/v1/handsets/{number}/messages",
    tag = "Simulator",
    params(NumberPath),
    request_body = HandsetText,
    responses((status = 204, description = "The simulator has it"))
)]
pub async fn text_from_handset(
    State(api): ApiState,
    Path(path): Path<NumberPath>,
    JsonBody(sms): JsonBody<HandsetText>,
) -> Result<StatusCode, Problem> {
    let from = api.mmm.parse_msisdn(&path.number)?;
    let to = api.mmm.parse_msisdn(sms.to.trim())?;

    let mo_message = json!({ "from": from, "to": to, "text": sms.text });
    api.handsets
        .call(Method::POST, "/inbound", mo_message)
        .await?;
    Ok(StatusCode::NO_CONTENT)
}
