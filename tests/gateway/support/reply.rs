//! An HTTP response from the daemon, and the assertions on it.

use super::*;

/// A whole HTTP response, from any of the daemon's APIs.
#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub headers: reqwest::header::HeaderMap,
    pub body: String,
}

impl Reply {
    /// Sends a request, and reads the response.
    pub async fn fetch(request: reqwest::RequestBuilder) -> Self {
        let response = request.send().await.unwrap();
        Self {
            status: response.status().as_u16(),
            headers: response.headers().clone(),
            body: response.text().await.unwrap(),
        }
    }

    /// Sends a SOAP request, and validates the response against the schemas in `wsdl/`.
    pub async fn fetch_soap(request: reqwest::RequestBuilder) -> Self {
        let reply = Self::fetch(request).await;
        contract::assert_valid_envelope(&reply.body);
        reply
    }

    /// The value of a header, which must be present.
    pub fn header(&self, name: &str) -> &str {
        self.headers[name].to_str().unwrap()
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.body)
            .unwrap_or_else(|_| panic!("{}: {}", self.status, self.body))
    }

    /// The texts of all XML leaf elements in the body that have this local name.
    pub fn xml_texts(&self, name: &str) -> Vec<String> {
        xml_texts(&self.body, name)
    }

    /// The request identifier that a SOAP send returned. The send must have succeeded.
    #[track_caller]
    pub fn request_id(&self) -> String {
        self.assert_ok().xml_texts("result").remove(0)
    }

    /// The URL of the next page of a REST list, from the `Link` header.
    pub fn next_page(&self) -> Option<String> {
        let link = self.headers.get("link")?.to_str().unwrap();
        let url = link.strip_prefix('<').unwrap();
        Some(url.strip_suffix(">; rel=\"next\"").unwrap().to_owned())
    }

    /// Asserts a 2xx status.
    #[track_caller]
    pub fn assert_ok(&self) -> &Self {
        let is_success = (200..300).contains(&self.status);
        assert!(is_success, "{}: {}", self.status, self.body);
        self
    }

    /// Asserts the status 201, and returns the id at the end of the `Location` header.
    #[track_caller]
    pub fn assert_created(&self) -> String {
        assert_eq!(self.status, 201, "{}", self.body);
        let id = self.header("location").rsplit('/').next().unwrap();
        id.to_owned()
    }

    /// Asserts a problem document of the admin API, whose `detail` contains `cause`.
    #[track_caller]
    pub fn assert_problem(&self, status: u16, cause: &str) {
        assert_eq!(self.status, status, "{}", self.body);
        assert_contains(self.json()["detail"].as_str().unwrap(), cause);
    }

    /// Asserts a SOAP 1.1 fault with this message id and these variables, whose `faultstring`
    /// contains `cause`.
    #[track_caller]
    pub fn assert_fault(&self, message_id: &str, variables: &[&str], cause: &str) {
        assert_eq!(self.status, 500, "{}", self.body);
        assert_eq!(self.xml_texts("messageId"), [message_id], "{}", self.body);
        assert_eq!(self.xml_texts("variables"), variables);
        assert_contains(&self.xml_texts("faultstring")[0], cause);
    }

    /// Asserts a REST `requestError` with this message id and these variables, whose `text`
    /// contains `cause`.
    #[track_caller]
    pub fn assert_rest_error(
        &self,
        status: u16,
        message_id: &str,
        variables: &[&str],
        cause: &str,
    ) {
        let kind = if message_id.starts_with("POL") {
            "policyException"
        } else {
            "serviceException"
        };
        let exception = &self.json()["requestError"][kind];

        assert_eq!(self.status, status, "{}", self.body);
        assert_eq!(exception["messageId"], message_id, "{}", self.body);
        assert_eq!(exception["variables"], json!(variables), "{}", self.body);
        assert_contains(exception["text"].as_str().unwrap(), cause);
    }
}
