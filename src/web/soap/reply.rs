//! Writing responses and faults. Clients match the prefixes literally, so they never change.

use super::envelope::MUST_UNDERSTAND;
use super::forms::Form;
use super::operations::{Answer, Operation};
use crate::model::fault::{Fault, FaultKind};
use crate::model::messaging::callback_style::SoapVersion;
use crate::model::messaging::delivery::Status;
use crate::model::messaging::message::InboundMessage;
use crate::web::xml::Writer;

pub fn envelope(
    form: &Form,
    header: impl FnOnce(&mut Writer),
    body: impl FnOnce(&mut Writer),
) -> String {
    let namespaces = [
        ("xmlns:soapenv", form.version.namespace()),
        ("xmlns:xsi", "http://www.w3.org/2001/XMLSchema-instance"),
    ];
    let mut writer = Writer::default();
    writer.element("soapenv:Envelope", &namespaces, |writer| {
        header(writer);
        writer.element("soapenv:Body", &[], body);
    });
    writer.finish()
}

/// A `DeliveryInformation`.
pub fn delivery(writer: &mut Writer, name: &str, address: &str, status: Status) {
    writer.element(name, &[], |writer| {
        writer.leaf("address", address);
        writer.leaf("deliveryStatus", status.name());
    });
}

/// An `SmsMessage`.
pub fn message(writer: &mut Writer, name: &str, form: &Form, message: &InboundMessage) {
    writer.element(name, &[], |writer| {
        writer.leaf("message", &message.text);
        writer.leaf("senderAddress", &form.uri(&message.from));
        writer.leaf("smsServiceActivationNumber", &form.uri(&message.to));
        if form.has_date_time() {
            writer.leaf("dateTime", &message.received_at.rfc3339());
        }
    });
}

pub fn answer(form: &Form, operation: Operation, answer: &Answer) -> String {
    const RESULT: &str = "ns1:result";
    let (name, namespace) = (
        format!("ns1:{}Response", operation.name()),
        form.operations(operation.service()),
    );
    let results = |writer: &mut Writer| match answer {
        Answer::Nothing => {}
        Answer::Request(id) => writer.leaf(RESULT, &id.to_string()),
        Answer::Statuses(all) => all
            .iter()
            .for_each(|one| delivery(writer, RESULT, &one.written, one.delivery.reported_status())),
        Answer::Messages(all) => all
            .iter()
            .for_each(|one| message(writer, RESULT, form, one)),
    };
    envelope(
        form,
        |_| {},
        |writer| writer.element(&name, &[("xmlns:ns1", &namespace)], results),
    )
}

pub fn fault(form: &Form, fault: &Fault) -> String {
    let habits = form.habits();
    let own = habits
        .own_faults
        .iter()
        .find(|(kind, ..)| *kind == fault.kind);
    let (id, template) = own.map_or((fault.kind.id(), fault.kind.text()), |(_, id, text)| {
        (*id, *text)
    });
    let text = if habits.bare_faults {
        fault.fill(template)
    } else {
        template.to_owned()
    };
    let reason = if habits.bare_faults {
        format!("{text}: {fault}")
    } else {
        fault.to_string()
    };
    let exception = |writer: &mut Writer| {
        let name = if id.starts_with("POL") {
            "ns1:PolicyException"
        } else {
            "ns1:ServiceException"
        };
        writer.element(name, &[("xmlns:ns1", &form.common())], |writer| {
            writer.leaf("messageId", id);
            writer.leaf("text", &text);
            fault
                .variables
                .iter()
                .for_each(|variable| writer.leaf("variables", variable));
        });
    };
    let (code_11, code_12) = match fault.kind {
        FaultKind::Invalid if fault.variables == [MUST_UNDERSTAND] => {
            ("soapenv:MustUnderstand", "soapenv:MustUnderstand")
        }
        kind if kind.is_passing() => ("soapenv:Server", "soapenv:Receiver"),
        _ => ("soapenv:Client", "soapenv:Sender"),
    };
    let content = |writer: &mut Writer| match form.version {
        SoapVersion::Soap11 => {
            writer.leaf("faultcode", if habits.bare_faults { id } else { code_11 });
            writer.leaf("faultstring", &reason);
            writer.element("detail", &[], exception);
        }
        SoapVersion::Soap12 => {
            writer.element("soapenv:Code", &[], |writer| {
                writer.leaf("soapenv:Value", code_12)
            });
            writer.element("soapenv:Reason", &[], |writer| {
                writer.element("soapenv:Text", &[("xml:lang", "en")], |writer| {
                    writer.text(&reason)
                });
            });
            writer.element("soapenv:Detail", &[], exception);
        }
    };
    envelope(
        form,
        |_| {},
        |writer| writer.element("soapenv:Fault", &[], content),
    )
}
