//! Off-line registrations: keywords that the operator gives to a partner, which polls for the MO
//! messages that match them.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::model::messaging::callback_style::{CallbackStyle, ParlayGeneration, SoapVersion};
use crate::model::messaging::notification::CallbackTarget;
use crate::model::messaging::subscription::Subscription;

// One off-line registration: a keyword whose MO messages a partner polls for. The model keeps it as
// a `Subscription` with a single number.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = Registration, example = json!({"number": "55501", "criteria": "ORDER"}))]
pub struct RegistrationDocument {
    /// The name that the partner gives to `getReceivedSms`. It is taken from the path.
    #[serde(default)]
    #[schema(read_only)]
    pub id: String,
    /// One of the partner's numbers.
    pub number: String,
    /// The first word of the messages to receive. If it is left out, the registration receives the
    /// messages that match no keyword.
    pub criteria: Option<String>,
    /// A URL to which each message is also sent as a callback.
    pub endpoint: Option<String>,
    /// The correlator to send in each notification. The default is the registration's id.
    pub correlator: Option<String>,
    /// The format of the callbacks to `endpoint`.
    #[serde(default)]
    pub format: NotificationFormat,
    /// The Parlay X release of the SOAP callbacks to `endpoint`. The default is `2.1`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub generation: Option<NotificationGeneration>,
    /// Whether the registration takes replies: messages that match no keyword, from a phone that
    /// the partner has recently written to from this number. Without `criteria`, the registration
    /// then takes only replies.
    #[serde(default)]
    pub replies: bool,
}

impl From<&Subscription> for RegistrationDocument {
    fn from(registration: &Subscription) -> Self {
        let Subscription {
            partner: _,
            kind: _,
            name,
            numbers,
            criteria,
            target,
            takes_replies: replies,
            client_correlator: _,
        } = registration;

        let mut document = Self {
            id: name.clone(),
            number: numbers.first().map(ToString::to_string).unwrap_or_default(),
            criteria: (!criteria.is_empty()).then(|| criteria.clone()),
            endpoint: None,
            correlator: None,
            format: NotificationFormat::default(),
            generation: Some(NotificationGeneration::default()),
            replies: *replies,
        };
        if let Some(CallbackTarget {
            endpoint,
            correlator,
            style,
        }) = target
        {
            document.endpoint = Some(endpoint.clone());
            document.correlator = Some(correlator.clone());
            document.format = NotificationFormat::from(style);
            if let CallbackStyle::Soap { generation, .. } = style {
                document.generation = Some(NotificationGeneration::from(*generation));
            }
        }
        document
    }
}

// The form of the callbacks that push a registration's messages to its endpoint.
#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum NotificationFormat {
    #[default]
    Soap,
    Json,
    Xml,
}

impl NotificationFormat {
    /// Returns the style of callbacks in this format. Only SOAP has a `generation`.
    pub fn callback_style(self, generation: NotificationGeneration) -> CallbackStyle {
        match self {
            Self::Soap if generation == NotificationGeneration::default() => {
                CallbackStyle::DefaultSoap
            }
            Self::Soap => CallbackStyle::Soap {
                version: SoapVersion::Soap11,
                generation: generation.into(),
                service_id: None,
            },
            Self::Json => CallbackStyle::RestJson,
            Self::Xml => CallbackStyle::RestXml,
        }
    }
}

impl From<&CallbackStyle> for NotificationFormat {
    fn from(style: &CallbackStyle) -> Self {
        match style {
            CallbackStyle::DefaultSoap | CallbackStyle::Soap { .. } => Self::Soap,
            CallbackStyle::RestJson => Self::Json,
            CallbackStyle::RestXml | CallbackStyle::RestOlderXml => Self::Xml,
        }
    }
}

// The Parlay X release of a registration's SOAP callbacks.
#[derive(Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub enum NotificationGeneration {
    #[serde(rename = "2.0")]
    V2_0,
    #[default]
    #[serde(rename = "2.1")]
    V2_1,
    #[serde(rename = "3.0")]
    V3_0,
    #[serde(rename = "4.0")]
    V4_0,
}

impl From<NotificationGeneration> for ParlayGeneration {
    fn from(generation: NotificationGeneration) -> Self {
        match generation {
            NotificationGeneration::V2_0 => Self::V2_0,
            NotificationGeneration::V2_1 => Self::V2_1,
            NotificationGeneration::V3_0 => Self::V3_0,
            NotificationGeneration::V4_0 => Self::V4_0,
        }
    }
}

impl From<ParlayGeneration> for NotificationGeneration {
    fn from(generation: ParlayGeneration) -> Self {
        match generation {
            ParlayGeneration::V2_0 => Self::V2_0,
            ParlayGeneration::V2_1 => Self::V2_1,
            ParlayGeneration::V3_0 => Self::V3_0,
            ParlayGeneration::V4_0 => Self::V4_0,
        }
    }
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct RegistrationList {
    pub registrations: Vec<RegistrationDocument>,
}
