//! The quirk `mistreat`: rules by which the simulator always mishandles one message, one phone or
//! one kind of PDU, while it treats all others well.

use serde::{Deserialize, Serialize};

use super::binds::{BindId, Binds};
use crate::network::smpp::codes::{command, status};
use crate::network::smpp::frame::Frame;

/// The body of a `rubbish` response: an id that never ends, and is no text.
const RUBBISH_BODY: [u8; 300] = [0xFF; 300];
/// The size of an `oversized` response's body, which is more than any ESME accepts.
const OVERSIZED_BODY_BYTES: usize = 200_000;

/// One rule. It matches the PDUs that meet all of its conditions.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Mistreatment {
    #[serde(default)]
    pub pdu: PduKind,
    /// The recipient of the message that is submitted or queried.
    pub phone: Option<String>,
    /// ASCII text that the submitted or queried part contains.
    pub text: Option<String>,
    pub with: Treatment,
    /// The `command_status` of a refusal.
    #[serde(default = "system_error")]
    pub status: u32,
}

fn system_error() -> u32 {
    status::ESME_RSYSERR
}

/// The kinds of request that a rule can mistreat.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum PduKind {
    #[default]
    SubmitSm,
    QuerySm,
    EnquireLink,
}

/// What the simulator does instead of answering a request properly.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Treatment {
    /// Closes the connection.
    HangUp,
    /// Sends `unbind`.
    Unbind,
    /// Responds with the rule's `status`.
    Refuse,
    /// Sends nothing.
    Ignore,
    /// Responds without an error, and with a body that makes no sense.
    Rubbish,
    /// Responds under a sequence number that no request has.
    WrongSequence,
    /// Responds with a PDU so long that the ESME must close the connection.
    Oversized,
}

/// What a rule's conditions are compared with.
pub struct Subject<'a> {
    pub pdu: PduKind,
    /// The recipient's digits, or an empty text for a request that is about no message.
    pub phone: &'a str,
    pub user_data: &'a [u8],
}

impl Mistreatment {
    fn matches(&self, subject: &Subject) -> bool {
        let is_phone = |phone: &String| phone.trim_start_matches('+') == subject.phone;
        let has_text = |text: &String| String::from_utf8_lossy(subject.user_data).contains(text);
        self.pdu == subject.pdu
            && self.phone.as_ref().is_none_or(is_phone)
            && self.text.as_ref().is_none_or(has_text)
    }

    /// The `command_status` with which this rule refuses a request, if it refuses it.
    pub fn refusal_status(&self) -> Option<u32> {
        match self.with {
            Treatment::Refuse => Some(self.status),
            _ => None,
        }
    }

    /// Mistreats a request that has arrived on `bind`.
    pub fn apply(&self, binds: &mut Binds, bind: BindId, request: &Frame) {
        let reply = match self.with {
            Treatment::HangUp => return binds.remove(bind),
            Treatment::Ignore => return,
            Treatment::Unbind => Frame::request(command::UNBIND, request.sequence, ""),
            Treatment::Refuse => request.response(self.status, ""),
            Treatment::Rubbish => request.response(status::ESME_ROK, &RUBBISH_BODY[..]),
            Treatment::WrongSequence => Frame {
                sequence: 0,
                ..request.generic_nack(self.status)
            },
            Treatment::Oversized => {
                request.response(status::ESME_ROK, vec![0; OVERSIZED_BODY_BYTES])
            }
        };
        binds.send(bind, reply);
    }
}

/// Returns the first of `rules` that matches a request.
pub fn find<'a>(rules: &'a [Mistreatment], subject: &Subject) -> Option<&'a Mistreatment> {
    rules.iter().find(|rule| rule.matches(subject))
}
