//! parlayd, an SMS and voicemail gateway between partners' applications and an operator's SMSC.
//!
//! parlayd is used through its command line, its configuration file and its network protocols, so
//! this library exports only [`run`]. `docs/architecture.md` explains the layers of the code.

mod api_types;
mod cli;
mod config;
mod daemon;
mod engine;
#[cfg(fuzzing)]
pub mod fuzz;
#[cfg(all(test, not(fuzzing)))]
mod fuzz;
mod listen;
mod logging;
mod metrics;
mod model;
mod network;
mod service;
mod simulator;
mod store;
mod tls;
mod web;

pub use cli::run;
