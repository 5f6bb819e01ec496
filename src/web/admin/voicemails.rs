//! A subscriber's messages and greetings: what a PBX or an outside telephone interface needs.

use std::sync::Arc;

use axum::extract::Request;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use axum::routing::{get, patch};
use axum::{Extension, Json, Router};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::AdminApi;
use super::problem::{Body, Path, Problem, Query, read_body};
use super::subscribers::{Number, On};
use crate::model::audio::Codec;
use crate::model::voicemail::greeting::{self, GreetingType};
use crate::model::voicemail::read::Source;
use crate::model::voicemail::render::{cuts, describe};
use crate::model::voicemail::{Context, Deposit, Flags, Folder, StoredMessage};
use crate::service::voicemail::{Changer, Voicemail};
use crate::web::request::header;

pub fn router() -> Router<Arc<AdminApi>> {
    let one = |name: &str, folder: Folder, list| {
        let path = format!("/admin/v1/subscribers/{{number}}/{name}");
        Router::new()
            .route(&path, list)
            .route(
                &format!("{path}/{{uid}}"),
                patch(change_voicemail).delete(delete_voicemail),
            )
            .route(&format!("{path}/{{uid}}/media"), get(get_media))
            .layer(Extension(folder))
    };
    one(
        "messages",
        Folder::Inbox,
        get(list_voicemails).post(deposit),
    )
    .merge(one(
        "greetings",
        Folder::Greetings,
        get(list_voicemails).post(add_greeting),
    ))
    .route(
        "/admin/v1/subscribers/{number}/greeting",
        get(greeting_to_play),
    )
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
struct Place {
    #[param(example = "+15555550101")]
    number: String,
    #[param(example = 1)]
    uid: u32,
}

#[derive(Serialize, ToSchema)]
#[schema(as = Voicemail)]
pub struct Summary {
    uid: u32,
    r#type: Context,
    /// Null for a caller who is withheld.
    from: Option<String>,
    #[schema(format = DateTime)]
    received_at: String,
    /// Seconds, or the pages of a fax.
    length: u32,
    urgent: bool,
    heard: bool,
    /// The phone has marked it, and has not yet expunged it.
    deleted: bool,
    /// Its transcript, or the text of an empty-call or number message.
    text: Option<String>,
    /// It is a DSN or an MDN, and any audio in it is the subscriber's own.
    report: bool,
    /// For a greeting: its type, and whether it is on.
    greeting: Option<GreetingType>,
    on: bool,
}

impl From<StoredMessage> for Summary {
    fn from(
        StoredMessage {
            uid,
            flags,
            received_at,
            mail,
            ..
        }: StoredMessage,
    ) -> Self {
        Self {
            uid,
            r#type: mail.context,
            from: mail.from.as_ref().map(ToString::to_string),
            received_at: received_at.rfc3339(),
            length: mail.length(),
            urgent: mail.urgent,
            heard: flags.seen,
            deleted: flags.deleted,
            report: mail.report.is_some(),
            greeting: mail.greeting,
            on: flags.on,
            text: mail.transcript.or(mail.text),
        }
    }
}

#[derive(Serialize, ToSchema)]
pub struct VoicemailList {
    items: Vec<Summary>,
}

#[derive(Serialize, ToSchema)]
pub struct Added {
    uid: u32,
}

/// List messages or greetings, oldest first
#[utoipa::path(get, path = "/admin/v1/subscribers/{number}/{folder}", tag = "Voicemail", params(Number, ("folder" = Folder, Path)),
    responses((status = 200, description = "All of them", body = VoicemailList)))]
async fn list_voicemails(
    On(voicemail): On,
    Extension(folder): Extension<Folder>,
    Path(path): Path<Number>,
) -> Result<Json<VoicemailList>, Problem> {
    let all = voicemail
        .folder(&voicemail.subscriber(&path.number).await?.number, folder)
        .await?;
    Ok(Json(VoicemailList {
        items: all.into_iter().map(Summary::from).collect(),
    }))
}

