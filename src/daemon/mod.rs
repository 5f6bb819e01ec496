//! Builds the parts, hands each its settings, and starts and stops them in order.

mod links;
mod mail;
mod reload;

use self::links::Links;
use self::mail::MailListeners;
pub use self::reload::Reloader;
use crate::service::operations::Operations;
use crate::web::console;
use crate::web::listener::ListenerConfig;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use tokio::net::TcpListener;
use tokio::task::JoinHandle;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use crate::config::Config;
use crate::listen;
use crate::metrics::Metrics;
use crate::model::partner::endpoint::Guard;
use crate::network::sip::{self, Sip};
use crate::service::mmm::Mmm;
use crate::service::partners::Partners;
use crate::store::{self, Store, StoreError};
use crate::web::PartnerApi;
use crate::web::admin::AdminApi;
use crate::web::callbacks::Sender;
use crate::web::listener::{self, Limits};

/// How long a shutdown waits for the edges, whose own limits are shorter by default, and then for the store.
const EDGES_DRAIN: Duration = Duration::from_secs(15);
const STORE_DRAIN: Duration = Duration::from_secs(10);

pub struct Daemon {
    /// Each listener's name and address.
    pub listeners: Vec<(&'static str, SocketAddr)>,
    pub reloader: Arc<Reloader>,
    edges: Edges,
    writer: JoinHandle<Result<(), StoreError>>,
    stop_writer: CancellationToken,
}

/// The tasks that stop before the store does.
#[derive(Clone, Default)]
struct Edges {
    tasks: TaskTracker,
    stop: CancellationToken,
}

/// The listeners that have been bound.
#[derive(Default)]
struct Bound(Vec<(&'static str, SocketAddr)>);

impl Bound {
    /// `key` is the setting that gives the address.
    fn bind(
        &mut self,
        name: &'static str,
        key: &str,
        address: SocketAddr,
    ) -> anyhow::Result<TcpListener> {
        let listener = listen::bind(key, address)?;
        self.0.push((name, listener.local_addr()?));
        Ok(listener)
    }
}

impl Daemon {
    /// Returns once the store works and the listeners are up.
    pub async fn start(mut config: Config) -> anyhow::Result<Self> {
        // Each connection is a descriptor, and the usual soft limit is lower than http.max_connections.
        if let Err(error) = rlimit::increase_nofile_limit(1 << 20) {
            tracing::warn!(%error, "cannot raise the limit on open files");
        }
        let (mut bound, edges, metrics) = (
            Bound::default(),
            Edges::default(),
            Arc::new(Metrics::default()),
        );
        let certificates = reload::certificates(&config)?;
        let http = bound.bind("http", "http.listen", config.http.listen)?;
        let admin = bound.bind("admin", "admin.listen", config.admin.listen)?;
        let mail = config
            .voicemail
            .take()
            .map(|settings| MailListeners::bind(settings, &config, &mut bound))
            .transpose()?;
        let sip = config
            .sip
            .map(|settings| sip::bind(settings.listen).map(|sockets| (settings, sockets)))
            .transpose()?;
        if let Some((_, (udp, _))) = &sip {
            bound.0.push(("sip", udp.local_addr()?));
        }
        let settings = store::Settings {
            location: config.database,
            node: config
                .node
                .unwrap_or(format!("{}:{}", host_name(), admin.local_addr()?.port())),
            key_file: config.secret_key_file,
            reassembly_timeout: config.messaging.reassembly_timeout,
            reply_window: config.messaging.reply_window,
            orphan_timeout: config.messaging.orphan_timeout,
            channel: mail.as_ref().map(|mail| mail.channel.clone()),
        };
        let store = Store::open(
            settings,
            links::routes(&config.smsc, &config.route),
            metrics.clone(),
        )
        .await;
        let store =
            Arc::new(store.context("cannot open the store; see `database` and `secret_key_file`")?);
        let guard = Guard::allowing(&config.callbacks.allow_networks);
        let mmm = Arc::new(Mmm::new(
            store.clone(),
            config.messaging,
            config.country,
            guard,
        ));
        let (partners, operations) = (
            Arc::new(Partners::new(store.clone(), config.country)),
            Arc::new(Operations::new(store.clone())),
        );
        let sender = Arc::new(Sender::new(
            config.callbacks,
            mmm.clone(),
            partners.clone(),
            metrics.clone(),
        )?);
        let tls = |section: &str| certificates.get(section).cloned();
        let voicemail =
            mail.map(|mail| mail.start(&store, config.country, tls("voicemail"), &edges));
        if let Some(((settings, sockets), voicemail)) = sip.zip(voicemail.clone()) {
            Sip::start(
                settings,
                sockets,
                voicemail,
                metrics.clone(),
                (&edges.tasks, &edges.stop),
            )?;
        }
        let mut links = Links::new(mmm.clone(), metrics.clone(), edges.clone())?;
        links.set(links::prepare(config.smsc)?);
        let partner_door = ListenerConfig {
            limits: config.http.limits(),
            tls: tls("http"),
            trusted_proxies: config.http.trusted_proxies.clone().into(),
        };
        let admin_door = ListenerConfig {
            limits: Limits::default(),
            tls: tls("admin"),
            trusted_proxies: config.admin.trusted_proxies.into(),
        };
        let admin_api = Arc::new(AdminApi {
            token: config.admin.token,
            mmm: mmm.clone(),
            partners: partners.clone(),
            voicemail: voicemail.clone(),
            operations: operations.clone(),
            handsets: links.handsets.clone(),
        });
        let partner_api = PartnerApi {
            mmm: mmm.clone(),
            voicemail,
            partners,
            metrics: metrics.clone(),
            settings: config.http,
        };
        let (Edges { tasks, stop }, stop_writer) = (&edges, CancellationToken::new());
        let writer = store.start_writer(stop_writer.clone());
        tasks.spawn(sender.clone().run(tasks.clone(), stop.clone()));
        tasks.spawn(
            stop.clone()
                .run_until_cancelled_owned(operations.clone().keep_up(config.retention)),
        );
        tasks.spawn(listener::serve(
            http,
            partner_api.router(),
            partner_door,
            stop.clone(),
        ));
        let console = console::router(
            admin_api.clone().resources(),
            admin_api.token.clone(),
            operations.clone(),
            admin_api.voicemail.is_some(),
        )?;
        tasks.spawn(listener::serve(
            admin,
            admin_api.router().merge(console),
            admin_door,
            stop.clone(),
        ));
        tracing::info!(listeners = ?bound.0, version = env!("CARGO_PKG_VERSION"), "serving");
        let reloader = Reloader {
            fixed: config.fixed,
            certificates,
            links: links.into(),
            sender,
            mmm,
            operations,
            metrics,
        };
        Ok(Self {
            listeners: bound.0,
            reloader: Arc::new(reloader),
            edges,
            writer,
            stop_writer,
        })
    }

    pub fn address(&self, listener: &str) -> anyhow::Result<SocketAddr> {
        let found = self.listeners.iter().find(|(name, _)| *name == listener);
        found
            .map(|(_, address)| *address)
            .with_context(|| format!("there is no {listener} listener"))
    }

    /// Serves until `signal`. Then it finishes the work in flight, unbinds, and commits what that brought.
    pub async fn run_until(mut self, signal: impl Future<Output = ()>) -> anyhow::Result<()> {
        tokio::select! {
            () = signal => tracing::info!("stopping"),
            ended = &mut self.writer => anyhow::bail!("the store's writer ended unasked: {ended:?}"),
        }
        self.edges.stop.cancel();
        self.edges.tasks.close();
        if timeout(EDGES_DRAIN, self.edges.tasks.wait()).await.is_err() {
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

fn host_name() -> String {
    std::fs::read_to_string("/proc/sys/kernel/hostname")
        .map_or_else(|_| "localhost".to_owned(), |name| name.trim().to_owned())
}
