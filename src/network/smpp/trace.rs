//! The PDU trace: describing the PDUs of a link for the operator, while a trace is switched on.

use super::frame::Frame;
use super::settings::Settings;
use crate::service::mmm::Mmm;

/// Which way a PDU travels.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    ToSmsc,
    FromSmsc,
}

/// The tracing of one link. Each of the link's connections gets a [`BindTracer`] from it.
pub struct LinkTracer;

impl LinkTracer {
    pub fn new(_mmm: &Mmm, _settings: &Settings) -> Self {
        Self
    }

    /// Returns the tracer for a new connection.
    pub fn for_connection(&self) -> BindTracer {
        BindTracer
    }
}

/// Sees every PDU of one connection, from the bind request on.
pub struct BindTracer;

impl BindTracer {
    pub fn observe(&mut self, _direction: Direction, _frame: &Frame) {}
}
