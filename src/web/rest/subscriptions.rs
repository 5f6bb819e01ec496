//! Subscriptions to callbacks: `/inbound/subscriptions` for inbound (MO) messages, and
//! `/outbound/{sender}/subscriptions` for delivery receipts (DLRs).

use super::documents::{
    CallbackReference, InboundSubscription, ReceiptSubscription, ReceiptSubscriptionDocument,
    ReceiptSubscriptionList, ReceiptSubscriptionListDocument, SubscriptionDocument,
    SubscriptionList, SubscriptionListDocument,
};
use super::oneapi_documents::OneApiReceiptSubscriptionDocument;
use super::openapi_only::Created;
use super::path::encode_segment;
use super::response::no_content;
use super::{Call, HandlerResult};
use crate::model::messaging::subscription::{Subscription, SubscriptionKind};
use crate::model::sms::address::Address;
use crate::service::mmm::NewSubscription;

/// Subscribe to messages from phones
#[utoipa::path(
    post,
    path = "/smsmessaging/v1/inbound/subscriptions",
    tag = "Receiving",
    description = "Each is sent to `notifyURL` as a `ReceptionNotice`. \
        SOAP and REST subscriptions share one space of keywords.",
    request_body(
        content = SubscriptionDocument,
        example = json!({"subscription": {
            "callbackReference": {"notifyURL": "https://partner.example/inbound"},
            "destinationAddress": ["tel:55501"],
            "criteria": "CAKE"
        }})
    ),
    responses((
        status = 201,
        description = "Subscribed",
        body = Created<SubscriptionDocument>,
        headers(("Location" = String))
    ))
)]
pub async fn subscribe(call: &Call<'_>) -> HandlerResult {
    const WRAPPER: &str = "subscription";
    let mut document: InboundSubscription = call.body.parse(WRAPPER)?;
    let target = document.callback_reference.to_target(call)?;
    document.callback_reference = document.callback_reference.echo(&target);

    let request = NewSubscription {
        numbers: document.destination_address.clone(),
        criteria: document.criteria.clone().unwrap_or_default(),
        target: Some(target),
        client_correlator: document.client_correlator.clone(),
        ..NewSubscription::default()
    };
    let kind = SubscriptionKind::Messages;
    let subscription = call.mmm.subscribe(call.partner, kind, request).await?;

    let url = url_in_collection(call, &subscription);
    document.resource_url = Some(url.clone());
    let correlator = subscription.client_correlator.as_deref();
    let response = SubscriptionDocument { root: document };
    Ok(call.created(WRAPPER, &url, correlator, &response))
}

/// List subscriptions to messages
#[utoipa::path(
    get,
    path = "/smsmessaging/v1/inbound/subscriptions",
    tag = "Receiving",
    responses((
        status = 200,
        description = "All, also those made over SOAP",
        body = SubscriptionListDocument
    ))
)]
pub fn list_subscriptions(call: &Call<'_>) -> HandlerResult {
    let kind = SubscriptionKind::Messages;
    let mut subscriptions = Vec::new();
    for subscription in call.mmm.subscriptions(call.partner, kind) {
        let url = url_in_collection(call, &subscription);
        subscriptions.push(describe_inbound_subscription(&subscription, url));
    }

    let root = SubscriptionList {
        subscriptions,
        resource_url: call.url.clone(),
    };
    Ok(call.ok(&SubscriptionListDocument { root }))
}

/// Read a subscription to messages
#[utoipa::path(
    get,
    path = "/smsmessaging/v1/inbound/subscriptions/{subscriptionId}",
    tag = "Receiving",
    params(("subscriptionId" = String, Path)),
    responses((status = 200, description = "The subscription", body = SubscriptionDocument))
)]
pub fn get_subscription(call: &Call<'_>, id: &str) -> HandlerResult {
    let kind = SubscriptionKind::Messages;
    let subscription = call.mmm.subscription(call.partner, kind, id)?;
    let root = describe_inbound_subscription(&subscription, call.url.clone());
    Ok(call.ok(&SubscriptionDocument { root }))
}

/// End a subscription to messages
#[utoipa::path(
    delete,
    path = "/smsmessaging/v1/inbound/subscriptions/{subscriptionId}",
    tag = "Receiving",
    params(("subscriptionId" = String, Path)),
    responses((status = 204, description = "Ended"))
)]
pub async fn end_subscription(call: &Call<'_>, id: &str) -> HandlerResult {
    let kind = SubscriptionKind::Messages;
    call.mmm.remove_subscription(call.partner, kind, id).await?;
    Ok(no_content())
}

