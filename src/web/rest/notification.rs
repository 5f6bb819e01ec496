//! Writing `deliveryInfoNotification` and `inboundSMSMessageNotification`.

use super::Syntax;
use super::documents::{
    DeliveryInfo, DeliveryNotification, InboundNotification, InboundSms, ReceiptNotice,
    ReceptionNotice,
};
use crate::model::messaging::notification::{Callback, Notification};

/// The media type and the body.
pub fn write(callback: &Callback, syntax: Syntax) -> (&'static str, String) {
    let callback_data = Some(callback.target.correlator.clone()).filter(|data| !data.is_empty());
    match callback.news.clone() {
        Notification::Receipt {
            request,
            address,
            status,
            ..
        } => {
            let delivery_info = DeliveryInfo {
                address,
                delivery_status: status,
                description: None,
            };
            let callback_data = callback_data.unwrap_or_else(|| request.to_string());
            syntax.write(&ReceiptNotice {
                root: DeliveryNotification {
                    callback_data,
                    delivery_info,
                },
            })
        }
        Notification::Reception(message) => syntax.write(&ReceptionNotice {
            root: InboundNotification {
                callback_data,
                message: InboundSms::of(message, None),
            },
        }),
    }
}
