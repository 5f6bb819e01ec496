//! A bound connection: reading PDUs, acknowledging after the commit, keeping alive, and unbinding.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::task::{Context, Poll};
use std::time::Duration;

use anyhow::{Context as _, bail};
use tokio::time::{Instant, sleep_until, timeout};
use tokio_util::sync::CancellationToken;

use super::connect::{Role, Wire};
use super::frame::{Frame, command, status};
use super::incoming::{self, Incoming};
use super::link::Link;
use super::window::Window;
use crate::service::mmm::Commit;

/// Past this many unacknowledged deliveries the SMSC is asked to try later, so reading never has to stop.
const MAX_UNACKNOWLEDGED: usize = 10_000;
/// How long a shutdown waits for answers, and then for the answer to its unbind.
const DRAIN: Duration = Duration::from_secs(10);
const UNBIND: Duration = Duration::from_secs(2);

enum Phase {
    Open,
    /// We are stopping, and wait until this time for what is in flight.
    Draining(Instant),
    Unbinding(Instant),
    /// The SMSC has sent an unbind, which gets this answer once all else is acknowledged.
    Leaving(Frame),
    Closed,
}

pub struct Session<'a> {
    link: &'a Link,
    role: Role,
    wire: Wire,
    window: Window<'a>,
    /// Responses to `deliver_sm`, each waiting for its commit.
    unacknowledged: VecDeque<(Frame, Commit<()>)>,
    phase: Phase,
    heard_at: Instant,
    /// When the `enquire_link` that is outstanding was sent.
    enquired_at: Option<Instant>,
    /// Routing counts on this bind.
    is_offered: bool,
}

impl<'a> Session<'a> {
    pub fn new(link: &'a Link, role: Role, wire: Wire) -> Self {
        let (window, unacknowledged) = (Window::new(link), VecDeque::new());
        Self {
            link,
            role,
            wire,
            window,
            unacknowledged,
            phase: Phase::Open,
            heard_at: Instant::now(),
            enquired_at: None,
            is_offered: false,
        }
    }

    /// Ends without an error after an unbind by either side. Unfinished jobs go back to the outbox in any case.
    pub async fn run(mut self, stop: &CancellationToken) -> anyhow::Result<()> {
        self.link.counters.binds.inc();
        let result = self.serve(stop).await;
        self.offer(false);
        self.link.counters.binds.dec();
        drop(self.wire);
        self.window.close().await;
        result
    }

    async fn serve(&mut self, stop: &CancellationToken) -> anyhow::Result<()> {
        let mut arrivals = self.link.mmm.job_arrivals();
        let (mut timer, mut stopped) = (pin!(sleep_until(self.heard_at)), pin!(stop.cancelled()));
        loop {
            let now = Instant::now();
            while let Some(frame) = Frame::cut(&mut self.wire.input)? {
                (self.heard_at, self.enquired_at) = (now, None);
                self.handle(frame, now)?;
            }
            let mut wake_at = self.keep_alive(now)?;
            let sending = self.role != Role::Receiver
                && matches!(self.phase, Phase::Open)
                && !self.window.suspects_silence();
            self.offer(sending);
            arrivals.mark_unchanged();
            let paced_until = if sending {
                self.window.send(&mut self.wire, now)
            } else {
                None
            };
            wake_at = [paced_until, self.window.next_timeout(), self.wind_down(now)]
                .into_iter()
                .flatten()
                .fold(wake_at, Ord::min);
            if self.wire.has_output() {
                timeout(self.link.settings.response_timeout, self.wire.flush())
                    .await
                    .context("the SMSC stopped reading")??;
            }
            if matches!(self.phase, Phase::Closed) {
                return Ok(());
            }
            timer.as_mut().reset(wake_at);
            let wants_jobs = sending && self.window.has_room();
            let (window, unacknowledged) = (&mut self.window, &mut self.unacknowledged);
            let mut responses = Vec::new();
            let committed = poll_fn(|context| {
                let progress = window.poll_commits(context)
                    | acknowledge(unacknowledged, &mut responses, context);
                if progress {
                    Poll::Ready(())
                } else {
                    Poll::Pending
                }
            });
            tokio::select! {
                read = self.wire.fill() => match read {
                    Err(_) if matches!(self.phase, Phase::Unbinding(_) | Phase::Leaving(_)) => return Ok(()),
                    other => other?,
                },
                () = committed => {}
                _ = arrivals.changed(), if wants_jobs => {}
                () = &mut timer => {}
                () = &mut stopped, if matches!(self.phase, Phase::Open) => self.phase = Phase::Draining(Instant::now() + DRAIN),
            }
            responses
                .iter()
                .for_each(|response| self.wire.send(response));
        }
    }

