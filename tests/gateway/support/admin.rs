//! The operator's side of a gateway: the admin API, the metrics and the health checks.

use super::*;

/// The series that counts the callbacks whose retries have run out.
pub const PARKED_CALLBACKS: &str = "backlog{queue=\"parked_callbacks\"}";

impl TestGateway {
    /// A request to `/admin/v1` followed by `path`, with the admin token.
    pub fn admin_request(&self, method: &str, path: &str) -> reqwest::RequestBuilder {
        let url = self.admin_url(&format!("/admin/v1{path}"));
        self.http
            .request(method.parse().unwrap(), url)
            .bearer_auth(ADMIN_TOKEN)
    }

    /// Calls `/admin/v1` followed by `path`. With `Value::Null`, the request has no body.
    pub async fn admin(&self, method: &str, path: &str, body: Value) -> Reply {
        let mut request = self.admin_request(method, path);
        if !body.is_null() {
            request = request.json(&body);
        }
        Reply::fetch(request).await
    }

    /// Gets `/admin/v1` followed by `path`, which must succeed, and returns the document.
    pub async fn admin_get(&self, path: &str) -> Value {
        self.admin("GET", path, Value::Null)
            .await
            .assert_ok()
            .json()
    }

    /// Creates or replaces a partner. `changes` adds to or replaces the default fields.
    pub async fn put_partner(&self, id: &str, changes: Value) -> Reply {
        let defaults = json!({
            "password": PASSWORD,
            "senders": ["55501", "+15555550100", "Bakery"],
            "numbers": ["55501", "+15555550100"],
        });
        self.admin("PUT", &format!("/partners/{id}"), merged(defaults, changes))
            .await
    }

    /// Creates or replaces a registration for the MO messages of the partner `app`.
    /// Its number is 55501 unless `fields` says otherwise.
    pub async fn register(&self, name: &str, fields: Value) -> Reply {
        let path = format!("/partners/app/registrations/{name}");
        let registration = merged(json!({"number": "55501"}), fields);
        self.admin("PUT", &path, registration).await
    }

    /// Waits until the overview shows the SMSC links in these states, such as `["up", "down"]`.
    pub async fn wait_for_link_states(&self, wanted: &[&str]) {
        wait_until(&format!("the links to be {wanted:?}"), async || {
            field_of_each(&self.admin_get("/overview").await["links"], "state") == wanted
        })
        .await;
    }

    /// The newest incidents that match a query such as `kind=ignored_field&partner=app`.
    pub async fn incidents(&self, query: &str) -> Vec<Value> {
        let page = self.admin_get(&format!("/incidents?{query}")).await;
        page["incidents"].as_array().unwrap().clone()
    }

    /// Waits for an incident of this kind whose detail contains `text`, and returns the newest.
    pub async fn wait_for_incident(&self, kind: &str, text: &str) -> Value {
        let has_text = |incident: &Value| incident["detail"].as_str().unwrap().contains(text);
        wait_for(&format!("an incident {kind} with {text:?}"), async || {
            let incidents = self.incidents(&format!("kind={kind}&limit=500")).await;
            incidents.into_iter().find(has_text)
        })
        .await
    }

    /// Waits until the daemon's log contains `text`.
    pub async fn wait_for_log(&self, text: &str) {
        wait_until(text, async || self.log().contains(text)).await;
    }

    /// The HTTP status of `/healthz` or `/readyz`.
    pub async fn probe(&self, path: &str) -> u16 {
        Reply::fetch(self.http.get(self.admin_url(path)))
            .await
            .status
    }

    /// The whole of `/metrics`, in Prometheus's text format.
    pub async fn metrics_text(&self) -> String {
        let request = self
            .http
            .get(self.admin_url("/metrics"))
            .bearer_auth(ADMIN_TOKEN);
        Reply::fetch(request).await.body
    }

    /// The value of a series such as `inbound_total{outcome="routed"}`, named without `parlayd_`.
    pub async fn metric(&self, series: &str) -> u64 {
        let text = self.metrics_text().await;
        let prefix = format!("parlayd_{series} ");
        text.lines()
            .find_map(|line| line.strip_prefix(&prefix))
            .unwrap_or_else(|| panic!("no {series} in {text}"))
            .parse()
            .unwrap()
    }

    pub async fn wait_for_metric(&self, series: &str, at_least: u64) {
        wait_until(series, async || self.metric(series).await >= at_least).await;
    }
}
