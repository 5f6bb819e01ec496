//! `/admin/v1/partners/{id}/registrations`: the standard's off-line registrations.

use std::sync::Arc;

use axum::extract::State;
use axum::http::StatusCode;
use axum::routing::get;
use axum::{Json, Router};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::problem::{Body, Path, Problem, saved};
use super::{AdminApi, Api};
use crate::model::messaging::callback_style::CallbackStyle;
use crate::model::messaging::notification::Target;
use crate::model::messaging::subscription::{Subscription, SubscriptionKind};
use crate::service::mmm::NewSubscription;

pub fn router() -> Router<Arc<AdminApi>> {
    let one = get(get_registration)
        .put(put_registration)
        .delete(delete_registration);
    Router::new()
        .route(
            "/admin/v1/partners/{id}/registrations",
            get(list_registrations),
        )
        .route("/admin/v1/partners/{id}/registrations/{registration}", one)
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(example = json!({"number": "55501", "criteria": "ORDER"}))]
pub struct Registration {
    /// What `getReceivedSms` names. It is taken from the path.
    #[serde(default)]
    #[schema(read_only)]
    id: String,
    /// One of the partner's numbers.
    number: String,
    /// The first word of the messages that it takes. Left out, it takes those that no keyword does.
    criteria: Option<String>,
    /// Where each message is pushed as well.
    endpoint: Option<String>,
    /// Given back in each notification. The default is the registration's id.
    correlator: Option<String>,
    /// How notifications are written.
    #[serde(default)]
    format: Format,
    /// Also takes what matches no keyword, from phones that the partner recently wrote to from this number. Without
    /// `criteria` it takes only that.
    #[serde(default)]
    replies: bool,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = NotificationFormat)]
pub enum Format {
    #[default]
    Soap,
    Json,
    Xml,
}

impl Format {
    fn style(self) -> CallbackStyle {
        match self {
            Self::Soap => CallbackStyle::DefaultSoap,
            Self::Json => CallbackStyle::RestJson,
            Self::Xml => CallbackStyle::RestXml,
        }
    }

    fn of(target: &Target) -> Self {
        match target.style {
            CallbackStyle::DefaultSoap | CallbackStyle::Soap { .. } => Self::Soap,
            CallbackStyle::RestJson => Self::Json,
            CallbackStyle::RestXml | CallbackStyle::RestOlderXml => Self::Xml,
        }
    }
}

impl From<&Subscription> for Registration {
    fn from(route: &Subscription) -> Self {
        let target = route.target.as_ref();
        Self {
            id: route.name.clone(),
            number: route
                .numbers
                .first()
                .map(ToString::to_string)
                .unwrap_or_default(),
            criteria: Some(route.criteria.clone()).filter(|criteria| !criteria.is_empty()),
            endpoint: target.map(|target| target.endpoint.clone()),
            correlator: target.map(|target| target.correlator.clone()),
            format: target.map(Format::of).unwrap_or_default(),
            replies: route.replies,
        }
    }
}

#[derive(Serialize, ToSchema)]
pub struct RegistrationList {
    registrations: Vec<Registration>,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
struct Names {
    #[param(example = "bakery")]
    id: String,
    #[param(example = "orders")]
    registration: String,
}

/// List a partner's registrations
#[utoipa::path(get, path = "/admin/v1/partners/{id}/registrations", tag = "Registrations", params(("id" = String, Path, example = "bakery")),
    responses((status = 200, description = "Its registrations", body = RegistrationList)))]
async fn list_registrations(
    State(api): Api,
    Path(id): Path<String>,
) -> Result<Json<RegistrationList>, Problem> {
    let routes = api
        .mmm
        .routes(&*api.partners.get(&id)?, SubscriptionKind::Registration);
    Ok(Json(RegistrationList {
        registrations: routes
            .iter()
            .map(|route| Registration::from(&**route))
            .collect(),
    }))
}

/// Read a registration
#[utoipa::path(get, path = "/admin/v1/partners/{id}/registrations/{registration}", tag = "Registrations", params(Names),
    responses((status = 200, description = "The registration", body = Registration)))]
async fn get_registration(
    State(api): Api,
    Path(names): Path<Names>,
) -> Result<Json<Registration>, Problem> {
    let route = api.mmm.route(
        &*api.partners.get(&names.id)?,
        SubscriptionKind::Registration,
        &names.registration,
    )?;
    Ok(Json(Registration::from(&*route)))
}

/// Create or replace a registration
#[utoipa::path(put, path = "/admin/v1/partners/{id}/registrations/{registration}", tag = "Registrations", params(Names),
    request_body = Registration,
    responses((status = 200, description = "Replaced", body = Registration), (status = 201, description = "Created", body = Registration)))]
async fn put_registration(
    State(api): Api,
    Path(names): Path<Names>,
    Body(asked): Body<Registration>,
) -> Result<(StatusCode, Json<Registration>), Problem> {
    let correlator = asked
        .correlator
        .unwrap_or_else(|| names.registration.clone());
    let endpoint = asked.endpoint.filter(|endpoint| !endpoint.is_empty());
    let target = endpoint.map(|endpoint| Target {
        endpoint,
        correlator,
        style: asked.format.style(),
    });
    let criteria = asked.criteria.unwrap_or_default();
    let new = NewSubscription {
        name: Some(names.registration),
        numbers: vec![asked.number],
        criteria,
        target,
        replies: asked.replies,
        client_correlator: None,
    };
    let (route, is_new) = api
        .mmm
        .register(&*api.partners.get(&names.id)?, new)
        .await?;
    Ok((saved(is_new), Json(Registration::from(&*route))))
}

/// Delete a registration
///
/// Its unread messages are kept, and a new registration with the same id gets them.
#[utoipa::path(delete, path = "/admin/v1/partners/{id}/registrations/{registration}", tag = "Registrations", params(Names),
    responses((status = 204, description = "Deleted")))]
async fn delete_registration(
    State(api): Api,
    Path(names): Path<Names>,
) -> Result<StatusCode, Problem> {
    api.mmm
        .remove_route(
            &*api.partners.get(&names.id)?,
            SubscriptionKind::Registration,
            &names.registration,
        )
        .await?;
    Ok(StatusCode::NO_CONTENT)
}
