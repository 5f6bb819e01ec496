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
    /// In a `PUT` it is taken from the path.
    pub number: Option<String>,
    /// The telephone interface's password. Left out, it stays as it is.
    #[schema(write_only)]
    pub pin: Option<String>,
    /// Provisioned for visual voicemail. The default is true.
    pub visual: Option<bool>,
    pub blocked: Option<bool>,
    /// The partner whose own platform holds this mailbox.
    pub hosted_by: Option<String>,
    /// SIP and tel URIs of the message account, besides those made of its number.
    pub identities: Option<Vec<String>>,
    /// For SIP digest authentication. Left out, it stays as it is.
    #[schema(write_only)]
    pub sip_password: Option<String>,
    /// What a phone gets that registers over SIP. The default is `none`.
    pub unsolicited: Option<UnsolicitedMwi>,
    /// The default is `voicemail.waiting_sms`.
    pub waiting_sms: Option<MwiSmsPolicy>,
    /// One of `voicemail.languages`. The phone can change it, so left out it stays as it is.
    pub language: Option<String>,
    /// The mailbox was set up through the telephone interface. Left out, it stays as it is.
    pub initialized: Option<bool>,
    /// In an import: what an error calls this subscriber, such as "row 7".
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

/// The state of visual voicemail and message waiting, and what the phone last said of itself.
#[derive(Clone, Serialize, Deserialize, ToSchema)]
#[schema(as = Phone)]
pub struct PhoneStatus {
    pub state: ProvisioningState,
    /// What message waiting tells it.
    pub unheard: u32,
    pub has_sip_password: bool,
    pub client_type: Option<String>,
    pub port: Option<u16>,
    pub prefix: Option<String>,
    /// While it is activated.
    #[schema(format = DateTime)]
    pub heard_at: Option<String>,
}

#[derive(Serialize, Deserialize, ToSchema)]
pub struct SubscriberPage {
    pub subscribers: Vec<SubscriberDocument>,
    /// The `after` of the next page, if there may be one.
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
    #[doc = "Each needs its `number`. A field that is left out stays as it is, and an empty text \
             unsets it."]
    pub subscribers: Vec<SubscriberDocument>,
    /// Check, and change nothing.
    #[serde(default)]
    pub dry_run: bool,
}

// The response to a `SubscriberImport`.
#[derive(Serialize, Deserialize, ToSchema)]
#[schema(as = Imported)]
pub struct ImportCounts {
    pub created: usize,
    pub updated: usize,
    /// True if nothing was saved, and otherwise left out.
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
