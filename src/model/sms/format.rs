//! The two encodings in which logos and ringtones are sent.

use serde::{Deserialize, Serialize};

use crate::model::fault::{Fault, FaultKind, quoted};

/// Parlay X `SmsFormat`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum SmsFormat {
    /// The Enhanced Messaging Service, which puts pictures and sounds in the user data header.
    Ems,
    /// Nokia's Smart Messaging, which sends pictures and sounds as 8-bit data to an application
    /// port.
    SmartMessaging,
}

impl SmsFormat {
    /// Reads the request's `smsFormat` field, ignoring case.
    pub fn parse(written: &str) -> Result<Self, Fault> {
        for format in [Self::Ems, Self::SmartMessaging] {
            if format.name().eq_ignore_ascii_case(written) {
                return Ok(format);
            }
        }

        let detail = format!(
            "smsFormat {} is neither Ems nor SmartMessaging",
            quoted(written)
        );
        Err(FaultKind::UnknownFormat.with(&["smsFormat"], detail))
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Ems => "Ems",
            Self::SmartMessaging => "SmartMessaging",
        }
    }
}
