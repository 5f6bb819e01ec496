//! The namespace prefixes in a partner's SOAP responses and notifications.

use serde::{Deserialize, Serialize};

use crate::model::fault::quoted;

const MAX_PREFIX_BYTES: usize = 32;
const DEFAULT_ENVELOPE_PREFIX: &str = "soapenv";
/// The default prefix of an operation is `ns1` in a response and `ns2` in a notification.
const DEFAULT_OPERATION_PREFIXES: [&str; 2] = ["ns1", "ns2"];
const DEFAULT_HEADER_PREFIX: &str = "ns1";
/// The prefix that every envelope declares for XML Schema's instance namespace.
const SCHEMA_INSTANCE_PREFIX: &str = "xsi";

/// The namespace prefixes in SOAP responses and notifications, for a client that matches them
/// literally. A prefix that is left out has its default, and an empty string means no prefix.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct XmlPrefixes {
    /// The prefix of `Envelope`, `Header`, `Body` and `Fault`. The default is `soapenv`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub envelope: Option<String>,
    /// The prefix of the operation and its parts, such as `result`. The default is `ns1` in a
    /// response and `ns2` in a notification.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub operation: Option<String>,
    /// The prefix of `NotifySOAPHeader` and its fields. The default is `ns1`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub header: Option<String>,
}

impl XmlPrefixes {
    /// Checks that each prefix can be written into XML as it is, and that the envelope's prefix is
    /// not also used for a namespace inside the envelope.
    pub fn validate(&self) -> Result<(), String> {
        let settings = [
            ("envelope", &self.envelope),
            ("operation", &self.operation),
            ("header", &self.header),
        ];
        for (setting, prefix) in settings {
            if let Some(prefix) = prefix {
                check_prefix(prefix)
                    .map_err(|rule| format!("the {setting} prefix {} {rule}", quoted(prefix)))?;
            }
        }

        let envelope = self.envelope.as_deref().unwrap_or(DEFAULT_ENVELOPE_PREFIX);
        if envelope.is_empty() {
            return Ok(());
        }

        let is_operation_prefix = match &self.operation {
            Some(operation) => operation == envelope,
            None => DEFAULT_OPERATION_PREFIXES.contains(&envelope),
        };
        let is_header_prefix = self.header.as_deref().unwrap_or(DEFAULT_HEADER_PREFIX) == envelope;
        if is_operation_prefix || is_header_prefix {
            let other = if is_operation_prefix {
                "operation"
            } else {
                "header"
            };
            return Err(format!(
                "the envelope and the {other} would both have the prefix {}",
                quoted(envelope)
            ));
        }
        Ok(())
    }
}

/// Checks that `prefix` is empty, or is an `NCName` in ASCII that is not reserved (Namespaces in
/// XML 1.0, section 3). The error is the rule that the prefix breaks.
fn check_prefix(prefix: &str) -> Result<(), &'static str> {
    let Some(first) = prefix.bytes().next() else {
        return Ok(());
    };

    let is_name_byte = |byte: u8| byte.is_ascii_alphanumeric() || b"._-".contains(&byte);
    if !(first.is_ascii_alphabetic() || first == b'_') || !prefix.bytes().all(is_name_byte) {
        return Err(
            "must be an ASCII letter or _, followed by letters, digits and the marks . _ -",
        );
    }
    if prefix.len() > MAX_PREFIX_BYTES {
        return Err("is longer than 32 characters");
    }
    if prefix.to_ascii_lowercase().starts_with("xml") || prefix == SCHEMA_INSTANCE_PREFIX {
        return Err("is reserved");
    }
    Ok(())
}
