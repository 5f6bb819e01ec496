//! The OpenAPI description of the partner API.

use utoipa::OpenApi as _;
use utoipa::openapi::security::{
    ClientCredentials, Flow, Http, HttpAuthScheme, OAuth2, Scopes, SecurityScheme,
};

use super::{Description, token};
use crate::web::openapi::{ApiDescription, ErrorResponses, add_security_scheme};

const PARTNER_ERRORS: ErrorResponses = ErrorResponses {
    media_type: "application/json",
    schema: "ErrorDocument",
    statuses: &[
        ("400", "A service exception: the request is wrong"),
        ("401", "No credentials, or wrong ones"),
        ("403", "A policy exception: the request is not allowed"),
        ("404", "Something that the path names is not known"),
        (
            "409",
            "The `clientCorrelator` or `Idempotency-Key` was used for other content",
        ),
        (
            "429",
            "The partner's rate or quota is exceeded; see `Retry-After`",
        ),
        ("503", "The gateway cannot store; see `Retry-After`"),
    ],
};

/// Describes the partner API: its handlers, how a client authenticates, and the common errors.
pub fn describe_partner_api() -> ApiDescription {
    let mut description = Description::openapi();

    let basic = Http::new(HttpAuthScheme::Basic);
    let flow = ClientCredentials::new(token::DOCUMENTED_PATH, Scopes::new());
    let oauth = OAuth2::new([Flow::ClientCredentials(flow)]);
    add_security_scheme(&mut description, "basic", SecurityScheme::Http(basic));
    add_security_scheme(&mut description, "oauth", SecurityScheme::OAuth2(oauth));

    PARTNER_ERRORS.add_to_all(&mut description);
    ApiDescription {
        title: "Partner API",
        path: "/openapi/partner.json",
        document: description,
    }
}
