//! Writing the REST callbacks: `deliveryInfoNotification` for a delivery receipt (DLR), and
//! `inboundSMSMessageNotification` for an inbound (MO) message. The dialect `infobip` has
//! `inboundSMSMessageList` for an inbound message instead.

use super::Syntax;
use super::documents::{
    DeliveryInfo, DeliveryNotification, InboundNotification, InboundSms, ReceiptNotice,
    ReceptionNotice,
};
use super::oneapi_documents::InfobipReceptionNotice;
use crate::model::messaging::notification::{Callback, Notification};
use crate::model::partner::{Dialect, Partner};

/// Returns the media type and the body of a callback, in the partner's dialect.
pub fn write(
    callback: &Callback,
    partner: &Partner,
    syntax: Syntax,
) -> serde_json::Result<(&'static str, String)> {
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
        // Infobip's clients read only JSON, so a partner that asks for XML gets OMA's document.
        Notification::Reception(message)
            if partner.profile.dialect == Dialect::Infobip && !syntax.is_xml =>
        {
            let message = InboundSms::new(message, None);
            syntax.write(&InfobipReceptionNotice::new(
                &message,
                callback_data.as_deref(),
            ))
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
