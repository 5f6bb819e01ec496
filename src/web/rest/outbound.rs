//! `/outbound/{sender}/requests`

use axum::http::HeaderName;
use base64::prelude::{BASE64_STANDARD, Engine};

use super::described::{Created, PageParameters, RequestParameters};
use super::documents::*;
use super::write::with_header;
use super::{Answer, Call};
use crate::model::fault::{Fault, quoted};
use crate::model::messaging::payload::Payload;
use crate::model::messaging::request::{Recipient, StoredRequest};
use crate::model::partner::charging::Charging;
use crate::model::sms::address::Address;
use crate::model::sms::format::SmsFormat;
use crate::model::vvm::sms::VvmSms;
use crate::service::mmm::SendRequest;
use crate::web::{options, request};

const WRAPPER: &str = "outboundSMSMessageRequest";
const CANCELLED: HeaderName = HeaderName::from_static("parlayd-cancelled");

/// Send a message
///
/// The answer comes once the message is on disk.
#[utoipa::path(post, path = "/smsmessaging/v1/outbound/{sender}/requests", tag = "Sending",
    params(("sender" = String, Path, example = "tel:+15555550100"), options::Headers),
    request_body(content = RequestDocument, example = json!({"outboundSMSMessageRequest": {
        "address": ["tel:+15555550101"], "senderAddress": "tel:+15555550100",
        "receiptRequest": {"notifyURL": "https://partner.example/receipts", "callbackData": "order-41"},
        "outboundSMSTextMessage": {"message": "Your loaf is ready."}, "clientCorrelator": "order-41"}})),
    responses((status = 201, description = "Accepted. A request without its wrapper gets only a reference.", body = Created<RequestDocument>,
        headers(("Location" = String, description = "The request's `resourceURL`, which ends in its id")))))]
pub async fn send(call: &Call<'_>, sender: &str) -> Answer {
    let mut asked: OutboundRequest = call.document.parse(WRAPPER)?;
    let account = call.mmm.sender(call.partner, Some(sender))?;
    let in_body = asked.sender_address.get_or_insert_with(|| account.uri());
    if !call
        .mmm
        .country()
        .sender(in_body)
        .is_ok_and(|in_body| in_body.is_same(&account))
    {
        let detail = format!(
            "senderAddress {} is not the sender in the path, {}",
            quoted(in_body),
            quoted(sender)
        );
        return Err(Fault::invalid("senderAddress", detail));
    }
    asked
        .receipt_request
        .take_if(|reference| reference.notify_url.is_none());
    let request = SendRequest {
        addresses: asked.address.clone(),
        account: Some(sender.to_owned()),
        sender: asked.sender_name.clone(),
        payload: payload(&asked)?,
        charging: asked
            .charging
            .as_ref()
            .and_then(|charging| Charging::from(charging).if_given()),
        receipt: asked
            .receipt_request
            .as_ref()
            .map(|reference| reference.target(call))
            .transpose()?,
        client_correlator: asked.client_correlator.clone(),
        options: options::read(&call.parts.headers)?,
    };
    asked.charging = request.charging.clone().map(ChargingInformation::from);
    asked.receipt_request = request
        .receipt
        .as_ref()
        .map(|target| CallbackReference::of(target, asked.receipt_request.as_ref()));
    asked.set_payload(request.payload.clone());
    let url = format!(
        "{}/{}",
        call.url,
        call.mmm.send(call.partner, request).await?
    );
    let correlator = asked.client_correlator.clone();
    let root = OutboundRequest {
        resource_url: Some(url.clone()),
        ..asked
    };
    Ok(call.created(
        WRAPPER,
        &url,
        correlator.as_deref(),
        &RequestDocument { root },
    ))
}

/// List requests, newest first
///
/// Those sent over SOAP are listed too.
#[utoipa::path(get, path = "/smsmessaging/v1/outbound/{sender}/requests", tag = "Sending",
    params(("sender" = String, Path, example = "tel:+15555550100"), PageParameters),
    responses((status = 200, description = "A page. A `Link` header with `rel=\"next\"` points to the next.", body = RequestListDocument)))]
pub async fn list_requests(call: &Call<'_>, sender: &str) -> Answer {
    let (account, (before, limit)) = (
        call.mmm.sender(call.partner, Some(sender))?,
        call.query.page()?,
    );
    let (page, more) = call
        .mmm
        .requests(call.partner, &account, before, limit)
        .await?;
    let last = page.last().filter(|_| more).map(|request| request.id);
    let requests = page
        .into_iter()
        .map(|request| stored(call, &call.url, request))
        .collect();
    let response = call.ok(&RequestListDocument {
        root: RequestList {
            requests,
            resource_url: call.url.clone(),
        },
    });
    Ok(call.with_next_page(response, last, limit))
}

/// Read a request, with the status of each recipient
#[utoipa::path(get, path = "/smsmessaging/v1/outbound/{sender}/requests/{requestId}", tag = "Sending", params(RequestParameters),
    responses((status = 200, description = "The request", body = RequestDocument)))]
pub async fn get_request(call: &Call<'_>, id: &str) -> Answer {
    let request = call.mmm.request(call.partner, id).await?;
    Ok(call.ok(&RequestDocument {
        root: stored(call, requests_url(call), request),
    }))
}

/// Read the status of each recipient
#[utoipa::path(get, path = "/smsmessaging/v1/outbound/{sender}/requests/{requestId}/deliveryInfos", tag = "Sending",
    params(RequestParameters), responses((status = 200, description = "The statuses", body = DeliveryDocument)))]
