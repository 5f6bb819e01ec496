//! An INVITE that starts a call: whose mailbox it is for, who is calling, and whether it can be taken.

use super::call::Call;
use super::media::{self, Media};
use super::sdp::Stream;
use super::syntax::{parameter, unescaped, uri, user};
use super::{Refused, Request, Sip};
use crate::model::voicemail::Mail;
use crate::model::voicemail::read::subject;
use crate::model::voicemail::subscriber::{Subscriber, identity};

const MAX_HISTORY: usize = 10;

impl Request {
    /// Whom it was for, the latest first: the target of RFC 4458, its own URI, and those who diverted it.
    fn addressees(&self) -> Vec<String> {
        let diverters = self
            .list("history-info")
            .into_iter()
            .rev()
            .chain(self.list("diversion"))
            .take(MAX_HISTORY);
        let named = [self.uri.as_str()]
            .into_iter()
            .chain(diverters.map(uri))
            .map(str::to_owned);
        let whole = |target: String| {
            if target.contains(':') {
                target
            } else {
                format!(
                    "{}:{target}",
                    if target.contains('@') { "sip" } else { "tel" }
                )
            }
        };
        parameter(&self.uri, "target")
            .map(unescaped)
            .map(whole)
            .into_iter()
            .chain(named)
            .collect()
    }

    /// Whether its last diversion was because the subscriber was busy.
    fn is_from_busy(&self) -> bool {
        let cause = |uri: &str| {
            let plain = unescaped(uri).to_ascii_lowercase();
            Some(plain.split_once("cause=")?.1.starts_with("486"))
        };
        let in_history = || {
            self.list("history-info")
                .into_iter()
                .rev()
                .find_map(|entry| cause(uri(entry)))
        };
        let in_diversion = || {
            Some(
                parameter(self.list("diversion").first()?, "reason")?
                    .eq_ignore_ascii_case("user-busy"),
            )
        };
        cause(&self.uri)
            .or_else(in_history)
            .or_else(in_diversion)
            .unwrap_or_default()
    }

    fn is_withheld(&self) -> bool {
        let mut asked = self
            .lines("privacy")
            .flat_map(|line| line.split([';', ',']))
            .map(|value| value.trim().to_ascii_lowercase());
        asked.any(|value| ["id", "user", "header"].contains(&value.as_str()))
            || self
                .header("from")
                .to_ascii_lowercase()
                .contains("anonymous")
            || self
                .list("remote-party-id")
                .iter()
                .filter_map(|party| parameter(party, "privacy"))
                .any(|privacy| privacy != "off")
    }

    /// Its description of a stream, if it has one.
    pub fn stream(&self) -> Result<Option<Stream>, Refused> {
        let unfit = || Refused::new(488, "it needs an RTP/AVP audio stream with PCMU or PCMA");
        if self.body.trim_ascii().is_empty() {
            Ok(None)
        } else {
            Stream::read(&self.body, self.peer.address.ip())
                .map(Some)
                .ok_or_else(unfit)
        }
    }
}

impl Sip {
    /// Returns when the call is over.
    pub(super) async fn invite(&self, request: &mut Request) -> Result<(), Refused> {
        let caller = if request.is_trusted {
            None
        } else {
            Some(self.authenticate(request).await?)
        };
        let (account, used) = self.called(request).await?;
        let (tag, stream) = (super::requests::token(), request.stream()?);
        let dialog = request.dialog(&tag)?;
        self.voicemail.check_room(&account).await?;
        let _line = self
            .lines
            .try_acquire()
            .map_err(|_| Refused::overloaded("sip.max_calls is reached"))?;
        let socket = media::bind(&self.settings)
            .await
            .ok_or_else(|| Refused::overloaded("no port of sip.rtp_ports is free"))?;
        let greeting = self
            .voicemail
            .greeting_to_play(&account.number, request.is_from_busy(), &self.greeting)
            .await?;
        let longest = self
            .settings
            .max_recording
            .min(std::time::Duration::from_secs(
                self.voicemail.settings().max_message_seconds.into(),
            ));
        let media = Media::new(
            socket,
            stream,
            (request.peer.address.ip(), request.is_trusted),
            greeting,
            longest,
        );
        let envelope = Mail {
            to_uri: identity(&used).filter(|used| account.record.identities.contains(used)),
            ..self.envelope(request, caller)
        };
        request.turn = None;
        Box::pin(Call::new(self, tag, dialog, media).run(request, &account.number, envelope)).await;
        Ok(())
    }

    /// The account, and the URI that named it.
    async fn called(&self, request: &Request) -> Result<(Subscriber, String), Refused> {
        for uri in request.addressees() {
            if let Some(account) = self.account(&uri).await? {
                return Ok((account, uri));
            }
        }
        Err(Refused::no_account())
    }

    /// What the INVITE says of the message. A caller who has logged in is that subscriber, whatever it writes.
    fn envelope(&self, request: &Request, caller: Option<Subscriber>) -> Mail {
        let asserted = request.list("p-asserted-identity");
        let uris: Vec<&str> = if asserted.is_empty() {
            vec![uri(request.header("from"))]
        } else {
            asserted.into_iter().map(uri).collect()
        };
        let (from, from_uri) = match caller {
            _ if request.is_withheld() => (None, None),
            Some(subscriber) => (Some(subscriber.number), None),
            None => (
                uris.iter()
                    .find_map(|uri| self.voicemail.number(&user(uri)?).ok()),
                uris.first().copied().and_then(identity),
            ),
        };
        let urgent = ["urgent", "emergency"]
            .iter()
            .any(|priority| priority.eq_ignore_ascii_case(request.header("priority")));
        Mail {
            from,
            from_uri,
            urgent,
            subject: subject(request.header("subject")),
            ..Mail::default()
        }
    }
}
