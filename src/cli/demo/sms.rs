//! The tour's SMS steps: the partner sends over SOAP and REST, and receives by callback and by
//! polling.

use anyhow::{Context, ensure};
use serde_json::{Value, json};

use super::soap::{NOTIFICATION_MANAGER, RECEIVE_SMS, SEND_SMS, element_text};
use super::tour::{
    PARTNER_ID, PARTNER_PASSWORD, PHONE_MSISDN, SERVICE_NUMBER, Tour, wait_for_message,
};
use crate::cli::terminal::display_value;

/// The simulator's test number whose receipts say UNDELIV.
const UNREACHABLE_MSISDN: &str = "+15555550191";
/// The off-line registration that collects messages with the keyword ORDER.
const ORDERS_REGISTRATION: &str = "orders";

const DELIVERED: &str = "DeliveredToTerminal";
const IMPOSSIBLE: &str = "DeliveryImpossible";

impl Tour {
    /// Creates the partner and its registration for the keyword ORDER.
    pub async fn create_partner(&self) -> anyhow::Result<()> {
        let partner = json!({
            "password": PARTNER_PASSWORD,
            "senders": [SERVICE_NUMBER, "Bakery", "+15555550100"],
            "numbers": [SERVICE_NUMBER],
        });
        self.admin.put(&["partners", PARTNER_ID], &partner).await?;

        let registration = json!({ "number": SERVICE_NUMBER, "criteria": "ORDER" });
        let path = ["partners", PARTNER_ID, "registrations", ORDERS_REGISTRATION];
        self.admin.put(&path, &registration).await?;

        say!(
            "   {PARTNER_ID} may send as {SERVICE_NUMBER}, Bakery or +15555550100, \
             and listens on {SERVICE_NUMBER}"
        );
        Ok(())
    }

    /// Sends an SMS that is delivered, and prints it as the phone received it.
    pub async fn send_to_phone(&mut self) -> anyhow::Result<()> {
        let text = "Your loaf is ready. Reply JOIN for daily offers.";
        self.send_over_soap(PHONE_MSISDN, text, DELIVERED).await?;

        let inbox = self.phone_inbox().await?;
        let sms = inbox.first().context("the phone received no SMS")?;
        say!(
            "   the phone shows, from {}: {}",
            display_value(&sms["from"]),
            sms["text"]
        );
        Ok(())
    }

    /// Sends an SMS that the SMSC accepts but cannot deliver.
    pub async fn send_to_unreachable_number(&mut self) -> anyhow::Result<()> {
        self.send_over_soap(UNREACHABLE_MSISDN, "Your loaf is ready.", IMPOSSIBLE)
            .await
    }

    /// Subscribes to the keyword JOIN, and checks that the phone's message arrives as a callback.
    pub async fn receive_by_subscription(&mut self) -> anyhow::Result<()> {
        let reference = self.simple_reference("offers");
        let parameters = format!(
            "<p:reference>{reference}</p:reference>\
             <p:smsServiceActivationNumber>tel:{SERVICE_NUMBER}</p:smsServiceActivationNumber>\
             <p:criteria>JOIN</p:criteria>"
        );
        self.call_soap(&NOTIFICATION_MANAGER, "startSmsNotification", &parameters)
            .await?;

        self.send_from_phone(SERVICE_NUMBER, "join Crème brûlée, please 🥐")
            .await?;

        let callback = self.next_callback().await?;
        let sender = element_text(&callback, "senderAddress");
        let text = element_text(&callback, "message");
        ensure!(
            text.ends_with('🥐'),
            "the subscriber got something else: {callback}"
        );
        say!("   notifySmsReception from {sender}: {text:?}");
        Ok(())
    }

