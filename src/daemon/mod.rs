//! The running gateway: builds its parts from the configuration, starts them, and stops them.

mod links;
mod listeners;
mod mail;
mod reload;
mod web;

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, bail};
use parking_lot::Mutex;
use tokio::task::JoinHandle;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use self::links::Links;
use self::listeners::Listeners;
pub use self::reload::Reloader;
use self::web::WebServers;
use crate::config::Config;
use crate::engine::{self, Engine};
use crate::metrics::Metrics;
use crate::model::partner::endpoint::EndpointGuard;
use crate::network::sip::SipServer;
use crate::service::mmm::Mmm;
use crate::service::operations::Operations;
use crate::service::partners::Partners;
use crate::service::voicemail::Voicemail;
use crate::store::{Store, StoreError};
use crate::web::callbacks::CallbackSender;

/// How long a shutdown waits for the edge tasks (listeners, SMSC links, callbacks) to finish. By
/// default their own time limits are shorter.
const EDGES_STOP_TIMEOUT: Duration = Duration::from_secs(15);
/// How long a shutdown waits for the last database commit, after waiting for the edge tasks
/// (listeners, SMSC links, callbacks).
const WRITER_STOP_TIMEOUT: Duration = Duration::from_secs(10);
/// How long a shutdown waits for the last incidents and traced PDUs to be stored.
const DIAGNOSTICS_SAVE_TIMEOUT: Duration = Duration::from_secs(2);
/// The limit on open files to ask for. The system's hard limit may allow fewer.
const WANTED_OPEN_FILES: u64 = 1 << 20;

/// A running gateway. [`Daemon::start`] returns one, and [`Daemon::run_until`] stops it.
pub struct Daemon {
    /// Each listener's name, such as `http`, and the address that it is bound to.
    pub listeners: Vec<(&'static str, SocketAddr)>,
    pub reloader: Arc<Reloader>,
    edges: EdgeTasks,
    writer: JoinHandle<Result<(), StoreError>>,
    stop_writer: CancellationToken,
}

/// The tasks of the edges (listeners, SMSC links, callbacks) and of housekeeping.
///
/// They are stopped before the task that writes to the database, so that their last results are
/// still committed.
#[derive(Clone, Default)]
struct EdgeTasks {
    tasks: TaskTracker,
    stop: CancellationToken,
}

impl EdgeTasks {
    /// Spawns a task that has nothing to finish at shutdown, and is simply dropped then.
    fn spawn_until_stopped(&self, task: impl Future<Output: Send> + Send + 'static) {
        let stop = self.stop.clone();
        self.tasks.spawn(stop.run_until_cancelled_owned(task));
    }
}

/// The service layer, which the protocol servers and the SMSC links call.
struct Services {
    mmm: Arc<Mmm>,
    partners: Arc<Partners>,
    operations: Arc<Operations>,
    /// `None` if the configuration has no `[voicemail]` section.
    voicemail: Option<Arc<Voicemail>>,
}

impl Daemon {
    /// Starts the gateway. Returns once the store is open and every listener is bound.
    pub async fn start(mut config: Config) -> anyhow::Result<Self> {
        raise_open_file_limit();
        let metrics = Arc::new(Metrics::default());
        let certificates = reload::load_certificates(&config)?;
        let listeners = Listeners::bind(&mut config)?;
        let engine = open_engine(&config, &listeners, metrics.clone()).await?;

        let country = config.country;
        let guard = EndpointGuard::allowing(&config.callbacks.allow_networks);
        let mmm = Mmm::new(engine.clone(), config.messaging, country, guard);
        let voicemail = listeners
            .mail
            .as_ref()
            .map(|mail| Voicemail::new(engine.clone(), mail.vvm_channel.clone(), country));
        let services = Services {
            mmm: Arc::new(mmm),
            partners: Arc::new(Partners::new(engine.clone(), country)),
            operations: Arc::new(Operations::new(engine.clone())),
            voicemail: voicemail.map(Arc::new),
        };
        let callback_sender = Arc::new(CallbackSender::new(
            config.callbacks,
            services.mmm.callback_handle(),
            services.partners.clone(),
            metrics.clone(),
        )?);

        let edges = EdgeTasks::default();
        if let Some(mail) = listeners.mail
            && let Some(voicemail) = &services.voicemail
        {
            let tls = certificates.get("voicemail").cloned();
            mail.start(voicemail.clone(), tls, &edges);
            edges.spawn_until_stopped(voicemail.clone().run_expiry());
            if let Some(sip) = listeners.sip {
                SipServer::start(
                    sip.settings,
                    sip.sockets,
                    voicemail.clone(),
                    metrics.clone(),
                    &edges.tasks,
                    &edges.stop,
                )?;
            }
        }

        let mut links = Links::new(services.mmm.clone(), metrics.clone(), edges.clone())?;
        links.reconfigure(links::prepare(config.smsc)?);

        let stop_writer = CancellationToken::new();
        let writer = engine.clone().start_writer(stop_writer.clone());
        let send_callbacks = callback_sender
            .clone()
            .run(edges.tasks.clone(), edges.stop.clone());
        edges.tasks.spawn(send_callbacks);
        edges.spawn_until_stopped(services.operations.clone().run_upkeep(config.retention));

        let web = WebServers {
            services: &services,
            certificates: &certificates,
            edges: &edges,
        };
        web.start_partner_api(listeners.http, config.http, metrics.clone());
        web.start_admin_api(listeners.admin, config.admin, links.handsets.clone())?;
        tracing::info!(
            listeners = ?listeners.addresses,
            version = env!("CARGO_PKG_VERSION"),
            "serving"
        );

        let reloader = Reloader {
            restart_only_settings: config.restart_only_settings,
            certificates,
            links: Mutex::new(links),
            callback_sender,
            engine,
            operations: services.operations,
            metrics,
        };
        Ok(Self {
            listeners: listeners.addresses,
            reloader: Arc::new(reloader),
            edges,
            writer,
            stop_writer,
        })
    }