/// Reads a body that is `message/rfc822` or a sound file.
async fn read(voicemail: &Voicemail, request: Request, source: Source) -> Result<Deposit, Problem> {
    let (parts, body) = request.into_parts();
    let bytes = read_body(&parts.headers, body, voicemail.settings().max_message_bytes).await?;
    let media_type = header(&parts.headers, CONTENT_TYPE)
        .and_then(|text| text.split(';').next())
        .unwrap_or_default()
        .trim()
        .to_ascii_lowercase();
    match media_type.as_str() {
        "message/rfc822" => Ok(voicemail.read_mail(bytes, source).await?),
        _ if media_type.starts_with("audio/") || media_type == "application/octet-stream" => {
            Ok(voicemail.read_sound(media_type, bytes).await?)
        }
        _ => Err(Problem::new(
            StatusCode::UNSUPPORTED_MEDIA_TYPE,
            "send Content-Type message/rfc822 or audio/*",
        )),
    }
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct Caller {
    /// The caller's number. A sound file without it, or with `anonymous`, is from a withheld caller.
    #[param(example = "+15555550102")]
    from: Option<String>,
    urgent: Option<bool>,
}

#[derive(ToSchema)]
#[schema(value_type = String, format = Binary)]
#[expect(dead_code, reason = "only described")]
pub struct File(Vec<u8>);

/// Deposit a message
///
/// The answer comes once the message is on disk with its SYNC.
#[utoipa::path(post, path = "/admin/v1/subscribers/{number}/messages", tag = "Voicemail", params(Number, Caller),
    request_body(content((File = "application/octet-stream"), (File = "audio/wav"), (File = "message/rfc822"))), responses((status = 201, description = "Deposited", body = Added)))]
async fn deposit(
    On(voicemail): On,
    Path(path): Path<Number>,
    Query(caller): Query<Caller>,
    request: Request,
) -> Result<(StatusCode, Json<Added>), Problem> {
    let mut deposit = read(&voicemail, request, Source::Trusted).await?;
    if let Some(from) = caller.from {
        // A plus that was not escaped has become a space.
        let from = if from.starts_with(' ') {
            from.replacen(' ', "+", 1)
        } else {
            from
        };
        let is_withheld = ["", "anonymous", "unknown"]
            .iter()
            .any(|word| word.eq_ignore_ascii_case(&from));
        deposit.mail.from = if is_withheld {
            None
        } else {
            Some(voicemail.number(&from)?)
        };
    }
    deposit.mail.urgent = caller.urgent.unwrap_or(deposit.mail.urgent);
    let uid = voicemail
        .deposit(&voicemail.subscriber(&path.number).await?.number, &deposit)
        .await?;
    Ok((StatusCode::CREATED, Json(Added { uid })))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct NewGreeting {
    /// The default is `normal`.
    r#type: Option<GreetingType>,
    /// The default is true.
    on: Option<bool>,
}

/// Add a greeting or a voice signature
#[utoipa::path(post, path = "/admin/v1/subscribers/{number}/greetings", tag = "Voicemail", params(Number, NewGreeting),
    request_body(content((File = "application/octet-stream"), (File = "audio/wav"), (File = "message/rfc822"))), responses((status = 201, description = "Added", body = Added)))]
async fn add_greeting(
    On(voicemail): On,
    Path(path): Path<Number>,
    Query(new): Query<NewGreeting>,
    request: Request,
) -> Result<(StatusCode, Json<Added>), Problem> {
    let mut greeting = read(&voicemail, request, Source::Greeting).await?;
    greeting.mail.greeting = new
        .r#type
        .or(greeting.mail.greeting)
        .or(Some(GreetingType::Normal));
    let (number, flags) = (
        voicemail.subscriber(&path.number).await?.number,
        Flags {
            on: new.on.unwrap_or(true),
            ..Flags::default()
        },
    );
    Ok((
        StatusCode::CREATED,
        Json(Added {
            uid: voicemail
                .add_greeting(&number, &greeting, flags, Changer::Other)
                .await?,
        }),
    ))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(example = json!({"heard": true}))]
pub struct VoicemailChange {
    heard: Option<bool>,
    /// For a greeting.
    on: Option<bool>,
}

fn not_found(uid: u32) -> Problem {
    Problem::new(
        StatusCode::NOT_FOUND,
        format!("there is nothing with the UID {uid} in this folder"),
    )
}

/// Mark a message heard or new, or turn a greeting on or off
///
/// The phone gets a SYNC.
#[utoipa::path(patch, path = "/admin/v1/subscribers/{number}/{folder}/{uid}", tag = "Voicemail", params(Place, ("folder" = Folder, Path)),
    request_body = VoicemailChange, responses((status = 200, description = "As it is now", body = Summary)))]
