//! `/mailbox`: the message folders of a partner whose paradigm is `mailbox`, which means that its
//! messages are also kept in folders.
//!
//! These resources are parlayd's own, not OMA's, and their documents are always JSON.

use axum::Json;
use axum::response::IntoResponse;
use serde::Serialize;
use utoipa::ToSchema;

use super::openapi_only::{MessageChange, PageParameters};
use super::path::encode_segment;
use super::response::no_content;
use super::{Call, HandlerResult};
use crate::model::fault::Fault;
use crate::model::id::{IdType, MessageId};
use crate::model::messaging::delivery::MessageStatus;
use crate::model::messaging::mailbox::MailboxEntry;
use crate::model::messaging::payload::Payload;

#[derive(Serialize, ToSchema)]
pub struct Folders {
    folders: Vec<Folder>,
}

#[derive(Serialize, ToSchema)]
pub struct Folder {
    #[schema(example = "Inbox")]
    name: String,
    messages: usize,
    unread: usize,
    /// The URL that lists the folder's messages.
    #[serde(rename = "resourceURL")]
    resource_url: String,
}

#[derive(Serialize, ToSchema)]
pub struct MailboxPage {
    messages: Vec<MailboxMessage>,
}

// An inbound (MO) message, or one recipient of an outbound (MT) message.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct MailboxMessage {
    message_id: String,
    #[schema(example = "Sent")]
    folder: String,
    status: MessageStatus,
    /// Why the message is not deliverable, or why its status is unknown.
    reason: Option<String>,
    /// The id of the request that sent the message; null for a message from a phone.
    request_id: Option<String>,
    #[schema(example = "tel:55501")]
    from: String,
    #[schema(example = "tel:+15555550101")]
    to: String,
    /// The message's text. It is null for binary data, a logo or a ringtone; read the send request
    /// for those.
    message: Option<String>,
    #[schema(format = DateTime)]
    date_time: String,
    #[serde(rename = "resourceURL")]
    resource_url: String,
}

fn describe_entry(call: &Call, entry: MailboxEntry) -> MailboxMessage {
    let text = match entry.payload {
        Payload::Text(text) | Payload::Flash(text) => Some(text),
        _ => None,
    };
    MailboxMessage {
        message_id: entry.id.to_string(),
        folder: entry.folder,
        status: entry.status,
        reason: entry.reason,
        request_id: entry.request.map(|id| id.to_string()),
        from: entry.from.uri(),
        to: entry.to,
        message: text,
        date_time: entry.at.rfc3339(),
        resource_url: format!("{}/mailbox/messages/{}", call.base_url, entry.id),
    }
}

/// List folders
#[utoipa::path(
    get,
    path = "/smsmessaging/v1/mailbox/folders",
    tag = "Mailbox",
    responses((
        status = 200,
        description = "Inbox, Outbox, Sent and the partner's own",
        body = Folders
    ))
)]
pub async fn list_folders(call: &Call<'_>) -> HandlerResult {
    let mut folders = Vec::new();
    for counts in call.mmm.mailbox_folders(call.partner).await? {
        folders.push(Folder {
            resource_url: format!("{}/{}/messages", call.url, encode_segment(&counts.name)),
            name: counts.name,
            messages: counts.messages,
            unread: counts.unread,
        });
    }
    Ok(Json(Folders { folders }).into_response())
}

/// List a folder's messages, newest first
#[utoipa::path(
    get,
    path = "/smsmessaging/v1/mailbox/folders/{folder}/messages",
    tag = "Mailbox",
    params(("folder" = String, Path, example = "Sent"), PageParameters),
    responses((
        status = 200,
        description = "A page. A `Link` header with `rel=\"next\"` points to the next.",
        body = MailboxPage
    ))
)]
pub async fn list_messages(call: &Call<'_>, folder: &str) -> HandlerResult {
    let page = call.query.page()?;
    let before = page.before.unwrap_or(MessageId::latest());
    let (entries, has_more) = call
        .mmm
        .mailbox_entries(call.partner, folder, before, page.limit)
        .await?;

    let next_page_after = match entries.last() {
        Some(last) if has_more => Some(last.id),
        _ => None,
    };
    let messages = entries.into_iter().map(|entry| describe_entry(call, entry));
    let document = MailboxPage {
        messages: messages.collect(),
    };
    let response = Json(document).into_response();
    Ok(call.with_next_page(response, next_page_after, page.limit))
}

/// Read a message
#[utoipa::path(
    get,
    path = "/smsmessaging/v1/mailbox/messages/{messageId}",
    tag = "Mailbox",
    params(("messageId" = String, Path)),
    responses((status = 200, description = "The message", body = MailboxMessage))
)]
pub async fn get_message(call: &Call<'_>, id: &str) -> HandlerResult {
    let entry = call.mmm.mailbox_entry(call.partner, id).await?;
    Ok(Json(describe_entry(call, entry)).into_response())
}

/// Move a message, or mark it read or unread
#[utoipa::path(
    patch,
    path = "/smsmessaging/v1/mailbox/messages/{messageId}",
    tag = "Mailbox",
    params(("messageId" = String, Path)),
    request_body = MessageChange,
    responses((status = 200, description = "The message afterwards", body = MailboxMessage))
)]
pub async fn change_message(call: &Call<'_>, id: &str) -> HandlerResult {
    call.body.ignore_all_except(&["folder", "read"]);
    let folder = call.body.text("folder");
    let is_read = match call.body.text("read") {
        None => None,
        Some("true") => Some(true),
        Some("false") => Some(false),
        Some(_) => return Err(Fault::invalid("read", "read must be true or false")),
    };
    if folder.is_none() && is_read.is_none() {
        return Err(Fault::invalid("body", "give folder, read or both"));
    }

    let entry = call
        .mmm
        .update_mailbox_entry(call.partner, id, folder, is_read)
        .await?;
    Ok(Json(describe_entry(call, entry)).into_response())
}

/// Delete a message
///
/// Deleting from the Outbox cancels the message.
#[utoipa::path(
    delete,
    path = "/smsmessaging/v1/mailbox/messages/{messageId}",
    tag = "Mailbox",
    params(("messageId" = String, Path)),
    responses((status = 204, description = "Deleted"))
)]
pub async fn delete_message(call: &Call<'_>, id: &str) -> HandlerResult {
    call.mmm.delete_mailbox_entry(call.partner, id).await?;
    Ok(no_content())
}
