//! Requests from others: each is worked on once, however often it is sent, and gets one answer.

use std::sync::Arc;

use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio_util::task::TaskTracker;

use super::message::{Draft, Message};
use super::notifier::EVENT;
use super::recent::{Key, key};
use super::syntax::{parameter, split};
use super::{ALLOW, MAX_REQUESTS, Sip};
use crate::model::mwi::watcher::Peer;
use crate::service::voicemail::VoicemailError;

const LONGEST_REMEMBERED: usize = 4096;

pub struct Request {
    message: Message,
    pub peer: Peer,
    pub is_trusted: bool,
    /// Its place among those that are worked on.
    pub turn: Option<OwnedSemaphorePermit>,
}

impl std::ops::Deref for Request {
    type Target = Message;

    fn deref(&self) -> &Message {
        &self.message
    }
}

impl Request {
    /// Its transaction, or that of the request with this method which it is about.
    fn transaction(&self, method: &str) -> Key {
        let branch = parameter(self.top_via(), "branch").unwrap_or_default();
        key(&[
            &self.peer.address.ip().to_string(),
            branch,
            self.header("call-id"),
            &self.number().to_string(),
            method,
        ])
    }

    /// For an answer that makes no dialog.
    pub fn usual_tag(&self) -> String {
        format!("{:x}", self.transaction("") as u64)
    }
}

/// A final answer other than 200.
pub struct Refused {
    status: u16,
    /// For `Warning`.
    why: String,
    header: Option<(&'static str, String)>,
}

impl Refused {
    pub fn new(status: u16, why: impl ToString) -> Self {
        Self {
            status,
            why: why.to_string(),
            header: None,
        }
    }

    pub fn with(self, name: &'static str, value: impl ToString) -> Self {
        Self {
            header: Some((name, value.to_string())),
            ..self
        }
    }

    pub fn no_dialog() -> Self {
        Self::new(481, "")
    }

    pub fn no_account() -> Self {
        Self::new(404, "there is no such mailbox")
    }

    pub fn overloaded(why: impl ToString) -> Self {
        Self::new(503, why).with("Retry-After", 5)
    }
}

impl From<VoicemailError> for Refused {
    fn from(refusal: VoicemailError) -> Self {
        match refusal {
            VoicemailError::Unknown(_) | VoicemailError::Conflict(_) => Self::no_account(),
            VoicemailError::Full(_) => Self::new(486, "the mailbox is full"),
            VoicemailError::Throttled => Self::new(403, refusal),
            VoicemailError::Unavailable(_) => Self::overloaded(refusal),
            VoicemailError::Invalid(_) | VoicemailError::TooLarge(_) => Self::new(500, refusal),
        }
    }
}

impl Sip {
    pub(super) async fn serve(
        self: Arc<Self>,
        mut received: mpsc::Receiver<(Message, Peer)>,
        tasks: &TaskTracker,
    ) {
        let turns = Arc::new(Semaphore::new(MAX_REQUESTS));
        while let Some((message, peer)) = received.recv().await {
            if message.status != 0 {
                self.take_response(message);
                continue;
            }
            let turn = turns.clone().try_acquire_owned().ok();
            let (sip, request) = (
                self.clone(),
                Request {
                    message,
                    peer,
                    is_trusted: self.settings.trusts(peer.address),
                    turn,
                },
            );
            match request.turn {
                Some(_) => drop(tasks.spawn(sip.work_on(request))),
                // Sending by UDP does not wait. A TCP peer's own timer tells it.
                None if !peer.tcp => {
                    self.refuse(&request, Refused::overloaded("too many requests"))
                        .await
                }
                None => {}
            }
        }
    }

    async fn work_on(self: Arc<Self>, mut request: Request) {
        let transaction = request.transaction(&request.method);
        let (is_new, answer) = {
            let mut working = self.working.lock();
            let answer = self.answers.lock().get(transaction).cloned();
            (
                answer.is_none() && (request.method == "ACK" || working.insert(transaction)),
                answer,
            )
        };
        if let Some(answer) = answer {
            let _ = self.transport.send(request.peer, &answer).await;
        }
        if !is_new {
            return;
        }
        let call = request
            .tag("to")
            .filter(|_| request.flaw.is_none() && request.method != "CANCEL")
            .and_then(|tag| self.calls.lock().get(tag).cloned());
        let refused = match call {
            Some(call)
                if ["ACK", "BYE", "INVITE", "INFO", "UPDATE"]
                    .contains(&request.method.as_str()) =>
            {
                match call.try_send(request) {
                    Ok(()) => return,
                    Err(error) => {
                        request = error.into_inner();
                        Refused::overloaded("the call is busy")
                    }
                }
            }
            _ => match self.execute(&mut request).await {
                Ok(()) => return,
                Err(refused) => refused,
            },
        };
        self.refuse(&request, refused).await;
    }

