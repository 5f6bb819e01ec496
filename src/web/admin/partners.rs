//! `/admin/v1/partners`

use std::sync::Arc;
use std::time::Duration;

use axum::extract::State;
use axum::http::StatusCode;
use axum::routing::{delete, get, post};
use axum::{Json, Router};
use ipnet::IpNet;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::problem::{Body, Path, Problem, saved};
use super::{AdminApi, Api};
use crate::model::partner::{Dialect, Paradigm, Partner, Profile, Relaxation};
use crate::model::secret::Secret;
use crate::model::sms::address::Address;
use crate::model::sms::prefix::Prefix;
use crate::service::partners::{Account, Words};

const OVERLAP: Duration = Duration::from_hours(24);

pub fn router() -> Router<Arc<AdminApi>> {
    Router::new()
        .route("/admin/v1/partners", get(list_partners))
        .route(
            "/admin/v1/partners/{id}",
            get(get_partner).put(put_partner).delete(delete_partner),
        )
        .route("/admin/v1/partners/{id}/backlog", delete(drop_backlog))
        .route("/admin/v1/partners/{id}/password", post(rotate_password))
        .route(
            "/admin/v1/partners/{id}/signing-secret",
            post(rotate_signing_secret),
        )
}

/// A partner's account. What `GET` returns can be sent back with `PUT`.
#[derive(Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
#[schema(as = Partner, example = json!({"password": "a-long-password", "senders": ["55501", "Bakery"], "numbers": ["55501"]}))]
pub struct Document {
    /// The user name in every authentication scheme. It is taken from the path.
    #[schema(read_only)]
    id: String,
    /// Required at creation. Left out, it stays as it is.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(write_only)]
    password: Option<String>,
    /// Numbers and names that it may send as. The first is the default.
    senders: Vec<String>,
    /// Service numbers on which it may receive.
    numbers: Vec<String>,
    paradigm: Paradigm,
    dialect: Dialect,
    /// May pass charging information.
    charging: bool,
    /// May use the voicemail SMS channel.
    voicemail: bool,
    /// Sends a second. Left out, there is no limit.
    #[schema(value_type = Option<u32>, minimum = 1)]
    rate: Option<std::num::NonZeroU32>,
    /// Parts a day, from midnight UTC. Left out, there is no limit.
    #[schema(value_type = Option<u32>, minimum = 1)]
    quota: Option<std::num::NonZeroU32>,
    /// Prefixes that it may send to, such as `+44`, or `short:55` for short codes. Empty is anywhere.
    #[schema(value_type = Vec<String>)]
    destinations: Vec<Prefix>,
    /// Its calls are refused, and what it has sent waits.
    suspended: bool,
    /// What it sends goes to the simulator.
    sandbox: bool,
    /// The stop and start words of its senders.
    opt_out: Vec<Words>,
    /// SHA-256 fingerprints of client certificates, of which it must show one. Empty is no such demand.
    certificates: Vec<String>,
    relaxations: Vec<Relaxation>,
    /// Until when the password from before a rotation holds too.
    #[serde(
        deserialize_with = "crate::web::ignored",
        skip_serializing_if = "Option::is_none"
    )]
    #[schema(read_only, format = DateTime)]
    former_password_until: Option<String>,
    /// Networks that it may call from, such as `192.0.2.0/24`. Empty is anywhere.
    #[schema(value_type = Vec<String>)]
    source_networks: Vec<IpNet>,
    /// `serviceId` in `NotifySOAPHeader`, where the request gave none.
    service_id: Option<String>,
    /// `spRevId` in `NotifySOAPHeader`.
    notify_id: Option<String>,
    /// The password behind `spRevpassword`. Left out, it stays as it is.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(write_only)]
    notify_password: Option<String>,
}

impl From<&Partner> for Document {
    fn from(partner: &Partner) -> Self {
        let written = |addresses: Vec<Address>| addresses.into_iter().map(String::from).collect();
        let profile = partner.profile.clone();
        Self {
            id: partner.id.to_string(),
            password: None,
            senders: written(profile.senders),
            numbers: written(profile.numbers),
            paradigm: profile.paradigm,
            dialect: profile.dialect,
            charging: profile.charging,
            voicemail: profile.voicemail,
            rate: profile.rate,
            quota: profile.quota,
            destinations: profile.destinations,
            suspended: profile.suspended,
            sandbox: profile.sandbox,
            opt_out: profile.opt_out.into_iter().map(Words::from).collect(),
            certificates: profile.certificates,
            former_password_until: partner
                .secrets
                .former()
                .next()
                .map(|former| former.until.rfc3339()),
            relaxations: profile.relaxations,
            source_networks: profile.source_networks,
            service_id: profile.service_id,
            notify_id: profile.notify_id,
            notify_password: None,
        }
    }
}

impl From<Document> for Account {
    fn from(document: Document) -> Self {
        Self {
            password: document.password.map(Secret::new),
            notify_password: document.notify_password.map(Secret::new),
            senders: document.senders,
            numbers: document.numbers,
            opt_out: document.opt_out,
            profile: Profile {
                paradigm: document.paradigm,
                dialect: document.dialect,
                charging: document.charging,
                voicemail: document.voicemail,
                rate: document.rate,
                quota: document.quota,
                destinations: document.destinations,
                suspended: document.suspended,
                sandbox: document.sandbox,
                certificates: document.certificates,
                relaxations: document.relaxations,
                source_networks: document.source_networks,
                service_id: document.service_id,
                notify_id: document.notify_id,
                ..Profile::default()
            },
        }
    }
}

