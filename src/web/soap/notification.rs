//! Writing the SOAP callbacks: `notifySmsDeliveryReceipt` for a delivery receipt (DLR), and
//! `notifySmsReception` for an inbound (MO) message.

use md5::{Digest, Md5};

use super::prefixes::Prefixes;
use super::reply::{write_delivery_information, write_envelope, write_sms_message};
use super::service::Service;
use super::wire_format::WireFormat;
use crate::model::messaging::notification::{Callback, Notification};
use crate::model::partner::{NotifyPasswordForm, Partner};
use crate::model::time::Timestamp;
use crate::web::xml::{Namespace, Writer};

/// Returns the media type and the envelope of a callback.
///
/// The envelope follows the Parlay X release of the request that asked for the callback, and the
/// vendor dialect and XML prefixes that the partner has at the time of writing.
pub fn write(callback: &Callback, partner: &Partner, now: Timestamp) -> (&'static str, String) {
    let format = WireFormat::for_callback(&callback.target.style, partner.profile.dialect);
    let prefixes = Prefixes::NOTIFICATION.overridden_by(&partner.profile.xml_prefixes);

    let write_header = |writer: &mut Writer| {
        let Some(uri) = format.dialect_rules().notify_header_namespace else {
            return;
        };
        let prefix = prefixes.header;
        let namespace = Namespace { prefix, uri };
        writer.prefixed_element(prefixes.envelope, "Header", &[], |writer| {
            writer.declaring_element(namespace, "NotifySOAPHeader", &[], |writer| {
                write_notify_fields(writer, prefix, &format, callback, partner, now);
            });
        });
    };
    let envelope = write_envelope(format.version, prefixes.envelope, write_header, |writer| {
        write_operation(writer, prefixes.operation, &format, callback);
    });
    (format.version.media_type(), envelope)
}

fn write_operation(writer: &mut Writer, prefix: &str, format: &WireFormat, callback: &Callback) {
    let uri = &format.operation_namespace(Service::Notification);
    let namespace = Namespace { prefix, uri };
    let correlator = &callback.target.correlator;

    match &callback.notification {
        Notification::Receipt {
            address, status, ..
        } => {
            writer.declaring_element(namespace, "notifySmsDeliveryReceipt", &[], |writer| {
                writer.prefixed_text_element(prefix, "correlator", correlator);
                writer.prefixed_element(prefix, "deliveryStatus", &[], |writer| {
                    write_delivery_information(writer, address, *status);
                });
            });
        }
        Notification::Reception(message) => {
            let correlator_element = format.dialect_rules().reception_correlator_element;
            writer.declaring_element(namespace, "notifySmsReception", &[], |writer| {
                writer.prefixed_text_element(prefix, correlator_element, correlator);
                writer.prefixed_element(prefix, "message", &[], |writer| {
                    write_sms_message(writer, format, message);
                });
            });
        }
    }
}

/// Writes the content of Huawei's `NotifySOAPHeader`.
fn write_notify_fields(
    writer: &mut Writer,
    prefix: &str,
    format: &WireFormat,
    callback: &Callback,
    partner: &Partner,
    now: Timestamp,
) {
    let profile = &partner.profile;
    let local_time = profile.time_zone.local_time(now);
    let timestamp = local_time.format("%Y%m%d%H%M%S").to_string();
    let mut write_field = |name: &str, text: &str| writer.prefixed_text_element(prefix, name, text);

    if let Some(notify_id) = &profile.notify_id {
        let password = notify_password(partner, notify_id, &timestamp);
        write_field("spRevId", notify_id);
        write_field("spRevpassword", &password);
    }

    let service_id = format.service_id.as_ref().or(profile.service_id.as_ref());
    write_field("spId", &partner.id);
    write_field("serviceId", service_id.map_or("", String::as_str));

    match &callback.notification {
        Notification::Reception(message) => {
            write_field("timeStamp", &timestamp);
            write_field("linkid", &message.id.to_string());
        }
        // A delivery receipt's header has a timestamp only together with `spRevpassword`, whose
        // digest covers the timestamp.
        Notification::Receipt { .. } => {
            if profile.notify_id.is_some() {
                write_field("timeStamp", &timestamp);
            }
        }
    }
    write_field("traceUniqueID", &callback.id.to_string());
}

/// Returns the value of `spRevpassword`, with which the gateway authenticates itself to a partner.
///
/// The digest is in upper-case hexadecimal, because partners' handlers compare it as text.
fn notify_password(partner: &Partner, notify_id: &str, timestamp: &str) -> String {
    let password = partner.secrets.notify_password.expose();
    match partner.profile.notify_password_form {
        NotifyPasswordForm::Digest => {
            hex::encode_upper(Md5::digest([notify_id, password, timestamp].concat()))
        }
        NotifyPasswordForm::Plain => password.to_owned(),
    }
}
