//! SUBSCRIBE to the `message-summary` event package (RFC 6665 and RFC 3842; TS 24.606, A.1.2).

use super::cache::hash_key;
use super::rejection::Rejection;
use super::request::Request;
use super::syntax::{extract_uri, parameter, uri_user, without_parameters};
use super::{MWI_EVENT, MWI_MEDIA_TYPE, SipServer, status};
use crate::model::mwi::watcher::Watcher;
use crate::model::time::Timestamp;
use crate::service::voicemail::IfMissing;

impl SipServer {
    /// Creates, refreshes or ends a subscription. The 200 is always followed by a NOTIFY.
    pub(super) async fn handle_subscribe(&self, request: &Request) -> Result<(), Rejection> {
        if !without_parameters(request.header("event")).eq_ignore_ascii_case(MWI_EVENT) {
            return Err(Rejection::new(status::BAD_EVENT).with_header("Allow-Events", MWI_EVENT));
        }
        if !accepts_message_summary(request) {
            let rejection = Rejection::new(status::NOT_ACCEPTABLE);
            return Err(rejection.with_header("Accept", MWI_MEDIA_TYPE));
        }
        let expires = self.grant_expires(request.header("expires"), self.settings.max_expires)?;

        let local_tag = request.tag("to");
        let mut watcher = match local_tag {
            Some(tag) => self.existing_subscription(request, tag).await?,
            None => self.new_subscription(request).await?,
        };
        watcher.expires_at = Timestamp::now() + expires;

        let response = self
            .build_response(request, status::OK, &watcher.id)
            .with_header("Expires", expires.as_secs())
            .with_header("Contact", self.contact_for(request.peer));

        let if_missing = if local_tag.is_some() {
            IfMissing::Skip
        } else {
            IfMissing::Create
        };
        let notification = self
            .voicemail
            .save_watcher(watcher, if_missing, self.settings.notify_interval)
            .await?
            .ok_or_else(Rejection::no_such_dialog)?;

        self.respond(request, &response).await;
        self.queue_notification(notification).await;
        Ok(())
    }

    /// Authorises an initial SUBSCRIBE, and returns the new subscription as a `Watcher`, whose id
    /// is the dialog's local tag. The calling function sets the expiry and stores the subscription.
    async fn new_subscription(&self, request: &Request) -> Result<Watcher, Rejection> {
        let sender_accounts = self.sender_accounts(request).await?;

        // A proxy may have replaced the account's URI by the bare address of this server.
        let requested_uri = if uri_user(&request.uri).is_some() {
            request.uri.as_str()
        } else {
            extract_uri(request.header("to"))
        };
        let is_pilot_number =
            uri_user(requested_uri).is_some_and(|user| self.settings.pilot_numbers.contains(&user));

        let account = if is_pilot_number {
            let own_account = sender_accounts.first().cloned();
            own_account.ok_or_else(Rejection::not_senders_account)?
        } else {
            let named_account = self.find_account(requested_uri).await?;
            named_account.ok_or_else(Rejection::no_such_mailbox)?
        };
        let is_senders_account = sender_accounts
            .iter()
            .any(|sender| sender.number == account.number);
        if !is_senders_account {
            return Err(Rejection::not_senders_account());
        }

        // The tag is derived from the request, so that a retransmission leads to the same dialog
        // even after a restart.
        let dialog_key = hash_key(&[
            account.number.bare(),
            request.header("call-id"),
            request.tag("from").unwrap_or_default(),
        ]);
        let local_tag = format!("{dialog_key:x}");
        let dialog = request.new_dialog(&local_tag)?;

        let event = match parameter(request.header("event"), "id") {
            Some(id) => format!("{MWI_EVENT};id={id}"),
            None => MWI_EVENT.to_owned(),
        };
        let message_account = if is_pilot_number {
            self.msisdn_uri(&account)
        } else {
            self.message_account(&account, requested_uri)
        };

        let contact = request.header("contact");
        let watch = request.new_watch(contact, Some(event), message_account, dialog);
        let now = Timestamp::now();
        Ok(Watcher::new(local_tag, &account.number, now, watch))
    }

    /// Authorises an in-dialog SUBSCRIBE, and returns the stored subscription that it belongs to,
    /// with the dialog updated.
    async fn existing_subscription(
        &self,
        request: &Request,
        local_tag: &str,
    ) -> Result<Watcher, Rejection> {
        let Some(mut watcher) = self.voicemail.watcher(local_tag).await? else {
            return Err(Rejection::no_such_dialog());
        };
        let is_registration = watcher.details.event.is_none();
        if is_registration {
            return Err(Rejection::no_such_dialog());
        }

        // An IMS core asserts no identity inside a dialog, so for a trusted peer it is enough to
        // know the dialog.
        if !request.is_trusted {
            let sender = self.authenticate(request).await?;
            if sender.number.bare() != watcher.digits {
                let reason = "this subscription is not the sender's";
                return Err(Rejection::because(status::FORBIDDEN, reason));
            }
        }

        request.update_dialog(&mut watcher.details.dialog)?;
        Ok(watcher)
    }
}

/// Returns whether the request's `Accept` is missing or allows the body of an MWI NOTIFY.
fn accepts_message_summary(request: &Request) -> bool {
    let covers_summary = |media_range: &str| {
        [MWI_MEDIA_TYPE, "application/*", "*/*"]
            .iter()
            .any(|covering| covering.eq_ignore_ascii_case(without_parameters(media_range)))
    };

    let media_ranges = request.header_items("accept");
    media_ranges.is_empty() || media_ranges.into_iter().any(covers_summary)
}
