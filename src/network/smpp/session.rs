//! The event loop of a bound connection.
//!
//! It reads PDUs, acknowledges MO messages and DLRs once they are on disk, lets the [`Window`] send
//! MT messages, checks a quiet SMSC with `enquire_link`, and unbinds.

use std::future::poll_fn;
use std::pin::pin;
use std::task::Poll;
use std::time::Duration;

use anyhow::{Context as _, bail};
use tokio::time::{Instant, sleep_until, timeout};
use tokio_util::sync::CancellationToken;

use super::codes::{command, status};
use super::connection::{BindRole, Connection};
use super::frame::Frame;
use super::incoming::{self, Incoming, WrittenDestination};
use super::link::Link;
use super::pending_acks::PendingAcks;
use super::settings::BindMode;
use super::window::{BindEnd, Window};
use crate::model::messaging::incident::{Incident, IncidentKind};
use crate::model::sms::address::Address;
use crate::model::sms::assembly::InboundSms;

/// How long a shutdown waits for outstanding responses and commits before it sends `unbind`.
const DRAIN_TIMEOUT: Duration = Duration::from_secs(10);
/// How long a shutdown waits for `unbind_resp`.
const UNBIND_TIMEOUT: Duration = Duration::from_secs(2);
/// The body of a `deliver_sm_resp` or `data_sm_resp`.
const EMPTY_MESSAGE_ID: &[u8] = b"\0";

enum Phase {
    Open,
    /// The gateway is stopping. It sends no new requests, and waits for the outstanding ones.
    Draining {
        deadline: Instant,
    },
    /// The gateway has sent `unbind`, and waits for `unbind_resp`.
    Unbinding {
        deadline: Instant,
    },
    /// The SMSC has sent `unbind`. The response is held until every `deliver_sm` is acknowledged.
    SmscUnbinding {
        unbind_resp: Frame,
    },
    Closed,
}

/// One bind, from the SMSC's acceptance until the connection closes.
///
/// An MO message or a DLR is acknowledged with `ESME_ROK` only after it has been committed, so the
/// SMSC sends again whatever a crash loses.
pub struct Session<'a> {
    link: &'a Link,
    role: BindRole,
    connection: Connection,
    window: Window<'a>,
    pending_acks: PendingAcks,
    phase: Phase,
    /// When the SMSC last sent any PDU.
    last_received_at: Instant,
    /// When `enquire_link` was sent, if the SMSC has sent nothing since.
    enquire_link_sent_at: Option<Instant>,
    /// Whether this bind is counted in `LinkState::binds`.
    is_counted_as_up: bool,
}

impl<'a> Session<'a> {
    pub fn new(link: &'a Link, role: BindRole, connection: Connection) -> Self {
        Self {
            link,
            role,
            connection,
            window: Window::new(link),
            pending_acks: PendingAcks::default(),
            phase: Phase::Open,
            last_received_at: Instant::now(),
            enquire_link_sent_at: None,
            is_counted_as_up: false,
        }
    }

    /// Runs until either side unbinds, which returns `Ok`, or until the bind is lost.
    ///
    /// In both cases, unfinished jobs are back in the outbox when this returns.
    pub async fn run(mut self, stop: &CancellationToken) -> anyhow::Result<()> {
        self.link.metrics.binds.inc();
        let result = self.event_loop(stop).await;

        self.phase = Phase::Closed;
        self.update_routing();
        self.link.metrics.binds.dec();

        drop(self.connection);
        let end = if stop.is_cancelled() {
            BindEnd::Stopped
        } else {
            BindEnd::Lost
        };
        self.window.close(end).await;
        result
    }

