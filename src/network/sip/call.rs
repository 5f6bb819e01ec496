//! A call from its answer to its end (TS 24.606, A.1.4). However it ends, the message is kept.

use std::net::SocketAddr;
use std::time::Duration;

use tokio::sync::mpsc;
use tokio::time::{Instant, MissedTickBehavior, interval, sleep, timeout};

use super::media::{Media, PACKET_TIME};
use super::message::Draft;
use super::{ALLOW, Refused, Request, Sip, sdp};
use crate::model::audio::recording::Recording;
use crate::model::mwi::watcher::Dialog;
use crate::model::sms::address::Address;
use crate::model::voicemail::Mail;
use crate::service::voicemail::VoicemailError;

/// How many times, a second apart, a message is offered to a store that fails.
const ATTEMPTS: usize = 300;

pub struct Call<'a> {
    sip: &'a Sip,
    tag: String,
    dialog: Dialog,
    media: Media,
    descriptions: u32,
    unacknowledged: Option<Unacknowledged>,
}

/// A 200 to an INVITE, which is repeated until its ACK comes.
struct Unacknowledged {
    bytes: Vec<u8>,
    first_at: Instant,
    next_at: Instant,
}

impl<'a> Call<'a> {
    pub fn new(sip: &'a Sip, tag: String, dialog: Dialog, media: Media) -> Self {
        Self {
            sip,
            tag,
            dialog,
            media,
            descriptions: 0,
            unacknowledged: None,
        }
    }

    pub async fn run(mut self, invite: &Request, owner: &Address, envelope: Mail) {
        let (sip, (sender, mut requests)) = (self.sip, mpsc::channel(16));
        sip.calls.lock().insert(self.tag.clone(), sender);
        self.accept(invite, self.media.stream.is_some()).await;
        let (why, mut bye) = self.converse(&mut requests).await;
        keep(sip, owner, envelope, self.media.into_recording()).await;
        sip.metrics.calls.add(why, 1);
        sip.calls.lock().remove(&self.tag);
        requests.close();
        // The caller's BYE is answered once its message is on disk.
        while let Some(late) = requests.recv().await {
            match late.method.as_str() {
                "BYE" if bye.is_none() => bye = Some(late),
                _ => sip.refuse(&late, Refused::no_dialog()).await,
            }
        }
        if let Some(bye) = bye {
            return sip.answer(&bye, &sip.response(&bye, 200, "")).await;
        }
        self.dialog.sequence += 1;
        let patience = if sip.stop.is_cancelled() {
            sip.settings.t1 * 2
        } else {
            sip.settings.t1 * 16
        };
        let _ = timeout(patience, sip.request("BYE", &self.dialog, |draft, _| draft)).await;
    }

