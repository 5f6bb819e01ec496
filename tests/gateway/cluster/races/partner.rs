//! A partner that keeps its own record of what the nodes have accepted from it.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::time::Duration;

use super::race::until_served;
use crate::support::*;

/// How many GSM characters fit into one part of a concatenated message.
pub const CHARACTERS_PER_PART: usize = 153;

/// An MT message that a race sends, perhaps several times.
#[derive(Clone)]
pub struct Message {
    /// The idempotency key, which is also the `callbackData` of the message's notifications.
    pub key: String,
    pub phones: Vec<String>,
    pub parts: usize,
    pub headers: Vec<(&'static str, String)>,
}

impl Message {
    /// Schedules the message for `delay` from now.
    pub fn sent_after(mut self, delay: Duration) -> Self {
        let send_at = chrono::Utc::now() + delay;
        self.headers.push(("Parlayd-Send-At", send_at.to_rfc3339()));
        self
    }

    pub fn valid_for(mut self, validity: Duration) -> Self {
        let validity = format!("{}ms", validity.as_millis());
        self.headers.push(("Parlayd-Validity", validity));
        self
    }

    /// How many SMS parts all recipients need together.
    pub fn total_parts(&self) -> usize {
        self.phones.len() * self.parts
    }
}

/// A recipient of a message: the message's key, and the phone.
pub type Recipient = (String, String);

/// A partner of one race. `Race::add_partner` makes one.
pub struct Partner {
    pub id: String,
    /// The short code that is both the partner's sender and its service number.
    pub number: String,
    /// The messages that a node has accepted, by request id.
    accepted: RefCell<BTreeMap<String, Message>>,
    /// How many MO messages the partner has been handed.
    pub received_count: Cell<usize>,
}

impl Partner {
    pub fn new(serial: usize) -> Self {
        Self {
            id: format!("partner{serial}"),
            number: format!("6{serial:06}"),
            accepted: RefCell::default(),
            received_count: Cell::new(0),
        }
    }

    pub fn accepted(&self) -> BTreeMap<String, Message> {
        self.accepted.borrow().clone()
    }

    pub fn requests_path(&self) -> String {
        format!("/smsmessaging/v1/outbound/{}/requests", self.number)
    }

    /// The path on the test's endpoint that gets the partner's final statuses.
    pub fn notifications_path(&self) -> String {
        format!("/{}/statuses", self.id)
    }

    /// Sends a message at `node`, and records it if the node accepts it.
    pub async fn try_send(&self, node: &TestGateway, message: &Message) -> Reply {
        let notify_url = node.endpoint.url(&self.notifications_path());
        let body = json!({"outboundSMSMessageRequest": {
            "address": message.phones,
            "clientCorrelator": message.key,
            "outboundSMSTextMessage": {"message": "x".repeat(message.parts * CHARACTERS_PER_PART)},
            "receiptRequest": {"notifyURL": notify_url, "callbackData": message.key},
        }});

        let rest = node.partner(&self.id).rest();
        let reply = until_served(async || {
            let mut request = rest.request("POST", &self.requests_path()).json(&body);
            for (name, value) in &message.headers {
                request = request.header(*name, value);
            }
            Reply::fetch(request).await
        })
        .await;

        if reply.status == 201 {
            let id = reply.assert_created();
            self.accepted.borrow_mut().insert(id, message.clone());
        }
        reply
    }

    /// Sends a message that must be accepted, and returns its request id.
    pub async fn send(&self, node: &TestGateway, message: &Message) -> String {
        self.try_send(node, message).await.assert_created()
    }

    /// Cancels a request at `node`, and returns how many recipients the node says it has cancelled.
    pub async fn cancel(&self, node: &TestGateway, id: &str) -> usize {
        let rest = node.partner(&self.id).rest();
        let path = format!("{}/{id}", self.requests_path());
        let reply = until_served(async || rest.delete(&path).await).await;
        let count = reply.assert_ok().header("parlayd-cancelled");
        count.parse().unwrap()
    }

    /// The `deliveryInfo` of each recipient of a request.
    pub async fn delivery_infos(&self, node: &TestGateway, id: &str) -> Value {
        let rest = node.partner(&self.id).rest();
        let path = format!("{}/{id}/deliveryInfos", self.requests_path());
        let reply = until_served(async || rest.get(&path).await).await;
        reply.assert_ok().json()["deliveryInfoList"]["deliveryInfo"].take()
    }

    pub async fn statuses(&self, node: &TestGateway, id: &str) -> Vec<String> {
        field_of_each(&self.delivery_infos(node, id).await, "deliveryStatus")
    }

    /// The status in each notification that the endpoint has accepted, by recipient.
    pub fn notifications(&self, endpoint: &Endpoint) -> BTreeMap<Recipient, Vec<String>> {
        let mut notifications: BTreeMap<Recipient, Vec<String>> = BTreeMap::new();
        for callback in endpoint.requests_to(&self.notifications_path()) {
            if callback.status != 200 {
                continue;
            }
            let notification = callback.json()["deliveryInfoNotification"].take();
            let text = |pointer| notification.pointer(pointer).unwrap().as_str().unwrap();
            let phone = text("/deliveryInfo/address").trim_start_matches("tel:");
            let recipient = (text("/callbackData").to_owned(), phone.to_owned());
            let status = text("/deliveryInfo/deliveryStatus").to_owned();
            notifications.entry(recipient).or_default().push(status);
        }
        notifications
    }

    /// The phones of the accepted recipients whose final status the endpoint has not accepted yet.
    pub fn unnotified_phones(&self, endpoint: &Endpoint) -> Vec<String> {
        let notifications = self.notifications(endpoint);
        let mut phones = Vec::new();
        for message in self.accepted.borrow().values() {
            for phone in &message.phones {
                if !notifications.contains_key(&(message.key.clone(), phone.clone())) {
                    phones.push(phone.clone());
                }
            }
        }
        phones
    }

    /// Makes the MO messages to the partner's number that match `criteria` wait for [`Self::poll`].
    pub async fn register(&self, node: &TestGateway, criteria: &str) {
        let path = format!("/partners/{}/registrations/inbox", self.id);
        let registration = json!({"number": self.number, "criteria": criteria});
        let put = async || node.admin("PUT", &path, registration.clone()).await;
        until_served(put).await.assert_ok();
    }

    /// Takes up to `limit` MO messages from the partner's registration.
    pub async fn poll(&self, node: &TestGateway, limit: usize) -> Vec<PolledMessage> {
        let rest = node.partner(&self.id).rest();
        let path = "/1/smsmessaging/inbound/registrations/inbox/messages";
        let target = format!("{path}?maxBatchSize={limit}");
        // A node gives 404 until it has learnt of the registration.
        let mut list = wait_for("a node to serve a poll", async || {
            let reply = until_served(async || rest.get(&target).await).await;
            (reply.status != 404).then(|| reply.assert_ok().json())
        })
        .await;

        let messages = list["inboundSMSMessageList"]["inboundSMSMessage"].take();
        let messages: Option<Vec<PolledMessage>> = serde_json::from_value(messages).unwrap();
        let messages = messages.unwrap_or_default();
        self.received_count.update(|count| count + messages.len());
        messages
    }
}

#[derive(serde::Deserialize)]
pub struct PolledMessage {
    /// The phone, as a `tel:` URI.
    #[serde(rename = "senderAddress")]
    pub sender: String,
    #[serde(rename = "message")]
    pub text: String,
}
