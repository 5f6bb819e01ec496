//! The demo's steps. Each goes over the real protocol and checks what comes back.

use std::net::SocketAddr;
use std::time::Duration;

use anyhow::{Context, ensure};
use serde_json::{Value, json};
use tokio::sync::mpsc;

use crate::cli::client::Client;
use crate::cli::terminal::plain;
use crate::model::secret::Secret;
use crate::model::vvm::sms::VvmSms;

const PARTNER: &str = "bakery";
const PASSWORD: &str = "demo-password";
pub const PHONE: &str = "+15555550101";
const SEND: (&str, &str) = ("/SendSmsService/services/SendSms", "send/v2_2");
const RECEIVE: (&str, &str) = ("/ReceiveSmsService/services/ReceiveSms", "receive/v2_2");
const MANAGER: (&str, &str) = (
    "/SmsNotificationManagerService/services/SmsNotificationManager",
    "notification_manager/v2_3",
);
const REQUESTS: &str = "/smsmessaging/v1/outbound/55501/requests";
pub const PATIENCE: Duration = Duration::from_secs(20);

pub struct Walk {
    pub http: reqwest::Client,
    pub admin: Client,
    pub gateway: String,
    pub simulator: String,
    pub endpoint: String,
    pub sip: SocketAddr,
    pub callbacks: mpsc::Receiver<String>,
}

/// The text of the last element of this name, in XML that the gateway wrote.
fn text_of<'a>(xml: &'a str, name: &str) -> &'a str {
    let before_end = xml
        .split_once(&format!("</{name}>"))
        .map_or("", |(before, _)| before);
    before_end.rsplit_once('>').map_or("", |(_, text)| text)
}

