//! The INVITE that starts a call: whose mailbox the call is for, who is calling, and whether the
//! call can be accepted.

use std::time::Duration;

use super::call::Call;
use super::client::random_token;
use super::identity::provisioned_identity;
use super::media::{RtpSession, SignallingPeer, bind_rtp_socket};
use super::rejection::Rejection;
use super::request::Request;
use super::sdp::AudioStream;
use super::syntax::{extract_uri, parameter, percent_decode, uri_user};
use super::{SipServer, status};
use crate::model::voicemail::Mail;
use crate::model::voicemail::read::sanitise_subject;
use crate::model::voicemail::subscriber::{Subscriber, normalise_identity};

/// How many entries of `History-Info` and `Diversion` are searched for the called subscriber.
const MAX_DIVERSIONS: usize = 10;

/// The subscriber for whom a call leaves a message.
struct Callee {
    account: Subscriber,
    /// The URI in the INVITE by which the account was found.
    uri: String,
}

impl SipServer {
    /// Accepts a call and runs it to its end, or rejects the INVITE.
    pub(super) async fn handle_invite(&self, request: &mut Request) -> Result<(), Rejection> {
        let authenticated_caller = if request.is_trusted {
            None
        } else {
            Some(self.authenticate(request).await?)
        };
        let callee = self.find_callee(request).await?;
        let offer = request.audio_stream()?;
        let local_tag = random_token();
        let dialog = request.new_dialog(&local_tag)?;

        self.voicemail.check_can_deposit(&callee.account).await?;
        let Ok(_call_slot) = self.call_slots.try_acquire() else {
            return Err(Rejection::unavailable("sip.max_calls is reached"));
        };
        let Some(socket) = bind_rtp_socket(&self.settings).await else {
            return Err(Rejection::unavailable("no port of sip.rtp_ports is free"));
        };

        let mailbox = &callee.account.number;
        let was_busy = request.was_diverted_on_busy();
        let greeting = self
            .voicemail
            .greeting_to_play(mailbox, was_busy, &self.default_greeting)
            .await?;
        let signalling = SignallingPeer {
            ip: request.peer.address.ip(),
            is_trusted: request.is_trusted,
        };
        let rtp = RtpSession::new(socket, offer, signalling, greeting, self.max_recording());
        let envelope = self.voicemail_envelope(request, authenticated_caller, &callee);

        // Release the INVITE's place in the limit of concurrent requests. The call counts towards
        // `sip.max_calls` instead.
        request.permit = None;
        let call = Call::new(self, local_tag, dialog, rtp);
        Box::pin(call.run(request, mailbox, envelope)).await;
        Ok(())
    }

    async fn find_callee(&self, request: &Request) -> Result<Callee, Rejection> {
        for uri in request.called_uris() {
            if let Some(account) = self.find_account(&uri).await? {
                return Ok(Callee { account, uri });
            }
        }
        Err(Rejection::no_such_mailbox())
    }

    /// Returns the lower of the limit for a call and the limit for any voicemail.
    fn max_recording(&self) -> Duration {
        let max_message_seconds = self.voicemail.settings().max_message_seconds;
        let max_message = Duration::from_secs(max_message_seconds.into());
        self.settings.max_recording.min(max_message)
    }

    /// Returns the voicemail's headers, as far as the INVITE determines them.
    ///
    /// A caller that has authenticated is recorded as that subscriber, whatever its headers claim.
    fn voicemail_envelope(
        &self,
        request: &Request,
        authenticated_caller: Option<Subscriber>,
        callee: &Callee,
    ) -> Mail {
        let priority = request.header("priority");
        let mut envelope = Mail {
            to_uri: provisioned_identity(&callee.account, &callee.uri),
            urgent: priority.eq_ignore_ascii_case("urgent")
                || priority.eq_ignore_ascii_case("emergency"),
            subject: sanitise_subject(request.header("subject")),
            ..Mail::default()
        };
        if request.is_caller_withheld() {
            return envelope;
        }

        if let Some(caller) = authenticated_caller {
            envelope.from = Some(caller.number);
        } else {
            let caller_uris = request.caller_uris();
            envelope.from = caller_uris
                .iter()
                .filter_map(|uri| uri_user(uri))
                .find_map(|user| self.voicemail.parse_number(&user).ok());
            envelope.from_uri = caller_uris.first().and_then(|uri| normalise_identity(uri));
        }
        envelope
    }
}

