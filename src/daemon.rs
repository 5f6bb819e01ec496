//! Builds the parts, hands each its settings, and starts and stops them in order.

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
use crate::model::address::Country;
use crate::model::endpoint::Guard;
use crate::model::vvm::{self, channel::Channel};
use crate::network::MailServer;
use crate::network::sip::{self, Sip};
use crate::network::smpp::Link;
use crate::service::health::Health;
use crate::service::mmm::{Mmm, Smsc};
use crate::service::partners::Partners;
use crate::service::voicemail::Voicemail;
use crate::store::{self, Store, StoreError};
use crate::web::PartnerApi;
use crate::web::admin::AdminApi;
use crate::web::callbacks::Sender;
use crate::web::listener::{self, Limits};

/// How long a shutdown waits for the edges, each of which has a shorter limit of its own, and then for the store.
const EDGES_DRAIN: Duration = Duration::from_secs(15);
const STORE_DRAIN: Duration = Duration::from_secs(10);

pub struct Daemon {
    /// Each listener's name and address.
    pub listeners: Vec<(&'static str, SocketAddr)>,
    edges: Edges,
    writer: JoinHandle<Result<(), StoreError>>,
    stop_writer: CancellationToken,
}

/// The tasks that stop before the store does.
#[derive(Default)]
struct Edges {
    tasks: TaskTracker,
    stop: CancellationToken,
}

/// The listeners that have been bound.
#[derive(Default)]
struct Bound(Vec<(&'static str, SocketAddr)>);

impl Bound {
    /// `key` is the setting that gives the address.
    fn bind(&mut self, name: &'static str, key: &str, address: SocketAddr) -> anyhow::Result<TcpListener> {
        let listener = listen::bind(key, address)?;
        self.0.push((name, listener.local_addr()?));
        Ok(listener)
    }
}

/// The voicemail listeners. They are bound first, since the STATUS SMS names their ports.
struct MailListeners {
    channel: Arc<Channel>,
    imap: TcpListener,
    imaps: Option<TcpListener>,
    smtp: TcpListener,
}

impl MailListeners {
    fn bind(settings: vvm::settings::Settings, config: &Config, bound: &mut Bound) -> anyhow::Result<Self> {
        let imap = bound.bind("imap", "voicemail.imap_listen", settings.imap_listen)?;
        let imaps =
            settings.imaps_listen.map(|address| bound.bind("imaps", "voicemail.imaps_listen", address)).transpose()?;
        let smtp = bound.bind("smtp", "voicemail.smtp_listen", settings.smtp_listen)?;
        let channel = Channel {
            number: config.country.number(&settings.sms_number)?,
            imap_port: settings.imap_port.unwrap_or(imap.local_addr()?.port()),
            smtp_port: settings.smtp_port.unwrap_or(smtp.local_addr()?.port()),
            lifetime: (config.messaging.validity, config.messaging.receipt_grace),
            settings,
        };
        Ok(Self { channel: Arc::new(channel), imap, imaps, smtp })
    }

    fn start(self, store: &Arc<Store>, country: Country, edges: &Edges) -> anyhow::Result<Arc<Voicemail>> {
        let (settings, limit) = (&self.channel.settings, self.channel.settings.max_connections);
        let files = settings.tls_certificate_file.as_deref().zip(settings.tls_key_file.as_deref());
        let tls = files.map(|(certificate, key)| crate::tls::server(certificate, key)).transpose()?;
        let server = MailServer { voicemail: Arc::new(Voicemail::new(store.clone(), self.channel, country)), tls };
        for (listener, implicit_tls) in
            [(self.imap, false)].into_iter().chain(self.imaps.map(|listener| (listener, true)))
        {
            let server = server.clone();
            let converse = move |socket, peer, stop| server.clone().imap(socket, peer, implicit_tls, stop);
            edges.tasks.spawn(listen::serve(listener, limit, edges.stop.clone(), converse));
        }
        let voicemail = server.voicemail.clone();
        let converse = move |socket, peer, stop| server.clone().smtp(socket, peer, stop);
        edges.tasks.spawn(listen::serve(self.smtp, limit, edges.stop.clone(), converse));
        edges.tasks.spawn(edges.stop.clone().run_until_cancelled_owned(voicemail.clone().keep_up()));
        Ok(voicemail)
    }
}

impl Daemon {
    /// Returns once the store works and the listeners are up.
    pub async fn start(mut config: Config) -> anyhow::Result<Self> {
        // Each connection is a descriptor, and the usual soft limit is lower than http.max_connections.
        if let Err(error) = rlimit::increase_nofile_limit(1 << 20) {
            tracing::warn!(%error, "cannot raise the limit on open files");
        }
        let (mut bound, edges, metrics) = (Bound::default(), Edges::default(), Arc::new(Metrics::default()));
        let http = bound.bind("http", "http.listen", config.http.listen)?;
        let admin = bound.bind("admin", "admin.listen", config.admin.listen)?;
        let mail =
            config.voicemail.take().map(|settings| MailListeners::bind(settings, &config, &mut bound)).transpose()?;
        let sip =
            config.sip.map(|settings| sip::bind(settings.listen).map(|sockets| (settings, sockets))).transpose()?;
        if let Some((_, (udp, _))) = &sip {
            bound.0.push(("sip", udp.local_addr()?));
        }
        let settings = store::Settings {
            location: config.database,
            key_file: config.secret_key_file,
            reassembly_timeout: config.messaging.reassembly_timeout,
            reply_window: config.messaging.reply_window,
            orphan_timeout: config.messaging.orphan_timeout,
            channel: mail.as_ref().map(|mail| mail.channel.clone()),
        };
        let store = Store::open(settings, metrics.clone()).await;
        let store = Arc::new(store.context("cannot open the store; see `database` and `secret_key_file`")?);
        let smscs =
            config.smsc.iter().map(|smsc| Smsc { name: smsc.name.clone(), has_receipts: smsc.receipts }).collect();
        let guard = Guard::allowing(&config.callbacks.allow_networks);
        let mmm = Arc::new(Mmm::new(store.clone(), config.messaging, config.country, guard, smscs));
        let partners = Arc::new(Partners::new(store.clone(), config.country));
        let links = config.smsc.into_iter().map(|smsc| Link::new(smsc, mmm.clone(), &metrics));
        let links = links.collect::<anyhow::Result<Vec<Link>>>()?;
        let sender = Sender::new(config.callbacks, mmm.clone(), partners.clone(), metrics.clone())?;

        let voicemail = mail.map(|mail| mail.start(&store, config.country, &edges)).transpose()?;
        if let Some(((settings, sockets), voicemail)) = sip.zip(voicemail.clone()) {
            Sip::start(settings, sockets, voicemail, metrics.clone(), (&edges.tasks, &edges.stop)).await?;
        }
        let (health, limits) = (Health::new(store.clone(), metrics.clone()), config.http.limits());
        let admin_api = AdminApi {
            token: config.admin.token,
            mmm: mmm.clone(),
            partners: partners.clone(),
            voicemail: voicemail.clone(),
            health,
        };
        let partner_api = PartnerApi { mmm, voicemail, partners, metrics, settings: config.http };
        let (Edges { tasks, stop }, stop_writer) = (&edges, CancellationToken::new());
        let writer_stop = stop_writer.clone();
        let writer = tokio::spawn(async move { store.write(writer_stop).await });
        links.into_iter().for_each(|link| link.start(tasks, stop));
        tasks.spawn(sender.run(tasks.clone(), stop.clone()));
        tasks.spawn(listener::serve(http, partner_api.router(), limits, stop.clone()));
        tasks.spawn(listener::serve(admin, admin_api.router(), Limits::default(), stop.clone()));
        tracing::info!(listeners = ?bound.0, version = env!("CARGO_PKG_VERSION"), "serving");
        Ok(Self { listeners: bound.0, edges, writer, stop_writer })
    }

    pub fn address(&self, listener: &str) -> anyhow::Result<SocketAddr> {
        let found = self.listeners.iter().find(|(name, _)| *name == listener);
        found.map(|(_, address)| *address).with_context(|| format!("there is no {listener} listener"))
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
