//! `parlayd demo`: the daemon, the simulator and a partner's endpoint on loopback, and a walk through them.

mod desk_phone;
mod voicemail;
mod walk;

use std::net::{Ipv4Addr, SocketAddr};

use axum::Router;
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;

use self::desk_phone::DOMAIN;
use self::voicemail::SMS_NUMBER;
use self::walk::Walk;
use super::client::{self, Client};
use crate::config::Config;
use crate::daemon::Daemon;
use crate::listen;
use crate::logging::{self, Verbosity};
use crate::model::secret::Secret;
use crate::simulator::{Quirks, Simulator};
use crate::web::listener::{self, ListenerConfig};

/// The usual port, so that the manual's commands can be pasted; any other if that is taken.
fn loopback(usual: u16) -> SocketAddr {
    let address = SocketAddr::from((Ipv4Addr::LOCALHOST, usual));
    if listen::bind("", address).is_ok() {
        address
    } else {
        (Ipv4Addr::LOCALHOST, 0).into()
    }
}

pub async fn run(exit: bool) -> anyhow::Result<()> {
    logging::Settings {
        level: Verbosity::Warn,
        ..Default::default()
    }
    .install();
    let signal = super::stop_signal()?;
    // A walk that ends by itself leaves the usual ports to whatever else is running.
    let port = |usual: u16| loopback(if exit { 0 } else { usual });
    let (stop, folder, token) = (
        CancellationToken::new(),
        tempfile::tempdir()?,
        Secret::generate(),
    );
    let simulator =
        Simulator::start(port(2775), port(2776), None, Quirks::default(), &stop).await?;
    let (endpoint, callbacks) = partner_endpoint(port(8319), &stop)?;
    let ([http, admin, imap, smtp], smsc, control) = (
        [8310, 8311, 1143, 2525].map(port),
        simulator.smpp,
        simulator.control,
    );
    let config = format!(
        "http.listen = '{http}'\nadmin.listen = '{admin}'\nadmin.token = '{}'\ncallbacks.allow_networks = ['127.0.0.0/8']\n\
         smsc = [{{ name = 'simulator', address = '{smsc}', system_id = 'demo', simulator_url = 'http://{control}' }}]\n\
         [voicemail]\ndomain = 'vvm.example.net'\nhost = '127.0.0.1'\nsms_number = '{SMS_NUMBER}'\n\
         imap_listen = '{imap}'\nsmtp_listen = '{smtp}'\n\
         [sip]\nlisten = '127.0.0.1:0'\ndomain = '{DOMAIN}'\ntrusted_networks = ['127.0.0.0/8']",
        token.expose()
    );
    let daemon =
        Daemon::start(Config::parse(&config, &folder.path().join("parlayd.toml"))?).await?;
    let mut walk = Walk {
        http: client::http()?,
        admin: Client::new(client::local_url(daemon.address("admin")?)?, token.clone())?,
        gateway: format!("http://{}", daemon.address("http")?),
        simulator: format!("http://{}", simulator.control),
        endpoint: format!("http://{endpoint}/notify"),
        callbacks,
        sip: daemon.address("sip")?,
    };
    say!(
        "parlayd is on {}, bound to a simulated SMSC on {smsc}.",
        walk.gateway
    );
    let (admin, mut result) = (daemon.address("admin")?, Ok(None));
    let show = async {
        result = walk.run().await.map(Some);
        if let Ok(Some(status)) = &result
            && !exit
        {
            walk.suggest(admin, &token, status);
            tokio::select! {
                () = signal => {}
                () = walk.show_callbacks() => {}
            }
        }
    };
    daemon.run_until(show).await?;
    stop.cancel();
    result.map(drop)
}

/// Stands in for a partner's web server, and passes on each body that it is sent.
fn partner_endpoint(
    address: SocketAddr,
    stop: &CancellationToken,
) -> anyhow::Result<(SocketAddr, mpsc::Receiver<String>)> {
    let (sender, receiver) = mpsc::channel(1000);
    let listener = listen::bind("the partner's endpoint", address)?;
    let address = listener.local_addr()?;
    let router = Router::new().fallback(async move |body: String| drop(sender.try_send(body)));
    tokio::spawn(listener::serve(
        listener,
        router,
        ListenerConfig::default(),
        stop.clone(),
    ));
    Ok((address, receiver))
}