    fn offer(&mut self, can_send: bool) {
        if std::mem::replace(&mut self.is_offered, can_send) != can_send {
            self.link.tell(|state| {
                state.binds = state
                    .binds
                    .saturating_add_signed(if can_send { 1 } else { -1 })
            });
        }
    }

    fn handle(&mut self, frame: Frame, now: Instant) -> anyhow::Result<()> {
        self.window.heard();
        match frame.command {
            command::DELIVER_SM | command::DATA_SM => self.deliver(&frame),
            command::ENQUIRE_LINK => self.wire.send(&frame.response(status::OK, "")),
            command::UNBIND => self.phase = Phase::Leaving(frame.response(status::OK, "")),
            command::ALERT_NOTIFICATION => {}
            id if id == command::UNBIND | command::RESPONSE => self.phase = Phase::Closed,
            _ if frame.is_response() => self.window.answer(&frame, now)?,
            _ => self.wire.send(&frame.nack(status::INVALID_COMMAND)),
        }
        Ok(())
    }

    fn deliver(&mut self, frame: &Frame) {
        let (link, response) = (self.link, |status| frame.response(status, &b"\0"[..]));
        let closing = !matches!(self.phase, Phase::Open) && self.window.is_idle();
        if closing || self.unacknowledged.len() >= MAX_UNACKNOWLEDGED {
            return self.wire.send(&response(status::TEMPORARY_ERROR));
        }
        let commit = match incoming::read(frame, &link.settings, link.mmm.country()) {
            Ok((incoming, damaged)) => {
                link.counters.bad_pdus.inc_by(damaged.into());
                match incoming {
                    Incoming::Message(sms) => link.mmm.receive(sms),
                    Incoming::Receipt(receipt) => link.mmm.receipt(receipt),
                    Incoming::Progress => return self.wire.send(&response(status::OK)),
                }
            }
            Err(why) => {
                link.counters.bad_pdus.inc();
                tracing::warn!(why, sequence = frame.sequence, "refusing a PDU for good");
                return self.wire.send(&response(status::PERMANENT_ERROR));
            }
        };
        self.unacknowledged
            .push_back((response(status::OK), commit));
    }

    /// Times out requests, asks a quiet SMSC for a sign of life, and returns when to look again.
    fn keep_alive(&mut self, now: Instant) -> anyhow::Result<Instant> {
        let settings = &self.link.settings;
        self.window.time_out(now, self.heard_at);
        let quiet_until = self.heard_at + settings.enquire_link_interval;
        if self.enquired_at.is_none() && (now >= quiet_until || self.window.suspects_silence()) {
            self.wire.request(command::ENQUIRE_LINK, Vec::new());
            self.enquired_at = Some(now);
        }
        match self
            .enquired_at
            .map(|sent_at| sent_at + settings.response_timeout)
        {
            Some(deadline) if now >= deadline => bail!("the SMSC did not answer enquire_link"),
            Some(deadline) => Ok(deadline),
            None => Ok(quiet_until),
        }
    }

    /// Takes the next step of an unbind, and returns the deadline of the current one.
    fn wind_down(&mut self, now: Instant) -> Option<Instant> {
        match &self.phase {
            Phase::Draining(deadline)
                if now >= *deadline
                    || (self.window.is_idle() && self.unacknowledged.is_empty()) =>
            {
                self.wire.request(command::UNBIND, Vec::new());
                self.phase = Phase::Unbinding(now + UNBIND);
            }
            Phase::Unbinding(deadline) if now >= *deadline => self.phase = Phase::Closed,
            Phase::Leaving(response) if self.unacknowledged.is_empty() => {
                self.wire.send(response);
                self.phase = Phase::Closed;
            }
            _ => {}
        }
        match self.phase {
            Phase::Draining(deadline) | Phase::Unbinding(deadline) => Some(deadline),
            _ => None,
        }
    }
}

/// Moves the responses whose commit has ended to `responses`, and returns whether there are any.
fn acknowledge(
    waiting: &mut VecDeque<(Frame, Commit<()>)>,
    responses: &mut Vec<Frame>,
    context: &mut Context,
) -> bool {
    while let Some((_, commit)) = waiting.front_mut()
        && let Poll::Ready(result) = Pin::new(commit).poll(context)
        && let Some((response, _)) = waiting.pop_front()
    {
        responses.push(if result.is_ok() {
            response
        } else {
            Frame {
                status: status::TEMPORARY_ERROR,
                ..response
            }
        });
    }
    !responses.is_empty()
}
