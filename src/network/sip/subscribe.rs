//! SUBSCRIBE to `message-summary` (RFC 6665, RFC 3842).

use std::time::Duration;

use super::notifier::{EVENT, SUMMARY};
use super::recent::key;
use super::syntax::{head, parameter, uri, user};
use super::{Refused, Request, Sip};
use crate::model::mwi::watcher::{Dialog, Watch, Watcher};
use crate::model::time::Timestamp;
use crate::model::voicemail::subscriber::{Subscriber, identity};

const USUAL_EXPIRY: Duration = Duration::from_hours(1);

impl Request {
    /// A new watch for one of its contacts.
    pub fn watch(
        &self,
        contact: &str,
        event: Option<String>,
        account: String,
        dialog: Dialog,
    ) -> Watch {
        let address = uri(contact);
        let device = parameter(contact, "+sip.instance").map_or_else(
            || format!("{address} {}", self.peer.address.ip()),
            str::to_owned,
        );
        let by_password =
            !self.is_trusted || (event.is_some() && self.header("p-asserted-identity").is_empty());
        // baresip 1.0 shows nothing of a body that has a message's headers in it.
        let is_brief = self.header("user-agent").starts_with("baresip");
        Watch {
            event,
            contact: uri(contact).to_owned(),
            device,
            account,
            dialog,
            is_brief,
            by_password,
            last_uid: 0,
            told: Default::default(),
        }
    }
}

impl Sip {
    /// How long a subscription or a registration lasts that asks for `seconds`.
    pub(super) fn expiry(&self, seconds: &str, longest: Duration) -> Result<Duration, Refused> {
        let shortest = self.settings.min_expires;
        if !seconds.bytes().all(|byte| byte.is_ascii_digit()) {
            return Err(Refused::new(400, "Expires is not a number"));
        }
        match if seconds.is_empty() {
            USUAL_EXPIRY.max(shortest)
        } else {
            Duration::from_secs(seconds.parse().unwrap_or(u64::MAX))
        } {
            asked if asked < shortest && !asked.is_zero() => {
                Err(Refused::new(423, "").with("Min-Expires", shortest.as_secs()))
            }
            asked => Ok(asked.min(longest)),
        }
    }

    pub(super) async fn subscribe(&self, request: &Request) -> Result<(), Refused> {
        if !head(request.header("event")).eq_ignore_ascii_case(EVENT) {
            return Err(Refused::new(489, "").with("Allow-Events", EVENT));
        }
        let accepted = request.list("accept");
        let fits = |range: &&str| {
            [SUMMARY, "application/*", "*/*"]
                .iter()
                .any(|own| own.eq_ignore_ascii_case(head(range)))
        };
        if !accepted.is_empty() && !accepted.iter().any(fits) {
            return Err(Refused::new(406, "").with("Accept", SUMMARY));
        }
        let lasts = self.expiry(request.header("expires"), self.settings.max_expires)?;
        let mut watcher = match request.tag("to") {
            Some(tag) => self.refreshed(request, tag).await?,
            None => self.subscription(request).await?,
        };
        watcher.expires_at = Timestamp::now() + lasts;
        let answer = self
            .response(request, 200, &watcher.id)
            .with("Expires", lasts.as_secs())
            .with("Contact", self.contact(request.peer.tcp));
        let notice = self
            .voicemail
            .watch(
                watcher,
                request.tag("to").is_some(),
                self.settings.notify_interval,
            )
            .await?
            .ok_or_else(Refused::no_dialog)?;
        self.answer(request, &answer).await;
        self.hand_over([notice]).await;
        Ok(())
    }

    async fn subscription(&self, request: &Request) -> Result<Watcher, Refused> {
        let senders = self.senders(request).await?;
        // A proxy may have put our own address in the place of the account's.
        let named = if user(&request.uri).is_some() {
            request.uri.as_str()
        } else {
            uri(request.header("to"))
        };
        let is_pilot = user(named).is_some_and(|user| self.settings.pilot_numbers.contains(&user));
        let forbidden = || Refused::new(403, "this account is not the sender's");
        let account = match is_pilot {
            true => senders.first().cloned().ok_or_else(forbidden)?,
            false => self.account(named).await?.ok_or_else(Refused::no_account)?,
        };
        if !senders.iter().any(|sender| sender.number == account.number) {
            return Err(forbidden());
        }
        // The same request makes the same dialog, even after a restart.
        let tag = format!(
            "{:x}",
            key(&[
                account.number.bare(),
                request.header("call-id"),
                request.tag("from").unwrap_or_default()
            ])
        );
        let event = parameter(request.header("event"), "id")
            .map_or(EVENT.to_owned(), |id| format!("{EVENT};id={id}"));
        let (dialog, name) = (
            request.dialog(&tag)?,
            self.account_name(&account, Some(named).filter(|_| !is_pilot)),
        );
        Ok(Watcher::new(
            tag,
            &account.number,
            Timestamp::now(),
            request.watch(request.header("contact"), Some(event), name, dialog),
        ))
    }

    /// `Message-Account`: the identity that was used, or else the one made of the number.
    pub(super) fn account_name(&self, account: &Subscriber, used: Option<&str>) -> String {
        let listed = used
            .and_then(identity)
            .filter(|used| account.record.identities.contains(used));
        listed.unwrap_or_else(|| format!("sip:{}@{}", account.number, self.settings.domain))
    }

    /// An IMS core asserts no identity inside a dialog, so from there the dialog is proof enough.
    async fn refreshed(&self, request: &Request, tag: &str) -> Result<Watcher, Refused> {
        let mut watcher = self
            .voicemail
            .watcher(tag)
            .await?
            .filter(|watcher| watcher.watch.event.is_some())
            .ok_or_else(Refused::no_dialog)?;
        if !request.is_trusted && self.authenticate(request).await?.number.bare() != watcher.digits
        {
            return Err(Refused::new(403, "this subscription is not the sender's"));
        }
        request.continue_dialog(&mut watcher.watch.dialog)?;
        Ok(watcher)
    }
}
