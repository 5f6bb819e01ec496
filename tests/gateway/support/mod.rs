//! The harness of the wire tests, which the benchmarks share.
//!
//! # How a wire test is written
//!
//! A wire test starts the real `parlayd` binary, and talks to it as a partner, a phone or the
//! operator would. The test's name is the claim that it proves.
//!
//! ```ignore
//! use crate::support::*;
//!
//! #[tokio::test]
//! async fn a_delivered_message_is_reported_to_the_partner() {
//!     let gateway = setup().smsc("window = 1").start().await;
//!
//!     let id = gateway.app().send(&[PHONE], "hello").await;
//!
//!     gateway.app().wait_for_status(&id, &[DELIVERED]).await;
//!     assert_eq!(gateway.smsc.handset(PHONE).await, ["hello"]);
//!     let receipts = gateway.endpoint.wait_for_requests("/receipts", 1).await;
//!     assert_eq!(receipts[0].text("deliveryStatus"), DELIVERED);
//! }
//! ```
//!
//! 1. [`setup`] gives a working configuration. Change only the keys that the test is about.
//! 2. [`Setup::start`] returns a [`TestGateway`]: the daemon with the partner `app`, a simulated
//!    SMSC (`smsc`), a partner's web server (`endpoint`) and a database. Each test has its own
//!    ports and folder, so tests can run in parallel.
//! 3. Act through a client: `app()` for SOAP, `app().rest()` for REST, `admin(..)` for the admin
//!    API, or a [`Phone`] for voicemail.
//! 4. Wait for the result with [`wait_until`] or a `wait_for_*` method, not with a sleep. To prove
//!    that something does not happen, send a later message and wait for that message instead.
//!
//! For faults of the database, a test starts a [`Postgres`] of its own, and puts a [`Relay`] or a
//! [`PgBouncer`] before it. A [`FakeClock`] sets one daemon's time.
//!
//! Two checks come with every test. SOAP replies and notifications are validated against `wsdl/`,
//! and the daemon's log must hold no panic and no secret. A failed test prints the end of the log.
//!
//! Declare a new file in `main.rs`. Mark a test that needs an outside program with
//! `#[ignore = "needs ..."]`, and make `.ci/run` install the program.

mod admin;
mod clock;
mod console;
pub mod contract;
mod database;
mod endpoint;
mod fixtures;
mod gateway;
mod ledger;
mod lines;
mod mail;
mod media;
mod peer;
mod pgbouncer;
mod postgres;
mod process;
mod relay;
mod reply;
mod rest;
mod setup;
mod simulator;
mod sip;
mod sip_caller;
mod sip_message;
mod sip_proxy;
mod soap;
mod tls;
mod tools;
mod voicemail;

use std::time::{Duration, Instant};

pub use serde_json::{Value, json};

pub use self::admin::*;
pub use self::clock::*;
pub use self::console::*;
pub use self::database::*;
pub use self::endpoint::*;
pub use self::fixtures::*;
pub use self::gateway::*;
pub use self::ledger::*;
pub use self::lines::*;
pub use self::mail::*;
pub use self::media::*;
pub use self::pgbouncer::*;
pub use self::postgres::*;
pub use self::process::*;
pub use self::relay::*;
pub use self::reply::*;
pub use self::rest::*;
pub use self::setup::*;
pub use self::simulator::*;
pub use self::sip::*;
pub use self::sip_caller::*;
pub use self::sip_message::*;
pub use self::sip_proxy::*;
pub use self::soap::*;
pub use self::tls::*;
pub use self::tools::*;
pub use self::voicemail::*;

/// The MSISDN that most tests send to. The simulator delivers to it.
pub const PHONE: &str = "+15555550101";

// The values of Parlay X's `DeliveryStatus`.
pub const DELIVERED: &str = "DeliveredToTerminal";
pub const IMPOSSIBLE: &str = "DeliveryImpossible";
pub const UNCERTAIN: &str = "DeliveryUncertain";
pub const DELIVERED_TO_NETWORK: &str = "DeliveredToNetwork";
pub const WAITING: &str = "MessageWaiting";

/// The words of a fault that is given when a node cannot learn the outcome of its commit.
pub const MAY_HAVE_BEEN_CARRIED_OUT: &str = "may have been carried out";

/// How long a wait may last. The limit only ends a test that has already failed.
pub const WAIT_LIMIT: Duration = Duration::from_secs(60);
const POLL_INTERVAL: Duration = Duration::from_millis(15);

/// Polls until `check` gives a value. `description` names the awaited event if it never comes.
pub async fn wait_for<T>(description: &str, mut check: impl AsyncFnMut() -> Option<T>) -> T {
    let began = Instant::now();
    loop {
        if let Some(value) = check().await {
            return value;
        }
        assert!(
            began.elapsed() < WAIT_LIMIT,
            "gave up waiting for {description}"
        );
        tokio::time::sleep(POLL_INTERVAL).await;
    }
}

/// Polls until `check` is true. `description` names the awaited event if it never comes.
pub async fn wait_until(description: &str, mut check: impl AsyncFnMut() -> bool) {
    let poll = async || if check().await { Some(()) } else { None };
    wait_for(description, poll).await;
}

/// An HTTP client that uses no proxy and trusts no certificate.
pub fn http_client() -> reqwest::Client {
    http_client_builder().build().unwrap()
}

fn http_client_builder() -> reqwest::ClientBuilder {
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

/// The time `seconds` from now, which is in the past if `seconds` is negative.
pub fn seconds_from_now(seconds: i64) -> chrono::DateTime<chrono::Utc> {
    chrono::Utc::now() + chrono::Duration::seconds(seconds)
}

/// `count` different MSISDNs that the simulator delivers to. They begin with +1555600.
pub fn phone_numbers(count: usize) -> Vec<String> {
    (0..count)
        .map(|index| format!("+1555600{index:04}"))
        .collect()
}

pub fn as_strs(texts: &[String]) -> Vec<&str> {
    texts.iter().map(String::as_str).collect()
}

/// The JSON object `base`, with its top-level fields added to or replaced by those of `changes`.
pub fn merged(mut base: Value, changes: Value) -> Value {
    let changes = changes.as_object().unwrap().clone();
    base.as_object_mut().unwrap().extend(changes);
    base
}

/// The string field `name` of each item of a JSON array.
pub fn field_of_each(items: &Value, name: &str) -> Vec<String> {
    items
        .as_array()
        .unwrap_or_else(|| panic!("{items} is no array"))
        .iter()
        .map(|item| item[name].as_str().unwrap().to_owned())
        .collect()
}
