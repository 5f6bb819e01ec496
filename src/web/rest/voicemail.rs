//! `/voicemail/signals`: the voicemail SMS channel, with a SYNC or STATUS given as its fields.

use serde::Deserialize;
use serde_json::{Map, Value};
use utoipa::ToSchema;

use super::described::Reference;
use super::documents::CallbackReference;
use super::path::segment;
use super::read::one_or_many;
use super::{Answer, Call};
use crate::model::fault::{Fault, quoted};
use crate::model::payload::Payload;
use crate::model::vvm::signal::{Kind, Signal};
use crate::service::mmm::SendRequest;
use crate::web::options;

#[derive(Deserialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct VoicemailSignal {
    #[serde(deserialize_with = "one_or_many")]
    address: Vec<String>,
    #[schema(pattern = "^(SYNC|STATUS)$")]
    r#type: String,
    /// Those of OMTP 1.2, 8.1.2 or 8.1.5. They are sent in this order.
    #[schema(value_type = std::collections::HashMap<String, String>)]
    fields: Map<String, Value>,
    receipt_request: Option<CallbackReference>,
    client_correlator: Option<String>,
}

#[derive(ToSchema)]
#[schema(rename_all = "camelCase")]
#[expect(dead_code, reason = "only described")]
pub struct SignalAccepted {
    resource_reference: Reference,
    client_correlator: Option<String>,
}

/// Send a SYNC or a STATUS
///
/// It needs the `voicemail` grant. Each subscriber gets it with its own prefix and port. The request that this makes is
/// read like any other.
#[utoipa::path(post, path = "/smsmessaging/v1/voicemail/signals", tag = "Voicemail", params(options::Headers),
    request_body(content = VoicemailSignal, example = json!({"address": ["tel:+15555550101"], "type": "SYNC",
        "fields": {"ev": "NM", "id": "7", "c": "1", "t": "v", "s": "15555550102", "dt": "02/08/2026 12:53 +0200", "l": "30"}})),
    responses((status = 201, description = "Accepted", body = SignalAccepted, headers(("Location" = String)))))]
pub async fn send_signal(call: &Call<'_>) -> Answer {
    let number = call.mmm.channel(call.partner)?.number.uri();
    let asked: VoicemailSignal = call.document.parse("")?;
    let kind = [Kind::Sync, Kind::Status].into_iter().find(|kind| kind.name().eq_ignore_ascii_case(&asked.r#type));
    let kind = kind
        .ok_or_else(|| Fault::invalid("type", format_args!("{} is neither SYNC nor STATUS", quoted(&asked.r#type))))?;
    let fields = asked.fields.into_iter().map(|(name, value)| (name, value.as_str().unwrap_or_default().to_owned()));
    let signal = Signal::checked(kind, fields.collect()).map_err(|why| Fault::invalid("fields", why))?;
    let request = SendRequest {
        addresses: asked.address,
        account: None,
        sender: None,
        payload: Payload::Signal(signal),
        charging: None,
        receipt: asked.receipt_request.map(|reference| reference.target(call)).transpose()?,
        client_correlator: asked.client_correlator.clone(),
        options: options::read(&call.parts.headers)?,
    };
    let url =
        format!("{}/outbound/{}/requests/{}", call.base, segment(&number), call.mmm.send(call.partner, request).await?);
    Ok(call.created("", &url, asked.client_correlator.as_deref(), &()))
}
