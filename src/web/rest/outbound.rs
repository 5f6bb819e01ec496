//! `/outbound/{sender}/requests`: sending outbound (MT) messages, and reading their status.

use axum::http::HeaderName;
use base64::prelude::{BASE64_STANDARD, Engine};

use super::documents::{
    CallbackReference, ChargingInformation, DeliveryDocument, DeliveryInfo, DeliveryInfoList,
    Flash, Logo, OutboundRequest, RequestDocument, RequestList, RequestListDocument, Ringtone,
    Text,
};
use super::openapi_only::{Created, PageParameters, RequestParameters};
use super::response::with_header;
use super::{Call, HandlerResult, raw_headers};
use crate::model::fault::Fault;
use crate::model::id::{IdType, RequestId};
use crate::model::messaging::payload::Payload;
use crate::model::messaging::request::{Recipient, StoredRequest};
use crate::model::partner::charging::Charging;
use crate::model::sms::format::SmsFormat;
use crate::model::sms::raw::RawSms;
use crate::model::vvm::sms::VvmSms;
use crate::service::mmm::SendRequest;
use crate::web::request::decode_base64_part;
use crate::web::send_options;

/// The root element that wraps the fields of a send request in OMA's schema.
const WRAPPER: &str = "outboundSMSMessageRequest";

/// The response header that says how many recipients a DELETE has cancelled.
const CANCELLED_COUNT: HeaderName = HeaderName::from_static("parlayd-cancelled");

/// Send a message
///
/// The answer comes once the message is on disk.
#[utoipa::path(
    post,
    path = "/smsmessaging/v1/outbound/{sender}/requests",
    tag = "Sending",
    params(
        ("sender" = String, Path, example = "tel:+15555550100"),
        send_options::Headers,
        raw_headers::Headers
    ),
    request_body(
        content = RequestDocument,
        example = json!({"outboundSMSMessageRequest": {
            "address": ["tel:+15555550101"],
            "senderAddress": "tel:+15555550100",
            "receiptRequest": {
                "notifyURL": "https://partner.example/receipts",
                "callbackData": "order-41"
            },
            "outboundSMSTextMessage": {"message": "Your loaf is ready."},
            "clientCorrelator": "order-41"
        }})
    ),
    responses((
        status = 201,
        description = "Accepted. A request without its wrapper gets only a reference.",
        body = Created<RequestDocument>,
        headers(
            ("Location" = String, description = "The request's `resourceURL`, which ends in its id")
        )
    ))
)]
pub async fn send(call: &Call<'_>, sender_in_path: Option<&str>) -> HandlerResult {
    // The parsed document is filled in below, because the response echoes it.
    let mut document: OutboundRequest = call.body.parse(WRAPPER)?;
    // A path without a sender lists the request under its `senderAddress`.
    let listed_sender = match sender_in_path {
        Some(sender) => Some(sender.to_owned()),
        None => document.sender_address.clone(),
    };
    let shown_sender = choose_shown_sender(call, listed_sender.as_deref(), &mut document)?;
    let payload = raw_headers::apply(&call.parts.headers, document.payload()?)?;
    let charging = document.charging.as_ref().map(Charging::from);
    let charging = charging.and_then(Charging::non_empty);

    // A `receiptRequest` without a URL counts as absent.
    let mut receipt = None;
    if let Some(reference) = document.receipt_request.take() {
        if reference.notify_url.is_some() {
            let target = reference.to_target(call)?;
            document.receipt_request = Some(reference.echo(&target));
            receipt = Some(target);
        } else {
            note_ignored_without_url(call, &reference);
        }
    }

    let request = SendRequest {
        addresses: document.address.clone(),
        listed_sender,
        sender: shown_sender,
        payload: payload.clone(),
        charging: charging.clone(),
        receipt_target: receipt,
        client_correlator: document.client_correlator.clone(),
        options: send_options::read(&call.parts.headers)?,
    };
    let request_id = call.mmm.send(call.partner, request).await?;

    let url = format!("{}/{request_id}", call.url);
    document.set_payload(payload);
    document.charging = charging.map(ChargingInformation::from);
    document.resource_url = Some(url.clone());
    let response = RequestDocument { root: document };
    let correlator = response.root.client_correlator.as_deref();
    Ok(call.created(WRAPPER, &url, correlator, &response))
}

/// Notes as ignored the fields of a `receiptRequest` that has no `notifyURL`.
fn note_ignored_without_url(call: &Call, reference: &CallbackReference) {
    let ignored = &call.body.ignored;
    if reference.callback_data.is_some() {
        ignored.add("the field callbackData (it needs a notifyURL)");
    }
    if reference.notification_format.is_some() {
        ignored.add("the field notificationFormat (it needs a notifyURL)");
    }
}