    /// It has answered the request if it returns `Ok`.
    async fn execute(&self, request: &mut Request) -> Result<(), Refused> {
        if let Some(flaw) = request.flaw {
            return Err(Refused::new(400, flaw));
        }
        let scheme = request
            .uri
            .split(':')
            .next()
            .unwrap_or_default()
            .to_ascii_lowercase();
        match request.method.as_str() {
            _ if !["sip", "tel"].contains(&scheme.as_str()) => Err(Refused::new(416, "")),
            // An INVITE is answered at once, so there is never anything left to cancel.
            "CANCEL" if !self.has_seen(request.transaction("INVITE")) => Err(Refused::no_dialog()),
            "CANCEL" => self.confirm(request).await,
            _ if !request.list("require").is_empty() => {
                Err(Refused::new(420, "").with("Unsupported", request.list("require").join(", ")))
            }
            _ if self.stop.is_cancelled() => {
                Err(Refused::overloaded("the server is shutting down"))
            }
            "SUBSCRIBE" => self.subscribe(request).await,
            "REGISTER" => self.register(request).await,
            "INVITE" if request.tag("to").is_none() => self.invite(request).await,
            "OPTIONS" => self.confirm(request).await,
            "INVITE" | "ACK" | "BYE" | "INFO" | "UPDATE" | "NOTIFY" => Err(Refused::no_dialog()),
            _ => Err(Refused::new(405, "").with("Allow", ALLOW)),
        }
    }

    fn has_seen(&self, transaction: Key) -> bool {
        let working = self.working.lock();
        working.contains(&transaction) || self.answers.lock().get(transaction).is_some()
    }

    async fn confirm(&self, request: &Request) -> Result<(), Refused> {
        let answer = self
            .response(request, 200, &request.usual_tag())
            .with("Allow", ALLOW)
            .with("Allow-Events", EVENT);
        self.send_unremembered(request, &answer).await;
        Ok(())
    }

    /// An IMS core gets its charging vector back, with our network in it (TS 24.229, 5.7.1.2).
    pub(super) fn response(&self, request: &Request, status: u16, tag: &str) -> Draft {
        let draft = Draft::response(request, request.peer.address, status, tag);
        let vector = Some(request.header("p-charging-vector"))
            .filter(|vector| request.is_trusted && !vector.is_empty());
        let kept = vector.map(|vector| {
            split(vector, ';')
                .into_iter()
                .filter(|item| !item.starts_with("term-ioi"))
                .collect::<Vec<_>>()
                .join(";")
        });
        kept.into_iter().fold(draft, |draft, kept| {
            draft.with(
                "P-Charging-Vector",
                format_args!("{kept};term-ioi={}", self.settings.domain),
            )
        })
    }

    /// Answers a peer that is trusted or has logged in, and keeps the answer for a repeat of the request.
    pub(super) async fn answer(&self, request: &Request, answer: &Draft) {
        let bytes = answer.bytes();
        self.transport.keep(request.peer);
        // Any other request can be worked on again.
        if bytes.len() <= LONGEST_REMEMBERED
            || request.method == "INVITE" && bytes.starts_with(b"SIP/2.0 200")
        {
            self.answers
                .lock()
                .insert(request.transaction(&request.method), bytes.into());
        }
        self.send_unremembered(request, answer).await;
    }

    /// For what would be the same if it were worked out again, and which a stranger can ask for.
    async fn send_unremembered(&self, request: &Request, answer: &Draft) {
        self.working
            .lock()
            .remove(&request.transaction(&request.method));
        if let Err(error) = self.transport.send(request.peer, &answer.bytes()).await {
            tracing::debug!(peer = %request.peer.address, %error, "a SIP answer could not be sent");
        }
    }

    /// An ACK is never answered.
    pub(super) async fn refuse(
        &self,
        request: &Request,
        Refused {
            status,
            why,
            header,
        }: Refused,
    ) {
        if request.method == "ACK" {
            return;
        }
        self.metrics
            .sip_refusals
            .get_or_create(&[("status", status)])
            .inc();
        let warning = Some(why).filter(|why| !why.is_empty()).map(|why| {
            (
                "Warning",
                format!("399 parlayd \"{}\"", why.replace(['"', '\\'], "'")),
            )
        });
        let answer = self.response(request, status, &request.usual_tag());
        let answer = header
            .into_iter()
            .chain(warning)
            .fold(answer, |answer, (name, value)| answer.with(name, value));
        match status {
            404 | 486 | 488 => self.answer(request, &answer).await,
            _ => self.send_unremembered(request, &answer).await,
        }
    }
}
