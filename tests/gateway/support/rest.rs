//! A partner's REST client.

use super::*;

/// The path of the outbound requests of the sender 55501.
// RENAME: REQUESTS_PATH
pub const REQUESTS: &str = "/smsmessaging/v1/outbound/55501/requests";

/// A partner's REST client, which authenticates with HTTP Basic. [`SoapClient::rest`] returns one.
///
/// In its methods, `target` is either a path on the partners' listener or a whole URL.
// RENAME: RestClient
pub struct Rest<'a> {
    gateway: &'a World,
    partner: &'a str,
}

impl<'a> Soap<'a> {
    /// The same partner's REST client.
    pub fn rest(&self) -> Rest<'a> {
        Rest {
            gateway: self.gateway,
            partner: self.partner,
        }
    }
}

impl Rest<'_> {
    /// An authenticated request that has no body yet.
    pub fn request(&self, method: &str, target: &str) -> reqwest::RequestBuilder {
        let url = if target.starts_with('/') {
            self.gateway.url(target)
        } else {
            target.to_owned()
        };
        self.gateway
            .http
            .request(method.parse().unwrap(), url)
            .basic_auth(self.partner, Some(PASSWORD))
    }

    pub async fn get(&self, target: &str) -> Reply {
        Reply::of(self.request("GET", target)).await
    }

    pub async fn delete(&self, target: &str) -> Reply {
        Reply::of(self.request("DELETE", target)).await
    }

    /// Posts a body, with no `Content-Type`.
    pub async fn post(&self, target: &str, body: impl ToString) -> Reply {
        Reply::of(self.request("POST", target).body(body.to_string())).await
    }

    /// Sends "hello" from 55501 to [`PHONE`], unless `fields` says otherwise.
    pub async fn send(&self, fields: Value) -> Reply {
        self.send_with(&[], fields).await
    }

    /// Like [`Self::send`], with further HTTP headers.
    // RENAME: send_with_headers
    pub async fn send_with(&self, headers: &[(&str, &str)], fields: Value) -> Reply {
        let defaults = json!({"address": [PHONE], "outboundSMSTextMessage": {"message": "hello"}});
        let body = json!({"outboundSMSMessageRequest": merged(defaults, fields)});

        let mut request = self.request("POST", REQUESTS).json(&body);
        for (name, value) in headers {
            request = request.header(*name, *value);
        }
        Reply::of(request).await
    }

    /// The delivery status of each recipient of a request.
    // RENAME: statuses
    pub async fn status(&self, id: &str) -> Vec<String> {
        let reply = self.get(&format!("{REQUESTS}/{id}/deliveryInfos")).await;
        let list = reply.ok().json();
        each(&list["deliveryInfoList"]["deliveryInfo"], "deliveryStatus")
    }

    /// Gets an OAuth access token with the partner's credentials.
    pub async fn access_token(&self) -> String {
        let grant = "grant_type=client_credentials";
        let reply = self.post("/oauth/v3/token", grant).await;
        reply.json()["access_token"].as_str().unwrap().to_owned()
    }
}
