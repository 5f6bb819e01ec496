//! The benchmark `kannel`: parlayd and Kannel take turns at the same MT traffic, from the send
//! request to the receipt callback.

use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::Duration;

use tokio::net::TcpStream;

use crate::client::{Load, next_msisdn};
use crate::cycle::{
    CODE_TEXT, CONNECTIONS, RequestSize, Round, measure_codes, measure_round, start_gateway_on,
    summarise_rounds,
};
use crate::measure::{median_and_range, peak_megabytes, scaled};
use crate::peers::Peers;
use crate::support::*;

const MESSAGES: usize = 30_000;
const ROUNDS: usize = 5;

/// Kannel's core, which talks to the SMSC.
const BEARERBOX: &str = "/usr/sbin/bearerbox";
/// Kannel's HTTP interface.
const SMSBOX: &str = "/usr/sbin/smsbox";
const KANNEL_CONFIG_FILE: &str = "kannel.conf";

/// One gateway's results so far.
#[derive(Default)]
struct Results {
    rounds: Vec<Round>,
    peak_megabytes: u64,
}

impl Results {
    fn add(&mut self, round: Round, megabytes: u64) {
        self.rounds.push(round);
        self.peak_megabytes = self.peak_megabytes.max(megabytes);
    }

    fn print(&self, gateway_name: &str) {
        let summary = summarise_rounds(&self.rounds, "messages");
        println!("{gateway_name}: {summary}; {} MB", self.peak_megabytes);
    }
}

/// Compares the two gateways. parlayd's store is on `server`, or else is the default store.
pub async fn compare(server: Option<&Postgres>) {
    if !Path::new(BEARERBOX).exists() {
        println!("Kannel is not installed");
        return;
    }

    let mut parlayd_results = Results::default();
    let mut kannel_results = Results::default();
    for _ in 0..ROUNDS {
        measure_parlayd(server, &mut parlayd_results).await;
        measure_kannel(&mut kannel_results).await;
    }

    parlayd_results.print("parlayd");
    kannel_results.print("Kannel");
    let ratios: Vec<f64> = std::iter::zip(&parlayd_results.rounds, &kannel_results.rounds)
        .map(|(parlayd_round, kannel_round)| parlayd_round.rate / kannel_round.rate)
        .collect();
    println!("parlayd to Kannel: {}", median_and_range(&ratios, 2));
}

async fn measure_parlayd(server: Option<&Postgres>, results: &mut Results) {
    let (gateway, peers) = start_gateway_on(server).await;
    let load = Load::on(&[&gateway], CONNECTIONS, scaled(MESSAGES));
    let round = measure_codes(&peers, &load).await;
    results.add(round, peak_megabytes(gateway.pid()));
}

async fn measure_kannel(results: &mut Results) {
    let peers = Peers::start().await;
    let folder = tempfile::tempdir().unwrap();
    let ports = Ports::find_free();
    let config = kannel_config(&ports, peers.smsc_address.port());
    std::fs::write(folder.path().join(KANNEL_CONFIG_FILE), config).unwrap();

    let bearerbox = KannelProcess::start(BEARERBOX, folder.path(), ports.smsbox).await;
    let smsbox = KannelProcess::start(SMSBOX, folder.path(), ports.sendsms).await;
    peers.wait_until(|state| state.binds > 0).await;

    let load = Load {
        addresses: vec![format!("127.0.0.1:{}", ports.sendsms)],
        connections: CONNECTIONS,
        requests: scaled(MESSAGES),
    };
    let next_request = || sendsms_request(&peers.receipts_url);
    let round = measure_round(&peers, &load, RequestSize::SINGLE_SMS, next_request).await;
    results.add(round, bearerbox.peak_megabytes() + smsbox.peak_megabytes());
}

/// The text of a request to Kannel that sends a code to a new recipient, and asks for its DLR.
fn sendsms_request(receipts_url: &str) -> String {
    let query = url::form_urlencoded::Serializer::new(String::new())
        .append_pair("username", "app")
        .append_pair("password", "bench")
        .append_pair("from", "55501")
        .append_pair("to", &next_msisdn())
        .append_pair("text", CODE_TEXT)
        .append_pair("dlr-mask", "3")
        .append_pair("dlr-url", receipts_url)
        .finish();
    format!("GET /cgi-bin/sendsms?{query} HTTP/1.1\r\nHost: bench\r\n\r\n")
}

/// The ports that Kannel listens on.
struct Ports {
    admin: u16,
    /// The port of bearerbox to which smsbox connects.
    smsbox: u16,
    sendsms: u16,
}

impl Ports {
    fn find_free() -> Self {
        // All three listeners stay bound until the end of this function, so that their ports
        // differ.
        let bind = || std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let admin = bind();
        let smsbox = bind();
        let sendsms = bind();
        Self {
            admin: admin.local_addr().unwrap().port(),
            smsbox: smsbox.local_addr().unwrap().port(),
            sendsms: sendsms.local_addr().unwrap().port(),
        }
    }
}

/// Kannel's configuration: one bind with a window of 100, and its file store, which never syncs.
fn kannel_config(ports: &Ports, smsc_port: u16) -> String {
    let Ports {
        admin,
        smsbox,
        sendsms,
    } = ports;
    format!(
        r#"group = core
admin-port = {admin}
admin-interface = 127.0.0.1
admin-password = {ADMIN_TOKEN}
smsbox-port = {smsbox}
smsbox-interface = 127.0.0.1
store-type = file
store-location = store

group = smsc
smsc = smpp
smsc-id = bench
host = 127.0.0.1
port = {smsc_port}
transceiver-mode = true
smsc-username = bench
smsc-password = bench
system-type = ""
max-pending-submits = 100

group = smsbox
bearerbox-host = 127.0.0.1
sendsms-port = {sendsms}
sendsms-interface = 127.0.0.1

group = sendsms-user
username = app
password = bench

"#
    )
}

/// A running bearerbox or smsbox. Dropping it kills the process.
struct KannelProcess {
    child: Child,
}

impl KannelProcess {
    /// Starts a program with the configuration in `folder`, and waits until it serves `port`.
    async fn start(program: &str, folder: &Path, port: u16) -> Self {
        let child = Command::new(program)
            .args(["-v", "4", KANNEL_CONFIG_FILE])
            .current_dir(folder)
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        let process = Self { child };

        wait_until(program, async || {
            TcpStream::connect(("127.0.0.1", port)).await.is_ok()
        })
        .await;
        // Kannel starts to listen a moment before it is ready.
        tokio::time::sleep(Duration::from_secs(1)).await;
        process
    }

    fn peak_megabytes(&self) -> u64 {
        peak_megabytes(self.child.id())
    }
}

impl Drop for KannelProcess {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
