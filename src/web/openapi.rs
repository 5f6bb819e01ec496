//! The OpenAPI descriptions, which are generated from the handlers, and the Swagger UI page that
//! shows them without fetching anything from the internet.

use axum::Router;
use utoipa::OpenApi as _;
use utoipa::openapi::path::Operation;
use utoipa::openapi::security::{
    ClientCredentials, Flow, Http, HttpAuthScheme, OAuth2, Scopes, SecurityScheme,
};
use utoipa::openapi::{Content, OpenApi, Ref, ResponseBuilder, SecurityRequirement};
use utoipa_swagger_ui::{Config, SwaggerUi, Url};

use super::{admin, rest};

/// An API that has an OpenAPI description.
#[derive(Clone, Copy)]
pub enum Api {
    Partner,
    Admin,
}

impl Api {
    /// Returns the API's complete description, as it is served and as it is kept in `openapi/`.
    pub fn describe(self) -> OpenApi {
        match self {
            Self::Partner => describe_partner_api(),
            Self::Admin => describe_admin_api(),
        }
    }

    fn url(self) -> Url<'static> {
        match self {
            Self::Partner => Url::new("Partner API", "/openapi/partner.json"),
            Self::Admin => Url::new("Admin API", "/openapi/admin.json"),
        }
    }
}

/// Returns a router for `/docs/` and the descriptions of `apis`. None of them needs credentials.
pub fn docs_router<S: Clone + Send + Sync + 'static>(apis: &[Api]) -> Router<S> {
    let urls = apis.iter().map(|api| (api.url(), api.describe())).collect();
    // Swagger UI's default validator is a service on the internet.
    let config = Config::default().validator_url("none");
    SwaggerUi::new("/docs").urls(urls).config(config).into()
}

fn describe_partner_api() -> OpenApi {
    let mut description = rest::Description::openapi();

    let basic = Http::new(HttpAuthScheme::Basic);
    let flow = ClientCredentials::new(rest::token::DOCUMENTED_PATH, Scopes::new());
    let oauth = OAuth2::new([Flow::ClientCredentials(flow)]);
    add_security_scheme(&mut description, "basic", SecurityScheme::Http(basic));
    add_security_scheme(&mut description, "oauth", SecurityScheme::OAuth2(oauth));

    PARTNER_ERRORS.add_to_all(&mut description);
    description
}

fn describe_admin_api() -> OpenApi {
    let mut description = admin::Description::openapi();

    let bearer = Http::new(HttpAuthScheme::Bearer);
    add_security_scheme(&mut description, "token", SecurityScheme::Http(bearer));

    ADMIN_ERRORS.add_to_all(&mut description);
    description
}

/// Adds one of the alternative ways in which a client may authenticate to every operation.
fn add_security_scheme(description: &mut OpenApi, name: &str, scheme: SecurityScheme) {
    let no_scopes: [&str; 0] = [];
    let requirements = description.security.get_or_insert_default();
    requirements.push(SecurityRequirement::new(name, no_scopes));

    let components = description.components.get_or_insert_default();
    components.add_security_scheme(name, scheme);
}

/// The error responses that all operations of an API share.
struct ErrorResponses {
    media_type: &'static str,
    /// The name of the schema of an error's body.
    schema: &'static str,
    /// Pairs of a status code and its description.
    statuses: &'static [(&'static str, &'static str)],
}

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

/// The statuses that are listed only for PUT, POST and PATCH.
const ONLY_FOR_REQUESTS_WITH_BODY: [&str; 4] = ["409", "413", "415", "429"];

impl ErrorResponses {
    fn add_to_all(&self, description: &mut OpenApi) {
        for path in description.paths.paths.values_mut() {
            let without_body = [&mut path.get, &mut path.delete];
            for operation in without_body.into_iter().flatten() {
                self.add_to(operation, &ONLY_FOR_REQUESTS_WITH_BODY);
            }

            let with_body = [&mut path.put, &mut path.post, &mut path.patch];
            for operation in with_body.into_iter().flatten() {
                self.add_to(operation, &[]);
            }
        }
    }

    /// Adds every status that is not `excluded`, and that the operation does not describe itself.
    fn add_to(&self, operation: &mut Operation, excluded: &[&str]) {
        for &(status, meaning) in self.statuses {
            if excluded.contains(&status) {
                continue;
            }
            let content = Content::new(Some(Ref::from_schema_name(self.schema)));
            let response = ResponseBuilder::new()
                .description(meaning)
                .content(self.media_type, content);
            let responses = &mut operation.responses.responses;
            responses
                .entry(status.to_owned())
                .or_insert(response.into());
        }
    }
}
