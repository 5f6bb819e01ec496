//! A subscriber's messages and greetings, for a PBX or an external telephone user interface (TUI).
//!
//! A handler whose path contains `{folder}` gets the folder as an extension from `routes.rs`.

use axum::extract::Request;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};

use super::extract::{JsonBody, NumberPath, Path, Query, VoicemailService, read_body};
use super::problem::Problem;
use crate::api_types::voicemail::{
    AddedVoicemail, VoicemailChange, VoicemailList, VoicemailSummary,
};
use crate::model::audio::Codec;
use crate::model::sms::address::Address;
use crate::model::voicemail::greeting::{self, GreetingType};
use crate::model::voicemail::read::DepositSource;
use crate::model::voicemail::render::files_to_serve;
use crate::model::voicemail::{Deposit, Flags, Folder};
use crate::service::voicemail::{ChangedBy, Voicemail};
use crate::web::request::header;

/// The values of `from` that mean that the caller's number is withheld, in any letter case.
const WITHHELD_CALLERS: [&str; 3] = ["", "anonymous", "unknown"];

/// A subscriber's MSISDN, and the IMAP UID of a message or a greeting.
#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
pub struct VoicemailPath {
    #[param(example = "+15555550101")]
    number: String,
    #[param(example = 1)]
    uid: u32,
}

// The schema of a body that is a file instead of JSON.
#[derive(ToSchema)]
#[schema(value_type = String, format = Binary)]
#[expect(dead_code, reason = "only the OpenAPI description uses this type")]
pub struct File(Vec<u8>);

fn unknown_uid(uid: u32) -> Problem {
    Problem::not_found(format!(
        "there is nothing with the UID {uid} in this folder"
    ))
}

/// List messages or greetings, oldest first
#[utoipa::path(
    get,
    path = "/admin/v1/subscribers/{number}/{folder}",
    tag = "Voicemail",
    params(NumberPath, ("folder" = Folder, Path)),
    responses((status = 200, description = "All of them", body = VoicemailList))
)]
pub async fn list_voicemails(
    VoicemailService(voicemail): VoicemailService,
    Extension(folder): Extension<Folder>,
    Path(path): Path<NumberPath>,
) -> Result<Json<VoicemailList>, Problem> {
    let subscriber = voicemail.subscriber(&path.number).await?;
    let messages = voicemail.list_folder(&subscriber.number, folder).await?;
    Ok(Json(VoicemailList {
        items: messages.into_iter().map(VoicemailSummary::from).collect(),
    }))
}

/// Reads a request body that is an e-mail message or a sound file, as its `Content-Type` says.
async fn read_upload(
    voicemail: &Voicemail,
    request: Request,
    source: DepositSource,
) -> Result<Deposit, Problem> {
    let (parts, body) = request.into_parts();
    let max_bytes = voicemail.settings().max_message_bytes;
    let bytes = read_body(&parts.headers, body, max_bytes).await?;

    let content_type = header(&parts.headers, CONTENT_TYPE).unwrap_or_default();
    let media_type = content_type.split(';').next().unwrap_or_default();
    let media_type = media_type.trim().to_ascii_lowercase();

    if media_type == "message/rfc822" {
        Ok(voicemail.parse_mail(bytes, source).await?)
    } else if media_type.starts_with("audio/") || media_type == "application/octet-stream" {
        Ok(voicemail.parse_sound_file(media_type, bytes).await?)
    } else {
        Err(Problem::new(
            StatusCode::UNSUPPORTED_MEDIA_TYPE,
            "send Content-Type message/rfc822 or audio/*",
        ))
    }
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct DepositQuery {
    /// The caller's number. If it is missing or is `anonymous`, an audio file is deposited as a
    /// message from a withheld number.
    #[param(example = "+15555550102")]
    from: Option<String>,
    urgent: Option<bool>,
}

/// Deposit a message
///
/// The response is sent once the message and its visual voicemail SYNC SMS are stored on disk.
#[utoipa::path(
    post,
    path = "/admin/v1/subscribers/{number}/messages",
    tag = "Voicemail",
    params(NumberPath, DepositQuery),
    request_body(content(
        (File = "application/octet-stream"),
        (File = "audio/wav"),
        (File = "message/rfc822")
    )),
    responses((status = 201, description = "Deposited", body = AddedVoicemail))
)]
pub async fn deposit(
    VoicemailService(voicemail): VoicemailService,
    Path(path): Path<NumberPath>,
    Query(query): Query<DepositQuery>,
    request: Request,
) -> Result<(StatusCode, Json<AddedVoicemail>), Problem> {
    let mut message = read_upload(&voicemail, request, DepositSource::Trusted).await?;
    if let Some(from) = &query.from {
        message.mail.from = parse_caller(&voicemail, from)?;
    }
    if let Some(is_urgent) = query.urgent {
        message.mail.urgent = is_urgent;
    }

    let subscriber = voicemail.subscriber(&path.number).await?;
    let uid = voicemail.deposit(&subscriber.number, &message).await?;
    Ok((StatusCode::CREATED, Json(AddedVoicemail { uid })))
}

