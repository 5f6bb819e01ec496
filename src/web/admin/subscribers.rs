//! `/admin/v1/subscribers`

use std::sync::Arc;

use axum::extract::FromRequestParts;
use axum::http::StatusCode;
use axum::http::request::Parts;
use axum::routing::{get, post};
use axum::{Extension, Json, Router};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::AdminApi;
use super::problem::{Body, BodyLimit, Path, Problem, Query, saved};
use crate::model::mwi::watcher::Watcher;
use crate::model::secret::Secret;
use crate::model::time::Timestamp;
use crate::model::voicemail::subscriber::Subscriber;
use crate::model::voicemail::subscriber::{Unsolicited, WaitingSms};
use crate::model::vvm::provisioning::State;
use crate::service::voicemail::{Change, Voicemail};

const PAGE: usize = 500;
const MAX_IMPORT: usize = 64 << 20;

pub fn router() -> Router<Arc<AdminApi>> {
    Router::new()
        .route("/admin/v1/subscribers", get(list_subscribers))
        .route(
            "/admin/v1/subscriber-imports",
            post(import_subscribers).layer(Extension(BodyLimit(MAX_IMPORT))),
        )
        .route(
            "/admin/v1/subscribers/{number}",
            get(get_subscriber)
                .put(put_subscriber)
                .delete(delete_subscriber),
        )
        .route("/admin/v1/subscribers/{number}/pin-check", post(check_pin))
        .route(
            "/admin/v1/subscribers/{number}/watchers",
            get(list_watchers),
        )
}

/// The voicemail service, where it is on.
pub struct On(pub Arc<Voicemail>);

impl FromRequestParts<Arc<AdminApi>> for On {
    type Rejection = Problem;

