//! The SMPP 3.4 client: the gateway as an ESME.
//!
//! It sends MT messages (`submit_sm`), asks about them (`query_sm`), and receives MO messages and
//! delivery receipts, or DLRs (`deliver_sm` and `data_sm`).
//!
//! | File | Job |
//! |---|---|
//! | `link` | One SMSC: the settings, pacer and counters that its binds share |
//! | `rebind` | One task for each bind, which binds again whenever the bind is lost |
//! | `connection` | Connecting, sending the bind request, and buffered I/O |
//! | `session`, `pending_acks` | The event loop of a bound connection |
//! | `window` | A bind's outstanding `submit_sm` and `query_sm` requests |
//! | `pacer` | The rate limit, and the pause after the SMSC throttles |
//! | `frame`, `codes` | The PDU header, field reading, and the protocol's constants |
//! | `refusals` | Whether the SMSC is refusing one phone or everything |
//! | `outgoing`, `vendor_tlvs` | The bodies of `submit_sm` and `query_sm` |
//! | `deliver_pdu`, `incoming`, `receipt_text` | The bodies of MO messages and DLRs |
//! | `address_rules` | Rewriting numbers, in both directions |
//! | `trace` | The operator's PDU trace |

mod address_rules;
pub mod codes;
mod connection;
mod deliver_pdu;
pub mod frame;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod incoming;
mod link;
mod outgoing;
mod pacer;
mod pending_acks;
mod rebind;
mod receipt_text;
mod refusals;
mod session;
mod settings;
mod trace;
mod vendor_tlvs;
mod window;

pub use self::address_rules::AddressRule;
pub use self::connection::Connector;
pub use self::link::Link;
pub use self::settings::{BindMode, LongMessageMethod, Settings, Version};