/// Parses the `from` parameter of a deposit. A withheld number is `None`.
fn parse_caller(voicemail: &Voicemail, from: &str) -> Result<Option<Address>, Problem> {
    let is_withheld = WITHHELD_CALLERS
        .iter()
        .any(|word| word.eq_ignore_ascii_case(from));
    if is_withheld {
        return Ok(None);
    }

    // A `+` that the client did not escape in the query has been decoded as a space.
    let number = match from.strip_prefix(' ') {
        Some(digits) => format!("+{digits}"),
        None => from.to_owned(),
    };
    Ok(Some(voicemail.parse_number(&number)?))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct NewGreetingQuery {
    /// The type of the greeting. The default is `normal`.
    r#type: Option<GreetingType>,
    /// Whether the greeting is turned on. The default is true.
    on: Option<bool>,
}

/// Add a greeting or a voice signature
#[utoipa::path(
    post,
    path = "/admin/v1/subscribers/{number}/greetings",
    tag = "Voicemail",
    params(NumberPath, NewGreetingQuery),
    request_body(content(
        (File = "application/octet-stream"),
        (File = "audio/wav"),
        (File = "message/rfc822")
    )),
    responses((status = 201, description = "Added", body = AddedVoicemail))
)]
pub async fn add_greeting(
    VoicemailService(voicemail): VoicemailService,
    Path(path): Path<NumberPath>,
    Query(query): Query<NewGreetingQuery>,
    request: Request,
) -> Result<(StatusCode, Json<AddedVoicemail>), Problem> {
    let mut upload = read_upload(&voicemail, request, DepositSource::Greeting).await?;
    // The type in the query overrides the type in the headers of an uploaded e-mail message.
    let greeting_type = query.r#type.or(upload.mail.greeting);
    upload.mail.greeting = Some(greeting_type.unwrap_or(GreetingType::Normal));
    let flags = Flags {
        greeting_on: query.on.unwrap_or(true),
        ..Flags::default()
    };

    let subscriber = voicemail.subscriber(&path.number).await?;
    let uid = voicemail
        .add_greeting(&subscriber.number, &upload, flags, ChangedBy::Server)
        .await?;
    Ok((StatusCode::CREATED, Json(AddedVoicemail { uid })))
}

/// Mark a message heard or new, or turn a greeting on or off
///
/// The phone gets a visual voicemail SYNC SMS.
#[utoipa::path(
    patch,
    path = "/admin/v1/subscribers/{number}/{folder}/{uid}",
    tag = "Voicemail",
    params(VoicemailPath, ("folder" = Folder, Path)),
    request_body = VoicemailChange,
    responses((status = 200, description = "As it is now", body = VoicemailSummary))
)]
pub async fn change_voicemail(
    VoicemailService(voicemail): VoicemailService,
    Extension(folder): Extension<Folder>,
    Path(path): Path<VoicemailPath>,
    JsonBody(change): JsonBody<VoicemailChange>,
) -> Result<Json<VoicemailSummary>, Problem> {
    if change.on.is_some() && folder != Folder::Greetings {
        return Err(Problem::bad_request("only a greeting can be on"));
    }
    let apply_change = |flags: Flags| Flags {
        seen: change.heard.unwrap_or(flags.seen),
        greeting_on: change.on.unwrap_or(flags.greeting_on),
        ..flags
    };

    let msisdn = voicemail.subscriber(&path.number).await?.number;
    let mut before_change = voicemail
        .change_flags(
            &msisdn,
            folder,
            &[path.uid],
            ChangedBy::Server,
            apply_change,
        )
        .await?;

    let mut message = before_change.pop().ok_or_else(|| unknown_uid(path.uid))?;
    message.flags = apply_change(message.flags);
    Ok(Json(message.into()))
}

