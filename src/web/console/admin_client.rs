//! The console's in-process client of the admin API.

use axum::Router;
use axum::body::to_bytes;
use axum::http::{Method, Request};
use axum::response::Response;
use serde::Serialize;
use serde::de::{DeserializeOwned, IgnoredAny};
use tower::ServiceExt;

use super::failure::Failure;
use crate::api_types::problem::ProblemDocument;
use crate::web::admin::FromConsole;
use crate::web::listener::Connection;

/// Calls the admin API on behalf of one console request.
///
/// Each method takes the path and query after `/admin/v1`. The caller must escape any outside text
/// in them with `url_escape`. An error response becomes a [`Failure`] with the same status and
/// detail.
pub struct AdminClient {
    router: Router,
    /// The browser's connection, whose address goes to the audit trail.
    connection: Option<Connection>,
}

impl AdminClient {
    pub fn new(router: Router, connection: Option<Connection>) -> Self {
        Self { router, connection }
    }

    pub async fn get<T: DeserializeOwned>(&self, target: &str) -> Result<T, Failure> {
        read_json(self.download(target).await?).await
    }

    /// Returns whether a `GET` of `target` succeeds.
    pub async fn exists(&self, target: &str) -> bool {
        self.get::<IgnoredAny>(target).await.is_ok()
    }

    /// Gets a response that is a file, to be passed on to the browser as it is.
    pub async fn download(&self, target: &str) -> Result<Response, Failure> {
        self.send(Method::GET, target, String::new()).await
    }

    pub async fn put(&self, target: &str, body: &impl Serialize) -> Result<(), Failure> {
        self.send(Method::PUT, target, to_json(body)?).await?;
        Ok(())
    }

    pub async fn patch(&self, target: &str, body: &impl Serialize) -> Result<(), Failure> {
        self.send(Method::PATCH, target, to_json(body)?).await?;
        Ok(())
    }

    /// Posts a document, and ignores the body of the response.
    pub async fn post(&self, target: &str, body: &impl Serialize) -> Result<(), Failure> {
        self.send(Method::POST, target, to_json(body)?).await?;
        Ok(())
    }

    /// Posts a document, and reads the document in the response.
    pub async fn post_and_read<T: DeserializeOwned>(
        &self,
        target: &str,
        body: &impl Serialize,
    ) -> Result<T, Failure> {
        let response = self.send(Method::POST, target, to_json(body)?).await?;
        read_json(response).await
    }

    pub async fn delete(&self, target: &str) -> Result<(), Failure> {
        self.send_without_body(Method::DELETE, target).await
    }

    /// Sends a request that has no body, and ignores the body of the response.
    pub async fn send_without_body(&self, method: Method, target: &str) -> Result<(), Failure> {
        self.send(method, target, String::new()).await?;
        Ok(())
    }

    async fn send(&self, method: Method, target: &str, body: String) -> Result<Response, Failure> {
        let mut request = Request::builder()
            .method(method)
            .uri(format!("/admin/v1{target}"))
            .extension(FromConsole)
            .body(body)
            .map_err(Failure::bad_request)?;
        if let Some(connection) = self.connection {
            request.extensions_mut().insert(connection);
        }

        let Ok(response) = self.router.clone().oneshot(request).await;

        let status = response.status();
        if !status.is_success() {
            let problem: ProblemDocument = read_json(response).await?;
            return Err(Failure::new(status, problem.detail));
        }
        Ok(response)
    }
}

fn to_json(document: &impl Serialize) -> Result<String, Failure> {
    serde_json::to_string(document).map_err(Failure::internal)
}

async fn read_json<T: DeserializeOwned>(response: Response) -> Result<T, Failure> {
    let body = to_bytes(response.into_body(), usize::MAX)
        .await
        .map_err(Failure::internal)?;
    serde_json::from_slice(&body).map_err(Failure::internal)
}
