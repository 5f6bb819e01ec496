//! The two encodings in which logos and ringtones are sent.

use serde::{Deserialize, Serialize};

use crate::model::fault::{Fault, FaultKind, quoted};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum SmsFormat {
    Ems,
    SmartMessaging,
}

impl SmsFormat {
    pub fn parse(written: &str) -> Result<Self, Fault> {
        let known = [Self::Ems, Self::SmartMessaging]
            .into_iter()
            .find(|format| format.name().eq_ignore_ascii_case(written));
        let detail = || {
            format!(
                "smsFormat {} is neither Ems nor SmartMessaging",
                quoted(written)
            )
        };
        known.ok_or_else(|| FaultKind::UnknownFormat.with(&["smsFormat"], detail()))
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Ems => "Ems",
            Self::SmartMessaging => "SmartMessaging",
        }
    }
}
