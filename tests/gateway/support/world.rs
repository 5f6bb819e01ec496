use std::sync::{Arc, Mutex};

use tempfile::TempDir;

use super::*;

pub const TOKEN: &str = "test-admin-token-0123456789";
pub const PASSWORD: &str = "partner-pässword:1";

/// What a test changes: lines of TOML, and the simulator's quirks.
pub struct Setup {
    config: toml::Table,
    smsc: toml::Table,
    quirks: Value,
}

pub fn setup() -> Setup {
    let setup = Setup {
        config: toml::Table::new(),
        smsc: toml::Table::new(),
        quirks: json!({}),
    };
    setup
        .config(&format!("http.listen = '127.0.0.1:0'\nadmin = {{ listen = '127.0.0.1:0', token = '{TOKEN}' }}"))
        .config("callbacks = { allow_networks = ['127.0.0.0/8'], first_retry = '50ms' }\nlog.level = 'debug'")
        .smsc("name = 'main'\nsystem_id = 'test'\npassword = 'long-smsc-secret'\nmax_rebind_delay = '200ms'")
}

pub fn link(name: &str, smsc: &Simulator, lines: &str) -> toml::Value {
    let usual = "system_id = 'test'\npassword = 'long-smsc-secret'\nmax_rebind_delay = '200ms'";
    format!(
        "name = '{name}'\naddress = '{}'\n{usual}\n{lines}",
        smsc.address()
    )
    .parse::<toml::Table>()
    .unwrap()
    .into()
}

fn merge(into: &mut toml::Table, from: toml::Table) {
    for (key, value) in from {
        match (into.get_mut(&key), value) {
            (Some(toml::Value::Table(into)), toml::Value::Table(from)) => merge(into, from),
            (_, value) => drop(into.insert(key, value)),
        }
    }
}

impl Setup {
    pub fn config(mut self, lines: &str) -> Self {
        merge(&mut self.config, lines.parse().unwrap());
        self
    }

    pub fn smsc(mut self, lines: &str) -> Self {
        merge(&mut self.smsc, lines.parse().unwrap());
        self
    }

    /// Adds a further SMSC.
    pub fn link(mut self, name: &str, smsc: &Simulator, lines: &str) -> Self {
        let links = self
            .config
            .entry("smsc")
            .or_insert(toml::Value::Array(Vec::new()));
        links.as_array_mut().unwrap().push(link(name, smsc, lines));
        self
    }

    pub fn database(self, url: &str) -> Self {
        self.config(&format!("database = '{url}'"))
    }

    pub fn quirks(self, quirks: Value) -> Self {
        Self { quirks, ..self }
    }

    pub async fn start(self) -> World {
        let smsc = Simulator::start(self.quirks.clone()).await;
        self.start_with(smsc).await
    }

    /// Starts the daemon, with the partner `app`.
    pub async fn start_with(self, smsc: Simulator) -> World {
        let world = self.launch(smsc).await;
        world.put_partner("app", json!({})).await.ok();
        world
    }

    /// Adds no partner.
    pub async fn start_bare(self) -> World {
        self.launch(Simulator::start(json!({})).await).await
    }

    async fn launch(mut self, smsc: Simulator) -> World {
        let folder = tempfile::tempdir().unwrap();
        let database = match self.config.get("database") {
            Some(url) => Database {
                url: url.as_str().unwrap().to_owned(),
            },
            None => Database::create(folder.path()).await,
        };
        self.smsc.entry("address").or_insert(smsc.address().into());
        self.config
            .insert("database".into(), database.url.clone().into());
        self.config
            .entry("smsc")
            .or_insert(toml::Value::Array(Vec::new()))
            .as_array_mut()
            .unwrap()
            .insert(0, self.smsc.into());
        std::fs::write(folder.path().join("parlayd.toml"), self.config.to_string()).unwrap();
        World::start(
            folder,
            database,
            smsc.into(),
            Endpoint::start().await.into(),
        )
        .await
    }
}

/// The daemon with everything around it.
pub struct World {
    daemon: Mutex<Option<Process>>,
    addresses: Mutex<std::collections::HashMap<String, String>>,
    pub smsc: Arc<Simulator>,
    pub endpoint: Arc<Endpoint>,
    pub http: reqwest::Client,
    pub database: Database,
    pub folder: TempDir,
}

impl World {
    async fn start(
        folder: TempDir,
        database: Database,
        smsc: Arc<Simulator>,
        endpoint: Arc<Endpoint>,
    ) -> Self {
        let world = Self {
            daemon: Mutex::default(),
            addresses: Mutex::default(),
            smsc,
            endpoint,
            http: http(),
            database,
            folder,
        };
        world.restart().await;
        world
    }

    /// A further node with the same configuration and key.
    pub async fn peer(&self) -> Self {
        let folder = tempfile::tempdir().unwrap();
        std::fs::create_dir(folder.path().join("data")).unwrap();
        for file in ["parlayd.toml", "data/secret.key"] {
            std::fs::copy(self.folder.path().join(file), folder.path().join(file)).unwrap();
        }
        Self::start(
            folder,
            Database {
                url: self.database.url.clone(),
            },
            self.smsc.clone(),
            self.endpoint.clone(),
        )
        .await
    }

    /// Changes the configuration file.
    pub fn edit(&self, change: impl FnOnce(&mut toml::Table)) {
        let path = self.folder.path().join("parlayd.toml");
        let mut config = std::fs::read_to_string(&path).unwrap().parse().unwrap();
        change(&mut config);
        std::fs::write(path, config.to_string()).unwrap();
    }