    /// Has the phone send the keyword ORDER, and polls the registration until the message is there.
    pub async fn receive_by_polling(&self) -> anyhow::Result<()> {
        self.send_from_phone(SERVICE_NUMBER, "Order 2 rye").await?;

        let parameters =
            format!("<p:registrationIdentifier>{ORDERS_REGISTRATION}</p:registrationIdentifier>");
        let response = wait_for_message(async || {
            let response = self
                .call_soap(&RECEIVE_SMS, "getReceivedSms", &parameters)
                .await?;
            if response.contains("<message>") {
                Ok(Some(response))
            } else {
                Ok(None)
            }
        })
        .await?;

        let text = element_text(&response, "message");
        say!("   getReceivedSms: {text:?}");
        Ok(())
    }

    /// Sends an SMS over REST, and then queries the same request over SOAP.
    pub async fn send_over_rest(&mut self) -> anyhow::Result<()> {
        let access_token = self.fetch_access_token().await?;
        let response = self
            .http
            .post(self.rest_send_url())
            .bearer_auth(access_token)
            .json(&self.rest_send_body("See you at five."))
            .send()
            .await?;
        let created: Value = response.error_for_status()?.json().await?;
        let resource_url = display_value(&created["outboundSMSMessageRequest"]["resourceURL"]);
        say!("   201 Created: {resource_url}");

        let receipt = self.next_callback().await?;
        say!("   callback: {receipt}");

        let request_id = resource_url.rsplit('/').next().unwrap_or_default();
        self.query_status(request_id, DELIVERED).await
    }

    /// Returns the REST resource to which the partner posts its messages.
    pub fn rest_send_url(&self) -> String {
        let gateway_url = &self.gateway_url;
        format!("{gateway_url}/smsmessaging/v1/outbound/{SERVICE_NUMBER}/requests")
    }

    /// Returns a REST request that sends `text` to the phone and asks for a delivery receipt.
    pub fn rest_send_body(&self, text: &str) -> Value {
        json!({
            "outboundSMSMessageRequest": {
                "address": [PHONE_MSISDN],
                "receiptRequest": { "notifyURL": self.endpoint_url },
                "outboundSMSTextMessage": { "message": text },
            }
        })
    }

    /// Gets an OAuth access token with the partner's credentials.
    async fn fetch_access_token(&self) -> anyhow::Result<String> {
        let response = self
            .http
            .post(format!("{}/oauth/v3/token", self.gateway_url))
            .basic_auth(PARTNER_ID, Some(PARTNER_PASSWORD))
            .body("grant_type=client_credentials")
            .send()
            .await?;
        let grant: Value = response.error_for_status()?.json().await?;
        Ok(display_value(&grant["access_token"]))
    }

    /// Calls `sendSms`, and checks that both the receipt and a query report `expected_status`.
    async fn send_over_soap(
        &mut self,
        to: &str,
        text: &str,
        expected_status: &str,
    ) -> anyhow::Result<()> {
        let parameters = self.send_sms_parameters(to, text);
        let response = self.call_soap(&SEND_SMS, "sendSms", &parameters).await?;
        let request_id = element_text(&response, "ns1:result");
        say!("   sendSms to {to}: request {request_id}");

        let receipt = self.next_callback().await?;
        check_and_print_status("notifySmsDeliveryReceipt", &receipt, expected_status)?;

        self.query_status(request_id, expected_status).await
    }

    /// Calls `getSmsDeliveryStatus`, and checks that it reports `expected_status`.
    async fn query_status(&self, request_id: &str, expected_status: &str) -> anyhow::Result<()> {
        let operation = "getSmsDeliveryStatus";
        let parameters = format!("<p:requestIdentifier>{request_id}</p:requestIdentifier>");
        let response = self.call_soap(&SEND_SMS, operation, &parameters).await?;
        check_and_print_status(operation, &response, expected_status)
    }
}

/// Prints the delivery status in the SOAP message `xml`, or fails if it is not `expected_status`.
fn check_and_print_status(operation: &str, xml: &str, expected_status: &str) -> anyhow::Result<()> {
    let address = element_text(xml, "address");
    let status = element_text(xml, "deliveryStatus");
    ensure!(
        status == expected_status,
        "{operation} did not say {expected_status}: {xml}"
    );
    say!("   {operation}: {address} is {status}");
    Ok(())
}
