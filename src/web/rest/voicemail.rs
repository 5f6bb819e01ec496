//! `/voicemail`, for a partner with its own platform: a SYNC or STATUS given as its fields, and a mailbox's counts.

use serde::Deserialize;
use serde_json::{Map, Value};
use utoipa::ToSchema;

use super::described::Reference;
use super::documents::CallbackReference;
use super::path::segment;
use super::read::one_or_many;
use super::write::no_content;
use super::{Answer, Call};
use crate::model::fault::{Fault, quoted};
use crate::model::messaging::payload::Payload;
use crate::model::voicemail::summary::{Class, Count};
use crate::model::vvm::sms::{Kind, VvmSms};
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
    let kind = [Kind::Sync, Kind::Status]
        .into_iter()
        .find(|kind| kind.name().eq_ignore_ascii_case(&asked.r#type));
    let kind = kind.ok_or_else(|| {
        Fault::invalid(
            "type",
            format_args!("{} is neither SYNC nor STATUS", quoted(&asked.r#type)),
        )
    })?;
    let fields = asked
        .fields
        .into_iter()
        .map(|(name, value)| (name, value.as_str().unwrap_or_default().to_owned()));
    let signal =
        VvmSms::checked(kind, fields.collect()).map_err(|why| Fault::invalid("fields", why))?;
    let request = SendRequest {
        addresses: asked.address,
        account: None,
        sender: None,
        payload: Payload::Signal(signal),
        charging: None,
        receipt: asked
            .receipt_request
            .map(|reference| reference.target(call))
            .transpose()?,
        client_correlator: asked.client_correlator.clone(),
        options: options::read(&call.parts.headers)?,
    };
    let url = format!(
        "{}/outbound/{}/requests/{}",
        call.base,
        segment(&number),
        call.mmm.send(call.partner, request).await?
    );
    Ok(call.created("", &url, asked.client_correlator.as_deref(), &()))
}

/// The messages of one class. The urgent ones are among the others, and what is left out is 0.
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
    unknown: Map<String, Value>,
}

impl MessageCount {
    /// A misspelt field is refused, or it would put out a lamp.
    fn read(self, class: Class) -> Result<(Class, Count), Fault> {
        let name = class.name();
        if let Some(unknown) = self.unknown.keys().next() {
            return Err(Fault::invalid(
                name,
                format_args!(
                    "{} is not new, old, urgentNew or urgentOld",
                    quoted(unknown)
                ),
            ));
        }
        let number = |written: Option<String>| {
            let wrong = |text: &str| {
                Fault::invalid(
                    name,
                    format_args!("{} is not a count from 0 to 65535", quoted(text)),
                )
            };
            written.map_or(Ok(0), |text| text.parse().map_err(|_| wrong(&text)))
        };
        let count = Count {
            new: number(self.new)?,
            old: number(self.old)?,
            urgent_new: number(self.urgent_new)?,
            urgent_old: number(self.urgent_old)?,
        };
        let holds = count.urgent_new <= count.new && count.urgent_old <= count.old;
        holds
            .then_some((class, count))
            .ok_or_else(|| Fault::invalid(name, "it has more urgent messages than messages"))
    }
}

/// A class that is left out has no messages. At least one must be given.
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
    unknown: Map<String, Value>,
}

/// Report the counts of a hosted mailbox
///
/// Its subscriber gets message waiting over SIP and by SMS, as for any other mailbox.
#[utoipa::path(post, path = "/smsmessaging/v1/voicemail/counts", tag = "Voicemail",
    request_body(content = MailboxCounts, example = json!({"address": "tel:+15555550101", "voice": {"new": 2, "old": 1}})),
    responses((status = 204, description = "Stored")))]
pub async fn report_counts(call: &Call<'_>) -> Answer {
    call.mmm.channel(call.partner)?;
    let MailboxCounts {
        address,
        voice,
        video,
        fax,
        pager,
        multimedia,
        text,
        unknown,
    } = call.document.parse("")?;
    if let Some(name) = unknown.keys().find(|name| *name != "access_token") {
        return Err(Fault::invalid(
            name,
            format_args!(
                "{} is not voice, video, fax, pager, multimedia or text",
                quoted(name)
            ),
        ));
    }
    let classes = [
        Class::Voice,
        Class::Video,
        Class::Fax,
        Class::Pager,
        Class::Multimedia,
        Class::Text,
    ];
    let given = classes
        .into_iter()
        .zip([voice, video, fax, pager, multimedia, text])
        .filter_map(|(class, count)| Some(count?.read(class)));
    let counts = given.collect::<Result<Vec<_>, _>>()?;
    let voicemail = call
        .voicemail
        .filter(|_| !counts.is_empty())
        .ok_or_else(|| Fault::missing("voice"))?;
    voicemail
        .report_counts(call.partner, &address, counts.into_iter().collect())
        .await?;
    Ok(no_content())
}
