//! The documents of OMA Short Messaging, as they are read and written in JSON and XML.
//!
//! Fields are declared in the order that OMA's XML schema demands. The doc comments on these types
//! are published in the OpenAPI description.

use serde::{Deserialize, Deserializer, Serialize};
use serde_with::skip_serializing_none;
use utoipa::ToSchema;

use crate::model::messaging::delivery::DeliveryStatus;
use crate::model::messaging::inbound_message::InboundMessage;
use crate::model::partner::charging::Charging;

/// Deserialises a list field, for which a single value counts as a list of one.
pub fn one_or_many<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<String>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged)]
    enum List {
        One(String),
        Many(Vec<String>),
    }

    Ok(match List::deserialize(deserializer)? {
        List::One(item) => vec![item],
        List::Many(items) => items,
    })
}

/// Defines a whole document, from its type's name, its root element's name and the root's type.
///
/// In JSON, a document is an object with one field, which is named after the root element.
macro_rules! document {
    ($(#[$attribute:meta])* $name:ident, $root:tt, $content:ty) => {
        $(#[$attribute])*
        #[derive(Serialize, ToSchema)]
        pub struct $name {
            #[serde(rename = $root)]
            pub root: $content,
        }
    };
}

document!(
    RequestDocument,
    "outboundSMSMessageRequest",
    OutboundRequest
);
document!(
    RequestListDocument,
    "outboundSMSMessageRequestList",
    RequestList
);
document!(DeliveryDocument, "deliveryInfoList", DeliveryInfoList);
document!(SubscriptionDocument, "subscription", InboundSubscription);
document!(
    SubscriptionListDocument,
    "subscriptionList",
    SubscriptionList
);
document!(
    ReceiptSubscriptionDocument,
    "deliveryReceiptSubscription",
    ReceiptSubscription
);
document!(
    ReceiptSubscriptionListDocument,
    "deliveryReceiptSubscriptionList",
    ReceiptSubscriptionList
);
document!(MessageDocument, "inboundSMSMessage", InboundSms);
document!(MessageListDocument, "inboundSMSMessageList", InboundList);
document!(
    /// The document that is posted to a `notifyURL` when a recipient reaches a final delivery
    /// status.
    ReceiptNotice, "deliveryInfoNotification", DeliveryNotification
);
document!(
    /// The document that is posted to a `notifyURL` when a message arrives from a phone.
    ReceptionNotice, "inboundSMSMessageNotification", InboundNotification
);

// A request to send an outbound (MT) message, and also that request as it is read back.
/// A send request. It has exactly one of the five kinds of message: text, binary, logo, ringtone or
/// flash.
#[skip_serializing_none]
#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct OutboundRequest {
    #[serde(default, deserialize_with = "one_or_many")]
    #[schema(required)]
    pub address: Vec<String>,
    /// One of the partner's senders, which the phone shows. The default is the sender in the path.
    pub sender_address: Option<String>,
    /// Another of the partner's senders, for the phone to show instead.
    pub sender_name: Option<String>,
    pub charging: Option<ChargingInformation>,
    pub receipt_request: Option<CallbackReference>,
    #[serde(rename = "outboundSMSTextMessage")]
    pub text: Option<Text>,
    /// Data in Base64, without a user data header. `Parlayd-UDH` and the headers beside it give a
    /// user data header, ports, a protocol id and a coding.
    #[serde(rename = "outboundSMSBinaryMessage")]
    pub binary: Option<Text>,
    #[serde(rename = "outboundSMSLogoMessage")]
    pub logo: Option<Logo>,
    #[serde(rename = "outboundSMSRingToneMessage")]
    pub ringtone: Option<Ringtone>,
    #[serde(rename = "outboundSMSFlashMessage")]
    pub flash: Option<Flash>,
    /// The client's own id for the request. A repeat with the same correlator and content sends
    /// nothing and gets the first request's response, unless the partner has the relaxation
    /// `reused_correlator`.
    pub client_correlator: Option<String>,
    #[serde(rename = "resourceURL")]
    #[schema(read_only)]
    pub resource_url: Option<String>,
    #[serde(default, deserialize_with = "crate::web::ignored")]
    #[schema(read_only)]
    pub delivery_info_list: Option<DeliveryInfoList>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct Text {
    pub message: String,
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Flash {
    #[serde(alias = "message")]
    pub flash_message: String,
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Logo {
    /// A GIF, PNG, JPEG or BMP file in Base64.
    pub image: String,
    #[schema(pattern = "^(Ems|SmartMessaging)$")]
    pub sms_format: String,
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Ringtone {
    /// The ringtone, in RTX or RTTTL format.
    #[schema(example = "Chime:d=4,o=5,b=120:c,e,g,2c6")]
    pub ring_tone: String,
    #[schema(pattern = "^(Ems|SmartMessaging)$")]
    pub sms_format: String,
}

/// The charge for a message. It needs an `amount` or a `code`.
#[skip_serializing_none]
#[derive(Serialize, Deserialize, ToSchema)]
pub struct ChargingInformation {
    #[serde(default, deserialize_with = "one_or_many")]
    pub description: Vec<String>,
    pub currency: Option<String>,
    #[schema(example = "0.50")]
    pub amount: Option<String>,
    pub code: Option<String>,
}

impl From<&ChargingInformation> for Charging {
    /// Converts OMA's charging information to that of Parlay X. OMA allows several descriptions and
    /// Parlay X only one, so the descriptions are joined.
    fn from(document: &ChargingInformation) -> Self {
        let description = document.description.join("; ");
        Self {
            description: Some(description).filter(|text| !text.is_empty()),
            currency: document.currency.clone(),
            amount: document.amount.clone(),
            code: document.code.clone(),
        }
    }
}

impl From<Charging> for ChargingInformation {
    fn from(charging: Charging) -> Self {
        Self {
            description: vec![charging.description.unwrap_or_default()],
            currency: charging.currency,
            amount: charging.amount,
            code: charging.code,
        }
    }
}

// Where a partner wants its callbacks, and in which syntax.
#[skip_serializing_none]
#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct CallbackReference {
    #[serde(rename = "notifyURL")]
    #[schema(required, nullable = false)]
    pub notify_url: Option<String>,
    /// The partner's own text, which each notification repeats.
    pub callback_data: Option<String>,
    /// The syntax of the callbacks. The default is XML if this request is in XML, and otherwise
    /// JSON.
    #[schema(pattern = "^(JSON|XML)$")]
    pub notification_format: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct RequestList {
    #[serde(rename = "outboundSMSMessageRequest")]
    pub requests: Vec<OutboundRequest>,
    #[serde(rename = "resourceURL")]
    pub resource_url: String,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct DeliveryInfoList {
    #[serde(rename = "resourceURL")]
    pub resource_url: String,
    pub delivery_info: Vec<DeliveryInfo>,
}

// The delivery status of one recipient.
#[skip_serializing_none]
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct DeliveryInfo {
    /// The recipient's address, as it was spelt in the request.
    #[schema(example = "tel:+15555550101")]
    pub address: String,
    pub delivery_status: DeliveryStatus,
    /// Why delivery is impossible or uncertain.
    pub description: Option<String>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct DeliveryNotification {
    /// The `callbackData` that the partner gave, or the send request's id if it gave none.
    pub callback_data: String,
    pub delivery_info: DeliveryInfo,
}

// A subscription to inbound (MO) messages.
#[skip_serializing_none]
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[schema(as = Subscription)]
pub struct InboundSubscription {
    pub callback_reference: CallbackReference,
    #[serde(deserialize_with = "one_or_many")]
    pub destination_address: Vec<String>,
    /// The keyword: the first word of the messages that this subscription receives. If it is left
    /// out, the subscription receives the messages that match no keyword.
    pub criteria: Option<String>,
    pub client_correlator: Option<String>,
    #[serde(rename = "resourceURL")]
    #[schema(read_only)]
    pub resource_url: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct SubscriptionList {
    #[serde(rename = "subscription")]
    pub subscriptions: Vec<InboundSubscription>,
    #[serde(rename = "resourceURL")]
    pub resource_url: String,
}

// A subscription to delivery receipts (DLRs).
#[skip_serializing_none]
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct ReceiptSubscription {
    pub callback_reference: CallbackReference,
    /// The digits with which a recipient's international number must start. An empty value matches
    /// every recipient.
    #[serde(default)]
    pub filter_criteria: String,
    pub client_correlator: Option<String>,
    #[serde(rename = "resourceURL")]
    #[schema(read_only)]
    pub resource_url: Option<String>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct ReceiptSubscriptionList {
    #[serde(rename = "resourceURL")]
    pub resource_url: String,
    #[serde(rename = "deliveryReceiptSubscription")]
    pub subscriptions: Vec<ReceiptSubscription>,
}

// An inbound (MO) message.
#[skip_serializing_none]
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct InboundSms {
    #[schema(example = "tel:55501")]
    pub destination_address: String,
    #[schema(example = "tel:+15555550101")]
    pub sender_address: String,
    #[schema(example = "ORDER 2 rye")]
    pub message: String,
    #[schema(format = DateTime)]
    pub date_time: String,
    /// The message's URL. It is present only while the message waits in its registration (the
    /// polled queue).
    #[serde(rename = "resourceURL")]
    pub resource_url: Option<String>,
    pub message_id: String,
}

impl InboundSms {
    pub fn new(message: InboundMessage, resource_url: Option<String>) -> Self {
        Self {
            destination_address: message.to.uri(),
            sender_address: message.from.uri(),
            message: message.text,
            date_time: message.received_at.rfc3339(),
            resource_url,
            message_id: message.id.to_string(),
        }
    }
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct InboundList {
    #[serde(rename = "inboundSMSMessage")]
    pub messages: Vec<InboundSms>,
    /// How many messages are waiting in the registration (the polled queue) after this request.
    pub total_number_of_pending_messages: usize,
    pub number_of_messages_in_this_batch: usize,
    #[serde(rename = "resourceURL")]
    pub resource_url: String,
}

#[skip_serializing_none]
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct InboundNotification {
    pub callback_data: Option<String>,
    #[serde(rename = "inboundSMSMessage")]
    pub message: InboundSms,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct ErrorDocument {
    pub request_error: RequestError,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub enum RequestError {
    ServiceException(Exception),
    PolicyException(Exception),
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Exception {
    #[schema(example = "SVC0002")]
    pub message_id: &'static str,
    /// The standard's text for this fault, in which `%1` and `%2` stand for the variables. The
    /// cause follows after a colon.
    #[schema(example = "Invalid input value for message part %1: message is missing or empty")]
    pub text: String,
    #[schema(example = json!(["message"]))]
    pub variables: Vec<String>,
}
