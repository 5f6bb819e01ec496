use super::*;

pub const SEND_PATH: &str = "/SendSmsService/services/SendSms";

/// The texts of all leaves of this local name.
pub fn texts(xml: &str, name: &str) -> Vec<String> {
    let document = roxmltree::Document::parse(xml).unwrap();
    let leaves = document
        .descendants()
        .filter(|node| node.tag_name().name() == name && node.first_element_child().is_none());
    leaves
        .map(|node| node.text().unwrap_or_default().to_owned())
        .collect()
}

pub fn escape(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('\r', "&#13;")
}

/// A Parlay X 2.1 request. The prefix of `parts` is `p`.
pub fn envelope(operation: &str, header: &str, parts: &str) -> String {
    let service = match operation {
        "getReceivedSms" => "receive/v2_2",
        _ if operation.ends_with("Notification") => "notification_manager/v2_3",
        _ => "send/v2_2",
    };
    format!(
        "<s:Envelope xmlns:s='http://schemas.xmlsoap.org/soap/envelope/' xmlns:p='http://www.csapi.org/schema/parlayx/sms/{service}/local'>\
         <s:Header>{header}</s:Header><s:Body><p:{operation}>{parts}</p:{operation}></s:Body></s:Envelope>"
    )
}

pub fn sms(to: &[&str], text: &str) -> String {
    let addresses: String = to
        .iter()
        .map(|address| format!("<p:addresses>{}</p:addresses>", escape(address)))
        .collect();
    format!("{addresses}<p:message>{}</p:message>", escape(text))
}

pub fn reference(part: &str, endpoint: &str, correlator: &str) -> String {
    let (endpoint, correlator) = (escape(endpoint), escape(correlator));
    format!(
        "<p:{part}><endpoint>{endpoint}</endpoint><interfaceName>SmsNotification</interfaceName><correlator>{correlator}</correlator></p:{part}>"
    )
}

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub headers: reqwest::header::HeaderMap,
    pub body: String,
}

impl Reply {
    pub async fn of(request: reqwest::RequestBuilder) -> Self {
        let response = request.send().await.unwrap();
        Self {
            status: response.status().as_u16(),
            headers: response.headers().clone(),
            body: response.text().await.unwrap(),
        }
    }

    /// A SOAP reply, checked against the contract.
    pub async fn soap(request: reqwest::RequestBuilder) -> Self {
        let reply = Self::of(request).await;
        contract::check(&reply.body);
        reply
    }

    #[track_caller]
    pub fn ok(&self) -> &Self {
        assert!(
            (200..300).contains(&self.status),
            "{}: {}",
            self.status,
            self.body
        );
        self
    }

    pub fn header(&self, name: &str) -> &str {
        self.headers[name].to_str().unwrap()
    }

    pub fn all(&self, name: &str) -> Vec<String> {
        texts(&self.body, name)
    }

    #[track_caller]
    pub fn id(&self) -> String {
        self.ok().all("result").remove(0)
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.body)
            .unwrap_or_else(|_| panic!("{}: {}", self.status, self.body))
    }

    /// Asserts a problem document.
    #[track_caller]
    pub fn is_problem(&self, status: u16, cause: &str) {
        assert_eq!(self.status, status, "{}", self.body);
        assert_contains(self.json()["detail"].as_str().unwrap(), cause);
    }

    /// Asserts a SOAP 1.1 fault with this id and these variables, whose `faultstring` has `cause` in it.
    #[track_caller]
    pub fn is_fault(&self, id: &str, variables: &[&str], cause: &str) {
        assert_eq!(
            (self.status, self.all("messageId")),
            (500, vec![id.to_owned()]),
            "{}",
            self.body
        );
        assert_eq!(self.all("variables"), variables);
        assert_contains(&self.all("faultstring")[0], cause);
    }
}

/// A partner's SOAP client, with HTTP Basic.
pub struct Soap<'a> {
    pub world: &'a World,
    pub user: &'a str,
}

impl Soap<'_> {
    pub fn request(&self) -> reqwest::RequestBuilder {
        self.world
            .http
            .post(self.world.url(SEND_PATH))
            .basic_auth(self.user, Some(PASSWORD))
    }

    pub async fn post(&self, body: impl Into<reqwest::Body>) -> Reply {
        Reply::soap(self.request().body(body)).await
    }

    pub async fn call(&self, operation: &str, parts: &str) -> Reply {
        self.post(envelope(operation, "", parts)).await
    }

    /// Sends, asking for receipts at `/receipts`, and returns the request's id.
    pub async fn send(&self, to: &[&str], text: &str) -> String {
        self.send_reporting_to(&self.world.endpoint.url("/receipts"), to, text)
            .await
            .id()
    }

    pub async fn send_reporting_to(&self, endpoint: &str, to: &[&str], text: &str) -> Reply {
        self.call(
            "sendSms",
            &(sms(to, text) + &reference("receiptRequest", endpoint, "fixed")),
        )
        .await
    }

    pub async fn ask_status(&self, id: &str) -> Reply {
        self.call(
            "getSmsDeliveryStatus",
            &format!("<p:requestIdentifier>{id}</p:requestIdentifier>"),
        )
        .await
    }

    pub async fn status(&self, id: &str) -> Vec<String> {
        self.ask_status(id).await.ok().all("deliveryStatus")
    }

    pub async fn wait_for_status(&self, id: &str, wanted: &[&str]) {
        wait_until(&format!("{wanted:?}"), async || {
            self.status(id).await == wanted
        })
        .await;
    }

    /// Sends to one number and waits for a status.
    pub async fn send_until(&self, to: &str, text: &str, status: &str) -> String {
        let id = self.send(&[to], text).await;
        self.wait_for_status(&id, &[status]).await;
        id
    }

    /// Subscribes with the endpoint `/CORRELATOR`.
    pub async fn subscribe(&self, correlator: &str, number: &str, criteria: &str) -> Reply {
        let reference = reference(
            "reference",
            &self.world.endpoint.url(&format!("/{correlator}")),
            correlator,
        );
        let parts = format!(
            "<p:smsServiceActivationNumber>{number}</p:smsServiceActivationNumber><p:criteria>{criteria}</p:criteria>"
        );
        self.call("startSmsNotification", &(reference + &parts))
            .await
    }

    pub async fn unsubscribe(&self, correlator: &str) -> Reply {
        self.call(
            "stopSmsNotification",
            &format!("<p:correlator>{correlator}</p:correlator>"),
        )
        .await
    }

    pub async fn ask_received(&self, registration: &str) -> Reply {
        self.call(
            "getReceivedSms",
            &format!("<p:registrationIdentifier>{registration}</p:registrationIdentifier>"),
        )
        .await
    }

    pub async fn received(&self, registration: &str) -> Vec<String> {
        self.ask_received(registration).await.ok().all("message")
    }
}