#[derive(Serialize, ToSchema)]
pub struct PartnerList {
    partners: Vec<Document>,
}

/// List partners
#[utoipa::path(get, path = "/admin/v1/partners", tag = "Partners", responses((status = 200, description = "All partners", body = PartnerList)))]
async fn list_partners(State(api): Api) -> Json<PartnerList> {
    Json(PartnerList {
        partners: api
            .partners
            .all()
            .iter()
            .map(|partner| Document::from(&**partner))
            .collect(),
    })
}

/// Read a partner
#[utoipa::path(get, path = "/admin/v1/partners/{id}", tag = "Partners", params(("id" = String, Path, example = "bakery")),
    responses((status = 200, description = "The partner, without its secrets", body = Document)))]
async fn get_partner(State(api): Api, Path(id): Path<String>) -> Result<Json<Document>, Problem> {
    Ok(Json(Document::from(&*api.partners.get(&id)?)))
}

/// Create or replace a partner
#[utoipa::path(put, path = "/admin/v1/partners/{id}", tag = "Partners", params(("id" = String, Path, example = "bakery")),
    request_body = Document,
    responses((status = 200, description = "Replaced", body = Document), (status = 201, description = "Created", body = Document)))]
async fn put_partner(
    State(api): Api,
    Path(id): Path<String>,
    Body(document): Body<Document>,
) -> Result<(StatusCode, Json<Document>), Problem> {
    let (partner, is_new) = api.partners.put(&id, document.into()).await?;
    Ok((saved(is_new), Json(Document::from(&*partner))))
}

/// Delete a partner
///
/// Its subscriptions, registrations and waiting callbacks go with it. Messages that it has sent still go out, unless
/// it is suspended.
#[utoipa::path(delete, path = "/admin/v1/partners/{id}", tag = "Partners", params(("id" = String, Path, example = "former")),
    responses((status = 204, description = "Deleted")))]
async fn delete_partner(State(api): Api, Path(id): Path<String>) -> Result<StatusCode, Problem> {
    api.partners.delete(&id).await?;
    Ok(StatusCode::NO_CONTENT)
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(example = json!({"overlap": "24h"}))]
pub struct Rotation {
    /// `whsec_` and 24 to 64 bytes in Base64. Left out, one is generated.
    secret: Option<String>,
    /// How long the old secret signs too. The default is a day.
    #[serde(default, with = "humantime_serde")]
    #[schema(value_type = Option<String>)]
    overlap: Option<Duration>,
}

#[derive(Serialize, ToSchema)]
pub struct SigningSecret {
    #[schema(example = "whsec_AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8=")]
    secret: String,
}

/// Issue a new secret for signing callbacks
///
/// This answer is the only place where the secret is ever shown.
#[utoipa::path(post, path = "/admin/v1/partners/{id}/signing-secret", tag = "Partners", params(("id" = String, Path, example = "bakery")),
    request_body = Option<Rotation>, responses((status = 200, description = "The new secret", body = SigningSecret)))]
async fn rotate_signing_secret(
    State(api): Api,
    Path(id): Path<String>,
    Body(rotation): Body<Rotation>,
) -> Result<Json<SigningSecret>, Problem> {
    let overlap = rotation.overlap.unwrap_or(OVERLAP);
    let secret = api
        .partners
        .rotate_signing_secret(&id, rotation.secret.map(Secret::new), overlap)
        .await?;
    Ok(Json(SigningSecret {
        secret: secret.expose().to_owned(),
    }))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(example = json!({"overlap": "24h"}))]
pub struct PasswordRotation {
    /// Left out, one is generated.
    password: Option<String>,
    /// How long the old password and its tokens hold too. The default is a day.
    #[serde(default, with = "humantime_serde")]
    #[schema(value_type = Option<String>)]
    overlap: Option<Duration>,
}

#[derive(Serialize, ToSchema)]
pub struct NewPassword {
    /// Only if it was generated. It is never shown again.
    password: Option<String>,
}

/// Change a partner's password, with an overlap
#[utoipa::path(post, path = "/admin/v1/partners/{id}/password", tag = "Partners", params(("id" = String, Path, example = "bakery")),
    request_body = Option<PasswordRotation>, responses((status = 200, description = "Changed", body = NewPassword)))]
async fn rotate_password(
    State(api): Api,
    Path(id): Path<String>,
    Body(rotation): Body<PasswordRotation>,
) -> Result<Json<NewPassword>, Problem> {
    let (is_generated, overlap) = (
        rotation.password.is_none(),
        rotation.overlap.unwrap_or(OVERLAP),
    );
    let password = api
        .partners
        .rotate_password(&id, rotation.password.map(Secret::new), overlap)
        .await?;
    Ok(Json(NewPassword {
        password: is_generated.then(|| password.expose().to_owned()),
    }))
}

#[derive(Serialize, ToSchema)]
pub struct Dropped {
    cancelled: usize,
}

/// Cancel all that a suspended partner has waiting
#[utoipa::path(delete, path = "/admin/v1/partners/{id}/backlog", tag = "Partners", params(("id" = String, Path, example = "bakery")),
    responses((status = 200, description = "How many recipients are now impossible", body = Dropped)))]
async fn drop_backlog(State(api): Api, Path(id): Path<String>) -> Result<Json<Dropped>, Problem> {
    Ok(Json(Dropped {
        cancelled: api.partners.drop_backlog(&id).await?,
    }))
}
