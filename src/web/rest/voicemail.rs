//! `/voicemail`, for a partner that runs its own voicemail platform.
//!
//! Such a partner can send a visual voicemail (VVM) SYNC or STATUS by giving its fields, and can
//! report a mailbox's message counts for message waiting indication (MWI).

use serde::Deserialize;
use serde_json::{Map, Value};
use utoipa::ToSchema;

use super::documents::{CallbackReference, one_or_many};
use super::openapi_only::VvmSmsAccepted;
use super::path::encode_segment;
use super::response::no_content;
use super::{Call, HandlerResult};
use crate::model::fault::{Fault, quoted};
use crate::model::messaging::payload::Payload;
use crate::model::voicemail::summary::{MessageClass, MessageCounts};
use crate::model::vvm::sms::{VvmSms, VvmSmsKind};
use crate::service::mmm::SendRequest;
use crate::web::send_options;

// A request to send a visual voicemail (VVM) SYNC or STATUS SMS.
#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
#[schema(as = VoicemailSignal)]
pub struct VvmSmsRequest {
    #[serde(deserialize_with = "one_or_many")]
    address: Vec<String>,
    #[serde(rename = "type")]
    #[schema(pattern = "^(SYNC|STATUS)$")]
    kind: String,
    /// The fields of the SMS, as OMTP VVM 1.2 defines them in 8.1.2 (SYNC) and 8.1.5 (STATUS). They
    /// are sent in the order given.
    #[schema(value_type = std::collections::HashMap<String, String>)]
    fields: Map<String, Value>,
    receipt_request: Option<CallbackReference>,
    client_correlator: Option<String>,
}

/// Send a visual voicemail SYNC or STATUS SMS
#[utoipa::path(
    post,
    path = "/smsmessaging/v1/voicemail/signals",
    tag = "Voicemail",
    description = "It needs the `voicemail` grant. Each subscriber gets it with its own prefix \
        and port. The request that this makes is\n\
        read like any other.",
    params(send_options::Headers),
    request_body(
        content = VvmSmsRequest,
        example = json!({
            "address": ["tel:+15555550101"],
            "type": "SYNC",
            "fields": {
                "ev": "NM", "id": "7", "c": "1", "t": "v", "s": "15555550102",
                "dt": "02/08/2026 12:53 +0200", "l": "30"
            }
        })
    ),
    responses((
        status = 201,
        description = "Accepted",
        body = VvmSmsAccepted,
        headers(("Location" = String))
    ))
)]
pub async fn send_signal(call: &Call<'_>) -> HandlerResult {
    let voicemail_number = call.mmm.vvm_channel(call.partner)?.number.uri();
    let document: VvmSmsRequest = call.body.parse_flat()?;
    let vvm_sms = read_vvm_sms(&document.kind, document.fields)?;
    let receipt = match &document.receipt_request {
        Some(reference) => Some(reference.to_target(call)?),
        None => None,
    };

    let request = SendRequest {
        addresses: document.address,
        listed_sender: None,
        sender: None,
        payload: Payload::VvmSms(vvm_sms),
        charging: None,
        receipt_target: receipt,
        client_correlator: document.client_correlator.clone(),
        options: send_options::read(&call.parts.headers)?,
    };
    let request_id = call.mmm.send(call.partner, request).await?;

    let sender = encode_segment(&voicemail_number);
    let url = format!("{}/outbound/{sender}/requests/{request_id}", call.base_url);
    Ok(call.created_reference(&url, document.client_correlator.as_deref()))
}

/// Builds a visual voicemail SYNC or STATUS SMS from a request's `type` and `fields`.
fn read_vvm_sms(kind_name: &str, fields: Map<String, Value>) -> Result<VvmSms, Fault> {
    let mut kinds = [VvmSmsKind::Sync, VvmSmsKind::Status].into_iter();
    let Some(kind) = kinds.find(|kind| kind.name().eq_ignore_ascii_case(kind_name)) else {
        let detail = format!("{} is neither SYNC nor STATUS", quoted(kind_name));
        return Err(Fault::invalid("type", detail));
    };

    let fields = fields
        .into_iter()
        .map(|(name, value)| (name, value.as_str().unwrap_or_default().to_owned()));
    VvmSms::from_fields(kind, fields.collect()).map_err(|reason| Fault::invalid("fields", reason))
}