    /// Returns why it ended, and the caller's BYE if that was why.
    async fn converse(
        &mut self,
        requests: &mut mpsc::Receiver<Request>,
    ) -> (&'static str, Option<Request>) {
        let (mut ticks, mut buffer) = (interval(PACKET_TIME), [0; 2048]);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Burst);
        loop {
            tokio::select! {
                () = self.sip.stop.cancelled() => return ("shutdown", None),
                Ok((length, from)) = self.media.socket.recv_from(&mut buffer) => self.media.hear(&buffer[..length], from),
                Some(request) = requests.recv() => match self.take(&request).await {
                    Ok(()) if request.method == "BYE" => {
                        self.hear_the_rest(&mut buffer);
                        return ("bye", Some(request));
                    }
                    Ok(()) => {}
                    Err(refused) => self.sip.refuse(&request, refused).await,
                },
                _ = ticks.tick() => {
                    // Where the offer was ours, the greeting waits for the answer.
                    if self.media.stream.is_some() || self.unacknowledged.is_none() {
                        self.media.play();
                    }
                    if let Some(why) = self.repeat_answer().await.or(self.media.end(self.sip.settings.rtp_timeout)) {
                        return (why, None);
                    }
                }
            }
        }
    }

    /// Takes the packets that came before the BYE and have not been read.
    fn hear_the_rest(&mut self, buffer: &mut [u8]) {
        for _ in 0..1000 {
            let Ok((length, from)) = self.media.socket.try_recv_from(buffer) else {
                return;
            };
            self.media.hear(&buffer[..length], from);
        }
    }

    /// A request inside the call. A BYE is left unanswered.
    async fn take(&mut self, request: &Request) -> Result<(), Refused> {
        let mut dialog = self.dialog.clone();
        dialog.remote_sequence = if request.method == "ACK" {
            0
        } else {
            dialog.remote_sequence
        };
        request.continue_dialog(&mut dialog)?;
        let stream = if matches!(request.method.as_str(), "ACK" | "INVITE" | "UPDATE") {
            request.stream()
        } else {
            Ok(None)
        };
        if request.method == "ACK" {
            self.unacknowledged = None;
        } else {
            self.dialog = dialog;
        }
        let has_offer = stream?.map(|stream| self.media.redirect(stream)).is_some();
        match request.method.as_str() {
            "ACK" | "BYE" => {}
            "INVITE" => self.accept(request, has_offer).await,
            "UPDATE" if has_offer => {
                self.sip
                    .answer(request, &self.describe(request, true))
                    .await
            }
            _ => {
                let body = String::from_utf8_lossy(&request.body)
                    .to_ascii_lowercase()
                    .replace(' ', "");
                if body
                    .lines()
                    .any(|line| ["signal=#", "signal=11", "#"].contains(&line))
                {
                    self.media.press_hash();
                }
                self.sip
                    .answer(request, &self.sip.response(request, 200, ""))
                    .await;
            }
        }
        Ok(())
    }

    /// A 200 with our side of the stream.
    fn describe(&mut self, request: &Request, has_offer: bool) -> Draft {
        let own = SocketAddr::new(
            self.sip.address.ip(),
            self.media
                .socket
                .local_addr()
                .map_or(0, |address| address.port()),
        );
        self.descriptions += 1;
        // A later offer of ours is the stream as it stands.
        let stream = self
            .media
            .stream
            .as_ref()
            .filter(|_| has_offer || self.descriptions > 1);
        let answer = self
            .sip
            .response(request, 200, &self.tag)
            .with("Contact", self.sip.contact(request.peer.tcp))
            .with("Allow", ALLOW);
        answer.body(
            "application/sdp",
            sdp::describe(own, self.descriptions, stream),
        )
    }

    async fn accept(&mut self, invite: &Request, has_offer: bool) {
        let (answer, now) = (self.describe(invite, has_offer), Instant::now());
        self.unacknowledged = Some(Unacknowledged {
            bytes: answer.bytes(),
            first_at: now,
            next_at: now + self.sip.settings.t1,
        });
        self.sip.answer(invite, &answer).await;
    }

    /// Returns why the call ends, if no ACK has come in time.
    async fn repeat_answer(&mut self) -> Option<&'static str> {
        let (t1, now) = (self.sip.settings.t1, Instant::now());
        let answer = self
            .unacknowledged
            .as_mut()
            .filter(|answer| answer.next_at <= now)?;
        answer.next_at = now + (now - answer.first_at + t1).min(t1 * 8);
        let _ = self
            .sip
            .transport
            .send(self.dialog.peer, &answer.bytes)
            .await;
        (now - answer.first_at > t1 * 64).then_some("no_ack")
    }
}

/// Deposits the message, and waits out a store that fails.
async fn keep(sip: &Sip, owner: &Address, envelope: Mail, recording: Recording) {
    let kept = async {
        let deposit = sip.voicemail.read_recording(envelope, recording).await?;
        for _ in 1..ATTEMPTS {
            match sip.voicemail.deposit_admitted(owner, &deposit).await {
                Err(VoicemailError::Unavailable(_)) => sleep(Duration::from_secs(1)).await,
                ended => return ended,
            }
        }
        sip.voicemail.deposit_admitted(owner, &deposit).await
    };
    if let Err(error) = kept.await {
        tracing::error!(number = %owner, %error, "a caller's message could not be kept");
    }
}
