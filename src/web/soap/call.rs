//! Translating each Parlay X operation into a call on the messaging core, which is named MMM after
//! OSA's Multi-Media Messaging.

use axum::http::HeaderMap;

use super::arguments::Arguments;
use super::ignored::IgnoredFields;
use super::operation::Operation;
use super::sms_payload;
use super::wire_format::WireFormat;
use crate::model::fault::Fault;
use crate::model::id::RequestId;
use crate::model::messaging::inbound_message::InboundMessage;
use crate::model::messaging::notification::CallbackTarget;
use crate::model::messaging::payload::Payload;
use crate::model::messaging::request::Recipient;
use crate::model::messaging::subscription::SubscriptionKind;
use crate::model::partner::Partner;
use crate::model::sms::format::SmsFormat;
use crate::service::mmm::{Mmm, NewSubscription, PollOptions, SendRequest};
use crate::web::{request, send_options};

/// The result of an operation that succeeded.
pub enum Output {
    /// The operation has no `result` part.
    Empty,
    RequestIdentifier(RequestId),
    DeliveryStatuses(Vec<Recipient>),
    ReceivedMessages(Vec<InboundMessage>),
}

/// A SOAP request from an authenticated partner.
pub struct Call<'a> {
    pub mmm: &'a Mmm,
    pub partner: &'a Partner,
    pub format: &'a WireFormat,
    pub arguments: Arguments<'a>,
    pub headers: &'a HeaderMap,
}

impl Call<'_> {
    /// Carries out `operation`, and adds the parts that have no effect to `ignored`.
    pub async fn execute(
        &self,
        operation: Operation,
        ignored: &mut IgnoredFields,
    ) -> Result<Output, Fault> {
        match operation {
            Operation::SendSms => {
                let payload = sms_payload::read(&self.arguments, ignored)?;
                self.send(payload, ignored).await
            }
            Operation::SendSmsLogo => self.send(self.logo_payload()?, ignored).await,
            Operation::SendSmsRingtone => self.send(self.ringtone_payload()?, ignored).await,
            Operation::GetSmsDeliveryStatus => self.get_delivery_status().await,
            Operation::GetReceivedSms => self.get_received_sms().await,
            Operation::StartSmsNotification => {
                let numbers = self.arguments.list("smsServiceActivationNumber");
                self.start_notification(SubscriptionKind::Messages, numbers, "criteria")
                    .await
            }
            Operation::StopSmsNotification => {
                self.stop_notification(SubscriptionKind::Messages).await
            }
            Operation::StartDeliveryReceiptNotification => {
                let all_senders = Vec::new();
                self.start_notification(SubscriptionKind::Receipts, all_senders, "filterCriteria")
                    .await
            }
            Operation::StopDeliveryReceiptNotification => {
                self.stop_notification(SubscriptionKind::Receipts).await
            }
        }
    }

    fn logo_payload(&self) -> Result<Payload, Fault> {
        let image = request::decode_base64_part("image", self.arguments.required("image")?)?;
        Ok(Payload::Logo(image, self.sms_format()?))
    }

    fn ringtone_payload(&self) -> Result<Payload, Fault> {
        let ringtone = self.arguments.required("ringtone")?;
        Ok(Payload::Ringtone(ringtone.to_owned(), self.sms_format()?))
    }

    fn sms_format(&self) -> Result<SmsFormat, Fault> {
        SmsFormat::parse(self.arguments.required("smsFormat")?)
    }

    async fn send(&self, payload: Payload, ignored: &mut IgnoredFields) -> Result<Output, Fault> {
        let receipt_target = self.callback_target()?;
        if receipt_target.is_none() && self.arguments.first("correlator").is_some() {
            ignored.add("receiptRequest", "it has no endpoint");
        }

        let request = SendRequest {
            addresses: self.arguments.list("addresses"),
            sender: self.arguments.optional("senderName")?.map(str::to_owned),
            payload,
            charging: self.arguments.charging(),
            receipt_target,
            listed_sender: None,
            client_correlator: None,
            options: send_options::read(self.headers)?,
        };
        let request_id = self.mmm.send(self.partner, request).await?;
        Ok(Output::RequestIdentifier(request_id))
    }

    async fn get_delivery_status(&self) -> Result<Output, Fault> {
        let request_id = self.arguments.required("requestIdentifier")?;
        let (_, recipients) = self.mmm.delivery_status(self.partner, request_id).await?;
        Ok(Output::DeliveryStatuses(recipients))
    }

    async fn get_received_sms(&self) -> Result<Output, Fault> {
        let registration = self.arguments.required("registrationIdentifier")?;
        let poll = PollOptions::default();
        let messages = self
            .mmm
            .poll_received(self.partner, registration, &poll)
            .await?;
        Ok(Output::ReceivedMessages(messages))
    }

    /// Creates a subscription, named after the correlator in the request's `SimpleReference`.
    /// `criteria_part` names the argument that holds the subscription's criteria.
    async fn start_notification(
        &self,
        kind: SubscriptionKind,
        numbers: Vec<String>,
        criteria_part: &'static str,
    ) -> Result<Output, Fault> {
        let target = match self.callback_target()? {
            Some(target) if !target.correlator.is_empty() => target,
            _ => {
                let detail = "reference needs an endpoint and a correlator";
                return Err(Fault::invalid("reference", detail));
            }
        };
        let criteria = self.arguments.optional(criteria_part)?.unwrap_or_default();

        let subscription = NewSubscription {
            name: Some(target.correlator.clone()),
            numbers,
            criteria: criteria.to_owned(),
            target: Some(target),
            ..NewSubscription::default()
        };
        self.mmm.subscribe(self.partner, kind, subscription).await?;
        Ok(Output::Empty)
    }

    async fn stop_notification(&self, kind: SubscriptionKind) -> Result<Output, Fault> {
        let name = self.arguments.required("correlator")?;
        self.mmm
            .remove_subscription(self.partner, kind, name)
            .await?;
        Ok(Output::Empty)
    }

    /// Reads the request's `SimpleReference`. A reference without an endpoint counts as absent.
    fn callback_target(&self) -> Result<Option<CallbackTarget>, Fault> {
        let Some(endpoint) = self.arguments.optional("endpoint")? else {
            return Ok(None);
        };
        let correlator = self.arguments.optional("correlator")?.unwrap_or_default();
        Ok(Some(CallbackTarget {
            endpoint: endpoint.to_owned(),
            correlator: correlator.to_owned(),
            style: self.format.callback_style(),
        }))
    }
}