async fn change_voicemail(
    On(voicemail): On,
    Extension(folder): Extension<Folder>,
    Path(place): Path<Place>,
    Body(asked): Body<VoicemailChange>,
) -> Result<Json<Summary>, Problem> {
    if asked.on.is_some() && folder != Folder::Greetings {
        return Err(Problem::bad_request("only a greeting can be on"));
    }
    let change = |flags: Flags| Flags {
        seen: asked.heard.unwrap_or(flags.seen),
        on: asked.on.unwrap_or(flags.on),
        ..flags
    };
    let number = voicemail.subscriber(&place.number).await?.number;
    let before = voicemail
        .change_flags(&number, folder, &[place.uid], Changer::Other, change)
        .await?
        .pop()
        .ok_or_else(|| not_found(place.uid))?;
    Ok(Json(
        StoredMessage {
            flags: change(before.flags),
            ..before
        }
        .into(),
    ))
}

/// Delete a message or a greeting
///
/// The phone gets a SYNC.
#[utoipa::path(delete, path = "/admin/v1/subscribers/{number}/{folder}/{uid}", tag = "Voicemail", params(Place, ("folder" = Folder, Path)),
    responses((status = 204, description = "Deleted")))]
async fn delete_voicemail(
    On(voicemail): On,
    Extension(folder): Extension<Folder>,
    Path(place): Path<Place>,
) -> Result<StatusCode, Problem> {
    let number = voicemail.subscriber(&place.number).await?.number;
    let removed = voicemail
        .remove(&number, folder, Changer::Other, |one| one.uid == place.uid)
        .await?;
    if removed > 0 {
        Ok(StatusCode::NO_CONTENT)
    } else {
        Err(not_found(place.uid))
    }
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct Wanted {
    /// What to transcode to. Left out, the original; or G.711 A-law if there are several to join.
    codec: Option<Codec>,
}

/// Read the audio, video or fax of a message or a greeting
#[utoipa::path(get, path = "/admin/v1/subscribers/{number}/{folder}/{uid}/media", tag = "Voicemail", params(Place, ("folder" = Folder, Path), Wanted),
    responses((status = 200, description = "The file", body = File, content_type = "*/*")))]
async fn get_media(
    On(voicemail): On,
    Extension(folder): Extension<Folder>,
    Path(place): Path<Place>,
    Query(wanted): Query<Wanted>,
) -> Result<Response, Problem> {
    let all = voicemail
        .folder(&voicemail.subscriber(&place.number).await?.number, folder)
        .await?;
    let message = all
        .iter()
        .find(|one| one.uid == place.uid)
        .ok_or_else(|| not_found(place.uid))?;
    let cut = cuts(&message.mail.all_attachments(), wanted.codec.as_slice())
        .into_iter()
        .next();
    let cut =
        cut.ok_or_else(|| Problem::new(StatusCode::NOT_FOUND, "this message has no media"))?;
    let media_type = describe(&cut).0;
    if wanted
        .codec
        .is_some_and(|codec| codec.media_type() != media_type)
    {
        return Err(Problem::bad_request(format!(
            "this is {media_type}, and cannot be transcoded to that codec"
        )));
    }
    let file = voicemail
        .with_media(message.id, move |media| cut.bytes(media).into_owned())
        .await?;
    Ok((
        [(CONTENT_TYPE, media_type)],
        file.ok_or_else(|| not_found(place.uid))?,
    )
        .into_response())
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct Reason {
    /// The call was diverted because the subscriber is busy.
    busy: Option<bool>,
}

/// Find the greeting that a caller should hear
#[utoipa::path(get, path = "/admin/v1/subscribers/{number}/greeting", tag = "Voicemail", params(Number, Reason),
    responses((status = 200, description = "That greeting, or the signature for the default one", body = Summary),
        (status = 204, description = "None is on: play the default")))]
async fn greeting_to_play(
    On(voicemail): On,
    Path(path): Path<Number>,
    Query(reason): Query<Reason>,
) -> Result<Response, Problem> {
    let all = voicemail
        .folder(
            &voicemail.subscriber(&path.number).await?.number,
            Folder::Greetings,
        )
        .await?;
    let chosen = greeting::choose(&all, reason.busy.unwrap_or_default());
    Ok(chosen.map_or_else(
        || StatusCode::NO_CONTENT.into_response(),
        |one| Json(Summary::from(one.clone())).into_response(),
    ))
}
