//! `/admin/v1/messages` and `/admin/v1/erasures`: finding SMS, and erasing a phone's data.

use axum::Json;
use axum::extract::State;
use serde::Deserialize;
use utoipa::IntoParams;

use super::extract::{JsonBody, Path, Query};
use super::paging::PAGE_SIZE;
use super::problem::Problem;
use super::{ApiState, timeline};
use crate::api_types::message::{
    Direction, ErasureCounts, ErasureRequest, MessagePage, TracedMessage,
};
use crate::model::fault::quoted;
use crate::model::id::{Id, IdType, MessageId};
use crate::model::messaging::delivery::DeliveryStatus;
use crate::model::messaging::search::SearchFilter;
use crate::model::time::{Day, Timestamp};

const DEFAULT_SEARCH_LIMIT: usize = 50;

/// The highest id that a search looks for. No real id is this high, and the store can add a
/// request's number of recipients to it without overflow.
const MAX_SEARCHED_ID: i64 = i64::MAX - u32::MAX as i64;

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct SearchQuery {
    /// The id of a message, or of the request that sent it.
    id: Option<i64>,
    /// Only the messages to or from this phone number.
    #[param(example = "+15555550101")]
    number: Option<String>,
    partner: Option<String>,
    #[param(pattern = "^(waiting|sent|delivered|impossible|uncertain)$")]
    status: Option<String>,
    direction: Option<Direction>,
    /// Only the messages before this id, or before this time or day in UTC.
    before: Option<String>,
    /// The most messages to return. The default is 50.
    #[param(minimum = 1, maximum = 500)]
    limit: Option<usize>,
}

/// Search messages, newest first
#[utoipa::path(
    get,
    path = "/admin/v1/messages",
    tag = "Messages",
    params(SearchQuery),
    responses((status = 200, description = "A page of them", body = MessagePage))
)]
pub async fn search_messages(
    State(api): ApiState,
    Query(query): Query<SearchQuery>,
) -> Result<Json<MessagePage>, Problem> {
    let msisdn = match &query.number {
        Some(number) => Some(api.mmm.parse_msisdn(number)?),
        None => None,
    };
    let before = match &query.before {
        Some(text) => Before::parse(text)?,
        None => Before::default(),
    };
    let filter = SearchFilter {
        id: query.id.map(|id| Id(id.min(MAX_SEARCHED_ID)).into()),
        number: msisdn,
        partner: query.partner,
        status: query.status.as_deref().map(parse_status).transpose()?,
        is_inbound: query.direction.map(|direction| direction == Direction::In),
        until: before.time,
    };
    let limit = query.limit.unwrap_or(DEFAULT_SEARCH_LIMIT);

    let page = api
        .operations
        .search(&filter, before.id, limit.clamp(1, PAGE_SIZE))
        .await?;
    Ok(Json(MessagePage {
        messages: page.messages.into_iter().map(TracedMessage::from).collect(),
        next: page.next.map(|id| Before { id, ..before }.to_text()),
    }))
}

/// Parses a delivery status, given either by its short name in the admin API, such as `delivered`,
/// or by its Parlay X name.
fn parse_status(text: &str) -> Result<DeliveryStatus, Problem> {
    for status in DeliveryStatus::ALL {
        if status.short_name() == text || status.name() == text {
            return Ok(status);
        }
    }
    let choices = DeliveryStatus::ALL
        .map(DeliveryStatus::short_name)
        .join(", ");
    Err(Problem::bad_request(format!(
        "status must be one of {choices}"
    )))
}

/// The `before` parameter of a search: an id, a time or a day, or an id and a time with a comma
/// between them.
///
/// Messages are listed by id, and a message with a lower id may have a later time. So the `next` of
/// a search by time has both the id at which to continue and the time.
#[derive(Clone, Copy)]
struct Before {
    id: MessageId,
    time: Option<Timestamp>,
}

impl Default for Before {
    fn default() -> Self {
        Self {
            id: MessageId::latest(),
            time: None,
        }
    }
}

impl Before {
    fn parse(text: &str) -> Result<Self, Problem> {
        Self::read(text).ok_or_else(|| {
            Problem::bad_request(format!(
                "before: {} is neither an id nor a time such as 2026-01-31T12:00:00Z",
                quoted(text)
            ))
        })
    }

    fn read(text: &str) -> Option<Self> {
        if let Ok(id) = text.parse() {
            return Some(Self { id, time: None });
        }

        let (id, time) = match text.split_once(',') {
            Some((id, time)) => (id.parse().ok()?, time),
            None => (MessageId::latest(), text),
        };
        let time = Timestamp::parse(time).or_else(|| Day::parse(time).map(Day::start))?;
        Some(Self {
            id,
            time: Some(time),
        })
    }

    fn to_text(self) -> String {
        match self.time {
            Some(time) => format!("{},{}", self.id, time.rfc3339()),
            None => self.id.to_string(),
        }
    }
}

/// Read a message with its timeline
///
/// The id of a request selects the message to its first recipient.
#[utoipa::path(
    get,
    path = "/admin/v1/messages/{id}",
    tag = "Messages",
    params(("id" = String, Path)),
    responses((status = 200, description = "The message", body = TracedMessage))
)]
pub async fn get_message(
    State(api): ApiState,
    Path(id): Path<String>,
) -> Result<Json<TracedMessage>, Problem> {
    let (found, callback_attempts) = api.operations.message_with_attempts(&id).await?;
    let incidents = api.operations.incidents_about(&found).await?;
    let is_partner_suspended = found.partner.as_ref().is_some_and(|partner_id| {
        let partner = api.partners.get(partner_id);
        partner.is_ok_and(|partner| partner.profile.suspended)
    });
    let timeline = timeline::build(&found, &callback_attempts, &incidents, is_partner_suspended);

    let mut message = TracedMessage::from(found);
    message.timeline = Some(timeline);
    Ok(Json(message))
}

/// Erase a phone's data
///
/// Erases the SMS to and from the number, and its voicemail box. Messages to the number that are
/// still waiting are not sent. The number's opt-outs are kept.
#[utoipa::path(
    post,
    path = "/admin/v1/erasures",
    tag = "Messages",
    request_body = ErasureRequest,
    responses((status = 200, description = "What was erased", body = ErasureCounts))
)]
pub async fn erase(
    State(api): ApiState,
    JsonBody(request): JsonBody<ErasureRequest>,
) -> Result<Json<ErasureCounts>, Problem> {
    let msisdn = api.mmm.parse_msisdn(request.number.trim())?;
    if let Some(voicemail) = &api.voicemail {
        voicemail.complete_imports().await?;
    }
    let (erased, was_subscriber) = api.operations.erase_phone(&msisdn).await?;

    Ok(Json(ErasureCounts {
        sent: erased.sent,
        received: erased.received,
        callbacks: erased.callbacks,
        subscriber: was_subscriber,
    }))
}
