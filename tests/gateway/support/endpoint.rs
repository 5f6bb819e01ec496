//! A partner's web server, which records the daemon's callbacks.

use std::collections::{HashMap, HashSet};
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};

use axum::extract::{ConnectInfo, State};
use axum::http::{HeaderMap, StatusCode, Uri};
use axum::response::{AppendHeaders, IntoResponse};
use tokio::sync::watch;

use super::*;

/// A stand-in for an HTTP status, which makes a path accept requests and never answer them.
pub const HANG: u16 = 0;

/// One HTTP request that the endpoint has received.
#[derive(Clone, Debug)]
pub struct ReceivedCallback {
    pub path: String,
    pub headers: HeaderMap,
    pub body: String,
    /// The status with which the endpoint answered, or [`HANG`].
    pub status: u16,
    pub received_at: Instant,
    peer: SocketAddr,
}

impl ReceivedCallback {
    /// The value of a header, which must be present.
    pub fn header(&self, name: &str) -> &str {
        self.headers[name].to_str().unwrap()
    }

    pub fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap()
    }

    /// The text of the last XML leaf element that has this local name.
    pub fn text(&self, name: &str) -> String {
        xml_texts(&self.body, name)
            .pop()
            .unwrap_or_else(|| panic!("no {name} in {}", self.body))
    }
}

#[derive(Default)]
struct EndpointState {
    received: Vec<ReceivedCallback>,
    /// How many of `received` have been validated against the WSDL's schemas.
    validated_count: usize,
    status_by_path: HashMap<String, u16>,
    retry_after_by_path: HashMap<String, String>,
    /// Texts, each with the status for the requests whose bodies contain it.
    status_by_text: HashMap<String, u16>,
    /// The text whose requests get their answers only when [`Endpoint::release`] is called.
    held_text: watch::Sender<Option<String>>,
}

impl EndpointState {
    fn status_for(&self, path: &str, body: &str) -> u16 {
        for (text, status) in &self.status_by_text {
            if body.contains(text) {
                return *status;
            }
        }
        *self.status_by_path.get(path).unwrap_or(&200)
    }
}

/// A web server on loopback that records every request, and answers 200 unless told otherwise.
pub struct Endpoint {
    pub address: SocketAddr,
    state: Arc<Mutex<EndpointState>>,
}

async fn record_and_answer(
    State(state): State<Arc<Mutex<EndpointState>>>,
    ConnectInfo(peer): ConnectInfo<SocketAddr>,
    uri: Uri,
    headers: HeaderMap,
    body: String,
) -> impl IntoResponse {
    let (status, retry_after, mut held_text) = {
        let mut state = state.lock().unwrap();
        let status = state.status_for(uri.path(), &body);
        state.received.push(ReceivedCallback {
            path: uri.path().to_owned(),
            headers,
            body: body.clone(),
            status,
            received_at: Instant::now(),
            peer,
        });
        let retry_after = state.retry_after_by_path.get(uri.path()).cloned();
        (status, retry_after, state.held_text.subscribe())
    };

    let is_released = |held: &Option<String>| held.as_ref().is_none_or(|text| !body.contains(text));
    held_text.wait_for(is_released).await.unwrap();
    if status == HANG {
        std::future::pending::<()>().await;
    }

    // The daemon must go by the status alone: it may neither follow `Location` nor parse the body.
    (
        StatusCode::from_u16(status).unwrap(),
        [("location", "/elsewhere")],
        AppendHeaders(retry_after.map(|value| ("retry-after", value))),
        r#"{"this is": "not SOAP"}"#,
    )
}

impl Endpoint {
    pub async fn start() -> Self {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let endpoint = Self {
            address: listener.local_addr().unwrap(),
            state: Arc::default(),
        };

        let service = axum::Router::new()
            .fallback(record_and_answer)
            .with_state(endpoint.state.clone())
            .into_make_service_with_connect_info::<SocketAddr>();
        tokio::spawn(axum::serve(listener, service).into_future());
        endpoint
    }

    pub fn url(&self, path: &str) -> String {
        format!("http://{}{path}", self.address)
    }

    /// Makes a path answer further requests with this HTTP status, or [`HANG`].
    pub fn answer_with(&self, path: &str, status: u16) {
        let mut state = self.state.lock().unwrap();
        state.status_by_path.insert(path.to_owned(), status);
        state.retry_after_by_path.remove(path);
    }

    /// Makes a path answer further requests with this HTTP status and this `Retry-After`.
    pub fn answer_with_retry_after(&self, path: &str, status: u16, retry_after: &str) {
        let mut state = self.state.lock().unwrap();
        state.status_by_path.insert(path.to_owned(), status);
        state
            .retry_after_by_path
            .insert(path.to_owned(), retry_after.to_owned());
    }

    /// Answers further requests whose bodies contain `text` with this HTTP status, on any path.
    pub fn answer_text_with(&self, text: &str, status: u16) {
        let mut state = self.state.lock().unwrap();
        state.status_by_text.insert(text.to_owned(), status);
    }

    /// Delays the answers to the requests whose bodies contain `text`, until [`Self::release`].
    pub fn hold(&self, text: &str) {
        let state = self.state.lock().unwrap();
        state.held_text.send_replace(Some(text.to_owned()));
    }

    /// Answers the requests that [`Self::hold`] has delayed, and delays no more.
    pub fn release(&self) {
        self.state.lock().unwrap().held_text.send_replace(None);
    }

    /// The requests to a path so far, oldest first.
    ///
    /// Each call also validates the new SOAP notifications to any path against `wsdl/`.
    pub fn requests_to(&self, path: &str) -> Vec<ReceivedCallback> {
        let mut state = self.state.lock().unwrap();
        for request in &state.received[state.validated_count..] {
            if request.headers.contains_key("soapaction") {
                contract::assert_valid_envelope(&request.body);
            }
        }
        state.validated_count = state.received.len();

        let requests = state.received.iter().filter(|request| request.path == path);
        requests.cloned().collect()
    }

    /// Waits until a path has had at least `count` requests, and returns all of them.
    pub async fn wait_for_requests(&self, path: &str, count: usize) -> Vec<ReceivedCallback> {
        wait_for(&format!("{count} callbacks at {path}"), async || {
            let requests = self.requests_to(path);
            (requests.len() >= count).then_some(requests)
        })
        .await
    }

    /// Waits until at least `count` MO messages have been pushed to a path by SOAP, and returns
    /// their texts in sorted order.
    pub async fn wait_for_mo_texts(&self, path: &str, count: usize) -> Vec<String> {
        let requests = self.wait_for_requests(path, count).await;
        let mut texts: Vec<String> = requests
            .iter()
            .map(|request| request.text("message"))
            .collect();
        texts.sort();
        texts
    }

    /// How many TCP connections have carried requests so far.
    pub fn connection_count(&self) -> usize {
        let state = self.state.lock().unwrap();
        let peers: HashSet<_> = state.received.iter().map(|request| request.peer).collect();
        peers.len()
    }
}
