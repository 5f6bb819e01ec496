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
//! | `session` | The event loop of a bound connection |
//! | `window` | A bind's outstanding `submit_sm` and `query_sm` requests |
//! | `pacer` | The rate limit, and the pause after the SMSC throttles |
//! | `frame`, `codes` | The PDU header, field reading, and the protocol's constants |
//! | `outgoing`, `incoming`, `receipt_text` | PDU bodies: MT out, MO and DLR in |

pub mod codes;
mod connection;
pub mod frame;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod incoming;
mod link;
mod outgoing;
mod pacer;
mod rebind;
mod receipt_text;
mod session;
mod settings;
mod trace;
mod window;

pub use self::connection::Connector;
pub use self::link::Link;
pub use self::settings::Settings;
