//! Writing SOAP responses and faults, and the elements that notifications share with them.

use super::call::Output;
use super::envelope::MUST_UNDERSTAND;
use super::operation::Operation;
use super::prefixes::Prefixes;
use super::wire_format::WireFormat;
use crate::model::fault::{Fault, FaultKind};
use crate::model::messaging::callback_style::SoapVersion;
use crate::model::messaging::delivery::DeliveryStatus;
use crate::model::messaging::inbound_message::InboundMessage;
use crate::web::xml::{self, Namespace, Writer};

/// Writes a whole envelope, whose own elements have `prefix`. `write_header` writes the `Header`
/// element if there is to be one, and `write_body` writes the content of the `Body`.
pub fn write_envelope(
    version: SoapVersion,
    prefix: &str,
    write_header: impl FnOnce(&mut Writer),
    write_body: impl FnOnce(&mut Writer),
) -> String {
    let uri = version.namespace();
    let namespace = Namespace { prefix, uri };
    let attributes = [("xmlns:xsi", "http://www.w3.org/2001/XMLSchema-instance")];

    let mut writer = Writer::default();
    writer.declaring_element(namespace, "Envelope", &attributes, |writer| {
        write_header(writer);
        writer.prefixed_element(prefix, "Body", &[], write_body);
    });
    writer.finish()
}

fn no_header(_: &mut Writer) {}

/// Writes the content of an element of the Parlay X type `DeliveryInformation`. `address` is the
/// recipient as the partner wrote it, which may be any text.
pub fn write_delivery_information(writer: &mut Writer, address: &str, status: DeliveryStatus) {
    writer.text_element("address", &xml::any_uri(address));
    writer.text_element("deliveryStatus", status.name());
}

/// Writes the content of an element of the Parlay X type `SmsMessage`.
pub fn write_sms_message(writer: &mut Writer, format: &WireFormat, message: &InboundMessage) {
    let sender = format.address_uri(&message.from);
    let activation_number = format.address_uri(&message.to);

    writer.text_element("message", &message.text);
    writer.text_element("senderAddress", &sender);
    writer.text_element("smsServiceActivationNumber", &activation_number);
    if format.has_date_time() {
        writer.text_element("dateTime", &message.received_at.rfc3339());
    }
}

/// Returns the envelope of an operation's response.
pub fn write_response(format: &WireFormat, operation: Operation, output: &Output) -> String {
    let prefixes = format.response_prefixes();
    let name = format!("{}Response", operation.name());
    let namespace = Namespace {
        prefix: prefixes.operation,
        uri: &format.operation_namespace(operation.service()),
    };

    write_envelope(format.version, prefixes.envelope, no_header, |writer| {
        writer.declaring_element(namespace, &name, &[], |writer| {
            write_results(writer, prefixes.operation, format, output);
        });
    })
}

fn write_results(writer: &mut Writer, prefix: &str, format: &WireFormat, output: &Output) {
    const RESULT: &str = "result";
    match output {
        Output::Empty => {}
        Output::RequestIdentifier(id) => {
            writer.prefixed_text_element(prefix, RESULT, &id.to_string());
        }
        Output::DeliveryStatuses(recipients) => {
            for recipient in recipients {
                let status = recipient.delivery.reported_status();
                writer.prefixed_element(prefix, RESULT, &[], |writer| {
                    write_delivery_information(writer, &recipient.written, status);
                });
            }
        }
        Output::ReceivedMessages(messages) => {
            for message in messages {
                writer.prefixed_element(prefix, RESULT, &[], |writer| {
                    write_sms_message(writer, format, message);
                });
            }
        }
    }
}

/// Returns the envelope of a fault, whose detail is a `ServiceException` or a `PolicyException`.
pub fn write_fault(format: &WireFormat, fault: &Fault) -> String {
    let rules = format.dialect_rules();
    let (id, template) = rules.fault_id_and_text(fault.kind);
    let prefix = format.response_prefixes().envelope;

    // A fault code is a name in the envelope's namespace (SOAP 1.1, section 4.4.1). The element
    // `faultcode` is outside that namespace, so the code needs a prefix even if the envelope has
    // none. `Fault` then declares the default prefix.
    let mut code_prefix = prefix;
    let mut declarations = Vec::new();
    let declaration = format!("xmlns:{}", Prefixes::RESPONSE.envelope);
    if prefix.is_empty() {
        code_prefix = Prefixes::RESPONSE.envelope;
        declarations.push((declaration.as_str(), format.version.namespace()));
    }

    let code_name = standard_fault_code(format.version, fault);
    let mut code = format!("{code_prefix}:{code_name}");
    let mut text = template.to_owned();
    let mut reason = fault.to_string();
    if rules.has_bare_faults {
        text = fault.fill_template(template);
        reason = format!("{text}: {reason}");
        if format.version == SoapVersion::Soap11 {
            code = id.to_owned();
        }
    }

    let write_detail =
        |writer: &mut Writer| write_exception(writer, format, id, &text, &fault.variables);
    let write_content = |writer: &mut Writer| match format.version {
        SoapVersion::Soap11 => {
            writer.text_element("faultcode", &code);
            writer.text_element("faultstring", &reason);
            writer.element("detail", &[], write_detail);
        }
        SoapVersion::Soap12 => {
            writer.prefixed_element(prefix, "Code", &[], |writer| {
                writer.prefixed_text_element(prefix, "Value", &code);
            });
            writer.prefixed_element(prefix, "Reason", &[], |writer| {
                let language = [("xml:lang", "en")];
                writer.prefixed_element(prefix, "Text", &language, |writer| writer.text(&reason));
            });
            writer.prefixed_element(prefix, "Detail", &[], write_detail);
        }
    };
    write_envelope(format.version, prefix, no_header, |writer| {
        writer.prefixed_element(prefix, "Fault", &declarations, write_content);
    })
}

/// Returns SOAP's own code for a fault, without a prefix. The code blames the server if a retry may
/// succeed.
fn standard_fault_code(version: SoapVersion, fault: &Fault) -> &'static str {
    if fault.kind == FaultKind::Invalid && fault.variables == [MUST_UNDERSTAND] {
        return "MustUnderstand";
    }

    let is_transient = fault.kind.is_transient();
    match version {
        SoapVersion::Soap11 if is_transient => "Server",
        SoapVersion::Soap11 => "Client",
        SoapVersion::Soap12 if is_transient => "Receiver",
        SoapVersion::Soap12 => "Sender",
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
        "PolicyException"
    } else {
        "ServiceException"
    };
    let namespace = Namespace {
        prefix: format.response_prefixes().operation,
        uri: &format.exception_namespace(),
    };
    writer.declaring_element(namespace, name, &[], |writer| {
        writer.text_element("messageId", id);
        writer.text_element("text", text);
        for variable in variables {
            writer.text_element("variables", variable);
        }
    });
}
