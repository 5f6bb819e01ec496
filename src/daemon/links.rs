//! The SMSC links that are running, and changing them while the rest goes on.

use std::collections::HashMap;
use std::sync::Arc;

use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::Edges;
use crate::metrics::Metrics;
use crate::model::routing::{BUILT_IN, RouteConfig, RoutingTable, Smsc};
use crate::network::smpp::{Connector, Link, Settings};
use crate::service::mmm::Mmm;
use crate::simulator::BuiltIn;
use crate::web::admin::Handsets;

pub fn routes(smscs: &[Settings], rules: &[RouteConfig]) -> RoutingTable {
    RoutingTable::new(smscs.iter().map(Smsc::from).collect(), rules.to_vec())
}

/// All that makes a link what it is: its settings, and the authorities that it trusts.
type Identity = (Settings, Option<Vec<u8>>);

pub struct Prepared(Identity, Connector);

/// Does all that can fail.
pub fn prepare(smscs: Vec<Settings>) -> anyhow::Result<Vec<Prepared>> {
    let prepare = |settings: Settings| {
        let (authorities, connector) = (
            settings
                .tls_ca_file
                .as_ref()
                .map(std::fs::read)
                .transpose()?,
            Connector::new(&settings)?,
        );
        Ok(Prepared((settings, authorities), connector))
    };
    smscs.into_iter().map(prepare).collect()
}

struct Running {
    identity: Identity,
    stop: CancellationToken,
    ended: JoinHandle<()>,
}

pub struct Links {
    mmm: Arc<Mmm>,
    metrics: Arc<Metrics>,
    edges: Edges,
    simulator: BuiltIn,
    pub handsets: Arc<Handsets>,
    running: HashMap<String, Running>,
}

impl Links {
    pub fn new(mmm: Arc<Mmm>, metrics: Arc<Metrics>, edges: Edges) -> anyhow::Result<Self> {
        let simulator = BuiltIn::default();
        let handsets = Arc::new(Handsets::new(simulator.control())?);
        Ok(Self {
            mmm,
            metrics,
            edges,
            simulator,
            handsets,
            running: HashMap::new(),
        })
    }

    /// A link that has not changed keeps its binds. Any other finishes what is in flight and unbinds.
    pub fn set(&mut self, mut wanted: Vec<Prepared>) {
        let simulator_url = wanted
            .iter()
            .find_map(|Prepared((settings, _), _)| settings.simulator_url.clone());
        if simulator_url.is_none() {
            let (settings, simulator) = (
                Settings {
                    name: BUILT_IN.to_owned(),
                    window: 100,
                    ..Settings::default()
                },
                self.simulator.clone(),
            );
            wanted.push(Prepared(
                (settings, None),
                Connector::Pipe(Box::new(move || simulator.connect())),
            ));
        }
        self.handsets.point_at(simulator_url);
        let mut old = std::mem::take(&mut self.running);
        for Prepared(identity, connector) in wanted {
            let name = identity.0.name.clone();
            let running = match old.remove(&name) {
                Some(same) if same.identity == identity => same,
                before => self.start(identity, connector, before),
            };
            self.running.insert(name, running);
        }
        for (name, gone) in old {
            gone.stop.cancel();
            self.metrics.binds.remove(&[("smsc", name)]);
        }
    }

    fn start(&self, identity: Identity, connector: Connector, before: Option<Running>) -> Running {
        let (link, stop) = (
            Link::new(
                identity.0.clone(),
                connector,
                self.mmm.clone(),
                &self.metrics,
            ),
            self.edges.stop.child_token(),
        );
        let own_stop = stop.clone();
        let ended = self.edges.tasks.spawn(async move {
            // An SMSC may allow no further bind beside the old ones.
            if let Some(before) = before {
                before.stop.cancel();
                let _ = before.ended.await;
            }
            let binds = TaskTracker::new();
            link.start(&binds, &own_stop);
            binds.close();
            binds.wait().await;
        });
        Running {
            identity,
            stop,
            ended,
        }
    }
}
