//! Builds the parts, hands each its settings, and starts and stops them in order.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use tokio::task::JoinHandle;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::config::Config;
use crate::metrics::Metrics;
use crate::model::endpoint::Guard;
use crate::network::smpp::Link;
use crate::service::health::Health;
use crate::service::mmm::{Mmm, Smsc};
use crate::service::partners::Partners;
use crate::store::{self, Store, StoreError};
use crate::web::PartnerApi;
use crate::web::admin::AdminApi;
use crate::web::callbacks::Sender;
use crate::web::listener::{self, Limits};

/// How long a shutdown waits for the edges, each of which has a shorter limit of its own, and then for the store.
const EDGES_DRAIN: Duration = Duration::from_secs(15);
const STORE_DRAIN: Duration = Duration::from_secs(10);

pub struct Daemon {
    pub http: SocketAddr,
    pub admin: SocketAddr,
    edges: TaskTracker,
    stop_edges: CancellationToken,
    writer: JoinHandle<Result<(), StoreError>>,
    stop_writer: CancellationToken,
}

impl Daemon {
    /// Returns once the store works and the listeners are up.
    pub async fn start(config: Config) -> anyhow::Result<Self> {
        // Each connection is a descriptor, and the usual soft limit is lower than http.max_connections.
        if let Err(error) = rlimit::increase_nofile_limit(1 << 20) {
            tracing::warn!(%error, "cannot raise the limit on open files");
        }
        let metrics = Arc::new(Metrics::default());
        let settings = store::Settings {
            location: config.database,
            key_file: config.secret_key_file,
            reassembly_timeout: config.messaging.reassembly_timeout,
            reply_window: config.messaging.reply_window,
            orphan_timeout: config.messaging.orphan_timeout,
        };
        let store = Arc::new(
            Store::open(settings, metrics.clone())
                .await
                .context("cannot open the store; see `database` and `secret_key_file`")?,
        );
        let smscs =
            config.smsc.iter().map(|smsc| Smsc { name: smsc.name.clone(), has_receipts: smsc.receipts }).collect();
        let guard = Guard::allowing(&config.callbacks.allow_networks);
        let mmm = Arc::new(Mmm::new(store.clone(), config.messaging, config.country, guard, smscs));
        let partners = Arc::new(Partners::new(store.clone(), config.country));

        let links = config.smsc.into_iter().map(|smsc| Link::new(smsc, mmm.clone(), &metrics));
        let links = links.collect::<anyhow::Result<Vec<Link>>>()?;
        let sender = Sender::new(config.callbacks, mmm.clone(), partners.clone(), metrics.clone())?;
        let http_listener = listener::bind("partners (http.listen)", config.http.listen)?;
        let admin_listener = listener::bind("the admin API (admin.listen)", config.admin.listen)?;
        let (http, admin, limits) = (http_listener.local_addr()?, admin_listener.local_addr()?, config.http.limits());
        let health = Health::new(store.clone(), metrics.clone());
        let admin_api = AdminApi { token: config.admin.token, mmm: mmm.clone(), partners: partners.clone(), health };
        let partner_api = PartnerApi { mmm, partners, metrics, settings: config.http };

        let (edges, stop_edges, stop_writer) = (TaskTracker::new(), CancellationToken::new(), CancellationToken::new());
        let stop = stop_writer.clone();
        let writer = tokio::spawn(async move { store.write(stop).await });
        links.into_iter().for_each(|link| link.start(&edges, &stop_edges));
        edges.spawn(sender.run(edges.clone(), stop_edges.clone()));
        edges.spawn(listener::serve(http_listener, partner_api.router(), limits, stop_edges.clone()));
        edges.spawn(listener::serve(admin_listener, admin_api.router(), Limits::default(), stop_edges.clone()));
        tracing::info!(%http, %admin, version = env!("CARGO_PKG_VERSION"), "serving");
        Ok(Self { http, admin, edges, stop_edges, writer, stop_writer })
    }

    /// Serves until `signal`. Then it finishes the work in flight, unbinds, and commits what that brought.
    pub async fn run_until(mut self, signal: impl Future<Output = ()>) -> anyhow::Result<()> {
        tokio::select! {
            () = signal => tracing::info!("stopping"),
            ended = &mut self.writer => anyhow::bail!("the store's writer ended unasked: {ended:?}"),
        }
        self.stop_edges.cancel();
        self.edges.close();
        if timeout(EDGES_DRAIN, self.edges.wait()).await.is_err() {
            tracing::warn!("some work did not finish in time; the next start takes it up");
        }
        self.stop_writer.cancel();
        if !matches!(timeout(STORE_DRAIN, self.writer).await, Ok(Ok(Ok(())))) {
            tracing::warn!("the store did not close cleanly; nothing acknowledged is affected");
        }
        tracing::info!("stopped");
        Ok(())
    }
}
