//! What the OpenAPI descriptions of the partner API and the admin API have in common, and the
//! Swagger UI page that shows them without fetching anything from the internet.

use axum::Router;
use utoipa::openapi::path::Operation;
use utoipa::openapi::security::SecurityScheme;
use utoipa::openapi::{Content, OpenApi, Ref, ResponseBuilder, SecurityRequirement};
use utoipa_swagger_ui::{Config, SwaggerUi, Url};

/// An API's OpenAPI description, which is generated from its handlers.
pub struct ApiDescription {
    /// The API's name in the menu of Swagger UI.
    pub title: &'static str,
    /// The path at which the document is served.
    pub path: &'static str,
    /// The complete document, as it is served and as it is kept in `openapi/`.
    pub document: OpenApi,
}

/// Returns a router for `/docs/` and the documents of `apis`. None of them needs credentials.
pub fn docs_router<S: Clone + Send + Sync + 'static>(apis: Vec<ApiDescription>) -> Router<S> {
    let urls = apis
        .into_iter()
        .map(|api| (Url::new(api.title, api.path), api.document))
        .collect();
    // Validation is turned off, because Swagger UI's default validator is a service on the
    // internet.
    let config = Config::default().validator_url("none");
    SwaggerUi::new("/docs").urls(urls).config(config).into()
}

/// Adds one of the alternative ways in which a client may authenticate to every operation.
pub fn add_security_scheme(description: &mut OpenApi, name: &str, scheme: SecurityScheme) {
    let no_scopes: [&str; 0] = [];
    let requirements = description.security.get_or_insert_default();
    requirements.push(SecurityRequirement::new(name, no_scopes));

    let components = description.components.get_or_insert_default();
    components.add_security_scheme(name, scheme);
}

/// The error responses that all operations of an API share.
pub struct ErrorResponses {
    pub media_type: &'static str,
    /// The name of the schema of an error's body.
    pub schema: &'static str,
    /// Pairs of a status code and its description.
    pub statuses: &'static [(&'static str, &'static str)],
}

/// The error statuses that the OpenAPI description lists only for PUT, POST and PATCH operations.
const ONLY_FOR_REQUESTS_WITH_BODY: [&str; 4] = ["409", "413", "415", "429"];

impl ErrorResponses {
    /// Adds the shared error responses to every operation of an API.
    pub fn add_to_all(&self, description: &mut OpenApi) {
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

    /// Adds an error response to `operation` for every status that is not `excluded`, and that the
    /// operation does not describe itself.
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
