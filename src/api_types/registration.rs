//! Off-line registrations: keywords that the operator gives to a partner, which polls for the MO
//! messages that match them.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::model::messaging::callback_style::CallbackStyle;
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
        }
        document
    }
}

// The form of the callbacks that push a registration's messages to its endpoint.
#[derive(Clone, Copy, Default, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum NotificationFormat {
    #[default]
    Soap,
    Json,
    Xml,
}

impl From<NotificationFormat> for CallbackStyle {
    fn from(format: NotificationFormat) -> Self {
        match format {
            NotificationFormat::Soap => CallbackStyle::DefaultSoap,
            NotificationFormat::Json => CallbackStyle::RestJson,
            NotificationFormat::Xml => CallbackStyle::RestXml,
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

#[derive(Serialize, Deserialize, ToSchema)]
pub struct RegistrationList {
    pub registrations: Vec<RegistrationDocument>,
}