    async fn from_request_parts(_: &mut Parts, api: &Arc<AdminApi>) -> Result<Self, Problem> {
        let off = || {
            Problem::new(
                StatusCode::NOT_FOUND,
                "voicemail is off; add a [voicemail] section to the configuration",
            )
        };
        api.voicemail.clone().map(Self).ok_or_else(off)
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
pub struct Number {
    #[param(example = "+15555550101")]
    pub number: String,
}

/// A subscriber. What `GET` returns can be sent back with `PUT`.
#[serde_with::skip_serializing_none]
#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(as = Subscriber, example = json!({"pin": "2580"}))]
pub struct Document {
    /// In a `PUT` it is taken from the path.
    number: Option<String>,
    /// The telephone interface's password. Left out, it stays as it is.
    #[schema(write_only)]
    pin: Option<String>,
    /// Provisioned for visual voicemail. The default is true.
    visual: Option<bool>,
    blocked: Option<bool>,
    /// The partner whose own platform holds this mailbox.
    hosted_by: Option<String>,
    /// SIP and tel URIs of the message account, besides those made of its number.
    identities: Option<Vec<String>>,
    /// For SIP digest authentication. Left out, it stays as it is.
    #[schema(write_only)]
    sip_password: Option<String>,
    /// What a phone gets that registers over SIP. The default is `none`.
    unsolicited: Option<Unsolicited>,
    /// The default is `voicemail.waiting_sms`.
    waiting_sms: Option<WaitingSms>,
    /// One of `voicemail.languages`. The phone can change it, so left out it stays as it is.
    language: Option<String>,
    /// The mailbox was set up through the telephone interface. Left out, it stays as it is.
    initialized: Option<bool>,
    /// In an import: what an error calls this subscriber, such as "row 7".
    #[schema(write_only)]
    label: Option<String>,
    #[serde(default, deserialize_with = "crate::web::ignored")]
    #[schema(read_only)]
    phone: Option<Phone>,
}

/// The state of visual voicemail and message waiting, and what the phone last said of itself.
#[derive(Serialize, ToSchema)]
pub struct Phone {
    state: State,
    /// What message waiting tells it.
    unheard: u32,
    has_sip_password: bool,
    client_type: Option<String>,
    port: Option<u16>,
    prefix: Option<String>,
    /// While it is activated.
    #[schema(format = DateTime)]
    heard_at: Option<String>,
}

fn document(voicemail: &Voicemail, subscriber: Subscriber) -> Document {
    let (state, record) = (voicemail.channel().state(&subscriber), subscriber.record);
    let (client, heard_at) = (record.client, record.active.map(Timestamp::rfc3339));
    let client_type = Some(client.kind).filter(|kind| !kind.is_empty());
    Document {
        number: Some(subscriber.number.to_string()),
        visual: Some(record.visual),
        blocked: Some(record.blocked),
        hosted_by: record.hosted_by.map(|host| host.to_string()),
        identities: Some(record.identities),
        unsolicited: Some(record.unsolicited),
        waiting_sms: record.waiting_sms,
        language: record.language,
        initialized: Some(record.initialized),
        phone: Some(Phone {
            state,
            unheard: record.summary.unheard(),
            has_sip_password: !subscriber.secrets.sip_password.expose().is_empty(),
            client_type,
            port: client.port,
            prefix: client.prefix,
            heard_at,
        }),
        ..Document::default()
    }
}

impl From<Document> for Change {
    fn from(document: Document) -> Self {
        let Document {
            visual,
            blocked,
            hosted_by,
            identities,
            language,
            initialized,
            label,
            ..
        } = document;
        let (pin, sip_password) = (
            document.pin.map(Secret::new),
            document.sip_password.map(Secret::new),
        );
        Self {
            label,
            number: document.number.unwrap_or_default(),
            pin,
            sip_password,
            visual,
            blocked,
            initialized,
            hosted_by,
            language,
            identities,
            unsolicited: document.unsolicited,
            waiting_sms: document.waiting_sms.map(Some),
        }
    }
}

#[derive(Serialize, ToSchema)]
pub struct SubscriberPage {
    subscribers: Vec<Document>,
    /// The `after` of the next page, if there may be one.
    next: Option<String>,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct After {
    /// Only the numbers that sort after this one.
    pub after: Option<String>,
}

/// List subscribers
#[utoipa::path(get, path = "/admin/v1/subscribers", tag = "Subscribers", params(After),
    responses((status = 200, description = "Up to 500 of them", body = SubscriberPage)))]
async fn list_subscribers(
    On(voicemail): On,
    Query(page): Query<After>,
) -> Result<Json<SubscriberPage>, Problem> {
    let page = voicemail
        .subscribers(page.after.as_deref().unwrap_or_default(), PAGE)
        .await?;
    let next = page.get(PAGE - 1).map(|last| last.number.to_string());
    Ok(Json(SubscriberPage {
        subscribers: page
            .into_iter()
            .map(|one| document(&voicemail, one))
            .collect(),
        next,
    }))
}

/// Read a subscriber
#[utoipa::path(get, path = "/admin/v1/subscribers/{number}", tag = "Subscribers", params(Number),
    responses((status = 200, description = "The subscriber, without its secrets", body = Document)))]
async fn get_subscriber(
    On(voicemail): On,
    Path(path): Path<Number>,
) -> Result<Json<Document>, Problem> {
    Ok(Json(document(
        &voicemail,
        voicemail.subscriber(&path.number).await?,
    )))
}

/// Create or replace a subscriber
///
/// Its messages and its activation stay. An activated phone gets a STATUS if its state changes.
#[utoipa::path(put, path = "/admin/v1/subscribers/{number}", tag = "Subscribers", params(Number), request_body = Document,
    responses((status = 200, description = "Replaced", body = Document), (status = 201, description = "Created", body = Document)))]
async fn put_subscriber(
    On(voicemail): On,
    Path(path): Path<Number>,
    Body(asked): Body<Document>,
) -> Result<(StatusCode, Json<Document>), Problem> {
    let (number, given) = (
        voicemail.number(&path.number)?.to_string(),
        Change::from(asked),
    );
    let change = Change {
        label: None,
        number: number.clone(),
        visual: given.visual.or(Some(true)),
        blocked: given.blocked.or(Some(false)),
        hosted_by: given.hosted_by.or(Some(String::new())),
        identities: given.identities.or(Some(Vec::new())),
        unsolicited: given.unsolicited.or(Some(Unsolicited::None)),
        waiting_sms: given.waiting_sms.or(Some(None)),
        ..given
    };
    let created = voicemail.provision(&[change], false).await?;
    Ok((
        saved(created > 0),
        Json(document(&voicemail, voicemail.subscriber(&number).await?)),
    ))
}

