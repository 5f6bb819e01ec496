//! Finds the subscriber that a URI names, and the subscriber that a request comes from.

use super::SipServer;
use super::rejection::Rejection;
use super::request::Request;
use super::syntax::{extract_uri, parameter, uri_host_and_port, uri_user};
use crate::model::voicemail::subscriber::{Subscriber, normalise_identity};

/// `P-Asserted-Identity` has at most a SIP URI and a tel URI.
const MAX_ASSERTED_IDENTITIES: usize = 2;

impl SipServer {
    /// Finds the subscriber that a request is addressed to, by MSISDN or by provisioned identity.
    ///
    /// Proxies rewrite the host of a URI, so an MSISDN is recognised whatever the host is.
    pub(super) async fn find_account(&self, uri: &str) -> Result<Option<Subscriber>, Rejection> {
        let account = self
            .voicemail
            .find_sip_account(normalise_identity(uri).as_deref(), uri_user(uri).as_deref())
            .await?;
        Ok(account)
    }

    /// Returns the accounts that the sender of a request has proved to own.
    ///
    /// A trusted peer proves this with `P-Asserted-Identity`. The result is empty if the asserted
    /// identities belong to no subscriber. Any other sender must pass digest authentication.
    pub(super) async fn sender_accounts(
        &self,
        request: &Request,
    ) -> Result<Vec<Subscriber>, Rejection> {
        let asserted = request.header_items("p-asserted-identity");
        if !request.is_trusted || asserted.is_empty() {
            return Ok(vec![self.authenticate(request).await?]);
        }

        let mut accounts = Vec::new();
        for value in asserted.into_iter().take(MAX_ASSERTED_IDENTITIES) {
            let uri = extract_uri(value);
            let msisdn = self.asserted_msisdn(uri);
            let account = self
                .voicemail
                .find_sip_account(normalise_identity(uri).as_deref(), msisdn.as_deref())
                .await?;
            if let Some(account) = account {
                accounts.push(account);
            }
        }
        Ok(accounts)
    }

    /// Returns the user part of an asserted identity, if that part may be taken as an MSISDN.
    ///
    /// A user in another domain or `phone-context` is someone else, even with the same digits.
    fn asserted_msisdn(&self, uri: &str) -> Option<String> {
        let user = uri_user(uri)?;
        let is_local_number = uri.contains(";phone-context=") && !user.starts_with('+');
        if is_local_number {
            return None;
        }

        let (host, _port) = uri_host_and_port(uri);
        let is_our_host = host.eq_ignore_ascii_case(&self.settings.domain)
            || host.parse() == Ok(self.advertised_address.ip());
        let is_phone_number = !uri.contains('@') || parameter(uri, "user") == Some("phone");
        if is_our_host || is_phone_number {
            Some(user)
        } else {
            None
        }
    }
}

/// Returns `uri` in its normalised form, if it is one of the account's provisioned identities.
pub fn provisioned_identity(account: &Subscriber, uri: &str) -> Option<String> {
    normalise_identity(uri).filter(|normalised| account.record.identities.contains(normalised))
}
