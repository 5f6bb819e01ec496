//! A request from an operator who is logged in, and the page that answers it.

use std::sync::Arc;

use axum::extract::{FromRequest, Request};
use axum::http::header::COOKIE;
use axum::http::{HeaderMap, Method, StatusCode, Uri};
use axum::response::{IntoResponse, Redirect, Response};
use serde::Serialize;
use serde_json::{Value, json};

use super::admin_client::AdminClient;
use super::failure::Failure;
use super::fields::{Fields, url_escape};
use super::{Console, LOGIN_PATH, SESSION_COOKIE};
use crate::model::secret::constant_time_eq;
use crate::web::listener::Connection;

/// The hidden field in which every form carries its token against cross-site request forgery.
const CSRF_FIELD: &str = "proof";
/// The query parameter that names the [`Notice`] to show after a redirect.
const NOTICE_PARAMETER: &str = "done";

/// An authenticated request to the console.
///
/// A handler gets one by taking it as its last argument. The handler then runs only if the request
/// has a valid session cookie and, for a posted form, the CSRF token of that session. Without a
/// session, the browser is redirected to the login page.
pub struct ConsoleRequest {
    pub console: Arc<Console>,
    pub api: AdminClient,
    /// The secret in the session cookie.
    pub session: String,
    pub query: Fields,
    /// The posted form. It is empty for a `GET`.
    pub form: Fields,
    method: Method,
    uri: Uri,
    csrf_token: String,
}

/// The response that the operator gets after a form's action has succeeded.
pub enum AfterAction {
    /// The browser is redirected to the same page, which then shows a notice.
    Reload(Notice),
    /// The browser is redirected to this path.
    Redirect(String),
    /// The page is rendered at once, with this value as its variable `action_result`. That is for
    /// a result that cannot be fetched again after a redirect, such as a generated password.
    ShowOnce(Value),
}

/// A confirmation at the top of a page. The text of each is in `templates/base.html`.
#[derive(Clone, Copy)]
pub enum Notice {
    Saved,
    Deleted,
    BacklogDropped,
    Replayed,
    TraceStopped,
}

impl Notice {
    /// Returns `path` with the query that makes its page show this notice.
    pub fn on_page(self, path: &str) -> String {
        let name = match self {
            Self::Saved => "saved",
            Self::Deleted => "deleted",
            Self::BacklogDropped => "dropped",
            Self::Replayed => "replayed",
            Self::TraceStopped => "stopped",
        };
        format!("{path}?{NOTICE_PARAMETER}={name}")
    }
}

impl FromRequest<Arc<Console>> for ConsoleRequest {
    type Rejection = Response;

    async fn from_request(request: Request, console: &Arc<Console>) -> Result<Self, Response> {
        let uri = request.uri().clone();
        match Self::authenticate(request, console).await {
            Ok(Some(request)) => Ok(request),
            Ok(None) => Err(redirect_to_login(&uri)),
            Err(failure) => Err(failure.into_bare_page(console)),
        }
    }
}

impl ConsoleRequest {
    /// Checks a request's session and reads its form. Returns `None` if it has no valid session.
    async fn authenticate(
        request: Request,
        console: &Arc<Console>,
    ) -> Result<Option<Self>, Failure> {
        let (parts, body) = request.into_parts();
        let operations = &console.operations;

        let session = session_cookie(&parts.headers).unwrap_or_default();
        if session.is_empty() || !operations.is_logged_in(&console.token, session).await? {
            return Ok(None);
        }

        let csrf_token = operations.sign_session(&console.token, "form", session);
        let mut form = Fields::default();
        if !parts.method.is_safe() {
            form = Fields::read_form(&parts.headers, body).await?;
            if !constant_time_eq(form.text(CSRF_FIELD).as_bytes(), csrf_token.as_bytes()) {
                return Err(Failure::forbidden(
                    "this form is from another login; load its page again",
                ));
            }
        }

        let connection = parts.extensions.get::<Connection>().copied();
        Ok(Some(Self {
            console: console.clone(),
            api: AdminClient::new(console.admin_api.clone(), connection),
            session: session.to_owned(),
            query: Fields::parse(parts.uri.query().unwrap_or_default().as_bytes()),
            form,
            method: parts.method,
            uri: parts.uri,
            csrf_token,
        }))
    }

