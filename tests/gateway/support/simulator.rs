//! The simulated SMSC, driven through its control API. See `docs/simulator.md`.

use tempfile::TempDir;

use super::*;

/// A number for which the simulator sends the receipt UNDELIV.
pub const UNDELIVERABLE_PHONE: &str = "+15555550191";
/// A number for which the simulator refuses the `submit_sm`.
pub const REFUSED_PHONE: &str = "+15555550193";
/// A number for which the simulator sends the receipt UNKNOWN.
pub const UNKNOWN_OUTCOME_PHONE: &str = "+15555550194";
/// A number whose messages are delivered with no receipt, so that only `query_sm` shows it.
pub const DELIVERED_WITHOUT_DLR_PHONE: &str = "+15555550195";
/// A number whose messages stay en route, with no receipt.
pub const EN_ROUTE_PHONE: &str = "+15555550196";
/// A number for which the second part of a long message gets the receipt UNDELIV.
pub const SECOND_PART_FAILS_PHONE: &str = "+15555550197";
/// A number for which the simulator answers the `submit_sm` with `ESME_RMSGQFUL`.
pub const QUEUE_FULL_PHONE: &str = "+15555550198";
/// A number for which the simulator drops the bind instead of answering the `submit_sm`.
pub const BIND_DROPPING_PHONE: &str = "+15555550199";

// SMPP command statuses, for the quirk `refuse_next`.
pub const ESME_ROK: u32 = 0x00;
pub const ESME_RSYSERR: u32 = 0x08;
pub const ESME_RMSGQFUL: u32 = 0x14;
pub const ESME_RTHROTTLED: u32 = 0x58;
pub const ESME_RX_T_APPN: u32 = 0x64;

/// A running `parlayd simulator`. Dropping it kills the process.
pub struct Simulator {
    process: Process,
    http: reqwest::Client,
    _folder: TempDir,
}

impl Simulator {
    /// Starts a simulator on free ports. `quirks` is a JSON object of its switches.
    pub async fn start(quirks: Value) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let arguments = [
            "simulator",
            "--listen",
            "127.0.0.1:0",
            "--control",
            "127.0.0.1:0",
            "--password",
            SMSC_PASSWORD,
        ];
        let simulator = Self {
            process: Process::start(folder.path(), &arguments).await,
            http: http_client(),
            _folder: folder,
        };
        simulator.set_quirks(quirks).await;
        simulator
    }

    /// The `host:port` of the SMPP listener.
    pub fn address(&self) -> &str {
        &self.process.addresses["smpp"]
    }

    /// The URL of a path of the control API.
    pub fn url(&self, path: &str) -> String {
        format!("http://{}{path}", self.process.addresses["control"])
    }

    async fn call(&self, method: &str, path: &str, body: Value) -> Value {
        let request = self.http.request(method.parse().unwrap(), self.url(path));
        Reply::fetch(request.json(&body)).await.assert_ok().json()
    }

    /// Changes the given switches, and leaves the others as they are.
    pub async fn set_quirks(&self, quirks: Value) {
        self.call("PATCH", "/quirks", quirks).await;
    }

    /// Sends the responses and receipts that [`hold_answers`] and [`hold_receipts`] have held back,
    /// and holds back no more.
    pub async fn release(&self) {
        self.set_quirks(json!({"hold_answers": false, "hold_receipts": false}))
            .await;
    }

    /// Closes the TCP connection of every bind.
    pub async fn drop_binds(&self) {
        self.call("POST", "/drop", json!({})).await;
    }

    /// Queues an MO message, and does not wait for the daemon. The message goes from [`PHONE`] to
    /// 55501, unless `fields` says otherwise.
    pub async fn queue_mo(&self, fields: Value) {
        let message = merged(json!({"from": PHONE, "to": "55501"}), fields);
        self.call("POST", "/inbound", message).await;
    }

    /// Like [`Self::queue_mo`], but waits until the daemon has acknowledged every `deliver_sm`.
    pub async fn deliver_mo(&self, fields: Value) {
        self.queue_mo(fields).await;
        self.wait_until_acknowledged().await;
    }

    /// Delivers an MO text from [`PHONE`] to 55501, and waits for the daemon to acknowledge it.
    pub async fn deliver_mo_text(&self, text: &str) {
        self.deliver_mo(json!({"text": text})).await;
    }

    /// Waits until the daemon has acknowledged every MO message and receipt.
    pub async fn wait_until_acknowledged(&self) {
        wait_until("the daemon to acknowledge", async || {
            self.count("pending").await == 0
        })
        .await;
    }

    /// A counter of `GET /state`, such as `submits` or `binds`.
    pub async fn count(&self, name: &str) -> u64 {
        let state = self.call("GET", "/state", json!({})).await;
        state[name].as_u64().unwrap()
    }

    /// The fields of the latest bind request.
    pub async fn last_bind(&self) -> Value {
        self.call("GET", "/state", json!({})).await["last_bind"].take()
    }

    /// Delivers a receipt that is only text, and waits for the daemon to acknowledge it.
    pub async fn deliver_receipt(&self, from: &str, id: &str, stat: &str) {
        let text = format!("id:{id} stat:{stat}");
        self.deliver_mo(json!({"from": from, "text": text, "esm_class": 0x04}))
            .await;
    }

    pub async fn wait_for_count(&self, name: &str, at_least: u64) {
        wait_until(&format!("{at_least} {name}"), async || {
            self.count(name).await >= at_least
        })
        .await;
    }

    /// Every `submit_sm` so far, field by field.
    pub async fn submits(&self) -> Vec<Value> {
        serde_json::from_value(self.call("GET", "/submits", json!({})).await).unwrap()
    }

    /// The texts that a phone has received, oldest first. A message without text is `(binary)`.
    pub async fn handset(&self, number: &str) -> Vec<String> {
        let path = format!("/handsets/{number}");
        let messages = self.call("GET", &path, json!({})).await;
        messages
            .as_array()
            .unwrap()
            .iter()
            .map(|message| message["text"].as_str().unwrap_or("(binary)").to_owned())
            .collect()
    }
}

/// The simulator settings under which every bind is refused, so that MT messages wait in the
/// gateway.
pub fn refuse_binds() -> Value {
    json!({"refuse_binds": 1_000_000})
}

/// The simulator settings that undo [`refuse_binds`].
pub fn accept_binds() -> Value {
    json!({"refuse_binds": 0})
}

/// The simulator settings under which every submit stays unanswered until [`Simulator::release`].
pub fn hold_answers() -> Value {
    json!({"hold_answers": true})
}

/// The simulator settings under which no receipt is sent until [`Simulator::release`].
pub fn hold_receipts() -> Value {
    json!({"hold_receipts": true})
}

/// The bytes of the user data of an item of [`Simulator::submits`].
pub fn user_data(submit: &Value) -> Vec<u8> {
    hex::decode(submit["user_data"].as_str().unwrap()).unwrap()
}
