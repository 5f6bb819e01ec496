//! REGISTER, from a phone or as a third-party registration from its S-CSCF (TS 24.606, A.1.3).
//!
//! A registration serves only to send MWI to phones that do not subscribe. No calls are routed to
//! the registered contact.

use std::time::Duration;

use super::cache::hash_key;
use super::rejection::Rejection;
use super::request::Request;
use super::syntax::{extract_uri, is_usable_uri, parameter};
use super::watch::seconds_until;
use super::{SipServer, status};
use crate::model::mwi::watcher::{Notice, Watcher};
use crate::model::time::Timestamp;
use crate::model::voicemail::subscriber::{Subscriber, normalise_identity};
use crate::service::voicemail::IfMissing;

/// How many contacts of one REGISTER are processed. Any further contacts are ignored.
const MAX_CONTACTS: usize = 8;
/// The limit that replaces `sip.max_expires` for a third-party registration. An S-CSCF registers
/// for as long as the phone did, and does not refresh sooner if it is granted less.
const MAX_THIRD_PARTY_EXPIRES: Duration = Duration::from_hours(30 * 24);

impl SipServer {
    pub(super) async fn handle_register(&self, request: &Request) -> Result<(), Rejection> {
        let account = self.authorize_register(request).await?;
        let bindings = self.requested_bindings(request, &account).await?;

        // A notification that the store has recorded as in progress must be sent, even if a later
        // step fails.
        let mut notifications = Vec::new();
        let result = async {
            self.save_bindings(bindings, &mut notifications).await?;
            self.respond_with_bindings(request, &account).await
        }
        .await;

        for notification in notifications {
            self.queue_notification(notification).await;
        }
        result
    }

    /// Returns the account in `To`. Unless the peer is trusted, it must authenticate as the owner.
    async fn authorize_register(&self, request: &Request) -> Result<Subscriber, Rejection> {
        let sender = if request.is_trusted {
            None
        } else {
            Some(self.authenticate(request).await?)
        };

        let account = self
            .find_account(extract_uri(request.header("to")))
            .await?
            .ok_or_else(Rejection::no_such_mailbox)?;
        if sender.is_some_and(|sender| sender.number != account.number) {
            return Err(Rejection::not_senders_account());
        }
        Ok(account)
    }

    /// Returns the bindings that a REGISTER adds, refreshes or removes, each as a `Watcher`, the
    /// stored record of a phone to notify. A binding to remove is returned as already expired.
    async fn requested_bindings(
        &self,
        request: &Request,
        account: &Subscriber,
    ) -> Result<Vec<Watcher>, Rejection> {
        let contacts = request.header_items("contact");

        let removes_all = contacts == ["*"] && request.header("expires") == "0";
        if removes_all {
            let mut bindings = self.current_bindings(account).await?;
            for binding in &mut bindings {
                binding.expires_at = Timestamp::now();
            }
            return Ok(bindings);
        }

        contacts
            .into_iter()
            .take(MAX_CONTACTS)
            .map(|contact| self.new_binding(request, account, contact))
            .collect()
    }

    /// Stores the bindings, and adds the notifications that are now due to `notifications`.
    async fn save_bindings(
        &self,
        bindings: Vec<Watcher>,
        notifications: &mut Vec<Notice>,
    ) -> Result<(), Rejection> {
        for binding in bindings {
            let notification = self
                .voicemail
                .save_watcher(binding, IfMissing::Create, self.settings.notify_interval)
                .await?;
            if let Some(notification) = notification {
                notifications.push(notification);
            }
        }
        Ok(())
    }

    /// Sends the 200, which lists all of the account's bindings.
    async fn respond_with_bindings(
        &self,
        request: &Request,
        account: &Subscriber,
    ) -> Result<(), Rejection> {
        let mut response = self.build_response(request, status::OK, &request.stateless_tag());
        for binding in self.current_bindings(account).await? {
            let seconds = seconds_until(binding.expires_at);
            let contact = format!("<{}>;expires={seconds}", binding.details.contact);
            response = response.with_header("Contact", contact);
        }

        self.respond(request, &response).await;
        Ok(())
    }

    /// Returns the account's stored registrations. They are stored together with its subscriptions,
    /// and differ from those in having no `Event`.
    async fn current_bindings(&self, account: &Subscriber) -> Result<Vec<Watcher>, Rejection> {
        let mut watchers = self.voicemail.watchers(&account.number).await?;
        watchers.retain(|watcher| watcher.details.event.is_none());
        Ok(watchers)
    }

    /// Builds the binding for one `Contact` of a REGISTER, as the `Watcher` record to store.
    fn new_binding(
        &self,
        request: &Request,
        account: &Subscriber,
        contact: &str,
    ) -> Result<Watcher, Rejection> {
        let public_uri = extract_uri(request.header("to"));
        let contact_uri = extract_uri(contact);
        if !is_usable_uri(contact_uri) || !is_usable_uri(public_uri) {
            let reason = "Contact or To is not valid";
            return Err(Rejection::because(status::BAD_REQUEST, reason));
        }

        let from_uri = extract_uri(request.header("from"));
        let is_third_party =
            request.is_trusted && normalise_identity(from_uri) != normalise_identity(public_uri);
        let max_expires = if is_third_party {
            MAX_THIRD_PARTY_EXPIRES
        } else {
            self.settings.max_expires
        };
        let requested_expires = parameter(contact, "expires").unwrap_or(request.header("expires"));
        let expires = self.grant_expires(requested_expires, max_expires)?;

        // A registration has no dialog. The `Dialog` built here is only the template for the
        // registration's notifications, each of which gets a tag and a Call-ID of its own.
        let message_account = self.message_account(account, public_uri);
        let mut dialog = request.new_dialog("")?;
        dialog.local = format!("<{message_account}>");
        dialog.remote = format!("<{public_uri}>");
        if is_third_party {
            // In a third-party registration the contact is the S-CSCF, which knows how to reach the
            // phone. So notifications are addressed to the public URI, and routed through the
            // contact.
            dialog.target = public_uri.to_owned();
            dialog.routes = vec![loose_route(contact_uri)];
        } else {
            let path = request.header_items("path");
            dialog.target = contact_uri.to_owned();
            dialog.routes = path.into_iter().map(str::to_owned).collect();
        }

        let mut watch = request.new_watch(contact, None, message_account, dialog);
        if is_third_party {
            watch.device = public_uri.to_owned();
        }

        // The id depends only on the account and the device, so a refresh replaces the binding.
        let id = format!("{:x}", hash_key(&[account.number.bare(), &watch.device]));
        let expires_at = Timestamp::now() + expires;
        Ok(Watcher::new(id, &account.number, expires_at, watch))
    }
}

/// Formats a URI as a `Route` value that has the `lr` parameter.
fn loose_route(uri: &str) -> String {
    if parameter(uri, "lr").is_some() {
        format!("<{uri}>")
    } else {
        format!("<{uri};lr>")
    }
}
