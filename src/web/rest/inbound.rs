//! `/inbound/registrations/{registration}/messages`

use super::described::{Retrieval, RetrievalDocument};
use super::documents::{InboundList, InboundSms, MessageDocument, MessageListDocument};
use super::path::segment;
use super::read::batch_size;
use super::write::no_content;
use super::{Answer, Call};
use crate::model::fault::{Fault, quoted};
use crate::model::messaging::message::InboundMessage;
use crate::service::mmm::Poll;

impl InboundSms {
    pub(super) fn of(message: InboundMessage, resource_url: Option<String>) -> Self {
        Self {
            destination_address: message.to.uri(),
            sender_address: message.from.uri(),
            message: message.text,
            date_time: message.received_at.rfc3339(),
            resource_url,
            message_id: message.id.to_string(),
        }
    }
}

/// List the messages that wait in a registration
///
/// They stay until they are deleted. Under `/1/smsmessaging` this call deletes them.
#[utoipa::path(get, path = "/smsmessaging/v1/inbound/registrations/{registrationId}/messages", tag = "Receiving",
    params(("registrationId" = String, Path, example = "orders"), Retrieval),
    responses((status = 200, description = "A batch", body = MessageListDocument)))]
pub async fn list_received(call: &Call<'_>, registration: &str) -> Answer {
    batch(
        call,
        registration,
        call.query.get("retrievalOrder"),
        call.query.get("maxBatchSize"),
        !call.is_oneapi,
    )
    .await
}

/// Take the messages that wait in a registration
#[utoipa::path(post, path = "/smsmessaging/v1/inbound/registrations/{registrationId}/messages/retrieveAndDeleteMessages",
    tag = "Receiving", params(("registrationId" = String, Path, example = "orders")),
    request_body(content = RetrievalDocument,
        example = json!({"inboundSMSMessageRetrieveAndDeleteRequest": {"retrievalOrder": "OldestFirst", "maxBatchSize": 10}})),
    responses((status = 200, description = "A batch, which no later call returns again", body = MessageListDocument)))]
pub async fn retrieve_and_delete(call: &Call<'_>, registration: &str) -> Answer {
    #[derive(serde::Deserialize)]
    #[serde(rename_all = "camelCase")]
    struct Asked {
        retrieval_order: Option<String>,
        max_batch_size: Option<String>,
    }
    let asked: Asked = call
        .document
        .parse("inboundSMSMessageRetrieveAndDeleteRequest")?;
    let order = asked
        .retrieval_order
        .as_deref()
        .or(call.query.get("retrievalOrder"));
    batch(
        call,
        registration,
        order,
        asked
            .max_batch_size
            .as_deref()
            .or(call.query.get("maxBatchSize")),
        false,
    )
    .await
}

async fn batch(
    call: &Call<'_>,
    registration: &str,
    order: Option<&str>,
    size: Option<&str>,
    leave: bool,
) -> Answer {
    let newest_first = order.is_some_and(|order| order.eq_ignore_ascii_case("NewestFirst"));
    if let Some(other) =
        order.filter(|order| !newest_first && !order.eq_ignore_ascii_case("OldestFirst"))
    {
        return Err(Fault::invalid(
            "retrievalOrder",
            format_args!("{} is neither OldestFirst nor NewestFirst", quoted(other)),
        ));
    }
    // Counted first, since nothing may fail once the messages are taken.
    let waiting = call.mmm.count_received(call.partner, registration).await?;
    let batch = call
        .mmm
        .received(
            call.partner,
            registration,
            &Poll {
                newest_first,
                limit: batch_size(size)?,
                leave,
            },
        )
        .await?;
    let collection = format!(
        "{}/inbound/registrations/{}/messages",
        call.base,
        segment(registration)
    );
    let write = |message: InboundMessage| {
        let url = leave.then(|| format!("{collection}/{}", message.id));
        InboundSms::of(message, url)
    };
    let root = InboundList {
        total_number_of_pending_messages: waiting.max(batch.len())
            - if leave { 0 } else { batch.len() },
        number_of_messages_in_this_batch: batch.len(),
        messages: batch.into_iter().map(write).collect(),
        resource_url: call.url.clone(),
    };
    Ok(call.ok(&MessageListDocument { root }))
}

/// Read a message that waits
#[utoipa::path(get, path = "/smsmessaging/v1/inbound/registrations/{registrationId}/messages/{messageId}", tag = "Receiving",
    params(("registrationId" = String, Path, example = "orders"), ("messageId" = String, Path, pattern = "^[0-9]+$")),
    responses((status = 200, description = "The message", body = MessageDocument)))]
pub async fn get_received(call: &Call<'_>, registration: &str, id: &str) -> Answer {
    let message = call
        .mmm
        .received_one(call.partner, registration, id, false)
        .await?;
    Ok(call.ok(&MessageDocument {
        root: InboundSms::of(message, Some(call.url.clone())),
    }))
}

/// Delete a message that waits
#[utoipa::path(delete, path = "/smsmessaging/v1/inbound/registrations/{registrationId}/messages/{messageId}", tag = "Receiving",
    params(("registrationId" = String, Path, example = "orders"), ("messageId" = String, Path, pattern = "^[0-9]+$")),
    responses((status = 204, description = "Deleted")))]
pub async fn delete_received(call: &Call<'_>, registration: &str, id: &str) -> Answer {
    call.mmm
        .received_one(call.partner, registration, id, true)
        .await
        .map(|_| no_content())
}
