//! Writing the SOAP callbacks: `notifySmsDeliveryReceipt` for a delivery receipt (DLR), and
//! `notifySmsReception` for an inbound (MO) message.

use md5::{Digest, Md5};

use super::reply::{write_delivery_information, write_envelope, write_sms_message};
use super::service::Service;
use super::wire_format::WireFormat;
use crate::model::messaging::notification::{Callback, Notification};
use crate::model::partner::Partner;
use crate::model::time::Timestamp;
use crate::web::xml::Writer;

/// Returns the media type and the envelope of a callback.
///
/// The envelope follows the Parlay X release of the request that asked for the callback, and the
/// vendor dialect that the partner has now.
pub fn write(callback: &Callback, partner: &Partner, now: Timestamp) -> (&'static str, String) {
    let format = WireFormat::for_callback(&callback.target.style, partner.profile.dialect);
    let envelope = write_envelope(
        &format,
        |writer| write_notify_header(writer, &format, callback, partner, now),
        |writer| write_operation(writer, &format, callback),
    );
    (format.version.media_type(), envelope)
}

fn write_operation(writer: &mut Writer, format: &WireFormat, callback: &Callback) {
    let namespace = format.operation_namespace(Service::Notification);
    let attributes = [("xmlns:ns2", namespace.as_str())];
    let correlator = &callback.target.correlator;

    match &callback.notification {
        Notification::Receipt {
            address, status, ..
        } => {
            writer.element("ns2:notifySmsDeliveryReceipt", &attributes, |writer| {
                writer.text_element("ns2:correlator", correlator);
                write_delivery_information(writer, "ns2:deliveryStatus", address, *status);
            });
        }
        Notification::Reception(message) => {
            let correlator_element = format.dialect_rules().reception_correlator_element;
            writer.element("ns2:notifySmsReception", &attributes, |writer| {
                writer.text_element(correlator_element, correlator);
                write_sms_message(writer, "ns2:message", format, message);
            });
        }
    }
}

/// Writes a SOAP `Header` with Huawei's `NotifySOAPHeader`, if the dialect has one.
fn write_notify_header(
    writer: &mut Writer,
    format: &WireFormat,
    callback: &Callback,
    partner: &Partner,
    now: Timestamp,
) {
    let Some(namespace) = format.dialect_rules().notify_header_namespace else {
        return;
    };
    writer.element("soapenv:Header", &[], |writer| {
        let attributes = [("xmlns:ns1", namespace)];
        writer.element("ns1:NotifySOAPHeader", &attributes, |writer| {
            write_notify_fields(writer, format, callback, partner, now);
        });
    });
}

fn write_notify_fields(
    writer: &mut Writer,
    format: &WireFormat,
    callback: &Callback,
    partner: &Partner,
    now: Timestamp,
) {
    let profile = &partner.profile;
    let timestamp = now.utc().format("%Y%m%d%H%M%S").to_string();

    // The gateway authenticates itself to the partner with MD5(id + password + timestamp).
    if let Some(notify_id) = &profile.notify_id {
        let password = partner.secrets.notify_password.expose();
        let digest = Md5::digest([notify_id, password, &timestamp].concat());
        writer.text_element("ns1:spRevId", notify_id);
        writer.text_element("ns1:spRevpassword", &hex::encode(digest));
    }

    let service_id = format.service_id.as_ref().or(profile.service_id.as_ref());
    writer.text_element("ns1:spId", &partner.id);
    writer.text_element("ns1:serviceId", service_id.map_or("", String::as_str));

    match &callback.notification {
        Notification::Reception(message) => {
            writer.text_element("ns1:timeStamp", &timestamp);
            writer.text_element("ns1:linkid", &message.id.to_string());
        }
        // A delivery receipt's header has a timestamp only if the partner needs it to check the MD5
        // digest in `spRevpassword`.
        Notification::Receipt { .. } => {
            if profile.notify_id.is_some() {
                writer.text_element("ns1:timeStamp", &timestamp);
            }
        }
    }
    writer.text_element("ns1:traceUniqueID", &callback.id.to_string());
}
