//! Translating each operation into a call on the core.

use axum::http::HeaderMap;

use super::forms::{Form, Service};
use crate::model::charging::Charging;
use crate::model::delivery::Status;
use crate::model::fault::Fault;
use crate::model::id::Id;
use crate::model::message::{Content, InboundMessage};
use crate::model::notification::Target;
use crate::model::partner::Partner;
use crate::model::route::RouteKind;
use crate::service::mmm::{Mmm, NewRoute, SendRequest};
use crate::web::xml::Element;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    SendSms,
    GetSmsDeliveryStatus,
    GetReceivedSms,
    StartSmsNotification,
    StopSmsNotification,
}

/// In the order of [`Operation`].
const OPERATIONS: [(Operation, &str, Service); 5] = [
    (Operation::SendSms, "sendSms", Service::Send),
    (Operation::GetSmsDeliveryStatus, "getSmsDeliveryStatus", Service::Send),
    (Operation::GetReceivedSms, "getReceivedSms", Service::Receive),
    (Operation::StartSmsNotification, "startSmsNotification", Service::NotificationManager),
    (Operation::StopSmsNotification, "stopSmsNotification", Service::NotificationManager),
];

impl Operation {
    pub fn named(element: &Element) -> Option<Self> {
        OPERATIONS.iter().find(|(_, name, _)| element.is(name)).map(|(operation, ..)| *operation)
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
    Statuses(Vec<(String, Status)>),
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
        match operation {
            Operation::SendSms => self.send(Content::Text(self.exact("message")?)).await,
            Operation::GetSmsDeliveryStatus => {
                mmm.status(partner, self.required("requestIdentifier")?).await.map(Answer::Statuses)
            }
            Operation::GetReceivedSms => {
                mmm.take_received(partner, self.required("registrationIdentifier")?).await.map(Answer::Messages)
            }
            Operation::StartSmsNotification => {
                mmm.subscribe(partner, self.subscription()?).await.map(|_| Answer::Nothing)
            }
            Operation::StopSmsNotification => self.stop(RouteKind::Subscription).await,
        }
    }

    async fn send(&self, content: Content) -> Result<Answer, Fault> {
        let charging = self.element.all("charging").find_map(|charging| {
            let value = |name| charging.value_of(name).map(str::to_owned);
            let (description, currency, amount, code) =
                (value("description"), value("currency"), value("amount"), value("code"));
            Charging { description, currency, amount, code }.if_given()
        });
        let request = SendRequest {
            addresses: self.list("addresses"),
            sender: self.optional("senderName")?.map(str::to_owned),
            content,
            charging,
            receipt: self.target()?,
        };
        self.mmm.send(self.partner, request).await.map(Answer::Request)
    }

    fn subscription(&self) -> Result<NewRoute, Fault> {
        let numbers = self.list("smsServiceActivationNumber");
        if numbers.is_empty() {
            return Err(Fault::missing("smsServiceActivationNumber"));
        }
        let criteria = self.optional("criteria")?.unwrap_or_default().to_owned();
        let target = self.reference()?;
        Ok(NewRoute { name: target.correlator.clone(), numbers, criteria, target: Some(target) })
    }

    async fn stop(&self, kind: RouteKind) -> Result<Answer, Fault> {
        self.mmm.remove_route(self.partner, kind, self.required("correlator")?).await.map(|()| Answer::Nothing)
    }

    /// A `SimpleReference`, if it has an endpoint.
    fn target(&self) -> Result<Option<Target>, Fault> {
        let Some(endpoint) = self.optional("endpoint")? else { return Ok(None) };
        let correlator = self.optional("correlator")?.unwrap_or_default().to_owned();
        Ok(Some(Target { endpoint: endpoint.to_owned(), correlator, style: self.form.style() }))
    }

    /// The `SimpleReference` of a subscription, which needs its correlator too.
    fn reference(&self) -> Result<Target, Fault> {
        let target = self.target()?.filter(|target| !target.correlator.is_empty());
        target.ok_or_else(|| Fault::invalid("reference", "reference needs an endpoint and a correlator"))
    }

    /// The elements of a name, in the operation or in its reference: clients put them on the wrong side of that line.
    fn find<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a Element> {
        let references = self.element.all("reference").chain(self.element.all("receiptRequest"));
        [self.element].into_iter().chain(references).flat_map(move |parent| parent.all(name))
    }

    /// A part that may repeat. Some stacks wrap the items of an array in elements of their own.
    fn list(&self, name: &str) -> Vec<String> {
        let items = self.find(name).flat_map(|element| [element].into_iter().chain(&element.children));
        items.filter_map(Element::value).map(str::to_owned).collect()
    }

    /// The one text of a part. Markup inside it, or two that differ, would make the choice a guess.
    fn single<'a>(&'a self, name: &'a str, text: fn(&Element) -> &str) -> Result<Option<&'a str>, Fault> {
        if self.find(name).any(|element| !element.children.is_empty()) {
            return Err(Fault::invalid(name, format_args!("{name} holds elements; write < in text as &lt;")));
        }
        let mut values = self.find(name).map(text).filter(|value| !value.is_empty());
        let first = values.next();
        if values.any(|other| Some(other) != first) {
            return Err(Fault::invalid(name, format_args!("{name} is given twice, with different values")));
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
        self.single(name, |element| &element.text)?.map(str::to_owned).ok_or_else(|| Fault::missing(name))
    }
}
