//! `parlayd demo`: runs the daemon, a simulated SMSC and a partner's endpoint on loopback, and
//! takes the user on a tour of the product.
//!
//! This file starts and stops the servers. [`steps`] runs the tour.

mod desk_phone;
mod imap;
mod sms;
mod soap;
mod steps;
mod suggestions;
mod tour;
mod voicemail;

use std::net::{Ipv4Addr, SocketAddr};

use axum::Router;
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;

use self::desk_phone::SIP_DOMAIN;
use self::tour::Tour;
use self::voicemail::VVM_SMS_NUMBER;
use super::client::{self, Client};
use crate::config::Config;
use crate::daemon::Daemon;
use crate::listen;
use crate::logging::{self, Verbosity};
use crate::model::secret::Secret;
use crate::simulator::{Quirks, Simulator};
use crate::web::listener::{self, ListenerConfig};

// The ports that the manual's examples use.
const SMPP_PORT: u16 = 2775;
const SIMULATOR_CONTROL_PORT: u16 = 2776;
const HTTP_PORT: u16 = 8310;
const ADMIN_PORT: u16 = 8311;
const PARTNER_ENDPOINT_PORT: u16 = 8319;
const IMAP_PORT: u16 = 1143;
const SMTP_PORT: u16 = 2525;

/// How many callbacks may wait to be printed. Further callbacks are acknowledged but not shown.
const CALLBACK_QUEUE_SIZE: usize = 1000;

/// How the demo chooses the ports of its listeners.
#[derive(Clone, Copy)]
enum Ports {
    /// The ports that the manual's examples use, so that its commands can be pasted. A port that is
    /// taken is replaced by any free port.
    Documented,
    /// Any free ports, which leaves the documented ports to whatever else is running.
    Ephemeral,
}

impl Ports {
    /// Returns the loopback address for the listener that the manual puts on `documented_port`.
    fn address(self, documented_port: u16) -> SocketAddr {
        let documented = SocketAddr::from((Ipv4Addr::LOCALHOST, documented_port));
        match self {
            Self::Documented if listen::bind("", documented).is_ok() => documented,
            Self::Documented | Self::Ephemeral => SocketAddr::from((Ipv4Addr::LOCALHOST, 0)),
        }
    }
}

/// Runs the demo in a temporary folder, and fails if a step of the tour fails.
///
/// After the tour, the demo keeps serving until Ctrl-C, unless `exit_after_tour` is set.
pub async fn run(exit_after_tour: bool) -> anyhow::Result<()> {
    let log_settings = logging::Settings {
        level: Verbosity::Warn,
        ..Default::default()
    };
    log_settings.install();

    let stop_signal = super::stop_signal()?;
    let stop = CancellationToken::new();
    let folder = tempfile::tempdir()?;
    let admin_token = Secret::generate();
    let ports = if exit_after_tour {
        Ports::Ephemeral
    } else {
        Ports::Documented
    };

    let simulator = Simulator::start(
        ports.address(SMPP_PORT),
        ports.address(SIMULATOR_CONTROL_PORT),
        None,
        Quirks::default(),
        &stop,
    )
    .await?;
    let endpoint = PartnerEndpoint::start(ports.address(PARTNER_ENDPOINT_PORT), &stop)?;

    let config_text = daemon_config(ports, &simulator, &admin_token);
    let config = Config::parse(&config_text, &folder.path().join("parlayd.toml"))?;
    let daemon = Daemon::start(config).await?;
    let admin_address = daemon.address("admin")?;

    let mut tour = Tour {
        http: client::http_client()?,
        admin: Client::new(client::local_url(admin_address)?, admin_token.clone())?,
        gateway_url: format!("http://{}", daemon.address("http")?),
        simulator_url: format!("http://{}", simulator.control),
        endpoint_url: format!("http://{}/notify", endpoint.address),
        sip_address: daemon.address("sip")?,
        callbacks: endpoint.callbacks,
    };
    say!(
        "parlayd is on {}, bound to a simulated SMSC on {}.",
        tour.gateway_url,
        simulator.smpp
    );

    // The daemon serves until the `demonstration` future ends. The tour's result is kept outside
    // that future, so that the daemon shuts down cleanly even if a step failed.
    let mut tour_result = Ok(());
    let demonstration = async {
        match tour.run().await {
            Err(error) => tour_result = Err(error),
            Ok(_) if exit_after_tour => {}
            Ok(vvm_status) => {
                tour.print_suggestions(admin_address, &admin_token, &vvm_status);
                tokio::select! {
                    () = stop_signal => {}
                    () = tour.print_callbacks() => {}
                }
            }
        }
    };
    daemon.run_until(demonstration).await?;

    stop.cancel();
    tour_result
}

/// Returns the text of the demo's `parlayd.toml`, with voicemail and SIP turned on.
fn daemon_config(ports: Ports, simulator: &Simulator, admin_token: &Secret) -> String {
    format!(
        "
        [http]
        listen = '{http}'

        [admin]
        listen = '{admin}'
        token = '{token}'

        [callbacks]
        allow_networks = ['127.0.0.0/8']

        [[smsc]]
        name = 'simulator'
        address = '{smpp}'
        system_id = 'demo'
        simulator_url = 'http://{control}'

        [voicemail]
        domain = 'vvm.example.net'
        host = '127.0.0.1'
        sms_number = '{VVM_SMS_NUMBER}'
        imap_listen = '{imap}'
        smtp_listen = '{smtp}'

        [sip]
        listen = '127.0.0.1:0'
        domain = '{SIP_DOMAIN}'
        trusted_networks = ['127.0.0.0/8']
        ",
        http = ports.address(HTTP_PORT),
        admin = ports.address(ADMIN_PORT),
        token = admin_token.expose(),
        smpp = simulator.smpp,
        control = simulator.control,
        imap = ports.address(IMAP_PORT),
        smtp = ports.address(SMTP_PORT),
    )
}

/// A stand-in for a partner's web server, which acknowledges every callback.
struct PartnerEndpoint {
    address: SocketAddr,
    /// The body of each callback, in the order of arrival.
    callbacks: mpsc::Receiver<String>,
}

impl PartnerEndpoint {
    /// Starts a server on `address` that runs until `stop` is cancelled.
    fn start(address: SocketAddr, stop: &CancellationToken) -> anyhow::Result<Self> {
        let listener = listen::bind("the partner's endpoint", address)?;
        let address = listener.local_addr()?;

        let (callback_tx, callbacks) = mpsc::channel(CALLBACK_QUEUE_SIZE);
        let router = Router::new().fallback(async move |body: String| {
            // A full queue means only that this callback is not printed.
            let _ = callback_tx.try_send(body);
        });
        tokio::spawn(listener::serve(
            listener,
            router,
            ListenerConfig::default(),
            stop.clone(),
        ));

        Ok(Self { address, callbacks })
    }
}