    pub fn configure(&self, lines: &str) {
        self.edit(|config| merge(config, lines.parse().unwrap()));
    }

    /// Sends SIGHUP, and waits for a reload with this outcome.
    pub async fn reload(&self, outcome: &str) {
        let series = format!("reloads_total{{outcome=\"{outcome}\"}}");
        let before = self.metric(&series).await;
        signal(self.pid(), "HUP");
        self.wait_for_metric(&series, before + 1).await;
    }

    /// Gets `/admin/v1` followed by `path`.
    pub async fn get(&self, path: &str) -> Value {
        self.admin("GET", path, Value::Null).await.ok().json()
    }

    /// Runs a command in the daemon's folder, with the way to its admin API.
    pub async fn command(&self, arguments: &str) -> Finished {
        let mut command = parlayd(self.folder.path());
        command
            .args(arguments.split(' '))
            .env("PARLAYD_ADMIN_URL", self.admin_url(""));
        finish(command).await
    }

    pub fn address(&self, listener: &str) -> String {
        self.addresses.lock().unwrap()[listener].clone()
    }

    pub fn url(&self, path: &str) -> String {
        format!("http://{}{path}", self.address("http"))
    }

    pub fn admin_url(&self, path: &str) -> String {
        format!("http://{}{path}", self.address("admin"))
    }

    pub fn app(&self) -> Soap<'_> {
        self.partner("app")
    }

    pub fn partner<'a>(&'a self, user: &'a str) -> Soap<'a> {
        Soap { world: self, user }
    }

    /// Calls `/admin/v1` followed by `path`.
    pub async fn admin(&self, method: &str, path: &str, body: Value) -> Reply {
        let request = self
            .http
            .request(
                method.parse().unwrap(),
                self.admin_url(&format!("/admin/v1{path}")),
            )
            .bearer_auth(TOKEN);
        Reply::of(if body.is_null() {
            request
        } else {
            request.json(&body)
        })
        .await
    }

    pub async fn put_partner(&self, id: &str, changes: Value) -> Reply {
        let usual = json!({"password": PASSWORD, "senders": ["55501", "+15555550100", "Bakery"], "numbers": ["55501", "+15555550100"]});
        self.admin("PUT", &format!("/partners/{id}"), merged(usual, changes))
            .await
    }

    /// Registers for the partner `app`, on 55501 unless `fields` says otherwise.
    pub async fn register(&self, name: &str, fields: Value) -> Reply {
        self.admin(
            "PUT",
            &format!("/partners/app/registrations/{name}"),
            merged(json!({"number": "55501"}), fields),
        )
        .await
    }

    /// The value of a series such as `inbound_total{outcome="routed"}`.
    pub async fn metric(&self, series: &str) -> u64 {
        let text = Reply::of(self.http.get(self.admin_url("/metrics")).bearer_auth(TOKEN))
            .await
            .body;
        let value = text
            .lines()
            .find_map(|line| line.strip_prefix(&format!("parlayd_{series} ")));
        value
            .unwrap_or_else(|| panic!("no {series} in {text}"))
            .parse()
            .unwrap()
    }

    pub async fn wait_for_metric(&self, series: &str, at_least: u64) {
        wait_until(series, async || self.metric(series).await >= at_least).await;
    }

    /// Proves that nothing has been sent: a message that is sent now is the SMSC's first.
    pub async fn assert_nothing_was_sent(&self) {
        self.put_partner("witness", json!({})).await.ok();
        let id = self
            .partner("witness")
            .call("sendSms", &sms(&[PHONE], "witness"))
            .await
            .id();
        self.partner("witness")
            .wait_for_status(&id, &[DELIVERED])
            .await;
        assert_eq!(
            (
                self.smsc.count("submits").await,
                self.metric("accepted_total").await
            ),
            (1, 1)
        );
    }

    pub fn log(&self) -> String {
        std::fs::read_to_string(self.folder.path().join("log")).unwrap()
    }

    pub fn pid(&self) -> u32 {
        self.daemon.lock().unwrap().as_ref().unwrap().child.id()
    }

    /// SIGKILL
    pub fn kill(&self) {
        self.daemon.lock().unwrap().take();
    }

    /// SIGTERM
    pub async fn terminate(&self) -> std::process::ExitStatus {
        let mut daemon = self.daemon.lock().unwrap().take().unwrap();
        daemon.terminate().await
    }

    /// Kills the daemon if it runs, and starts it again.
    pub async fn restart(&self) {
        self.kill();
        let daemon = Process::start(self.folder.path(), &["serve"]).await;
        *self.addresses.lock().unwrap() = daemon.addresses.clone();
        *self.daemon.lock().unwrap() = Some(daemon);
    }
}

impl Drop for World {
    fn drop(&mut self) {
        let log = self.log();
        if std::thread::panicking() {
            eprintln!(
                "{}",
                log.lines()
                    .rev()
                    .take(40)
                    .collect::<Vec<_>>()
                    .into_iter()
                    .rev()
                    .collect::<Vec<_>>()
                    .join("\n")
            );
        } else {
            for secret in [
                "panicked",
                PASSWORD,
                TOKEN,
                "long-smsc-secret",
                "skipping a row",
            ] {
                assert!(!log.contains(secret), "{secret} is in the log: {log}");
            }
        }
    }
}

/// Numbers that the simulator delivers to.
pub fn numbers(count: usize) -> Vec<String> {
    (0..count)
        .map(|index| format!("+1555600{index:04}"))
        .collect()
}

pub fn strs(texts: &[String]) -> Vec<&str> {
    texts.iter().map(String::as_str).collect()
}
