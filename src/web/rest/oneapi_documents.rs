//! The documents that OneAPI's clients expect in another shape than OMA's schema gives them.

use serde::Serialize;
use serde_with::skip_serializing_none;

use super::documents::{CallbackReference, InboundSms};

/// The response to a receipt subscription that came as a form or as flat JSON.
///
/// It has only the fields of `DeliveryReceiptSubscription` in GSMA's reference clients, because the
/// Java client fails on any other field.
#[derive(Serialize)]
pub struct OneApiReceiptSubscriptionDocument<'a> {
    #[serde(rename = "deliveryReceiptSubscription")]
    root: OneApiReceiptSubscription<'a>,
}

#[derive(Serialize)]
struct OneApiReceiptSubscription<'a> {
    #[serde(rename = "callbackReference")]
    callback_reference: CallbackReference,
    #[serde(rename = "resourceURL")]
    resource_url: &'a str,
}

impl<'a> OneApiReceiptSubscriptionDocument<'a> {
    pub fn new(reference: CallbackReference, resource_url: &'a str) -> Self {
        let callback_reference = CallbackReference {
            notification_format: None,
            ..reference
        };
        let root = OneApiReceiptSubscription {
            callback_reference,
            resource_url,
        };
        Self { root }
    }
}

/// The callback for an inbound (MO) message in the dialect `infobip`: a list of one message.
///
/// Infobip's Python and Ruby clients read the list under `inboundSMSMessageList`. Its Java, .NET
/// and PHP clients read the list's fields at the top level. Each client skips the fields that it
/// does not know, so the document has the list in both places.
#[derive(Serialize)]
pub struct InfobipReceptionNotice<'a> {
    #[serde(rename = "inboundSMSMessageList")]
    root: InfobipMessageList<'a>,
    #[serde(flatten)]
    top_level: InfobipMessageList<'a>,
}

#[skip_serializing_none]
#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "camelCase")]
struct InfobipMessageList<'a> {
    #[serde(rename = "inboundSMSMessage")]
    messages: [&'a InboundSms; 1],
    number_of_messages_in_this_batch: usize,
    total_number_of_pending_messages: usize,
    callback_data: Option<&'a str>,
}

impl<'a> InfobipReceptionNotice<'a> {
    pub fn new(message: &'a InboundSms, callback_data: Option<&'a str>) -> Self {
        let list = InfobipMessageList {
            messages: [message],
            number_of_messages_in_this_batch: 1,
            total_number_of_pending_messages: 0,
            callback_data,
        };
        Self {
            root: list,
            top_level: list,
        }
    }
}
