//! Voicemail subscribers: their accounts, bulk imports, PIN checks and SIP watchers.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::model::mwi::watcher::Watcher;
use crate::model::time::Timestamp;
use crate::model::voicemail::subscriber::{
    MwiSmsPolicy, Subscriber, SubscriberRecord, UnsolicitedMwi,
};
use crate::model::vvm::provisioning::ProvisioningState;

/// A subscriber. What `GET` returns can be sent back with `PUT`.
#[serde_with::skip_serializing_none]
#[derive(Clone, Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = Subscriber, example = json!({"pin": "2580"}))]
pub struct SubscriberDocument {
    /// The subscriber's MSISDN. In a `PUT` it is taken from the path.
    pub number: Option<String>,
    /// The PIN for the telephone user interface. If it is left out, the PIN is kept.
    #[schema(write_only)]
    pub pin: Option<String>,
    /// Whether the subscriber is provisioned for visual voicemail. The default is true.
    pub visual: Option<bool>,
    pub blocked: Option<bool>,
    /// The partner whose own platform holds this mailbox.
    pub hosted_by: Option<String>,
    /// Further SIP and tel URIs of the subscriber's message account, besides those formed from the
    /// subscriber's number.
    pub identities: Option<Vec<String>>,
    /// The password for SIP digest authentication. If it is left out, the password is kept.
    #[schema(write_only)]
    pub sip_password: Option<String>,
    /// The message waiting indication for a phone that registers over SIP but does not subscribe.
    /// The default is `none`.
    pub unsolicited: Option<UnsolicitedMwi>,
    /// When the subscriber gets the SMS that sets the phone's voicemail icon. The default is the
    /// setting `voicemail.waiting_sms`.
    pub waiting_sms: Option<MwiSmsPolicy>,
    /// The subscriber's language, which must be in `voicemail.languages`. The phone can change it,
    /// so it is kept if it is left out.
    pub language: Option<String>,
    /// Whether the mailbox has been set up through the telephone user interface. If it is left out,
    /// the value is kept.
    pub initialized: Option<bool>,
    /// The name by which an import's errors refer to this subscriber, such as "row 7".
    #[schema(write_only)]
    pub label: Option<String>,
    #[serde(default, deserialize_with = "super::json::read_only")]
    #[schema(read_only)]
    pub phone: Option<PhoneStatus>,
}

impl SubscriberDocument {
    /// Describes a subscriber without its secrets. The visual voicemail provisioning `state` is
    /// passed in because it also depends on the voicemail settings.
    pub fn new(subscriber: Subscriber, state: ProvisioningState) -> Self {
        let Subscriber {
            number,
            record,
            secrets,
        } = subscriber;
        let SubscriberRecord {
            visual,
            blocked,
            hosted_by,
            identities,
            language,
            initialized,
            tutorial_done: _,
            last_active_at: last_heard_at,
            client,
            unsolicited_mwi: unsolicited,
            mwi_sms: waiting_sms,
            summary,
            mwi_count: _,
        } = record;

        let phone = PhoneStatus {
            state,
            unheard: summary.total_new(),
            has_sip_password: !secrets.sip_password.expose().is_empty(),
            client_type: Some(client.client_type).filter(|kind| !kind.is_empty()),
            port: client.port,
            prefix: client.prefix,
            heard_at: last_heard_at.map(Timestamp::rfc3339),
        };
        Self {
            number: Some(number.to_string()),
            pin: None,
            visual: Some(visual),
            blocked: Some(blocked),
            hosted_by: hosted_by.map(|partner| partner.to_string()),
            identities: Some(identities),
            sip_password: None,
            unsolicited: Some(unsolicited),
            waiting_sms,
            language,
            initialized: Some(initialized),
            label: None,
            phone: Some(phone),
        }
    }
}

/// The state of visual voicemail and message waiting, and the client details that the phone last
/// reported.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
#[schema(as = Phone)]
pub struct PhoneStatus {
    pub state: ProvisioningState,
    /// The number of new messages that the message waiting indication reports.
    pub unheard: u32,
    pub has_sip_password: bool,
    pub client_type: Option<String>,
    pub port: Option<u16>,
    pub prefix: Option<String>,
    /// When the phone last sent a command or logged in. Null unless visual voicemail is active.
    #[schema(format = DateTime)]
    pub heard_at: Option<String>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct SubscriberPage {
    pub subscribers: Vec<SubscriberDocument>,
    /// The value to pass as `after` to get the next page. Null if there are no more subscribers.
    pub next: Option<String>,
}

// A request to create or change many subscribers in one transaction.
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(
    as = Import,
    example = json!({
        "subscribers": [{"number": "+15555550101", "pin": "2580", "label": "row 2"}],
        "dry_run": true
    })
)]
pub struct SubscriberImport {
    /// The subscribers to create or change. Each needs its `number`. A field that is left out keeps
    /// its value, and an empty string unsets the field.
    pub subscribers: Vec<SubscriberDocument>,
    /// Whether to check the subscribers without saving anything.
    #[serde(default)]
    pub dry_run: bool,
}

// The response to a `SubscriberImport`.
#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = Imported)]
pub struct ImportCounts {
    pub created: usize,
    pub updated: usize,
    /// True if the import was a dry run, which saves nothing. Otherwise the field is left out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dry_run: Option<bool>,
}

// A request to check a PIN that a caller has entered at an external telephone user interface (TUI).
#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct PinCheck {
    #[schema(example = "2580")]
    pub pin: String,
}

// The response to a `PinCheck`.
#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = PinVerdict)]
pub struct PinCheckResult {
    pub matches: bool,
}

// A SIP phone that gets a subscriber's message waiting indication (MWI).
#[derive(Serialize, Deserialize, ToSchema)]
pub struct SipWatcher {
    #[schema(pattern = "^(subscription|registration)$")]
    pub kind: String,
    pub account: String,
    pub contact: String,
    #[schema(format = DateTime)]
    pub expires_at: String,
}

impl From<Watcher> for SipWatcher {
    fn from(watcher: Watcher) -> Self {
        let kind = if watcher.details.event.is_some() {
            "subscription"
        } else {
            "registration"
        };
        Self {
            kind: kind.to_owned(),
            account: watcher.details.account,
            contact: watcher.details.contact,
            expires_at: watcher.expires_at.rfc3339(),
        }
    }
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct SipWatcherList {
    pub items: Vec<SipWatcher>,
}
