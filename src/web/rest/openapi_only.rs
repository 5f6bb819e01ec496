//! Types that exist only for the OpenAPI description. The handlers read and write these parameters
//! and bodies field by field, and so have no types of their own for them.
#![expect(dead_code, reason = "only for the OpenAPI description")]

use utoipa::{IntoParams, ToSchema};

#[derive(IntoParams)]
#[into_params(parameter_in = Query, rename_all = "camelCase")]
pub struct PageParameters {
    /// Lists only the items that are older than the item with this id.
    #[param(pattern = "^[0-9]{1,18}[0-9]?$", nullable = false)]
    before: Option<String>,
    #[param(minimum = 1, nullable = false)]
    max_batch_size: Option<u32>,
}

#[derive(IntoParams)]
#[into_params(parameter_in = Path, rename_all = "camelCase")]
pub struct RequestParameters {
    #[param(example = "tel:+15555550100")]
    sender: String,
    /// Identifies the send request: the last segment of its `resourceURL`, its SOAP `result`, or
    /// its `clientCorrelator`.
    #[param(example = "order-41")]
    request_id: String,
}

#[derive(IntoParams, ToSchema)]
#[into_params(parameter_in = Query, rename_all = "camelCase")]
#[schema(rename_all = "camelCase")]
pub struct Retrieval {
    #[param(pattern = "^(OldestFirst|NewestFirst)$", nullable = false)]
    #[schema(pattern = "^(OldestFirst|NewestFirst)$")]
    retrieval_order: Option<String>,
    #[param(minimum = 1, nullable = false)]
    #[schema(minimum = 1)]
    max_batch_size: Option<u32>,
}

#[derive(ToSchema)]
pub struct RetrievalDocument {
    #[schema(rename = "inboundSMSMessageRetrieveAndDeleteRequest")]
    root: Retrieval,
}

// The body of a 201 response: the whole document if the request had OMA's root element around its
// fields, or else only a `resourceReference`.
#[derive(ToSchema, serde::Serialize)]
#[serde(untagged)]
pub enum Created<T> {
    Wrapped(T),
    Flat {
        #[serde(rename = "resourceReference")]
        reference: Reference,
        #[serde(rename = "clientCorrelator")]
        client_correlator: Option<String>,
    },
}

#[derive(ToSchema, serde::Serialize)]
pub struct Reference {
    #[serde(rename = "resourceURL")]
    resource_url: String,
}

// The body of the 201 response to a request to send a visual voicemail SYNC or STATUS SMS.
#[derive(ToSchema)]
#[schema(as = SignalAccepted, rename_all = "camelCase")]
pub struct VvmSmsAccepted {
    resource_reference: Reference,
    client_correlator: Option<String>,
}

#[derive(ToSchema)]
pub struct TokenRequest {
    #[schema(pattern = "^client_credentials$", example = "client_credentials")]
    grant_type: String,
    /// The partner's id. Send it with `client_secret` as an alternative to HTTP Basic.
    client_id: Option<String>,
    client_secret: Option<String>,
}

#[derive(ToSchema)]
pub struct MessageChange {
    /// The folder to move the message to. A folder that does not exist is created.
    #[schema(example = "Archive")]
    folder: Option<String>,
    /// Marks the message as read or unread. Applies to a message from a phone.
    read: Option<bool>,
}
