//! `/admin/v1/partners/{id}/registrations`: the off-line registrations of Parlay X, which give a
//! partner MO messages to poll for with `getReceivedSms`.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use serde::Deserialize;
use utoipa::IntoParams;

use super::extract::{JsonBody, Path};
use super::problem::Problem;
use super::{ApiState, put_status};
use crate::api_types::registration::{
    NotificationFormat, NotificationGeneration, RegistrationDocument, RegistrationList,
};
use crate::model::fault::Fault;
use crate::model::messaging::notification::CallbackTarget;
use crate::model::messaging::subscription::SubscriptionKind;
use crate::service::mmm::NewSubscription;

/// A partner and one of its registrations.
#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
pub struct RegistrationPath {
    #[param(example = "bakery")]
    id: String,
    #[param(example = "orders")]
    registration: String,
}

/// List a partner's registrations
#[utoipa::path(
    get,
    path = "/admin/v1/partners/{id}/registrations",
    tag = "Registrations",
    params(("id" = String, Path, example = "bakery")),
    responses((status = 200, description = "Its registrations", body = RegistrationList))
)]
pub async fn list_registrations(
    State(api): ApiState,
    Path(id): Path<String>,
) -> Result<Json<RegistrationList>, Problem> {
    let partner = api.partners.get(&id)?;
    let registrations = api
        .mmm
        .subscriptions(&partner, SubscriptionKind::Registration)
        .iter()
        .map(|registration| RegistrationDocument::from(registration.as_ref()))
        .collect();
    Ok(Json(RegistrationList { registrations }))
}

/// Read a registration
#[utoipa::path(
    get,
    path = "/admin/v1/partners/{id}/registrations/{registration}",
    tag = "Registrations",
    params(RegistrationPath),
    responses((status = 200, description = "The registration", body = RegistrationDocument))
)]
pub async fn get_registration(
    State(api): ApiState,
    Path(path): Path<RegistrationPath>,
) -> Result<Json<RegistrationDocument>, Problem> {
    let partner = api.partners.get(&path.id)?;
    let registration =
        api.mmm
            .subscription(&partner, SubscriptionKind::Registration, &path.registration)?;
    Ok(Json(RegistrationDocument::from(registration.as_ref())))
}

/// Create or replace a registration
#[utoipa::path(
    put,
    path = "/admin/v1/partners/{id}/registrations/{registration}",
    tag = "Registrations",
    params(RegistrationPath),
    request_body = RegistrationDocument,
    responses(
        (status = 200, description = "Replaced", body = RegistrationDocument),
        (status = 201, description = "Created", body = RegistrationDocument)
    )
)]
pub async fn put_registration(
    State(api): ApiState,
    Path(path): Path<RegistrationPath>,
    JsonBody(document): JsonBody<RegistrationDocument>,
) -> Result<(StatusCode, Json<RegistrationDocument>), Problem> {
    let partner = api.partners.get(&path.id)?;
    let requested = to_new_subscription(path.registration, document)?;

    let (registration, is_new) = api.mmm.put_registration(&partner, requested).await?;
    let saved = RegistrationDocument::from(registration.as_ref());
    Ok((put_status(is_new), Json(saved)))
}

/// Converts the body of a `PUT` into the service's request for the registration called `name`.
fn to_new_subscription(
    name: String,
    document: RegistrationDocument,
) -> Result<NewSubscription, Fault> {
    let RegistrationDocument {
        id: _,
        number,
        criteria,
        endpoint,
        correlator,
        format,
        generation,
        replies,
    } = document;
    let generation = generation.unwrap_or_default();

    let target = match endpoint {
        Some(endpoint) if !endpoint.is_empty() => Some(CallbackTarget {
            endpoint,
            correlator: correlator.unwrap_or_else(|| name.clone()),
            style: format.callback_style(generation),
        }),
        _ => None,
    };

    let has_soap_callbacks = target.is_some() && format == NotificationFormat::Soap;
    if generation != NotificationGeneration::default() && !has_soap_callbacks {
        let detail =
            "generation is that of SOAP callbacks, so it needs an endpoint and the format soap";
        return Err(Fault::invalid("generation", detail));
    }

    Ok(NewSubscription {
        name: Some(name),
        numbers: vec![number],
        criteria: criteria.unwrap_or_default(),
        target,
        takes_replies: replies,
        client_correlator: None,
    })
}

/// Delete a registration
///
/// Its unread messages are kept, and a new registration with the same id gets them.
#[utoipa::path(
    delete,
    path = "/admin/v1/partners/{id}/registrations/{registration}",
    tag = "Registrations",
    params(RegistrationPath),
    responses((status = 204, description = "Deleted"))
)]
pub async fn delete_registration(
    State(api): ApiState,
    Path(path): Path<RegistrationPath>,
) -> Result<StatusCode, Problem> {
    let partner = api.partners.get(&path.id)?;
    api.mmm
        .remove_subscription(&partner, SubscriptionKind::Registration, &path.registration)
        .await?;
    Ok(StatusCode::NO_CONTENT)
}
