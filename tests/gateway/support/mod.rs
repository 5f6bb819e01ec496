mod caller;
mod console;
pub mod contract;
mod database;
mod endpoint;
mod ledger;
mod lines;
mod mail;
mod postgres;
mod process;
mod rest;
mod simulator;
mod sip;
mod soap;
mod tls;
mod tools;
mod voicemail;
mod world;

use std::time::{Duration, Instant};

pub use serde_json::{Value, json};

pub use self::caller::*;
pub use self::console::*;
pub use self::database::Database;
pub use self::endpoint::*;
pub use self::ledger::*;
pub use self::lines::*;
pub use self::mail::*;
pub use self::postgres::*;
pub use self::process::*;
pub use self::rest::*;
pub use self::simulator::*;
pub use self::sip::*;
pub use self::soap::*;
pub use self::tls::*;
pub use self::tools::*;
pub use self::voicemail::*;
pub use self::world::*;

pub const PHONE: &str = "+15555550101";
pub const DELIVERED: &str = "DeliveredToTerminal";
pub const IMPOSSIBLE: &str = "DeliveryImpossible";
pub const UNCERTAIN: &str = "DeliveryUncertain";
pub const NETWORK: &str = "DeliveredToNetwork";
pub const WAITING: &str = "MessageWaiting";

/// Polls until `check` gives a value. The limit only ends a test that has failed.
pub async fn wait_for<T>(what: &str, mut check: impl AsyncFnMut() -> Option<T>) -> T {
    let began = Instant::now();
    loop {
        if let Some(value) = check().await {
            return value;
        }
        assert!(
            began.elapsed() < Duration::from_secs(60),
            "gave up waiting for {what}"
        );
        tokio::time::sleep(Duration::from_millis(15)).await;
    }
}

pub async fn wait_until(what: &str, mut check: impl AsyncFnMut() -> bool) {
    wait_for(what, async || check().await.then_some(())).await;
}

pub fn http() -> reqwest::Client {
    builder().build().unwrap()
}

fn builder() -> reqwest::ClientBuilder {
    let tls = rustls::ClientConfig::builder()
        .with_root_certificates(rustls::RootCertStore::empty())
        .with_no_client_auth();
    reqwest::Client::builder()
        .tls_backend_preconfigured(tls)
        .no_proxy()
}

#[track_caller]
pub fn assert_contains(text: &str, wanted: &str) {
    assert!(text.contains(wanted), "{wanted:?} is not in {text:?}");
}

pub fn fixture(name: &str) -> String {
    std::fs::read_to_string(format!(
        "{}/tests/fixtures/{name}",
        env!("CARGO_MANIFEST_DIR")
    ))
    .unwrap()
}

/// The time `seconds` from now.
pub fn time(seconds: i64) -> chrono::DateTime<chrono::Utc> {
    chrono::Utc::now() + chrono::Duration::seconds(seconds)
}
