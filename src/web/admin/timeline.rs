//! Builds the timeline of a message: what has happened to it, and what it is waiting for.

use crate::api_types::message::TimelineEvent;
use crate::model::id::CallbackId;
use crate::model::messaging::delivery::{
    Delivery, DeliveryStatus, HistoryStep, PartOutcome, StepSource,
};
use crate::model::messaging::incident::IncidentRecord;
use crate::model::messaging::notification::AttemptOutcome;
use crate::model::messaging::search::{AttemptRecord, FoundMessage, SentDetails};
use crate::model::time::Timestamp;

/// The part number of an event that concerns all parts of a message.
const WHOLE_MESSAGE: u8 = 0;

/// A [`TimelineEvent`] whose time is still a `Timestamp` instead of text, so that events can be
/// sorted.
struct Event {
    at: Timestamp,
    kind: &'static str,
    part: u8,
    outcome: EventOutcome,
    detail: String,
    replayable_callback: Option<CallbackId>,
}

#[derive(Clone, Copy)]
enum EventOutcome {
    Ok,
    Failed,
    Pending,
}

impl Event {
    /// Creates an event that concerns the whole message.
    fn new(at: Timestamp, kind: &'static str, outcome: EventOutcome, detail: String) -> Self {
        Self {
            at,
            kind,
            part: WHOLE_MESSAGE,
            outcome,
            detail,
            replayable_callback: None,
        }
    }

    fn for_part(self, part: u8) -> Self {
        Self { part, ..self }
    }
}

impl From<Event> for TimelineEvent {
    fn from(event: Event) -> Self {
        let outcome = match event.outcome {
            EventOutcome::Ok => "ok",
            EventOutcome::Failed => "failed",
            EventOutcome::Pending => "pending",
        };
        Self {
            at: event.at.rfc3339(),
            event: event.kind.to_owned(),
            part: match event.part {
                WHOLE_MESSAGE => None,
                part => Some(part),
            },
            outcome: outcome.to_owned(),
            detail: event.detail,
            replay: event.replayable_callback.map(|id| id.to_string()),
        }
    }
}

/// Lists the events of a message, oldest first. If the message is not finished, a last event says
/// what it is waiting for.
pub fn build(
    message: &FoundMessage,
    callback_attempts: &[AttemptRecord],
    incidents: &[IncidentRecord],
    is_partner_suspended: bool,
) -> Vec<TimelineEvent> {
    let created_at = message.at;
    let mut events = match &message.sent {
        Some(sent) => mt_events(created_at, sent),
        None => mo_events(created_at, message),
    };
    events.extend(callback_events(callback_attempts));
    events.extend(incidents.iter().map(incident_event));

    // The event for the message's creation stays first, even if another event carries an earlier
    // time.
    events.sort_by_key(|event| event.at.max(created_at));

    let now = Timestamp::now();
    if let Some(detail) = waiting_for(message, is_partner_suspended, now) {
        events.push(Event::new(now, "waiting", EventOutcome::Pending, detail));
    }
    events.into_iter().map(TimelineEvent::from).collect()
}

/// Builds the events for the arrival of an MO message: where the message went, and whether parts of
/// it are missing.
fn mo_events(received_at: Timestamp, message: &FoundMessage) -> Vec<Event> {
    let (outcome, detail) = match (&message.partner, &message.polled_from) {
        (Some(partner), Some(registration)) => (
            EventOutcome::Ok,
            format!("routed to {partner}, which has polled it from {registration}"),
        ),
        (Some(partner), None) => (EventOutcome::Ok, format!("routed to {partner}")),
        (None, _) if message.is_answered_command => (
            EventOutcome::Ok,
            "a voicemail command, which the gateway answered".to_owned(),
        ),
        (None, _) => (EventOutcome::Pending, "it went to no partner".to_owned()),
    };
    let mut events = vec![Event::new(received_at, "received", outcome, detail)];

    if message.is_incomplete {
        let detail = "parts are missing: the text has only the parts that arrived".to_owned();
        let event = Event::new(received_at, "incomplete", EventOutcome::Failed, detail);
        events.push(event);
    }
    events
}

/// Builds the events of an MT message: its acceptance, the `submit_sm` of each part, and each step
/// in the delivery's history.
fn mt_events(accepted_at: Timestamp, sent: &SentDetails) -> Vec<Event> {
    let delivery = &sent.delivery;
    let smsc = match &delivery.assignment {
        Some(assignment) => assignment.smsc.as_str(),
        None => "the SMSC",
    };

    let detail = format!("as request {}", sent.request);
    let mut events = vec![Event::new(
        accepted_at,
        "accepted",
        EventOutcome::Ok,
        detail,
    )];

    for part in &delivery.parts {
        let detail = format!("to {smsc}");
        let event = Event::new(part.sent_at, "submitted", EventOutcome::Ok, detail);
        events.push(event.for_part(part.number));
    }

    // If the delivery has no recorded steps, its `reason` is the only record of why it failed.
    if delivery.history.is_empty()
        && let Some(reason) = delivery.reason.clone()
    {
        let event = Event::new(accepted_at, "gateway", EventOutcome::Failed, reason);
        events.push(event);
    }

    for step in &delivery.history {
        events.push(history_event(step, delivery, smsc));
    }
    events
}

