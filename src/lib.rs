//! parlayd, an SMS and voicemail gateway between partners' applications and an operator's SMSC.
//!
//! The interfaces are the command line, the configuration file and the wire. `docs/architecture.md` explains the layers.

mod cli;
mod config;
mod daemon;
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
