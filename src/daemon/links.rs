//! The running SMSC links. A configuration reload starts, restarts or stops individual links
//! without disturbing the unchanged links.

use std::collections::HashMap;
use std::sync::Arc;

use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;

use super::EdgeTasks;
use crate::metrics::Metrics;
use crate::model::routing::{BUILT_IN, RouteConfig, RoutingTable, Smsc};
use crate::network::smpp::{Connector, Link, Settings};
use crate::service::mmm::Mmm;
use crate::simulator::BuiltInSimulator;
use crate::web::admin::SimulatorClient;

/// The SMPP window of the link to the built-in simulator.
const BUILT_IN_WINDOW: usize = 100;

/// Builds the routing table from the `[[smsc]]` and `[[route]]` sections.
pub fn routing_table(smscs: &[Settings], routes: &[RouteConfig]) -> RoutingTable {
    RoutingTable::new(smscs.iter().map(Smsc::from).collect(), routes.to_vec())
}

/// Everything that defines a link. A reload restarts the link only if this has changed.
#[derive(PartialEq)]
struct LinkDefinition {
    settings: Settings,
    /// The contents of `tls_ca_file`, which can change while its path stays the same.
    ca_certificates: Option<Vec<u8>>,
}

/// A link that is ready to start. Starting it cannot fail.
pub struct PreparedLink {
    definition: LinkDefinition,
    connector: Connector,
}

/// Does the part of starting links that can fail, so that a reload can fail before it changes
/// anything.
pub fn prepare(smscs: Vec<Settings>) -> anyhow::Result<Vec<PreparedLink>> {
    let mut links = Vec::new();
    for settings in smscs {
        let ca_certificates = match &settings.tls_ca_file {
            Some(path) => Some(std::fs::read(path)?),
            None => None,
        };
        links.push(PreparedLink {
            connector: Connector::new(&settings)?,
            definition: LinkDefinition {
                settings,
                ca_certificates,
            },
        });
    }
    Ok(links)
}

struct RunningLink {
    definition: LinkDefinition,
    stop: CancellationToken,
    /// Ends when all of the link's binds have ended.
    task: JoinHandle<()>,
}

/// This node's SMSC links.
pub struct Links {
    mmm: Arc<Mmm>,
    metrics: Arc<Metrics>,
    edges: EdgeTasks,
    built_in_simulator: BuiltInSimulator,
    /// The admin API's client for the SMSC simulator, which receives the messages of sandbox
    /// partners.
    pub handsets: Arc<SimulatorClient>,
    /// The links by the name of their SMSC.
    running: HashMap<String, RunningLink>,
}

impl Links {
    /// Creates an empty set of SMSC links. No link runs until [`Self::reconfigure`] is called.
    pub fn new(mmm: Arc<Mmm>, metrics: Arc<Metrics>, edges: EdgeTasks) -> anyhow::Result<Self> {
        let built_in_simulator = BuiltInSimulator::default();
        let handsets = Arc::new(SimulatorClient::new(built_in_simulator.control_api())?);
        Ok(Self {
            mmm,
            metrics,
            edges,
            built_in_simulator,
            handsets,
            running: HashMap::new(),
        })
    }

    /// Starts, restarts and stops links so that those in `wanted` are running.
    ///
    /// An unchanged link keeps its binds. A changed or removed link finishes its outstanding
    /// requests and unbinds.
    pub fn reconfigure(&mut self, mut wanted: Vec<PreparedLink>) {
        // Sandbox partners' messages go to an SMSC simulator. If none of the configured SMSCs is a
        // simulator, add a link to the built-in simulator.
        let simulator_url = wanted
            .iter()
            .find_map(|link| link.definition.settings.simulator_url.clone());
        if simulator_url.is_none() {
            wanted.push(self.prepare_built_in_link());
        }
        self.handsets.set_external_url(simulator_url);

        let mut old_links = std::mem::take(&mut self.running);
        for link in wanted {
            let name = link.definition.settings.name.clone();
            let running = match old_links.remove(&name) {
                Some(unchanged) if unchanged.definition == link.definition => unchanged,
                replaced => self.start(link, replaced),
            };
            self.running.insert(name, running);
        }

        for (name, removed) in old_links {
            removed.stop.cancel();
            self.metrics.binds.remove(&[("smsc", name)]);
        }
    }

    fn prepare_built_in_link(&self) -> PreparedLink {
        let settings = Settings {
            name: BUILT_IN.to_owned(),
            window: BUILT_IN_WINDOW,
            ..Settings::default()
        };
        let simulator = self.built_in_simulator.clone();

        PreparedLink {
            definition: LinkDefinition {
                settings,
                ca_certificates: None,
            },
            connector: Connector::InProcess(Box::new(move || simulator.connect())),
        }
    }

    /// Starts a link, after stopping the link that it replaces.
    fn start(&self, prepared: PreparedLink, replaced: Option<RunningLink>) -> RunningLink {
        let link = Link::new(
            prepared.definition.settings.clone(),
            prepared.connector,
            &self.mmm,
            &self.metrics,
        );
        let stop = self.edges.stop.child_token();
        let task = self.edges.tasks.spawn(run(link, replaced, stop.clone()));

        RunningLink {
            definition: prepared.definition,
            stop,
            task,
        }
    }
}

/// Runs a link until `stop` is cancelled and all its binds have ended.
async fn run(link: Link, replaced: Option<RunningLink>, stop: CancellationToken) {
    // The old binds end first, because an SMSC may limit how many binds an account has.
    if let Some(replaced) = replaced {
        replaced.stop.cancel();
        let _ = replaced.task.await;
    }

    let binds = TaskTracker::new();
    link.start(&binds, &stop);
    binds.close();
    binds.wait().await;
}
