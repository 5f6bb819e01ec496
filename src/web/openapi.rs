//! The OpenAPI descriptions, generated from the handlers, and the page that shows them without a network.

use axum::Router;
use utoipa::OpenApi as _;
use utoipa::openapi::security::{
    ClientCredentials, Flow, Http, HttpAuthScheme, OAuth2, Scopes, SecurityScheme,
};
use utoipa::openapi::{Content, OpenApi, Ref, ResponseBuilder, SecurityRequirement};
use utoipa_swagger_ui::{Config, SwaggerUi, Url};

use super::{admin, rest};

#[derive(Clone, Copy)]
pub enum Api {
    Partner,
    Admin,
}

const PARTNER_ERRORS: &[(&str, &str)] = &[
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
];
const ADMIN_ERRORS: &[(&str, &str)] = &[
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
];

impl Api {
    pub fn describe(self) -> OpenApi {
        let (mut api, errors, media_type, error, schemes) = match self {
            Self::Partner => {
                let flow = Flow::ClientCredentials(ClientCredentials::new(
                    rest::token::PATH,
                    Scopes::new(),
                ));
                let basic = SecurityScheme::Http(Http::new(HttpAuthScheme::Basic));
                let schemes = vec![
                    ("basic", basic),
                    ("oauth", SecurityScheme::OAuth2(OAuth2::new([flow]))),
                ];
                (
                    rest::Description::openapi(),
                    PARTNER_ERRORS,
                    "application/json",
                    "ErrorDocument",
                    schemes,
                )
            }
            Self::Admin => {
                let schemes = vec![(
                    "token",
                    SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer)),
                )];
                (
                    admin::Description::openapi(),
                    ADMIN_ERRORS,
                    "application/problem+json",
                    "Problem",
                    schemes,
                )
            }
        };
        api.security = Some(
            schemes
                .iter()
                .map(|(name, _)| SecurityRequirement::new(*name, [""; 0]))
                .collect(),
        );
        api.components
            .get_or_insert_default()
            .add_security_schemes_from_iter(schemes);
        for item in api.paths.paths.values_mut() {
            let writes =
                [&mut item.put, &mut item.post, &mut item.patch].map(|operation| (operation, true));
            for (operation, has_body) in [(&mut item.get, false), (&mut item.delete, false)]
                .into_iter()
                .chain(writes)
            {
                let Some(operation) = operation else { continue };
                for (status, meaning) in errors.iter().filter(|(status, _)| {
                    has_body || !matches!(*status, "409" | "413" | "415" | "429")
                }) {
                    let response = ResponseBuilder::new()
                        .description(*meaning)
                        .content(media_type, Content::new(Some(Ref::from_schema_name(error))));
                    operation
                        .responses
                        .responses
                        .entry((*status).to_owned())
                        .or_insert(response.into());
                }
            }
        }
        api
    }

    fn url(self) -> Url<'static> {
        match self {
            Self::Partner => Url::new("Partner API", "/openapi/partner.json"),
            Self::Admin => Url::new("Admin API", "/openapi/admin.json"),
        }
    }
}

/// `/docs/` and the descriptions that it shows. They need no credentials.
pub fn pages<S: Clone + Send + Sync + 'static>(apis: &[Api]) -> Router<S> {
    let urls = apis.iter().map(|api| (api.url(), api.describe())).collect();
    // The default validator is a service on the internet.
    SwaggerUi::new("/docs")
        .urls(urls)
        .config(Config::default().validator_url("none"))
        .into()
}
