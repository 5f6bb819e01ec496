//! The OAuth 2 token endpoint, for the client credentials grant (RFC 6749, 4.4).

use axum::Json;
use axum::body::Body;
use axum::http::header::{ALLOW, CACHE_CONTROL, WWW_AUTHENTICATE};
use axum::http::request::Parts;
use axum::http::{HeaderMap, Method, StatusCode};
use axum::response::{IntoResponse, Response};
use percent_encoding::percent_decode_str;
use serde::Serialize;
use utoipa::ToSchema;

use super::openapi_only::TokenRequest;
use super::query::Query;
use super::request_body::RequestBody;
use crate::model::secret::Secret;
use crate::model::time::Timestamp;
use crate::service::partners::token::AccessToken;
use crate::service::partners::{Credentials, Proof};
use crate::web::listener::Connection;
use crate::web::partner_api::PartnerApi;
use crate::web::refusal::{RefusalContext, without_quotations};
use crate::web::{request, span};

/// The endpoint's path in the OpenAPI description. Any other path that ends in `/token` works too.
pub const DOCUMENTED_PATH: &str = "/oauth/v3/token";

// OAuth's error codes.
const INVALID_REQUEST: &str = "invalid_request";
const INVALID_CLIENT: &str = "invalid_client";
const UNSUPPORTED_GRANT_TYPE: &str = "unsupported_grant_type";

pub fn is_token_path(path: &str) -> bool {
    path.trim_end_matches('/').ends_with("/token")
}

#[derive(Serialize, ToSchema)]
#[schema(as = Grant)]
pub struct TokenResponse {
    #[schema(example = "Bearer")]
    token_type: &'static str,
    access_token: String,
    /// The token's lifetime, in seconds.
    #[schema(example = 3600)]
    expires_in: u64,
}

#[derive(Serialize, ToSchema)]
#[schema(as = Denial)]
pub struct TokenError {
    #[schema(example = "invalid_client")]
    error: &'static str,
    error_description: String,
}

impl TokenError {
    fn new(code: &'static str, description: impl ToString) -> Self {
        Self {
            error: code,
            error_description: description.to_string(),
        }
    }
}

/// Get an access token
///
/// The client's id and secret are the partner's id and password.
#[utoipa::path(
    post,
    path = "/oauth/v3/token",
    tag = "Authentication",
    security((), ("basic" = [])),
    request_body(content = TokenRequest, content_type = "application/x-www-form-urlencoded"),
    responses(
        (status = 200, description = "A token", body = TokenResponse),
        (status = 400, description = "The request is wrong", body = TokenError),
        (status = 401, description = "The credentials are wrong", body = TokenError)
    )
)]
pub async fn issue_token(
    api: &PartnerApi,
    parts: &Parts,
    body: Body,
    connection: &Connection,
) -> Response {
    span::record_operation("/token");
    let mut context = RefusalContext::new("a token request", &parts.headers, connection);
    if parts.method != Method::POST {
        api.record_refusal(context, "405", "use POST");
        let error = Json(TokenError::new(INVALID_REQUEST, "use POST"));
        return (StatusCode::METHOD_NOT_ALLOWED, [(ALLOW, "POST")], error).into_response();
    }

    let result = grant_token(api, parts, body, &mut context).await;
    if let Err(failure) = &result {
        let reason = without_quotations(&failure.error_description);
        api.record_refusal(context, failure.error, &reason);
    }

    match result {
        Ok(token) => ([(CACHE_CONTROL, "no-store")], Json(token)).into_response(),
        Err(failure) if failure.error == INVALID_CLIENT => {
            let challenge = [(WWW_AUTHENTICATE, request::BASIC_CHALLENGE)];
            (StatusCode::UNAUTHORIZED, challenge, Json(failure)).into_response()
        }
        Err(failure) => (StatusCode::BAD_REQUEST, Json(failure)).into_response(),
    }
}

async fn grant_token(
    api: &PartnerApi,
    parts: &Parts,
    body: Body,
    context: &mut RefusalContext<'_>,
) -> Result<TokenResponse, TokenError> {
    let bytes = context
        .read_body(body)
        .await
        .map_err(|error| TokenError::new(INVALID_REQUEST, error))?;
    let form = RequestBody::read(parts, &bytes)
        .map_err(|fault| TokenError::new(INVALID_REQUEST, fault))?;
    if let Some(id) = form.text("client_id") {
        context.partner = api.existing_partner_id(id);
    }
    let query = Query::parse(&parts.uri);
    check_grant_type(&form, &query)?;

    let has_certificate = context.connection.caller.certificate.is_some();
    let credentials = read_client_credentials(&parts.headers, &form, has_certificate)
        .or_else(|error| api.certificate_credentials(context).ok_or(error))?;
    let partner = api
        .authenticate(credentials, context)
        .await
        .map_err(|fault| TokenError::new(INVALID_CLIENT, fault))?;

    form.ignore_all_except(&["grant_type", "client_id", "client_secret"]);
    form.ignored.add_unread_parameters(&query);
    form.ignored
        .record(&api.mmm, &partner.id, context.operation);

    let lifetime = api.settings.token_lifetime;
    let token = AccessToken::issue(&partner, Timestamp::now() + lifetime);
    Ok(TokenResponse {
        token_type: "Bearer",
        access_token: token.expose().to_owned(),
        expires_in: lifetime.as_secs(),
    })
}

fn check_grant_type(form: &RequestBody, query: &Query) -> Result<(), TokenError> {
    match form.text("grant_type").or_else(|| query.get("grant_type")) {
        Some("client_credentials") => Ok(()),
        Some(_) => Err(TokenError::new(
            UNSUPPORTED_GRANT_TYPE,
            "only client_credentials is supported",
        )),
        None => Err(TokenError::new(INVALID_REQUEST, "grant_type is missing")),
    }
}

/// Reads the client's id and secret from HTTP Basic, or else from the form.
fn read_client_credentials(
    headers: &HeaderMap,
    form: &RequestBody,
    has_certificate: bool,
) -> Result<Credentials, TokenError> {
    if let Some(basic) = request::basic_credentials(headers) {
        return Ok(allow_form_encoding(basic));
    }
    if let Some(id) = form.text("client_id")
        && let Some(secret) = form.text("client_secret")
    {
        return Ok(Credentials {
            user: id.to_owned(),
            proof: Proof::Password(Secret::new(secret)),
        });
    }

    // A client that authenticates with its certificate gives only its id (RFC 8705, section 2).
    if has_certificate && let Some(id) = form.text("client_id") {
        return Ok(Credentials {
            user: id.to_owned(),
            proof: Proof::Certificate,
        });
    }

    let description = "give the id and the secret in HTTP Basic or in the form";
    Err(TokenError::new(INVALID_CLIENT, description))
}

/// Makes HTTP Basic credentials match whether or not they are form-encoded.
///
/// RFC 6749 has clients form-encode their id and secret before they put them into HTTP Basic. Some
/// clients do and some do not.
fn allow_form_encoding(basic: Credentials) -> Credentials {
    let decode = |text: &str| percent_decode_str(text).decode_utf8_lossy().into_owned();
    let proof = match basic.proof {
        Proof::Password(as_sent) => {
            let decoded = decode(&as_sent.expose().replace('+', " "));
            Proof::EitherPassword(Secret::new(decoded), as_sent)
        }
        proof => proof,
    };
    Credentials {
        user: decode(&basic.user),
        proof,
    }
}
