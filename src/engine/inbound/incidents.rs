//! The incidents that tell the operator why an inbound message, or a part of it, had no effect.

use crate::model::messaging::directory::Directory;
use crate::model::messaging::inbound_message::InboundMessage;
use crate::model::messaging::incident::{Incident, IncidentKind};
use crate::model::sms::address::Address;

/// Describes why a message has reached no partner.
pub fn unmatched(
    directory: &Directory,
    message: &InboundMessage,
    has_first_part: bool,
) -> Incident {
    let number = &message.to;
    let listeners = directory
        .partners()
        .filter(|partner| partner.profile.listens_on(number));

    let cause = match listeners.count() {
        _ if directory.is_voicemail_number(number) => {
            "no partner has subscribed to it, and the gateway answers only whole voicemail \
             commands for mailboxes that no partner hosts"
        }
        0 => "no partner has that number among its numbers",
        2.. if !has_first_part => {
            "its first part is missing, so it could be meant for any of the partners that share \
             the number"
        }
        _ => "no subscription or registration on that number matches its first word",
    };
    let detail = format!("an inbound message to {number} reached no partner: {cause}");
    about(message, IncidentKind::UnmatchedMessage, detail)
}

/// Describes a message to an application port (3GPP TS 23.040, 9.2.3.24.4). No partner API has a
/// field for the port.
pub fn ignored_port(message: &InboundMessage, port: u16) -> Incident {
    let detail = format!(
        "an inbound message to {} was addressed to application port {port}; the partner gets its \
         data as text, without the port",
        message.to
    );
    about(message, IncidentKind::IgnoredPdu, detail)
}

/// Describes parts of a long message that were dropped because they repeat an earlier message.
pub fn repeated_parts(phone: Address, number: &Address) -> Incident {
    let detail = format!(
        "parts of a long inbound message to {number} were dropped, because they only repeat parts \
         of the phone's previous message"
    );
    Incident::new(IncidentKind::IgnoredPdu, detail).with_number(phone)
}

fn about(message: &InboundMessage, kind: IncidentKind, detail: String) -> Incident {
    Incident::new(kind, detail)
        .with_number(message.from.clone())
        .with_message(message.id)
}