    /// The value of the button with which the form was submitted.
    pub fn action(&self) -> &str {
        self.form.text("action")
    }

    /// Builds the response for a page that has no forms. `load` yields the variables of `template`.
    pub async fn show<Page: Serialize>(
        &self,
        template: &str,
        load: impl Future<Output = Result<Page, Failure>>,
    ) -> Response {
        self.render_loaded(StatusCode::OK, template, load.await, json!({}))
    }

    /// Builds the response for a page that has forms. `action` is awaited only if a form was
    /// posted, and `load` only after that, so the page shows the action's effect.
    ///
    /// If the action fails, the page shows why, and its forms keep what the operator typed.
    pub async fn act_and_show<Page: Serialize>(
        &self,
        template: &str,
        action: impl Future<Output = Result<AfterAction, Failure>>,
        load: impl Future<Output = Result<Page, Failure>>,
    ) -> Response {
        if self.method != Method::POST {
            return self.show(template, load).await;
        }

        let (status, feedback) = match action.await {
            Ok(AfterAction::Reload(notice)) => return self.reload_with(notice),
            Ok(AfterAction::Redirect(path)) => return Redirect::to(&path).into_response(),
            Ok(AfterAction::ShowOnce(result)) => {
                (StatusCode::OK, json!({ "action_result": result }))
            }
            Err(Failure { status, detail }) => {
                (status, json!({ "failure": detail, "form": self.form }))
            }
        };
        self.render_loaded(status, template, load.await, feedback)
    }

    /// Renders a page that shows only `failure`, inside the console's navigation.
    pub fn failure_page(&self, failure: Failure) -> Response {
        self.render(
            failure.status,
            "failure",
            vec![failure.template_variables()],
        )
    }

    /// Redirects to the requested page, with its query, and has it show `notice`.
    fn reload_with(&self, notice: Notice) -> Response {
        let kept_names: Vec<&str> = self
            .query
            .names()
            .filter(|name| *name != NOTICE_PARAMETER)
            .collect();
        let kept_query = self.query.to_query(&kept_names);

        let target = notice.on_page(self.uri.path());
        Redirect::to(&format!("{target}&{kept_query}")).into_response()
    }

    /// Renders `template` with the page that was loaded and the `feedback` on a form's action, or
    /// else shows why the page could not be loaded.
    fn render_loaded<Page: Serialize>(
        &self,
        status: StatusCode,
        template: &str,
        loaded: Result<Page, Failure>,
        feedback: Value,
    ) -> Response {
        match loaded {
            Ok(page) => self.render(status, template, vec![json!(page), feedback]),
            // An invalid search is shown on the search page itself, without results, so that the
            // operator can correct it.
            Err(failure) if failure.status == StatusCode::BAD_REQUEST && !self.query.is_empty() => {
                let variables = json!({ "failure": failure.detail, "is_bad_query": true });
                self.render(failure.status, template, vec![variables])
            }
            Err(failure) => self.failure_page(failure),
        }
    }

    /// Renders `template` with the variables that every page has and the fields of `objects`.
    fn render(&self, status: StatusCode, template: &str, objects: Vec<Value>) -> Response {
        // The section of `/console/partners/bakery` is `partners`. The navigation highlights it.
        let section = self.uri.path().split('/').nth(2).unwrap_or_default();
        let mut variables = json!({
            "csrf_token": self.csrf_token,
            "query": self.query,
            "section": section,
            "has_voicemail": self.console.has_voicemail,
        });

        for object in objects {
            if let Value::Object(fields) = object {
                for (name, value) in fields {
                    variables[name] = value;
                }
            }
        }
        self.console.render(status, template, &variables)
    }
}

fn session_cookie(headers: &HeaderMap) -> Option<&str> {
    for header in headers.get_all(COOKIE) {
        for cookie in header.to_str().unwrap_or_default().split(';') {
            if let Some((SESSION_COOKIE, value)) = cookie.trim().split_once('=') {
                return Some(value);
            }
        }
    }
    None
}

/// Redirects to the login page, which returns to `requested` after a successful login.
fn redirect_to_login(requested: &Uri) -> Response {
    let target = requested.path_and_query().map(|target| target.as_str());
    let next = url_escape(target.unwrap_or_default());
    Redirect::to(&format!("{LOGIN_PATH}?next={next}")).into_response()
}