/// Describes a step of a delivery's history: a `submit_sm_resp`, a delivery receipt (DLR), the
/// result of a `query_sm`, or a decision of the gateway itself.
fn history_event(step: &HistoryStep, delivery: &Delivery, smsc: &str) -> Event {
    let (kind, default_detail) = match step.source {
        StepSource::Answer => ("answer", accepted_by(smsc, delivery, step.part_number)),
        StepSource::Receipt => ("receipt", "delivered to the phone".to_owned()),
        StepSource::Query => ("query", "delivered to the phone".to_owned()),
        StepSource::Gateway => ("gateway", String::new()),
    };
    let outcome = match step.outcome {
        Some(PartOutcome::Accepted | PartOutcome::Delivered) => EventOutcome::Ok,
        Some(PartOutcome::Failed) => EventOutcome::Failed,
        Some(PartOutcome::Unknown) | None => EventOutcome::Pending,
    };

    let detail = step.detail.clone().unwrap_or(default_detail);
    Event::new(step.at, kind, outcome, detail).for_part(step.part_number)
}

/// Says that `smsc` accepted a part, with the SMSC's `message_id` if that is known.
fn accepted_by(smsc: &str, delivery: &Delivery, part_number: u8) -> String {
    let part = delivery
        .parts
        .iter()
        .find(|part| part.number == part_number);
    match part.and_then(|part| part.id.as_ref()) {
        Some(message_id) => format!("{smsc} took it as {message_id}"),
        None => format!("{smsc} took it"),
    }
}

/// Builds an event for each attempt at a callback to the partner. If a callback's last attempt
/// failed, that attempt's event carries the id with which the callback can be replayed.
fn callback_events(attempts: &[AttemptRecord]) -> Vec<Event> {
    let mut events = Vec::new();
    for (index, record) in attempts.iter().enumerate() {
        let endpoint = &record.endpoint;
        let (error, retry_at) = match &record.attempt {
            AttemptOutcome::Failed {
                error, retry_at, ..
            } => (error, retry_at),
            AttemptOutcome::Done => {
                let detail = format!("{endpoint} took it");
                events.push(Event::new(record.at, "callback", EventOutcome::Ok, detail));
                continue;
            }
            AttemptOutcome::Discarded => {
                let detail = format!("not sent to {endpoint}, because the partner was deleted");
                events.push(Event::new(
                    record.at,
                    "callback",
                    EventOutcome::Failed,
                    detail,
                ));
                continue;
            }
        };

        let detail = match retry_at {
            Some(retry_at) => {
                let seconds = retry_at.since(record.at).as_secs_f64().ceil();
                format!("{endpoint}: {error}; next try after {seconds:.0} s")
            }
            None => format!("{endpoint}: {error}; parked"),
        };
        let mut event = Event::new(record.at, "callback", EventOutcome::Failed, detail);

        let was_tried_again = attempts[index + 1..]
            .iter()
            .any(|later| later.callback == record.callback);
        if !was_tried_again {
            event.replayable_callback = Some(record.callback);
        }
        events.push(event);
    }
    events
}

/// Builds the event for an incident about the message, such as a repeated send. The event names the
/// incident's kind, by which the operator can list similar incidents.
fn incident_event(record: &IncidentRecord) -> Event {
    let incident = &record.incident;
    let mut detail = format!("{}: {}", incident.kind.name(), incident.detail);
    if record.count > 1 {
        detail = format!("{detail} ({} times)", record.count);
    }
    Event::new(record.first_at, "incident", EventOutcome::Failed, detail)
}

/// Completes the sentence "Waiting ...", or returns `None` if the message waits for nothing.
fn waiting_for(
    message: &FoundMessage,
    is_partner_suspended: bool,
    now: Timestamp,
) -> Option<String> {
    if let Some(sent) = &message.sent {
        if let Some(ready_at) = sent.ready_at
            && ready_at > now
        {
            return Some(format!("until {}", ready_at.rfc3339()));
        }
        match sent.delivery.status {
            DeliveryStatus::MessageWaiting if is_partner_suspended => {
                return Some("for its partner to be resumed".to_owned());
            }
            DeliveryStatus::MessageWaiting => return Some("for an SMSC to take it".to_owned()),
            DeliveryStatus::DeliveredToNetwork => return Some("for a receipt".to_owned()),
            _ => {}
        }
    }

    let registration = message.registration.as_ref()?;
    Some(format!("to be polled from {registration}"))
}
