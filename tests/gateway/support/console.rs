//! A client of the web console that needs no browser.

use super::*;

/// A text that runs a script in any page that fails to escape it.
pub const MARKUP: &str =
    r#"<img src=x onerror="document.title=1"><script>document.title=1</script> & </p>"#;

const CSRF_TOKEN_LENGTH: usize = 64;

/// A session that is logged in to the console. Paths are given without the leading `/console`.
pub struct Console<'a> {
    gateway: &'a TestGateway,
    /// The session cookie, as `name=value`.
    pub cookie: String,
    /// The value that each of the session's forms must carry in its field `proof`.
    pub csrf_token: String,
}

impl TestGateway {
    /// A request to `/console` followed by `path`. It has no cookie, and follows no redirect.
    pub fn console_request(
        &self,
        method: &str,
        path: &str,
        form: &[(&str, &str)],
    ) -> reqwest::RequestBuilder {
        let client = http_client_builder()
            .redirect(reqwest::redirect::Policy::none())
            .build()
            .unwrap();
        let url = self.admin_url(&format!("/console{path}"));
        let body = url::form_urlencoded::Serializer::new(String::new())
            .extend_pairs(form)
            .finish();
        client.request(method.parse().unwrap(), url).body(body)
    }

    /// Starts a new session with the admin token.
    pub async fn log_in_to_console(&self) -> Console<'_> {
        let login =
            Reply::fetch(self.console_request("POST", "/login", &[("token", ADMIN_TOKEN)])).await;
        let cookie = login.header("set-cookie").split(';').next().unwrap();
        let mut console = Console {
            gateway: self,
            cookie: cookie.to_owned(),
            csrf_token: String::new(),
        };

        let home_page = console.page("").await;
        let (_, from_token) = home_page.split_once("name=\"proof\" value=\"").unwrap();
        console.csrf_token = from_token[..CSRF_TOKEN_LENGTH].to_owned();
        console
    }
}

impl Console<'_> {
    pub async fn get(&self, path: &str) -> Reply {
        let request = self.gateway.console_request("GET", path, &[]);
        Reply::fetch(request.header("cookie", &self.cookie)).await
    }

    /// The HTML of a page, which must load.
    pub async fn page(&self, path: &str) -> String {
        self.get(path).await.assert_ok().body.clone()
    }

    /// Posts a form, adding the session's CSRF token to it.
    pub async fn post(&self, path: &str, form: &[(&str, &str)]) -> Reply {
        let form = [form, &[("proof", &self.csrf_token)]].concat();
        let request = self.gateway.console_request("POST", path, &form);
        Reply::fetch(request.header("cookie", &self.cookie)).await
    }

    /// Posts a form that must succeed, and loads the page that it redirects to.
    pub async fn submit(&self, path: &str, form: &[(&str, &str)]) {
        let reply = self.post(path, form).await;
        assert_eq!(reply.status, 303, "{}", reply.body);

        let next_path = reply.header("location").strip_prefix("/console").unwrap();
        self.page(next_path).await;
    }
}
