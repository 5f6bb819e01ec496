//! The variant of SOAP and Parlay X in which the responses and notifications for a client are
//! written.

use std::sync::Arc;

use super::dialect::DialectRules;
use super::generation::Generation;
use super::prefixes::Prefixes;
use super::service::Service;
use crate::model::messaging::callback_style::{CallbackStyle, SoapVersion};
use crate::model::partner::{Dialect, Partner};
use crate::model::sms::address::Address;

/// The start of every standard Parlay X namespace.
const PARLAY_X_ROOT: &str = "http://www.csapi.org/schema/parlayx";

impl SoapVersion {
    /// Returns the namespace of the envelope.
    pub fn namespace(self) -> &'static str {
        match self {
            Self::Soap11 => "http://schemas.xmlsoap.org/soap/envelope/",
            Self::Soap12 => "http://www.w3.org/2003/05/soap-envelope",
        }
    }

    pub fn media_type(self) -> &'static str {
        match self {
            Self::Soap11 => "text/xml; charset=utf-8",
            Self::Soap12 => "application/soap+xml; charset=utf-8",
        }
    }
}

/// Everything that decides how an envelope is written for one client.
///
/// A response's format starts as the default, and is filled in from the request. A notification's
/// format is restored from the [`CallbackStyle`] that was stored when the partner asked for it.
#[derive(Debug)]
pub struct WireFormat {
    pub version: SoapVersion,
    pub generation: &'static Generation,
    /// The vendor dialect, which is set in the partner's profile.
    pub dialect: Dialect,
    /// The namespace of the request's operation, if it had one. The response repeats it.
    pub request_namespace: Option<String>,
    /// The `serviceId` of the request's `RequestSOAPHeader`. Notifications repeat it.
    pub service_id: Option<String>,
    /// The partner that a request names, once that is known. The response has its XML prefixes.
    partner: Option<Arc<Partner>>,
}

impl Default for WireFormat {
    fn default() -> Self {
        Self {
            version: SoapVersion::Soap11,
            generation: Generation::DEFAULT,
            dialect: Dialect::Standard,
            request_namespace: None,
            service_id: None,
            partner: None,
        }
    }
}

impl WireFormat {
    /// Makes the response to a request follow the dialect and the XML prefixes of `partner`.
    pub fn use_settings_of(&mut self, partner: Arc<Partner>) {
        self.dialect = partner.profile.dialect;
        self.partner = Some(partner);
    }

    /// Returns the namespace prefixes of a response or a fault.
    pub fn response_prefixes(&self) -> Prefixes<'_> {
        match &self.partner {
            Some(partner) => Prefixes::RESPONSE.overridden_by(&partner.profile.xml_prefixes),
            None => Prefixes::RESPONSE,
        }
    }

    /// Returns this format as a `CallbackStyle`, which is stored with a callback URL so that later
    /// notifications are written in the format of the request that asked for them.
    pub fn callback_style(&self) -> CallbackStyle {
        CallbackStyle::Soap {
            version: self.version,
            generation: self.generation.id,
            service_id: self.service_id.clone().filter(|id| !id.is_empty()),
        }
    }

    /// Returns the format of a SOAP callback that was stored with `style`.
    pub fn for_callback(style: &CallbackStyle, dialect: Dialect) -> Self {
        match style {
            CallbackStyle::Soap {
                version,
                generation,
                service_id,
            } => Self {
                version: *version,
                generation: Generation::from_id(*generation),
                dialect,
                request_namespace: None,
                service_id: service_id.clone(),
                partner: None,
            },
            _ => Self {
                dialect,
                ..Self::default()
            },
        }
    }

    pub fn dialect_rules(&self) -> &'static DialectRules {
        DialectRules::of(self.dialect)
    }

    /// Returns the namespace of a service's operations: the namespace that the request used, if it
    /// had one, or else that of the vendor's dialect or the Parlay X release.
    pub fn operation_namespace(&self, service: Service) -> String {
        if let Some(namespace) = &self.request_namespace {
            return namespace.clone();
        }

        let (root, version) = match &self.dialect_rules().vendor_namespaces {
            Some(vendor) => (vendor.root, vendor.version),
            None => (PARLAY_X_ROOT, self.generation.version_of(service)),
        };
        format!("{root}/sms/{}/{version}/local", service.name())
    }

    /// Returns the namespace of `ServiceException` and `PolicyException`.
    pub fn exception_namespace(&self) -> String {
        match &self.dialect_rules().vendor_namespaces {
            Some(vendor) => format!("{}/common/{}", vendor.root, vendor.version),
            None => format!("{PARLAY_X_ROOT}/common/{}", self.generation.common_version),
        }
    }

    /// Returns whether an `SmsMessage` has a `dateTime`. It has none in Parlay X 2.0, nor in the
    /// vendors' namespaces, which are copies of that release.
    pub fn has_date_time(&self) -> bool {
        self.generation.has_date_time && self.dialect_rules().vendor_namespaces.is_none()
    }

    /// Writes an address as a URI, with or without the plus sign as the dialect demands.
    pub fn address_uri(&self, address: &Address) -> String {
        let uri = address.uri();
        if self.dialect_rules().writes_plus_sign {
            uri
        } else {
            uri.replacen("tel:+", "tel:", 1)
        }
    }
}
