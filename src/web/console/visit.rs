//! One request by someone who is logged in: its fields, its calls to the admin API, and its page.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::body::to_bytes;
use axum::extract::{FromRequest, Request};
use axum::http::header::{COOKIE, HOST, ORIGIN};
use axum::http::request::Parts;
use axum::http::{Method, StatusCode};
use axum::response::IntoResponse;
use axum::response::{Redirect, Response};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Serialize;
use serde_json::{Value, json};
use tower::ServiceExt;
use url::form_urlencoded;

use super::Console;
use crate::model::fault::Fault;
use crate::model::secret::same;
use crate::web::admin::ByConsole;
use crate::web::listener::{Connection, Limits};
use crate::web::request::{self, header};

pub const SESSION_COOKIE: &str = "parlayd_session";
pub const LOGIN: &str = "/console/login";
const MAX_FORM: usize = 64 * 1024;

pub struct Failure {
    status: StatusCode,
    detail: String,
}

impl Failure {
    pub fn new(status: StatusCode, detail: impl ToString) -> Self {
        Self {
            status,
            detail: detail.to_string(),
        }
    }

    pub fn bad(detail: impl ToString) -> Self {
        Self::new(StatusCode::BAD_REQUEST, detail)
    }

    pub fn page(self, console: &Console) -> Response {
        console.render(
            self.status,
            "failure",
            &json!({ "failure": self.detail, "title": self.status.canonical_reason() }),
        )
    }
}

impl From<Fault> for Failure {
    fn from(fault: Fault) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, fault)
    }
}

/// What a form's action leads to.
pub enum Done {
    /// This page again, with the notice of this name.
    Here(&'static str),
    There(String),
    /// This page, with something that is shown only once.
    Once(Value),
}

/// The fields of a query or a form.
#[derive(Serialize)]
pub struct Fields(BTreeMap<String, String>);

impl Fields {
    fn read(bytes: &[u8]) -> Self {
        Self(form_urlencoded::parse(bytes).into_owned().collect())
    }

    /// A form that a page of ours has sent.
    pub async fn posted(parts: &Parts, body: axum::body::Body) -> Result<Self, Failure> {
        let host = header(&parts.headers, HOST);
        let is_own = match header(&parts.headers, "sec-fetch-site") {
            Some(site) => site == "same-origin",
            None => header(&parts.headers, ORIGIN).is_none_or(|origin| {
                origin
                    .split_once("://")
                    .is_some_and(|(_, own)| Some(own) == host)
            }),
        };
        let bytes = request::body(
            &parts.headers,
            body,
            Limits {
                max_body: MAX_FORM,
                ..Limits::default()
            },
        )
        .await
        .map_err(Failure::bad)?;
        is_own
            .then(|| Self::read(&bytes))
            .ok_or_else(|| Failure::new(StatusCode::FORBIDDEN, "this form came from another site"))
    }

    pub fn exact(&self, name: &str) -> &str {
        self.0.get(name).map_or("", String::as_str)
    }

    pub fn text(&self, name: &str) -> &str {
        self.exact(name).trim()
    }

    pub fn given(&self, name: &str) -> Option<&str> {
        Some(self.text(name)).filter(|text| !text.is_empty())
    }

    pub fn list(&self, name: &str) -> Vec<&str> {
        self.text(name)
            .split(',')
            .map(str::trim)
            .filter(|item| !item.is_empty())
            .collect()
    }

    pub fn is_on(&self, name: &str) -> bool {
        self.0.contains_key(name)
    }

    /// Those of `names` that are filled in, as a query.
    pub fn query(&self, names: &[&str]) -> String {
        form_urlencoded::Serializer::new(String::new())
            .extend_pairs(
                names
                    .iter()
                    .filter_map(|name| Some((name, self.given(name)?))),
            )
            .finish()
    }
}

/// A text as one segment of a path.
pub fn segment(text: &str) -> String {
    utf8_percent_encode(text, NON_ALPHANUMERIC).to_string()
}

pub struct ConsoleRequest {
    pub console: Arc<Console>,
    parts: Parts,
    pub session: String,
    /// What each form carries to show that it is from a page of this login.
    proof: String,
    pub query: Fields,
    pub form: Fields,
}

impl FromRequest<Arc<Console>> for ConsoleRequest {
    type Rejection = Response;

