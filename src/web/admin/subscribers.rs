//! `/admin/v1/subscribers` and `/admin/v1/subscriber-imports`: the owners of voicemail boxes.

use axum::Json;
use axum::http::StatusCode;

use super::extract::{JsonBody, NumberPath, Path, Query, VoicemailService};
use super::paging::{AfterNumber, PAGE_SIZE, last_of_full_page};
use super::problem::Problem;
use super::put_status;
use crate::api_types::problem::ProblemDocument;
use crate::api_types::subscriber::{
    ImportCounts, PinCheck, PinCheckResult, SipWatcher, SipWatcherList, SubscriberDocument,
    SubscriberImport, SubscriberPage,
};
use crate::model::secret::Secret;
use crate::model::voicemail::subscriber::{Subscriber, UnsolicitedMwi};
use crate::service::voicemail::{ProvisionMode, SubscriberChange, Voicemail};

fn to_document(voicemail: &Voicemail, subscriber: Subscriber) -> SubscriberDocument {
    let state = voicemail.channel().state(&subscriber);
    SubscriberDocument::new(subscriber, state)
}

/// Converts a document into a change that keeps every setting which the document leaves out, as
/// an import does.
fn to_partial_change(document: SubscriberDocument) -> SubscriberChange {
    let SubscriberDocument {
        number,
        pin,
        visual,
        blocked,
        hosted_by,
        identities,
        sip_password,
        unsolicited,
        waiting_sms,
        language,
        initialized,
        label,
        phone: _,
    } = document;

    SubscriberChange {
        label,
        number: number.unwrap_or_default(),
        pin: pin.map(Secret::new),
        sip_password: sip_password.map(Secret::new),
        visual,
        blocked,
        initialized,
        hosted_by,
        language,
        identities,
        unsolicited_mwi: unsolicited,
        mwi_sms: waiting_sms.map(Some),
    }
}

/// Converts the body of a `PUT` into a change that resets the settings which the body leaves out.
/// The exceptions are the secrets, and the settings that the subscriber can change by phone.
fn to_replacement(msisdn: String, document: SubscriberDocument) -> SubscriberChange {
    let SubscriberDocument {
        number: _,
        pin,
        visual,
        blocked,
        hosted_by,
        identities,
        sip_password,
        unsolicited,
        waiting_sms,
        language,
        initialized,
        label: _,
        phone: _,
    } = document;

    SubscriberChange {
        label: None,
        number: msisdn,
        // The secrets, `initialized` and `language` keep their values if the body leaves them out.
        pin: pin.map(Secret::new),
        sip_password: sip_password.map(Secret::new),
        initialized,
        language,
        // The remaining settings are reset to their defaults if the body leaves them out.
        visual: Some(visual.unwrap_or(true)),
        blocked: Some(blocked.unwrap_or(false)),
        hosted_by: Some(hosted_by.unwrap_or_default()),
        identities: Some(identities.unwrap_or_default()),
        unsolicited_mwi: Some(unsolicited.unwrap_or(UnsolicitedMwi::None)),
        mwi_sms: Some(waiting_sms),
    }
}

/// List subscribers
#[utoipa::path(
    get,
    path = "/admin/v1/subscribers",
    tag = "Subscribers",
    params(AfterNumber),
    responses((status = 200, description = "Up to 500 of them", body = SubscriberPage))
)]
pub async fn list_subscribers(
    VoicemailService(voicemail): VoicemailService,
    Query(query): Query<AfterNumber>,
) -> Result<Json<SubscriberPage>, Problem> {
    let after = query.after.unwrap_or_default();
    let subscribers = voicemail.list_subscribers(&after, PAGE_SIZE).await?;

    Ok(Json(SubscriberPage {
        next: last_of_full_page(&subscribers, PAGE_SIZE).map(|last| last.number.to_string()),
        subscribers: subscribers
            .into_iter()
            .map(|subscriber| to_document(&voicemail, subscriber))
            .collect(),
    }))
}

/// Read a subscriber
#[utoipa::path(
    get,
    path = "/admin/v1/subscribers/{number}",
    tag = "Subscribers",
    params(NumberPath),
    responses((
        status = 200,
        description = "The subscriber, without its secrets",
        body = SubscriberDocument
    ))
)]
pub async fn get_subscriber(
    VoicemailService(voicemail): VoicemailService,
    Path(path): Path<NumberPath>,
) -> Result<Json<SubscriberDocument>, Problem> {
    let subscriber = voicemail.subscriber(&path.number).await?;
    Ok(Json(to_document(&voicemail, subscriber)))
}

