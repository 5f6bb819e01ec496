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
    let filter = SearchFilter {
        id: query.id.map(|id| Id(id.min(MAX_SEARCHED_ID)).into()),
        number: msisdn,
        partner: query.partner,
        status: query.status.as_deref().map(parse_status).transpose()?,
        is_inbound: query.direction.map(|direction| direction == Direction::In),
    };
    let before = match &query.before {
        Some(text) => parse_before(text)?,
        None => MessageId::latest(),
    };
    let limit = query.limit.unwrap_or(DEFAULT_SEARCH_LIMIT);

    let page = api
        .operations
        .search(&filter, before, limit.clamp(1, PAGE_SIZE))
        .await?;
    Ok(Json(MessagePage {
        messages: page.messages.into_iter().map(TracedMessage::from).collect(),
        next: page.next.map(|id| id.to_string()),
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

/// Parses the `before` parameter of a search, which is a message id, a time or a day. Ids rise with
/// time, so a time or a day is converted to the lowest id that it can have.
fn parse_before(text: &str) -> Result<MessageId, Problem> {
    if let Ok(id) = text.parse() {
        return Ok(id);
    }
    if let Some(time) = Timestamp::parse(text) {
        return Ok(MessageId::first_at(time));
    }
    if let Some(day) = Day::parse(text) {
        return Ok(MessageId::first_at(day.start()));
    }
    Err(Problem::bad_request(format!(
        "before: {} is neither an id nor a time such as 2026-01-31T12:00:00Z",
        quoted(text)
    )))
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
    let (erased, was_subscriber) = api.operations.erase_phone(&msisdn).await?;

    Ok(Json(ErasureCounts {
        sent: erased.sent,
        received: erased.received,
        callbacks: erased.callbacks,
        subscriber: was_subscriber,
    }))
}