// The counts are strings in this struct because `RequestBody` turns every scalar into a string.
/// The message counts of one class, such as voice or fax. `new` and `old` include the urgent
/// messages. A count that is left out is 0.
#[derive(Default, Deserialize, ToSchema)]
#[serde(default, rename_all = "camelCase")]
pub struct MessageCount {
    #[schema(value_type = Option<u16>)]
    new: Option<String>,
    #[schema(value_type = Option<u16>)]
    old: Option<String>,
    #[schema(value_type = Option<u16>)]
    urgent_new: Option<String>,
    #[schema(value_type = Option<u16>)]
    urgent_old: Option<String>,
    #[serde(flatten)]
    #[schema(ignore)]
    unknown_fields: Map<String, Value>,
}

impl MessageCount {
    /// Checks and converts the counts. A fault names `class_name` as the field that is wrong.
    fn parse(self, class_name: &str) -> Result<MessageCounts, Fault> {
        // Unknown fields are refused. If a misspelt field were ignored, its count would be 0, which
        // would switch the subscriber's message waiting indication (MWI) off.
        if let Some(name) = self.unknown_fields.keys().next() {
            let detail = format!("{} is not new, old, urgentNew or urgentOld", quoted(name));
            return Err(Fault::invalid(class_name, detail));
        }

        let parse_number = |text: Option<String>| {
            let Some(text) = text else { return Ok(0) };
            text.parse().map_err(|_| {
                let detail = format!("{} is not a count from 0 to 65535", quoted(&text));
                Fault::invalid(class_name, detail)
            })
        };
        let count = MessageCounts {
            new: parse_number(self.new)?,
            old: parse_number(self.old)?,
            urgent_new: parse_number(self.urgent_new)?,
            urgent_old: parse_number(self.urgent_old)?,
        };

        if count.urgent_new > count.new || count.urgent_old > count.old {
            let detail = "it has more urgent messages than messages";
            return Err(Fault::invalid(class_name, detail));
        }
        Ok(count)
    }
}

/// A mailbox's message counts, by class. A class that is left out has no messages. At least one
/// class must be given.
#[derive(Deserialize, ToSchema)]
pub struct MailboxCounts {
    address: String,
    voice: Option<MessageCount>,
    video: Option<MessageCount>,
    fax: Option<MessageCount>,
    pager: Option<MessageCount>,
    multimedia: Option<MessageCount>,
    text: Option<MessageCount>,
    #[serde(flatten)]
    #[schema(ignore)]
    unknown_fields: Map<String, Value>,
}

/// Report the message counts of a voicemail box that the partner hosts
///
/// The subscriber gets message waiting indication over SIP and by SMS, as for any other mailbox.
#[utoipa::path(
    post,
    path = "/smsmessaging/v1/voicemail/counts",
    tag = "Voicemail",
    request_body(
        content = MailboxCounts,
        example = json!({"address": "tel:+15555550101", "voice": {"new": 2, "old": 1}})
    ),
    responses((status = 204, description = "Stored"))
)]
pub async fn report_counts(call: &Call<'_>) -> HandlerResult {
    // This fails unless voicemail is on and the partner has the `voicemail` grant.
    call.mmm.vvm_channel(call.partner)?;

    let document: MailboxCounts = call.body.parse_flat()?;
    let mut unknown_names = document.unknown_fields.keys();
    if let Some(name) = unknown_names.find(|name| *name != "access_token") {
        let detail = format!(
            "{} is not voice, video, fax, pager, multimedia or text",
            quoted(name)
        );
        return Err(Fault::invalid(name, detail));
    }
    if document.unknown_fields.contains_key("access_token") {
        call.body.ignored.add_field(None, "access_token");
    }

    let mut counts = Vec::new();
    for (class, count) in [
        (MessageClass::Voice, document.voice),
        (MessageClass::Video, document.video),
        (MessageClass::Fax, document.fax),
        (MessageClass::Pager, document.pager),
        (MessageClass::Multimedia, document.multimedia),
        (MessageClass::Text, document.text),
    ] {
        if let Some(count) = count {
            counts.push((class, count.parse(class.name())?));
        }
    }
    let voicemail = match call.voicemail {
        Some(voicemail) if !counts.is_empty() => voicemail,
        _ => return Err(Fault::missing("voice")),
    };

    let summary = counts.into_iter().collect();
    voicemail
        .set_hosted_counts(call.partner, &document.address, summary)
        .await?;
    Ok(no_content())
}
