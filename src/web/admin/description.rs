//! The OpenAPI description of the admin API.

use utoipa::OpenApi as _;
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityScheme};

use super::routes::Description;
use crate::web::openapi::{ApiDescription, ErrorResponses, add_security_scheme};

const ADMIN_ERRORS: ErrorResponses = ErrorResponses {
    media_type: "application/problem+json",
    schema: "Problem",
    statuses: &[
        ("400", "The request is wrong"),
        ("401", "No token, or a wrong one"),
        ("404", "Something that the request names is not known"),
        (
            "409",
            "A keyword or an identity is another's, or the mailbox is full or held elsewhere",
        ),
        ("413", "The body is too large"),
        ("415", "The body is of another media type"),
        ("503", "The store is failing"),
    ],
};

/// Describes the admin API: its handlers, how a client authenticates, and the common errors.
pub fn describe_admin_api() -> ApiDescription {
    let mut description = Description::openapi();

    let bearer = Http::new(HttpAuthScheme::Bearer);
    add_security_scheme(&mut description, "token", SecurityScheme::Http(bearer));

    ADMIN_ERRORS.add_to_all(&mut description);
    ApiDescription {
        title: "Admin API",
        path: "/openapi/admin.json",
        document: description,
    }
}
