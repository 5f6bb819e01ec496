//! Authenticating a request on the partner listener, for SOAP, REST and the token endpoint alike.

use std::sync::Arc;

use super::partner_api::PartnerApi;
use super::refusal::RefusalContext;
use super::span;
use crate::model::fault::Fault;
use crate::model::partner::Partner;
use crate::service::partners::{AuthFailure, Credentials};

impl PartnerApi {
    /// Checks a request's credentials. The partner is recorded in the request's tracing span, and
    /// the partner and the reason for a failure are recorded in `context`.
    pub(super) async fn authenticate(
        &self,
        credentials: Credentials,
        context: &mut RefusalContext<'_>,
    ) -> Result<Arc<Partner>, Fault> {
        let Credentials { user, proof } = credentials;
        let caller = context.connection.caller;

        match self.partners.authenticate(&user, proof, caller).await {
            Ok(partner) => {
                span::record_partner(&partner.id);
                context.partner = Some(partner.id.clone());
                context.is_authenticated = true;
                Ok(partner)
            }
            Err(AuthFailure { fault, reason }) => {
                context.partner = self.existing_partner_id(&user);
                context.authentication_failure = Some(reason);
                Err(fault)
            }
        }
    }

    /// Returns the credentials that the client certificate stands for, in a request that has no
    /// credentials. If a certificate is presented in vain, the reason is recorded in `context`.
    pub(super) fn certificate_credentials(
        &self,
        context: &mut RefusalContext,
    ) -> Option<Credentials> {
        let certificate = context.connection.caller.certificate?;

        match self.partners.credentials_of_certificate(certificate) {
            Ok(credentials) => Some(credentials),
            Err(insufficient) => {
                context.partner = insufficient.partner;
                context.authentication_failure = Some(insufficient.reason);
                None
            }
        }
    }
}
