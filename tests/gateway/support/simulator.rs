use tempfile::TempDir;

use super::*;

pub struct Simulator {
    process: Process,
    http: reqwest::Client,
    _folder: TempDir,
}

impl Simulator {
    pub async fn start(quirks: Value) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let arguments = [
            "simulator",
            "--listen",
            "127.0.0.1:0",
            "--control",
            "127.0.0.1:0",
            "--password",
            "long-smsc-secret",
        ];
        let simulator = Self {
            process: Process::start(folder.path(), &arguments).await,
            http: http(),
            _folder: folder,
        };
        simulator.set(quirks).await;
        simulator
    }

    pub fn address(&self) -> &str {
        &self.process.addresses["smpp"]
    }

    pub fn url(&self, path: &str) -> String {
        format!("http://{}{path}", self.process.addresses["control"])
    }

    async fn call(&self, method: &str, path: &str, body: Value) -> Value {
        let response = self
            .http
            .request(method.parse().unwrap(), self.url(path))
            .json(&body)
            .send()
            .await
            .unwrap();
        assert!(
            response.status().is_success(),
            "{}",
            response.text().await.unwrap()
        );
        response.json().await.unwrap()
    }

    pub async fn set(&self, quirks: Value) {
        self.call("PATCH", "/quirks", quirks).await;
    }

    pub async fn drop_binds(&self) {
        self.call("POST", "/drop", json!({})).await;
    }

    /// From `PHONE` to 55501, unless `sms` says otherwise.
    pub async fn inject(&self, sms: Value) {
        self.call(
            "POST",
            "/inbound",
            merged(json!({"from": PHONE, "to": "55501"}), sms),
        )
        .await;
    }

    /// Injects, and waits until the daemon has acknowledged everything.
    pub async fn deliver(&self, sms: Value) {
        self.inject(sms).await;
        self.wait_until_acknowledged().await;
    }

    pub async fn text(&self, text: &str) {
        self.deliver(json!({"text": text})).await;
    }

    pub async fn wait_until_acknowledged(&self) {
        wait_until("the daemon to acknowledge", async || {
            self.count("pending").await == 0
        })
        .await;
    }

    pub async fn count(&self, name: &str) -> u64 {
        self.call("GET", "/state", json!({})).await[name]
            .as_u64()
            .unwrap()
    }

    pub async fn wait_for_count(&self, name: &str, at_least: u64) {
        wait_until(&format!("{at_least} {name}"), async || {
            self.count(name).await >= at_least
        })
        .await;
    }

    pub async fn submits(&self) -> Vec<Value> {
        serde_json::from_value(self.call("GET", "/submits", json!({})).await).unwrap()
    }

    /// The texts that a phone shows.
    pub async fn handset(&self, number: &str) -> Vec<String> {
        let messages = self
            .call("GET", &format!("/handsets/{number}"), json!({}))
            .await;
        messages
            .as_array()
            .unwrap()
            .iter()
            .map(|message| message["text"].as_str().unwrap_or("(binary)").to_owned())
            .collect()
    }
}

/// Quirks under which no bind succeeds, so that messages wait.
pub fn down() -> Value {
    json!({"refuse_binds": 1_000_000})
}

pub fn up() -> Value {
    json!({"refuse_binds": 0})
}

pub fn merged(mut base: Value, changes: Value) -> Value {
    base.as_object_mut()
        .unwrap()
        .extend(changes.as_object().unwrap().clone());
    base
}

pub fn user_data(submit: &Value) -> Vec<u8> {
    hex::decode(submit["user_data"].as_str().unwrap()).unwrap()
}