/// Subscribe to delivery receipts
#[utoipa::path(
    post,
    path = "/smsmessaging/v1/outbound/{sender}/subscriptions",
    tag = "Receipts",
    description = "Each is sent to `notifyURL` as a `ReceiptNotice`, instead of to a message's \
        own `receiptRequest`. Without the sender\n\
        in the path, the subscription covers all senders.",
    params(("sender" = String, Path, example = "tel:+15555550100")),
    request_body(
        content = ReceiptSubscriptionDocument,
        example = json!({"deliveryReceiptSubscription": {
            "callbackReference": {"notifyURL": "https://partner.example/receipts"},
            "filterCriteria": "1555"
        }})
    ),
    responses((
        status = 201,
        description = "Subscribed. A request without its wrapper gets back only \
            `callbackReference` and `resourceURL`.",
        body = ReceiptSubscriptionDocument,
        headers(("Location" = String))
    ))
)]
pub async fn subscribe_to_receipts(call: &Call<'_>, sender: Option<&str>) -> HandlerResult {
    const WRAPPER: &str = "deliveryReceiptSubscription";
    let mut document: ReceiptSubscription = call.body.parse(WRAPPER)?;
    let target = document.callback_reference.to_target(call)?;
    document.callback_reference = document.callback_reference.echo(&target);

    let request = NewSubscription {
        // A subscription without numbers covers all senders.
        numbers: match sender {
            Some(sender) => vec![sender.to_owned()],
            None => Vec::new(),
        },
        criteria: document.filter_criteria.clone(),
        target: Some(target),
        client_correlator: document.client_correlator.clone(),
        ..NewSubscription::default()
    };
    let kind = SubscriptionKind::Receipts;
    let subscription = call.mmm.subscribe(call.partner, kind, request).await?;

    let url = url_in_collection(call, &subscription);
    if !call.body.is_wrapped_in(WRAPPER) {
        let response = OneApiReceiptSubscriptionDocument::new(document.callback_reference, &url);
        return Ok(call.created_document(&url, &response));
    }
    document.resource_url = Some(url.clone());
    Ok(call.created_document(&url, &ReceiptSubscriptionDocument { root: document }))
}

/// List subscriptions to receipts
#[utoipa::path(
    get,
    path = "/smsmessaging/v1/outbound/{sender}/subscriptions",
    tag = "Receipts",
    params(("sender" = String, Path, example = "tel:+15555550100")),
    responses((
        status = 200,
        description = "Those that cover this sender",
        body = ReceiptSubscriptionListDocument
    ))
)]
pub fn list_receipt_subscriptions(call: &Call<'_>, sender: Option<&str>) -> HandlerResult {
    let mut stored = call
        .mmm
        .subscriptions(call.partner, SubscriptionKind::Receipts);
    if sender.is_some() {
        let sender = call.mmm.resolve_sender(call.partner, sender)?;
        stored.retain(|subscription| covers_sender(subscription, &sender));
    }

    let mut subscriptions = Vec::new();
    for subscription in stored {
        let url = url_in_collection(call, &subscription);
        subscriptions.push(describe_receipt_subscription(&subscription, url));
    }

    let root = ReceiptSubscriptionList {
        resource_url: call.url.clone(),
        subscriptions,
    };
    Ok(call.ok(&ReceiptSubscriptionListDocument { root }))
}

/// Read a subscription to receipts
#[utoipa::path(
    get,
    path = "/smsmessaging/v1/outbound/{sender}/subscriptions/{subscriptionId}",
    tag = "Receipts",
    params(
        ("sender" = String, Path, example = "tel:+15555550100"),
        ("subscriptionId" = String, Path)
    ),
    responses((status = 200, description = "The subscription", body = ReceiptSubscriptionDocument))
)]
pub fn get_receipt_subscription(call: &Call<'_>, id: &str) -> HandlerResult {
    let kind = SubscriptionKind::Receipts;
    let subscription = call.mmm.subscription(call.partner, kind, id)?;
    let root = describe_receipt_subscription(&subscription, call.url.clone());
    Ok(call.ok(&ReceiptSubscriptionDocument { root }))
}

/// End a subscription to receipts
#[utoipa::path(
    delete,
    path = "/smsmessaging/v1/outbound/{sender}/subscriptions/{subscriptionId}",
    tag = "Receipts",
    params(
        ("sender" = String, Path, example = "tel:+15555550100"),
        ("subscriptionId" = String, Path)
    ),
    responses((status = 204, description = "Ended"))
)]
pub async fn end_receipt_subscription(call: &Call<'_>, id: &str) -> HandlerResult {
    let kind = SubscriptionKind::Receipts;
    call.mmm.remove_subscription(call.partner, kind, id).await?;
    Ok(no_content())
}

/// Returns whether a receipt subscription covers a sender. Such a subscription has either one
/// number, or none if it covers all senders.
fn covers_sender(subscription: &Subscription, sender: &Address) -> bool {
    let mut numbers = subscription.numbers.iter();
    numbers.all(|number| number.is_same(sender))
}

/// Returns a subscription's URL. `call` must be a request to the collection of subscriptions, since
/// the subscription's name is appended to its URL.
fn url_in_collection(call: &Call, subscription: &Subscription) -> String {
    format!("{}/{}", call.url, encode_segment(&subscription.name))
}

fn describe_inbound_subscription(subscription: &Subscription, url: String) -> InboundSubscription {
    InboundSubscription {
        callback_reference: describe_target(subscription),
        destination_address: subscription.numbers.iter().map(Address::uri).collect(),
        criteria: Some(subscription.criteria.clone()).filter(|criteria| !criteria.is_empty()),
        client_correlator: subscription.client_correlator.clone(),
        resource_url: Some(url),
    }
}

fn describe_receipt_subscription(subscription: &Subscription, url: String) -> ReceiptSubscription {
    ReceiptSubscription {
        callback_reference: describe_target(subscription),
        filter_criteria: subscription.criteria.clone(),
        client_correlator: subscription.client_correlator.clone(),
        resource_url: Some(url),
    }
}

fn describe_target(subscription: &Subscription) -> CallbackReference {
    match &subscription.target {
        Some(target) => CallbackReference::from_target(target),
        None => CallbackReference::default(),
    }
}