/// Asks until there is an answer.
pub async fn eventually<T>(
    mut ask: impl AsyncFnMut() -> anyhow::Result<Option<T>>,
) -> anyhow::Result<T> {
    let began = std::time::Instant::now();
    loop {
        if let Some(answer) = ask().await? {
            return Ok(answer);
        }
        ensure!(began.elapsed() < PATIENCE, "the message never came");
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
}

fn show_status(operation: &str, xml: &str, expected: &str) -> anyhow::Result<()> {
    ensure!(
        text_of(xml, "deliveryStatus") == expected,
        "{operation} did not say {expected}: {xml}"
    );
    say!(
        "   {operation}: {} is {}",
        text_of(xml, "address"),
        text_of(xml, "deliveryStatus")
    );
    Ok(())
}

fn envelope(service: (&str, &str), operation: &str, parts: &str) -> String {
    format!(
        "<s:Envelope xmlns:s=\"http://schemas.xmlsoap.org/soap/envelope/\"><s:Body>\
         <p:{operation} xmlns:p=\"http://www.csapi.org/schema/parlayx/sms/{}/local\">{parts}</p:{operation}>\
         </s:Body></s:Envelope>",
        service.1
    )
}

impl Walk {
    /// Returns the STATUS that the phone got.
    pub async fn run(&mut self) -> anyhow::Result<VvmSms> {
        say!("\n1. The operator creates a partner through the admin API.");
        let account = json!({ "password": PASSWORD, "senders": ["55501", "Bakery", "+15555550100"], "numbers": ["55501"] });
        self.admin.put(&["partners", PARTNER], &account).await?;
        let registration = json!({ "number": "55501", "criteria": "ORDER" });
        self.admin
            .put(
                &["partners", PARTNER, "registrations", "orders"],
                &registration,
            )
            .await?;
        say!("   {PARTNER} may send as 55501, Bakery or +15555550100, and listens on 55501");

        say!("\n2. The partner sends an SMS over SOAP and asks for a receipt.");
        self.send(
            PHONE,
            "Your loaf is ready. Reply JOIN for daily offers.",
            "DeliveredToTerminal",
        )
        .await?;
        let handset: Value = self
            .http
            .get(format!("{}/handsets/{PHONE}", self.simulator))
            .send()
            .await?
            .json()
            .await?;
        say!(
            "   the phone shows, from {}: {}",
            plain(&handset[0]["from"]),
            handset[0]["text"]
        );

        say!("\n3. It sends to a number that the network cannot reach.");
        self.send("+15555550191", "Your loaf is ready.", "DeliveryImpossible")
            .await?;

        say!("\n4. It subscribes to the keyword JOIN, and the phone replies.");
        let parts = format!(
            "<p:reference>{}</p:reference><p:smsServiceActivationNumber>tel:55501</p:smsServiceActivationNumber>\
             <p:criteria>JOIN</p:criteria>",
            self.reference("offers")
        );
        self.call(MANAGER, "startSmsNotification", &parts).await?;
        self.text_from_phone("55501", "join Crème brûlée, please 🥐")
            .await?;
        let callback = self.callback().await?;
        ensure!(
            text_of(&callback, "message").ends_with('🥐'),
            "the subscriber got something else: {callback}"
        );
        say!(
            "   notifySmsReception from {}: {:?}",
            text_of(&callback, "senderAddress"),
            text_of(&callback, "message")
        );

        say!("\n5. The phone texts ORDER, which the partner collects by polling.");
        self.text_from_phone("55501", "Order 2 rye").await?;
        let poll = async || {
            let answer = self
                .call(
                    RECEIVE,
                    "getReceivedSms",
                    "<p:registrationIdentifier>orders</p:registrationIdentifier>",
                )
                .await?;
            Ok(Some(answer).filter(|answer| answer.contains("<message>")))
        };
        let answer = eventually(poll).await?;
        say!("   getReceivedSms: {:?}", text_of(&answer, "message"));

        say!(
            "\n6. It sends over REST too, with an OAuth token, and asks for the status over SOAP."
        );
        self.send_over_rest().await?;
        let status = self.voicemail().await?;
        say!("\nEvery step worked.");
        Ok(status)
    }

    async fn send_over_rest(&mut self) -> anyhow::Result<()> {
        let asking = self
            .http
            .post(format!("{}/oauth/v3/token", self.gateway))
            .basic_auth(PARTNER, Some(PASSWORD));
        let grant: Value = asking
            .body("grant_type=client_credentials")
            .send()
            .await?
            .error_for_status()?
            .json()
            .await?;
        let sending = self
            .http
            .post(format!("{}{REQUESTS}", self.gateway))
            .bearer_auth(plain(&grant["access_token"]));
        let sent: Value = sending
            .json(&self.rest_request("See you at five."))
            .send()
            .await?
            .error_for_status()?
            .json()
            .await?;
        let url = plain(&sent["outboundSMSMessageRequest"]["resourceURL"]);
        say!("   201 Created: {url}");
        say!("   callback: {}", self.callback().await?);
        self.expect_status(
            url.rsplit('/').next().unwrap_or_default(),
            "DeliveredToTerminal",
        )
        .await
    }

    fn rest_request(&self, text: &str) -> Value {
        let (receipt, message) = (
            json!({ "notifyURL": self.endpoint }),
            json!({ "message": text }),
        );
        json!({ "outboundSMSMessageRequest": { "address": [PHONE], "receiptRequest": receipt, "outboundSMSTextMessage": message } })
    }

    async fn send(&mut self, to: &str, text: &str, expected: &str) -> anyhow::Result<()> {
        let answer = self
            .call(SEND, "sendSms", &self.send_parts(to, text))
            .await?;
        let id = text_of(&answer, "ns1:result");
        say!("   sendSms to {to}: request {id}");
        show_status(
            "notifySmsDeliveryReceipt",
            &self.callback().await?,
            expected,
        )?;
        self.expect_status(id, expected).await
    }

    async fn expect_status(&self, id: &str, expected: &str) -> anyhow::Result<()> {
        let parts = format!("<p:requestIdentifier>{id}</p:requestIdentifier>");
        show_status(
            "getSmsDeliveryStatus",
            &self.call(SEND, "getSmsDeliveryStatus", &parts).await?,
            expected,
        )
    }

    fn send_parts(&self, to: &str, text: &str) -> String {
        let receipt = self.reference("order-41");
        format!(
            "<p:addresses>tel:{to}</p:addresses><p:message>{text}</p:message><p:receiptRequest>{receipt}</p:receiptRequest>"
        )
    }

    fn reference(&self, correlator: &str) -> String {
        let endpoint = &self.endpoint;
        format!(
            "<endpoint>{endpoint}</endpoint><interfaceName>SmsNotification</interfaceName><correlator>{correlator}</correlator>"
        )
    }

    async fn call(
        &self,
        service: (&str, &str),
        operation: &str,
        parts: &str,
    ) -> anyhow::Result<String> {
        let request = self
            .http
            .post(format!("{}{}", self.gateway, service.0))
            .basic_auth(PARTNER, Some(PASSWORD));
        let response = request
            .header("content-type", "text/xml")
            .body(envelope(service, operation, parts))
            .send()
            .await?;
        let (status, answer) = (response.status(), response.text().await?);
        ensure!(
            status.is_success(),
            "{operation} failed: {}",
            text_of(&answer, "faultstring")
        );
        Ok(answer)
    }

    pub async fn text_from_phone(&self, to: &str, text: &str) -> anyhow::Result<()> {
        let sms = json!({ "from": PHONE, "to": to, "text": text });
        self.http
            .post(format!("{}/inbound", self.simulator))
            .json(&sms)
            .send()
            .await?
            .error_for_status()?;
        Ok(())
    }

    async fn callback(&mut self) -> anyhow::Result<String> {
        tokio::time::timeout(PATIENCE, self.callbacks.recv())
            .await
            .ok()
            .flatten()
            .context("no callback came")
    }

    pub fn suggest(&self, admin: SocketAddr, token: &Secret, status: &VvmSms) {
        let Self {
            gateway, simulator, ..
        } = self;
        let send = envelope(SEND, "sendSms", &self.send_parts(PHONE, "Hello from curl"));
        say!("\nStill serving. Try these in another terminal; callbacks appear here.");
        say!(
            "\n# Send an SMS over SOAP\ncurl -u {PARTNER}:{PASSWORD} {gateway}{} -d '{send}'",
            SEND.0
        );
        say!("\n# The same over REST, which {gateway}/docs/ describes");
        say!(
            "curl -u {PARTNER}:{PASSWORD} {gateway}{REQUESTS} -d '{}'",
            self.rest_request("Hello over REST")
        );
        say!("\n# Read the phone\ncurl {simulator}/handsets/{PHONE}");
        say!(
            "\n# Text from the phone\ncurl {simulator}/inbound -d '{}'",
            json!({ "from": PHONE, "to": "55501", "text": "JOIN me" })
        );
        let [user, password, port] =
            ["u", "pw", "ipt"].map(|name| status.get(name).unwrap_or_default());
        say!("\n# Fetch the voicemail as the phone does");
        say!(
            "curl --login-options AUTH=DIGEST-MD5 -u {user}:{password} 'imap://127.0.0.1:{port}/INBOX;UID=1'"
        );
        say!("\n# Get the WSDL\ncurl '{gateway}{}?wsdl'", SEND.0);
        say!(
            "\n# Read the metrics\ncurl -H 'Authorization: Bearer {}' http://{admin}/metrics",
            token.expose()
        );
        say!(
            "\n# Administer it\nexport PARLAYD_ADMIN_URL=http://{admin} PARLAYD_ADMIN_TOKEN={}",
            token.expose()
        );
        say!(
            "{} partner show {PARTNER}",
            std::env::args().next().unwrap_or_default()
        );
        say!("\n# Or open the console, http://{admin}/console, and log in with that token");
        say!("\nCtrl-C stops the demo and deletes its data.");
    }

    pub async fn show_callbacks(&mut self) {
        while let Some(body) = self.callbacks.recv().await {
            say!(
                "\nCallback: {}",
                body.replace(|c: char| c.is_control(), " ")
            );
        }
    }
}
