//! Writing SOAP responses and faults, and the elements that notifications share with them.
//!
//! Many clients match namespace prefixes such as `ns1:result` literally, so those must not change.

use super::call::Output;
use super::envelope::MUST_UNDERSTAND;
use super::operation::Operation;
use super::wire_format::WireFormat;
use crate::model::fault::{Fault, FaultKind};
use crate::model::messaging::callback_style::SoapVersion;
use crate::model::messaging::delivery::DeliveryStatus;
use crate::model::messaging::inbound_message::InboundMessage;
use crate::web::xml::Writer;

/// Writes a whole envelope. `write_header` writes the `Header` element if there is to be one, and
/// `write_body` writes the content of the `Body`.
pub fn write_envelope(
    format: &WireFormat,
    write_header: impl FnOnce(&mut Writer),
    write_body: impl FnOnce(&mut Writer),
) -> String {
    let namespaces = [
        ("xmlns:soapenv", format.version.namespace()),
        ("xmlns:xsi", "http://www.w3.org/2001/XMLSchema-instance"),
    ];
    let mut writer = Writer::default();
    writer.element("soapenv:Envelope", &namespaces, |writer| {
        write_header(writer);
        writer.element("soapenv:Body", &[], write_body);
    });
    writer.finish()
}

fn no_header(_: &mut Writer) {}

/// Writes an element of the Parlay X type `DeliveryInformation`.
pub fn write_delivery_information(
    writer: &mut Writer,
    name: &str,
    address: &str,
    status: DeliveryStatus,
) {
    writer.element(name, &[], |writer| {
        writer.text_element("address", address);
        writer.text_element("deliveryStatus", status.name());
    });
}

/// Writes an element of the Parlay X type `SmsMessage`.
pub fn write_sms_message(
    writer: &mut Writer,
    name: &str,
    format: &WireFormat,
    message: &InboundMessage,
) {
    let sender = format.address_uri(&message.from);
    let activation_number = format.address_uri(&message.to);
    writer.element(name, &[], |writer| {
        writer.text_element("message", &message.text);
        writer.text_element("senderAddress", &sender);
        writer.text_element("smsServiceActivationNumber", &activation_number);
        if format.has_date_time() {
            writer.text_element("dateTime", &message.received_at.rfc3339());
        }
    });
}

/// Returns the envelope of an operation's response.
pub fn write_response(format: &WireFormat, operation: Operation, output: &Output) -> String {
    let name = format!("ns1:{}Response", operation.name());
    let namespace = format.operation_namespace(operation.service());
    write_envelope(format, no_header, |writer| {
        writer.element(&name, &[("xmlns:ns1", &namespace)], |writer| {
            write_results(writer, format, output);
        });
    })
}

fn write_results(writer: &mut Writer, format: &WireFormat, output: &Output) {
    const RESULT: &str = "ns1:result";
    match output {
        Output::Empty => {}
        Output::RequestIdentifier(id) => writer.text_element(RESULT, &id.to_string()),
        Output::DeliveryStatuses(recipients) => {
            for recipient in recipients {
                let status = recipient.delivery.reported_status();
                write_delivery_information(writer, RESULT, &recipient.written, status);
            }
        }
        Output::ReceivedMessages(messages) => {
            for message in messages {
                write_sms_message(writer, RESULT, format, message);
            }
        }
    }
}

/// Returns the envelope of a fault, whose detail is a `ServiceException` or a `PolicyException`.
pub fn write_fault(format: &WireFormat, fault: &Fault) -> String {
    let rules = format.dialect_rules();
    let (id, template) = rules.fault_id_and_text(fault.kind);

    let mut code = standard_fault_code(format.version, fault);
    let mut text = template.to_owned();
    let mut reason = fault.to_string();
    if rules.has_bare_faults {
        text = fault.fill_template(template);
        reason = format!("{text}: {reason}");
        if format.version == SoapVersion::Soap11 {
            code = id;
        }
    }

    let write_detail =
        |writer: &mut Writer| write_exception(writer, format, id, &text, &fault.variables);
    write_envelope(format, no_header, |writer| {
        writer.element("soapenv:Fault", &[], |writer| match format.version {
            SoapVersion::Soap11 => {
                writer.text_element("faultcode", code);
                writer.text_element("faultstring", &reason);
                writer.element("detail", &[], write_detail);
            }
            SoapVersion::Soap12 => {
                writer.element("soapenv:Code", &[], |writer| {
                    writer.text_element("soapenv:Value", code);
                });
                writer.element("soapenv:Reason", &[], |writer| {
                    let language = [("xml:lang", "en")];
                    writer.element("soapenv:Text", &language, |writer| writer.text(&reason));
                });
                writer.element("soapenv:Detail", &[], write_detail);
            }
        });
    })
}

/// Returns SOAP's own code for a fault. The code blames the server if a retry may succeed.
fn standard_fault_code(version: SoapVersion, fault: &Fault) -> &'static str {
    if fault.kind == FaultKind::Invalid && fault.variables == [MUST_UNDERSTAND] {
        return "soapenv:MustUnderstand";
    }

    let is_transient = fault.kind.is_transient();
    match version {
        SoapVersion::Soap11 if is_transient => "soapenv:Server",
        SoapVersion::Soap11 => "soapenv:Client",
        SoapVersion::Soap12 if is_transient => "soapenv:Receiver",
        SoapVersion::Soap12 => "soapenv:Sender",
    }
}

fn write_exception(
    writer: &mut Writer,
    format: &WireFormat,
    id: &str,
    text: &str,
    variables: &[String],
) {
    let name = if id.starts_with("POL") {
        "ns1:PolicyException"
    } else {
        "ns1:ServiceException"
    };
    let namespace = format.exception_namespace();
    writer.element(name, &[("xmlns:ns1", &namespace)], |writer| {
        writer.text_element("messageId", id);
        writer.text_element("text", text);
        for variable in variables {
            writer.text_element("variables", variable);
        }
    });
}
