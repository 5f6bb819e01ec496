//! The SMPP 3.4 client.

mod connect;
pub mod frame;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod incoming;
mod link;
mod outgoing;
mod pacer;
mod receipt_text;
mod session;
mod settings;
mod window;

pub use self::connect::Connector;
pub use self::link::Link;
pub use self::settings::Settings;
