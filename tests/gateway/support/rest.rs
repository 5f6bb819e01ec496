//! A partner's REST client.

use base64::prelude::{BASE64_STANDARD, Engine};

use super::*;

/// The path of the outbound requests of the sender 55501.
pub const REQUESTS_PATH: &str = "/smsmessaging/v1/outbound/55501/requests";

/// A partner's REST client, which authenticates with HTTP Basic. [`SoapClient::rest`] returns one.
///
/// In its methods, `target` is either a path on the partners' listener or a whole URL.
pub struct RestClient<'a> {
    gateway: &'a TestGateway,
    partner: &'a str,
}

impl<'a> SoapClient<'a> {
    /// The REST client of the same partner as this SOAP client.
    pub fn rest(&self) -> RestClient<'a> {
        RestClient {
            gateway: self.gateway,
            partner: self.partner,
        }
    }
}

impl RestClient<'_> {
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
        Reply::fetch(self.request("GET", target)).await
    }

    pub async fn delete(&self, target: &str) -> Reply {
        Reply::fetch(self.request("DELETE", target)).await
    }

    /// Posts a body, with no `Content-Type`.
    pub async fn post(&self, target: &str, body: impl ToString) -> Reply {
        Reply::fetch(self.request("POST", target).body(body.to_string())).await
    }

    /// Sends "hello" from 55501 to [`PHONE`], unless `fields` says otherwise.
    pub async fn send(&self, fields: Value) -> Reply {
        self.send_with_headers(&[], fields).await
    }

    /// Like [`Self::send`], with further HTTP headers.
    pub async fn send_with_headers(&self, headers: &[(&str, &str)], fields: Value) -> Reply {
        let defaults = json!({"address": [PHONE], "outboundSMSTextMessage": {"message": "hello"}});
        let body = json!({"outboundSMSMessageRequest": merged(defaults, fields)});

        let mut request = self.request("POST", REQUESTS_PATH).json(&body);
        for (name, value) in headers {
            request = request.header(*name, *value);
        }
        Reply::fetch(request).await
    }

    /// Sends `data` as a binary message from 55501 to [`PHONE`], with further HTTP headers.
    pub async fn send_binary(&self, headers: &[(&str, &str)], data: &[u8]) -> Reply {
        let fields = json!({
            "outboundSMSTextMessage": null,
            "outboundSMSBinaryMessage": {"message": BASE64_STANDARD.encode(data)},
        });
        self.send_with_headers(headers, fields).await
    }

    /// Awaits a `send` to one phone, waits until its message is delivered, and returns the
    /// `submit_sm` PDUs that the SMSC has had since the call.
    pub async fn submits_of(&self, send: impl Future<Output = Reply>) -> Vec<Value> {
        let smsc = &self.gateway.smsc;
        let earlier = smsc.submits().await.len();

        let id = send.await.assert_created();
        let soap = self.gateway.partner(self.partner);
        soap.wait_for_status(&id, &[DELIVERED]).await;
        smsc.submits().await.split_off(earlier)
    }

    /// The delivery status of each recipient of a request.
    pub async fn statuses(&self, id: &str) -> Vec<String> {
        let reply = self
            .get(&format!("{REQUESTS_PATH}/{id}/deliveryInfos"))
            .await;
        let list = reply.assert_ok().json();
        field_of_each(&list["deliveryInfoList"]["deliveryInfo"], "deliveryStatus")
    }

    /// Gets an OAuth access token with the partner's credentials.
    pub async fn access_token(&self) -> String {
        let grant = "grant_type=client_credentials";
        let reply = self.post("/oauth/v3/token", grant).await;
        reply.json()["access_token"].as_str().unwrap().to_owned()
    }
}
