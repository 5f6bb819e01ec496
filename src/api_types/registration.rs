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
    /// What `getReceivedSms` names. It is taken from the path.
    #[serde(default)]
    #[schema(read_only)]
    pub id: String,
    /// One of the partner's numbers.
    pub number: String,
    /// The first word of the messages that it takes. Left out, it takes those that no keyword does.
    pub criteria: Option<String>,
    /// Where each message is pushed as well.
    pub endpoint: Option<String>,
    /// Given back in each notification. The default is the registration's id.
    pub correlator: Option<String>,
    /// How notifications are written.
    #[serde(default)]
    pub format: NotificationFormat,
    #[doc = " Also takes what matches no keyword, from phones that the partner recently wrote to \
             from this number. Without"]
    /// `criteria` it takes only that.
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
