//! The lanes of the callback outbox: the queues in which callbacks wait to be sent to partners.

use std::fmt;
use std::sync::Arc;

use crate::model::partner::endpoint::without_secrets;

/// An endpoint's URL is cut to this many bytes in the name of its callback queue (lane), and in the
/// record of an attempt to send a callback.
const MAX_ENDPOINT_LENGTH: usize = 200;

/// A lane: one of the queues in which a partner's callbacks wait to be sent.
///
/// Normally each endpoint has a lane of its own, so that a dead endpoint delays no other endpoint.
/// The lane's name is stored in the column `callbacks.lane`, and is only ever compared.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct CallbackLane(Arc<str>);

impl CallbackLane {
    /// Returns the queue (lane) for the callbacks to one URL.
    pub fn for_endpoint(endpoint: &str) -> Self {
        Self(loggable_endpoint(endpoint).into())
    }

    /// Returns the queue (lane) for the callbacks to every URL with the same scheme, host and port
    /// as `endpoint`.
    pub fn for_server(endpoint: &str) -> Self {
        let url = loggable_endpoint(endpoint);
        // In "https://host/path", the third slash starts the path.
        match url.match_indices('/').nth(2) {
            Some((path_start, _)) => Self(url[..path_start].into()),
            None => Self(url.into()),
        }
    }

    /// Returns the queue (lane) that callbacks to any URL can share.
    pub fn shared() -> Self {
        Self("*".into())
    }

    /// Returns the callback queue (lane) that is stored in the database under `name`.
    pub fn from_name(name: &str) -> Self {
        Self(name.into())
    }

    pub fn name(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for CallbackLane {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&self.0)
    }
}

/// Returns an endpoint's URL without the parts that may hold secrets, and cut to a fixed length.
pub fn loggable_endpoint(endpoint: &str) -> String {
    let mut url = without_secrets(endpoint);
    url.truncate(url.floor_char_boundary(MAX_ENDPOINT_LENGTH));
    url
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lane_is_named_without_credentials_or_query() {
        let endpoint = "https://user:secret@app.example:8443/sms/receipts?key=secret";

        assert_eq!(
            CallbackLane::for_endpoint(endpoint).name(),
            "https://app.example:8443/sms/receipts"
        );
        assert_eq!(
            CallbackLane::for_server(endpoint).name(),
            "https://app.example:8443"
        );
    }
}
