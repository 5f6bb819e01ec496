//! A minimal Parlay X 2.1 client for the demo's partner.
//!
//! The client neither escapes nor parses XML. That is safe because it sends only the demo's own
//! fixed texts, and reads only XML that the gateway wrote.

use anyhow::ensure;

use super::tour::{PARTNER_ID, PARTNER_PASSWORD, Tour};

/// A Parlay X service of the gateway.
pub struct Service {
    pub path: &'static str,
    /// The part of the service's XML namespace that gives its name and version.
    namespace: &'static str,
}

pub const SEND_SMS: Service = Service {
    path: "/SendSmsService/services/SendSms",
    namespace: "send/v2_2",
};
pub const RECEIVE_SMS: Service = Service {
    path: "/ReceiveSmsService/services/ReceiveSms",
    namespace: "receive/v2_2",
};
pub const NOTIFICATION_MANAGER: Service = Service {
    path: "/SmsNotificationManagerService/services/SmsNotificationManager",
    namespace: "notification_manager/v2_3",
};

impl Service {
    /// Returns a SOAP 1.1 request for `operation`. In `parameters`, the XML prefix `p` stands for
    /// the service's namespace.
    pub fn envelope(&self, operation: &str, parameters: &str) -> String {
        let namespace = self.namespace;
        format!(
            "<s:Envelope xmlns:s=\"http://schemas.xmlsoap.org/soap/envelope/\"><s:Body>\
             <p:{operation} xmlns:p=\"http://www.csapi.org/schema/parlayx/sms/{namespace}/local\">\
             {parameters}\
             </p:{operation}>\
             </s:Body></s:Envelope>"
        )
    }
}

/// Returns the text of the first element called `name`, or `""` if there is no such element.
pub fn element_text<'a>(xml: &'a str, name: &str) -> &'a str {
    let Some((before_end_tag, _)) = xml.split_once(&format!("</{name}>")) else {
        return "";
    };
    before_end_tag.rsplit_once('>').map_or("", |(_, text)| text)
}

impl Tour {
    /// Calls a SOAP operation as the partner, and returns the response. A fault is an error.
    pub async fn call_soap(
        &self,
        service: &Service,
        operation: &str,
        parameters: &str,
    ) -> anyhow::Result<String> {
        let response = self
            .http
            .post(format!("{}{}", self.gateway_url, service.path))
            .basic_auth(PARTNER_ID, Some(PARTNER_PASSWORD))
            .header("content-type", "text/xml")
            .body(service.envelope(operation, parameters))
            .send()
            .await?;

        let status = response.status();
        let body = response.text().await?;
        ensure!(
            status.is_success(),
            "{operation} failed: {}",
            element_text(&body, "faultstring")
        );
        Ok(body)
    }

    /// Returns the parameters of a `sendSms` that asks for a delivery receipt.
    pub fn send_sms_parameters(&self, to: &str, text: &str) -> String {
        let reference = self.simple_reference("order-41");
        format!(
            "<p:addresses>tel:{to}</p:addresses>\
             <p:message>{text}</p:message>\
             <p:receiptRequest>{reference}</p:receiptRequest>"
        )
    }

    /// Returns the content of a Parlay X `SimpleReference` to the partner's endpoint.
    pub fn simple_reference(&self, correlator: &str) -> String {
        let endpoint = &self.endpoint_url;
        format!(
            "<endpoint>{endpoint}</endpoint>\
             <interfaceName>SmsNotification</interfaceName>\
             <correlator>{correlator}</correlator>"
        )
    }
}
