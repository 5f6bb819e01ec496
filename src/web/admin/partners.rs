//! `/admin/v1/partners`: partners' accounts and credentials.

use std::time::Duration;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;

use super::extract::{JsonBody, Path};
use super::problem::Problem;
use super::{ApiState, put_status};
use crate::api_types::opt_out::OptOutRule;
use crate::api_types::partner::{
    DroppedBacklog, NewPassword, NewSigningSecret, PartnerDocument, PartnerList, PasswordRotation,
    SigningSecretRotation,
};
use crate::model::partner::Profile;
use crate::model::secret::Secret;
use crate::service::partners::{AccountInput, OptOutInput};

/// How long a replaced password or signing secret stays valid, unless the request says otherwise.
const DEFAULT_OVERLAP: Duration = Duration::from_hours(24);

/// List partners
#[utoipa::path(
    get,
    path = "/admin/v1/partners",
    tag = "Partners",
    responses((status = 200, description = "All partners", body = PartnerList))
)]
pub async fn list_partners(State(api): ApiState) -> Json<PartnerList> {
    let partners = api
        .partners
        .all()
        .iter()
        .map(|partner| PartnerDocument::from(partner.as_ref()))
        .collect();
    Json(PartnerList { partners })
}

/// Read a partner
#[utoipa::path(
    get,
    path = "/admin/v1/partners/{id}",
    tag = "Partners",
    params(("id" = String, Path, example = "bakery")),
    responses(
        (status = 200, description = "The partner, without its secrets", body = PartnerDocument)
    )
)]
pub async fn get_partner(
    State(api): ApiState,
    Path(id): Path<String>,
) -> Result<Json<PartnerDocument>, Problem> {
    let partner = api.partners.get(&id)?;
    Ok(Json(PartnerDocument::from(partner.as_ref())))
}

/// Create or replace a partner
#[utoipa::path(
    put,
    path = "/admin/v1/partners/{id}",
    tag = "Partners",
    params(("id" = String, Path, example = "bakery")),
    request_body = PartnerDocument,
    responses(
        (status = 200, description = "Replaced", body = PartnerDocument),
        (status = 201, description = "Created", body = PartnerDocument)
    )
)]
pub async fn put_partner(
    State(api): ApiState,
    Path(id): Path<String>,
    JsonBody(document): JsonBody<PartnerDocument>,
) -> Result<(StatusCode, Json<PartnerDocument>), Problem> {
    let (partner, is_new) = api.partners.put(&id, to_account(document)).await?;
    let saved = PartnerDocument::from(partner.as_ref());
    Ok((put_status(is_new), Json(saved)))
}

/// Converts the body of a `PUT` into the account that the partner service validates and saves.
fn to_account(document: PartnerDocument) -> AccountInput {
    let PartnerDocument {
        id: _,
        password,
        senders,
        numbers,
        paradigm,
        dialect,
        charging,
        voicemail,
        rate,
        rate_scope,
        quota,
        destinations,
        suspended,
        sandbox,
        opt_out,
        certificates,
        relaxations,
        former_password_until: _,
        source_networks,
        service_id,
        notify_id,
        notify_password,
        notify_password_form,
        xml_prefixes,
        time_zone,
    } = document;

    let profile = Profile {
        // The partner service fills in `senders`, `numbers` and `opt_out` from the addresses in the
        // `AccountInput`.
        senders: Vec::new(),
        numbers: Vec::new(),
        opt_out: Vec::new(),
        paradigm,
        dialect,
        charging,
        voicemail,
        rate,
        rate_scope,
        quota,
        destinations,
        suspended,
        sandbox,
        certificates,
        relaxations,
        source_networks,
        service_id,
        notify_id,
        notify_password_form,
        xml_prefixes,
        time_zone,
    };
    AccountInput {
        password: password.map(Secret::new),
        notify_password: notify_password.map(Secret::new),
        senders,
        numbers,
        opt_out: opt_out.into_iter().map(to_opt_out_input).collect(),
        profile,
    }
}

fn to_opt_out_input(rule: OptOutRule) -> OptOutInput {
    let OptOutRule {
        sender,
        number,
        stop,
        start,
    } = rule;
    OptOutInput {
        sender,
        number,
        stop,
        start,
    }
}

/// Delete a partner
///
/// The partner's subscriptions, registrations and waiting callbacks are deleted too. Messages that
/// the partner has already sent are still submitted, unless the partner is suspended.
#[utoipa::path(
    delete,
    path = "/admin/v1/partners/{id}",
    tag = "Partners",
    params(("id" = String, Path, example = "former")),
    responses((status = 204, description = "Deleted"))
)]
pub async fn delete_partner(
    State(api): ApiState,
    Path(id): Path<String>,
) -> Result<StatusCode, Problem> {
    api.partners.delete(&id).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Issue a new secret for signing callbacks
///
/// This answer is the only place where the secret is ever shown.
#[utoipa::path(
    post,
    path = "/admin/v1/partners/{id}/signing-secret",
    tag = "Partners",
    params(("id" = String, Path, example = "bakery")),
    request_body = Option<SigningSecretRotation>,
    responses((status = 200, description = "The new secret", body = NewSigningSecret))
)]
pub async fn rotate_signing_secret(
    State(api): ApiState,
    Path(id): Path<String>,
    JsonBody(rotation): JsonBody<SigningSecretRotation>,
) -> Result<Json<NewSigningSecret>, Problem> {
    let chosen = rotation.secret.map(Secret::new);
    let overlap = rotation.overlap.unwrap_or(DEFAULT_OVERLAP);

    let secret = api
        .partners
        .rotate_signing_secret(&id, chosen, overlap)
        .await?;
    Ok(Json(NewSigningSecret {
        secret: secret.expose().to_owned(),
    }))
}

/// Change a partner's password, and keep the old password valid for a while
#[utoipa::path(
    post,
    path = "/admin/v1/partners/{id}/password",
    tag = "Partners",
    params(("id" = String, Path, example = "bakery")),
    request_body = Option<PasswordRotation>,
    responses((status = 200, description = "Changed", body = NewPassword))
)]
pub async fn rotate_password(
    State(api): ApiState,
    Path(id): Path<String>,
    JsonBody(rotation): JsonBody<PasswordRotation>,
) -> Result<Json<NewPassword>, Problem> {
    let chosen = rotation.password.map(Secret::new);
    let is_generated = chosen.is_none();
    let overlap = rotation.overlap.unwrap_or(DEFAULT_OVERLAP);

    let password = api.partners.rotate_password(&id, chosen, overlap).await?;
    Ok(Json(NewPassword {
        password: is_generated.then(|| password.expose().to_owned()),
    }))
}

/// Cancel all queued messages of a suspended partner
#[utoipa::path(
    delete,
    path = "/admin/v1/partners/{id}/backlog",
    tag = "Partners",
    params(("id" = String, Path, example = "bakery")),
    responses((
        status = 200,
        description = "How many recipients are now impossible",
        body = DroppedBacklog
    ))
)]
pub async fn drop_backlog(
    State(api): ApiState,
    Path(id): Path<String>,
) -> Result<Json<DroppedBacklog>, Problem> {
    let cancelled = api.partners.drop_backlog(&id).await?;
    Ok(Json(DroppedBacklog { cancelled }))
}
