//! The resources of the REST API, and the paths that name them.

/// A resource, with the parameters from its path.
///
/// A request or a subscription is identified by its id alone, so the sender in its path is ignored.
#[derive(Clone, Copy)]
pub enum Resource<'a> {
    Requests { sender: Option<&'a str> },
    Request { id: &'a str },
    DeliveryInfos { request_id: &'a str },
    ReceiptSubscriptions { sender: Option<&'a str> },
    ReceiptSubscription { id: &'a str },
    InboundSubscriptions,
    InboundSubscription { id: &'a str },
    InboundMessages { registration: &'a str },
    RetrieveAndDelete { registration: &'a str },
    InboundMessage { registration: &'a str, id: &'a str },
    VvmSms,
    MwiCounts,
    MailboxFolders,
    MailboxMessages { folder: &'a str },
    MailboxMessage { id: &'a str },
}

impl<'a> Resource<'a> {
    /// Identifies a resource by the path segments that follow the API's base.
    pub fn parse(segments: &[&'a str]) -> Option<Self> {
        Some(match *segments {
            ["outbound", sender, "requests"] => Self::Requests {
                sender: Some(sender),
            },
            ["outbound", _, "requests", id] => Self::Request { id },
            ["outbound", _, "requests", request_id, "deliveryInfos"] => {
                Self::DeliveryInfos { request_id }
            }

            ["outbound", "subscriptions"] => Self::ReceiptSubscriptions { sender: None },
            ["outbound", sender, "subscriptions"] => Self::ReceiptSubscriptions {
                sender: Some(sender),
            },
            ["outbound", "subscriptions", id] | ["outbound", _, "subscriptions", id] => {
                Self::ReceiptSubscription { id }
            }

            // These paths without a sender follow those with a sender, so that they cannot hide a
            // sender whose name is "requests".
            ["outbound", "requests"] => Self::Requests { sender: None },
            ["outbound", "requests", id] => Self::Request { id },
            ["outbound", "requests", request_id, "deliveryInfos"] => {
                Self::DeliveryInfos { request_id }
            }

            ["inbound", "subscriptions"] => Self::InboundSubscriptions,
            ["inbound", "subscriptions", id] => Self::InboundSubscription { id },
            ["inbound", "registrations", registration, "messages"] => {
                Self::InboundMessages { registration }
            }
            ["inbound", "registrations", registration, "messages", last] => match last {
                "retrieveAndDeleteMessages" => Self::RetrieveAndDelete { registration },
                id => Self::InboundMessage { registration, id },
            },

            ["voicemail", "signals"] => Self::VvmSms,
            ["voicemail", "counts"] => Self::MwiCounts,

            ["mailbox", "folders"] => Self::MailboxFolders,
            ["mailbox", "folders", folder, "messages"] => Self::MailboxMessages { folder },
            ["mailbox", "messages", id] => Self::MailboxMessage { id },
            _ => return None,
        })
    }

    /// Returns the resource's path with placeholders for its parameters, which is safe to log.
    pub fn pattern(self) -> &'static str {
        match self {
            Self::Requests { .. } => "/outbound/{sender}/requests",
            Self::Request { .. } => "/outbound/{sender}/requests/{id}",
            Self::DeliveryInfos { .. } => "/outbound/{sender}/requests/{id}/deliveryInfos",
            Self::ReceiptSubscriptions { .. } => "/outbound/{sender}/subscriptions",
            Self::ReceiptSubscription { .. } => "/outbound/{sender}/subscriptions/{id}",
            Self::InboundSubscriptions => "/inbound/subscriptions",
            Self::InboundSubscription { .. } => "/inbound/subscriptions/{id}",
            Self::InboundMessages { .. } => "/inbound/registrations/{registration}/messages",
            Self::RetrieveAndDelete { .. } => {
                "/inbound/registrations/{registration}/messages/retrieveAndDeleteMessages"
            }
            Self::InboundMessage { .. } => "/inbound/registrations/{registration}/messages/{id}",
            Self::VvmSms => "/voicemail/signals",
            Self::MwiCounts => "/voicemail/counts",
            Self::MailboxFolders => "/mailbox/folders",
            Self::MailboxMessages { .. } => "/mailbox/folders/{folder}/messages",
            Self::MailboxMessage { .. } => "/mailbox/messages/{id}",
        }
    }
}
