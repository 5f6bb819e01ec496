//! Translating each operation into a call on the core.

use axum::http::HeaderMap;

use super::forms::{Form, Service};
use crate::model::fault::Fault;
use crate::model::id::Id;
use crate::model::messaging::message::InboundMessage;
use crate::model::messaging::notification::Target;
use crate::model::messaging::payload::Payload;
use crate::model::messaging::request::Recipient;
use crate::model::messaging::subscription::SubscriptionKind;
use crate::model::partner::Partner;
use crate::model::partner::charging::Charging;
use crate::model::sms::format::SmsFormat;
use crate::service::mmm::{Mmm, NewSubscription, Poll, SendRequest};
use crate::web::xml::Element;
use crate::web::{options, request};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    SendSms,
    SendSmsLogo,
    SendSmsRingtone,
    GetSmsDeliveryStatus,
    GetReceivedSms,
    StartSmsNotification,
    StopSmsNotification,
    StartDeliveryReceiptNotification,
    StopDeliveryReceiptNotification,
}

/// In the order of [`Operation`].
const OPERATIONS: [(Operation, &str, Service); 9] = [
    (Operation::SendSms, "sendSms", Service::Send),
    (Operation::SendSmsLogo, "sendSmsLogo", Service::Send),
    (Operation::SendSmsRingtone, "sendSmsRingtone", Service::Send),
    (
        Operation::GetSmsDeliveryStatus,
        "getSmsDeliveryStatus",
        Service::Send,
    ),
    (
        Operation::GetReceivedSms,
        "getReceivedSms",
        Service::Receive,
    ),
    (
        Operation::StartSmsNotification,
        "startSmsNotification",
        Service::NotificationManager,
    ),
    (
        Operation::StopSmsNotification,
        "stopSmsNotification",
        Service::NotificationManager,
    ),
    (
        Operation::StartDeliveryReceiptNotification,
        "startDeliveryReceiptNotification",
        Service::NotificationManager,
    ),
    (
        Operation::StopDeliveryReceiptNotification,
        "stopDeliveryReceiptNotification",
        Service::NotificationManager,
    ),
];

impl Operation {
    pub fn named(element: &Element) -> Option<Self> {
        OPERATIONS
            .iter()
            .find(|(_, name, _)| element.is(name))
            .map(|(operation, ..)| *operation)
    }

    pub fn name(self) -> &'static str {
        OPERATIONS[self as usize].1
    }

    pub fn service(self) -> Service {
        OPERATIONS[self as usize].2
    }
}

pub enum Answer {
    Nothing,
    Request(Id),
    Statuses(Vec<Recipient>),
    Messages(Vec<InboundMessage>),
}

/// An operation by an authenticated partner.
pub struct Call<'a> {
    pub mmm: &'a Mmm,
    pub partner: &'a Partner,
    pub form: &'a Form,
    pub element: &'a Element,
    pub headers: &'a HeaderMap,
}