/// Delete a message or a greeting
///
/// The phone gets a visual voicemail SYNC SMS.
#[utoipa::path(
    delete,
    path = "/admin/v1/subscribers/{number}/{folder}/{uid}",
    tag = "Voicemail",
    params(VoicemailPath, ("folder" = Folder, Path)),
    responses((status = 204, description = "Deleted"))
)]
pub async fn delete_voicemail(
    VoicemailService(voicemail): VoicemailService,
    Extension(folder): Extension<Folder>,
    Path(path): Path<VoicemailPath>,
) -> Result<StatusCode, Problem> {
    let subscriber = voicemail.subscriber(&path.number).await?;
    let removed_count = voicemail
        .delete_messages(&subscriber.number, folder, ChangedBy::Server, |message| {
            message.uid == path.uid
        })
        .await?;

    if removed_count == 0 {
        return Err(unknown_uid(path.uid));
    }
    Ok(StatusCode::NO_CONTENT)
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct MediaQuery {
    /// The codec to transcode the audio to. If it is left out, a single recording is returned
    /// unchanged, and several recordings are joined as G.711 A-law.
    codec: Option<Codec>,
}

/// Read the audio, video or fax of a message or a greeting
#[utoipa::path(
    get,
    path = "/admin/v1/subscribers/{number}/{folder}/{uid}/media",
    tag = "Voicemail",
    params(VoicemailPath, ("folder" = Folder, Path), MediaQuery),
    responses((status = 200, description = "The file", body = File, content_type = "*/*"))
)]
pub async fn get_media(
    VoicemailService(voicemail): VoicemailService,
    Extension(folder): Extension<Folder>,
    Path(path): Path<VoicemailPath>,
    Query(query): Query<MediaQuery>,
) -> Result<Response, Problem> {
    let subscriber = voicemail.subscriber(&path.number).await?;
    let messages = voicemail.list_folder(&subscriber.number, folder).await?;
    let Some(message) = messages.iter().find(|message| message.uid == path.uid) else {
        return Err(unknown_uid(path.uid));
    };

    let media_parts = files_to_serve(&message.mail.all_attachments(), query.codec.as_slice());
    let Some(part) = media_parts.into_iter().next() else {
        return Err(Problem::not_found("this message has no media"));
    };
    let media_type = part.media_type();
    if let Some(codec) = query.codec
        && codec.media_type() != media_type
    {
        return Err(Problem::bad_request(format!(
            "this is {media_type}, and cannot be transcoded to that codec"
        )));
    }

    let file = voicemail
        .with_media(message.id, move |media| part.bytes(media).into_owned())
        .await?
        .ok_or_else(|| unknown_uid(path.uid))?;
    Ok(([(CONTENT_TYPE, media_type)], file).into_response())
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct DiversionQuery {
    /// Whether the call was diverted because the subscriber is busy. If so, the busy greeting is
    /// considered instead of the no-answer greeting. The default is false.
    busy: Option<bool>,
}

/// Find the greeting that a caller should hear
#[utoipa::path(
    get,
    path = "/admin/v1/subscribers/{number}/greeting",
    tag = "Voicemail",
    params(NumberPath, DiversionQuery),
    responses(
        (
            status = 200,
            description = "That greeting, or the signature for the default one",
            body = VoicemailSummary
        ),
        (status = 204, description = "None is on: play the default")
    )
)]
pub async fn greeting_to_play(
    VoicemailService(voicemail): VoicemailService,
    Path(path): Path<NumberPath>,
    Query(query): Query<DiversionQuery>,
) -> Result<Response, Problem> {
    let msisdn = voicemail.subscriber(&path.number).await?.number;
    let greetings = voicemail.list_folder(&msisdn, Folder::Greetings).await?;

    let is_busy = query.busy.unwrap_or(false);
    Ok(match greeting::choose(&greetings, is_busy) {
        Some(chosen) => Json(VoicemailSummary::from(chosen.clone())).into_response(),
        None => StatusCode::NO_CONTENT.into_response(),
    })
}
