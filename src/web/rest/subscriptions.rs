//! `/inbound/subscriptions` and `/outbound/{sender}/subscriptions`

use super::described::Created;
use super::documents::*;
use super::path::segment;
use super::read::Shape;
use super::{Answer, Call, Syntax};
use crate::model::fault::{Fault, quoted};
use crate::model::messaging::notification::Target;
use crate::model::messaging::subscription::{self, SubscriptionKind};
use crate::model::sms::address::Address;
use crate::service::mmm::NewSubscription;

impl CallbackReference {
    pub(super) fn target(&self, call: &Call) -> Result<Target, Fault> {
        let xml = match self.notification_format.as_deref() {
            None => matches!(call.document.shape, Some(Shape::Xml(_))),
            Some(format) if format.eq_ignore_ascii_case("XML") => true,
            Some(format) if format.eq_ignore_ascii_case("JSON") => false,
            Some(other) => {
                return Err(Fault::invalid(
                    "notificationFormat",
                    format_args!("{} is neither JSON nor XML", quoted(other)),
                ));
            }
        };
        let endpoint = self
            .notify_url
            .clone()
            .ok_or_else(|| Fault::missing("notifyURL"))?;
        Ok(Target {
            endpoint,
            correlator: self.callback_data.clone().unwrap_or_default(),
            style: Syntax { xml, ..call.syntax }.style(),
        })
    }

    /// When it answers the request that `asked`, it names the format only if that did.
    pub(super) fn of(target: &Target, asked: Option<&Self>) -> Self {
        let format =
            Syntax::from_style(&target.style).map(|syntax| if syntax.xml { "XML" } else { "JSON" });
        Self {
            notify_url: Some(target.endpoint.clone()),
            callback_data: Some(target.correlator.clone()).filter(|data| !data.is_empty()),
            notification_format: format
                .filter(|_| asked.is_none_or(|asked| asked.notification_format.is_some()))
                .map(str::to_owned),
        }
    }
}

fn reference(route: &subscription::Subscription) -> CallbackReference {
    route
        .target
        .as_ref()
        .map(|target| CallbackReference::of(target, None))
        .unwrap_or_default()
}

fn subscription(route: &subscription::Subscription, url: String) -> Subscription {
    Subscription {
        callback_reference: reference(route),
        destination_address: route.numbers.iter().map(Address::uri).collect(),
        criteria: Some(route.criteria.clone()).filter(|criteria| !criteria.is_empty()),
        client_correlator: route.client_correlator.clone(),
        resource_url: Some(url),
    }
}

fn receipt_subscription(route: &subscription::Subscription, url: String) -> ReceiptSubscription {
    let (filter_criteria, client_correlator) =
        (route.criteria.clone(), route.client_correlator.clone());
    ReceiptSubscription {
        callback_reference: reference(route),
        filter_criteria,
        client_correlator,
        resource_url: Some(url),
    }
}

/// The URL of a route in the collection that was called.
fn url(call: &Call, route: &subscription::Subscription) -> String {
    format!("{}/{}", call.url, segment(&route.name))
}

/// Subscribe to messages from phones
///
/// Each is sent to `notifyURL` as a `ReceptionNotice`. SOAP and REST subscriptions share one space of keywords.
#[utoipa::path(post, path = "/smsmessaging/v1/inbound/subscriptions", tag = "Receiving",
    request_body(content = SubscriptionDocument, example = json!({"subscription": {
        "callbackReference": {"notifyURL": "https://partner.example/inbound"}, "destinationAddress": ["tel:55501"], "criteria": "CAKE"}})),
    responses((status = 201, description = "Subscribed", body = Created<SubscriptionDocument>, headers(("Location" = String)))))]
pub async fn subscribe(call: &Call<'_>) -> Answer {
    const WRAPPER: &str = "subscription";
    let asked: Subscription = call.document.parse(WRAPPER)?;
    let new = NewSubscription {
        numbers: asked.destination_address.clone(),
        criteria: asked.criteria.clone().unwrap_or_default(),
        target: Some(asked.callback_reference.target(call)?),
        client_correlator: asked.client_correlator.clone(),
        ..NewSubscription::default()
    };
    let callback_reference = new
        .target
        .as_ref()
        .map(|target| CallbackReference::of(target, Some(&asked.callback_reference)));
    let route = call
        .mmm
        .subscribe(call.partner, SubscriptionKind::Subscription, new)
        .await?;
    let (url, callback_reference) = (url(call, &route), callback_reference.unwrap_or_default());
    let root = Subscription {
        callback_reference,
        resource_url: Some(url.clone()),
        ..asked
    };
    Ok(call.created(
        WRAPPER,
        &url,
        route.client_correlator.as_deref(),
        &SubscriptionDocument { root },
    ))
}

/// List subscriptions to messages
#[utoipa::path(get, path = "/smsmessaging/v1/inbound/subscriptions", tag = "Receiving",
    responses((status = 200, description = "All, also those made over SOAP", body = SubscriptionListDocument)))]
pub fn list_subscriptions(call: &Call<'_>) -> Answer {
    let routes = call
        .mmm
        .routes(call.partner, SubscriptionKind::Subscription);
    let subscription = routes
        .iter()
        .map(|route| subscription(route, url(call, route)))
        .collect();
    Ok(call.ok(&SubscriptionListDocument {
        root: SubscriptionList {
            subscription,
            resource_url: call.url.clone(),
        },
    }))
}