    async fn event_loop(&mut self, stop: &CancellationToken) -> anyhow::Result<()> {
        let mut job_arrivals = self.link.engine.job_arrivals();
        let mut timer = pin!(sleep_until(self.last_received_at));
        let mut stopped = pin!(stop.cancelled());

        loop {
            let now = Instant::now();
            while let Some(frame) = self.connection.next_frame()? {
                self.handle_pdu(&frame, now)?;
            }
            self.window.expire_requests(now, self.last_received_at);
            let keep_alive_at = self.keep_alive(now)?;
            self.update_routing();

            // The window is about to check the outbox for MT work, so only work that arrives after
            // this point needs to wake the loop.
            job_arrivals.mark_unchanged();
            let can_send = self.can_send();
            let resume_sending_at = if can_send {
                self.window.fill(&mut self.connection, now)
            } else {
                None
            };

            let unbind_deadline = self.advance_unbind(now);
            self.flush().await?;
            if matches!(self.phase, Phase::Closed) {
                return Ok(());
            }

            let response_deadline = self.window.next_response_deadline();
            let deadlines = [resume_sending_at, response_deadline, unbind_deadline];
            let wake_at = deadlines
                .into_iter()
                .flatten()
                .fold(keep_alive_at, Ord::min);
            timer.as_mut().reset(wake_at);

            let is_open = matches!(self.phase, Phase::Open);
            let wants_jobs = can_send && self.window.has_free_slot();
            let mut ready_acks = Vec::new();
            let any_commit_finished = poll_fn(|context| {
                let has_freed_slots = self.window.poll_commits(context);
                self.pending_acks.poll_commits(context, &mut ready_acks);
                if has_freed_slots || !ready_acks.is_empty() {
                    Poll::Ready(())
                } else {
                    Poll::Pending
                }
            });

            tokio::select! {
                read = self.connection.read_more() => {
                    if read.is_err() && self.is_unbinding() {
                        return Ok(());
                    }
                    read?;
                }
                () = any_commit_finished => {}
                _ = job_arrivals.changed(), if wants_jobs => {}
                () = &mut timer => {}
                () = &mut stopped, if is_open => {
                    self.phase = Phase::Draining { deadline: Instant::now() + DRAIN_TIMEOUT };
                }
            }

            for ack in &ready_acks {
                self.connection.queue(ack);
            }
        }
    }

    /// Whether this bind may send `submit_sm` and `query_sm`.
    fn can_send(&self) -> bool {
        self.role != BindRole::Receiver
            && matches!(self.phase, Phase::Open)
            && !self.window.is_smsc_silent()
    }

    /// Whether either side has sent `unbind`, after which a closed connection is not an error.
    fn is_unbinding(&self) -> bool {
        matches!(
            self.phase,
            Phase::Unbinding { .. } | Phase::SmscUnbinding { .. }
        )
    }

    /// Informs routing if this bind has become able, or unable, to do its link's work. That work is
    /// sending, unless the link only receives.
    fn update_routing(&mut self) {
        let is_up = if self.link.settings.mode == BindMode::Receiver {
            matches!(self.phase, Phase::Open)
        } else {
            self.can_send()
        };
        if is_up == self.is_counted_as_up {
            return;
        }

        self.is_counted_as_up = is_up;
        self.link.update_state(|state| {
            state.binds = if is_up {
                state.binds.saturating_add(1)
            } else {
                state.binds.saturating_sub(1)
            };
        });
    }

    /// Writes the queued PDUs, within `response_timeout`.
    async fn flush(&mut self) -> anyhow::Result<()> {
        if self.connection.has_output() {
            timeout(self.link.settings.response_timeout, self.connection.flush())
                .await
                .context("the SMSC stopped reading")??;
        }
        Ok(())
    }

    fn handle_pdu(&mut self, frame: &Frame, now: Instant) -> anyhow::Result<()> {
        // Any PDU shows that the SMSC is alive, not only `enquire_link_resp`.
        self.last_received_at = now;
        self.enquire_link_sent_at = None;
        self.window.on_pdu_received();

        match frame.command {
            command::DELIVER_SM | command::DATA_SM => self.handle_mo_or_dlr(frame),
            command::ENQUIRE_LINK => self.connection.queue(&frame.response(status::ESME_ROK, "")),
            command::UNBIND => {
                let unbind_resp = frame.response(status::ESME_ROK, "");
                self.phase = Phase::SmscUnbinding { unbind_resp };
            }
            command::UNBIND_RESP => self.phase = Phase::Closed,
            // `alert_notification` has no response.
            command::ALERT_NOTIFICATION => {
                let detail = "ignored an alert_notification, which the gateway does not ask for";
                self.record_incident(IncidentKind::IgnoredPdu, detail);
            }
            _ if frame.is_response() => self.window.handle_response(frame, now)?,
            _ => {
                let nack = frame.generic_nack(status::ESME_RINVCMDID);
                self.connection.queue(&nack);
                let name = command::name(frame.command);
                let detail =
                    format!("refused a {name}, which the gateway does not take from an SMSC");
                self.record_incident(IncidentKind::IgnoredPdu, detail);
            }
        }
        Ok(())
    }

