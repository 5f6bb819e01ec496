//! The namespace prefixes in SOAP responses, faults and notifications.
//!
//! Many clients match names such as `ns1:result` literally, so the defaults must not change.

use crate::model::partner::xml_prefixes::XmlPrefixes;

/// The namespace prefixes of one envelope. An empty string means no prefix.
#[derive(Clone, Copy)]
pub struct Prefixes<'a> {
    /// The prefix of SOAP's own elements, such as `Body`.
    pub envelope: &'a str,
    /// The prefix of an operation and its parts, and of the exception in a fault's detail.
    pub operation: &'a str,
    /// The prefix of `NotifySOAPHeader` and its fields.
    pub header: &'a str,
}

impl<'a> Prefixes<'a> {
    /// The default prefixes of a response or a fault.
    pub const RESPONSE: Self = Self {
        envelope: "soapenv",
        operation: "ns1",
        header: "ns1",
    };

    /// The default prefixes of a notification.
    pub const NOTIFICATION: Self = Self {
        operation: "ns2",
        ..Self::RESPONSE
    };

    /// Returns these prefixes, with each that a partner has set replaced by the partner's.
    pub fn overridden_by(self, settings: &'a XmlPrefixes) -> Self {
        Self {
            envelope: settings.envelope.as_deref().unwrap_or(self.envelope),
            operation: settings.operation.as_deref().unwrap_or(self.operation),
            header: settings.header.as_deref().unwrap_or(self.header),
        }
    }
}