impl Call<'_> {
    pub async fn run(&self, operation: Operation) -> Result<Answer, Fault> {
        let (mmm, partner) = (self.mmm, self.partner);
        let format = || SmsFormat::parse(self.required("smsFormat")?);
        match operation {
            Operation::SendSms => self.send(Payload::Text(self.exact("message")?)).await,
            Operation::SendSmsLogo => {
                self.send(Payload::Logo(
                    request::binary("image", self.required("image")?)?,
                    format()?,
                ))
                .await
            }
            Operation::SendSmsRingtone => {
                self.send(Payload::Ringtone(
                    self.required("ringtone")?.to_owned(),
                    format()?,
                ))
                .await
            }
            Operation::GetSmsDeliveryStatus => Ok(Answer::Statuses(
                mmm.status(partner, self.required("requestIdentifier")?)
                    .await?
                    .1,
            )),
            Operation::GetReceivedSms => mmm
                .received(
                    partner,
                    self.required("registrationIdentifier")?,
                    &Poll::default(),
                )
                .await
                .map(Answer::Messages),
            Operation::StartSmsNotification => {
                self.start(
                    SubscriptionKind::Subscription,
                    self.list("smsServiceActivationNumber"),
                    "criteria",
                )
                .await
            }
            Operation::StartDeliveryReceiptNotification => {
                self.start(SubscriptionKind::Receipts, Vec::new(), "filterCriteria")
                    .await
            }
            Operation::StopSmsNotification => self.stop(SubscriptionKind::Subscription).await,
            Operation::StopDeliveryReceiptNotification => {
                self.stop(SubscriptionKind::Receipts).await
            }
        }
    }

    async fn send(&self, payload: Payload) -> Result<Answer, Fault> {
        let charging = self.element.all("charging").find_map(|charging| {
            let value = |name| charging.value_of(name).map(str::to_owned);
            let (description, currency, amount, code) = (
                value("description"),
                value("currency"),
                value("amount"),
                value("code"),
            );
            Charging {
                description,
                currency,
                amount,
                code,
            }
            .if_given()
        });
        let request = SendRequest {
            addresses: self.list("addresses"),
            sender: self.optional("senderName")?.map(str::to_owned),
            payload,
            charging,
            receipt: self.target()?,
            account: None,
            client_correlator: None,
            options: options::read(self.headers)?,
        };
        self.mmm
            .send(self.partner, request)
            .await
            .map(Answer::Request)
    }

    async fn start(
        &self,
        kind: SubscriptionKind,
        numbers: Vec<String>,
        criteria: &str,
    ) -> Result<Answer, Fault> {
        let target = self
            .target()?
            .filter(|target| !target.correlator.is_empty());
        let target = target.ok_or_else(|| {
            Fault::invalid("reference", "reference needs an endpoint and a correlator")
        })?;
        let (name, criteria) = (
            Some(target.correlator.clone()),
            self.optional(criteria)?.unwrap_or_default().to_owned(),
        );
        let new = NewSubscription {
            name,
            numbers,
            criteria,
            target: Some(target),
            ..NewSubscription::default()
        };
        self.mmm
            .subscribe(self.partner, kind, new)
            .await
            .map(|_| Answer::Nothing)
    }

    async fn stop(&self, kind: SubscriptionKind) -> Result<Answer, Fault> {
        self.mmm
            .remove_route(self.partner, kind, self.required("correlator")?)
            .await
            .map(|()| Answer::Nothing)
    }

    /// A `SimpleReference`, if it has an endpoint.
    fn target(&self) -> Result<Option<Target>, Fault> {
        let Some(endpoint) = self.optional("endpoint")? else {
            return Ok(None);
        };
        let correlator = self.optional("correlator")?.unwrap_or_default().to_owned();
        Ok(Some(Target {
            endpoint: endpoint.to_owned(),
            correlator,
            style: self.form.style(),
        }))
    }

    /// The elements of a name, in the operation or in its reference: clients put them on the wrong side of that line.
    fn find<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a Element> {
        let references = self
            .element
            .all("reference")
            .chain(self.element.all("receiptRequest"));
        [self.element]
            .into_iter()
            .chain(references)
            .flat_map(move |parent| parent.all(name))
    }

    /// A part that may repeat. Some stacks wrap the items of an array in elements of their own.
    fn list(&self, name: &str) -> Vec<String> {
        let items = self
            .find(name)
            .flat_map(|element| [element].into_iter().chain(&element.children));
        items
            .filter_map(Element::value)
            .map(str::to_owned)
            .collect()
    }

    /// The one text of a part. Markup inside it, or two that differ, would make the choice a guess.
    fn single<'a>(
        &'a self,
        name: &'a str,
        text: fn(&Element) -> &str,
    ) -> Result<Option<&'a str>, Fault> {
        if self.find(name).any(|element| !element.children.is_empty()) {
            return Err(Fault::invalid(
                name,
                format_args!("{name} holds elements; write < in text as &lt;"),
            ));
        }
        let mut values = self.find(name).map(text).filter(|value| !value.is_empty());
        let first = values.next();
        if values.any(|other| Some(other) != first) {
            return Err(Fault::invalid(
                name,
                format_args!("{name} is given twice, with different values"),
            ));
        }
        Ok(first)
    }

    fn optional<'a>(&'a self, name: &'a str) -> Result<Option<&'a str>, Fault> {
        self.single(name, |element| element.text.trim())
    }

    fn required<'a>(&'a self, name: &'a str) -> Result<&'a str, Fault> {
        self.optional(name)?.ok_or_else(|| Fault::missing(name))
    }

    /// Message text, which keeps its white space.
    fn exact(&self, name: &str) -> Result<String, Fault> {
        self.single(name, |element| &element.text)?
            .map(str::to_owned)
            .ok_or_else(|| Fault::missing(name))
    }
}
