//! The code that SUBSCRIBE and REGISTER share. Each of them stores a watcher: the record of a phone
//! that is to be notified of changes to its mailbox.

use std::time::Duration;

use super::identity::provisioned_identity;
use super::rejection::Rejection;
use super::request::Request;
use super::syntax::{extract_uri, parameter};
use super::{SipServer, status};
use crate::model::mwi::watcher::{Dialog, WatcherDetails};
use crate::model::time::Timestamp;
use crate::model::voicemail::subscriber::Subscriber;

/// The duration of a subscription or a registration that has no `Expires`.
const DEFAULT_EXPIRES: Duration = Duration::from_hours(1);

impl Request {
    /// Describes how to notify the phone at `contact`, which is one of this request's contacts.
    ///
    /// `event` is the `Event` of a subscription, or `None` for a registration.
    pub fn new_watch(
        &self,
        contact: &str,
        event: Option<String>,
        message_account: String,
        dialog: Dialog,
    ) -> WatcherDetails {
        let contact_uri = extract_uri(contact);
        let device = match parameter(contact, "+sip.instance") {
            Some(instance) => instance.to_owned(),
            None => format!("{contact_uri} {}", self.peer.address.ip()),
        };

        // Work out whether the request was authenticated by the SIP password. A trusted peer needs
        // the password only to subscribe without a `P-Asserted-Identity`.
        let is_subscription = event.is_some();
        let has_asserted_identity = !self.header("p-asserted-identity").is_empty();
        let used_password = !self.is_trusted || (is_subscription && !has_asserted_identity);

        // baresip 1.0 displays nothing if the summary is followed by the headers of new messages.
        let wants_counts_only = self.header("user-agent").starts_with("baresip");

        WatcherDetails {
            event,
            contact: contact_uri.to_owned(),
            device,
            account: message_account,
            dialog,
            counts_only: wants_counts_only,
            authenticated_by_password: used_password,
            last_uid: 0,
            last_summary: Default::default(),
        }
    }
}

impl SipServer {
    /// Returns the duration to grant for the value of an `Expires` header or `expires` parameter.
    /// `expires` is empty if the request has neither. A duration of zero ends the subscription or
    /// registration.
    pub(super) fn grant_expires(
        &self,
        expires: &str,
        maximum: Duration,
    ) -> Result<Duration, Rejection> {
        if !expires.bytes().all(|byte| byte.is_ascii_digit()) {
            let reason = "Expires is not a number";
            return Err(Rejection::because(status::BAD_REQUEST, reason));
        }

        let minimum = self.settings.min_expires;
        let requested = if expires.is_empty() {
            DEFAULT_EXPIRES.max(minimum)
        } else {
            // `expires` is all digits, so parsing fails only if the number is too large.
            Duration::from_secs(expires.parse().unwrap_or(u64::MAX))
        };

        if requested < minimum && !requested.is_zero() {
            let rejection = Rejection::new(status::INTERVAL_TOO_BRIEF);
            return Err(rejection.with_header("Min-Expires", minimum.as_secs()));
        }
        Ok(requested.min(maximum))
    }

    /// Returns the `Message-Account` for a phone's notifications: the URI that the phone asked for
    /// if that is one of the account's provisioned identities, or else [`Self::msisdn_uri`].
    pub(super) fn message_account(&self, account: &Subscriber, requested_uri: &str) -> String {
        provisioned_identity(account, requested_uri).unwrap_or_else(|| self.msisdn_uri(account))
    }

    /// Returns the SIP URI that is made of the account's MSISDN and our domain.
    pub(super) fn msisdn_uri(&self, account: &Subscriber) -> String {
        format!("sip:{}@{}", account.number, self.settings.domain)
    }
}

/// Returns the seconds until a subscription or a registration expires, rounded up, for an `expires`
/// parameter.
pub fn seconds_until(expires_at: Timestamp) -> u128 {
    let remaining = expires_at.since(Timestamp::now());
    remaining.as_millis().div_ceil(1000)
}
