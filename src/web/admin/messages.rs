//! `/admin/v1/messages`: what happened to a message.

use std::sync::Arc;

use axum::extract::State;
use axum::routing::{get, post};
use axum::{Json, Router};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::problem::{Body, Path, Problem, Query};
use super::timeline::{self, Happening};
use super::{AdminApi, Api};
use crate::model::fault::quoted;
use crate::model::id::Id;
use crate::model::messaging::delivery::Status;
use crate::model::messaging::payload::Payload;
use crate::model::messaging::search::{FoundMessage, SearchFilter};
use crate::model::time::Day;
use crate::model::time::Timestamp;

const MAX_PAGE: usize = 500;

pub fn router() -> Router<Arc<AdminApi>> {
    Router::new()
        .route("/admin/v1/messages", get(search_messages))
        .route("/admin/v1/messages/{id}", get(get_message))
        .route("/admin/v1/erasures", post(erase))
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Direction {
    Out,
    In,
}

/// An SMS to one recipient, or from one phone.
#[derive(Serialize, ToSchema)]
#[schema(as = TracedMessage)]
pub struct Message {
    id: String,
    direction: Direction,
    #[schema(format = DateTime)]
    at: String,
    partner: Option<String>,
    from: String,
    to: String,
    /// Null for 8-bit data. The passwords of a voicemail STATUS are masked.
    text: Option<String>,
    /// `waiting`, `sent`, `delivered`, `impossible` or `uncertain`; from a phone, `received` or `unmatched`.
    status: &'static str,
    reason: Option<String>,
    /// The id that the partner was given.
    request: Option<String>,
    smsc: Option<String>,
    parts: Option<u8>,
    sandbox: bool,
    /// Not in a list.
    #[serde(skip_serializing_if = "Option::is_none")]
    timeline: Option<Vec<Happening>>,
}

impl From<FoundMessage> for Message {
    fn from(found: FoundMessage) -> Self {
        let delivery = found.sent.as_ref().map(|sent| &sent.delivery);
        let carrier = delivery.and_then(|delivery| delivery.carrier.as_ref());
        let inbound = if found.partner.is_some() {
            "received"
        } else {
            "unmatched"
        };
        Self {
            id: found.id.to_string(),
            direction: if delivery.is_some() {
                Direction::Out
            } else {
                Direction::In
            },
            at: found.id.made_at().rfc3339(),
            text: if let Payload::Text(text) | Payload::Flash(text) = found.payload {
                Some(text)
            } else {
                None
            },
            status: delivery.map_or(inbound, |delivery| delivery.status.outcome()),
            reason: delivery.and_then(|delivery| delivery.reason.clone()),
            request: found.sent.as_ref().map(|sent| sent.request.to_string()),
            smsc: carrier.map(|carrier| carrier.smsc.clone()),
            parts: carrier.map(|carrier| carrier.parts).or(delivery
                .map(|delivery| delivery.size)
                .filter(|size| *size > 0)),
            sandbox: delivery.is_some_and(|delivery| delivery.sandbox),
            partner: found.partner,
            from: found.from,
            to: found.to,
            timeline: None,
        }
    }
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct Search {
    /// A message's id, or a request's.
    id: Option<i64>,
    /// The phone.
    #[param(example = "+15555550101")]
    number: Option<String>,
    partner: Option<String>,
    #[param(pattern = "^(waiting|sent|delivered|impossible|uncertain)$")]
    status: Option<String>,
    direction: Option<Direction>,
    /// Only those before this id, or before this time or day in UTC.
    before: Option<String>,
    /// The default is 50.
    #[param(minimum = 1, maximum = 500)]
    limit: Option<usize>,
}

#[derive(Serialize, ToSchema)]
pub struct MessagePage {
    messages: Vec<Message>,
    /// The `before` of the next page. A page can be short, or even empty, and still have a next.
    next: Option<String>,
}

fn read_before(text: &str) -> Result<Id, Problem> {
    let time = Timestamp::parse(text).or_else(|| Day::parse(text).map(Day::start));
    let refusal = || {
        Problem::bad_request(format!(
            "before: {} is neither an id nor a time such as 2026-01-31T12:00:00Z",
            quoted(text)
        ))
    };
    text.parse()
        .ok()
        .or(time.map(Id::first_at))
        .ok_or_else(refusal)
}

/// Search messages, newest first
#[utoipa::path(get, path = "/admin/v1/messages", tag = "Messages", params(Search),
    responses((status = 200, description = "A page of them", body = MessagePage)))]
async fn search_messages(
    State(api): Api,
    Query(search): Query<Search>,
) -> Result<Json<MessagePage>, Problem> {
    let status = |name: String| {
        let known = Status::ALL
            .into_iter()
            .find(|status| status.outcome() == name || status.name() == name);
        known.ok_or_else(|| {
            Problem::bad_request(format!(
                "status must be one of {}",
                Status::ALL.map(Status::outcome).join(", ")
            ))
        })
    };
    let filter = SearchFilter {
        // No id is this high, and a sum with it must not overflow.
        id: search
            .id
            .map(|id| Id(id.min(i64::MAX - i64::from(u32::MAX)))),
        number: search
            .number
            .map(|number| api.mmm.phone(&number))
            .transpose()?,
        partner: search.partner,
        status: search.status.map(status).transpose()?,
        is_inbound: search.direction.map(|direction| direction == Direction::In),
    };
    let before = search
        .before
        .as_deref()
        .map_or(Ok(Id(i64::MAX)), read_before)?;
    let page = api
        .operations
        .search(
            &filter,
            before,
            search.limit.unwrap_or(50).clamp(1, MAX_PAGE),
        )
        .await?;
    Ok(Json(MessagePage {
        messages: page.messages.into_iter().map(Message::from).collect(),
        next: page.next.map(|id| id.to_string()),
    }))
}

/// Read a message with its timeline
///
/// A request's id names its first recipient.
#[utoipa::path(get, path = "/admin/v1/messages/{id}", tag = "Messages", params(("id" = String, Path)),
    responses((status = 200, description = "The message", body = Message)))]
async fn get_message(State(api): Api, Path(id): Path<String>) -> Result<Json<Message>, Problem> {
    let (found, attempts) = api.operations.message(&id).await?;
    let is_held = found.partner.as_ref().is_some_and(|id| {
        api.partners
            .get(id)
            .is_ok_and(|partner| partner.profile.suspended)
    });
    Ok(Json(Message {
        timeline: Some(timeline::of(&found, attempts, is_held)),
        ..found.into()
    }))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Erasure {
    #[schema(example = "+15555550109")]
    number: String,
}

#[derive(Serialize, ToSchema)]
pub struct Erased {
    sent: usize,
    received: usize,
    /// Those that had not yet reached their partner.
    callbacks: usize,
    /// Whether it had a voicemail box.
    subscriber: bool,
}

/// Erase a phone's data
///
/// That is the SMS to and from it, and its voicemail box. What has not yet been sent is not sent. Its opt-outs stay.
#[utoipa::path(post, path = "/admin/v1/erasures", tag = "Messages", request_body = Erasure,
    responses((status = 200, description = "What was erased", body = Erased)))]
async fn erase(State(api): Api, Body(erasure): Body<Erasure>) -> Result<Json<Erased>, Problem> {
    let (erased, subscriber) = api
        .operations
        .erase(&api.mmm.phone(erasure.number.trim())?)
        .await?;
    Ok(Json(Erased {
        sent: erased.sent,
        received: erased.received,
        callbacks: erased.callbacks,
        subscriber,
    }))
}
