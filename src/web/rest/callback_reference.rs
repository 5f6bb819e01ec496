//! Converting between OMA's `CallbackReference` and the callback target that the core stores.

use super::documents::CallbackReference;
use super::request_body::BodyFormat;
use super::{Call, Syntax};
use crate::model::fault::{Fault, quoted};
use crate::model::messaging::notification::CallbackTarget;

impl CallbackReference {
    /// Converts this `CallbackReference` into the callback target to store: the URL, the correlator
    /// and the format of the callbacks.
    ///
    /// Without a `notificationFormat`, an XML request gets XML callbacks and any other gets JSON.
    pub(super) fn to_target(&self, call: &Call) -> Result<CallbackTarget, Fault> {
        let is_xml = match self.notification_format.as_deref() {
            None => call.body.format.as_ref().is_some_and(BodyFormat::is_xml),
            Some(format) if format.eq_ignore_ascii_case("XML") => true,
            Some(format) if format.eq_ignore_ascii_case("JSON") => false,
            Some(format) => {
                let detail = format!("{} is neither JSON nor XML", quoted(format));
                return Err(Fault::invalid("notificationFormat", detail));
            }
        };
        let Some(endpoint) = &self.notify_url else {
            return Err(Fault::missing("notifyURL"));
        };

        let syntax = Syntax {
            is_xml,
            ..call.syntax
        };
        Ok(CallbackTarget {
            endpoint: endpoint.clone(),
            correlator: self.callback_data.clone().unwrap_or_default(),
            style: syntax.callback_style(),
        })
    }

    /// Converts a stored callback target into a `CallbackReference`. For a target that was made
    /// over SOAP, the result has no `notificationFormat`.
    pub(super) fn from_target(target: &CallbackTarget) -> Self {
        let format = match Syntax::from_style(&target.style) {
            Some(syntax) if syntax.is_xml => Some("XML"),
            Some(_) => Some("JSON"),
            None => None,
        };
        Self {
            notify_url: Some(target.endpoint.clone()),
            callback_data: Some(target.correlator.clone()).filter(|data| !data.is_empty()),
            notification_format: format.map(str::to_owned),
        }
    }

    /// Converts `target`, which was made from this `CallbackReference`, back into a reference for
    /// the response to echo. The result has a `notificationFormat` only if the request had one.
    pub(super) fn echo(&self, target: &CallbackTarget) -> Self {
        let mut reference = Self::from_target(target);
        if self.notification_format.is_none() {
            reference.notification_format = None;
        }
        reference
    }
}