    /// The address of the listener with this name, such as `http` or `admin`.
    pub fn address(&self, listener: &str) -> anyhow::Result<SocketAddr> {
        match self.listeners.iter().find(|(name, _)| *name == listener) {
            Some((_, address)) => Ok(*address),
            None => bail!("there is no {listener} listener"),
        }
    }

    /// Serves until `stop_signal` resolves, and then shuts down.
    ///
    /// First the listeners, the SMSC links and the callback sender finish their work in progress,
    /// and the links unbind. The engine then commits their results to the database and closes.
    pub async fn run_until(mut self, stop_signal: impl Future<Output = ()>) -> anyhow::Result<()> {
        tokio::select! {
            () = stop_signal => tracing::info!("stopping"),
            result = &mut self.writer => bail!("the store's writer ended unexpectedly: {result:?}"),
        }

        self.edges.stop.cancel();
        self.edges.tasks.close();
        let edges_result = timeout(EDGES_STOP_TIMEOUT, self.edges.tasks.wait()).await;
        if edges_result.is_err() {
            tracing::warn!("some work did not finish in time; the next start takes it up");
        }

        let engine = &self.reloader.engine;
        engine.end_incident_period();
        let saved = timeout(DIAGNOSTICS_SAVE_TIMEOUT, engine.save_diagnostics()).await;
        if !matches!(saved, Ok(Ok(()))) {
            tracing::warn!("the last incidents or traced PDUs could not be stored");
        }

        self.stop_writer.cancel();
        let writer_result = timeout(WRITER_STOP_TIMEOUT, self.writer).await;
        // The three `Result`s are the time-out, a panic of the database writer task, and the task's
        // own error.
        if !matches!(writer_result, Ok(Ok(Ok(())))) {
            tracing::warn!("the store did not close cleanly; nothing acknowledged is affected");
        }

        tracing::info!("stopped");
        Ok(())
    }
}

/// Raises the process's limit on open files. Each connection needs a file descriptor, and the usual
/// soft limit is lower than `http.max_connections`.
fn raise_open_file_limit() {
    if let Err(error) = rlimit::increase_nofile_limit(WANTED_OPEN_FILES) {
        tracing::warn!(%error, "cannot raise the limit on open files");
    }
}

async fn open_engine(
    config: &Config,
    listeners: &Listeners,
    metrics: Arc<Metrics>,
) -> anyhow::Result<Arc<Engine>> {
    let node_name = match &config.node {
        Some(name) => name.clone(),
        None => format!("{}:{}", host_name(), listeners.admin.local_addr()?.port()),
    };
    let settings = engine::Settings {
        node_name,
        reassembly_timeout: config.messaging.reassembly_timeout,
        reply_window: config.messaging.reply_window,
        orphan_timeout: config.messaging.orphan_timeout,
        vvm_channel: listeners.mail.as_ref().map(|mail| mail.vvm_channel.clone()),
    };
    let routing_table = links::routing_table(&config.smsc, &config.route);

    let cannot_open = "cannot open the store; see `database` and `secret_key_file`";
    let store = Store::open(config.database.clone(), &config.secret_key_file)
        .await
        .context(cannot_open)?;
    let engine = Engine::open(Arc::new(store), settings, routing_table, metrics)
        .await
        .context(cannot_open)?;
    Ok(Arc::new(engine))
}

fn host_name() -> String {
    match std::fs::read_to_string("/proc/sys/kernel/hostname") {
        Ok(name) => name.trim().to_owned(),
        Err(_) => "localhost".to_owned(),
    }
}