/// Checks the senders in the path and in `senderAddress`, and returns the sender that the phone is
/// to show if that is not the path's sender. A missing `senderAddress` is filled in.
///
/// `senderName` overrides `senderAddress`, which overrides the path.
fn choose_shown_sender(
    call: &Call,
    sender_in_path: Option<&str>,
    document: &mut OutboundRequest,
) -> Result<Option<String>, Fault> {
    let listed = call.mmm.resolve_sender(call.partner, sender_in_path)?;
    let Some(sender_in_body) = &document.sender_address else {
        document.sender_address = Some(listed.uri());
        return Ok(document.sender_name.clone());
    };

    let addressed = call
        .mmm
        .resolve_sender(call.partner, Some(sender_in_body))?;
    if document.sender_name.is_none() && addressed != listed {
        return Ok(Some(sender_in_body.clone()));
    }
    Ok(document.sender_name.clone())
}

/// List send requests, newest first
///
/// Requests that were sent over SOAP are listed too.
#[utoipa::path(
    get,
    path = "/smsmessaging/v1/outbound/{sender}/requests",
    tag = "Sending",
    params(("sender" = String, Path, example = "tel:+15555550100"), PageParameters),
    responses((
        status = 200,
        description = "A page. A `Link` header with `rel=\"next\"` points to the next.",
        body = RequestListDocument
    ))
)]
pub async fn list_requests(call: &Call<'_>, sender: Option<&str>) -> HandlerResult {
    let account = call.mmm.resolve_sender(call.partner, sender)?;
    let page = call.query.page()?;
    let before = page.before.unwrap_or(RequestId::latest());
    let (requests, has_more) = call
        .mmm
        .requests(call.partner, &account, before, page.limit)
        .await?;

    let next_page_after = match requests.last() {
        Some(last) if has_more => Some(last.id),
        _ => None,
    };
    let documents = requests
        .into_iter()
        .map(|request| describe_request(call, &call.url, request));
    let root = RequestList {
        requests: documents.collect(),
        resource_url: call.url.clone(),
    };
    let response = call.ok(&RequestListDocument { root });
    Ok(call.with_next_page(response, next_page_after, page.limit))
}

/// Read a request, with the status of each recipient
#[utoipa::path(
    get,
    path = "/smsmessaging/v1/outbound/{sender}/requests/{requestId}",
    tag = "Sending",
    params(RequestParameters),
    responses((status = 200, description = "The request", body = RequestDocument))
)]
pub async fn get_request(call: &Call<'_>, id: &str) -> HandlerResult {
    let request = call.mmm.request(call.partner, id).await?;
    let root = describe_request(call, collection_url(call), request);
    Ok(call.ok(&RequestDocument { root }))
}

/// Read the status of each recipient
#[utoipa::path(
    get,
    path = "/smsmessaging/v1/outbound/{sender}/requests/{requestId}/deliveryInfos",
    tag = "Sending",
    params(RequestParameters),
    responses((status = 200, description = "The statuses", body = DeliveryDocument))
)]
pub async fn get_delivery_infos(call: &Call<'_>, id: &str) -> HandlerResult {
    // `id` may be a `clientCorrelator`, but a `resourceURL` always has the request's real id.
    let (request_id, recipients) = call.mmm.delivery_status(call.partner, id).await?;
    let request_url = format!("{}/{request_id}", collection_url(call));
    let root = describe_deliveries(call, &request_url, recipients);
    Ok(call.ok(&DeliveryDocument { root }))
}

/// Cancel a request for the recipients to which nothing has been sent yet
#[utoipa::path(
    delete,
    path = "/smsmessaging/v1/outbound/{sender}/requests/{requestId}",
    tag = "Sending",
    description = "Each recipient of which no part has gone to the SMSC becomes \
        `DeliveryImpossible`. The others are not affected.",
    params(RequestParameters),
    responses((
        status = 200,
        description = "The statuses afterwards",
        body = DeliveryDocument,
        headers(
            ("Parlayd-Cancelled" = u32, description = "How many recipients this call cancelled")
        )
    ))
)]
pub async fn cancel_request(call: &Call<'_>, id: &str) -> HandlerResult {
    let cancelled = call.mmm.cancel_request(call.partner, id).await?;
    let response = get_delivery_infos(call, id).await?;
    Ok(with_header(
        response,
        CANCELLED_COUNT,
        &cancelled.to_string(),
    ))
}

