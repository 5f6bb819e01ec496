//! The console without a browser.

use super::*;

pub const MARKUP: &str =
    r#"<img src=x onerror="document.title=1"><script>document.title=1</script> & </p>"#;

pub struct Console<'a> {
    world: &'a World,
    pub cookie: String,
    pub proof: String,
}

impl World {
    /// Redirections are not followed.
    pub fn browse(
        &self,
        method: &str,
        path: &str,
        form: &[(&str, &str)],
    ) -> reqwest::RequestBuilder {
        let client = builder()
            .redirect(reqwest::redirect::Policy::none())
            .build()
            .unwrap();
        let body = url::form_urlencoded::Serializer::new(String::new())
            .extend_pairs(form)
            .finish();
        client
            .request(
                method.parse().unwrap(),
                self.admin_url(&format!("/console{path}")),
            )
            .body(body)
    }

    pub async fn console(&self) -> Console<'_> {
        let login = Reply::of(self.browse("POST", "/login", &[("token", TOKEN)])).await;
        let mut console = Console {
            world: self,
            cookie: login
                .header("set-cookie")
                .split(';')
                .next()
                .unwrap()
                .to_owned(),
            proof: String::new(),
        };
        console.proof = console
            .page("")
            .await
            .split("name=\"proof\" value=\"")
            .nth(1)
            .unwrap()[..64]
            .to_owned();
        console
    }
}

impl Console<'_> {
    pub async fn get(&self, path: &str) -> Reply {
        Reply::of(
            self.world
                .browse("GET", path, &[])
                .header("cookie", &self.cookie),
        )
        .await
    }

    pub async fn page(&self, path: &str) -> String {
        self.get(path).await.ok().body.clone()
    }

    pub async fn post(&self, path: &str, form: &[(&str, &str)]) -> Reply {
        let form = [form, &[("proof", &self.proof)]].concat();
        Reply::of(
            self.world
                .browse("POST", path, &form)
                .header("cookie", &self.cookie),
        )
        .await
    }

    /// Posts a form that must lead on to a page.
    pub async fn act(&self, path: &str, form: &[(&str, &str)]) {
        let reply = self.post(path, form).await;
        assert_eq!(reply.status, 303, "{}", reply.body);
        self.page(reply.header("location").strip_prefix("/console").unwrap())
            .await;
    }
}
