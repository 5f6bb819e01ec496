//! Writing `notifySmsDeliveryReceipt` and `notifySmsReception`.

use md5::{Digest, Md5};

use super::forms::{Form, Service};
use super::reply;
use crate::model::messaging::notification::{Callback, Notification};
use crate::model::partner::Partner;
use crate::model::time::Timestamp;
use crate::web::xml::Writer;

/// The media type and the envelope, in the generation that asked for it and the partner's dialect.
pub fn write(callback: &Callback, partner: &Partner, now: Timestamp) -> (&'static str, String) {
    let form = Form::from_style(&callback.target.style, partner.profile.dialect);
    let namespace = form.operations(Service::Notification);
    let (namespace, correlator) = (
        [("xmlns:ns2", namespace.as_str())],
        &callback.target.correlator,
    );
    let body = |writer: &mut Writer| match &callback.news {
        Notification::Receipt {
            address, status, ..
        } => writer.element("ns2:notifySmsDeliveryReceipt", &namespace, |writer| {
            writer.leaf("ns2:correlator", correlator);
            reply::delivery(writer, "ns2:deliveryStatus", address, *status);
        }),
        Notification::Reception(message) => {
            writer.element("ns2:notifySmsReception", &namespace, |writer| {
                writer.leaf(form.habits().reception_correlator, correlator);
                reply::message(writer, "ns2:message", &form, message);
            })
        }
    };
    (
        form.version.media_type(),
        reply::envelope(
            &form,
            |writer| header(writer, &form, callback, partner, now),
            body,
        ),
    )
}

fn header(
    writer: &mut Writer,
    form: &Form,
    callback: &Callback,
    partner: &Partner,
    now: Timestamp,
) {
    let Some(namespace) = form.habits().notify_header else {
        return;
    };
    let (profile, stamp) = (
        &partner.profile,
        now.utc().format("%Y%m%d%H%M%S").to_string(),
    );
    let link = if let Notification::Reception(message) = &callback.news {
        Some(message.id.to_string())
    } else {
        None
    };
    let fields = |writer: &mut Writer| {
        if let Some(id) = &profile.notify_id {
            let digest =
                Md5::digest([id, partner.secrets.notify_password.expose(), &stamp].concat());
            writer.leaf("ns1:spRevId", id);
            writer.leaf("ns1:spRevpassword", &hex::encode(digest));
        }
        writer.leaf("ns1:spId", &partner.id);
        writer.leaf(
            "ns1:serviceId",
            form.service_id
                .as_ref()
                .or(profile.service_id.as_ref())
                .map_or("", String::as_str),
        );
        // A receipt has a time only where the password needs it.
        if link.is_some() || profile.notify_id.is_some() {
            writer.leaf("ns1:timeStamp", &stamp);
        }
        link.iter().for_each(|link| writer.leaf("ns1:linkid", link));
        writer.leaf("ns1:traceUniqueID", &callback.id.to_string());
    };
    writer.element("soapenv:Header", &[], |writer| {
        writer.element("ns1:NotifySOAPHeader", &[("xmlns:ns1", namespace)], fields)
    });
}