/// Delete a subscriber, with its messages and greetings
#[utoipa::path(delete, path = "/admin/v1/subscribers/{number}", tag = "Subscribers", params(("number" = String, Path, example = "+15555550109")),
    responses((status = 204, description = "Deleted")))]
async fn delete_subscriber(
    On(voicemail): On,
    Path(path): Path<Number>,
) -> Result<StatusCode, Problem> {
    voicemail
        .delete_subscriber(&voicemail.subscriber(&path.number).await?.number)
        .await?;
    Ok(StatusCode::NO_CONTENT)
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(example = json!({"subscribers": [{"number": "+15555550101", "pin": "2580", "label": "row 2"}], "dry_run": true}))]
pub struct Import {
    /// Each needs its `number`. A field that is left out stays as it is, and an empty text unsets it.
    subscribers: Vec<Document>,
    /// Check, and change nothing.
    #[serde(default)]
    dry_run: bool,
}

#[derive(Serialize, ToSchema)]
pub struct Imported {
    created: usize,
    updated: usize,
    /// True if nothing was saved, and otherwise left out.
    #[serde(skip_serializing_if = "Option::is_none")]
    dry_run: Option<bool>,
}

/// Create or change many subscribers, all or none
#[utoipa::path(post, path = "/admin/v1/subscriber-imports", tag = "Subscribers", request_body = Import,
    responses((status = 200, description = "What was done, or would be", body = Imported)))]
async fn import_subscribers(
    On(voicemail): On,
    Body(import): Body<Import>,
) -> Result<Json<Imported>, Problem> {
    let labelled = |(index, document): (usize, Document)| {
        let change = Change::from(document);
        Change {
            label: change
                .label
                .or_else(|| Some(format!("subscribers[{index}]"))),
            ..change
        }
    };
    let changes: Vec<Change> = import
        .subscribers
        .into_iter()
        .enumerate()
        .map(labelled)
        .collect();
    let created = voicemail.provision(&changes, import.dry_run).await?;
    Ok(Json(Imported {
        created,
        updated: changes.len() - created,
        dry_run: import.dry_run.then_some(true),
    }))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct PinCheck {
    #[schema(example = "2580")]
    pin: String,
}

#[derive(Serialize, ToSchema)]
pub struct PinVerdict {
    matches: bool,
}

/// Check a PIN
///
/// After a wrong one, answers about this subscriber come ever more slowly.
#[utoipa::path(post, path = "/admin/v1/subscribers/{number}/pin-check", tag = "Subscribers", params(Number), request_body = PinCheck,
    responses((status = 200, description = "The verdict", body = PinVerdict), (status = 429, description = "Too many wrong guesses", body = Problem, content_type = "application/problem+json")))]
async fn check_pin(
    On(voicemail): On,
    Path(path): Path<Number>,
    Body(check): Body<PinCheck>,
) -> Result<Json<PinVerdict>, Problem> {
    Ok(Json(PinVerdict {
        matches: voicemail
            .pin_matches(&voicemail.subscriber(&path.number).await?, &check.pin)
            .await?,
    }))
}

#[derive(Serialize, ToSchema)]
pub struct SipWatcher {
    #[schema(pattern = "^(subscription|registration)$")]
    kind: &'static str,
    account: String,
    contact: String,
    #[schema(format = DateTime)]
    expires_at: String,
}

#[derive(Serialize, ToSchema)]
pub struct SipWatcherList {
    items: Vec<SipWatcher>,
}

/// List a subscriber's SIP subscriptions and registrations
#[utoipa::path(get, path = "/admin/v1/subscribers/{number}/watchers", tag = "Subscribers", params(Number),
    responses((status = 200, description = "All of them", body = SipWatcherList)))]
async fn list_watchers(
    On(voicemail): On,
    Path(path): Path<Number>,
) -> Result<Json<SipWatcherList>, Problem> {
    let describe = |Watcher {
                        watch, expires_at, ..
                    }| SipWatcher {
        kind: if watch.event.is_some() {
            "subscription"
        } else {
            "registration"
        },
        account: watch.account,
        contact: watch.contact,
        expires_at: expires_at.rfc3339(),
    };
    let all = voicemail
        .watchers(&voicemail.subscriber(&path.number).await?.number)
        .await?;
    Ok(Json(SipWatcherList {
        items: all.into_iter().map(describe).collect(),
    }))
}