pub async fn get_delivery_infos(call: &Call<'_>, id: &str) -> Answer {
    let (id, recipients) = call.mmm.status(call.partner, id).await?;
    Ok(call.ok(&DeliveryDocument {
        root: delivery_infos(call, &format!("{}/{id}", requests_url(call)), recipients),
    }))
}

/// Cancel what has not gone yet
///
/// Each recipient of which no part has gone to the SMSC becomes `DeliveryImpossible`. The others are not affected.
#[utoipa::path(delete, path = "/smsmessaging/v1/outbound/{sender}/requests/{requestId}", tag = "Sending", params(RequestParameters),
    responses((status = 200, description = "The statuses afterwards", body = DeliveryDocument,
        headers(("Parlayd-Cancelled" = u32, description = "How many recipients this call cancelled")))))]
pub async fn cancel_request(call: &Call<'_>, id: &str) -> Answer {
    let cancelled = call.mmm.cancel(call.partner, id).await?;
    Ok(with_header(
        get_delivery_infos(call, id).await?,
        CANCELLED,
        &cancelled.to_string(),
    ))
}

/// The caller's URL up to `/requests`.
fn requests_url<'a>(call: &'a Call) -> &'a str {
    let request = call.url.strip_suffix("/deliveryInfos").unwrap_or(&call.url);
    request
        .rsplit_once('/')
        .map_or(request, |(requests, _)| requests)
}

fn delivery_infos(call: &Call, request_url: &str, recipients: Vec<Recipient>) -> DeliveryInfoList {
    let info = |recipient: Recipient| DeliveryInfo {
        address: recipient.written,
        delivery_status: recipient.delivery.reported_status(),
        description: recipient.delivery.reason.filter(|_| !call.is_oneapi),
    };
    DeliveryInfoList {
        resource_url: format!("{request_url}/deliveryInfos"),
        delivery_info: recipients.into_iter().map(info).collect(),
    }
}

fn stored(call: &Call, requests_url: &str, request: StoredRequest) -> OutboundRequest {
    let url = format!("{requests_url}/{}", request.id);
    let mut document = OutboundRequest {
        address: request
            .recipients
            .iter()
            .map(|recipient| recipient.written.clone())
            .collect(),
        sender_address: Some(request.account.uri()),
        sender_name: Some(&request.sender)
            .filter(|sender| **sender != request.account)
            .map(Address::to_string),
        charging: request.charging.map(ChargingInformation::from),
        receipt_request: request
            .receipt
            .map(|target| CallbackReference::of(&target, None)),
        client_correlator: request.client_correlator,
        delivery_info_list: Some(delivery_infos(call, &url, request.recipients)),
        resource_url: Some(url),
        ..OutboundRequest::default()
    };
    document.set_payload(request.payload);
    document
}

fn payload(request: &OutboundRequest) -> Result<Payload, Fault> {
    let OutboundRequest {
        text,
        binary,
        logo,
        ringtone,
        flash,
        ..
    } = request;
    Ok(match (text, binary, logo, ringtone, flash) {
        (Some(text), None, None, None, None) => Payload::Text(text.message.clone()),
        (None, Some(binary), None, None, None) => {
            Payload::Binary(request::binary("message", &binary.message)?)
        }
        (None, None, Some(logo), None, None) => Payload::Logo(
            request::binary("image", &logo.image)?,
            SmsFormat::parse(&logo.sms_format)?,
        ),
        (None, None, None, Some(tone), None) => {
            Payload::Ringtone(tone.ring_tone.clone(), SmsFormat::parse(&tone.sms_format)?)
        }
        (None, None, None, None, Some(flash)) => Payload::Flash(flash.flash_message.clone()),
        (None, None, None, None, None) => return Err(Fault::missing("message")),
        _ => {
            return Err(Fault::invalid(
                "message",
                "the request has more than one kind of message",
            ));
        }
    })
}

impl OutboundRequest {
    fn set_payload(&mut self, payload: Payload) {
        match payload {
            Payload::Text(message) => {
                // A STATUS is given back without its passwords.
                let masked = VvmSms::parse(&message)
                    .ok()
                    .and_then(|signal| signal.masked());
                self.text = Some(Text {
                    message: masked.map_or(message, |signal| signal.to_string()),
                });
            }
            Payload::Signal(signal) => {
                self.text = Some(Text {
                    message: signal.to_string(),
                })
            }
            Payload::Flash(flash_message) => self.flash = Some(Flash { flash_message }),
            Payload::Binary(data) => {
                self.binary = Some(Text {
                    message: BASE64_STANDARD.encode(data),
                })
            }
            Payload::Logo(file, format) => {
                self.logo = Some(Logo {
                    image: BASE64_STANDARD.encode(file),
                    sms_format: format.name().into(),
                })
            }
            Payload::Ringtone(ring_tone, format) => {
                self.ringtone = Some(Ringtone {
                    ring_tone,
                    sms_format: format.name().into(),
                })
            }
        }
    }
}

impl From<&ChargingInformation> for Charging {
    fn from(given: &ChargingInformation) -> Self {
        let description = Some(given.description.join("; ")).filter(|text| !text.is_empty());
        Self {
            description,
            currency: given.currency.clone(),
            amount: given.amount.clone(),
            code: given.code.clone(),
        }
    }
}

impl From<Charging> for ChargingInformation {
    fn from(
        Charging {
            description,
            currency,
            amount,
            code,
        }: Charging,
    ) -> Self {
        Self {
            description: vec![description.unwrap_or_default()],
            currency,
            amount,
            code,
        }
    }
}