    /// Decodes the MO message or DLR in a `deliver_sm` or `data_sm`, and hands it over to be
    /// stored.
    fn handle_mo_or_dlr(&mut self, frame: &Frame) {
        let link = self.link;
        let response = |status| frame.response(status, EMPTY_MESSAGE_ID);
        let name = || command::name(frame.command);

        let is_about_to_close = !matches!(self.phase, Phase::Open) && self.window.is_idle();
        if is_about_to_close || self.pending_acks.is_full() {
            self.connection.queue(&response(status::ESME_RX_T_APPN));
            let why = if is_about_to_close {
                "the bind is closing"
            } else {
                "too many are waiting to be stored"
            };
            let detail = format!(
                "asked the SMSC to send a {} again later, because {why}",
                name()
            );
            self.record_incident(IncidentKind::IgnoredPdu, detail);
            return;
        }

        let decoded = match incoming::decode(frame, &link.settings, link.country) {
            Ok(decoded) => decoded,
            Err(why) => {
                link.metrics.bad_pdus.inc();
                let detail = format!("refused a {} permanently, because {why}", name());
                self.record_incident(IncidentKind::DamagedPdu, detail);
                self.connection.queue(&response(status::ESME_RX_P_APPN));
                return;
            }
        };
        if decoded.is_damaged {
            link.metrics.bad_pdus.inc();
            let detail = format!(
                "used a {} as far as it could be read: a field is cut short",
                name()
            );
            self.record_incident(IncidentKind::DamagedPdu, detail);
        }

        let ack = response(status::ESME_ROK);
        match decoded.content {
            Incoming::MoMessage {
                sms,
                written_destination,
            } => {
                let sms = self.choose_destination(sms, written_destination);
                self.pending_acks.push(ack, link.engine.receive(sms));
            }
            Incoming::Dlr {
                receipt,
                unknown_state,
            } => {
                if let Some(state) = unknown_state {
                    let detail = format!(
                        "the receipt with id {} has the unknown state {state:?}, which makes its \
                         message uncertain; receipt_states can give the state a meaning",
                        receipt.id
                    );
                    let mut incident = Incident::new(IncidentKind::IgnoredPdu, detail);
                    incident.number = receipt.source_number();
                    link.record_incident(incident);
                }
                self.pending_acks.push(ack, link.engine.receipt(receipt));
            }
            Incoming::IntermediateDlr => {
                link.metrics.receipts.add("intermediate", 1);
                self.connection.queue(&ack);
            }
        }
    }

    /// Gives an MO message the first reading of its destination that is a service number.
    fn choose_destination(
        &self,
        mut sms: InboundSms,
        written: Option<WrittenDestination>,
    ) -> InboundSms {
        let is_served = |number: &Address| self.link.engine.is_service_number(number);
        if let Some(written) = written
            && !is_served(&sms.to)
            && let Some(served) = written.readings().find(is_served)
        {
            sms.to = served;
        }
        sms
    }

    fn record_incident(&self, kind: IncidentKind, detail: impl Into<String>) {
        self.link.record_incident(Incident::new(kind, detail));
    }

    /// Sends `enquire_link` if the SMSC has gone quiet, and fails if that gets no response.
    ///
    /// Returns when to check again.
    fn keep_alive(&mut self, now: Instant) -> anyhow::Result<Instant> {
        let settings = &self.link.settings;

        let sent_at = match self.enquire_link_sent_at {
            Some(sent_at) => sent_at,
            None => {
                let due_at = self.last_received_at + settings.enquire_link_interval;
                if now < due_at && !self.window.is_smsc_silent() {
                    return Ok(due_at);
                }
                self.connection
                    .queue_request(command::ENQUIRE_LINK, Vec::new());
                self.enquire_link_sent_at = Some(now);
                now
            }
        };

        let deadline = sent_at + settings.response_timeout;
        if now >= deadline {
            bail!("the SMSC did not answer enquire_link");
        }
        Ok(deadline)
    }

    /// Takes the next step of an unbind if it is due, and returns the current step's deadline.
    fn advance_unbind(&mut self, now: Instant) -> Option<Instant> {
        match &self.phase {
            Phase::Open | Phase::Closed => None,
            Phase::Draining { deadline } => {
                let is_drained = self.window.is_idle() && self.pending_acks.is_empty();
                if !is_drained && now < *deadline {
                    return Some(*deadline);
                }

                self.connection.queue_request(command::UNBIND, Vec::new());
                let deadline = now + UNBIND_TIMEOUT;
                self.phase = Phase::Unbinding { deadline };
                Some(deadline)
            }
            Phase::Unbinding { deadline } => {
                if now < *deadline {
                    return Some(*deadline);
                }
                self.phase = Phase::Closed;
                None
            }
            Phase::SmscUnbinding { unbind_resp } => {
                if self.pending_acks.is_empty() {
                    self.connection.queue(unbind_resp);
                    self.phase = Phase::Closed;
                }
                None
            }
        }
    }
}