impl Request {
    /// Returns the audio stream that the request's SDP describes, or `None` if there is no body.
    pub fn audio_stream(&self) -> Result<Option<AudioStream>, Rejection> {
        if !self.has_body() {
            return Ok(None);
        }

        match AudioStream::from_sdp(&self.body, self.peer.address.ip()) {
            Some(stream) => Ok(Some(stream)),
            None => Err(Rejection::because(
                status::NOT_ACCEPTABLE_HERE,
                "it needs an RTP/AVP audio stream with PCMU or PCMA",
            )),
        }
    }

    /// Returns the URIs that may name the called subscriber, in the order in which to try them: the
    /// `target` parameter (RFC 4458), the Request-URI, and then the parties that diverted the call,
    /// the latest first.
    fn called_uris(&self) -> Vec<String> {
        let mut uris = Vec::new();
        if let Some(target) = parameter(&self.uri, "target") {
            uris.push(with_scheme(percent_decode(target)));
        }
        uris.push(self.uri.clone());

        // `History-Info` lists the oldest entry first, and `Diversion` the latest.
        let mut diversions = self.header_items("history-info");
        diversions.reverse();
        diversions.extend(self.header_items("diversion"));
        for diversion in diversions.into_iter().take(MAX_DIVERSIONS) {
            uris.push(extract_uri(diversion).to_owned());
        }
        uris
    }

    /// Returns whether the call's last diversion happened because the subscriber was busy.
    fn was_diverted_on_busy(&self) -> bool {
        let history = self.header_items("history-info");
        let history_uris = history.into_iter().rev().map(extract_uri);

        // The most recent URI with a `cause` parameter gives the reason for the diversion, as a SIP
        // status code.
        for uri in std::iter::once(self.uri.as_str()).chain(history_uris) {
            let decoded = percent_decode(uri).to_ascii_lowercase();
            if let Some((_, cause)) = decoded.split_once("cause=") {
                return cause.starts_with(&status::BUSY_HERE.to_string());
            }
        }

        let diversions = self.header_items("diversion");
        diversions
            .first()
            .and_then(|latest| parameter(latest, "reason"))
            .is_some_and(|reason| reason.eq_ignore_ascii_case("user-busy"))
    }

    /// Returns the URIs in `P-Asserted-Identity`, or without that header the URI in `From`.
    fn caller_uris(&self) -> Vec<&str> {
        let asserted = self.header_items("p-asserted-identity");
        if asserted.is_empty() {
            return vec![extract_uri(self.header("from"))];
        }
        asserted.into_iter().map(extract_uri).collect()
    }

    /// Returns whether the caller has asked to withhold its number: by a `Privacy` header, an
    /// anonymous `From`, or the `privacy` parameter of `Remote-Party-ID`.
    fn is_caller_withheld(&self) -> bool {
        let asks_for_privacy = self
            .header_values("privacy")
            .flat_map(|value| value.split([';', ',']))
            .map(|kind| kind.trim().to_ascii_lowercase())
            .any(|kind| matches!(kind.as_str(), "id" | "user" | "header"));

        let from = self.header("from").to_ascii_lowercase();
        let is_anonymous = from.contains("anonymous");

        let has_private_party_id = self
            .header_items("remote-party-id")
            .into_iter()
            .filter_map(|party| parameter(party, "privacy"))
            .any(|privacy| privacy != "off");

        asks_for_privacy || is_anonymous || has_private_party_id
    }
}

/// Turns a `target` parameter into a URI, because some peers leave out the scheme.
fn with_scheme(target: String) -> String {
    if target.contains(':') {
        target
    } else if target.contains('@') {
        format!("sip:{target}")
    } else {
        format!("tel:{target}")
    }
}
