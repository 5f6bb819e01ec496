use super::*;

pub const REQUESTS: &str = "/smsmessaging/v1/outbound/55501/requests";

/// A partner's REST client, with HTTP Basic.
pub struct Rest<'a> {
    world: &'a World,
    user: &'a str,
}

impl<'a> Soap<'a> {
    /// The same partner's other client.
    pub fn rest(&self) -> Rest<'a> {
        Rest {
            world: self.world,
            user: self.user,
        }
    }
}

impl Rest<'_> {
    /// `target` is a path or a whole URL.
    pub fn request(&self, method: &str, target: &str) -> reqwest::RequestBuilder {
        let url = if target.starts_with('/') {
            self.world.url(target)
        } else {
            target.to_owned()
        };
        self.world
            .http
            .request(method.parse().unwrap(), url)
            .basic_auth(self.user, Some(PASSWORD))
    }

    pub async fn get(&self, target: &str) -> Reply {
        Reply::of(self.request("GET", target)).await
    }

    pub async fn delete(&self, target: &str) -> Reply {
        Reply::of(self.request("DELETE", target)).await
    }

    pub async fn post(&self, target: &str, body: impl ToString) -> Reply {
        Reply::of(self.request("POST", target).body(body.to_string())).await
    }

    /// Sends "hello" to `PHONE` from 55501, unless `fields` says otherwise.
    pub async fn send_with(&self, headers: &[(&str, &str)], fields: Value) -> Reply {
        let usual = json!({"address": [PHONE], "outboundSMSTextMessage": {"message": "hello"}});
        let request = self
            .request("POST", REQUESTS)
            .json(&json!({"outboundSMSMessageRequest": merged(usual, fields)}));
        Reply::of(headers.iter().fold(request, |request, (name, value)| {
            request.header(*name, *value)
        }))
        .await
    }

    pub async fn send(&self, fields: Value) -> Reply {
        self.send_with(&[], fields).await
    }

    pub async fn status(&self, id: &str) -> Vec<String> {
        let list = self
            .get(&format!("{REQUESTS}/{id}/deliveryInfos"))
            .await
            .ok()
            .json();
        each(&list["deliveryInfoList"]["deliveryInfo"], "deliveryStatus")
    }
}

/// One string field of each item of an array.
pub fn each(items: &Value, field: &str) -> Vec<String> {
    items
        .as_array()
        .unwrap_or_else(|| panic!("{items} is no array"))
        .iter()
        .map(|item| item[field].as_str().unwrap().to_owned())
        .collect()
}

impl Reply {
    /// The id at the end of `Location`.
    #[track_caller]
    pub fn created(&self) -> String {
        assert_eq!(self.status, 201, "{}", self.body);
        self.header("location")
            .rsplit('/')
            .next()
            .unwrap()
            .to_owned()
    }

    pub fn next_page(&self) -> Option<String> {
        Some(
            self.headers
                .get("link")?
                .to_str()
                .unwrap()
                .strip_suffix(">; rel=\"next\"")
                .unwrap()[1..]
                .to_owned(),
        )
    }

    #[track_caller]
    pub fn is_error(&self, status: u16, id: &str, variables: &[&str], cause: &str) {
        let exception = &self.json()["requestError"][if id.starts_with("POL") {
            "policyException"
        } else {
            "serviceException"
        }];
        assert_eq!(
            (
                self.status,
                &exception["messageId"],
                &exception["variables"]
            ),
            (status, &json!(id), &json!(variables)),
            "{}",
            self.body
        );
        assert_contains(exception["text"].as_str().unwrap(), cause);
    }
}

/// Replaces each `{{NAME}}` of a sample.
pub fn filled(sample: &str, values: &[(&str, &str)]) -> String {
    let filled = values.iter().fold(fixture(sample), |text, (name, value)| {
        text.replace(&format!("{{{{{name}}}}}"), value)
    });
    assert!(!filled.contains("{{"), "{filled}");
    filled
}

/// The names of the samples in a folder of the fixtures, without their extension, in order.
pub fn samples(folder: &str) -> Vec<String> {
    let entries = std::fs::read_dir(format!(
        "{}/tests/fixtures/{folder}",
        env!("CARGO_MANIFEST_DIR")
    ))
    .unwrap();
    let mut names: Vec<String> = entries
        .map(|entry| {
            entry
                .unwrap()
                .path()
                .file_stem()
                .unwrap()
                .to_str()
                .unwrap()
                .to_owned()
        })
        .collect();
    names.sort();
    names
}
