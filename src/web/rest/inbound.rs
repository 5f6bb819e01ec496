//! `/inbound/registrations/{registration}/messages`: polling for inbound (MO) messages.

use serde::Deserialize;

use super::documents::{InboundList, InboundSms, MessageDocument, MessageListDocument};
use super::openapi_only::{Retrieval, RetrievalDocument};
use super::path::encode_segment;
use super::query::parse_batch_size;
use super::response::no_content;
use super::{Call, HandlerResult};
use crate::model::fault::{Fault, quoted};
use crate::service::mmm::{AfterPoll, PollOptions};

/// The options of a poll for inbound messages, as the client gave them and not yet checked.
struct BatchRequest<'a> {
    retrieval_order: Option<&'a str>,
    max_batch_size: Option<&'a str>,
    /// Whether the returned messages stay in the registration, the queue that the partner polls.
    keeps_messages: bool,
}

/// List the messages that wait in a registration
///
/// They stay until they are deleted. Under `/1/smsmessaging` this call deletes them.
#[utoipa::path(
    get,
    path = "/smsmessaging/v1/inbound/registrations/{registrationId}/messages",
    tag = "Receiving",
    params(("registrationId" = String, Path, example = "orders"), Retrieval),
    responses((status = 200, description = "A batch", body = MessageListDocument))
)]
pub async fn list_received(call: &Call<'_>, registration: &str) -> HandlerResult {
    let request = BatchRequest {
        retrieval_order: call.query.get("retrievalOrder"),
        max_batch_size: call.query.get("maxBatchSize"),
        keeps_messages: !call.is_oneapi,
    };
    retrieve_batch(call, registration, request).await
}

/// Retrieve and delete the inbound messages that wait in a registration
#[utoipa::path(
    post,
    path = "/smsmessaging/v1/inbound/registrations/{registrationId}/messages/\
        retrieveAndDeleteMessages",
    tag = "Receiving",
    params(("registrationId" = String, Path, example = "orders")),
    request_body(
        content = RetrievalDocument,
        example = json!({"inboundSMSMessageRetrieveAndDeleteRequest": {
            "retrievalOrder": "OldestFirst",
            "maxBatchSize": 10
        }})
    ),
    responses((
        status = 200,
        description = "A batch, which no later call returns again",
        body = MessageListDocument
    ))
)]
pub async fn retrieve_and_delete(call: &Call<'_>, registration: &str) -> HandlerResult {
    const WRAPPER: &str = "inboundSMSMessageRetrieveAndDeleteRequest";

    #[derive(Deserialize)]
    #[serde(rename_all = "camelCase")]
    struct Body {
        retrieval_order: Option<String>,
        max_batch_size: Option<String>,
    }

    let body: Body = call.body.parse(WRAPPER)?;
    let order_in_body = body.retrieval_order.as_deref();
    let size_in_body = body.max_batch_size.as_deref();
    let request = BatchRequest {
        retrieval_order: order_in_body.or_else(|| call.query.get("retrievalOrder")),
        max_batch_size: size_in_body.or_else(|| call.query.get("maxBatchSize")),
        keeps_messages: false,
    };
    retrieve_batch(call, registration, request).await
}

async fn retrieve_batch(
    call: &Call<'_>,
    registration: &str,
    request: BatchRequest<'_>,
) -> HandlerResult {
    let newest_first = is_newest_first(request.retrieval_order)?;
    // The pending messages are counted before they are fetched, because fetching may delete them,
    // and nothing may fail after that.
    let pending_before = call.mmm.count_received(call.partner, registration).await?;
    let poll = PollOptions {
        newest_first,
        limit: request.max_batch_size.map(parse_batch_size).transpose()?,
        keep_messages: request.keeps_messages,
    };
    let batch = call
        .mmm
        .poll_received(call.partner, registration, &poll)
        .await?;

    // Messages that arrived after `pending_before` was counted can make the fetched batch larger
    // than that count.
    let mut pending = pending_before.max(batch.len());
    if !request.keeps_messages {
        pending -= batch.len();
    }

    let collection_url = format!(
        "{}/inbound/registrations/{}/messages",
        call.base_url,
        encode_segment(registration)
    );
    let mut messages = Vec::with_capacity(batch.len());
    for message in batch {
        let url = if request.keeps_messages {
            Some(format!("{collection_url}/{}", message.id))
        } else {
            None
        };
        messages.push(InboundSms::new(message, url));
    }

    let root = InboundList {
        total_number_of_pending_messages: pending,
        number_of_messages_in_this_batch: messages.len(),
        messages,
        resource_url: call.url.clone(),
    };
    Ok(call.ok(&MessageListDocument { root }))
}

/// Reads a `retrievalOrder`. The default is oldest first.
fn is_newest_first(retrieval_order: Option<&str>) -> Result<bool, Fault> {
    match retrieval_order {
        None => Ok(false),
        Some(order) if order.eq_ignore_ascii_case("OldestFirst") => Ok(false),
        Some(order) if order.eq_ignore_ascii_case("NewestFirst") => Ok(true),
        Some(order) => {
            let detail = format!("{} is neither OldestFirst nor NewestFirst", quoted(order));
            Err(Fault::invalid("retrievalOrder", detail))
        }
    }
}

/// Read a waiting inbound message
#[utoipa::path(
    get,
    path = "/smsmessaging/v1/inbound/registrations/{registrationId}/messages/{messageId}",
    tag = "Receiving",
    params(
        ("registrationId" = String, Path, example = "orders"),
        ("messageId" = String, Path, pattern = "^[0-9]+$")
    ),
    responses((status = 200, description = "The message", body = MessageDocument))
)]
pub async fn get_received(call: &Call<'_>, registration: &str, id: &str) -> HandlerResult {
    let message = call
        .mmm
        .poll_received_by_id(call.partner, registration, id, AfterPoll::Keep)
        .await?;
    let root = InboundSms::new(message, Some(call.url.clone()));
    Ok(call.ok(&MessageDocument { root }))
}

/// Delete a waiting inbound message
#[utoipa::path(
    delete,
    path = "/smsmessaging/v1/inbound/registrations/{registrationId}/messages/{messageId}",
    tag = "Receiving",
    params(
        ("registrationId" = String, Path, example = "orders"),
        ("messageId" = String, Path, pattern = "^[0-9]+$")
    ),
    responses((status = 204, description = "Deleted"))
)]
pub async fn delete_received(call: &Call<'_>, registration: &str, id: &str) -> HandlerResult {
    call.mmm
        .poll_received_by_id(call.partner, registration, id, AfterPoll::Remove)
        .await?;
    Ok(no_content())
}