/// Returns the call's URL up to and including `/requests`. `call` must address one send request or
/// its `deliveryInfos`.
fn collection_url<'a>(call: &'a Call) -> &'a str {
    let request_url = call.url.strip_suffix("/deliveryInfos").unwrap_or(&call.url);
    match request_url.rsplit_once('/') {
        Some((collection_url, _id)) => collection_url,
        None => request_url,
    }
}

fn describe_deliveries(
    call: &Call,
    request_url: &str,
    recipients: Vec<Recipient>,
) -> DeliveryInfoList {
    let describe = |recipient: Recipient| DeliveryInfo {
        address: recipient.written,
        delivery_status: recipient.delivery.reported_status(),
        // OneAPI responses omit `description`, because GSMA's OneAPI client fails on any field that
        // it does not know.
        description: if call.is_oneapi {
            None
        } else {
            recipient.delivery.reason
        },
    };
    DeliveryInfoList {
        resource_url: format!("{request_url}/deliveryInfos"),
        delivery_info: recipients.into_iter().map(describe).collect(),
    }
}

fn describe_request(call: &Call, collection_url: &str, request: StoredRequest) -> OutboundRequest {
    let url = format!("{collection_url}/{}", request.id);
    let recipients = request.recipients.iter();
    let addresses = recipients.map(|recipient| recipient.written.clone());
    let sender_name = if request.sender == request.listed_sender {
        None
    } else {
        Some(request.sender.to_string())
    };

    let mut document = OutboundRequest {
        address: addresses.collect(),
        sender_address: Some(request.listed_sender.uri()),
        sender_name,
        charging: request.charging.map(ChargingInformation::from),
        receipt_request: request
            .receipt_target
            .as_ref()
            .map(CallbackReference::from_target),
        client_correlator: request.client_correlator,
        delivery_info_list: Some(describe_deliveries(call, &url, request.recipients)),
        resource_url: Some(url),
        ..OutboundRequest::default()
    };
    document.set_payload(request.payload);
    document
}

impl OutboundRequest {
    /// Returns the request's message. It is a fault if there is none, or more than one kind.
    fn payload(&self) -> Result<Payload, Fault> {
        let kinds_given = [
            self.text.is_some(),
            self.binary.is_some(),
            self.logo.is_some(),
            self.ringtone.is_some(),
            self.flash.is_some(),
        ];
        if kinds_given.into_iter().filter(|is_given| *is_given).count() > 1 {
            let detail = "the request has more than one kind of message";
            return Err(Fault::invalid("message", detail));
        }

        if let Some(text) = &self.text {
            Ok(Payload::Text(text.message.clone()))
        } else if let Some(binary) = &self.binary {
            let data = decode_base64_part("message", &binary.message)?;
            Ok(Payload::Binary(data))
        } else if let Some(logo) = &self.logo {
            let image = decode_base64_part("image", &logo.image)?;
            Ok(Payload::Logo(image, SmsFormat::parse(&logo.sms_format)?))
        } else if let Some(ringtone) = &self.ringtone {
            let format = SmsFormat::parse(&ringtone.sms_format)?;
            Ok(Payload::Ringtone(ringtone.ring_tone.clone(), format))
        } else if let Some(flash) = &self.flash {
            Ok(Payload::Flash(flash.flash_message.clone()))
        } else {
            Err(Fault::missing("message"))
        }
    }

    /// Sets the field that holds this kind of message.
    fn set_payload(&mut self, payload: Payload) {
        match payload {
            Payload::Text(text) => {
                let message = mask_vvm_passwords(text);
                self.text = Some(Text { message });
            }
            Payload::VvmSms(vvm_sms) => {
                let message = vvm_sms.to_string();
                self.text = Some(Text { message });
            }
            Payload::Flash(flash_message) => self.flash = Some(Flash { flash_message }),
            Payload::Binary(data) | Payload::Raw(RawSms { data, .. }) => {
                let message = BASE64_STANDARD.encode(data);
                self.binary = Some(Text { message });
            }
            Payload::Logo(image, format) => {
                self.logo = Some(Logo {
                    image: BASE64_STANDARD.encode(image),
                    sms_format: format.name().into(),
                });
            }
            Payload::Ringtone(ring_tone, format) => {
                self.ringtone = Some(Ringtone {
                    ring_tone,
                    sms_format: format.name().into(),
                });
            }
        }
    }
}

/// Masks the passwords in a text that is a visual voicemail STATUS. Any other text is unchanged.
fn mask_vvm_passwords(text: String) -> String {
    if let Ok(vvm_sms) = VvmSms::parse(&text)
        && let Some(masked) = vvm_sms.masked()
    {
        return masked.to_string();
    }
    text
}
