//! The MSISDNs for which the simulator has a fixed outcome. Messages to all others are delivered.

use crate::network::smpp::codes::{message_state, status};

/// A submit to this number makes the simulator close the connection without a response.
pub const DROPS_THE_BIND: &str = "15555550199";

/// What the simulator does with one submitted part.
#[derive(Clone, Copy)]
pub enum SubmitOutcome {
    /// The part is accepted and reaches this `message_state`, and a DLR reports that.
    Reported(u8),
    /// The part is accepted and reaches this `message_state`, but only `query_sm` shows that.
    Unreported(u8),
    /// The part is refused with this `command_status`.
    Refused(u32),
}

/// The outcome of a part that is sent to `msisdn`. Parts are numbered from 1.
pub fn outcome_for(msisdn: &str, part_number: u8) -> SubmitOutcome {
    use SubmitOutcome::{Refused, Reported, Unreported};

    match msisdn {
        "15555550191" => Reported(message_state::UNDELIVERABLE),
        "15555550192" => Reported(message_state::EXPIRED),
        "15555550193" => Refused(status::ESME_RINVDSTADR),
        "15555550194" => Reported(message_state::UNKNOWN),
        "15555550195" => Unreported(message_state::DELIVERED),
        "15555550196" => Unreported(message_state::ENROUTE),
        "15555550197" if part_number == 2 => Reported(message_state::UNDELIVERABLE),
        "15555550198" => Refused(status::ESME_RMSGQFUL),
        _ => Reported(message_state::DELIVERED),
    }
}
