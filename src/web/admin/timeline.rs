//! A message's story, step by step.

use serde::Serialize;
use utoipa::ToSchema;

use crate::model::messaging::delivery::{Outcome, Source, Status, Step};
use crate::model::messaging::notification::Attempt;
use crate::model::messaging::search::{AttemptRecord, FoundMessage, SentDetails};
use crate::model::time::Timestamp;

#[derive(Serialize, ToSchema)]
pub struct Happening {
    #[schema(value_type = String, format = DateTime)]
    #[serde(serialize_with = "super::rfc3339")]
    at: Timestamp,
    /// `accepted`, `submitted`, `answer`, `receipt`, `query`, `gateway`, `waiting`, `received` or `callback`.
    event: &'static str,
    /// Null for the whole message.
    part: Option<u8>,
    /// `ok`, `failed` or `pending`.
    outcome: &'static str,
    detail: String,
    /// The id by which a callback is replayed, on its last attempt if that failed.
    #[serde(skip_serializing_if = "Option::is_none")]
    replay: Option<String>,
}

fn happening(
    at: Timestamp,
    event: &'static str,
    part: u8,
    outcome: &'static str,
    detail: String,
) -> Happening {
    Happening {
        at,
        event,
        part: Some(part).filter(|part| *part > 0),
        outcome,
        detail,
        replay: None,
    }
}

pub fn of(
    found: &FoundMessage,
    attempts: Vec<AttemptRecord>,
    is_suspended: bool,
) -> Vec<Happening> {
    let at = found.id.made_at();
    let mut all = match (&found.sent, &found.partner) {
        (Some(sent), _) => of_sent(at, sent),
        (None, Some(partner)) => vec![happening(
            at,
            "received",
            0,
            "ok",
            format!("routed to {partner}"),
        )],
        (None, None) => vec![happening(
            at,
            "received",
            0,
            "pending",
            "it went to no partner".to_owned(),
        )],
    };
    for (
        index,
        AttemptRecord {
            at,
            callback,
            endpoint,
            attempt,
        },
    ) in attempts.iter().enumerate()
    {
        let is_last = attempts[index + 1..]
            .iter()
            .all(|later| later.callback != *callback);
        all.push(match attempt {
            Attempt::Done => happening(*at, "callback", 0, "ok", format!("{endpoint} took it")),
            Attempt::Failed { error, retry_at } => {
                let next = retry_at.map_or_else(
                    || "parked".to_owned(),
                    |time| {
                        format!(
                            "next try after {:.0} s",
                            time.since(*at).as_secs_f64().ceil()
                        )
                    },
                );
                let failed = happening(
                    *at,
                    "callback",
                    0,
                    "failed",
                    format!("{endpoint}: {error}; {next}"),
                );
                Happening {
                    replay: is_last.then(|| callback.to_string()),
                    ..failed
                }
            }
        });
    }
    all.sort_by_key(|one| one.at.max(at));
    let now = Timestamp::now();
    let waits = match (&found.sent, &found.registration) {
        (
            Some(SentDetails {
                ready_at: Some(time),
                ..
            }),
            _,
        ) if *time > now => Some(format!("until {}", time.rfc3339())),
        (Some(sent), _) if is_suspended && sent.delivery.status == Status::MessageWaiting => {
            Some("for its partner to be resumed".to_owned())
        }
        (Some(sent), _) if sent.delivery.status == Status::MessageWaiting => {
            Some("for an SMSC to take it".to_owned())
        }
        (Some(sent), _) if sent.delivery.status == Status::DeliveredToNetwork => {
            Some("for a receipt".to_owned())
        }
        (_, Some(registration)) => Some(format!("to be polled from {registration}")),
        _ => None,
    };
    all.extend(waits.map(|detail| happening(now, "waiting", 0, "pending", detail)));
    all
}

fn of_sent(
    at: Timestamp,
    SentDetails {
        request, delivery, ..
    }: &SentDetails,
) -> Vec<Happening> {
    let smsc = delivery
        .carrier
        .as_ref()
        .map_or("the SMSC", |carrier| &carrier.smsc);
    let mut all = vec![happening(
        at,
        "accepted",
        0,
        "ok",
        format!("as request {request}"),
    )];
    all.extend(delivery.parts.iter().map(|part| {
        happening(
            part.sent_at,
            "submitted",
            part.number,
            "ok",
            format!("to {smsc}"),
        )
    }));
    if let Some(reason) = delivery
        .reason
        .clone()
        .filter(|_| delivery.history.is_empty())
    {
        all.push(happening(at, "gateway", 0, "failed", reason));
    }
    for Step(at, source, number, outcome, words) in &delivery.history {
        let id = delivery
            .parts
            .iter()
            .find(|part| part.number == *number)
            .and_then(|part| part.id.as_ref());
        let (event, usual) = match source {
            Source::Answer => (
                "answer",
                format!(
                    "{smsc} took it{}",
                    id.map(|id| format!(" as {id}")).unwrap_or_default()
                ),
            ),
            Source::Receipt => ("receipt", "delivered to the phone".to_owned()),
            Source::Query => ("query", "delivered to the phone".to_owned()),
            Source::Gateway => ("gateway", String::new()),
        };
        let outcome = match outcome {
            Some(Outcome::Accepted | Outcome::Delivered) => "ok",
            Some(Outcome::Failed) => "failed",
            Some(Outcome::Unknown) | None => "pending",
        };
        all.push(happening(
            *at,
            event,
            *number,
            outcome,
            words.clone().unwrap_or(usual),
        ));
    }
    all
}
