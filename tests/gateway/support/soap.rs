//! A partner's Parlay X SOAP client, and the pieces of its requests.

use super::*;

/// The path of the SendSms service. The client posts every operation to it.
pub const SEND_PATH: &str = "/SendSmsService/services/SendSms";

/// The texts of all leaf elements that have this local name, in document order.
pub fn xml_texts(xml: &str, name: &str) -> Vec<String> {
    let document = roxmltree::Document::parse(xml).unwrap();
    document
        .descendants()
        .filter(|node| node.tag_name().name() == name && node.first_element_child().is_none())
        .map(|leaf| leaf.text().unwrap_or_default().to_owned())
        .collect()
}

pub fn xml_escape(text: &str) -> String {
    text.replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
        .replace('\r', "&#13;")
}

/// A Parlay X 2.1 request. `parts` is the XML inside the operation's element, in which the prefix
/// `p` stands for the operation's namespace.
pub fn envelope(operation: &str, header: &str, parts: &str) -> String {
    let service = if operation == "getReceivedSms" {
        "receive/v2_2"
    } else if operation.ends_with("Notification") {
        "notification_manager/v2_3"
    } else {
        "send/v2_2"
    };
    format!(
        "<s:Envelope xmlns:s='http://schemas.xmlsoap.org/soap/envelope/' \
         xmlns:p='http://www.csapi.org/schema/parlayx/sms/{service}/local'>\
         <s:Header>{header}</s:Header>\
         <s:Body><p:{operation}>{parts}</p:{operation}></s:Body>\
         </s:Envelope>"
    )
}

/// The `addresses` and `message` parts of a `sendSms`.
pub fn send_sms_parts(to: &[&str], text: &str) -> String {
    let addresses: String = to
        .iter()
        .map(|address| format!("<p:addresses>{}</p:addresses>", xml_escape(address)))
        .collect();
    format!("{addresses}<p:message>{}</p:message>", xml_escape(text))
}

/// A Parlay X `SimpleReference`, which names a callback's endpoint, as the part named `part`.
pub fn simple_reference(part: &str, endpoint: &str, correlator: &str) -> String {
    let endpoint = xml_escape(endpoint);
    let correlator = xml_escape(correlator);
    format!(
        "<p:{part}>\
         <endpoint>{endpoint}</endpoint>\
         <interfaceName>SmsNotification</interfaceName>\
         <correlator>{correlator}</correlator>\
         </p:{part}>"
    )
}

/// The parts of a `startSmsNotification`, which subscribes to a keyword on a number.
pub fn subscription_parts(
    endpoint: &str,
    correlator: &str,
    number: &str,
    criteria: &str,
) -> String {
    let callback = simple_reference("reference", endpoint, correlator);
    format!(
        "{callback}\
         <p:smsServiceActivationNumber>{number}</p:smsServiceActivationNumber>\
         <p:criteria>{criteria}</p:criteria>"
    )
}

/// A partner's SOAP client, which authenticates with HTTP Basic and validates every reply.
///
/// [`TestGateway::app`] and [`TestGateway::partner`] return one.
pub struct SoapClient<'a> {
    pub(super) gateway: &'a TestGateway,
    pub(super) partner: &'a str,
}

impl SoapClient<'_> {
    /// An authenticated POST that has no body yet.
    pub fn request(&self) -> reqwest::RequestBuilder {
        self.gateway
            .http
            .post(self.gateway.url(SEND_PATH))
            .basic_auth(self.partner, Some(PASSWORD))
    }

    /// Posts a body exactly as it is given.
    pub async fn post(&self, body: impl Into<reqwest::Body>) -> Reply {
        Reply::fetch_soap(self.request().body(body)).await
    }

    /// Calls an operation. See [`envelope`] for `parts`.
    pub async fn call(&self, operation: &str, parts: &str) -> Reply {
        self.post(envelope(operation, "", parts)).await
    }

    /// Sends an MT message, which must be accepted, and returns the request's id.
    /// Its receipts go to `/receipts` on the test's endpoint.
    pub async fn send(&self, to: &[&str], text: &str) -> String {
        let endpoint = self.gateway.endpoint.url("/receipts");
        self.send_reporting_to(&endpoint, to, text)
            .await
            .request_id()
    }

    /// Sends an MT message whose receipts go to the URL `endpoint`, with the correlator `fixed`.
    pub async fn send_reporting_to(&self, endpoint: &str, to: &[&str], text: &str) -> Reply {
        let parts =
            send_sms_parts(to, text) + &simple_reference("receiptRequest", endpoint, "fixed");
        self.call("sendSms", &parts).await
    }

    /// Sends to one number, waits until the message has this status, and returns the request's id.
    pub async fn send_and_wait_for(&self, to: &str, text: &str, status: &str) -> String {
        let id = self.send(&[to], text).await;
        self.wait_for_status(&id, &[status]).await;
        id
    }

    /// Sends messages to one phone until the gateway takes them for a bulk stream, which shows when
    /// the SMSC has several of them unanswered at once. All of them are delivered on return.
    ///
    /// The link's window must be over 120. A submit keeps its slot until its response is committed,
    /// and a window that is full of such submits restarts the gateway's count of messages in a row.
    pub async fn start_bulk_stream(&self, phone: &str) {
        let smsc = &self.gateway.smsc;
        smsc.set_quirks(json!({"answer_delay_ms": 5})).await;

        // A response that takes over a second restarts the count of messages in a row too.
        wait_until("a bulk stream", async || {
            let id = self.send(&[phone; 120], "stream").await;
            self.wait_for_status(&id, &[DELIVERED; 120]).await;
            smsc.count("most_unanswered").await > 1
        })
        .await;
    }

    pub async fn get_delivery_status(&self, id: &str) -> Reply {
        let parts = format!("<p:requestIdentifier>{id}</p:requestIdentifier>");
        self.call("getSmsDeliveryStatus", &parts).await
    }

    /// The delivery status of each recipient of a request.
    pub async fn statuses(&self, id: &str) -> Vec<String> {
        self.get_delivery_status(id)
            .await
            .assert_ok()
            .xml_texts("deliveryStatus")
    }

    /// Waits until the recipients of a request have these delivery statuses, in this order.
    pub async fn wait_for_status(&self, id: &str, wanted: &[&str]) {
        wait_until(&format!("{wanted:?}"), async || {
            self.statuses(id).await == wanted
        })
        .await;
    }

    /// Subscribes to MO messages, which then go to `/{correlator}` on the test's endpoint.
    pub async fn subscribe(&self, correlator: &str, number: &str, criteria: &str) -> Reply {
        let endpoint = self.gateway.endpoint.url(&format!("/{correlator}"));
        let parts = subscription_parts(&endpoint, correlator, number, criteria);
        self.call("startSmsNotification", &parts).await
    }

    pub async fn unsubscribe(&self, correlator: &str) -> Reply {
        let parts = format!("<p:correlator>{correlator}</p:correlator>");
        self.call("stopSmsNotification", &parts).await
    }

    pub async fn get_received_sms(&self, registration: &str) -> Reply {
        let parts = format!("<p:registrationIdentifier>{registration}</p:registrationIdentifier>");
        self.call("getReceivedSms", &parts).await
    }

    /// Takes the MO messages that wait under a registration, and returns their texts.
    pub async fn take_received_texts(&self, registration: &str) -> Vec<String> {
        self.get_received_sms(registration)
            .await
            .assert_ok()
            .xml_texts("message")
    }
}
