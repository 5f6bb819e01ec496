//! The wire format in which a partner gets a callback.
//!
//! A callback is written in the format of the request that asked for it. That request may be days
//! old, so the format is stored with the callback's target.

use serde::{Deserialize, Serialize};

/// The wire format of the callbacks to one target.
///
/// The format is stored as one string, which each variant's comment gives. Databases of released
/// versions hold these strings, so no string may change. A node cannot read a row with a form that
/// it does not know, so a cluster must not store a new form until all its nodes have been upgraded.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub enum CallbackStyle {
    /// SOAP 1.1 of Parlay X 2.1, for a target that the operator registered. Stored as `""`.
    #[default]
    DefaultSoap,
    /// SOAP in the same versions of SOAP and Parlay X as the partner's request. Stored as
    /// `"soap:2.1:SERVICE_ID"` or `"soap12:…"`.
    Soap {
        version: SoapVersion,
        generation: ParlayGeneration,
        /// The `serviceId` in the request's `RequestSOAPHeader`. Notifications in Huawei's dialect
        /// of Parlay X repeat it.
        service_id: Option<String>,
    },
    /// JSON for the REST API. Stored as `"rest:json"`.
    RestJson,
    /// XML in OMA's "netapi" namespaces. Stored as `"rest:xml"`.
    RestXml,
    /// XML in OMA's older namespaces, from before "netapi". Stored as `"rest:older-xml"`.
    RestOlderXml,
}

/// The version of the SOAP envelope.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum SoapVersion {
    #[default]
    Soap11,
    Soap12,
}

/// A release of Parlay X. Each has its own XML namespaces. A later release compares as greater.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum ParlayGeneration {
    V2_0,
    V2_1,
    V3_0,
    V4_0,
}

impl ParlayGeneration {
    pub const ALL: [Self; 4] = [Self::V2_0, Self::V2_1, Self::V3_0, Self::V4_0];

    pub fn name(self) -> &'static str {
        match self {
            Self::V2_0 => "2.0",
            Self::V2_1 => "2.1",
            Self::V3_0 => "3.0",
            Self::V4_0 => "4.0",
        }
    }

    pub fn from_name(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|known| known.name() == name)
    }
}

impl From<CallbackStyle> for String {
    fn from(style: CallbackStyle) -> Self {
        match style {
            CallbackStyle::DefaultSoap => Self::new(),
            CallbackStyle::Soap {
                version,
                generation,
                service_id,
            } => {
                let version = match version {
                    SoapVersion::Soap11 => "soap",
                    SoapVersion::Soap12 => "soap12",
                };
                let service_id = service_id.unwrap_or_default();
                format!("{version}:{}:{service_id}", generation.name())
            }
            CallbackStyle::RestJson => "rest:json".to_owned(),
            CallbackStyle::RestXml => "rest:xml".to_owned(),
            CallbackStyle::RestOlderXml => "rest:older-xml".to_owned(),
        }
    }
}

impl TryFrom<String> for CallbackStyle {
    type Error = String;

    fn try_from(stored: String) -> Result<Self, String> {
        match stored.as_str() {
            "" => Ok(Self::DefaultSoap),
            "rest:json" => Ok(Self::RestJson),
            "rest:xml" => Ok(Self::RestXml),
            "rest:older-xml" => Ok(Self::RestOlderXml),
            other => parse_soap(other).ok_or_else(|| format!("unknown callback style {other:?}")),
        }
    }
}

fn parse_soap(stored: &str) -> Option<CallbackStyle> {
    // The service id is the partner's own text, and may contain colons.
    let mut fields = stored.splitn(3, ':');
    let version = match fields.next()? {
        "soap" => SoapVersion::Soap11,
        "soap12" => SoapVersion::Soap12,
        _ => return None,
    };
    let generation = ParlayGeneration::from_name(fields.next()?)?;
    let service_id = match fields.next()? {
        "" => None,
        id => Some(id.to_owned()),
    };
    Some(CallbackStyle::Soap {
        version,
        generation,
        service_id,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_released_style_is_written_back_unchanged() {
        for stored in [
            "",
            "soap:2.0:",
            "soap:2.1:35000001",
            "soap12:3.0:a:b",
            "soap12:4.0:",
            "rest:json",
            "rest:xml",
            "rest:older-xml",
        ] {
            let style = CallbackStyle::try_from(stored.to_owned()).unwrap();
            assert_eq!(String::from(style), stored);
        }
    }

    #[test]
    fn an_unknown_style_is_an_error() {
        for stored in ["smpp", "soap:9.9:", "rest:yaml"] {
            assert!(
                CallbackStyle::try_from(stored.to_owned()).is_err(),
                "{stored}"
            );
        }
    }
}