/// Create or replace a subscriber
///
/// The subscriber's messages and visual voicemail activation are kept. An activated phone gets a
/// STATUS SMS if its provisioning state changes.
#[utoipa::path(
    put,
    path = "/admin/v1/subscribers/{number}",
    tag = "Subscribers",
    params(NumberPath),
    request_body = SubscriberDocument,
    responses(
        (status = 200, description = "Replaced", body = SubscriberDocument),
        (status = 201, description = "Created", body = SubscriberDocument)
    )
)]
pub async fn put_subscriber(
    VoicemailService(voicemail): VoicemailService,
    Path(path): Path<NumberPath>,
    JsonBody(document): JsonBody<SubscriberDocument>,
) -> Result<(StatusCode, Json<SubscriberDocument>), Problem> {
    let msisdn = voicemail.parse_number(&path.number)?.to_string();
    let change = to_replacement(msisdn.clone(), document);

    let created = voicemail.provision(&[change], ProvisionMode::Save).await?;

    let subscriber = voicemail.subscriber(&msisdn).await?;
    let saved = to_document(&voicemail, subscriber);
    Ok((put_status(created > 0), Json(saved)))
}

/// Delete a subscriber, with its messages and greetings
#[utoipa::path(
    delete,
    path = "/admin/v1/subscribers/{number}",
    tag = "Subscribers",
    params(("number" = String, Path, example = "+15555550109")),
    responses((status = 204, description = "Deleted"))
)]
pub async fn delete_subscriber(
    VoicemailService(voicemail): VoicemailService,
    Path(path): Path<NumberPath>,
) -> Result<StatusCode, Problem> {
    let subscriber = voicemail.subscriber(&path.number).await?;
    voicemail.delete_subscriber(&subscriber.number).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Create or change many subscribers, all or none
#[utoipa::path(
    post,
    path = "/admin/v1/subscriber-imports",
    tag = "Subscribers",
    request_body = SubscriberImport,
    responses((status = 200, description = "What was done, or would be", body = ImportCounts))
)]
pub async fn import_subscribers(
    VoicemailService(voicemail): VoicemailService,
    JsonBody(import): JsonBody<SubscriberImport>,
) -> Result<Json<ImportCounts>, Problem> {
    let mut changes = Vec::with_capacity(import.subscribers.len());
    for (index, document) in import.subscribers.into_iter().enumerate() {
        let mut change = to_partial_change(document);
        if change.label.is_none() {
            change.label = Some(format!("subscribers[{index}]"));
        }
        changes.push(change);
    }

    let mode = if import.dry_run {
        ProvisionMode::DryRun
    } else {
        ProvisionMode::Save
    };
    let created = voicemail.provision(&changes, mode).await?;
    Ok(Json(ImportCounts {
        created,
        updated: changes.len() - created,
        dry_run: if import.dry_run { Some(true) } else { None },
    }))
}

/// Check a PIN
///
/// Each wrong PIN slows down later checks for this subscriber.
#[utoipa::path(
    post,
    path = "/admin/v1/subscribers/{number}/pin-check",
    tag = "Subscribers",
    params(NumberPath),
    request_body = PinCheck,
    responses(
        (status = 200, description = "The verdict", body = PinCheckResult),
        (
            status = 429,
            description = "Too many wrong guesses",
            body = ProblemDocument,
            content_type = "application/problem+json"
        )
    )
)]
pub async fn check_pin(
    VoicemailService(voicemail): VoicemailService,
    Path(path): Path<NumberPath>,
    JsonBody(check): JsonBody<PinCheck>,
) -> Result<Json<PinCheckResult>, Problem> {
    let subscriber = voicemail.subscriber(&path.number).await?;
    let matches = voicemail.pin_matches(&subscriber, &check.pin).await?;
    Ok(Json(PinCheckResult { matches }))
}

/// List a subscriber's SIP subscriptions and registrations
#[utoipa::path(
    get,
    path = "/admin/v1/subscribers/{number}/watchers",
    tag = "Subscribers",
    params(NumberPath),
    responses((status = 200, description = "All of them", body = SipWatcherList))
)]
pub async fn list_watchers(
    VoicemailService(voicemail): VoicemailService,
    Path(path): Path<NumberPath>,
) -> Result<Json<SipWatcherList>, Problem> {
    let subscriber = voicemail.subscriber(&path.number).await?;
    let watchers = voicemail.watchers(&subscriber.number).await?;
    Ok(Json(SipWatcherList {
        items: watchers.into_iter().map(SipWatcher::from).collect(),
    }))
}