    async fn from_request(request: Request, console: &Arc<Console>) -> Result<Self, Response> {
        let (parts, body) = request.into_parts();
        let mut cookies = parts
            .headers
            .get_all(COOKIE)
            .iter()
            .filter_map(|line| line.to_str().ok())
            .flat_map(|line| line.split(';'));
        let session = cookies
            .find_map(|cookie| {
                cookie
                    .trim()
                    .strip_prefix(SESSION_COOKIE)?
                    .strip_prefix('=')
            })
            .unwrap_or_default()
            .to_owned();
        let Console {
            operations, token, ..
        } = &**console;
        if session.is_empty()
            || !operations
                .is_logged_in(token, &session)
                .await
                .map_err(|fault| Failure::from(fault).page(console))?
        {
            let wanted = parts
                .uri
                .path_and_query()
                .map_or("", |target| target.as_str());
            return Err(Redirect::to(&format!("{LOGIN}?next={}", segment(wanted))).into_response());
        }
        let (proof, mut form) = (operations.seal(token, "form", &session), Fields::read(&[]));
        if !parts.method.is_safe() {
            form = Fields::posted(&parts, body)
                .await
                .map_err(|failure| failure.page(console))?;
            if !same(form.text("proof").as_bytes(), proof.as_bytes()) {
                return Err(Failure::new(
                    StatusCode::FORBIDDEN,
                    "this form is from another login; load its page again",
                )
                .page(console));
            }
        }
        let query = Fields::read(parts.uri.query().unwrap_or_default().as_bytes());
        Ok(Self {
            console: console.clone(),
            parts,
            session,
            proof,
            query,
            form,
        })
    }
}

impl ConsoleRequest {
    /// Calls `/admin/v1` followed by `target`, in which what came from outside must be escaped.
    pub async fn fetch(
        &self,
        method: Method,
        target: &str,
        body: &Value,
    ) -> Result<Response, Failure> {
        let mut request = Request::builder()
            .method(method)
            .uri(format!("/admin/v1{target}"))
            .extension(ByConsole);
        if let Some(connection) = self.parts.extensions.get::<Connection>() {
            request = request.extension(*connection);
        }
        let request = request
            .body(if body.is_null() {
                String::new()
            } else {
                body.to_string()
            })
            .map_err(Failure::bad)?;
        let Ok(response) = self.console.api.clone().oneshot(request).await;
        if response.status().is_success() {
            return Ok(response);
        }
        Err(Failure::new(
            response.status(),
            read(response).await["detail"].as_str().unwrap_or_default(),
        ))
    }

    pub async fn call(&self, method: Method, target: &str, body: Value) -> Result<Value, Failure> {
        Ok(read(self.fetch(method, target, &body).await?).await)
    }

    pub async fn get(&self, target: &str) -> Result<Value, Failure> {
        self.call(Method::GET, target, Value::Null).await
    }

    pub async fn delete(&self, target: &str) -> Result<Value, Failure> {
        self.call(Method::DELETE, target, Value::Null).await
    }

    /// The name of the button that was pressed.
    pub fn action(&self) -> &str {
        self.form.text("action")
    }

    pub fn no_such_action<T>(&self) -> Result<T, Failure> {
        Err(Failure::bad("this page has no such action"))
    }

    /// Runs `act` if a form was posted, and shows `template` with what `load` gives. After a refusal the form keeps
    /// what was typed.
    pub async fn act_and_show(
        &self,
        template: &str,
        act: impl Future<Output = Result<Done, Failure>>,
        load: impl Future<Output = Result<Value, Failure>>,
    ) -> Response {
        let (status, extra) = match if self.parts.method == Method::POST {
            act.await
        } else {
            Ok(Done::Once(Value::Null))
        } {
            Ok(Done::Here(notice)) => {
                let kept: Vec<&str> = self
                    .query
                    .0
                    .keys()
                    .map(String::as_str)
                    .filter(|name| *name != "done")
                    .collect();
                return Redirect::to(&format!(
                    "{}?done={notice}&{}",
                    self.parts.uri.path(),
                    self.query.query(&kept)
                ))
                .into_response();
            }
            Ok(Done::There(target)) => return Redirect::to(&target).into_response(),
            Ok(Done::Once(once)) => (StatusCode::OK, json!({ "once": once })),
            Err(failure) => (
                failure.status,
                json!({ "failure": failure.detail, "form": self.form }),
            ),
        };
        match load.await {
            Ok(data) => self.page(status, template, [data, extra]),
            // A search that is wrong is mended in its own form.
            Err(Failure {
                status: status @ StatusCode::BAD_REQUEST,
                detail,
            }) if !self.query.0.is_empty() => self.page(
                status,
                template,
                [json!({ "failure": detail, "unloaded": true })],
            ),
            Err(failure) => self.fail(failure),
        }
    }

    pub async fn show(
        &self,
        template: &str,
        load: impl Future<Output = Result<Value, Failure>>,
    ) -> Response {
        self.act_and_show(template, async { self.no_such_action() }, load)
            .await
    }

    pub fn fail(&self, Failure { status, detail }: Failure) -> Response {
        self.page(
            status,
            "failure",
            [json!({ "failure": detail, "title": status.canonical_reason() })],
        )
    }

    fn page<const N: usize>(
        &self,
        status: StatusCode,
        template: &str,
        data: [Value; N],
    ) -> Response {
        let section = self.parts.uri.path().split('/').nth(2).unwrap_or_default();
        let mut context = json!({ "proof": self.proof, "query": self.query, "section": section, "has_voicemail": self.console.has_voicemail });
        for (name, value) in data.iter().filter_map(Value::as_object).flatten() {
            context[name] = value.clone();
        }
        self.console.render(status, template, &context)
    }
}

async fn read(response: Response) -> Value {
    serde_json::from_slice(
        &to_bytes(response.into_body(), usize::MAX)
            .await
            .unwrap_or_default(),
    )
    .unwrap_or_default()
}
