//! `/mailbox`, for partners in the mailbox paradigm. It is our own resource, and is always JSON.

use axum::Json;
use axum::response::IntoResponse;
use serde::Serialize;
use utoipa::ToSchema;

use super::described::{MessageChange, PageParameters};
use super::path::segment;
use super::write::no_content;
use super::{Answer, Call};
use crate::model::fault::Fault;
use crate::model::messaging::mailbox::{MailboxEntry, MessageStatus};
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
    /// Lists its messages.
    #[serde(rename = "resourceURL")]
    resource_url: String,
}

#[derive(Serialize, ToSchema)]
pub struct MailboxPage {
    messages: Vec<MailboxMessage>,
}

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct MailboxMessage {
    message_id: String,
    #[schema(example = "Sent")]
    folder: String,
    status: MessageStatus,
    /// Why it is not deliverable, or its fate not known.
    reason: Option<String>,
    /// The request that sent it; null for a message from a phone.
    request_id: Option<String>,
    #[schema(example = "tel:55501")]
    from: String,
    #[schema(example = "tel:+15555550101")]
    to: String,
    /// Null for binary data, a logo or a ringtone, which its request shows.
    message: Option<String>,
    #[schema(format = DateTime)]
    date_time: String,
    #[serde(rename = "resourceURL")]
    resource_url: String,
}

fn message(call: &Call, letter: MailboxEntry) -> MailboxMessage {
    MailboxMessage {
        message_id: letter.id.to_string(),
        folder: letter.folder,
        status: letter.status,
        reason: letter.reason,
        request_id: letter.request.map(|id| id.to_string()),
        from: letter.from.uri(),
        to: letter.to,
        message: if let Payload::Text(text) | Payload::Flash(text) = letter.payload {
            Some(text)
        } else {
            None
        },
        date_time: letter.at.rfc3339(),
        resource_url: format!("{}/mailbox/messages/{}", call.base, letter.id),
    }
}

/// List folders
#[utoipa::path(get, path = "/smsmessaging/v1/mailbox/folders", tag = "Mailbox",
    responses((status = 200, description = "Inbox, Outbox, Sent and the partner's own", body = Folders)))]
pub async fn list_folders(call: &Call<'_>) -> Answer {
    let folder = |(name, messages, unread): (String, usize, usize)| Folder {
        resource_url: format!("{}/{}/messages", call.url, segment(&name)),
        name,
        messages,
        unread,
    };
    Ok(Json(Folders {
        folders: call
            .mmm
            .folders(call.partner)
            .await?
            .into_iter()
            .map(folder)
            .collect(),
    })
    .into_response())
}

/// List a folder's messages, newest first
#[utoipa::path(get, path = "/smsmessaging/v1/mailbox/folders/{folder}/messages", tag = "Mailbox",
    params(("folder" = String, Path, example = "Sent"), PageParameters),
    responses((status = 200, description = "A page. A `Link` header with `rel=\"next\"` points to the next.", body = MailboxPage)))]
pub async fn list_messages(call: &Call<'_>, folder: &str) -> Answer {
    let (before, limit) = call.query.page()?;
    let (letters, more) = call
        .mmm
        .letters(call.partner, folder, before, limit)
        .await?;
    let last = letters.last().filter(|_| more).map(|letter| letter.id);
    let page = MailboxPage {
        messages: letters
            .into_iter()
            .map(|letter| message(call, letter))
            .collect(),
    };
    Ok(call.with_next_page(Json(page).into_response(), last, limit))
}

/// Read a message
#[utoipa::path(get, path = "/smsmessaging/v1/mailbox/messages/{messageId}", tag = "Mailbox", params(("messageId" = String, Path)),
    responses((status = 200, description = "The message", body = MailboxMessage)))]
pub async fn get_message(call: &Call<'_>, id: &str) -> Answer {
    Ok(Json(message(call, call.mmm.letter(call.partner, id).await?)).into_response())
}

/// Move a message, or mark it read or unread
#[utoipa::path(patch, path = "/smsmessaging/v1/mailbox/messages/{messageId}", tag = "Mailbox", params(("messageId" = String, Path)),
    request_body = MessageChange, responses((status = 200, description = "The message afterwards", body = MailboxMessage)))]
pub async fn change_message(call: &Call<'_>, id: &str) -> Answer {
    let read = call
        .document
        .text("read")
        .map(str::parse)
        .transpose()
        .map_err(|_| Fault::invalid("read", "read must be true or false"))?;
    let folder = call.document.text("folder");
    if folder.is_none() && read.is_none() {
        return Err(Fault::invalid("body", "give folder, read or both"));
    }
    Ok(Json(message(
        call,
        call.mmm
            .change_letter(call.partner, id, folder, read)
            .await?,
    ))
    .into_response())
}

/// Delete a message
///
/// Deleting from the Outbox cancels the message.
#[utoipa::path(delete, path = "/smsmessaging/v1/mailbox/messages/{messageId}", tag = "Mailbox", params(("messageId" = String, Path)),
    responses((status = 204, description = "Deleted")))]
pub async fn delete_message(call: &Call<'_>, id: &str) -> Answer {
    call.mmm
        .delete_letter(call.partner, id)
        .await
        .map(|()| no_content())
}
