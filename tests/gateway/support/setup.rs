//! Building a test's configuration, and starting a gateway with it.

use std::sync::Arc;

use super::*;

pub const ADMIN_TOKEN: &str = "test-admin-token-0123456789";
/// Every partner's password. The umlaut and the colon are there to test its decoding.
pub const PASSWORD: &str = "partner-pässword:1";
/// The password with which the daemon binds to the simulator.
pub(super) const SMSC_PASSWORD: &str = "long-smsc-secret";

/// The configuration of a gateway that has not started yet. [`setup`] gives the defaults.
pub struct Setup {
    config: toml::Table,
    /// The first `[[smsc]]`. It is added to `config` at the start, when its address is known.
    main_smsc: toml::Table,
    quirks: Value,
    clock_variables: Vec<(String, String)>,
    /// The URL at which the test reaches the database, if the daemon goes through a relay.
    direct_database_url: Option<String>,
}

/// A working configuration: free ports on loopback, one SMSC named `main`, and quick retries.
pub fn setup() -> Setup {
    let empty = Setup {
        config: toml::Table::new(),
        main_smsc: smsc_defaults("main"),
        quirks: json!({}),
        clock_variables: Vec::new(),
        direct_database_url: None,
    };
    empty
        .config("http.listen = '127.0.0.1:0'")
        .config("admin.listen = '127.0.0.1:0'")
        .config(&format!("admin.token = '{ADMIN_TOKEN}'"))
        .config("callbacks = { allow_networks = ['127.0.0.0/8'], first_retry = '50ms' }")
        .config("log.level = 'debug'")
}

fn smsc_defaults(name: &str) -> toml::Table {
    let lines = format!(
        "name = '{name}'\n\
         system_id = 'test'\n\
         password = '{SMSC_PASSWORD}'\n\
         max_rebind_delay = '200ms'"
    );
    lines.parse().unwrap()
}

/// An `[[smsc]]` section that binds to `simulator`, with further keys given as lines of TOML.
pub fn smsc_section(name: &str, simulator: &Simulator, lines: &str) -> toml::Value {
    let mut section = smsc_defaults(name);
    section.insert("address".into(), simulator.address().into());
    merge_toml(&mut section, lines.parse().unwrap());
    section.into()
}

/// Adds `changes` to `table`. Nested tables are merged key by key, and other values are replaced.
pub(super) fn merge_toml(table: &mut toml::Table, changes: toml::Table) {
    for (key, value) in changes {
        match (table.get_mut(&key), value) {
            (Some(toml::Value::Table(nested)), toml::Value::Table(nested_changes)) => {
                merge_toml(nested, nested_changes);
            }
            (_, value) => {
                table.insert(key, value);
            }
        }
    }
}

/// The `[[smsc]]` sections of a configuration.
pub fn smsc_sections(config: &mut toml::Table) -> &mut Vec<toml::Value> {
    config
        .entry("smsc")
        .or_insert(toml::Value::Array(Vec::new()))
        .as_array_mut()
        .unwrap()
}

impl Setup {
    /// Merges lines of TOML into the configuration file.
    pub fn config(mut self, lines: &str) -> Self {
        merge_toml(&mut self.config, lines.parse().unwrap());
        self
    }

    /// Merges lines of TOML into the `[[smsc]]` section named `main`.
    pub fn smsc(mut self, lines: &str) -> Self {
        merge_toml(&mut self.main_smsc, lines.parse().unwrap());
        self
    }

    /// Adds a further `[[smsc]]` section, which binds to `simulator`.
    pub fn extra_smsc(mut self, name: &str, simulator: &Simulator, lines: &str) -> Self {
        smsc_sections(&mut self.config).push(smsc_section(name, simulator, lines));
        self
    }

    /// Uses this database instead of a new one.
    pub fn database(self, url: &str) -> Self {
        self.config(&format!("database = '{url}'"))
    }

    /// Uses the database behind a relay. [`TestGateway::database`] does not go through the relay.
    pub fn relay(mut self, relay: &Relay) -> Self {
        self.direct_database_url = Some(relay.direct_url());
        self.database(&relay.url())
    }

    /// Gives the daemon a wall clock that the test can set.
    pub fn clock(mut self, clock: &FakeClock) -> Self {
        self.clock_variables = clock.variables();
        self
    }

    /// Sets the switches of the simulated SMSC, which `docs/simulator.md` lists.
    pub fn quirks(self, quirks: Value) -> Self {
        Self { quirks, ..self }
    }

    /// Starts a simulator and the daemon, and adds the partner `app`.
    pub async fn start(self) -> TestGateway {
        let simulator = Simulator::start(self.quirks.clone()).await;
        self.start_with(simulator).await
    }

    /// Starts the daemon with a simulator that is already running, and adds the partner `app`.
    pub async fn start_with(self, simulator: Simulator) -> TestGateway {
        let gateway = self.launch(simulator).await;
        gateway.put_partner("app", json!({})).await.assert_ok();
        gateway
    }

    /// Starts a simulator with its default behaviour, and the daemon. Adds no partner.
    pub async fn start_without_partner(self) -> TestGateway {
        self.launch(Simulator::start(json!({})).await).await
    }

    async fn launch(self, simulator: Simulator) -> TestGateway {
        let Self {
            mut config,
            mut main_smsc,
            clock_variables,
            direct_database_url,
            ..
        } = self;
        let folder = tempfile::tempdir().unwrap();

        let database = match config.get("database") {
            Some(url) => Database {
                url: direct_database_url.unwrap_or_else(|| url.as_str().unwrap().to_owned()),
            },
            None => Database::create(folder.path()).await,
        };
        config
            .entry("database")
            .or_insert(database.url.clone().into());

        main_smsc
            .entry("address")
            .or_insert(simulator.address().into());
        smsc_sections(&mut config).insert(0, main_smsc.into());
        std::fs::write(folder.path().join(CONFIG_FILE), config.to_string()).unwrap();

        let endpoint = Arc::new(Endpoint::start().await);
        TestGateway::start(
            folder,
            clock_variables,
            database,
            Arc::new(simulator),
            endpoint,
        )
        .await
    }
}
