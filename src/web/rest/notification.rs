//! Writing the REST callbacks: `deliveryInfoNotification` for a delivery receipt (DLR), and
//! `inboundSMSMessageNotification` for an inbound (MO) message.

use super::Syntax;
use super::documents::{
    DeliveryInfo, DeliveryNotification, InboundNotification, InboundSms, ReceiptNotice,
    ReceptionNotice,
};
use crate::model::messaging::notification::{Callback, Notification};

/// Returns the media type and the body of a callback.
pub fn write(callback: &Callback, syntax: Syntax) -> (&'static str, String) {
    let correlator = &callback.target.correlator;
    let callback_data = if correlator.is_empty() {
        None
    } else {
        Some(correlator.clone())
    };

    match callback.notification.clone() {
        Notification::Receipt {
            request,
            address,
            status,
            ..
        } => {
            let root = DeliveryNotification {
                callback_data: callback_data.unwrap_or_else(|| request.to_string()),
                delivery_info: DeliveryInfo {
                    address,
                    delivery_status: status,
                    description: None,
                },
            };
            syntax.write(&ReceiptNotice { root })
        }
        Notification::Reception(message) => {
            let root = InboundNotification {
                callback_data,
                message: InboundSms::new(message, None),
            };
            syntax.write(&ReceptionNotice { root })
        }
    }
}