/// Read a subscription to messages
#[utoipa::path(get, path = "/smsmessaging/v1/inbound/subscriptions/{subscriptionId}", tag = "Receiving",
    params(("subscriptionId" = String, Path)), responses((status = 200, description = "The subscription", body = SubscriptionDocument)))]
pub fn get_subscription(call: &Call<'_>, id: &str) -> Answer {
    let route = call
        .mmm
        .route(call.partner, SubscriptionKind::Subscription, id)?;
    Ok(call.ok(&SubscriptionDocument {
        root: subscription(&route, call.url.clone()),
    }))
}

/// End a subscription to messages
#[utoipa::path(delete, path = "/smsmessaging/v1/inbound/subscriptions/{subscriptionId}", tag = "Receiving",
    params(("subscriptionId" = String, Path)), responses((status = 204, description = "Ended")))]
pub async fn end_subscription(call: &Call<'_>, id: &str) -> Answer {
    call.remove_route(SubscriptionKind::Subscription, id).await
}

/// Subscribe to delivery receipts
///
/// Each is sent to `notifyURL` as a `ReceiptNotice`, instead of to a message's own `receiptRequest`. Without the sender
/// in the path, the subscription covers all senders.
#[utoipa::path(post, path = "/smsmessaging/v1/outbound/{sender}/subscriptions", tag = "Receipts",
    params(("sender" = String, Path, example = "tel:+15555550100")),
    request_body(content = ReceiptSubscriptionDocument, example = json!({"deliveryReceiptSubscription": {
        "callbackReference": {"notifyURL": "https://partner.example/receipts"}, "filterCriteria": "1555"}})),
    responses((status = 201, description = "Subscribed", body = Created<ReceiptSubscriptionDocument>, headers(("Location" = String)))))]
pub async fn subscribe_to_receipts(call: &Call<'_>, sender: Option<&str>) -> Answer {
    const WRAPPER: &str = "deliveryReceiptSubscription";
    let asked: ReceiptSubscription = call.document.parse(WRAPPER)?;
    let target = asked.callback_reference.target(call)?;
    let callback_reference = CallbackReference::of(&target, Some(&asked.callback_reference));
    let new = NewSubscription {
        numbers: sender.map(str::to_owned).into_iter().collect(),
        criteria: asked.filter_criteria.clone(),
        target: Some(target),
        client_correlator: asked.client_correlator.clone(),
        ..NewSubscription::default()
    };
    let route = call
        .mmm
        .subscribe(call.partner, SubscriptionKind::Receipts, new)
        .await?;
    let url = url(call, &route);
    let root = ReceiptSubscription {
        callback_reference,
        resource_url: Some(url.clone()),
        ..asked
    };
    Ok(call.created(
        WRAPPER,
        &url,
        route.client_correlator.as_deref(),
        &ReceiptSubscriptionDocument { root },
    ))
}

/// List subscriptions to receipts
#[utoipa::path(get, path = "/smsmessaging/v1/outbound/{sender}/subscriptions", tag = "Receipts",
    params(("sender" = String, Path, example = "tel:+15555550100")),
    responses((status = 200, description = "Those that cover this sender", body = ReceiptSubscriptionListDocument)))]
pub fn list_receipt_subscriptions(call: &Call<'_>, sender: Option<&str>) -> Answer {
    let sender = sender
        .map(|sender| call.mmm.sender(call.partner, Some(sender)))
        .transpose()?;
    let mut routes = call.mmm.routes(call.partner, SubscriptionKind::Receipts);
    routes.retain(|route| {
        sender
            .as_ref()
            .is_none_or(|sender| route.numbers.iter().all(|own| own.is_same(sender)))
    });
    let delivery_receipt_subscription = routes
        .iter()
        .map(|route| receipt_subscription(route, url(call, route)))
        .collect();
    let root = ReceiptSubscriptionList {
        resource_url: call.url.clone(),
        delivery_receipt_subscription,
    };
    Ok(call.ok(&ReceiptSubscriptionListDocument { root }))
}

/// Read a subscription to receipts
#[utoipa::path(get, path = "/smsmessaging/v1/outbound/{sender}/subscriptions/{subscriptionId}", tag = "Receipts",
    params(("sender" = String, Path, example = "tel:+15555550100"), ("subscriptionId" = String, Path)),
    responses((status = 200, description = "The subscription", body = ReceiptSubscriptionDocument)))]
pub fn get_receipt_subscription(call: &Call<'_>, id: &str) -> Answer {
    let route = call
        .mmm
        .route(call.partner, SubscriptionKind::Receipts, id)?;
    Ok(call.ok(&ReceiptSubscriptionDocument {
        root: receipt_subscription(&route, call.url.clone()),
    }))
}

/// End a subscription to receipts
#[utoipa::path(delete, path = "/smsmessaging/v1/outbound/{sender}/subscriptions/{subscriptionId}", tag = "Receipts",
    params(("sender" = String, Path, example = "tel:+15555550100"), ("subscriptionId" = String, Path)),
    responses((status = 204, description = "Ended")))]
pub async fn end_receipt_subscription(call: &Call<'_>, id: &str) -> Answer {
    call.remove_route(SubscriptionKind::Receipts, id).await
}
