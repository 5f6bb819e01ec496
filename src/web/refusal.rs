//! Recording the partners' requests that are refused, as incidents for the operator.

use std::net::IpAddr;

use axum::body::Body;
use axum::http::HeaderMap;

use super::listener::{Connection, OverBudget};
use super::partner_api::PartnerApi;
use super::request::{self, BodyError};
use crate::model::fault::{Fault, FaultKind, OMITTED};
use crate::model::messaging::incident::{Incident, IncidentKind};
use crate::model::partner::PartnerId;
use crate::model::sms::address::Address;

/// The variables of the faults about a SOAP envelope's structure. Such a fault quotes only the name
/// of an operation or of a SOAP header.
const STRUCTURAL_PARTS: [&str; 2] = ["Body", "mustUnderstand"];

/// What is known about a request, for the incident that is recorded if the request is refused.
///
/// A handler makes one with [`RefusalContext::new`], fills it in as it learns more, and passes it
/// to [`PartnerApi::record_fault`] or [`PartnerApi::record_refusal`].
pub struct RefusalContext<'a> {
    headers: &'a HeaderMap,
    pub connection: &'a Connection,
    /// What the request asks for, such as `sendSms`.
    pub operation: &'static str,
    /// The existing partner that the request claims to come from, whether or not it has proved it.
    pub partner: Option<PartnerId>,
    /// Whether the request has proved that it comes from `partner`.
    pub is_authenticated: bool,
    /// The request's first recipient.
    pub number: Option<Address>,
    /// Why authentication failed. The caller could be anyone, so its fault may not say this.
    pub authentication_failure: Option<String>,
    /// Whether the request's body did not fit into the listener's memory budget. The client then
    /// gets the listener's 503 in place of the handler's response.
    is_over_budget: bool,
}

impl<'a> RefusalContext<'a> {
    pub fn new(
        operation: &'static str,
        headers: &'a HeaderMap,
        connection: &'a Connection,
    ) -> Self {
        Self {
            headers,
            connection,
            operation,
            partner: None,
            is_authenticated: false,
            number: None,
            authentication_failure: None,
            is_over_budget: false,
        }
    }

    /// Reads the request's whole body, and notes whether the listener has refused that body.
    pub async fn read_body(&mut self, body: Body) -> Result<Vec<u8>, BodyError> {
        let result = request::read_body(self.headers, body, self.connection.limits).await;
        self.is_over_budget = matches!(result, Err(BodyError::OverBudget(_)));
        result
    }
}

impl PartnerApi {
    /// Counts a fault that is answered to a partner, and records the refusal.
    pub(super) fn record_fault(&self, context: RefusalContext, fault: &Fault) {
        let id = fault.kind.message_id();
        if !context.is_over_budget {
            self.metrics.faults.add(id, 1);
        }
        self.record_refusal(context, id, &describe_safely(fault));
    }

    /// Records that a request was answered with `answer`, such as `SVC0002` or `404`. `reason` must
    /// hold no message text and no secret.
    pub(super) fn record_refusal(&self, context: RefusalContext, answer: &str, reason: &str) {
        let operation = context.operation;
        let client = context.connection.caller.address;
        let reason = context.authentication_failure.as_deref().unwrap_or(reason);
        let detail = if context.is_over_budget {
            format!("{operation} from {client} was refused with 503: {OverBudget}")
        } else {
            format!("{operation} from {client} was refused with {answer}: {reason}")
        };

        let mut incident = Incident::new(IncidentKind::RefusedRequest, detail);
        incident.is_unauthenticated = !context.is_authenticated;
        incident.number = context.number;
        incident.partner = context.partner.or_else(|| {
            let basic = request::basic_credentials(context.headers)?;
            self.existing_partner_id(&basic.user)
        });
        self.mmm.record_incident(incident);
    }

    /// Returns a function that records the refusal of a client's connection by the full listener.
    pub fn refused_connection_recorder(&self) -> impl Fn(IpAddr) + Send + Sync + use<> {
        let mmm = self.mmm.clone();
        let limit = self.settings.max_connections;

        move |client| {
            let detail = format!(
                "a connection from {client} was refused: all {limit} connections of \
                 http.max_connections are in use"
            );
            let mut incident = Incident::new(IncidentKind::RefusedRequest, detail);
            incident.is_unauthenticated = true;
            mmm.record_incident(incident);
        }
    }

    /// Returns the id of the partner `user`, if that partner exists. Any other user name is kept
    /// out of incidents, because it may be a password in the wrong field.
    pub(super) fn existing_partner_id(&self, user: &str) -> Option<PartnerId> {
        let partner = self.partners.get(user).ok()?;
        Some(partner.id.clone())
    }
}

/// Returns a fault's explanation, without anything that it quotes from a message or a secret.
///
/// A fault about unreadable input quotes that input, which may be part of the message's text or a
/// URL with a password.
fn describe_safely(fault: &Fault) -> String {
    if let Some(detail) = &fault.recorded_detail {
        return detail.clone();
    }

    let is_about_input = matches!(
        fault.kind,
        FaultKind::Invalid
            | FaultKind::UnknownFormat
            | FaultKind::NoValidAddress
            | FaultKind::GroupAddress
    );
    let is_structural = STRUCTURAL_PARTS
        .iter()
        .any(|part| fault.variables == [*part]);
    if is_about_input && !is_structural {
        without_quotations(&fault.detail)
    } else {
        fault.detail.clone()
    }
}

/// Replaces everything from the first quotation mark to the last. The marks are not paired up,
/// because the quoted text may contain marks of its own.
pub fn without_quotations(detail: &str) -> String {
    const MARKS: [char; 2] = ['"', '`'];

    let Some((before, quoted_and_rest)) = detail.split_once(MARKS) else {
        return detail.to_owned();
    };
    let after = quoted_and_rest
        .rsplit_once(MARKS)
        .map_or("", |(_, after)| after);
    format!("{before}{OMITTED}{after}")
}
