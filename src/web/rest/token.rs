//! The OAuth 2 token endpoint, for the client credentials grant (RFC 6749, 4.4).

use axum::Json;
use axum::body::Body;
use axum::http::header::{ALLOW, CACHE_CONTROL, WWW_AUTHENTICATE};
use axum::http::request::Parts;
use axum::http::{Method, StatusCode};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use utoipa::ToSchema;

use super::described::TokenRequest;
use super::read::{Document, Query};
use crate::model::secret::Secret;
use crate::model::time::Timestamp;
use crate::service::partners::token::Token;
use crate::service::partners::{Credentials, Proof};
use crate::web::listener::Connection;
use crate::web::{PartnerApi, request};

/// The one in the description. Any path that ends in `/token` does as well.
pub const PATH: &str = "/oauth/v3/token";

pub fn is_at(path: &str) -> bool {
    path.trim_end_matches('/').ends_with("/token")
}

#[derive(Serialize, ToSchema)]
pub struct Grant {
    #[schema(example = "Bearer")]
    token_type: &'static str,
    access_token: String,
    /// Seconds.
    #[schema(example = 3600)]
    expires_in: u64,
}

#[derive(Serialize, ToSchema)]
pub struct Denial {
    #[schema(example = "invalid_client")]
    error: &'static str,
    error_description: String,
}

const INVALID_CLIENT: &str = "invalid_client";

fn deny(error: &'static str, why: impl ToString) -> Denial {
    Denial {
        error,
        error_description: why.to_string(),
    }
}

/// Get an access token
///
/// The client's id and secret are the partner's id and password.
#[utoipa::path(post, path = "/oauth/v3/token", tag = "Authentication", security((), ("basic" = [])),
    request_body(content = TokenRequest, content_type = "application/x-www-form-urlencoded"),
    responses((status = 200, description = "A token", body = Grant), (status = 400, description = "The request is wrong", body = Denial),
        (status = 401, description = "The credentials are wrong", body = Denial)))]
pub async fn issue_token(
    api: &PartnerApi,
    parts: &Parts,
    body: Body,
    connection: &Connection,
) -> Response {
    if parts.method != Method::POST {
        return (
            StatusCode::METHOD_NOT_ALLOWED,
            [(ALLOW, "POST")],
            Json(deny("invalid_request", "use POST")),
        )
            .into_response();
    }
    match grant(api, parts, body, connection).await {
        Ok(grant) => ([(CACHE_CONTROL, "no-store")], Json(grant)).into_response(),
        Err(denial) if denial.error == INVALID_CLIENT => (
            StatusCode::UNAUTHORIZED,
            [(WWW_AUTHENTICATE, request::BASIC_CHALLENGE)],
            Json(denial),
        )
            .into_response(),
        Err(denial) => (StatusCode::BAD_REQUEST, Json(denial)).into_response(),
    }
}

async fn grant(
    api: &PartnerApi,
    parts: &Parts,
    body: Body,
    connection: &Connection,
) -> Result<Grant, Denial> {
    let bytes = request::body(&parts.headers, body, connection.limits)
        .await
        .map_err(|error| deny("invalid_request", error))?;
    let (form, query) = (
        Document::read(parts, &bytes).map_err(|fault| deny("invalid_request", fault))?,
        Query::of(parts),
    );
    match form.text("grant_type").or(query.get("grant_type")) {
        Some("client_credentials") => {}
        Some(_) => {
            return Err(deny(
                "unsupported_grant_type",
                "only client_credentials is supported",
            ));
        }
        None => return Err(deny("invalid_request", "grant_type is missing")),
    }
    let in_form = || {
        let (user, secret) = (form.text("client_id")?, form.text("client_secret")?);
        Some(Credentials {
            user: user.to_owned(),
            proof: Proof::Password(Secret::new(secret)),
        })
    };
    let credentials = request::basic(&parts.headers)
        .map(form_encoded)
        .or_else(in_form);
    let credentials = credentials.ok_or_else(|| {
        deny(
            INVALID_CLIENT,
            "give the id and the secret in HTTP Basic or in the form",
        )
    })?;
    let partner = api
        .partners
        .authenticate(credentials, connection.caller)
        .await
        .map_err(|fault| deny(INVALID_CLIENT, fault))?;
    let access_token = Token::issue(&partner, Timestamp::now() + api.settings.token_lifetime)
        .expose()
        .to_owned();
    Ok(Grant {
        token_type: "Bearer",
        access_token,
        expires_in: api.settings.token_lifetime.as_secs(),
    })
}

/// The RFC has clients form-encode their Basic credentials here. Some do and some do not, so both readings count.
fn form_encoded(basic: Credentials) -> Credentials {
    let decode = |text: &str| {
        percent_encoding::percent_decode_str(text)
            .decode_utf8_lossy()
            .into_owned()
    };
    let proof = match basic.proof {
        Proof::Password(raw) => {
            Proof::EitherPassword(Secret::new(decode(&raw.expose().replace('+', " "))), raw)
        }
        other => other,
    };
    Credentials {
        user: decode(&basic.user),
        proof,
    }
}
