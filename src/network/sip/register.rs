//! REGISTER, by a phone or on its behalf (TS 24.606, A.1.3). A registration serves message waiting and nothing else.

use std::time::Duration;

use super::recent::key;
use super::syntax::{is_uri, parameter, uri};
use super::{Refused, Request, Sip};
use crate::model::mwi::watcher::{Dialog, Watcher};
use crate::model::time::Timestamp;
use crate::model::voicemail::subscriber::{Subscriber, identity};

const MAX_CONTACTS: usize = 8;
/// An S-CSCF registers for as long as the phone did, and does not come back sooner when it is granted less.
const LONGEST_FOR_ANOTHER: Duration = Duration::from_hours(30 * 24);

impl Sip {
    pub(super) async fn register(&self, request: &Request) -> Result<(), Refused> {
        let sender = if request.is_trusted {
            None
        } else {
            Some(self.authenticate(request).await?)
        };
        let account = self
            .account(uri(request.header("to")))
            .await?
            .ok_or_else(Refused::no_account)?;
        if sender.is_some_and(|sender| sender.number != account.number) {
            return Err(Refused::new(403, "this account is not the sender's"));
        }
        let changes = match request.list("contact").as_slice() {
            ["*"] if request.header("expires") == "0" => self
                .registrations(&account)
                .await?
                .into_iter()
                .map(|watcher| Watcher {
                    expires_at: Timestamp::now(),
                    ..watcher
                })
                .collect(),
            contacts => contacts
                .iter()
                .take(MAX_CONTACTS)
                .map(|contact| self.registration(request, &account, contact))
                .collect::<Result<Vec<_>, _>>()?,
        };
        let mut notices = Vec::new();
        let answered = async {
            for watcher in changes {
                notices.extend(
                    self.voicemail
                        .watch(watcher, false, self.settings.notify_interval)
                        .await?,
                );
            }
            let mut answer = self.response(request, 200, &request.usual_tag());
            for Watcher {
                watch, expires_at, ..
            } in self.registrations(&account).await?
            {
                let seconds = expires_at
                    .since(Timestamp::now())
                    .as_millis()
                    .div_ceil(1000);
                answer = answer.with(
                    "Contact",
                    format_args!("<{}>;expires={seconds}", watch.contact),
                );
            }
            self.answer(request, &answer).await;
            Ok(())
        };
        // A notice that has been begun must go out, even if a later step fails.
        let answered = answered.await;
        self.hand_over(notices).await;
        answered
    }

    async fn registrations(&self, account: &Subscriber) -> Result<Vec<Watcher>, Refused> {
        Ok(self
            .voicemail
            .watchers(&account.number)
            .await?
            .into_iter()
            .filter(|watcher| watcher.watch.event.is_none())
            .collect())
    }

    fn registration(
        &self,
        request: &Request,
        account: &Subscriber,
        contact: &str,
    ) -> Result<Watcher, Refused> {
        let (public, place) = (uri(request.header("to")), uri(contact));
        if !is_uri(place) || !is_uri(public) {
            return Err(Refused::new(400, "Contact or To is not valid"));
        }
        // A third party's contact is its own, and it knows the way to the phone.
        let is_for_another =
            request.is_trusted && identity(uri(request.header("from"))) != identity(public);
        let longest = if is_for_another {
            LONGEST_FOR_ANOTHER
        } else {
            self.settings.max_expires
        };
        let lasts = self.expiry(
            parameter(contact, "expires").unwrap_or(request.header("expires")),
            longest,
        )?;
        let (target, routes) = match is_for_another {
            true => (
                public,
                vec![format!(
                    "<{place}{}>",
                    if parameter(place, "lr").is_some() {
                        ""
                    } else {
                        ";lr"
                    }
                )],
            ),
            false => (
                place,
                request
                    .list("path")
                    .into_iter()
                    .map(str::to_owned)
                    .collect(),
            ),
        };
        let name = self.account_name(account, Some(public));
        let (local, remote) = (format!("<{name}>"), format!("<{public}>"));
        let dialog = Dialog {
            local,
            remote,
            target: target.to_owned(),
            routes,
            ..request.dialog("")?
        };
        let mut watch = request.watch(contact, None, name, dialog);
        if is_for_another {
            watch.device = public.to_owned();
        }
        let id = format!("{:x}", key(&[account.number.bare(), &watch.device]));
        Ok(Watcher::new(
            id,
            &account.number,
            Timestamp::now() + lasts,
            watch,
        ))
    }
}
