//! Starting a further node of a cluster.

use super::*;

/// A further node that has not started yet. [`TestGateway::peer`] returns one.
pub struct PeerSetup<'a> {
    first: &'a TestGateway,
    config: toml::Table,
    clock_variables: Vec<(String, String)>,
}

impl TestGateway {
    /// Starts a further node of the cluster, with the same configuration, key, SMSC and endpoint.
    pub async fn start_peer(&self) -> Self {
        self.peer().start().await
    }

    /// Prepares a further node that may differ from this one. It has the machine's clock unless it
    /// is given another.
    pub fn peer(&self) -> PeerSetup<'_> {
        let config = std::fs::read_to_string(self.file_path(CONFIG_FILE)).unwrap();
        PeerSetup {
            first: self,
            config: config.parse().unwrap(),
            clock_variables: Vec::new(),
        }
    }
}

impl PeerSetup<'_> {
    /// Merges lines of TOML into the node's configuration file.
    pub fn config(mut self, lines: &str) -> Self {
        merge_toml(&mut self.config, lines.parse().unwrap());
        self
    }

    /// Merges lines of TOML into the node's `[[smsc]]` section named `main`.
    pub fn smsc(mut self, lines: &str) -> Self {
        let main = smsc_sections(&mut self.config)[0].as_table_mut().unwrap();
        merge_toml(main, lines.parse().unwrap());
        self
    }

    /// Makes the node reach the cluster's database at this URL.
    pub fn database(self, url: &str) -> Self {
        self.config(&format!("database = '{url}'"))
    }

    /// Makes the node reach the cluster's database through a relay.
    pub fn relay(self, relay: &Relay) -> Self {
        self.database(&relay.url())
    }

    /// Gives the node a wall clock that the test can set.
    pub fn clock(mut self, clock: &FakeClock) -> Self {
        self.clock_variables = clock.variables();
        self
    }

    pub async fn start(self) -> TestGateway {
        let first = self.first;
        let folder = tempfile::tempdir().unwrap();
        std::fs::create_dir(folder.path().join("data")).unwrap();
        std::fs::copy(first.file_path(KEY_FILE), folder.path().join(KEY_FILE)).unwrap();
        std::fs::write(folder.path().join(CONFIG_FILE), self.config.to_string()).unwrap();

        let database = Database {
            url: first.database.url.clone(),
        };
        let smsc = first.smsc.clone();
        let endpoint = first.endpoint.clone();
        TestGateway::start(folder, self.clock_variables, database, smsc, endpoint).await
    }
}
