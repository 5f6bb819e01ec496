use std::collections::{HashMap, HashSet};
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};

use axum::extract::{ConnectInfo, State};
use axum::http::{HeaderMap, StatusCode, Uri};
use axum::response::IntoResponse;

use super::*;

/// Makes a path never answer.
pub const HANG: u16 = 0;

#[derive(Clone, Debug)]
pub struct Received {
    pub path: String,
    pub headers: HeaderMap,
    pub body: String,
    pub status: u16,
    peer: SocketAddr,
}

impl Received {
    pub fn header(&self, name: &str) -> &str {
        self.headers[name].to_str().unwrap()
    }

    pub fn json(&self) -> Value {
        serde_json::from_str(&self.body).unwrap()
    }

    /// The text of the innermost element of this name.
    pub fn text(&self, name: &str) -> String {
        texts(&self.body, name)
            .pop()
            .unwrap_or_else(|| panic!("no {name} in {}", self.body))
    }
}

#[derive(Default)]
struct Log {
    received: Vec<Received>,
    statuses: HashMap<String, u16>,
    checked: usize,
}

/// A partner's web server.
pub struct Endpoint {
    pub address: SocketAddr,
    log: Arc<Mutex<Log>>,
}

async fn receive(
    State(log): State<Arc<Mutex<Log>>>,
    ConnectInfo(peer): ConnectInfo<SocketAddr>,
    uri: Uri,
    headers: HeaderMap,
    body: String,
) -> impl IntoResponse {
    let path = uri.path().to_owned();
    let status = log
        .lock()
        .unwrap()
        .statuses
        .get(&path)
        .copied()
        .unwrap_or(200);
    log.lock().unwrap().received.push(Received {
        path,
        headers,
        body,
        status,
        peer,
    });
    if status == HANG {
        std::future::pending::<()>().await;
    }
    (
        StatusCode::from_u16(status).unwrap(),
        [("location", "/elsewhere")],
        r#"{"this is": "not SOAP"}"#,
    )
}

impl Endpoint {
    pub async fn start() -> Self {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let endpoint = Self {
            address: listener.local_addr().unwrap(),
            log: Arc::default(),
        };
        let router = axum::Router::new()
            .fallback(receive)
            .with_state(endpoint.log.clone());
        tokio::spawn(
            axum::serve(
                listener,
                router.into_make_service_with_connect_info::<SocketAddr>(),
            )
            .into_future(),
        );
        endpoint
    }

    pub fn url(&self, path: &str) -> String {
        format!("http://{}{path}", self.address)
    }

    pub fn answer(&self, path: &str, status: u16) {
        self.log
            .lock()
            .unwrap()
            .statuses
            .insert(path.to_owned(), status);
    }

    /// The requests to a path so far. Every SOAP notification is checked against the contract on the way.
    pub fn at(&self, path: &str) -> Vec<Received> {
        let mut log = self.log.lock().unwrap();
        for request in log.received[log.checked..]
            .iter()
            .filter(|request| request.headers.contains_key("soapaction"))
        {
            contract::check(&request.body);
        }
        log.checked = log.received.len();
        log.received
            .iter()
            .filter(|request| request.path == path)
            .cloned()
            .collect()
    }

    pub async fn wait(&self, path: &str, count: usize) -> Vec<Received> {
        wait_for(&format!("{count} callbacks at {path}"), async || {
            Some(self.at(path)).filter(|all| all.len() >= count)
        })
        .await
    }

    /// The texts of the inbound messages pushed to a path, once there are `count`, in sorted order.
    pub async fn messages(&self, path: &str, count: usize) -> Vec<String> {
        let mut texts: Vec<String> = self
            .wait(path, count)
            .await
            .iter()
            .map(|request| request.text("message"))
            .collect();
        texts.sort();
        texts
    }

    pub fn connections(&self) -> usize {
        self.log
            .lock()
            .unwrap()
            .received
            .iter()
            .map(|request| request.peer)
            .collect::<HashSet<_>>()
            .len()
    }
}
