//! The state that all steps of the demo's tour share: the clients, the simulated phone and the
//! partner's endpoint.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use serde_json::{Value, json};
use tokio::sync::mpsc;
use tokio::time::{sleep, timeout};

use crate::cli::client::Client;

pub const PARTNER_ID: &str = "bakery";
pub const PARTNER_PASSWORD: &str = "demo-password";
/// The short code that the partner sends from and receives on.
pub const SERVICE_NUMBER: &str = "55501";
/// The simulated phone, which is also the voicemail subscriber.
pub const PHONE_MSISDN: &str = "+15555550101";

/// How long a step waits for a message, a callback or a NOTIFY before it fails.
pub const STEP_TIMEOUT: Duration = Duration::from_secs(20);
const POLL_INTERVAL: Duration = Duration::from_millis(20);

/// The clients with which the demo plays the operator, the partner and the phones.
pub struct Tour {
    /// The client for the partner APIs and for the simulator's control API.
    pub http: reqwest::Client,
    pub admin: Client,
    /// The base URL of the daemon's SOAP and REST listener.
    pub gateway_url: String,
    /// The base URL of the simulator's control API.
    pub simulator_url: String,
    /// The URL to which the partner asks for its callbacks to be sent.
    pub endpoint_url: String,
    /// The daemon's SIP listener.
    pub sip_address: SocketAddr,
    /// The bodies of the callbacks that have reached `endpoint_url`.
    pub callbacks: mpsc::Receiver<String>,
}

impl Tour {
    /// Makes the simulated phone send an MO SMS to the number `to`.
    pub async fn send_from_phone(&self, to: &str, text: &str) -> anyhow::Result<()> {
        let sms = json!({ "from": PHONE_MSISDN, "to": to, "text": text });
        self.http
            .post(format!("{}/inbound", self.simulator_url))
            .json(&sms)
            .send()
            .await?
            .error_for_status()?;
        Ok(())
    }

    /// Returns the SMS that the simulated phone has received, oldest first.
    pub async fn phone_inbox(&self) -> anyhow::Result<Vec<Value>> {
        let url = format!("{}/handsets/{PHONE_MSISDN}", self.simulator_url);
        let response = self.http.get(url).send().await?;
        Ok(response.json().await?)
    }

    /// Waits for the next callback to the partner's endpoint, and returns its body.
    pub async fn next_callback(&mut self) -> anyhow::Result<String> {
        let received = timeout(STEP_TIMEOUT, self.callbacks.recv()).await;
        received.ok().flatten().context("no callback came")
    }

    /// Prints each callback as it arrives, on one line, for as long as the endpoint runs.
    pub async fn print_callbacks(&mut self) {
        while let Some(body) = self.callbacks.recv().await {
            say!("\nCallback: {}", body.replace(char::is_control, " "));
        }
    }
}

/// Calls `poll` until it returns a message, and fails after [`STEP_TIMEOUT`].
pub async fn wait_for_message<T>(
    mut poll: impl AsyncFnMut() -> anyhow::Result<Option<T>>,
) -> anyhow::Result<T> {
    let started = Instant::now();
    loop {
        if let Some(message) = poll().await? {
            return Ok(message);
        }
        ensure!(started.elapsed() < STEP_TIMEOUT, "the message never came");
        sleep(POLL_INTERVAL).await;
    }
}
